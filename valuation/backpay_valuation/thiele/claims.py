"""Follows a claim through the states that share its clock.

Given its onset, a claim is a Markov chain. So its states are sampled on the same panels, where Kolmogorov's forward
equations give the chance of being in each, and Thiele's equations the reserve in each. A spell outside a claim is the
case with no later states.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from math import comb

import numpy as np

from ..numerics.arrays import Floats, ends_run
from ..numerics.collocation import Solution, march
from .route import Route
from .spells import SampledSpells

# At each node, what each exit from a state is worth, and what staying in it earns.
Gains = tuple[dict[int, Floats], Floats]


@dataclass(frozen=True)
class SampledClaims:
    """Spells together with the rest of their claims, sampled at quadrature nodes.

    `by_state` has each state of the route, sampled as if the life were in it from the start. A move that ends the first
    spell counts by its `unreported` share, and later moves count in full.
    """

    route: Route
    by_state: Mapping[int, SampledSpells]
    _total_powers: dict[int, list[Solution]] = field(default_factory=dict, init=False, repr=False)

    @property
    def first(self) -> SampledSpells:
        """The spells with which the claims start."""
        return self.by_state[self.route.state]

    def stays(self) -> Iterator[tuple[int, SampledSpells]]:
        """The first spell, and then the later ones. Together they hold the life until it leaves the claim."""
        yield self.route.state, self.first
        yield from self.later()

    def later(self) -> Iterator[tuple[int, SampledSpells]]:
        """Each later state, with all of a claim's later spells in it taken as one."""
        for place, state in enumerate(self.route.later):
            sampled = replace(self.by_state[state], unreported={})
            columns = {column.name: getattr(sampled, column.name) for column in fields(SampledSpells)}
            yield state, _LaterSpells(**columns, claim=self, place=place)

    def envelope(self, state: int) -> SampledSpells:
        """Spells whose chance of lasting is an upper bound on the chance that the life is in the state."""
        sampled = self.by_state[state]
        if state not in self.route.later:
            return sampled
        hazards = {origin: each.hazards for origin, each in self.by_state.items()}
        return replace(sampled, hazards={state: self.route.fading(state, hazards, np.zeros_like(sampled.time))})

    def reserves(
        self, gains: Mapping[int, Gains], final: Mapping[int, Floats] | None = None
    ) -> dict[int, tuple[dict[int, Floats], Floats]]:
        """For each state, at each node: the `gains` of its exits plus the reserves after them, and its own reserve.

        `final` is what each claim is worth in each later state when the sampled time ends.
        """
        later = self._later_reserves(gains, final or {}) if self.route.later else {}
        reserves = {}
        for state, (exits, running) in gains.items():
            exits = {k: gain + later[k] if k in later else gain for k, gain in exits.items()}
            reserves[state] = exits, later[state] if state in later else self.by_state[state].reserve(exits, running)
        return reserves

    @cached_property
    def presence(self) -> Solution:
        """The chance of being in a later spell in each state."""
        return self._forward(self._arrivals, np.zeros(self._arrivals.shape[1:]))

    @cached_property
    def earnings(self) -> tuple[list[int], Solution]:
        """The numbers of the claim's payments, and E[what each has earned so far; in a later spell in each state]."""
        payments = [index for sampled in self.by_state.values() for index in sampled.amounts]
        return payments, self._powers([[index] for index in payments], 1)[1] if payments else self.presence

    def total_powers(self, order: int) -> list[Solution]:
        """E[(all that was earned so far)**n; in a later spell in each state], for n from 0 to `order`."""
        if order not in self._total_powers:
            self._total_powers[order] = self._powers([range(len(self.first.payments))], order)
        return self._total_powers[order]

    def _powers(self, columns: Sequence[Collection[int]], order: int) -> list[Solution]:
        """The same for the sum of the payments in each of some `columns`.

        By the binomial theorem, a payment feeds each power from the lower ones.
        """
        first, later, dated = self.first, self.route.later, self.first.dated

        def by_column(amounts: Mapping[int, Floats]) -> Floats:
            zero = np.zeros_like(first.time)
            return np.stack([sum((amounts[i] for i in column if i in amounts), zero) for column in columns], axis=-1)

        brought = np.stack([by_column(first.on_exit(state))[dated:] for state in later], axis=2)
        running = np.stack([by_column(self.by_state[state].paid_on(None)) for state in later], axis=2)
        lumps = {
            (later.index(j), later.index(k)): by_column(self.by_state[j].paid_on(k))[dated:]
            for j, k in self.route.moves
        }
        powers = [self.presence]
        for n in range(1, order + 1):
            inflow = self._arrivals * brought**n + n * running[dated:] * powers[-1].at_nodes
            jumps = np.zeros(inflow.shape[1:])
            for m, lower in enumerate(powers):
                jumps += dated * comb(n, m) * running[0] ** (n - m) * lower.at_start
                for (j, k), lump in lumps.items():
                    moving = self._generator[:, :, k, j, None] * lower.at_nodes[:, :, j]
                    inflow[:, :, k] += comb(n, m) * lump ** (n - m) * moving
            powers.append(self._forward(inflow, jumps))
        return powers

    def _later_reserves(self, gains: Mapping[int, Gains], final: Mapping[int, Floats]) -> dict[int, Floats]:
        """The reserves in the later states, by Thiele's equations: the forward ones transposed, with time reversed."""
        first, later, dated = self.first, self.route.later, self.first.dated
        earning, at_dates = np.zeros_like(self._arrivals), np.zeros(self._arrivals.shape[1:])
        after, is_last = np.zeros_like(at_dates), ends_run(first.spell)
        for place, state in enumerate(later):
            exits, running = gains[state]
            hazards = self.by_state[state].hazards
            earning[:, :, place, 0] = sum((hazards[k] * gain for k, gain in exits.items()), running)[dated:]
            at_dates[:, place, 0] = dated * running[0]
            after[:, place, 0] = np.where(is_last, 0, np.roll(at_dates[:, place, 0], -1))
            if state in final:
                after[is_last, place, 0] = final[state][first.spell[is_last]]
        rates = self._generator[::-1, ::-1].swapaxes(2, 3)
        back = march(first.rule, first.spell[::-1], first.width[::-1], rates, earning[::-1, ::-1], after[::-1])
        at_start, at_nodes = back.at_end[::-1] + at_dates, back.at_nodes[::-1, ::-1]
        return {k: first.with_start(at_start[:, place, 0], at_nodes[:, :, place, 0]) for place, k in enumerate(later)}

    def _forward(self, inflow: Floats, jumps: Floats) -> Solution:
        """Solves Kolmogorov's forward equations among the later states, with an inflow and with jumps."""
        return march(self.first.rule, self.first.spell, self.first.width, self._generator, inflow, jumps)

    @cached_property
    def _generator(self) -> Floats:
        """The intensities among the later states: (node, panel, to, from)."""
        later, dated = self.route.later, self.first.dated
        rates = np.zeros((*self.first.time[dated:].shape, len(later), len(later)))
        for place, state in enumerate(later):
            for target, hazard in self.by_state[state].hazards.items():
                rates[:, :, place, place] -= hazard[dated:]
                if (state, target) in self.route.moves:
                    rates[:, :, later.index(target), place] += hazard[dated:]
        return rates

    @cached_property
    def _arrivals(self) -> Floats:
        """The density of the first spell's moves to each later state: (node, panel, state, 1)."""
        first, arrivals = self.first, np.zeros((*self._generator.shape[:3], 1))
        for target in self.route.targets:
            density = first.staying * first.hazards[target] * first.unreported.get(target, 1.0)
            arrivals[:, :, self.route.later.index(target), 0] = density[first.dated :]
        return arrivals


@dataclass(frozen=True)
class _LaterSpells(SampledSpells):
    """A claim's later spells in one state. Their earnings are those of the claim so far, given that it is there."""

    claim: SampledClaims
    place: int

    @cached_property
    def staying(self) -> Floats:
        return self._at_nodes(self.claim.presence)[..., 0]

    @cached_property
    def survival(self) -> Floats:
        return self._at_end(self.claim.presence)[:, 0]

    def earned(self, index: int) -> Floats:
        payments, earnings = self.claim.earnings
        if index not in payments:
            return np.zeros(self.count)
        return _given(self._at_end(earnings)[:, payments.index(index)], self.survival)

    def powers_on_exit(self, target: int, order: int) -> list[Floats]:
        before = [_given(self._at_nodes(power)[..., 0], self.staying) for power in self.claim.total_powers(order)]
        lump = sum(self.paid_on(target).values(), np.zeros_like(self.time))
        return [sum(comb(n, m) * lump ** (n - m) * before[m] for m in range(n)) + before[n] for n in range(order + 1)]

    def powers_at_end(self, order: int) -> list[Floats]:
        return [_given(self._at_end(power)[:, 0], self.survival) for power in self.claim.total_powers(order)]

    @cached_property
    def _earnings(self) -> dict[int, Floats]:
        payments, earnings = self.claim.earnings
        values = self._at_nodes(earnings)
        return {index: _given(values[..., column], self.staying) for column, index in enumerate(payments)}

    def _at_nodes(self, solution: Solution) -> Floats:
        return self.with_start(solution.at_start[None, :, self.place], solution.at_nodes[:, :, self.place])

    def _at_end(self, solution: Solution) -> Floats:
        last, values = ends_run(self.spell), np.zeros((self.count, solution.at_end.shape[-1]))
        values[self.spell[last]] = solution.at_end[last, self.place]
        return values


def _given(expected: Floats, chance: Floats) -> Floats:
    """A conditional mean, from the mean over an event and that event's chance. It is zero where there is no chance."""
    return np.asarray(np.divide(expected, chance, out=np.zeros_like(expected), where=np.abs(chance) > 1e-200))
