"""Samples the hazards and payments along spells, and splits every panel that its nodes do not resolve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import ModelError
from ..model.batch import Batch
from ..model.clock import INSTANT
from ..model.dates import LEAD
from ..model.formula import Formula
from ..model.lives import FormulaInputs, Terms
from ..numerics.arrays import Bools, Floats, Ints, ends_run, ordered, ranges, starts_run, sums_before
from ..numerics.quadrature import Rule
from .claims import SampledClaims
from .panels import Cuts, Event, Panels, at_onset, cut
from .route import Route
from .spells import SampledSpells, Spells

NEGLIGIBLE = 1e-13
LONGEST_SPELL = 5000.0  # years
_FIRST_REACH = 100.0
_MOST_MOVES = 1e4  # within a claim, in one panel

# A panel that keeps failing holds a singularity or a sudden exit, most likely at one end.
_SPLITS = ([0, 1 / 2, 1], [0, 1 / 4, 1 / 2, 3 / 4, 1], [0, 1 / 64, 1 / 8, 1 / 2, 7 / 8, 63 / 64, 1])
_SHARES = np.concatenate(_SPLITS)
_FIRST_SHARE = np.cumsum([0, *map(len, _SPLITS)])

# Values at nodes, keyed by a field of `SampledSpells` and by a state or a payment.
Samples = dict[tuple[str, int], Floats]


def follow(
    batch: Batch,
    state: int,
    spells: Spells,
    stop: Floats,
    cuts: Sequence[Cuts] = (),
    delays: Mapping[int, Formula] | None = None,
) -> SampledSpells:
    """Samples each spell from its start until `stop`, or until nothing of value is left.

    With `delays`, the result also holds the share of each move that is still unreported at `batch.now`.
    """
    return follow_claim(batch, Route(state), spells, stop, cuts, delays).first


def follow_claim(
    batch: Batch,
    route: Route,
    spells: Spells,
    stop: Floats,
    cuts: Sequence[Cuts] = (),
    delays: Mapping[int, Formula] | None = None,
) -> SampledClaims:
    """Samples each spell as `follow` does, and the later spells of its claim. `delays` are those of the first."""
    first = _Sampler(batch, route.state, spells, delays or {})
    samplers = [first, *(_Sampler(batch, state, spells, {}) for state in route.states[1:])]
    origin, span = np.maximum(spells.start, batch.now[spells.life]), np.full(len(spells), _FIRST_REACH)
    while True:
        reach = np.minimum(stop, origin + span)
        claim = _sampled_claims(route, samplers, reach, cuts)
        if (unfinished := reach < stop).any():
            unfinished &= (
                sum(sampled.survival * _last_worth(batch, sampled) for _, sampled in claim.stays()) > NEGLIGIBLE
            )
        if not unfinished.any():
            return claim
        if (endless := unfinished & (span > LONGEST_SPELL)).any():
            raise endless_payments(batch, batch.lives.latest[spells.life[endless]])
        span[unfinished] *= 4


def endless_payments(batch: Batch, terms: Terms) -> ModelError:
    """The refusal of a model whose payments have no finite value."""
    reason = batch.model.kind.endless_payments.format(policy=terms.label(int(terms.policy[0])))
    return ModelError(f"{batch.model.source}: {reason}")


def _last_worth(batch: Batch, sampled: SampledSpells) -> Floats:
    """What a unit of the typical amounts has come to be worth at the end of each spell."""
    last, worth = np.flatnonzero(ends_run(sampled.spell)), np.zeros(sampled.count)
    worth[sampled.spell[last]] = batch.discount(sampled.time[-1, last])
    late = np.flatnonzero(
        sampled.start > (sampled.time[-1, last] - 2)[np.searchsorted(last, np.arange(len(sampled.life)))]
    )
    for index, amount in sampled.amounts.items():
        rows = np.union1d(last, late)
        size = np.abs(amount[:, rows]).max(axis=0) / batch.typical_amounts[sampled.life[rows], index]
        np.maximum.at(worth, sampled.spell[rows], size)
    return worth


def _sampled_claims(route: Route, samplers: Sequence["_Sampler"], stop: Floats, cuts: Sequence[Cuts]) -> SampledClaims:
    """Samples all the states of a route on the same panels."""
    own, events = zip(*(cut(s.batch, s.state, s.spells, stop, cuts, s.delays) for s in samplers), strict=True)
    panels, samples, faulty = _resolved(route, samplers, own[0].shared_with(own[1:]))
    by_state = {
        sampler.state: sampler.assembled(panels, samples[place], events[place], faulty[place], has_dates=any(events))
        for place, sampler in enumerate(samplers)
    }
    claim = SampledClaims(route, by_state)
    for place, sampler in enumerate(samplers):
        sampler.check(claim, panels, events[place], faulty[place])
    return claim


def _resolved(route: Route, samplers: Sequence["_Sampler"], panels: Panels) -> tuple[Panels, list[Samples], Bools]:
    """Panels that resolve every state, with each state's samples and the panels in which some are not valid."""
    batch, spells, rule, rounds = samplers[0].batch, samplers[0].spells, samplers[0].batch.rule, 0
    resolved: list[tuple[Panels, list[Samples], Bools]] = []
    parent, reached = panels.spell, np.ones((len(samplers), len(panels.spell)))
    while True:
        faulty = np.zeros(reached.shape, dtype=bool)
        sampled = [sampler.at_nodes(panels, faulty[place]) for place, sampler in enumerate(samplers)]
        samples, error, passing = [each[0] for each in sampled], *np.stack([each[1:] for each in sampled], axis=1)
        fading = _fading(route, rule, panels, samples) if route.later else passing
        reached = reached * np.exp([-sums_before(parent, each) for each in fading])
        past = spells.entry[panels.spell] + panels.lower < batch.now[spells.life[panels.spell]]
        excess = np.where(faulty, 0, error * np.where(past, np.minimum(1, 1e8 * reached), reached) / rule.tolerance)
        is_rough = excess > 1
        rough = np.flatnonzero(is_rough.any(axis=0))
        if not len(rough) and not resolved:
            return panels, samples, faulty
        kept = np.delete(np.arange(len(parent)), rough)
        resolved.append(
            (panels[kept], [{key: v[:, kept] for key, v in own.items()} for own in samples], faulty[:, kept])
        )
        if not len(rough):
            return _in_order(resolved)
        # A high hazard soon empties a state, unless the claim keeps filling it.
        is_restless = is_rough & (passing > _MOST_MOVES * (1 + fading / 50))
        for place, sampler in enumerate(samplers):
            sampler.check_progress(panels[is_rough[place]], is_restless[place, is_rough[place]])
        panels, rounds = panels[rough], rounds + 1
        is_steep = (is_rough & (passing > 50))[:, rough].any(axis=0)
        kind = np.where(is_steep | (rounds > 2), 2, excess[:, rough].max(axis=0) > 2 ** (rule.size - 2))
        parent, share = ranges(_FIRST_SHARE[kind], _FIRST_SHARE[kind + 1] - 1)
        lower, upper = panels.lower[parent], panels.upper[parent]
        edges = (lower * (1 - _SHARES[place]) + upper * _SHARES[place] for place in (share, share + 1))
        panels, reached = Panels(panels.spell[parent], *edges), reached[:, rough[parent]]


def _fading(route: Route, rule: Rule, panels: Panels, samples: Sequence[Samples]) -> Floats:
    """The integral over each panel of the force that `Route.fading` gives: (state, panel)."""
    hazards = {state: _of_kind("hazards", own) for state, own in zip(route.states, samples, strict=True)}
    zero, width = np.zeros((rule.size, len(panels.spell))), panels.upper - panels.lower
    return np.array([rule.weights @ route.fading(state, hazards, zero) * width for state in route.states])


def _unreported(
    cdf: Formula, terms: Terms, entry: Floats, now: Floats, duration: Floats, faulty: Bools | None
) -> Floats:
    """The weight of a move at some duration: the chance, 1 - cdf, that it is still unreported now."""
    return 1 - at_onset(terms, entry, now, duration).forgiving(faulty).share(cdf)


def _of_kind(name: str, samples: Samples) -> dict[int, Floats]:
    """The samples that belong to one field of `SampledSpells`."""
    return {number: values for (kind, number), values in samples.items() if kind == name}


@dataclass(frozen=True)
class _Sampler:
    """Evaluates the formulas of one state along some spells."""

    batch: Batch
    state: int
    spells: Spells
    delays: Mapping[int, Formula]

    def assembled(
        self, panels: Panels, samples: Samples, events: Sequence[Event], faulty: Bools, has_dates: bool
    ) -> SampledSpells:
        """Puts the samples at the nodes together with those on the dates."""
        batch = self.batch
        life, entry = self.spells.life[panels.spell], self.spells.entry[panels.spell]
        start, time = entry + panels.lower, entry + batch.rule.points(panels.lower, panels.upper)
        if has_dates:
            at_start, nothing = self._at_dates(panels, events, faulty), np.zeros_like(time)
            keys = {**samples, **at_start}
            samples = {key: np.vstack([at_start.get(key, nothing[0]), samples.get(key, nothing)]) for key in keys}
            time = np.vstack([start, time])
        parts = (_of_kind(name, samples) for name in ("hazards", "bounds", "amounts", "unreported"))
        width = panels.upper - panels.lower
        return SampledSpells(
            batch.rule, batch.model.payments, len(self.spells), panels.spell, life, start, width, time, *parts
        )

    def check(self, claim: SampledClaims, panels: Panels, events: Sequence[Event], faulty: Bools) -> None:
        """Refuses an invalid value, or a gap in the curve, that the life may get to."""
        batch, sampled = self.batch, claim.by_state[self.state]
        # The past is divided by the probability of surviving it, so there small survival still matters.
        matters = claim.envelope(self.state).reached > np.where(sampled.start < batch.now[sampled.life], 0, NEGLIGIBLE)
        if len(bad := np.flatnonzero(faulty & matters)[:1]):
            self._at_dates(panels, events, None, bad)
            self.at_nodes(panels[bad], None)
        if batch.discount.gaps:
            for amount in sampled.amounts.values():
                batch.discount.require(sampled.time[(amount != 0) & matters])

    def check_progress(self, panels: Panels, is_restless: Bools) -> None:
        """Refuses panels that are to be split, if that would never end."""
        if (stuck := panels.upper - panels.lower < np.maximum(1e-120, 1e-13 * np.abs(panels.lower))).any():
            problem = "has a hazard or an amount that becomes infinite"
            raise self._refusal(panels[stuck], problem, "Correct the formula, or bound it with min()")
        if is_restless.any():
            problem = "has a hazard too high to follow while its [claim] goes on"
            raise self._refusal(panels[is_restless], problem, "Bound it with min(), or give the payments an until_age")

    def at_nodes(self, panels: Panels, faulty: Bools | None) -> tuple[Samples, Floats, Floats]:
        """Values at the nodes; and for each panel the error if it is reached, and the integral of the hazards."""
        batch, model, rule = self.batch, self.batch.model, self.batch.rule
        life, entry = self.spells.life[panels.spell], self.spells.entry[panels.spell]
        inside = entry + panels.lower + np.minimum(2 * INSTANT, (panels.upper - panels.lower) / 2 + INSTANT)
        row, width = batch.lives.row_at(life, inside), panels.upper - panels.lower
        terms, middle = self._terms[row], panels.lower + width / 2
        duration = rule.points(panels.lower, panels.upper)
        inputs = FormulaInputs(terms, entry, duration).forgiving(faulty)
        inputs.middle = FormulaInputs(terms, entry, middle)
        dated, hazards = model.dated_moves(self.state), self._hazards()
        samples = {key: inputs.intensity(formula) for key, formula in hazards.items() if key[1] not in dated}
        force = sum((samples[key] for key in samples if key[0] == "hazards"), np.zeros_like(duration))
        staying = np.exp(-np.maximum(rule.to_integral @ force, 0) * width)
        # No panel crosses a change in the force of interest.
        discount = batch.discount(entry + middle) * np.exp(batch.discount.force(inside) * (middle - duration))
        passing, worth = rule.weights @ force * width, staying * discount
        error = rule.roughness(worth) + rule.roughness(force)
        if len(samples) > 1:
            error += sum(rule.roughness(hazard * staying) for hazard in samples.values())

        # A spell has one window, and one kind of periods, for each row of terms.
        begins = starts_run(panels.spell, row)
        first, stretch = np.flatnonzero(begins), np.cumsum(begins) - 1
        onset = self.spells.onset[panels.spell[first]]
        for index, payment in model.payments_of(self.state).items():
            if payment.dates and not payment.accrues:
                continue
            if payment.target is not None and ("hazards", payment.target) not in samples:
                continue
            opens, closes = (edge[stretch] for edge in payment.window(terms[first], entry[first], onset))
            is_due = (opens <= inside) & (inside < closes)
            if payment.dates:
                accruing = payment.inputs(terms, entry, inputs.time).forgiving(faulty)
                accruing.middle = payment.inputs(terms, entry, entry + middle)
                amount = accruing.amount(payment.amount, is_due)
                opens, closes = payment.periods(terms[first], entry[first])[stretch].around(inside)
                paid = batch.discount(closes - LEAD)
                samples["amounts", index] = amount * (payment.dates.share / (closes - opens) * paid)
            else:
                amount = inputs.amount(payment.amount, is_due)
                samples["amounts", index] = amount * discount
            if payment.amount.varies:
                error += rule.roughness(amount * worth) / self._scales[index][panels.spell]
        for target, cdf in self.delays.items():
            if target not in dated:
                share = _unreported(cdf, terms, entry, batch.now[life], duration, faulty)
                samples["unreported", target] = share
                error += 10 * rule.roughness(share * samples["hazards", target])
        # The last term keeps a panel from being so long that the spell ends before its first node.
        return samples, error * width + rule.tolerance * np.minimum(passing / rule.size, 100) ** 11, passing

    def _at_dates(
        self, panels: Panels, events: Sequence[Event], faulty: Bools | None, only: Ints | None = None
    ) -> Samples:
        """Probabilities and sums at the start of each panel, or of `only` some."""
        batch, model, hazards = self.batch, self.batch.model, self._hazards()
        samples: Samples = {}
        for event in events:
            panel = panels.find(event.spell, event.duration)
            chosen = np.ones(len(panel), dtype=bool) if only is None else np.isin(panel, only)
            panel, spells = panel[chosen], self.spells[event.spell[chosen]]
            life, entry = spells.life, spells.entry
            time = entry + event.duration[chosen]
            terms, bad = batch.lives.at(life, time + INSTANT), None if faulty is None else np.zeros(len(time), bool)
            inputs = event.dates.inputs(terms, entry, time).forgiving(bad)
            if event.is_move:
                on_date = {key: inputs.share(formula) for key, formula in hazards.items() if key[1] == event.number}
                if cdf := self.delays.get(event.number):
                    on_date["unreported", event.number] = _unreported(
                        cdf, terms, entry, batch.now[life], time - entry, bad
                    )
                for index, payment in model.payments_of(self.state).items():
                    if payment.target == event.number:
                        due = payment.is_due(terms, entry, time, spells.onset)
                        amount = payment.inputs(terms, entry, time).forgiving(bad).amount(payment.amount, due)
                        on_date["amounts", index] = amount * batch.discount(time)
            else:
                payment = model.payments[event.number]
                amount = inputs.amount(payment.amount) * payment.share(terms, entry, time)
                on_date = {("amounts", event.number): amount * batch.discount(time)}
            for key, values in on_date.items():
                samples[key] = np.zeros(len(panels.spell))
                samples[key][panel] = values
            if faulty is not None and bad is not None:
                faulty[panel[bad]] = True
        excessive = sum(_of_kind("hazards", samples).values(), np.zeros(len(panels.spell))) > 1 + 1e-12
        if faulty is not None:
            faulty |= excessive
        elif excessive.any():
            raise self._refusal(panels[excessive], "has probabilities that add up to more than 1", "Lower them")
        return samples

    @cached_property
    def _terms(self) -> Terms:
        """The lives' terms, with only the columns that this state reads."""
        return self.batch.lives.terms.read_by([*self.batch.model.formulas_of(self.state), *self.delays.values()])

    @cached_property
    def _scales(self) -> dict[int, Floats]:
        """What each varying amount's errors are measured against. By a late spell, it may have grown manyfold."""
        batch, spells, scales = self.batch, self.spells, {}
        for index, payment in batch.model.payments_of(self.state).items():
            if payment.amount.varies:
                terms = batch.lives.latest[spells.life]
                duration = np.maximum(spells.start, payment.begun(terms, spells.entry)) - spells.entry + 0.5
                inputs = FormulaInputs(terms, spells.entry, duration)
                size = np.nan_to_num(np.abs(payment.amount(inputs)) * batch.discount(inputs.time), posinf=0)
                scales[index] = np.maximum(size, batch.typical_amounts[spells.life, index])
        return scales

    def _hazards(self) -> dict[tuple[str, int], Formula]:
        """The formulas of the state's hazards and of their bounds, keyed as samples are."""
        model = self.batch.model
        bounds = {("bounds", target): bound for (origin, target), bound in model.bounds.items() if origin == self.state}
        return {("hazards", target): formula for target, formula in model.hazards[self.state].items()} | bounds

    def _refusal(self, panels: Panels, problem: str, remedy: str) -> ModelError:
        model, terms = self.batch.model, self.batch.lives.latest[self.spells.life[panels.spell[:1]]]
        age = self.spells.entry[panels.spell[0]] + panels.lower[0] - terms.birth[0]
        return ModelError(
            f"{model.source}: the state {model.states[self.state]!r} {problem}, "
            f"for {terms.label(int(terms.policy[0]))} at age {age:.4g}. {remedy}."
        )


def _in_order(resolved: Sequence[tuple[Panels, list[Samples], Bools]]) -> tuple[Panels, list[Samples], Bools]:
    """Joins the panels that were resolved in each round, and sorts them by spell and time."""
    panels = Panels.concatenate([panels for panels, _, _ in resolved])
    order = np.argsort(ordered(panels.spell, panels.lower), kind="stable")
    by_state = zip(*(samples for _, samples, _ in resolved), strict=True)
    samples = [{key: np.hstack([part[key] for part in parts])[:, order] for key in parts[0]} for parts in by_state]
    return panels[order], samples, np.hstack([faulty for _, _, faulty in resolved])[:, order]
