"""Corrects a fit for claims that end within their waiting period, of which many books never hear.

The claims on record are then left-truncated. Their ends are watched from the end of the waiting period, and onsets
are thinned by the chance of lasting that long. So the fitted hazards are those of all claims, as a valuation needs.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np
from scipy.special import bdtr

from ..model.claim_states import claim_states
from ..model.clock import DAYS_PER_YEAR
from ..model.formula import CLOCKS, Call, Formula, Node
from ..model.product import FIRST, NO_WAITING, ProductModel
from ..model.switches import crossings
from ..numerics.arrays import Floats
from ..numerics.quadrature import Rule
from .observed import DAY, Observed, Stays, Unfiled
from .parametric import Parameters, added

_RULE, _BETWEEN_STEPS = Rule(6, 0.0), Rule(2, 0.0)
_MOST_STEPS = 60
_FEW = 0.25  # of the rate at which claims end after the waiting period
_HARDLY_ANY = 0.02  # of the reports

# Dates are whole days, and a claim is filed if it has more days than the waiting period.
_SHORTEST_FILED = f"(waiting > 0) * (floor(waiting * {DAYS_PER_YEAR}) + 0.5) / {DAYS_PER_YEAR}"


def waiting_periods(model: ProductModel) -> dict[int, Formula]:
    """For each state of claim that pays nothing at first: how long a claim must last to earn anything."""
    periods = {}
    for state in sorted(claim_states(model) - {FIRST}):
        claim = _of_one_clock(model, state)
        benefits = [p for p in model.payments if not p.expense and claim & {p.state, p.target}]
        waits = [p.waiting if p.state in claim else NO_WAITING for p in benefits]
        if waits and all(wait.tree != 0 for wait in waits):
            shortest = reduce(lambda a, b: Call(np.minimum, (a, b)), (wait.tree for wait in waits))
            periods[state] = Formula(waits[0].key, _node(_SHORTEST_FILED, waiting=shortest))
    return periods


def lacking_short_claims(observed: Observed) -> list[int]:
    """The states in which no claims, or far too few, ended within the waiting period."""
    model, periods = observed.model, waiting_periods(observed.model)
    if not periods:
        return []
    claims, stays = claim_states(model), observed.as_paid()
    return [
        state
        for state, period in periods.items()
        if any(
            _is_lacking(observed, stays[np.isin(stays.state, list(_of_one_clock(model, state)))], period, target)
            for target in model.hazards[state].keys() - claims
        )
    ]


def truncated(observed: Observed) -> Observed:
    """The data without its short claims wherever the book lacks most of them, so that the few do no harm."""
    model, periods = observed.model, waiting_periods(observed.model)
    unfiled = {}
    on_dates = {state for move in model.move_dates for state in move}
    for state in (state for state in lacking_short_claims(observed) if state not in on_dates):
        stays = observed.as_paid()
        claims = stays[stays.state == state]
        is_early = claims.reported - claims.entry < observed.years(periods[state], claims.life, claims.entry) - DAY
        unfiled[state] = Unfiled(periods[state], bool(is_early.mean() <= _HARDLY_ANY))
    return replace(observed, unfiled=unfiled) if unfiled else observed


def apparent_hazard(model: ProductModel, observed: Observed, origin: int, target: int) -> Formula:
    """The hazard of a move as the book sees it.

    An onset shows only if the claim is filed. A life in an unfiled claim seems not to have moved: its time counts as
    exposure, and its death as one outside the claim. Those two small terms take the claim's exits as constant.
    """
    hazard, claims = model.hazards[origin][target], claim_states(observed.model)
    onsets = [] if origin in claims else [state for state in model.hazards[origin] if state in observed.unfiled]
    if not onsets:
        return hazard
    seen, time_hidden = hazard.tree, []
    for state in onsets:
        onset, period = model.hazards[origin][state], observed.unfiled[state].period
        leaving = {k: each for k, each in model.hazards[state].items() if k not in _of_one_clock(model, state)}
        exits = _cumulative(leaving, period, model.free)
        # The small term keeps the ratios defined where there is no waiting period.
        total = _node("total + 1e-6", total=added(list(exits.values())).tree)
        ended = added([each for other, each in exits.items() if other not in claims]).tree
        staying = _node("exp(-total)", total=total)
        mean_staying = _node("(1 - staying) / total", staying=staying, total=total)
        if state == target:
            seen = _node("seen * (1 - ended * mean)", seen=seen, ended=ended, mean=mean_staying)
        elif target in exits and target not in claims:
            parts = {"onset": onset.tree, "exit": exits[target].tree, "mean": mean_staying}
            seen = _node("seen + onset * exit * mean", seen=seen, **parts)
        parts = {"onset": onset.tree, "period": period.tree, "mean": mean_staying, "staying": staying}
        time_hidden.append(
            _node("onset * period * (mean - staying) * ended / total", ended=ended, total=total, **parts)
        )
    hidden = added([replace(hazard, tree=tree) for tree in (1.0, *time_hidden)])
    return replace(hazard, tree=_node("seen / hidden", seen=seen, hidden=hidden.tree))


def _of_one_clock(model: ProductModel, state: int) -> frozenset[int]:
    """The states that share a clock with one, which is among them."""
    return model.on_claim_clock if state in model.on_claim_clock else frozenset([state])


def _is_lacking(observed: Observed, stays: Stays, period: Formula, target: int) -> bool:
    """Whether far too few claims moved to `target` within the waiting period, by a binomial test against soon after."""
    waiting = observed.years(period, stays.life, stays.entry)
    start, stop = stays.start - stays.entry, stays.stop - stays.entry

    def seen(lower: Floats, upper: Floats) -> tuple[int, float]:
        is_end = (stays.target == target) & (lower <= stop) & (stop < upper)
        return int(is_end.sum()), float((np.minimum(stop, upper) - np.maximum(start, lower)).clip(0).sum())

    early, early_time = seen(np.zeros_like(waiting), waiting)
    for late, late_time in (seen(waiting, times * waiting) for times in (2, 8)):
        if late and early_time and early * late_time < _FEW * late * early_time:
            chance = bdtr(early, early + late, early_time / (early_time + late_time))
            if chance < (0.001 if early else 0.05):
                return True
    return False


def _cumulative(exits: Mapping[int, Formula], period: Formula, start: Parameters) -> dict[int, Formula]:
    """Each exit's hazard, integrated over the waiting period of a claim that begins at the moment that is read."""
    integrals = {}
    for target, hazard in exits.items():
        if not hazard.varies:
            integrals[target] = replace(hazard, tree=_node("hazard * period", hazard=hazard.tree, period=period.tree))
            continue
        longest = np.inf if period.names else float(period({}))
        steps = _steps_in_duration(hazard.substituted(start), min(longest, 2.0))
        edges = [0.0, *(_node("min(step, period)", step=step, period=period.tree) for step in steps), period.tree]
        parts = []
        for place, (lower, upper) in enumerate(pairwise(edges)):
            rule = _BETWEEN_STEPS if len(steps) > 3 else _RULE
            # Squaring the nodes tames a hazard that is steep at the onset.
            shares, weights = (rule.nodes, rule.weights) if place else (rule.nodes**2, 2 * rule.nodes * rule.weights)
            width = _node("upper - lower", upper=upper, lower=lower)
            for share, weight in zip(shares.tolist(), weights.tolist(), strict=True):
                duration = _node("max(lower + share * width, 1e-9)", lower=lower, share=share, width=width)
                clocks: dict[str, Node] = {name: Call(np.add, (name, duration)) for name in CLOCKS}
                later = hazard.substituted(clocks | {"duration": duration})
                parts.append(
                    replace(hazard, tree=_node("weight * width * later", weight=weight, width=width, later=later.tree))
                )
        integrals[target] = added(parts)
    return integrals


def _steps_in_duration(hazard: Formula, longest: float) -> list[float]:
    """The durations at which a hazard jumps or bends for every life."""
    switches = (switch for switch in hazard.switches if switch.expression.names == {"duration"})
    points = [crossings(s, lambda _, at: {"duration": at}, np.zeros(1), np.full(1, longest))[1] for s in switches]
    return list(np.unique(np.concatenate([np.empty(0), *points]).round(9))[:_MOST_STEPS].tolist())


def _node(text: str, **parts: Node) -> Node:
    """A formula's tree, with some trees in place of its names."""
    return Formula.parse("", text).substituted(parts).tree
