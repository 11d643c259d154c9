"""The likelihood of a model of claims with random payments: reporting, occurrence, development and amounts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import ModelError
from ..model.clock import day_of
from ..model.formula import Call, Formula
from ..model.lives import Lives
from ..model.product import FIRST, ProductModel
from ..numerics.arrays import Floats, Ints, ordered, totals
from ..reserves.random_payments import RecordedPayments, UnreportedPool, as_terms, occurrence_nodes, occurring
from .exposure import Risk
from .likelihoods import NO_LIFE, CaseWeights, Contribution, Intensity, LikelihoodTerm
from .observed import DAY, NO_MOVE, Observed, Stays
from .parametric import Parameters, ParametricFormula, added


class Unreported:
    """The chance that claims which occurred at some times are still unreported, as a function of the parameters.

    It is exp(-the integral of the hazards of a report), as in Hesselager (1994), Remark 4.1.
    """

    def __init__(self, model: ProductModel, birth: Floats, now: float) -> None:
        exits = list(model.hazards[FIRST].values())
        self.formula = added(exits)
        life, self._count = np.arange(len(birth)), len(birth)
        stays = Stays.certain(life, np.full(len(life), FIRST), NO_MOVE, birth, birth, np.full(len(life), now))
        nodes = Risk(stays, NO_MOVE, Lives.unchanging(as_terms(model, birth)), now).nodes(
            [self.formula.substituted(model.free)]
        )
        self._nodes = [
            (each.stay, each.weight, ParametricFormula.of(self.formula, each.inputs, model.free)) for each in nodes
        ]

    def __call__(self, parameters: Parameters, names: list[str]) -> tuple[Floats, Floats]:
        """The chances, and the derivatives of the cumulative intensities behind them."""
        passed = np.zeros((1 + len(names), self._count))
        for stay, weight, rate in self._nodes:
            values = [rate(parameters), *(rate.with_slopes(parameters, names)[1] if names else ())]
            passed += [totals(stay, (each * weight).sum(axis=0), self._count) for each in values]
        return np.exp(-passed[0]), passed[1:]


class Truncation:
    """The term, -log P(reported by now) for each claim, that allows for seeing only the claims reported so far."""

    def __init__(self, model: ProductModel, reported: Stays, now: float) -> None:
        self._life, self._unreported = reported.life, Unreported(model, reported.entry, now)
        self.formula, self.events = self._unreported.formula, 0

    def contributions(self, parameters: Parameters, names: list[str], weights: CaseWeights) -> Iterator[Contribution]:
        (chance, slopes), weight = self._unreported(parameters, names), weights.lives[self._life]
        scores = -weight * slopes * chance / (1 - chance)
        yield Contribution(-float(weight @ np.log1p(-chance)), self._life, scores, np.zeros((len(names), len(names))))


class Occurrence:
    """The term for the rate of claims. They are a Poisson process, `thinned` by the chance of a report by now.

    log-likelihood = the sum over claims of log rate(s) - the integral of rate(s) * P(reported by now | s)
    """

    def __init__(self, pool: UnreportedPool, rate: Formula, since: float, reported: Stays, thinned: bool) -> None:
        model, now = pool.model, pool.discount.origin
        time, self._weight = occurrence_nodes(np.maximum(pool.edges, since), now)
        self.formula, self.events, self._life = rate, len(reported.life), reported.life
        self._at_claims, self._at_nodes = (
            ParametricFormula.of(rate, occurring(model, t), model.free) for t in (reported.entry + DAY / 2, time)
        )
        self._unreported = Unreported(model, time, now) if thinned else None

    def contributions(self, parameters: Parameters, names: list[str], weights: CaseWeights) -> Iterator[Contribution]:
        (rate, slopes), weight = self._at_claims.with_slopes(parameters, names), weights.lives[self._life]
        yield Contribution(
            float(weight @ np.log(rate)), self._life, weight * slopes / rate, np.zeros((len(names), len(names)))
        )
        rate, slopes = self._at_nodes.with_slopes(parameters, names)
        time = self._weight * (1 - self._unreported(parameters, [])[0] if self._unreported else 1)
        information = (slopes * np.where(rate > 0, time / rate, 0)) @ slopes.T
        yield Contribution(-float(time @ rate), np.array([NO_LIFE]), -(slopes @ time)[:, None], information)


class Amount:
    """The term for the mean of payments or, given a `mean`, for their deviation, by the gamma quasi-likelihood.

        log-likelihood = -the sum over payments of (x / m + log m)

    x is the payment and m its mean, or x is its squared distance from the mean and m its variance.
    """

    def __init__(self, formula: Formula, mean: Formula | None, risk: Risk, paid: Floats, free: Parameters) -> None:
        self.formula, self.events, self._life, self._paid = formula, len(paid), risk.stays.life[risk.moved], paid
        expected = Formula(formula.key, Call(np.power, (formula.tree, 2.0))) if mean else formula
        self._expected = ParametricFormula.of(expected, risk.at_moves(), free)
        self._mean = mean and ParametricFormula.of(mean, risk.at_moves(), free)

    def contributions(self, parameters: Parameters, names: list[str], weights: CaseWeights) -> Iterator[Contribution]:
        (expected, slopes), weight = self._expected.with_slopes(parameters, names), weights.lives[self._life]
        ratio = ((self._paid - self._mean(parameters)) ** 2 if self._mean else self._paid) / expected
        slopes = slopes / expected
        value = -float(weight @ (ratio + np.log(expected)))
        yield Contribution(value, self._life, weight * (ratio - 1) * slopes, (weight * slopes) @ slopes.T)


@dataclass(frozen=True)
class ClaimsLikelihood:
    """The data from which a model of claims is fitted. Only the claims that occurred from `since` on count.

    `model` has its free parameters left as names. Unless the fit is `corrected`, it ignores the unreported claims.
    """

    model: ProductModel
    observed: Observed
    paid: RecordedPayments
    since: float
    corrected: bool

    def terms(self) -> dict[str, Sequence[LikelihoodTerm]]:
        """The terms of each step of the fit, in the order of the steps."""
        model, development, observed = self.model, self.model.development, self.observed
        assert development is not None
        pool = UnreportedPool(model, observed.knowledge.batch.discount, observed.until)
        birth, since = observed.knowledge.batch.lives.latest.birth, max(self.since, development.since)
        counted = (birth >= since) & (birth < pool.edges[-1])
        stays = replace(observed, since=np.where(counted, birth, np.inf), until=observed.now).as_paid()
        reported = stays[(stays.state == FIRST) & (stays.target != NO_MOVE)]
        stays = stays[np.isin(stays.life, reported.life)]
        risks = {
            (j, k): Risk.of_move(observed, stays, j, k, False) for j, exits in enumerate(model.hazards) for k in exits
        }
        repeats, paid = self._paid_at_moves(stays)
        for state in development.repeats:
            risk, events = Risk.of_move(observed, stays, state, state, False), repeats[repeats.state == state]
            risks[state, state] = replace(risk, stays=Stays.concatenate([risk.stays, events]))

        def intensity(move: tuple[int, int]) -> LikelihoodTerm:
            formula = development.repeats[move[0]] if move[0] == move[1] else model.hazards[move[0]][move[1]]
            return Intensity(formula, None, risks[move], model.free)

        def amounts(of_deviations: bool) -> Iterator[LikelihoodTerm]:
            for move, (mean, deviation) in development.amounts.items():
                moves = risks[move].stays[risks[move].moved]
                sums = paid.get(moves.life, moves.stop)
                formula, centre = (deviation, mean) if of_deviations else (mean, None)
                yield Amount(formula, centre, risks[move], sums, model.free)

        reporting = [intensity(move) for move in risks if move[0] == FIRST]
        if self.corrected and reporting:
            reporting.append(Truncation(model, reported, observed.now))
        return {
            "reporting": reporting,
            "occurrence": [Occurrence(pool, development.rate, since, reported, self.corrected)],
            "development": [intensity(move) for move in risks if move[0] != FIRST],
            "mean": list(amounts(False)),
            "deviation": list(amounts(True)),
        }

    def _paid_at_moves(self, stays: Stays) -> tuple[Stays, "_ByDay"]:
        """The payments that leave a state as it is, as moves from it to itself; and all payments by day.

        A payment on the day of a move belongs to that move.
        """
        model, path, development = self.model, self.observed.knowledge.path, self.model.development
        assert development is not None
        paid = self.paid[np.isin(self.paid.life, stays.life) & (self.paid.amount != 0)]
        spell = path.spell_at(paid.life, paid.time, after=True)
        is_move = (path.entry[spell] == paid.time) & (path.state[spell] != FIRST)
        target, before = path.state[spell], np.where(path.life[spell - 1] == paid.life, path.state[spell - 1], FIRST)
        origin = np.where(is_move, before, target)
        if unknown := set(zip(origin.tolist(), target.tolist(), strict=True)) - development.amounts.keys():
            move = min(unknown)
            names = " -> ".join(model.states[state] for state in move)
            count = int(((origin == move[0]) & (target == move[1])).sum())
            raise ModelError(
                f'{model.source} has no [[payment]] on = "{names}", where {count:,} were made. Add one, with its '
                "hazard: the reserve would otherwise leave such payments out."
            )
        life, state, entry = paid.life[~is_move], target[~is_move], path.entry[spell][~is_move] + DAY / 2
        time = paid.time[~is_move] + DAY / 2
        return Stays.certain(life, state, state, entry, time, time), _ByDay(paid)


@dataclass(frozen=True)
class _ByDay:
    """Looks payments up by claim and day."""

    paid: RecordedPayments

    def get(self, life: Ints, time: Floats) -> Floats:
        """What each claim was paid on the day of each time, or zero."""
        keys = np.r_[ordered(self.paid.life, day_of(self.paid.time).astype(np.float64)), np.inf]
        wanted = ordered(life, day_of(time).astype(np.float64))
        row = np.searchsorted(keys, wanted)
        return np.where(keys[row] == wanted, np.r_[self.paid.amount, 0][row], 0)
