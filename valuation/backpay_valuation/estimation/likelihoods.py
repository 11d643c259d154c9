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
    """How much each stay counts in the likelihood: the probability of its `truth`, times the weight of its life."""

    truths: Floats
    lives: Floats


@dataclass(frozen=True)
class Contribution:
    """A part of a log-likelihood: its `value`, its Fisher `information`, and its gradient for each of some lives.

    `scores` has the shape (parameter, life), and a life may be listed more than once.
    """

    value: float
    life: Ints
    scores: Floats
    information: Floats


class LikelihoodTerm(Protocol):
    """A term of the log-likelihood, which fits one `formula` to a number of `events`."""

    formula: Formula
    events: int

    def contributions(self, parameters: Parameters, names: list[str], weights: CaseWeights) -> Iterator[Contribution]:
        """The term in parts, with their derivatives by the parameters that are named."""


class Intensity:
    """The term for one intensity mu, from its events and its exposure: Sandqvist (2023), sections 4.2 and 4.4.

        log-likelihood = the sum over events of log mu - the integral over the exposure of mu(s) * cdf(now - s)

    The `cdf`, if there is one, thins the exposure to the part in which a move would have been reported by now. The
    exposure is cut where the formula steps, or where a simpler one does that stands for its `steps`.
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
        """The thinned exposure at each node, which is kept for as long as the `cdf` has the same parameters."""
        key = [parameters[name] for name in self._cdf_names]
        if self._thinned is None or self._thinned[0] != key:
            self._thinned = key, [time * cdf(parameters) if cdf else time for _, time, _, cdf in self._exposure]
        return self._thinned[1]


class Delay:
    """The term for the distribution of a reporting delay, which is right-truncated: Sandqvist (2023), section 4.3.

        log-likelihood = the sum over moves, at s, of log(P(the delay that was seen) / cdf(now - s))

    Delays are seen in whole days. With `observed`, a report is known only to lie between two days. Without it, the data
    count as exact and complete, and nothing is divided.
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
            return ParametricFormula.of(
                cdf, risk.at(risk.moved, stays.stop - stays.entry + np.zeros_like(delay), delay), free
            )

        # An exact delay counts in full between the fewest and the most days, and fades out over a day on each side.
        around = np.r_[fewest - _RULE.nodes[:, None], _RULE.points(fewest, most), most + _RULE.nodes[:, None]]
        ramp = _RAMP[:, None] + np.zeros_like(most)
        self._around = {"delay": np.maximum(around, 1e-9) * DAY}
        self._widths = np.r_[ramp, _RULE.weights[:, None] * (most - fewest), ramp] * DAY
        self._density = ParametricFormula.of(
            cdf, risk.at(risk.moved, stays.stop - stays.entry + np.zeros_like(around)), [*free, "delay"]
        )
        self._shares = [known_within(days) for days in (most, np.maximum(fewest - 1, 0), np.maximum(longest, most))]

    def contributions(self, parameters: Parameters, names: list[str], weights: CaseWeights) -> Iterator[Contribution]:
        with_slopes = [share.with_slopes(parameters, names) for share in self._shares]
        (by, before, ever), slopes = (np.array([_HOUR_WEIGHTS @ each[part] for each in with_slopes]) for part in (0, 1))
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
        """The estimated number of unreported moves: each reported one stands for 1 / cdf(now - s) - 1 of them."""
        return float(weights.truths[self._stays.truth] @ (1 / (_HOUR_WEIGHTS @ self._shares[2](parameters)) - 1))
