"""Solves many systems of linear differential equations at once, by Gauss collocation.

Each system runs along a *line*, which is cut into consecutive *panels*.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints, batches, groups, starts_run
from .quadrature import Rule

_PANELS_AT_ONCE = 1000  # Each has a matrix of (nodes * states) ** 2 numbers.


@dataclass(frozen=True)
class Solution:
    """The solution at the nodes of each panel, at its start before any jump, and at its end.

    `at_nodes` has the shape (node, panel, state, column). The other two lack the first axis.
    """

    at_start: Floats
    at_nodes: Floats
    at_end: Floats


def march(rule: Rule, line: Ints, width: Floats, rates: Floats, inflow: Floats, jumps: Floats) -> Solution:
    """Solves x' = rates x + inflow along each line from x = 0, where x also `jumps` as each panel starts.

    `line` and `width` have a row for each panel. `rates` is (node, panel, to, from), `inflow` is (node, panel, state,
    column) and `jumps` is (panel, state, column).
    """
    states = rates.shape[-1]
    # Each panel is first solved by itself: from a unit in each state, and from nothing with each inflow.
    rates = rates * width[:, None, None]
    inflow = np.concatenate([np.zeros_like(rates), inflow * width[:, None, None]], axis=-1)
    units = np.eye(states, inflow.shape[-1])
    response = collocate(rule, rates, units + np.tensordot(rule.to_integral, inflow, 1))
    across = units + np.tensordot(rule.weights, rates @ response + inflow, 1)

    at_start, at_end = np.zeros((2, *jumps.shape))
    for place, panel in enumerate(groups(_places(line))):
        if place:
            at_start[panel] = at_end[panel - 1]
        at_end[panel] = across[panel, :, :states] @ (at_start[panel] + jumps[panel]) + across[panel, :, states:]
    return Solution(at_start, response[..., :states] @ (at_start + jumps) + response[..., states:], at_end)


def collocate(rule: Rule, rates: Floats, known: Floats) -> Floats:
    """Solves x = known + the integral of rates x, at the nodes of each panel, whose width is taken as 1.

    `rates` is (node, panel, to, from). `known` and the result are (node, panel, state, column).
    """
    nodes, panels, states, columns = known.shape
    size, solution = nodes * states, np.empty_like(known)
    for rows in batches(np.arange(panels), _PANELS_AT_ONCE):
        integral = np.einsum("mn,npij->pminj", rule.to_integral, rates[:, rows], order="C").reshape(-1, size, size)
        solved = np.linalg.solve(np.eye(size) - integral, known[:, rows].swapaxes(0, 1).reshape(-1, size, columns))
        solution[:, rows] = solved.reshape(-1, nodes, states, columns).swapaxes(0, 1)
    return solution


def _places(line: Ints) -> Ints:
    """How many panels of its line come before each panel."""
    panel = np.arange(len(line))
    return np.asarray(panel - np.maximum.accumulate(np.where(starts_run(line), panel, 0)))
