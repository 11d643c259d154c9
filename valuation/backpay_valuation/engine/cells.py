"""Finds the lives that share a kernel.

A cell is a set of values of the constants that the shared spells read. Lives whose columns are round numbers, such
as 13, 0.03 or a class, have a cell of their own. For one with a continuous covariate, five cells are interpolated.
All this depends on a life's own values, so that no figure depends on the other lives.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from ..model.formula import TEXT, Formula, Node
from ..model.lives import Terms
from ..numerics.arrays import Bools, Floats, Ints
from . import programs
from .sharing import BIRTH, COVER_START, Shared

_NODES = chebyshev.chebpts1(5)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_ROUGH, _MOST_HALVINGS = 5e-5, 14
# The spells on which an interpolation is tried.
_ONSETS, _DURATIONS = np.array([[25.3], [42.3], [59.3]]), np.r_[0, np.geomspace(0.01, 40, 40)]


@dataclass(frozen=True)
class Cell:
    """Lives in order of age, youngest first. `constants` has a row for each kernel, and `blend` the lives' weights."""

    lives: Ints
    constants: Floats
    blend: Floats
    ceasing_ages: tuple[float, ...]


def with_dates(terms: Terms) -> dict[str, Floats]:
    """The policies' columns, with their dates of birth and of the start of cover among them."""
    return {**terms.columns, BIRTH: terms.birth, COVER_START: terms.cover_start}


def is_round(values: Floats, most: int = 2) -> Bools:
    """Whether each has few significant digits."""
    with np.errstate(all="ignore"):
        digits = values * 10 ** (most - 1 - np.floor(np.log10(np.abs(values))))
        return np.asarray(~(np.abs(digits - np.rint(digits)) > 1e-9))


def cells(shared: Shared, terms: Terms, chosen: Ints) -> Iterator[Cell]:
    """Some of the `chosen` lives may be in none."""
    constants, columns = list(shared.compiled.constants), with_dates(terms)
    limits = [f.tree for p in shared.model.payments if p.state in shared.states for f in (p.waiting, p.max_years)]
    turning = [c for f in shared.formulas for tree, _ in programs.switches(f.tree) for c in programs.constants_in(tree)]
    read = sorted(
        {name for node in (*constants, *limits) for name in programs.names(node) if not name.startswith(TEXT)}
    )
    # What moves a step cannot be interpolated, so there a value such as 182 days has a cell of its own too.
    exact = {name for node in (*limits, *turning) for name in programs.names(node)}
    is_odd = {
        name: ~is_round(columns[name][chosen], 4 if name in exact else 2) | (name in (BIRTH, COVER_START))
        for name in read
    }
    ceasing = [terms.years(payment.until_age) for payment in (source.payment for source in shared.sources)]
    ceasing = [np.where(is_round(ages), ages, np.inf) if ages.strides[0] else ages for ages in ceasing]
    for rows in _alike([values.astype(np.float64) for values in is_odd.values()], np.arange(len(chosen))):
        life, odd = chosen[rows], {name for name in read if is_odd[name][rows[0]]}
        moving = [node for node in constants if programs.names(node) & odd]
        if odd & exact or (len(moving) > 1 and len(odd) > 1):
            continue
        # The one constant that differs is interpolated, or else the one column that does.
        axis = None if not moving else moving[0] if len(moving) == 1 else min(odd)
        keys: list[Node] = [node for node in (*constants, *limits) if node not in moving]
        keys += sorted({name for node in moving for name in programs.names(node)} - odd) if len(moving) > 1 else []
        own = {name: values[life] for name, values in columns.items()}
        values = [Formula("", node)(own) for node in keys if programs.names(node)]
        for alike in _alike(
            [*values, *(ages[life] for ages in ceasing if ages.strides[0])],
            np.argsort(-terms.birth[life], kind="stable"),
        ):
            ages = tuple(float(each[life[alike[0]]]) for each in ceasing)
            first = {name: values[alike[:1]] for name, values in own.items()}
            if axis is None:
                yield Cell(life[alike], _constants(shared, first, {}), np.ones((len(alike), 1)), ages)
                continue
            position = Formula("", axis)({name: own[name][alike] for name in programs.names(axis)})
            for some, lower, upper in _intervals(shared, first, axis, position):
                blend = chebyshev.chebvander((2 * position[some] - lower - upper) / (upper - lower), len(_NODES) - 1)
                at_nodes = _constants(shared, first, {axis: _nodes(lower, upper)})
                yield Cell(life[alike[some]], at_nodes, np.einsum("ld,dn->ln", blend, _TO_SERIES), ages)


def _alike(keys: list[Floats], order: Ints) -> list[Ints]:
    """The rows of each distinct combination of keys, in the given order."""
    code = np.zeros(len(order), dtype=np.int64)
    for key in keys:
        distinct = np.unique(key)
        code = code * len(distinct) + np.searchsorted(distinct, key)
        code = np.searchsorted(np.unique(code), code)
    # Small numbers sort far faster.
    order = order[np.argsort(code[order].astype(np.min_scalar_type(code.max(initial=0))), kind="stable")]
    return np.split(order, np.flatnonzero(np.diff(code[order])) + 1) if len(order) else []


def _nodes(lower: float, upper: float) -> Floats:
    return np.asarray(lower + (_NODES + 1) / 2 * (upper - lower))


def _constants(shared: Shared, columns: Mapping[str, Floats], given: Mapping[Node, Floats]) -> Floats:
    """The constants of the shared spells, from one life's columns. Some columns or constants may be `given` instead."""
    values = {**columns, **{name: each for name, each in given.items() if isinstance(name, str)}}
    constants = np.empty((len(_NODES) if given else 1, len(shared.compiled.constants)))
    for place, node in enumerate(shared.compiled.constants):
        constants[:, place] = given[node] if node in given else Formula("", node)(values)
    return constants


def _intervals(
    shared: Shared, columns: Mapping[str, Floats], axis: Node, position: Floats
) -> Iterator[tuple[Ints, float, float]]:
    """Groups the values of a covariate into intervals, within each of which five kernels can be interpolated.

    Each value lies between two powers of two. That interval is halved until the interpolation is good in it.
    """
    with np.errstate(all="ignore"):
        octave = np.where(position < 0, -1, 1) * 2 ** np.floor(np.log2(np.abs(position)).clip(-20))
    waiting: list[tuple[Ints, float, float, int]] = []
    for edge in np.unique(octave[np.isfinite(octave)]).tolist():
        lower, upper = sorted((edge * (abs(edge) > 2.0**-20), 2 * edge))
        waiting.append((np.flatnonzero(octave == edge), lower, upper, 0))
    for some, lower, upper, halvings in waiting:
        if _is_smooth(shared, _constants(shared, columns, {axis: _nodes(lower, upper)})):
            yield some, lower, upper
        elif halvings < _MOST_HALVINGS:
            middle, is_low = (lower + upper) / 2, position[some] < (lower + upper) / 2
            halves = ((some[is_low], lower, middle), (some[~is_low], middle, upper))
            waiting += ((rows, a, b, halvings + 1) for rows, a, b in halves if len(rows))


def _is_smooth(shared: Shared, constants: Floats) -> bool:
    """Tries some spells: how long they last, what they earn and how they end must all have converged."""
    given = dict(zip(shared.compiled.constants, constants.T[..., None, None], strict=True))
    duration, step = (_DURATIONS[1:] + _DURATIONS[:-1]) / 2, np.diff(_DURATIONS)
    clocks = {"age": _ONSETS + duration, "duration": duration}

    def value(formula: Formula) -> Floats:
        values = programs.evaluated(programs.gathered(formula.tree), given, clocks) + np.zeros(
            (len(_NODES), *clocks["age"].shape)
        )
        return np.where(np.isnan(values).all(axis=0), 0, values)

    with np.errstate(all="ignore"):
        for state in shared.states:
            hazards = [value(formula) for formula in shared.model.hazards[state].values()]
            passing = sum(hazards, np.zeros((len(_NODES), *clocks["age"].shape))) * step
            stay = np.exp(passing / 2 - np.cumsum(passing, axis=-1)) * step
            amounts = [value(payment.amount) for payment in shared.model.payments_of(state).values()]
            for each in (1.0, *hazards, *amounts):
                series = np.abs(np.tensordot(_TO_SERIES, stay * each, 1)).sum(axis=-1)
                if not (series[-1] <= _ROUGH * series[0]).all() or any((hazard < 0).any() for hazard in hazards):
                    return False
    return True
