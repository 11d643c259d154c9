"""The terms that fit a model of claims: reporting, occurrence, development, and the payments' two moments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import ModelError
from ..model.clock import day_of
from ..model.formula import Call, Formula
from ..model.lives import Lives
from ..model.product import FIRST, ProductModel
from ..numerics.arrays import Floats, Ints, ordered, totals
from ..reserves.random_payments import Paid, Pool, as_terms, occurrence_nodes, occurring
from .exposure import Risk
from .likelihoods import NO_LIFE, CaseWeights, Contribution, Intensity, LikelihoodTerm
from .observed import DAY, NO_MOVE, Observed, Stays
from .parametric import Parameters, ParametricFormula, added


class Unreported:
    """The chance that claims which occurred at some times are still unreported."""

    def __init__(self, model: ProductModel, birth: Floats, now: float) -> None:
        exits = list(model.hazards[FIRST].values())
        self.formula = added(exits)
        life, self._count = np.arange(len(birth)), len(birth)
        stays = Stays(
            life, 0 * life, 0 * life + NO_MOVE, birth, birth, birth * 0 + now, 0 * life, life < 0, birth, birth, birth
        )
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
    """Makes the likelihood of reporting conditional on a report by now."""

    def __init__(self, model: ProductModel, reported: Stays, now: float) -> None:
        self._life, self._unreported = reported.life, Unreported(model, reported.entry, now)
        self.formula, self.events = self._unreported.formula, 0

    def contributions(self, parameters: Parameters, names: list[str], weights: CaseWeights) -> Iterator[Contribution]:
        (chance, slopes), weight = self._unreported(parameters, names), weights.lives[self._life]
        scores = -weight * slopes * chance / (1 - chance)
        yield Contribution(-float(weight @ np.log1p(-chance)), self._life, scores, np.zeros((len(names), len(names))))


class Occurrence:
    """Reported claims are a Poisson process, thinned by the chance of a report by now if `thinned`."""

    def __init__(self, pool: Pool, rate: Formula, since: float, reported: Stays, thinned: bool) -> None:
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
    """The mean of payments or, given a `mean`, their deviation, by the quasi-likelihood of a gamma distribution."""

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
    """`model` has its free parameters left as names. Only the claims that occurred from `since` on count."""

    model: ProductModel
    observed: Observed
    paid: Paid
    since: float
    corrected: bool

    def terms(self) -> dict[str, Sequence[LikelihoodTerm]]:
        model, development, observed = self.model, self.model.development, self.observed
        assert development is not None
        pool = Pool(model, observed.knowledge.batch.discount, observed.until)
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
        return {
            "reporting": [
                *reporting,
                *([Truncation(model, reported, observed.now)] if self.corrected and reporting else []),
            ],
            "occurrence": [Occurrence(pool, development.rate, since, reported, self.corrected)],
            "development": [intensity(move) for move in risks if move[0] != FIRST],
            "mean": list(amounts(False)),
            "deviation": list(amounts(True)),
        }

    def _paid_at_moves(self, stays: Stays) -> tuple[Stays, "_ByDay"]:
        """A payment on the day of a move belongs to it. Each other one is a move that leaves the state as it is."""
        model, path, development = self.model, self.observed.knowledge.path, self.model.development
        assert development is not None
        paid = self.paid[np.isin(self.paid.life, stays.life) & (self.paid.amount != 0)]
        spell = path.spell_at(paid.life, paid.time, after=True)
        is_move = (path.entry[spell] == paid.time) & (path.state[spell] != FIRST)
        origin, target = (
            np.where(
                is_move, np.where(path.life[spell - 1] == paid.life, path.state[spell - 1], FIRST), path.state[spell]
            ),
            path.state[spell],
        )
        for move in sorted(set(zip(origin.tolist(), target.tolist(), strict=True)) - development.amounts.keys()):
            names, count = (
                " -> ".join(model.states[state] for state in move),
                int(((origin == move[0]) & (target == move[1])).sum()),
            )
            raise ModelError(
                f'{model.source} has no [[payment]] on = "{names}", where {count:,} were made. Add one, with its '
                "hazard: the reserve would otherwise leave such payments out."
            )
        life, state, entry = paid.life[~is_move], target[~is_move], path.entry[spell][~is_move] + DAY / 2
        time = paid.time[~is_move] + DAY / 2
        return Stays(life, state, state, entry, time, time, 0 * life, life < 0, entry, time, entry), _ByDay(paid)


@dataclass(frozen=True)
class _ByDay:
    paid: Paid

    def get(self, life: Ints, time: Floats) -> Floats:
        """Zero where nothing was paid."""
        keys = np.r_[ordered(self.paid.life, day_of(self.paid.time).astype(np.float64)), np.inf]
        wanted = ordered(life, day_of(time).astype(np.float64))
        row = np.searchsorted(keys, wanted)
        return np.where(keys[row] == wanted, np.r_[self.paid.amount, 0][row], 0)
