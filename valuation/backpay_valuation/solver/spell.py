"""Follows spells in one state, panel by panel. Every expected value is a sum over these panels."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Bools, Columns, Floats, Ints
from ..clock import INSTANT
from ..errors import ModelError
from ..formula import Formula
from ..lives import Moment, Terms
from .batch import Batch
from .quadrature import GAUSS, Walk, until_switch

NEGLIGIBLE = 1e-13
LONGEST_SPELL = 5000.0  # years

# Given lives and times: the next time at which a panel must end.
NextBreak = Callable[[Ints, Floats], Floats]


@dataclass(frozen=True)
class Spells(Columns):
    """Spells of lives in a batch, begun at `entry` and known to have lasted until `start`."""

    life: Ints
    entry: Floats
    start: Floats

    def __len__(self) -> int:
        return len(self.life)


@dataclass(frozen=True)
class Panel:
    """One step along some spells. Arrays over nodes have the shape (nodes, spells).

    A spell whose step was rejected is here with a width of zero, and so adds nothing.
    Amounts are discounted, and keyed by the number of their payment.
    """

    spell: Ints
    life: Ints
    start: Floats
    width: Floats
    time: Floats
    survival: Floats
    final_survival: Floats
    hazards: Mapping[int, Floats]
    rates: Mapping[int, Floats]
    lumps: Mapping[int, Floats]
    unreported: Mapping[int, Floats]

    @property
    def stay(self) -> Floats:
        """The expected time in the state that each node stands for."""
        return self.survival * (GAUSS.weights[:, None] * self.width)


def follow(
    batch: Batch,
    state: int,
    spells: Spells,
    stop: Floats,
    breaks: Sequence[NextBreak] = (),
    delays: Mapping[int, Formula] | None = None,
) -> Iterator[Panel]:
    """Panels from each spell's start until `stop`, or until nothing of value is left.

    With `delays`, each panel also holds the share of its exits that are still unreported at `batch.now`.
    """
    model, delays = batch.model, delays or {}
    exits, payments, formulas = model.hazards[state], model.payments_of(state), model.formulas_of(state)
    elapsed = spells.start - spells.entry
    # Hazards that depend on duration are often steep at first, where a long step could miss them.
    steep = any("duration" in formula.names for formula in formulas)
    walk = Walk(elapsed, stop - spells.entry, np.clip(2 * elapsed, 0.25, 8) if steep else 8.0)
    reached = np.ones(len(spells))
    while walk:
        spell, lower = walk.line, walk.position
        life, entry = spells.life[spell], spells.entry[spell]
        inside = entry + lower + INSTANT
        row = batch.lives.row_at(life, inside)
        terms, now = batch.lives.terms[row], batch.now[life]
        windows = {index: payment.window(terms, entry) for index, payment in payments.items()}

        limit = np.minimum(batch.lives.till[row], batch.discount.next_knot(inside))
        for edge in (edge for window in windows.values() for edge in window):
            limit = np.where(edge > inside, np.minimum(limit, edge), limit)
        for next_break in breaks:
            limit = np.minimum(limit, next_break(life, inside))
        upper = walk.propose(limit - entry, longest=np.maximum(8, (inside - now) / 8))
        upper = until_switch(formulas, partial(Moment, terms, entry), lower, upper)
        upper = until_switch(delays.values(), partial(_onset, terms, entry, now), lower, upper)

        width, duration = upper - lower, GAUSS.points(lower, upper)
        moment = Moment(terms, entry, duration)
        hazards = {target: moment.intensity(formula) for target, formula in exits.items()}
        force = sum(hazards.values(), np.zeros_like(duration))
        staying = np.exp(-np.maximum(GAUSS.to_integral @ force, 0) * width)
        passing = GAUSS.weights @ force * width
        discount = batch.discount(moment.time)
        worth = staying * discount
        # The last term keeps a step from being so long that the spell ends before its first node.
        error = (GAUSS.roughness(worth) + GAUSS.roughness(force)) * width + 1e-20 * np.minimum(passing, 1e3) ** 11
        if len(hazards) > 1:
            error += sum(GAUSS.roughness(hazard * staying) for hazard in hazards.values()) * width

        amounts, growth = {}, np.ones(len(spell))
        for index, (opens, closes) in windows.items():
            if (due := (opens <= inside) & (inside < closes)).any():
                amounts[index] = amount = moment.amount(payments[index].amount, due)
                if payments[index].amount.varies:
                    growth = np.maximum(growth, np.abs(amount).max(axis=0) / batch.typical_amounts[life, index])
                    error += GAUSS.roughness(amount * worth) * width / batch.typical_amounts[life, index]
        onset = _onset(terms, entry, now, duration) if delays else moment
        unreported = {target: 1 - onset.share(cdf) for target, cdf in delays.items()}
        for target, share in unreported.items():
            error += 10 * GAUSS.roughness(share * hazards[target]) * width

        # The past is divided by the probability of surviving it, so there small survival still matters.
        past = inside < now
        weight = np.where(past, np.minimum(1, 1e8 * reached[spell]), reached[spell])
        accepted = walk.judge(upper, error * weight)
        survival = reached[spell] * staying
        reached[spell] *= np.exp(-passing * accepted)
        yield Panel(
            spell=spell,
            life=life,
            start=entry + lower,
            width=width * accepted,
            time=moment.time,
            survival=survival,
            final_survival=reached[spell],
            hazards=hazards,
            rates={i: amount * discount for i, amount in amounts.items() if payments[i].target is None},
            lumps={i: amount * discount for i, amount in amounts.items() if payments[i].target is not None},
            unreported=unreported,
        )
        _check_progress(batch, state, terms, walk.stuck, walk.position > LONGEST_SPELL)
        walk.retire(~past & (reached[spell] * discount[-1] * growth < NEGLIGIBLE))


def _onset(terms: Terms, entry: Floats, now: Floats, duration: Floats) -> Moment:
    return Moment(terms, entry, duration, delay=np.maximum(now - entry - duration, 0))


def _check_progress(batch: Batch, state: int, terms: Terms, stuck: Bools, endless: Bools) -> None:
    if stuck.any() or endless.any():
        model, policy = batch.model, terms.label(int(terms.policy[np.argmax(stuck | endless)]))
        if stuck.any():
            raise ModelError(
                f"{model.source}: hazard.{model.states[state]}, or an amount paid in that state, becomes infinite "
                f"for policy {policy}. Correct the formula, or bound it with min()."
            )
        raise endless_payments(batch, policy)


def endless_payments(batch: Batch, policy: str) -> ModelError:
    return ModelError(
        f"{batch.model.source}: the payments of policy {policy} have no finite value, for neither death nor "
        "interest ends them. Give each [[payment]] an until_age or max_years, or add a hazard of death."
    )
