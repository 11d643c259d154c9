"""One policy's figures at the close of a day."""

import math
from itertools import pairwise, product

import numpy as np

from .beliefs import as_paid, decided, first_state_before, spells_believed, terms_believed
from .dates import YEAR, day
from .decisions import chances
from .payments import along
from .silence import Silence
from .steps import Pace, edges
from .walk import Walk

# A benefit that has no limit is followed for so long after the end of cover.
_RUN_OFF_YEARS = 30
_OLDEST_AGE = 120


class BruteForce:
    """`terms` and `events` are one policy's rows, as `csv.DictReader` gives them."""

    def __init__(self, basis, terms, events, as_of, pace=None):
        self._basis, self._rows, self._events, self._pace = basis, terms, events, pace or Pace()
        self._now = day(as_of) + 1
        self._periods, self._spells = self._belief(self._now)
        self._walks = {}

    def paid(self):
        """The sum of all payments: those made while each belief stood, and the backpay at each change of belief."""
        basis, now = self._basis, self._now
        news = {day(row.get(key)) for row in (*self._rows, *self._events) for key in ("entered", "superseded")}
        first_known = min(day(row["entered"]) for row in self._rows)
        total, before = 0.0, None
        for learned, revised in pairwise([*sorted(time for time in news if first_known <= time < now), now]):
            periods, spells = self._belief(learned + 1)
            dues = self._along(periods, as_paid(basis, spells), now, expenses=False, cuts=news)
            total += dues.between(-np.inf, learned).worth(basis, learned)
            if before:
                total -= before.between(-np.inf, learned).worth(basis, learned)
            total += dues.between(learned, revised).amount.sum()
            before = dues
        return float(total)

    def reserve(self):
        return sum(chance * reserve for chance, reserve in self.outcomes())

    def naive(self):
        """The reserve if all were as it is being paid."""
        return self._value(as_paid(self._basis, self._spells), self._now, None) - self._already_paid()

    def outcomes(self):
        """For each way in which all the undecided spells can be decided, its chance and the reserve given it."""
        already_paid, found = self._already_paid(), []
        for decisions in product(*(self._decisions(place).items() for place in range(len(self._spells)))):
            history = decided(self._basis, self._spells, [state for state, _ in decisions])
            found.append((math.prod(chance for _, chance in decisions), self._value_if(history) - already_paid))
        return found

    def _belief(self, known_before):
        periods = terms_believed(self._rows, known_before, self._now)
        # A life whose cover is yet to start runs its risks meanwhile.
        begins = min(periods[-1].cover_start, self._now)
        return periods, spells_believed(self._basis, self._events, known_before, begins)

    def _along(self, periods, history, until, *, expenses=True, cuts=()):
        times = edges(self._basis, periods, history, min(history[0].start, until), until, self._now, self._pace)
        times = np.union1d(times, [time for time in cuts if times[0] < time < until])
        return along(self._basis, periods, history, times, expenses=expenses)

    def _already_paid(self):
        dues = self._along(self._periods, as_paid(self._basis, self._spells), self._now)
        return dues.between(-np.inf, self._now).worth(self._basis, self._now)

    def _decisions(self, place):
        spell = self._spells[place]
        if not spell.undecided:
            return {spell.state: 1.0}
        reports = [row for row in self._events if row["state"] in self._basis.stages]
        reported = min(day(row["entered"]) for row in reports if day(row["valid_from"]) == spell.start)
        previous_duration = (spell.start - self._spells[max(place - 1, 0)].start) / YEAR
        return chances(self._basis, self._periods[-1], spell, previous_duration, reported, self._now)

    def _given(self, spell):
        return self._basis.stages[spell.state].given if spell.undecided else None

    def _value_if(self, history):
        """The expected value of all payments, past and future, if the decisions make `history` of the record."""
        basis, begun = self._basis, [spell for spell in self._spells if spell.start < self._now]
        if not begun or self._is_known_to_have_lasted(*self._spells[len(begun) - 1 :][:2]):
            return self._value(history, self._now, None)
        latest = begun[-1]
        if latest.state in basis.dead and len(self._spells) > 1:
            claim, state = self._spells[-2], history[-2].state
            if self._given(claim) not in (None, "unchanged") and state != basis.first:
                return self._value_given_death(history, claim)
        silence = Silence(basis, self._given(latest))
        state = next(spell.state for spell in history if spell.stop >= self._now)
        return self._value(history, latest.start if silence.can_hide_an_end_of(state) else self._now, silence)

    def _is_known_to_have_lasted(self, spell, following=None):
        """A recorded end says so. But notice of a lapse says nothing of the life's health."""
        if not following:
            return False
        return spell.state != self._basis.first or following.undecided or following.state in self._basis.sick_states

    def _value(self, history, sure_until, silence):
        start = max(sure_until, history[0].start)
        # A move at the very instant at which the walk starts is left to the walk.
        ahead = tuple(spell for spell in [first_state_before(self._basis, history), *history] if spell.stop >= start)
        if (ahead, start) not in self._walks:
            times = edges(self._basis, self._periods, ahead, start, self._horizon(ahead), self._now, self._pace)
            self._walks[ahead, start] = Walk(self._basis, self._periods, ahead, times, self._now, silence).mean()
        return self._along(self._periods, history, start).worth(self._basis, self._now) + self._walks[ahead, start]

    def _value_given_death(self, history, claim):
        basis, death = self._basis, history[-1]
        ahead = [spell for spell in [first_state_before(basis, history), *history[:-1]] if spell.stop >= claim.start]
        times = edges(basis, self._periods, ahead, claim.start, death.start, self._now, self._pace)
        living = [state for state in basis.states if state not in basis.dead]
        silence = Silence(basis, living if self._given(claim) == "alive" else self._given(claim))
        walk = Walk(basis, self._periods, ahead, times, self._now, silence)
        before = self._along(self._periods, history, claim.start).worth(basis, self._now)
        return before + walk.mean_given_death(death.state)

    def _horizon(self, ahead):
        """A time after which nothing is earned."""
        terms = self._periods[-1]
        names = self._basis.parameters | terms.columns
        last_onset = max(terms.cover_end, ahead[-1].start)
        ends = [max(self._now, ahead[-1].start)]
        for payment in self._basis.payments:
            end = terms.birth + YEAR * (payment.until_age(names) if payment.until_age else _OLDEST_AGE)
            if payment.cover == "during" or (payment.cover == "onset" and payment.state == self._basis.first):
                end = min(end, terms.cover_end)
            elif payment.cover == "onset" and not payment.until_age:
                years = payment.max_years(names) if payment.max_years else _RUN_OFF_YEARS * (payment.due != "once")
                end = min(end, last_onset + YEAR * (years + (payment.waiting(names) if payment.waiting else 0)))
            ends.append(end)
        # Birthdays lie up to two days from whole ages.
        return math.ceil(max(ends)) + 3
