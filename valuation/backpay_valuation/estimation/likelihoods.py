"""The terms of the log-likelihood: one for each intensity, and one for each distribution of delays."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..model.clock import INSTANT, day_of
from ..model.formula import Formula
from ..numerics.arrays import Floats, Ints
from ..numerics.quadrature import Rule
from .exposure import Risk
from .observed import DAY, Observed
from .parametric import Parameters, ParametricFormula

NO_LIFE = -1  # for a part of the likelihood that is not random

# The time of day of an onset is uniform. Squaring the nodes tames a distribution that is steep at zero.
_RULE = Rule(5, 0.0)
_HOURS, _HOUR_WEIGHTS = _RULE.nodes**2, 2 * _RULE.nodes * _RULE.weights
_RAMP = (1 - _RULE.nodes) * _RULE.weights
_FAR = 1 - 1e-5


@dataclass(frozen=True)
class CaseWeights:
    """By the `truth` of a stay, and by its life."""

    truths: Floats
    lives: Floats


@dataclass(frozen=True)
class Contribution:
    """Part of a log-likelihood, with its gradient for each of some lives: (parameter, life). Lives may repeat."""

    value: float
    life: Ints
    scores: Floats
    information: Floats


class LikelihoodTerm(Protocol):
    formula: Formula
    events: int

    def contributions(
        self, parameters: Parameters, names: list[str], weights: CaseWeights
    ) -> Iterator[Contribution]: ...


class Intensity:
    """Events and exposure, which `cdf` thins to the part that would have been reported (sections 4.2 and 4.4).

    The exposure is cut where the formula steps, or where a simpler one does that stands for its `steps`.
    """

    def __init__(
        self, formula: Formula, cdf: Formula | None, risk: Risk, start: Parameters, steps: Formula | None = None
    ) -> None:
        self.formula, self.events, self._stays, self._moved = formula, len(risk.moved), risk.stays, risk.moved
        self._at_moves = ParametricFormula.of(formula, risk.at_moves(), start)
        self._exposure = [
            (
                nodes.stay,
                nodes.weight,
                ParametricFormula.of(formula, nodes.inputs, start),
                cdf and ParametricFormula.of(cdf, nodes.inputs, start),
            )
            for nodes in risk.nodes([f.substituted(start) for f in (steps or formula, cdf) if f])
        ]
        self._cdf_names = sorted(cdf.names & start.keys()) if cdf else []
        self._thinned: tuple[list[float], list[Floats]] | None = None

    def contributions(self, parameters: Parameters, names: list[str], weights: CaseWeights) -> Iterator[Contribution]:
        life, weight = self._stays.life, weights.truths[self._stays.truth] * weights.lives[self._stays.life]
        rate, slopes = self._at_moves.with_slopes(parameters, names)
        moved, nothing = weight[self._moved], np.zeros((len(names), len(names)))
        yield Contribution(float(moved @ np.log(rate)), life[self._moved], moved * slopes / rate, nothing)
        for (stay, _, intensity, _), time in zip(self._exposure, self._times(parameters), strict=True):
            rate, slopes = intensity.with_slopes(parameters, names)
            exposure = time * weight[stay]
            scaled = (slopes * np.sqrt(np.where(rate > 0, exposure / rate, 0))).reshape(len(names), -1)
            value = -float((exposure * rate).sum()) if rate.min(initial=0) >= 0 else np.nan
            yield Contribution(value, life[stay], -np.einsum("pns,ns->ps", slopes, exposure), scaled @ scaled.T)

    def _times(self, parameters: Parameters) -> list[Floats]:
        key = [parameters[name] for name in self._cdf_names]
        if self._thinned is None or self._thinned[0] != key:
            self._thinned = key, [time * cdf(parameters) if cdf else time for _, time, _, cdf in self._exposure]
        return self._thinned[1]


class Delay:
    """Whole days from a move to its report, given that it is reported by now (section 4.3).

    With `observed`, a report is known only to lie between two days. Without it, the data count as exact and complete.
    """

    def __init__(self, cdf: Formula, risk: Risk, free: Collection[str], observed: Observed | None) -> None:
        self.formula, self.events, self._truncated = cdf, len(risk.moved), observed is not None
        self._stays = stays = risk.stays[risk.moved]
        onset, entered = day_of(stays.stop - INSTANT * 2), day_of(stays.end_reported).astype(np.float64)
        before, by = observed.days_of_report(stays) if observed else (entered - 1, entered)
        most, longest = np.maximum(by - onset, 0), risk.now / DAY - 1 - onset
        fewest = np.clip(before + 1 - onset, 0, most)
        self._is_from_zero = fewest == 0

        def known_within(days: Floats) -> ParametricFormula:
            delay = np.maximum(days + _HOURS[:, None], 1e-9) * DAY
            return ParametricFormula.of(cdf, risk.at(risk.moved, stays.stop - stays.entry + 0 * delay, delay), free)

        # An exact delay counts in full between the fewest and the most days, and fades out over a day on each side.
        around = np.r_[fewest - _RULE.nodes[:, None], _RULE.points(fewest, most), most + _RULE.nodes[:, None]]
        ramp = _RAMP[:, None] + 0 * most
        self._around = {"delay": np.maximum(around, 1e-9) * DAY}
        self._widths = np.r_[ramp, _RULE.weights[:, None] * (most - fewest), ramp] * DAY
        self._density = ParametricFormula.of(
            cdf, risk.at(risk.moved, stays.stop - stays.entry + 0 * around), [*free, "delay"]
        )
        self._shares = [known_within(days) for days in (most, np.maximum(fewest - 1, 0), np.maximum(longest, most))]

    def contributions(self, parameters: Parameters, names: list[str], weights: CaseWeights) -> Iterator[Contribution]:
        found = [share.with_slopes(parameters, names) for share in self._shares]
        (by, before, ever), slopes = (np.array([_HOUR_WEIGHTS @ each[part] for each in found]) for part in (0, 1))
        chance = by - np.where(self._is_from_zero, 0, before)
        if (far := ~self._is_from_zero & (before > _FAR)).any():
            # Two shares near 1 have no digits left for their difference, but the density has.
            everything: dict[str, Any] = {**parameters, **self._around}
            density = self._density.with_slopes(everything, ["delay"])[1][0]
            chance = np.where(far, (self._widths * density).sum(axis=0), chance)
        logs, scores = np.log(chance), (slopes[0] - np.where(self._is_from_zero, 0, slopes[1])) / chance
        if self._truncated:
            logs, scores = logs - np.log(ever), scores - slopes[2] / ever
        weight = weights.truths[self._stays.truth] * weights.lives[self._stays.life]
        value = float(weight @ logs) if ((before >= 0) & (ever <= 1 + 1e-12)).all() else np.nan
        yield Contribution(value, self._stays.life, weight * scores, (weight * scores) @ scores.T)

    def unreported(self, parameters: Parameters, weights: CaseWeights) -> float:
        """Each reported move stands for as many as its chance of being reported leaves out."""
        return float(weights.truths[self._stays.truth] @ (1 / (_HOUR_WEIGHTS @ self._shares[2](parameters)) - 1))
