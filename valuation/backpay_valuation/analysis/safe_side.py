"""Whether one basis is on the safe side of another: Christiansen (2012), Lemma 6.1.

It is if each hazard is the higher where its sum at risk is positive and the lower where that is negative, and
interest is the lower where the reserve is positive and the higher where it is negative. This is sufficient, not
necessary: a basis that fails may still give the larger reserve.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..errors import ModelError
from ..model.formula import Formula
from ..model.interest import Discount
from ..model.product import ProductModel
from ..numerics.arrays import Columns, Floats, Ints, ends_run, ranges
from ..reserves.projection import Projection
from ..thiele.claims import SampledClaims
from ..thiele.panels import Marks
from ..thiele.prospective import Prospective
from ..thiele.spells import Spells

INTEREST = -1

_ENTRY_STEP = 1.0  # years between the spells that are tried
_ROUNDING = 1e-6  # A sum this small, compared with the life's payments, has no sign.
_UNLIKELY = 1e-6  # A spell is tried as long as it lasts with this probability.


@dataclass(frozen=True)
class Breaches(Columns):
    """Where a condition of Lemma 6.1 first fails for a life.

    The condition is that on the hazard from `state` to `target` or, if the target is INTEREST, that on the interest in
    `state`. `at_risk` is the sum at risk there, or the reserve.
    """

    life: Ints
    state: Ints
    target: Ints
    time: Floats
    duration: Floats
    at_risk: Floats


def compared(model: ProductModel, other: ProductModel) -> ProductModel:
    """The model with the hazards of `other` as its bounds. A move that one of them lacks has a hazard of zero."""
    if model.bounds:
        raise ModelError("The scenario gives bounds, whose worst case is safe by construction. Test one basis.")
    if sorted(model.states) != sorted(other.states):
        raise ModelError(f"{other.source} has other states than {model.source}. Compare two bases of one product.")
    if {model.states[j] for j in model.on_claim_clock} != {other.states[j] for j in other.on_claim_clock}:
        raise ModelError(f"{other.source} has other [claim] states than {model.source}. Give both the same.")
    place, zero = [model.states.index(name) for name in other.states], Formula(other.source, 0.0)
    theirs = {(place[j], place[k]): f for j, exits in enumerate(other.hazards) for k, f in exits.items()}
    dates = {(place[j], place[k]): dates for (j, k), dates in other.move_dates.items()}
    ours = {(j, k): formula for j, exits in enumerate(model.hazards) for k, formula in exits.items()}
    for j, k in (move for move in ours.keys() & theirs.keys() if model.move_dates.get(move) != dates.get(move)):
        move = f"{model.states[j]} -> {model.states[k]}"
        raise ModelError(f"{other.source} makes the move {move} at other times than {model.source}. Make them alike.")
    moves = [*ours, *theirs]
    hazards = tuple({k: ours.get((j, k), zero) for origin, k in moves if origin == j} for j in range(len(place)))
    bounds = {move: theirs.get(move, zero) for move in moves}
    return replace(model, hazards=hazards, move_dates={**dates, **model.move_dates}, bounds=bounds)


def breaches(lives: Projection, other: Discount) -> Breaches:
    """The first failure of each condition (6.2), along every spell that a life may be in or may enter.

    The lives' model is one from `compared`, and `other` is the interest of the other basis.
    """
    parts = [Breaches(*np.empty((3, 0), np.int64), *np.empty((3, 0))), *_breaches(lives, other)]
    every = Breaches.concatenate(parts)
    every = every[np.lexsort((-every.time, every.target, every.state, every.life))]
    return every[ends_run(every.life, every.state, every.target)]


def _breaches(lives: Projection, other: Discount) -> Iterator[Breaches]:
    """Every failure in the lives' present spells, and in spells that begin in each later year."""
    batch, present = lives.batch, lives.known
    model, solver = batch.model, Prospective(batch)
    starting = np.unique(present.state).tolist()
    reached = {*starting, *(target for state in starting for target in model.after(state))}
    entered = {target for state in reached for target in solver.onward(state)}
    knots = Marks(np.tile(np.r_[other.knots, np.inf], (len(batch.now), 1)))
    for state in sorted(state for state in {*starting, *entered} if model.payments_from(state)):
        own = present[present.state == state]
        count = np.zeros(len(batch.now), dtype=np.int64)
        if state in entered:
            count = np.ceil((solver.last_entry(state) - batch.now) / _ENTRY_STEP).astype(np.int64)
        life, step = ranges(np.zeros_like(count), count)
        onset = batch.now[life] + _ENTRY_STEP * step
        life, entry = np.r_[own.life, life], np.r_[own.entry, onset]
        spells = Spells(life, entry, np.maximum(entry, batch.now[life]), np.r_[own.onset, onset])
        yield from _along(solver, solver.claim(state, spells, cuts=[knots]), entry, other)


def _along(solver: Prospective, claim: SampledClaims, entry: Floats, other: Discount) -> Iterator[Breaches]:
    """Every failure along some spells, in each state that they or their claims may be in."""
    batch = solver.batch
    for state, (gains, reserve) in claim.reserves(solver.gains(claim)).items():
        course, is_likely = claim.by_state[state], claim.envelope(state).staying > _UNLIKELY
        margins = {target: course.hazards[target] - course.bounds[target] for target in gains}
        margins = {
            k: np.where(np.isclose(course.hazards[k], course.bounds[k], 1e-12, 0), 0, m) for k, m in margins.items()
        }
        margins[INTEREST] = np.round(other.force(course.time) - batch.discount.force(course.time), 12)
        margins[INTEREST][: course.dated] = 0
        tolerance, discount = _ROUNDING * batch.typical_amounts[course.life].sum(axis=1), batch.discount(course.time)
        for target, margin in margins.items():
            at_risk = (reserve if target == INTEREST else gains[target] - reserve) / discount
            node, panel = np.nonzero((at_risk * np.sign(margin) < -tolerance) & is_likely)
            time, targets = course.time[node, panel], np.full(len(node), target)
            duration = time - entry[course.spell[panel]]
            yield Breaches(
                course.life[panel], np.full_like(targets, state), targets, time, duration, at_risk[node, panel]
            )
