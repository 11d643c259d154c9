"""Follows every path of a life forward, a step at a time.

Each state has a crowd of lives: an array whose first row is their weight, and whose second is their weight times the
value of what they have been paid. It has a column for each clock that a life can have:

- one for each recorded spell, for the lives that have kept to the record;
- one more for each, for those that left the record but are still in that spell's claim;
- one for each step, for those that entered in its middle. A state that does not remember entry has a single one.
"""

from dataclasses import dataclass

import numpy as np

from .dates import INSTANT, YEAR, add_months, is_policy_date
from .payments import at_the_instant, earned, lump
from .steps import Steps, blocks


@dataclass(frozen=True)
class _Prospects:
    """What a block of steps holds for the lives in one state, by step and clock, and for `leaves` first by exit."""

    stays: np.ndarray
    paid_if_staying: np.ndarray
    paid_if_arriving: np.ndarray
    leaves: np.ndarray
    paid_if_leaving: np.ndarray


class Walk:
    """Starts in the first of the recorded `spells` at the first of `times`. The others are still to come."""

    def __init__(self, basis, periods, spells, times, now, silence):
        self._basis, self._periods, self._spells, self._times = basis, periods, spells, times
        self._now, self._silence = now, silence
        self._recorded = len(spells)
        self._remembers = {state: basis.remembers_entry(state) for state in basis.states}
        self._exits = {state: basis.exits(state) for state in basis.states}
        self._clocks = {state: self._clocks_in(state) for state in basis.states}
        self._crowds = {state: np.zeros((2, len(self._clocks[state][0]))) for state in basis.states}
        self._crowds[spells[0].state][0, 0] = 1
        self._survival = self._survival_of_entrants() if times[0] < now and silence.hides_one_move else None
        self._run()

    def mean(self):
        weight, value = sum(crowd.sum(axis=1) for crowd in self._crowds.values())
        return value / weight

    def mean_given_death(self, dead):
        """The mean over the lives that die at the walk's very end, with the sums on that move."""
        weight = value = 0.0
        for state, (weights, values) in self._crowds.items():
            if dead in self._basis.hazards[state]:
                instant = at_the_instant(self._basis, self._periods, self._times[-1], *self._clocks[state])
                hazard = self._basis.hazards[state][dead](instant.names())
                weight += np.sum(hazard * weights)
                value += np.sum(hazard * (values + weights * self._lumps(state, dead, instant)))
        return value / weight

    def _clocks_in(self, state):
        entries = (self._times[:-1] + self._times[1:]) / 2 if self._remembers[state] else self._times[:1]
        origins, onsets = [spell.origin for spell in self._spells], [spell.onset for spell in self._spells]
        return np.concatenate([origins, origins, entries]), np.concatenate([onsets, onsets, entries])

    def _entry_column(self, state, step):
        return 2 * self._recorded + (step if self._remembers[state] else 0)

    def _blocks(self, times):
        """The number of each block's first step, and its steps for each state in which anything happens."""
        busy = [state for state in self._basis.states if self._exits[state] or self._basis.payments_in(state)]
        first = 0
        for terms, start, stop in blocks(self._periods, times):
            by_state = {}
            for state in busy:
                columns = self._entry_column(state, first + len(start) - 1) + 1
                origin, onset = (clock[:columns] for clock in self._clocks[state])
                by_state[state] = Steps(self._basis, terms, start, stop, origin, onset)
            yield first, len(start), by_state
            first += len(start)

    def _run(self):
        recorded_moves = {spell.start: place for place, spell in enumerate(self._spells) if place}
        for first, count, by_state in self._blocks(self._times):
            prospects = {state: self._prospects(state, steps, first) for state, steps in by_state.items()}
            for step, time in enumerate(self._times[first : first + count].tolist(), start=first):
                if time in recorded_moves:
                    self._make_recorded_move(recorded_moves[time])
                self._take_step(prospects, step - first, step)

    def _survival_of_entrants(self):
        """By state and step, the chance that a life who enters it then is alive at the valuation. It walks back."""
        basis = self._basis
        alive = {state: np.full(len(self._clocks[state][0]), float(state not in basis.dead)) for state in basis.states}
        found = {state: np.ones(len(self._times)) for state in basis.states}

        def after_leaving(state, leaves, step, survival):
            total = 0.0
            for target, chance in zip(self._exits[state], leaves, strict=True):
                keeps_clock = basis.share_a_claim(state, target)
                total += (
                    chance * survival[target][np.s_[: len(chance)] if keeps_clock else self._entry_column(target, step)]
                )
            return total

        for first, count, by_state in reversed(list(self._blocks(self._times[self._times <= self._now]))):
            chances = {state: self._chances_of_leaving(state, steps) for state, steps in by_state.items()}
            for step in reversed(range(first, first + count)):
                leaves = {state: chance[:, step - first] for state, chance in chances.items()}
                on_arrival, on_opening = dict(alive), dict(alive)
                for survival, later, share in ((on_arrival, alive, 0.5), (on_opening, on_arrival, 1)):
                    for state, leaving in leaves.items():
                        staying = (1 - share * leaving.sum(axis=0)) * alive[state][: leaving.shape[1]]
                        survival[state] = staying + share * after_leaving(state, leaving, step, later)
                for state in leaves:
                    found[state][step] = on_arrival[state][self._entry_column(state, step)]
                alive = on_opening
        return found

    def _make_recorded_move(self, place):
        spell, following = self._spells[place - 1 : place + 1]
        instant = at_the_instant(self._basis, self._periods, following.start, spell.origin, spell.onset)
        weight, value = self._crowds[spell.state][:, place - 1]
        value += weight * np.sum(self._lumps(spell.state, following.state, instant))
        self._crowds[following.state][:, place] = weight, value
        self._crowds[spell.state][:, place - 1] = 0

    def _take_step(self, prospects, row, step):
        arrivals = {}
        for state, ahead in prospects.items():
            crowd = self._crowds[state][:, : ahead.stays.shape[1]]
            self._send(state, crowd, ahead, row, step, arrivals, prospects)
            crowd[1] += crowd[0] * ahead.paid_if_staying[row]
            crowd *= ahead.stays[row]
        # Those who arrive have half the step left in which to move again. Without this the error is of first order.
        for state, crowd in arrivals.items():
            ahead = prospects[state]
            self._send(state, crowd / 2, ahead, row, step, self._crowds, prospects)
            crowd[1] += crowd[0] * ahead.paid_if_arriving[row]
            self._crowds[state][:, : crowd.shape[1]] += crowd * ((1 + ahead.stays[row]) / 2)

    def _send(self, state, crowd, ahead, row, step, destinations, prospects):
        """Adds those who leave `crowd` in a step to `destinations`, or straight to a state in which nothing happens."""
        if not self._exits[state]:
            return
        leaves, paid = ahead.leaves[:, row], ahead.paid_if_leaving[:, row]
        totals = leaves @ crowd.T
        totals[:, 1] += paid @ crowd[0]
        for way, target in enumerate(self._exits[state]):
            if target in prospects and target not in destinations:
                destinations[target] = np.zeros((2, prospects[target].stays.shape[1]))
            destination = (destinations if target in prospects else self._crowds)[target]
            if self._basis.share_a_claim(state, target):
                movers, recorded = crowd * leaves[way], self._recorded
                movers[1] += crowd[0] * paid[way]
                destination[:, recorded : 2 * recorded] += movers[:, :recorded]
                destination[:, recorded : movers.shape[1]] += movers[:, recorded:]
            else:
                destination[:, self._entry_column(target, step)] += totals[way]

    def _lumps(self, state, target, steps):
        worth = self._basis.worth(steps.middle, self._now)
        return sum(lump(payment, steps) * worth for payment in self._basis.payments_on(state, target))

    def _prospects(self, state, steps, first):
        length = steps.stop - steps.start
        whole, late = np.zeros(steps.shape), np.zeros(steps.shape)
        for payment in self._basis.payments_in(state):
            amount, time, due = earned(payment, steps)
            value = amount * self._basis.worth(due, self._now)
            whole += value
            # A move is as likely at any time of the step. A clock that starts in the step has allowed for it already.
            late += value * np.where(steps.origin > steps.start, 1, (time - steps.start) / length)

        leaves = self._chances_of_leaving(state, steps)
        stays = 1 - leaves.sum(axis=0)
        paid_if_leaving = np.empty_like(leaves)
        for way, target in enumerate(self._exits[state]):
            if steps.start[0, 0] < self._now:
                for recorded, columns in ((True, np.s_[: self._recorded]), (False, np.s_[self._recorded :])):
                    leaves[way, :, columns] *= self._silence.weight(state, target, recorded, steps, self._now)
                if self._survival:
                    leaves[way, :, : self._recorded] /= self._survival[target][first : first + len(length), None]
            paid_if_leaving[way] = leaves[way] * (whole - late + self._lumps(state, target, steps))
        return _Prospects(stays, whole, late, leaves, paid_if_leaving)

    def _chances_of_leaving(self, state, steps):
        exits, names = self._exits[state], steps.names()
        chances = np.zeros((len(exits), *steps.shape))
        for target, hazard in self._basis.hazards[state].items():
            chances[exits.index(target)] = hazard(names) * ((steps.stop - steps.start) / YEAR)
        total = np.maximum(chances.sum(axis=0), 1e-300)
        chances *= -np.expm1(-total) / total

        cover_start = steps.terms.cover_start
        for target, probability in self._basis.probabilities[state].items():
            ends_a_year = is_policy_date(cover_start, steps.stop, 12) & (steps.stop > cover_start)
            years = np.round((steps.stop - cover_start) / YEAR).astype(int)
            at_its_start = steps.names(add_months(cover_start, 12 * years - 12), dated=True)
            is_last_instant = steps.stop - steps.start < 2 * INSTANT
            chances[exits.index(target)] += probability(at_its_start) * (ends_a_year & is_last_instant)
        return chances
