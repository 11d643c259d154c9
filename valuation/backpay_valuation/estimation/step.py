"""One step of the estimation: the parameters that maximise some terms, given those of the steps before."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Floats, totals
from .likelihoods import NO_LIFE, CaseWeights, Contribution, LikelihoodTerm
from .parametric import Parameters

_MOST_ROUNDS = 100
_SCORING_ROUNDS = 20  # After these the model fits badly, and its own curvature is no guide.
_SETTLED = 1e-7
_COLLINEAR = 1e-12
_NUDGE = 1e-3  # of a standard error


@dataclass(frozen=True)
class Step:
    """A step of the fit, which estimates the parameters with some `names` from some `terms`."""

    label: str
    names: list[str]
    terms: Sequence[LikelihoodTerm]

    def totals(self, parameters: Parameters, weights: CaseWeights) -> tuple[float, Floats, Floats]:
        """The log-likelihood, which is NaN where it is not defined, its gradient, and the information."""
        value, score, information = 0.0, np.zeros(len(self.names)), np.zeros((len(self.names),) * 2)
        with np.errstate(all="ignore"):
            for places, part in self._contributions(parameters, weights):
                value += part.value
                score[places] += part.scores.sum(axis=1)
                information[np.ix_(places, places)] += part.information
        return (value if np.isfinite([value, *score, *information.flat]).all() else np.nan), score, information

    def scores(self, parameters: Parameters, weights: CaseWeights) -> Floats:
        """The gradient of each life's log-likelihood: (parameter, life)."""
        scores = np.zeros((len(self.names), len(weights.lives)))
        with np.errstate(all="ignore"):
            for places, part in self._contributions(parameters, weights):
                if NO_LIFE not in part.life[:1]:
                    scores[places] += [totals(part.life, row, len(weights.lives)) for row in part.scores]
        return scores

    def maximised(self, start: Parameters, weights: CaseWeights) -> dict[str, float]:
        """The parameters at the maximum, found by Fisher's scoring with each move halved until it gains."""
        self._check_start(start, weights)
        parameters, (value, score, information) = dict(start), self.totals(start, weights)
        for number in range(_MOST_ROUNDS):
            if number >= _SCORING_ROUNDS:
                information = self._curvature(parameters, weights, score, information)
            # A parameter may have no effect at the start, as has the rate of a term whose factor is zero.
            axes = whitening(information)
            move = axes @ (axes.T @ score)
            sizes = np.abs(move) / (1 + np.abs([parameters[name] for name in self.names]))
            if sizes.max() < _SETTLED:
                self._check_identified(information)
                return self.moved(parameters, move)
            for _ in range(60):
                trial = self.totals(self.moved(parameters, move), weights)
                if trial[0] >= value - 1e-13 * abs(value):
                    break
                move /= 2
            else:
                break
            parameters, (value, score, information) = self.moved(parameters, move), trial
        restless = [name for name, size in zip(self.names, sizes, strict=True) if size >= sizes.max() / 10]
        raise ModelError(
            f"The fit does not converge in {_listed(restless, parameters)}. The data may have no event that bounds "
            "it. Fix it under [parameters], simplify its formula, or start it elsewhere."
        )

    def moved(self, parameters: Parameters, move: Floats) -> dict[str, float]:
        """The parameters, with a `move` added to those of this step."""
        return {
            **parameters,
            **{name: parameters[name] + step for name, step in zip(self.names, move.tolist(), strict=True)},
        }

    def nudges(self, parameters: Parameters, weights: CaseWeights) -> Floats:
        """Small moves, as columns, along which the estimates are uncorrelated. Differences along them are stable."""
        return _NUDGE * whitening(self.totals(parameters, weights)[2])

    def _contributions(self, parameters: Parameters, weights: CaseWeights) -> Iterator[tuple[list[int], Contribution]]:
        """The parts of the log-likelihood, each with the places of the parameters that it depends on."""
        for term in self.terms:
            places = [place for place, name in enumerate(self.names) if name in term.formula.names]
            for part in term.contributions(parameters, [self.names[place] for place in places], weights):
                yield places, part

    def _curvature(self, parameters: Parameters, weights: CaseWeights, score: Floats, information: Floats) -> Floats:
        """The observed information, by finite differences; or the expected one, where that cannot be trusted."""
        nudges = _NUDGE * whitening(information)
        changes = np.array([score - self.totals(self.moved(parameters, nudge), weights)[1] for nudge in nudges.T]).T
        with np.errstate(all="ignore"):
            observed = changes @ np.linalg.pinv(nudges)
            observed = (observed + observed.T) / 2
            # Where a parameter runs off, the information vanishes and a nudge is no longer small.
            is_near = np.abs(np.log(np.diag(observed) / np.diag(information))).max() < 5
        return observed if is_near and whitening(observed).shape == observed.shape else information

    def _check_start(self, start: Parameters, weights: CaseWeights) -> None:
        """Refuses a parameter that no event bears on, and starting values at which the likelihood is not defined."""
        for name in self.names:
            if not sum(term.events for term in self.terms if name in term.formula.names):
                key = next(term.formula.key for term in self.terms if name in term.formula.names)
                raise ModelError(
                    f"The data cannot identify {name!r}: it has no event for {key} in the time that is watched. "
                    "Fix the parameter under [parameters], or check --since and when the policies were entered."
                )
        for term in self.terms:
            own = [name for name in self.names if name in term.formula.names]
            if np.isnan(Step(self.label, own, [term]).totals(start, weights)[0]):
                raise ModelError(
                    f"{term.formula.key} is not valid for all the data, or makes an event in it impossible, at "
                    f"{_listed(own, start)}. Give other starting values under [free]."
                )

    def _check_identified(self, information: Floats) -> None:
        """Refuses parameters that the data cannot tell apart."""
        size = np.sqrt(np.where(np.diag(information) > 0, np.diag(information), 1))
        strengths, directions = np.linalg.eigh(information / np.outer(size, size))
        loadings = np.abs(directions[:, strengths <= _COLLINEAR]).max(axis=1, initial=0)
        if names := [repr(name) for name, loading in zip(self.names, loadings, strict=True) if loading > 0.05]:
            fault = f"tell {' and '.join(names)} apart" if len(names) > 1 else f"identify {names[0]}"
            raise ModelError(f"The data cannot {fault}. Move one such parameter from [free] to [parameters].")


def whitening(information: Floats) -> Floats:
    """Columns A with A Aᵀ the inverse of the information, in the directions in which there is any."""
    size = np.sqrt(np.where(np.diag(information) > 0, np.diag(information), 1))
    strengths, directions = np.linalg.eigh(information / np.outer(size, size))
    known = strengths > _COLLINEAR
    return np.asarray(directions[:, known] / np.sqrt(strengths[known]) / size[:, None])


def _listed(names: Sequence[str], parameters: Parameters) -> str:
    return ", ".join(f"{name!r} = {parameters[name]:.4g}" for name in names)
