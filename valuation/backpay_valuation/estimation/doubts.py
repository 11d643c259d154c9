"""Warnings about a fit: where the data cannot support it, why, and what would help."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import pdtr

from ..model.claim_states import claim_states
from ..model.product import FIRST, ProductModel
from .decisions import reads_report
from .exposure import Risk
from .observed import DAY, NO_MOVE, Observed
from .waiting import lacking_short_claims, waiting_periods

_MANY_CLAIMS = 20
_BY_CHANCE = 0.001
_MATERIAL = 0.02


def about_data(observed: Observed) -> Iterator[str]:
    """Warnings about the data alone. They are given before the fit, since they may be why it fails."""
    yield from _of_extracts(observed)
    model = observed.model
    for state in lacking_short_claims(observed):
        lack = f"Hardly any {model.states[state]!r} claim on record ended within its waiting period"
        if state in observed.unfiled:
            yield (
                f"{lack}, so such claims are taken as never filed. How many there are follows from the formulas for "
                "that period, which the data cannot test. Load the short claims too, if you have them."
            )
        else:
            yield (
                f"{lack}. If such claims are never filed, the figures are biased, for moves on fixed dates are not "
                "corrected for that. Give the state's moves as hazards, or load the short claims too."
            )


def about_fit(observed: Observed, fitted: ProductModel) -> Iterator[str]:
    """Warnings where the fitted model disagrees with the data within a waiting period."""
    for state, period in waiting_periods(fitted).items():
        if state in observed.unfiled:
            yield from _of_unfiled(observed, fitted, state)
            continue
        truths, name = observed.weights(fitted), fitted.states[state]
        for target in fitted.hazards[state].keys() - claim_states(fitted) - fitted.dated_moves(state).keys():
            risk = Risk.of_move(observed, observed.stays, state, target, True)
            stays, hazard, cdf = risk.stays, fitted.hazards[state][target], fitted.delay_of(state, target)
            stop = np.minimum(stays.stop, stays.entry + observed.years(period, stays.life, stays.entry))
            early = replace(stays, stop=stop, target=np.where(stop < stays.stop, NO_MOVE, stays.target))
            risk = replace(risk, stays=early[stop > stays.start])
            weight = truths[risk.stays.truth]
            actual, expected = float(weight[risk.moved].sum()), 0.0
            for nodes in risk.nodes([hazard, *filter(None, [cdf])]):
                rate = nodes.inputs.intensity(hazard) * (nodes.inputs.share(cdf) if cdf else 1)
                expected += float((rate * nodes.weight * weight[nodes.stay]).sum())
            if actual < (1 - _MATERIAL) * expected and pdtr(np.ceil(actual), expected) < _BY_CHANCE:
                yield (
                    f"Within the waiting period, {actual:,.0f} claims went from {name!r} to "
                    f"{fitted.states[target]!r}, and the fit expects {expected:,.0f}. If only some short claims are "
                    f"filed, it is biased. Give that period a free factor of its own in {hazard.key}."
                )


def _of_extracts(observed: Observed) -> Iterator[str]:
    """Warnings about what a history made of extracts cannot show."""
    model, extracts = observed.model, observed.extracts
    if not model.kind.has_reporting_delays or not len(extracts):
        return
    if reads_report(model):
        yield (
            "Adjudication reads since_report, and extracts do not show the day of a report. The fit puts it midway "
            "between two extracts, and reserves at the later one. Load the claims with their own `entered`, or read "
            "duration instead."
        )
    if np.isfinite(extracts.previous[0]):
        return
    first, close = np.datetime64(int(extracts.day[0]), "D"), (extracts.day[0] + 1) * DAY
    if len(extracts) == 1 and extracts.end_the_book and (model.reporting or model.later_reporting or model.stages):
        yield (
            f"The history was all entered on {first}, so it shows neither how long reports take nor how claims are "
            "decided. Keep those parameters under [parameters], or load the earlier extracts or each row's `entered`."
        )
    stays = observed.as_paid()
    has_exit = [state for state in claim_states(model) if model.hazards[state]]
    old = stays[np.isin(stays.state, has_exit) & (stays.reported < close) & (stays.start < close - 31 * DAY)]
    if len(old.life) >= _MANY_CLAIMS and not ((old.target != NO_MOVE) & (old.stop < close)).any():
        yield (
            f"None of the {len(old.life):,} claims in the first extract, of {first}, had ended by then. If it holds "
            f"only open claims, onsets and ends before it are too few. Give --since {first + 1}."
        )


def _of_unfiled(observed: Observed, fitted: ProductModel, state: int) -> Iterator[str]:
    """Warnings about a fitted model that does not suit a state whose short claims are never filed."""
    name, unfiled = fitted.states[state], observed.unfiled[state]
    risk = Risk.of_move(observed, observed.stays, FIRST, state, True)
    if not len(risk.moved):
        return
    onsets = risk.stays[risk.moved]
    waiting = observed.years(unfiled.period, onsets.life, onsets.stop)
    if unfiled.reports_wait:
        cdf, midway = fitted.delay_of(FIRST, state), risk.at(risk.moved, onsets.stop - onsets.entry, waiting / 2)
        if (early := float(((waiting > 0) * (midway.share(cdf) if cdf else 1)).mean())) > 2 * _MATERIAL:
            yield (
                f"Hardly any {name!r} claim was reported within its waiting period, but by the model {early:.0%} are "
                f"known halfway through it. So the IBNR is too low. Give reporting.{name}.cdf a factor such as "
                f"(delay >= {float(np.median(waiting)):.2g}), with the waiting period as the number or a formula."
            )
    # Those who leave an unfiled claim for another living state stay among the exposed for good.
    for target in fitted.hazards[state].keys() - claim_states(fitted) - fitted.dead - {FIRST}:
        entry = replace(onsets, entry=onsets.stop)
        midway = replace(risk, stays=entry).at(np.arange(len(waiting)), waiting / 2)
        unseen = np.expm1(midway.intensity(fitted.hazards[state][target]) * waiting)
        share = unseen @ (observed.now - onsets.stop) / (risk.stays.stop - risk.stays.start).sum()
        if share > _MATERIAL:
            yield (
                f"An unfiled {name!r} claim leads to {fitted.states[target]!r}, where the book cannot see it. Such "
                f"lives count as {fitted.states[FIRST]!r}, so onsets come out about {share:.0%} too rare. Let short "
                f"claims lead back to {fitted.states[FIRST]!r}, or load them too."
            )
