"""Follows spells in one state: samples their panels, and splits those that the nodes do not resolve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, ends_run, ordered, ranges, starts_run, sums_before
from ..clock import INSTANT
from ..dates import LEAD
from ..errors import ModelError
from ..formula import Formula
from ..lives import Moment, Terms
from .batch import Batch
from .course import Course, Spells
from .panels import Cuts, Event, Panels, at_onset, cut

NEGLIGIBLE = 1e-13
LONGEST_SPELL = 5000.0  # years
_FIRST_REACH = 100.0

# A panel that keeps failing holds a singularity or a sudden exit, most likely at one end.
_SPLITS = ([0, 1 / 2, 1], [0, 1 / 4, 1 / 2, 3 / 4, 1], [0, 1 / 64, 1 / 8, 1 / 2, 7 / 8, 63 / 64, 1])
_SHARES = np.concatenate(_SPLITS)
_FIRST_SHARE = np.cumsum([0, *map(len, _SPLITS)])

# Values at nodes, keyed by a field of `Course` and by a state or a payment.
Samples = dict[tuple[str, int], Floats]


def follow(
    batch: Batch,
    state: int,
    spells: Spells,
    stop: Floats,
    cuts: Sequence[Cuts] = (),
    delays: Mapping[int, Formula] | None = None,
) -> Course:
    """The course of each spell from its start until `stop`, or until nothing of value is left.

    With `delays`, it also holds the share of the exits that are still unreported at `batch.now`.
    """
    sampler = _Sampler(batch, state, spells, delays or {})
    origin, span = np.maximum(spells.start, batch.now[spells.life]), np.full(len(spells), _FIRST_REACH)
    while True:
        reach = np.minimum(stop, origin + span)
        course = sampler.course(*cut(batch, state, spells, reach, cuts, sampler.delays))
        if (unfinished := reach < stop).any():
            unfinished &= course.survival * _last_worth(batch, course) > NEGLIGIBLE
        if not unfinished.any():
            return course
        if (endless := unfinished & (span > LONGEST_SPELL)).any():
            raise endless_payments(batch, batch.lives.latest[spells.life[endless]])
        span[unfinished] *= 4


def endless_payments(batch: Batch, terms: Terms) -> ModelError:
    if batch.model.development:
        return ModelError(
            f"{batch.model.source}: a claim has no finite value, for its payments grow faster than it settles. "
            "Keep the hazards from fading, or bound the payments, with min()."
        )
    return ModelError(
        f"{batch.model.source}: the payments of {terms.label(int(terms.policy[0]))} have no finite value, for neither "
        "death nor interest ends them. Give each [[payment]] an until_age or max_years, or add a hazard of death."
    )


def _last_worth(batch: Batch, course: Course) -> Floats:
    """What a unit of the typical amounts has come to be worth at the end of each spell."""
    last, worth = np.flatnonzero(ends_run(course.spell)), np.zeros(course.count)
    worth[course.spell[last]] = batch.discount(course.time[-1, last])
    late = np.flatnonzero(
        course.start > (course.time[-1, last] - 2)[np.searchsorted(last, np.arange(len(course.life)))]
    )
    for index, amount in course.amounts.items():
        rows = np.union1d(last, late)
        size = np.abs(amount[:, rows]).max(axis=0) / batch.typical_amounts[course.life[rows], index]
        np.maximum.at(worth, course.spell[rows], size)
    return worth


@dataclass(frozen=True)
class _Sampler:
    batch: Batch
    state: int
    spells: Spells
    delays: Mapping[int, Formula]

    def course(self, panels: Panels, events: Sequence[Event]) -> Course:
        batch = self.batch
        panels, samples, faulty = self._resolved(panels)
        life, entry = self.spells.life[panels.spell], self.spells.entry[panels.spell]
        start, time = entry + panels.lower, entry + batch.rule.points(panels.lower, panels.upper)
        if events:
            at_start, nothing = self._at_dates(panels, events, faulty), np.zeros_like(time)
            keys = {**samples, **at_start}
            samples = {key: np.vstack([at_start.get(key, nothing[0]), samples.get(key, nothing)]) for key in keys}
            time = np.vstack([start, time])
        fields = ("hazards", "bounds", "amounts", "unreported")
        parts = ({number: values for (kind, number), values in samples.items() if kind == name} for name in fields)
        width = panels.upper - panels.lower
        course = Course(
            batch.rule, batch.model.payments, len(self.spells), panels.spell, life, start, width, time, *parts
        )

        # The past is divided by the probability of surviving it, so there small survival still matters.
        matters = course.reached > np.where(start < batch.now[life], 0, NEGLIGIBLE)
        if len(bad := np.flatnonzero(faulty & matters)[:1]):
            self._at_dates(panels, events, None, bad)
            self._at_nodes(panels[bad], None)
        if batch.discount.gaps:
            for amount in course.amounts.values():
                batch.discount.require(time[(amount != 0) & matters])
        return course

    def _resolved(self, panels: Panels) -> tuple[Panels, Samples, Bools]:
        rule, rounds = self.batch.rule, 0
        found: list[tuple[Panels, Samples, Bools]] = []
        parent, reached = panels.spell, np.ones(len(panels.spell))
        while True:
            faulty = np.zeros(len(parent), dtype=bool)
            samples, error, passing = self._at_nodes(panels, faulty)
            reached = reached * np.exp(-sums_before(parent, passing))
            past = self.spells.entry[panels.spell] + panels.lower < self.batch.now[self.spells.life[panels.spell]]
            excess = error * np.where(past, np.minimum(1, 1e8 * reached), reached) / rule.tolerance
            rough = np.flatnonzero((excess > 1) & ~faulty)
            if not len(rough) and not found:
                return panels, samples, faulty
            kept = np.delete(np.arange(len(parent)), rough)
            found.append((panels[kept], {key: values[:, kept] for key, values in samples.items()}, faulty[kept]))
            if not len(rough):
                return _in_order(found)
            panels, rounds = panels[rough], rounds + 1
            self._check_progress(panels)
            kind = np.where((passing[rough] > 50) | (rounds > 2), 2, excess[rough] > 2 ** (rule.size - 2))
            parent, share = ranges(_FIRST_SHARE[kind], _FIRST_SHARE[kind + 1] - 1)
            lower, upper = panels.lower[parent], panels.upper[parent]
            edges = (lower * (1 - _SHARES[place]) + upper * _SHARES[place] for place in (share, share + 1))
            panels, reached = Panels(panels.spell[parent], *edges), reached[rough][parent]

    def _at_nodes(self, panels: Panels, faulty: Bools | None) -> tuple[Samples, Floats, Floats]:
        """Values at the nodes; and for each panel the error if it is reached, and the integral of the hazards."""
        batch, model, rule = self.batch, self.batch.model, self.batch.rule
        life, entry = self.spells.life[panels.spell], self.spells.entry[panels.spell]
        inside = entry + panels.lower + np.minimum(2 * INSTANT, (panels.upper - panels.lower) / 2 + INSTANT)
        row, width = batch.lives.row_at(life, inside), panels.upper - panels.lower
        terms, middle = self._terms[row], panels.lower + width / 2
        duration = rule.points(panels.lower, panels.upper)
        moment = Moment(terms, entry, duration).forgiving(faulty)
        moment.middle = Moment(terms, entry, middle)
        dated, hazards = model.dated_moves(self.state), self._hazards()
        samples = {key: moment.intensity(formula) for key, formula in hazards.items() if key[1] not in dated}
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
        for index, payment in model.payments_of(self.state).items():
            if payment.dates and not payment.accrues:
                continue
            if payment.target is not None and ("hazards", payment.target) not in samples:
                continue
            window = payment.window(terms[first], entry[first], self.spells.claimed[panels.spell[first]])
            opens, closes = (edge[stretch] for edge in window)
            is_due = (opens <= inside) & (inside < closes)
            if payment.dates:
                accruing = payment.moment(terms, entry, moment.time).forgiving(faulty)
                accruing.middle = payment.moment(terms, entry, entry + middle)
                amount = accruing.amount(payment.amount, is_due)
                opens, closes = payment.periods(terms[first], entry[first])[stretch].around(inside)
                paid = batch.discount(closes - LEAD)
                samples["amounts", index] = amount * (payment.dates.share / (closes - opens) * paid)
            else:
                amount = moment.amount(payment.amount, is_due)
                samples["amounts", index] = amount * discount
            if payment.amount.varies:
                error += rule.roughness(amount * worth) / self._scales[index][panels.spell]
        for target, cdf in self.delays.items():
            if target not in dated:
                share = 1 - at_onset(terms, entry, batch.now[life], duration).forgiving(faulty).share(cdf)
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
            moment = event.dates.moment(terms, entry, time).forgiving(bad)
            if event.is_move:
                found = {key: moment.share(formula) for key, formula in hazards.items() if key[1] == event.number}
                onset = at_onset(terms, entry, batch.now[life], time - entry).forgiving(bad)
                if event.number in self.delays:
                    found["unreported", event.number] = 1 - onset.share(self.delays[event.number])
                for index, payment in model.payments_of(self.state).items():
                    if payment.target == event.number:
                        due = payment.is_due(terms, entry, time, spells.claimed)
                        amount = payment.moment(terms, entry, time).forgiving(bad).amount(payment.amount, due)
                        found["amounts", index] = amount * batch.discount(time)
            else:
                payment = model.payments[event.number]
                amount = moment.amount(payment.amount) * payment.share(terms, entry, time)
                found = {("amounts", event.number): amount * batch.discount(time)}
            for key, values in found.items():
                samples[key] = np.zeros(len(panels.spell))
                samples[key][panel] = values
            if faulty is not None and bad is not None:
                faulty[panel[bad]] = True
        excessive = sum(v for (kind, _), v in samples.items() if kind == "hazards") > np.full(
            len(panels.spell), 1 + 1e-12
        )
        if faulty is not None:
            faulty |= excessive
        elif excessive.any():
            raise self._refusal(panels[excessive], "has probabilities that add up to more than 1", "Lower them")
        return samples

    @cached_property
    def _terms(self) -> Terms:
        return self.batch.lives.terms.read_by([*self.batch.model.formulas_of(self.state), *self.delays.values()])

    @cached_property
    def _scales(self) -> dict[int, Floats]:
        """What each varying amount's errors are measured against. By a late spell, it may have grown manyfold."""
        batch, spells, scales = self.batch, self.spells, {}
        for index, payment in batch.model.payments_of(self.state).items():
            if payment.amount.varies:
                terms = batch.lives.latest[spells.life]
                duration = np.maximum(spells.start, payment.begun(terms, spells.entry)) - spells.entry + 0.5
                moment = Moment(terms, spells.entry, duration)
                size = np.nan_to_num(np.abs(payment.amount(moment)) * batch.discount(moment.time), posinf=0)
                scales[index] = np.maximum(size, batch.typical_amounts[spells.life, index])
        return scales

    def _hazards(self) -> dict[tuple[str, int], Formula]:
        model = self.batch.model
        bounds = {("bounds", target): bound for (origin, target), bound in model.bounds.items() if origin == self.state}
        return {("hazards", target): formula for target, formula in model.hazards[self.state].items()} | bounds

    def _check_progress(self, panels: Panels) -> None:
        if (stuck := panels.upper - panels.lower < np.maximum(1e-120, 1e-13 * np.abs(panels.lower))).any():
            problem = "has a hazard or an amount that becomes infinite"
            raise self._refusal(panels[stuck], problem, "Correct the formula, or bound it with min()")

    def _refusal(self, panels: Panels, problem: str, remedy: str) -> ModelError:
        model, terms = self.batch.model, self.batch.lives.latest[self.spells.life[panels.spell[:1]]]
        age = self.spells.entry[panels.spell[0]] + panels.lower[0] - terms.birth[0]
        return ModelError(
            f"{model.source}: the state {model.states[self.state]!r} {problem}, "
            f"for {terms.label(int(terms.policy[0]))} at age {age:.4g}. {remedy}."
        )


def _in_order(found: Sequence[tuple[Panels, Samples, Bools]]) -> tuple[Panels, Samples, Bools]:
    panels = Panels.concatenate([panels for panels, _, _ in found])
    order = np.argsort(ordered(panels.spell, panels.lower), kind="stable")
    samples = {key: np.hstack([part[key] for _, part, _ in found])[:, order] for key in found[0][1]}
    return panels[order], samples, np.concatenate([faulty for _, _, faulty in found])[order]
