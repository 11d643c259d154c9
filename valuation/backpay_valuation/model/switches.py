"""Finds the times at which a formula jumps or bends, so that no step of an integral need cross one.

Such a switch lies where an expression, such as `age - 60`, crosses a level. A *line* is one life's course through
time, along which the formula is read.
"""

from collections.abc import Callable, Iterable

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Floats, Ints, ranges
from ..numerics.roots import first_zero
from .clock import INSTANT
from .formula import Formula, Switch, Values

_MOST_STEPS_A_YEAR = 400
_CORRECTIONS = 6

# What formulas read, given the numbers of some lines and a position on each.
Lines = Callable[[Ints, Floats], Values]


def distinct_switches(formulas: Iterable[Formula]) -> list[Switch]:
    """The formulas' switches, each only once, though several formulas may read the same table."""
    return list({(s.expression.tree, s.levels): s for formula in formulas for s in formula.switches}.values())


def until_switch(
    formulas: Iterable[Formula], inputs_at: Callable[[Floats], Values], start: Floats, end: Floats
) -> Floats:
    """The ends of some steps, each brought forward to the first switch of the formulas that lies inside it.

    `inputs_at` gives what the formulas read, at one position in each step.
    """
    for switch in (switch for formula in formulas for switch in formula.switches):
        end = np.minimum(end, _first_crossing(switch, inputs_at, start + 2 * INSTANT, end - INSTANT))
    return end


def crossings(switch: Switch, lines: Lines, start: Floats, end: Floats) -> tuple[Ints, Floats]:
    """The numbers of the lines that cross a level of the switch between `start` and `end`, and where they do.

    A line that crosses several levels is listed once for each.
    """
    every, start, end = np.arange(len(start)), start + INSTANT, end - INSTANT
    before, after = (switch.expression(lines(every, position)) for position in (start, end))
    first, last = switch.rank(np.minimum(before, after)), switch.rank(np.maximum(before, after))
    with np.errstate(invalid="ignore"):
        last = np.where(np.abs(after - before) > INSTANT / 1000, last, first)
    _check_steps(switch, last - first, end - start)
    line, rank = ranges(first, last)
    if not len(line):
        return line, np.empty(0)
    level = switch.level(rank)
    with np.errstate(invalid="ignore"):
        rise = (after - before)[line]
        share = (level - before[line]) / rise

    def expression(rows: Ints, position: Floats) -> Floats:
        return switch.expression(lines(line[rows], position))

    return line, _located(expression, level, start[line], end[line], share, rise)


def _first_crossing(switch: Switch, inputs_at: Callable[[Floats], Values], start: Floats, end: Floats) -> Floats:
    """Where each step first crosses a level of the switch, or infinity if it crosses none."""
    before, after = (np.broadcast_to(switch.expression(inputs_at(at)), start.shape) for at in (start, end))
    first, last = switch.rank(before), switch.rank(after)
    _check_steps(switch, np.abs(last - first), end - start)
    level = switch.level(first - (last < first))
    before, after = before - level, after - level
    step = np.flatnonzero((np.sign(before) * np.sign(after) < 0) & (start < end))
    with np.errstate(invalid="ignore"):
        rise = after[step] - before[step]
        share = -before[step] / rise

    def expression(rows: Ints, position: Floats) -> Floats:
        positions = start.copy()
        positions[step[rows]] = position
        return switch.expression(inputs_at(positions))[step[rows]]

    crossing = np.full(len(start), np.inf)
    if len(step):
        crossing[step] = _located(expression, level[step], start[step], end[step], share, rise)
    return crossing


def _located(
    expression: Callable[[Ints, Floats], Floats], level: Floats, start: Floats, end: Floats, share: Floats, rise: Floats
) -> Floats:
    """Where an expression reaches its `level` in each interval, over which it changes by `rise`.

    Nearly every expression is linear in time, and so reaches the level after a known `share` of the interval. One
    that counts birthdays is linear but for leap days, and a few corrections along the same slope settle it. Only the
    others go to SciPy, because importing its root finders would add half a second to an everyday valuation.
    """
    point = start + np.nan_to_num(share) * (end - start)
    rows = np.arange(len(point))
    for _ in range(_CORRECTIONS):
        miss = expression(rows, point[rows]) - level[rows]
        is_off = ~(np.abs(miss) <= 1e-12 * (1 + np.abs(level[rows])))
        rows, miss = rows[is_off], miss[is_off]
        if not len(rows):
            return point
        with np.errstate(invalid="ignore"):
            correction = np.nan_to_num(miss / rise[rows]) * (end - start)[rows]
        point[rows] = (point[rows] - correction).clip(start[rows], end[rows])
    # A large expression may miss its level by rounding alone, and then passes it within a moment of the point.
    before, after = (expression(rows, point[rows] + step) - level[rows] for step in (-INSTANT / 100, INSTANT / 100))
    rows = rows[np.sign(before) == np.sign(after)]
    roots = first_zero(lambda some, at: expression(rows[some], at) - level[rows[some]], start[rows], end[rows])
    point[rows] = np.where(np.isnan(roots), np.inf, roots)
    return point


def _check_steps(switch: Switch, count: Ints, length: Floats) -> None:
    """Refuses a floor() that steps too often for the solvers to follow."""
    if not switch.levels and (count > _MOST_STEPS_A_YEAR * (1 + length)).any():
        raise ModelError(f"{switch.expression.key}: floor() steps more often than daily. Leave it out.")
