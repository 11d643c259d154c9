"""Spells in one state, and their hazards and payments at quadrature nodes. Every mean is a sum over these nodes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..model.product import Payment
from ..numerics.arrays import Columns, Floats, Ints, sums_before, totals
from ..numerics.quadrature import Rule


@dataclass(frozen=True)
class Spells(Columns):
    """Spells of lives in a batch, whose clocks began at `entry`, known to have lasted until `start`.

    Their cover is judged at `onset`. That is the entry, unless it is given: a linked relapse moves only the entry.
    """

    life: Ints
    entry: Floats
    start: Floats
    onset: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not len(self.onset):
            object.__setattr__(self, "onset", self.entry)

    def __len__(self) -> int:
        return len(self.life)


@dataclass(frozen=True)
class PossibleSpells(Columns):
    """Spells that lives may be in: with some `probability`, one in `state` from `entry` has lasted until `start`."""

    life: Ints
    state: Ints
    entry: Floats
    start: Floats
    probability: Floats
    onset: Floats

    @property
    def spells(self) -> Spells:
        return Spells(self.life, self.entry, self.start, self.onset)


@dataclass(frozen=True)
class SampledSpells:
    """The hazards and the discounted amounts along `count` spells in one state, at the nodes of their panels.

    Panels come in order of spell and time, and arrays over nodes have the shape (node, panel). `amounts` are keyed by
    the number of their payment. `hazards`, their `bounds` and the `unreported` share of each move are keyed by its
    target.

    If the state has dated moves or payments, the panel's start is an extra first node, where a hazard is a probability
    and an amount is a sum. Its moves come before its payments.
    """

    rule: Rule
    payments: tuple[Payment, ...]
    count: int
    spell: Ints
    life: Ints
    start: Floats
    width: Floats
    time: Floats
    hazards: Mapping[int, Floats]
    bounds: Mapping[int, Floats]
    amounts: Mapping[int, Floats]
    unreported: Mapping[int, Floats]

    @property
    def dated(self) -> int:
        """The number of extra nodes at a panel's start: 1 if there are dated moves or payments, and else 0."""
        return len(self.time) - self.rule.size

    @cached_property
    def weights(self) -> Floats:
        """The quadrature weight of each node, in years. That of a date is 1."""
        return self.with_start(np.ones(len(self.width)), self.rule.weights[:, None] * self.width)

    @cached_property
    def reached(self) -> Floats:
        """The probability that the spell lasts until each panel."""
        return np.exp(-sums_before(self.spell, self._passing))

    @cached_property
    def survival(self) -> Floats:
        """The probability that each spell lasts to the end."""
        return np.exp(-self.by_spell(self._passing))

    @cached_property
    def staying(self) -> Floats:
        """The probability of being in the state at each node."""
        begun = self.reached * (1 - self._force[0].clip(0, 1)) if self.dated else self.reached
        within = np.maximum(self.rule.to_integral @ self._force[self.dated :], 0) * self.width
        return self.with_start(begun, begun * np.exp(-within))

    @cached_property
    def stay(self) -> Floats:
        """The expected time in the state that each node stands for."""
        return self.staying * self.weights

    def exits(self, target: int) -> Floats:
        """The probability of moving to `target` at each node."""
        mass = self.stay * self.hazards[target]
        if self.dated:
            mass[0] = self.reached * self.hazards[target][0]
        return mass

    def expected(self, index: int) -> Floats:
        """The expected value of a payment at each node."""
        target = self.payments[index].target
        return (self.stay if target is None else self.exits(target)) * self.amounts[index]

    def earned(self, index: int) -> Floats:
        """What each spell earns of a payment if it lasts to the end."""
        if index not in self._earnings:
            return np.zeros(self.count)
        return self.by_spell(self.amounts[index] * self.weights)

    def on_exit(self, target: int) -> dict[int, Floats]:
        """The earnings of a spell that ends at each node by a move to `target`, by payment."""
        return self._earnings | self.paid_on(target)

    def paid_on(self, target: int | None) -> dict[int, Floats]:
        """The amounts that a move to `target` pays or, with None, that staying does."""
        return {index: amount for index, amount in self.amounts.items() if self.payments[index].target == target}

    def powers_on_exit(self, target: int, order: int) -> list[Floats]:
        """The powers 0 to `order` of all that a spell earns if it ends at each node by a move to `target`."""
        earned = sum(self.on_exit(target).values(), np.zeros_like(self.time))
        return [earned**power for power in range(order + 1)]

    def powers_at_end(self, order: int) -> list[Floats]:
        """The powers 0 to `order` of all that a spell earns if it lasts to the end."""
        earned = sum((self.earned(index) for index in self.amounts), np.zeros(self.count))
        return [earned**power for power in range(order + 1)]

    def to_come(self, values: Floats) -> Floats:
        """At each node, the sum of `values` over the rest of the spell, this node's instant left out."""
        inner = values[self.dated :]
        from_start = sums_before(self.spell, values.sum(axis=0), backward=True) + inner.sum(axis=0)
        return self.with_start(from_start, from_start - self.rule.to_integral @ (inner / self.rule.weights[:, None]))

    def reserve(self, gains: Mapping[int, Floats], running: Floats) -> Floats:
        """The value of being in the state at each node, given what staying earns and what each exit gains."""
        expected = self.stay * running + sum(self.exits(target) * gain for target, gain in gains.items())
        reserve = self.to_come(expected) / np.maximum(self.staying, 1e-200)
        reserve[: self.dated] += running[: self.dated]
        return reserve

    def by_spell(self, values: Floats) -> Floats:
        """The sum of some values over each spell's nodes or panels."""
        return totals(self.spell, values.sum(axis=0) if values.ndim > 1 else values, self.count)

    def with_start(self, at_start: Floats, at_nodes: Floats) -> Floats:
        """Values at all nodes, from those at each panel's start and at the nodes of the rule."""
        return np.vstack([at_start, at_nodes]) if self.dated else at_nodes

    @cached_property
    def _force(self) -> Floats:
        """The sum of the hazards at each node."""
        return sum(self.hazards.values(), np.zeros_like(self.time))

    @cached_property
    def _passing(self) -> Floats:
        """The cumulative hazard over each panel."""
        passing = self.rule.weights @ self._force[self.dated :] * self.width
        with np.errstate(divide="ignore"):
            return passing - np.log1p(-self._force[0].clip(0, 1)) if self.dated else passing

    @cached_property
    def _earnings(self) -> dict[int, Floats]:
        """What each running or dated payment has earned from the spell's start until each node."""
        earnings = {}
        for index, amount in self.amounts.items():
            if self.payments[index].target is None:
                before = sums_before(self.spell, (amount * self.weights).sum(axis=0))
                within = self.rule.to_integral @ amount[self.dated :] * self.width + amount[0] * self.dated
                earnings[index] = self.with_start(before, before + within)
        return earnings
