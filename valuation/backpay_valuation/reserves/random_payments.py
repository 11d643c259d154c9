"""Claims with random payments: Hesselager, A Markov model for loss reserving.

A claim is a life born at its occurrence, so the solver of the other products serves. Its second moment is that
of the mean payments, plus the expected sum of the payments' own variances.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..errors import ModelError
from ..model.batch import Batch
from ..model.clock import DAYS_PER_YEAR, INSTANT, day_of
from ..model.formula import TIME
from ..model.interest import Discount
from ..model.lives import FormulaInputs, Lives, Terms
from ..model.product import FIRST, NEARBY, Development, ProductModel
from ..model.switches import until_switch
from ..numerics.arrays import Columns, Floats, Ints, batches, totals
from ..numerics.quadrature import AdaptiveSteps, Rule
from ..payments.paths import Path
from ..thiele.branches import PathWeights
from ..thiele.moments import Moments
from ..thiele.prospective import Prospective
from ..thiele.sampling import follow
from ..thiele.spells import Spells
from .branched_lives import BranchedLives
from .projection import Projection, own_variance

_ANCHOR = 4.0  # years
_UNLIKELY = 1e-13
_RULE, _ROUGH = Rule(5, 1e-5), Rule(4, 0.0)


@dataclass(frozen=True)
class Paid(Columns):
    """What was paid on claims, by day, in order of claim and time."""

    life: Ints
    time: Floats
    amount: Floats


def moments(model: ProductModel, discount: Discount, birth: Floats, state: Ints, entry: Floats) -> Floats:
    """The mean and the second moment of what remains to be paid on claims: (3.9) and (3.14). (moment, claim)"""
    now, found = discount.origin, np.zeros((2, len(birth)))
    names = {name for formula in model.formulas() for name in formula.names}
    # If the date makes no difference, claims of about one age are one claim at different times.
    is_timeless = (
        not names & {"year", TIME} and len(set(discount.forces[np.searchsorted(discount.knots, now, "right") :])) == 1
    )
    shift = (now - birth) % _ANCHOR * is_timeless
    entry = entry if "duration" in names else np.full(len(birth), now)
    for each in (each for each in np.unique(state).tolist() if model.payments_from(each)):
        chosen = np.flatnonzero(state == each)
        births, life = np.unique(np.round((birth + shift)[chosen], 10), return_inverse=True)
        all_lives = _claims(model, discount, births)
        for some in all_lives.portions(np.arange(len(births))):
            batch, alike = all_lives[some], np.flatnonzero((life >= some[0]) & (life <= some[-1]))
            rows = chosen[alike]
            spells = Spells(life[alike] - some[0], (entry + shift)[rows], now + shift[rows])
            mean, square = Moments(batch, 2).spell_values(each, spells).known.T
            worth = discount(spells.start)
            found[:, rows] = mean / worth, (square + own_variance(batch, each, spells)) / worth**2
    return found


def shifts(model: ProductModel, discount: Discount, birth: Floats, state: Ints, entry: Floats) -> Floats:
    """How far each claim's reserve moves with each independent standard error of the parameters. (error, claim)"""
    return _shifts(model, lambda each: _means(each, discount, birth, state, entry))


@dataclass(frozen=True)
class Pool:
    """A product's claims that occurred before `until` and are unreported at the discount's origin, by month."""

    model: ProductModel
    discount: Discount
    until: float

    @property
    def edges(self) -> Floats:
        since, until = self._development.since, min(self._development.until, self.until)
        if until <= since:
            return np.array([since])
        first, last = day_of(np.array([since, until - 2 * INSTANT])).astype("datetime64[D]").astype("datetime64[M]")
        return np.concatenate(
            [[since], np.arange(first + 1, last + 1).astype("datetime64[D]").astype(float) / DAYS_PER_YEAR, [until]]
        )

    def months(self, first: int, last: int) -> "Pool":
        """The claims of some of its months, counted from zero, the last included."""
        since, until = self.edges[[first, last + 1]].tolist()
        return Pool(replace(self.model, development=replace(self._development, since=since)), self.discount, until)

    def totals(self) -> Floats:
        """The expected number, the reserve and its variance: (4.8) and (4.9). (figure, month)"""
        edges, rate = self.edges, self._development.rate
        found, walk = (
            np.zeros((3, len(edges) - 1)),
            AdaptiveSteps(edges[:-1], edges[1:], first_step=1.0, finest=1e-7, rule=_RULE),
        )
        scale = np.zeros((3, 1))
        while walk:
            upper = until_switch([rate], lambda time: occurring(self.model, time), walk.position, walk.propose())
            time, width = _RULE.points(walk.position, upper), upper - walk.position
            density, values = self._density(time.ravel()), np.zeros((3, time.size))
            births = time.ravel()[density > 0]
            values[0] = density
            values[1:, density > 0] = density[density > 0] * moments(
                self.model, self.discount, births, np.full(len(births), FIRST), births
            )
            values = values.reshape(3, *time.shape)
            parts = _RULE.weights @ values * width
            scale = np.maximum(scale, np.abs(parts).sum(axis=1, keepdims=True))
            error = (np.array([_RULE.roughness(each) for each in values]) * width / np.maximum(scale, 1e-300)).max(
                axis=0
            )
            found[:, walk.line] += parts * walk.judge(upper, error)
            walk.retire()
        return found

    def shifts(self) -> Floats:
        """How far the reserve moves with each independent standard error of the parameters. (error, month)"""
        edges = self.edges
        time, weight = occurrence_nodes(edges, self.discount.origin)
        month = np.searchsorted(edges, time) - 1

        def reserves(model: ProductModel) -> Floats:
            count = replace(self, model=model)._density(time) * weight
            births = time[count > 0]
            means = _means(model, self.discount, births, np.full(len(births), FIRST), births)
            return totals(month[count > 0], count[count > 0] * means, len(edges) - 1)

        return _shifts(self.model, reserves)

    def cost_since(self, start: float) -> Floats:
        """For each month, the expected cost of the claims that occurred in it after `start`, as they occurred."""
        edges = np.maximum(self.edges, start)
        month, cost = np.flatnonzero(np.diff(edges) > INSTANT), np.zeros(len(edges) - 1)
        for some in batches(month, 24):
            time = _RULE.points(edges[some], edges[some + 1]).ravel()
            solver = Prospective(replace(_claims(self.model, self.discount, time), now=time))
            values = solver.reserve(FIRST, np.arange(len(time)), time).sum(axis=1)
            values *= occurring(self.model, time).intensity(self._development.rate)
            cost[some] = _RULE.weights @ values.reshape(_RULE.size, -1) * np.diff(edges)[some]
        return cost

    def outlooks(self) -> Iterator[Projection]:
        """The claims at quadrature nodes, each with the number that it stands for as its probability."""
        time, weight = occurrence_nodes(self.edges, self.discount.origin)
        count = self._density(time) * weight
        batch, count = _claims(self.model, self.discount, time[count > 0]), count[count > 0]
        for life in batch.portions(np.arange(len(count))):
            outlook = Projection.certain(batch[life], np.full(len(life), FIRST), batch.lives.latest.birth[life])
            yield replace(outlook, known=replace(outlook.known, probability=count[life]))

    @property
    def _development(self) -> Development:
        assert self.model.development is not None
        return self.model.development

    def _density(self, time: Floats) -> Floats:
        """The rate at which claims occurred, times their chance of being unreported."""
        batch = _claims(replace(self.model, payments=()), self.discount, time)
        unreported = follow(batch, FIRST, Spells(np.arange(len(time)), time, time), batch.now).survival
        return occurring(self.model, time).intensity(self._development.rate) * unreported * (unreported > _UNLIKELY)


def occurrence_nodes(edges: Floats, now: float) -> tuple[Floats, Floats]:
    """Times and weights for an integral over months of occurrence, finer toward the present."""
    edges = np.unique(np.r_[edges, (now - 0.04 / 3.0 ** np.arange(4)).clip(edges[0], edges[-1])])
    return _ROUGH.points(edges[:-1], edges[1:]).ravel(), (_ROUGH.weights[:, None] * np.diff(edges)).ravel()


def occurring(model: ProductModel, time: Floats) -> FormulaInputs:
    """What the rate of occurrence can read."""
    return FormulaInputs(as_terms(model, time if time.ndim == 1 else time[0]), time, 0 * time)


def as_terms(model: ProductModel, birth: Floats) -> Terms:
    return Terms(birth, birth, birth + np.inf, {}, np.zeros(len(birth), np.int64), lambda _: f"a claim of {model.name}")


def _shifts(model: ProductModel, reserves: Callable[[ProductModel], Floats]) -> Floats:
    assert model.development is not None
    return (np.array([reserves(each) for each in model.development.nearby]) - reserves(model)) / NEARBY


def _means(model: ProductModel, discount: Discount, birth: Floats, state: Ints, entry: Floats) -> Floats:
    """By the engine, which is far quicker than `moments`, for there is a valuation for every parameter."""
    means = np.zeros(len(birth))
    for each in (each for each in np.unique(state).tolist() if model.payments_from(each)):
        rows = np.flatnonzero(state == each)
        batch = _claims(model, discount, birth[rows])
        spells = Path.entering(np.arange(len(rows)), state[rows], entry[rows])
        claims = BranchedLives.believed(rows, batch, PathWeights(), spells, batch.now)
        means[rows] = claims.solve().classic
    return means


def _claims(model: ProductModel, discount: Discount, birth: Floats) -> Batch:
    if model.bounds:
        raise ModelError(f"The scenario gives bounds, and the claims of {model.name} need one basis. Give one formula.")
    return Batch(model, Lives.unchanging(as_terms(model, birth)), discount, np.full(len(birth), discount.origin))
