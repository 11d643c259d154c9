"""Cuts spells into panels, inside which nothing jumps or bends."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..model.batch import Batch
from ..model.clock import INSTANT
from ..model.dates import Dates
from ..model.formula import Formula
from ..model.lives import FormulaInputs, Terms
from ..model.product import Payment
from ..model.switches import crossings, distinct_switches
from ..numerics.arrays import Columns, Floats, Ints, count_until, ends_run, ordered, ranges, starts_run
from .spells import Spells

_LONG = np.r_[8.0 * np.arange(1, 9), 64 * 1.125 ** np.arange(1, 60)]
# Hazards that depend on duration are often steep at first, where a long panel could miss them.
_GRADED = np.r_[0.25, 1, 3, _LONG]


class Cuts(Protocol):
    """Anything that gives times at which panels must end."""

    def between(self, life: Ints, start: Floats, stop: Floats) -> tuple[Ints, Floats]:
        """The times inside each period at which a panel must end, with the number of the period."""


@dataclass(frozen=True)
class Marks:
    """Times at which panels must end: an ascending row for each life."""

    times: Floats

    def between(self, life: Ints, start: Floats, stop: Floats) -> tuple[Ints, Floats]:
        owner, place = ranges(count_until(self.times, life, start), count_until(self.times, life, stop))
        return owner, self.times[life[owner], place]


@dataclass(frozen=True)
class Panels(Columns):
    """Stretches of spells, from one duration to another. Durations keep their precision near zero."""

    spell: Ints
    lower: Floats
    upper: Floats

    def cut(self, points: Sequence[tuple[Ints, Floats]]) -> "Panels":
        """Cuts panels that cover their spells without gaps. Each point is a panel's number and a duration."""
        keys = [ordered(self.spell, self.lower)]
        for panel, duration in points:
            inside = (duration > self.lower[panel] + INSTANT) & (duration < self.upper[panel] - INSTANT)
            keys.append(ordered(self.spell[panel[inside]], duration[inside]))
        key = np.sort(np.concatenate(keys), kind="stable")
        spell, lower = key.real.astype(np.int64), key.imag
        distinct = starts_run(spell) | (lower > np.roll(lower, 1) + INSTANT)
        spell, lower = spell[distinct], lower[distinct]
        upper = np.roll(lower, -1)
        upper[ends_run(spell)] = self.upper[ends_run(self.spell)]
        return Panels(spell, lower, upper)

    def shared_with(self, others: Sequence["Panels"]) -> "Panels":
        """These panels, cut wherever other panels along the same spells are."""
        return self.cut([(self.find(each.spell, each.lower), each.lower) for each in others]) if others else self

    def find(self, spell: Ints, duration: Floats) -> Ints:
        """The panel that starts at each duration."""
        return np.searchsorted(ordered(self.spell, self.lower), ordered(spell, duration + INSTANT), side="right") - 1


@dataclass(frozen=True)
class Event:
    """The dates of one payment or of one dated move, as durations along spells.

    `number` is that of the payment or, if it `is_move`, of the state entered.
    """

    dates: Dates
    is_move: bool
    number: int
    spell: Ints
    duration: Floats


def cut(
    batch: Batch, state: int, spells: Spells, stop: Floats, cuts: Sequence[Cuts], delays: Mapping[int, Formula]
) -> tuple[Panels, list[Event]]:
    """The panels of each spell from its start to `stop`, and the dates that begin some of them."""
    model, lives = batch.model, batch.lives
    formulas = model.formulas_of(state)
    live = np.flatnonzero(stop > spells.start + INSTANT)
    whole = Panels(live, (spells.start - spells.entry)[live], (stop - spells.entry)[live])
    spell, row = ranges(lives.offsets[spells.life[live]], lives.offsets[spells.life[live] + 1] - 1)
    steep = any("duration" in formula.names for formula in formulas)
    grading = _inside(_GRADED if steep else _LONG, whole.lower, whole.upper)
    base = whole.cut([(spell, lives.till[row] - spells.entry[live[spell]]), grading])

    life, entry = spells.life[base.spell], spells.entry[base.spell]
    start, end, now, every = entry + base.lower, entry + base.upper, batch.now[life], np.arange(len(life))
    terms = lives.at(life, start + INSTANT)
    onset = spells.onset[base.spell]
    windows = {index: payment.window(terms, entry, onset) for index, payment in model.payments_of(state).items()}
    times = [(every, now), *((every, edge) for window in windows.values() for edge in window)]
    times += [_inside(batch.discount.knots, start, end), *(c.between(life, start, end) for c in cuts)]
    points = [(panel, time - entry[panel]) for panel, time in times]

    def lines(panel: Ints, duration: Floats) -> FormulaInputs:
        return at_onset(terms[panel], entry[panel], now[panel], duration)

    dated = [payment.amount for payment in model.payments_of(state).values() if payment.dates]
    gradual = (formula for formula in (*formulas, *delays.values()) if formula not in dated)
    points += [crossings(switch, lines, base.lower, base.upper) for switch in distinct_switches(gradual)]
    for index in (index for index in windows if model.payments[index].accrues):
        points += _accruing(model.payments[index], terms, entry, base, windows[index])
    events = []
    for dates, is_move, number, opens, closes in _schedules(batch, state, entry, windows):
        begun = entry if is_move else model.payments[number].begun(terms, entry)
        panel, time = dates.between(terms, begun, np.maximum(opens, start), np.minimum(closes, end))
        points.append((panel, time - entry[panel]))
        events.append(Event(dates, is_move, number, base.spell[panel], time - entry[panel]))
    return base.cut(points), events


def at_onset(terms: Terms, entry: Floats, now: Floats, duration: Floats) -> FormulaInputs:
    """What a `cdf` reads for an exit at some duration: the usual inputs, and the `delay` from then until now."""
    return FormulaInputs(terms, entry, duration, delay=np.maximum(now - entry - duration, 0))


def _accruing(
    payment: Payment, terms: Terms, entry: Floats, base: Panels, window: tuple[Floats, Floats]
) -> Iterator[tuple[Ints, Floats]]:
    """Where the rate of accrual jumps: between two periods, and where the amount does by the calendar."""
    assert payment.dates is not None
    terms = terms.read_by(payment.formulas)
    opens, closes = np.maximum(window[0], entry + base.lower), np.minimum(window[1], entry + base.upper)
    panel, time = payment.dates.between(terms, payment.begun(terms, entry), opens, closes)
    yield panel, time - entry[panel]

    def lines(panel: Ints, duration: Floats) -> FormulaInputs:
        return payment.inputs(terms[panel], entry[panel], entry[panel] + duration)

    yield from (crossings(switch, lines, base.lower, base.upper) for switch in payment.amount.switches)


def _schedules(
    batch: Batch, state: int, entry: Floats, windows: Mapping[int, tuple[Floats, Floats]]
) -> Iterator[tuple[Dates, bool, int, Floats, Floats]]:
    """For each dated move and payment: its dates, whether it is a move, its number, and when it counts."""
    for target, dates in batch.model.dated_moves(state).items():
        # The move that began a spell does not also end it.
        yield dates, True, target, entry + 10 * INSTANT, entry + np.inf
    for index, window in windows.items():
        if (due := batch.model.payments[index].dates) and not due.accrues:
            yield due, False, index, *window


def _inside(points: Floats, lower: Floats, upper: Floats) -> tuple[Ints, Floats]:
    """The ascending points that lie in each interval, after the number of the interval that each lies in."""
    owner, place = ranges(*(np.searchsorted(points, edge).astype(np.int64) for edge in (lower, upper)))
    return owner, points[place]
