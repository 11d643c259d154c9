"""The reserves of claims with random payments: Hesselager (1994), A Markov model for loss reserving.

A claim moves from state m to state n with intensity lambda_mn(u) at the age u, and is then paid an amount with mean
y_mn and variance sigma_mn^2. With the sum at risk r_mn = y_mn + V(u|n) - V(u|m), what remains to be paid has a mean V
and a variance Gamma that solve Thiele's equations

    dV(u|m)/du     = -sum over n of lambda_mn * r_mn                                                (3.9)
    dGamma(u|m)/du = -sum over n of lambda_mn * (sigma_mn^2 + r_mn^2 + Gamma(u|n) - Gamma(u|m))     (3.14)

The paper has no interest, and here the payments are discounted. A claim is held as a life that is born when it occurs,
so the solver of policies serves. It gives the moments of the mean payments, to which `_own_variance` adds the terms in
sigma.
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
from ..numerics import workers
from ..numerics.arrays import Columns, Floats, Ints, batches, groups, totals
from ..numerics.quadrature import AdaptiveSteps, Rule
from ..payments.paths import Path
from ..thiele.branches import PathWeights
from ..thiele.moments import Moments
from ..thiele.prospective import Prospective
from ..thiele.sampling import follow
from ..thiele.spells import Spells
from . import projection
from .branched_lives import BranchedLives
from .knowledge import Knowledge
from .projection import Projection

_ANCHOR = 4.0  # Claims that occurred within so many years of each other may share one solution.
_UNLIKELY = 1e-13  # A smaller chance of being unreported counts as none.
_RULE, _ROUGH = Rule(5, 1e-5), Rule(4, 0.0)


@dataclass(frozen=True)
class RecordedPayments(Columns):
    """The payments that were made on claims, summed by day, in order of claim and time."""

    life: Ints
    time: Floats
    amount: Floats


def moments(model: ProductModel, discount: Discount, birth: Floats, state: Ints, entry: Floats) -> Floats:
    """The mean V of (3.9) and the second moment Gamma + V^2 of (3.14), for claims in known states: (moment, claim).

    Each claim occurred at its `birth`, and has been in its `state` since `entry`. The mean is its RBNS reserve.
    """
    now, by_claim = discount.origin, np.zeros((2, len(birth)))
    names = {name for formula in model.formulas() for name in formula.names}
    # If the date makes no difference, claims of about one age are one claim at different times.
    future_forces = set(discount.forces[np.searchsorted(discount.knots, now, "right") :])
    is_timeless = not names & {"year", TIME} and len(future_forces) == 1
    shift = (now - birth) % _ANCHOR if is_timeless else np.zeros_like(birth)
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
            discount_factor = discount(spells.start)
            by_claim[:, rows] = (
                mean / discount_factor,
                (square + _own_variance(batch, each, spells)) / discount_factor**2,
            )
    return by_claim


def central_moments(claims: Projection, order: int) -> list[Floats]:
    """The mean and the variance of what remains to be paid on claims. Higher moments are NaN, for none is given."""
    mean, variance, *higher = projection.central_moments(claims, order)
    known = claims.known
    for rows in groups(known.state):
        variance[known.life[rows]] += _own_variance(claims.batch, int(known.state[rows[0]]), known[rows].spells)
    return [mean, variance, *(np.full_like(moment, np.nan) for moment in higher)]


def variances(knowledge: Knowledge) -> Floats:
    """The variance Gamma of what remains to be paid on each reported claim."""
    projection.require_one_basis(knowledge.batch.model, "a variance")
    by_claim = np.zeros(len(knowledge.category))
    for life, of_portion in workers.each(_variances_of_portion, projection.projections(knowledge)):
        by_claim[life] = of_portion
    return by_claim


def shifts(model: ProductModel, discount: Discount, birth: Floats, state: Ints, entry: Floats) -> Floats:
    """How far each claim's reserve moves with each independent standard error of the parameters. (error, claim)"""
    return _shifts(model, lambda each: _means(each, discount, birth, state, entry))


@dataclass(frozen=True)
class UnreportedPool:
    """The claims of a product that are incurred but not reported (IBNR), by their month of occurrence.

    They occurred before `until`, and are still in the first state at the origin of the discount.
    """

    model: ProductModel
    discount: Discount
    until: float

    @property
    def edges(self) -> Floats:
        """The start of each month of occurrence, and the end of the last."""
        since, until = development_of(self.model).since, min(development_of(self.model).until, self.until)
        if until <= since:
            return np.array([since])
        first, last = day_of(np.array([since, until - 2 * INSTANT])).astype("datetime64[D]").astype("datetime64[M]")
        return np.concatenate(
            [[since], np.arange(first + 1, last + 1).astype("datetime64[D]").astype(float) / DAYS_PER_YEAR, [until]]
        )

    def months(self, first: int, last: int) -> "UnreportedPool":
        """The pool of the months from `first` through `last`, which are counted from zero."""
        since, until = self.edges[[first, last + 1]].tolist()
        return UnreportedPool(
            replace(self.model, development=replace(development_of(self.model), since=since)), self.discount, until
        )

    def totals(self) -> Floats:
        """The expected number of claims, the IBNR reserve and its variance: (figure, month).

        With mu(t) the rate of the claims that occurred at t and are unreported at tau, the last two are

            V_IBNR     = integral of mu(t) * V(tau - t|0) dt                           (4.8)
            Gamma_IBNR = integral of mu(t) * (Gamma(tau - t|0) + V(tau - t|0)^2) dt    (4.9)
        """
        edges, rate = self.edges, development_of(self.model).rate
        integrals, walk = (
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
            integrals[:, walk.line] += parts * walk.judge(upper, error)
            walk.retire()
        return integrals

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
            values *= occurring(self.model, time).intensity(development_of(self.model).rate)
            cost[some] = _RULE.weights @ values.reshape(_RULE.size, -1) * np.diff(edges)[some]
        return cost

    def projections(self) -> Iterator[Projection]:
        """The pool as claims at quadrature nodes, each weighted by the number of claims that it stands for."""
        time, weight = occurrence_nodes(self.edges, self.discount.origin)
        count = self._density(time) * weight
        batch, count = _claims(self.model, self.discount, time[count > 0]), count[count > 0]
        for life in batch.portions(np.arange(len(count))):
            claims = Projection.certain(batch[life], np.full(len(life), FIRST), batch.lives.latest.birth[life])
            yield replace(claims, known=replace(claims.known, probability=count[life]))

    def _density(self, time: Floats) -> Floats:
        """The rate mu(t) of (4.8): that at which claims occurred, times their chance of being unreported."""
        batch = _claims(replace(self.model, payments=()), self.discount, time)
        unreported = follow(batch, FIRST, Spells(np.arange(len(time)), time, time), batch.now).survival
        return (
            occurring(self.model, time).intensity(development_of(self.model).rate)
            * unreported
            * (unreported > _UNLIKELY)
        )


def occurrence_nodes(edges: Floats, now: float) -> tuple[Floats, Floats]:
    """The times and weights of a quadrature over months of occurrence, which is finer toward the present."""
    edges = np.unique(np.r_[edges, (now - 0.04 / 3.0 ** np.arange(4)).clip(edges[0], edges[-1])])
    return _ROUGH.points(edges[:-1], edges[1:]).ravel(), (_ROUGH.weights[:, None] * np.diff(edges)).ravel()


def occurring(model: ProductModel, time: Floats) -> FormulaInputs:
    """What the formula for the rate of occurrence can read at some times."""
    return FormulaInputs(as_terms(model, time if time.ndim == 1 else time[0]), time, np.zeros_like(time))


def as_terms(model: ProductModel, birth: Floats) -> Terms:
    """The terms of claims that are held as lives: born and covered from their occurrence, with no columns."""
    return Terms(birth, birth, birth + np.inf, {}, np.zeros(len(birth), np.int64), lambda _: f"a claim of {model.name}")


def development_of(model: ProductModel) -> Development:
    """How the claims of a model occur and are paid. The model must be one of claims."""
    assert model.development is not None
    return model.development


def _variances_of_portion(portion: tuple[Ints, Projection]) -> tuple[Ints, Floats]:
    """The numbers of a portion's claims, and their variances. This is one worker's task."""
    life, claims = portion
    return life, central_moments(claims, 2)[1]


def _own_variance(batch: Batch, state: int, spells: Spells) -> Floats:
    """The terms in sigma of (3.14): the expected sum of the payments' own variances, discounted at twice the force."""
    model = replace(batch.model, payments=development_of(batch.model).variances)
    discount = replace(batch.discount, forces=2 * batch.discount.forces)
    solver = Prospective(replace(batch, model=model, discount=discount))
    return np.asarray(solver.spell_values(state, spells).known.sum(axis=1))


def _shifts(model: ProductModel, reserves: Callable[[ProductModel], Floats]) -> Floats:
    """Differences some reserves between the model and each nearby one, to give their change per standard error."""
    return (np.array([reserves(each) for each in development_of(model).nearby]) - reserves(model)) / NEARBY


def _means(model: ProductModel, discount: Discount, birth: Floats, state: Ints, entry: Floats) -> Floats:
    """The mean V of each claim by the engine. That is far quicker than `moments`, and each parameter needs one."""
    means = np.zeros(len(birth))
    for each in (each for each in np.unique(state).tolist() if model.payments_from(each)):
        rows = np.flatnonzero(state == each)
        batch = _claims(model, discount, birth[rows])
        spells = Path.entering(np.arange(len(rows)), state[rows], entry[rows])
        claims = BranchedLives.believed(rows, batch, PathWeights(), spells, batch.now)
        means[rows] = claims.solve().classic
    return means


def _claims(model: ProductModel, discount: Discount, birth: Floats) -> Batch:
    """A batch of claims that occurred at some times. It refuses a model whose hazards are given by bounds."""
    if model.bounds:
        raise ModelError(f"The scenario gives bounds, and the claims of {model.name} need one basis. Give one formula.")
    return Batch(model, Lives.unchanging(as_terms(model, birth)), discount, np.full(len(birth), discount.origin))
