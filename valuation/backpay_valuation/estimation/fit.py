"""Fits a model's free parameters in the three steps of Sandqvist (2023), sections 4.2 to 4.4.

First come the intensities of adjudication. They give each open claim a probability, with which it counts in the fit of
the reporting delays. Both then correct the fit of the hazards.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import ModelError
from ..model.product import ProductModel
from ..numerics.arrays import Floats, Ints
from ..reserves.random_payments import RecordedPayments
from .claims import ClaimsLikelihood
from .decisions import decision_terms
from .exposure import Risk
from .extracts import Extracts
from .likelihoods import CaseWeights, Delay, Intensity, LikelihoodTerm
from .observed import Observed
from .parametric import Parameters
from .step import Step
from .waiting import apparent_hazard


@dataclass(frozen=True)
class Fit:
    """The estimation of one model from one book.

    `formulas` is the model with its free parameters left as names, and `valued` gives it with values for them. Unless
    it is `corrected`, the fit takes the history as it is paid, and as complete. `paid` and `since` matter to claims
    with random payments, which have steps of their own.
    """

    observed: Observed
    formulas: ProductModel
    valued: Callable[[Parameters], ProductModel]
    paid: RecordedPayments
    since: float = -np.inf
    corrected: bool = True

    @cached_property
    def steps(self) -> list[Step]:
        """The steps in order, each with the parameters that no earlier step reads."""
        steps, left = [], list(self.formulas.free)
        for label, terms in self._terms().items():
            useful = [term for term in terms if term.formula.names.intersection(left)]
            steps.append(
                Step(label, [name for name in left if any(name in term.formula.names for term in useful)], useful)
            )
            left = [name for name in left if name not in steps[-1].names]
        if left:
            raise ModelError(
                f"{self.formulas.source}: free.{left[0]}: no intensity or delay reads it, so nothing can estimate it. "
                "Amounts and moves on fixed dates are not fitted. Move it to [parameters]."
            )
        return steps

    @property
    def names(self) -> list[str]:
        """The free parameters, in the order in which they are estimated."""
        return [name for step in self.steps for name in step.names]

    def estimates(self, start: Parameters, lives: Floats | None = None) -> dict[str, float]:
        """The parameters that maximise each step in turn. `lives` gives each policy a weight, for the bootstrap."""
        parameters, weights = dict(start), None
        for number, step in enumerate(self.steps):
            weights = self._weights(parameters, lives, number > 0) if number < 2 else weights
            if step.names and weights:
                parameters = step.maximised(parameters, weights)
        return parameters

    def covariance(self, estimates: Parameters) -> Floats:
        """The covariance of the estimates, by the sandwich formula over the equations of all the steps.

            covariance = A^-1 B A^-T

        A is the derivative of the scores by the parameters, and B the sum over policies of each one's scores times
        their transpose. So the later steps carry the errors of the earlier ones.
        """
        steps, weights = [step for step in self.steps if step.names], self._weights(estimates)
        scores = np.vstack([step.scores(estimates, weights) for step in steps])
        at_peak, count = np.concatenate([step.totals(estimates, weights)[1] for step in steps]), len(self.names)
        nudges, changes, place = np.zeros((count, count)), np.zeros((count, count)), 0
        for number, step in enumerate(steps):
            own = slice(place, place + len(step.names))
            nudges[own, own] = step.nudges(estimates, weights)
            for column in range(own.start, own.stop):
                moved = step.moved(estimates, nudges[own, column])
                shifted = self._weights(moved) if step is self.steps[0] else weights
                later = np.concatenate([each.totals(moved, shifted)[1] for each in steps[number:]])
                changes[place:, column] = later - at_peak[place:]
            place = own.stop
        influence = nudges @ np.linalg.solve(nudges.T @ changes, nudges.T)
        by_life = influence @ scores
        return np.asarray(by_life @ by_life.T)

    def resampled(self, estimates: Parameters, seed: int, numbers: Ints) -> Floats:
        """The estimates from some bootstrap samples of the policies; NaN for one that cannot be fitted."""
        return np.array([self._sample(estimates, seed, number) for number in numbers.tolist()])

    def _sample(self, estimates: Parameters, seed: int, number: int) -> Floats:
        """The estimates from one bootstrap sample."""
        # Poisson weights let the number of claims vary too.
        lives = np.random.default_rng([seed, number]).poisson(size=len(self.observed.since))
        with suppress(ModelError):
            refitted = self.estimates(estimates, lives.astype(np.float64))
            return np.array([refitted[name] for name in self.names])
        return np.full(len(self.names), np.nan)

    def unreported(self, estimates: Parameters) -> dict[str, float]:
        """For each move with a delay, how many are estimated to have happened unreported."""
        weights, states = self._weights(estimates), self.formulas.states
        moves = (f"{states[origin]} -> {states[target]}" for origin, target in self._delayed_moves)
        return {move: delay.unreported(estimates, weights) for move, delay in zip(moves, self._delays(), strict=True)}

    @property
    def _as_seen(self) -> Observed:
        """The data as this fit takes it. The naive fit knows of no extracts, and of no unfiled claims."""
        return self.observed if self.corrected else replace(self.observed, extracts=Extracts.none(), unfiled={})

    def _terms(self) -> Mapping[str, Iterable[LikelihoodTerm]]:
        """The terms of each step, by its label."""
        decisions = decision_terms(self.formulas, self._as_seen)
        return {"adjudication": decisions, "reporting": self._delays(), "hazard": self._hazards()}

    def _weights(self, parameters: Parameters, lives: Floats | None = None, decided: bool = True) -> CaseWeights:
        """The weights of the data. Open claims count by their chances once adjudication has been fitted (`decided`)."""
        truths = self.observed.weights(self.valued(parameters)) if self.corrected and decided else np.ones(1)
        return CaseWeights(truths, np.ones(len(self.observed.since)) if lives is None else lives)

    def _risk(self, origin: int, target: int) -> Risk:
        stays = self.observed.stays if self.corrected else self.observed.as_paid()
        return Risk.of_move(self.observed, stays, origin, target, self.corrected)

    @property
    def _delayed_moves(self) -> list[tuple[int, int]]:
        model = self.formulas
        return [(j, k) for j, exits in enumerate(model.hazards) for k in exits if model.delay_of(j, k)]

    def _delays(self) -> Sequence[Delay]:
        model = self.formulas
        cdfs = ((cdf, move) for move in self._delayed_moves if (cdf := model.delay_of(*move)))
        return [
            Delay(cdf, self._risk(*move), model.free, self.observed if self.corrected else None) for cdf, move in cdfs
        ]

    def _hazards(self) -> Iterator[LikelihoodTerm]:
        model = self.formulas
        for origin, exits in enumerate(model.hazards):
            for target, formula in exits.items():
                if formula.names & model.free.keys() and (origin, target) not in model.move_dates:
                    cdf = model.delay_of(origin, target) if self.corrected else None
                    apparent = apparent_hazard(model, self._as_seen, origin, target)
                    yield Intensity(apparent, cdf, self._risk(origin, target), model.free, formula)


class ClaimsFit(Fit):
    """The fit of claims with random payments, whose steps are reporting, occurrence, development and payments."""

    def _terms(self) -> Mapping[str, Iterable[LikelihoodTerm]]:
        return ClaimsLikelihood(self.formulas, self.observed, self.paid, self.since, self.corrected).terms()
