"""Finds where formulas jump or bend along lines in time."""

from collections.abc import Callable, Iterable

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Floats, Ints, ranges
from .clock import INSTANT
from .formula import Formula, Switch, Values

_MOST_STEPS_A_YEAR = 400
_CORRECTIONS = 6

# Given some lines and a position on each: what formulas read there.
Lines = Callable[[Ints, Floats], Values]


def distinct_switches(formulas: Iterable[Formula]) -> list[Switch]:
    """Each once, though several formulas may read one table."""
    return list({(s.expression.tree, s.levels): s for formula in formulas for s in formula.switches}.values())


def until_switch(formulas: Iterable[Formula], course: Callable[[Floats], Values], start: Floats, end: Floats) -> Floats:
    """Shortens steps so that none crosses a jump or a bend of the formulas."""
    for switch in (switch for formula in formulas for switch in formula.switches):
        lower, upper, at = start + 2 * INSTANT, end - INSTANT, switch.expression
        first, last = (switch.rank(np.broadcast_to(at(course(x)), start.shape)) for x in (lower, upper))
        _check_steps(switch, np.abs(last - first), upper - lower)
        level = switch.level(first - (last < first))
        end = np.minimum(end, _root(lambda x: at(course(x)) - level, lower, upper))  # noqa: B023
    return end


def crossings(switch: Switch, lines: Lines, start: Floats, end: Floats) -> tuple[Ints, Floats]:
    """Every point at which a line crosses one of the switch's levels, with the number of the line."""
    every, start, end = np.arange(len(start)), start + INSTANT, end - INSTANT
    before, after = (switch.expression(lines(every, x)) for x in (start, end))
    first, last = switch.rank(np.minimum(before, after)), switch.rank(np.maximum(before, after))
    with np.errstate(invalid="ignore"):
        last = np.where(np.abs(after - before) > INSTANT / 1000, last, first)
    _check_steps(switch, last - first, end - start)
    line, rank = ranges(first, last)
    if not len(line):
        return line, start[:0]
    level = switch.level(rank)
    with np.errstate(invalid="ignore"):
        share = (level - before[line]) / (after - before)[line]
    point = start[line] + np.nan_to_num(share) * (end - start)[line]
    # Nearly every switch is linear in time, and then the secant has hit it. A calendar clock takes a few corrections.
    missed = np.arange(len(line))
    for _ in range(_CORRECTIONS):
        which = line[missed]
        miss = switch.expression(lines(which, point[missed])) - level[missed]
        is_off = ~(np.abs(miss) <= 1e-12 * (1 + np.abs(level[missed])))
        missed, which, miss = missed[is_off], which[is_off], miss[is_off]
        if not len(missed):
            break
        with np.errstate(invalid="ignore"):
            step = np.nan_to_num(miss / (after - before)[which]) * (end - start)[which]
        point[missed] = (point[missed] - step).clip(start[which], end[which])
    if len(missed):
        which = line[missed]
        point[missed] = _root(lambda x: switch.expression(lines(which, x)) - level[missed], start[which], end[which])
    return line, point


def _check_steps(switch: Switch, count: Ints, length: Floats) -> None:
    if not switch.levels and (count > _MOST_STEPS_A_YEAR * (1 + length)).any():
        raise ModelError(f"{switch.expression.key}: floor() steps more often than daily. Leave it out.")


def _root(function: Callable[[Floats], Floats], lower: Floats, upper: Floats) -> Floats:
    """A root in each interval whose ends differ in sign, and infinity for the others."""
    below, above = function(lower), function(upper)
    found = (np.sign(below) * np.sign(above) < 0) & (lower < upper)
    root = np.full(lower.shape, np.inf)
    searching = found
    for attempt in range(120):
        if not searching.any():
            break
        # Secants solve the usual, linear switch at once; halving in between guarantees the rest.
        with np.errstate(all="ignore"):
            share = np.nan_to_num(below / (below - above), nan=0.5).clip(0, 1) if attempt % 2 == 0 else 0.5
        guess = lower + share * (upper - lower)
        before, after = function(guess - INSTANT / 100), function(guess + INSTANT / 100)
        root = np.where(searching, guess, root)
        searching = searching & (np.sign(before) == np.sign(after)) & (after != 0)
        left = np.sign(after) != np.sign(below)
        lower, below = np.where(left, lower, guess), np.where(left, below, after)
        upper, above = np.where(left, guess, upper), np.where(left, before, above)
    return root
