"""Lays out a cell's continuance table: its steps of duration, and the shapes of its payments."""

import numpy as np
from numpy.polynomial import legendre

from ..model.lives import Terms
from ..numerics.arrays import Bools, Floats
from . import programs, workspace
from .compiled.layout import STEPS_A_YEAR, Continuance, Quads
from .sharing import AgeMesh, Shared

# Hazards are often steep in a young spell, so the first steps are short.
_FIRST_STEPS = np.array([0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 3 / 16, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1, 5 / 4])
_LONGEST, _APART = 80.0, 0.01  # years
_NODES = legendre.leggauss(4)[0]
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, 3))


def lay_out(
    shared: Shared, cell: Terms, constants: Floats, mesh: AgeMesh, is_needed: Bools, longest: float
) -> Continuance:
    """An empty table for the pieces of age that are needed, which reaches beyond the `longest` duration."""
    ladder = np.r_[_FIRST_STEPS, np.arange(1.5, _LONGEST, 0.5)]
    is_apart = np.abs(np.subtract.outer(ladder, mesh.hazard_steps)).min(axis=1) > _APART
    durations = np.union1d(ladder[is_apart], mesh.hazard_steps[mesh.hazard_steps < ladder[-1]])
    durations = durations[: np.searchsorted(durations, longest + _APART) + 1]
    bands, shapes = _shapes(shared, cell, constants, mesh, ladder)
    place = np.full(len(shared.model.states), -1)
    place[list(shared.tabled)] = range(len(shared.tabled))
    moves = max(len(shared.model.hazards[state]) for state in shared.tabled)
    step_at = np.searchsorted(durations, np.arange(durations[-1] * STEPS_A_YEAR + 1) / STEPS_A_YEAR, "right") - 1
    return Continuance(
        durations=durations,
        step_at=step_at.clip(max=len(durations) - 2),
        place=place,
        is_needed=is_needed,
        longest=np.full((len(is_needed), len(shared.tabled)), durations[-1]),
        exits=workspace.quads(len(constants), len(is_needed), len(shared.tabled), len(durations) - 1, moves, 8),
        bands=bands,
        shapes=shapes,
        waiting=np.array([shared.model.payments[number].limits(cell)[0][0] for number in shared.terms["payment"]]),
        ripples=workspace.quads(len(shared.terms)),
        so_far=workspace.quads(moves),
    )


def _shapes(shared: Shared, cell: Terms, constants: Floats, mesh: AgeMesh, ladder: Floats) -> tuple[Floats, Quads]:
    """The bands of duration in which each payment's shape is a cubic, and those cubics."""
    payments = {
        number: shared.model.payments[term["payment"]]
        for number, term in enumerate(shared.terms)
        if term["payment"] >= 0 and term["state"] in shared.tabled
    }
    trees = {number: programs.gathered(payment.amount.tree) for number, payment in payments.items()}
    is_smooth = any(programs.shape(tree) > programs.STEPWISE for tree in trees.values())
    bands = np.union1d(mesh.payment_steps[mesh.payment_steps < _LONGEST], ladder if is_smooth else [0])
    bands = np.r_[bands, 2 * _LONGEST]
    duration = bands[:-1, None] + np.diff(bands)[:, None] * (_NODES + 1) / 2
    given = dict(zip(shared.compiled.constants, constants.T[..., None, None], strict=True))
    values = np.zeros((len(constants), len(shared.terms), *duration.shape))
    for number, payment in payments.items():
        waiting, max_years = (years[0] for years in payment.limits(cell)[:2])
        with np.errstate(all="ignore"):
            amount = programs.evaluated(trees[number], given, {"duration": duration})
        values[:, number] = np.where((duration > waiting) & (duration < waiting + max_years), amount, 0)
    # A band that goes on as the last one did would only cost a panel.
    is_new = np.r_[True, (values[:, :, 1:] != values[:, :, :-1, :1]).any(axis=(0, 1, 3)) | is_smooth]
    shapes = workspace.quads(*values.shape[:2], int(is_new.sum()))
    shapes["lanes"] = np.einsum("ctbn,dn->ctbd", values[:, :, is_new], _TO_SERIES)
    return bands[np.r_[is_new, True]], shapes
