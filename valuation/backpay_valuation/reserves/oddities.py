"""Finds what looks wrong in the histories of lives, and the histories that the model cannot value rightly."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..model.claim_states import claim_states
from ..model.clock import DAYS_PER_YEAR, INSTANT, day_of
from ..model.lives import FormulaInputs
from ..model.product import FIRST, ProductModel
from ..numerics.arrays import Floats, Ints, groups, starts_run
from ..payments.paths import Path, Recorded
from .knowledge import Knowledge

_LONGEST_HOLE = 1 / DAYS_PER_YEAR
# What systems store for a birth date that they do not have: day 0 or 1 of their count, or a row of ones.
_PLACEHOLDERS = np.array(
    ["1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01", "1904-01-01", "1911-11-11"], "datetime64[D]"
).astype(np.int64)
_OLDEST_AT_ENTRY = 110


@dataclass(frozen=True)
class Oddity:
    """One kind of problem in the histories, with a row for each case. `what` names the state or the move concerned.

    If the problem may make the reserve wrong, `warning` says how, with {} in the place of `what`.
    """

    problem: str
    life: Ints
    time: Floats
    what: NDArray[np.str_]
    warning: str = ""


def claim_onsets(model: ProductModel, recorded: Recorded) -> Recorded:
    """The spells with which claims begin, decided or not."""
    is_claim = np.isin(model.paid_states, list(claim_states(model))) | np.isin(model.history_states, list(model.stages))
    adjoins = ~starts_run(recorded.life) & (np.roll(recorded.stop, 1) == recorded.start)
    return recorded[is_claim[recorded.state] & ~(adjoins & (np.roll(recorded.state, 1) != FIRST))]


def doubts(knowledge: Knowledge, recorded: Recorded) -> Iterator[tuple[str, Ints]]:
    """Each warning that goes with a valuation, with the lives that it concerns."""
    model, overtaken = knowledge.batch.model, knowledge.overtaken
    for oddity in _beyond_the_model(knowledge, recorded):
        for rows in groups(oddity.what):
            yield oddity.warning.format(oddity.what[rows[0]]), np.unique(oddity.life[rows])
    # Where only the label is in doubt, it is final once the spell ends.
    closing = [model.history_states.index(name) for name, s in model.stages.items() if s.unchanged or s.within]
    if len(lives := np.unique(overtaken.life[~np.isin(overtaken.stage, closing)])):
        yield "an undecided spell is followed by another, and is taken as decided the way it is paid", lives


def oddities(knowledge: Knowledge, recorded: Recorded, years: float) -> Iterator[Oddity]:
    """Every kind of problem that `check` lists. One is a claim that is undecided `years` after its report."""
    batch, undecided = knowledge.batch, knowledge.undecided
    model, terms = batch.model, batch.lives.latest
    names, dead = np.array(model.history_states), list(model.dead)

    def spells(problem: str, rows: Recorded) -> Oddity:
        return Oddity(problem, rows.life, rows.start, names[rows.state])

    onsets = claim_onsets(model, recorded)
    spell = knowledge.whole[knowledge.whole.spell_at(onsets.life, onsets.start, after=True)]
    onsets = onsets[spell.onset == spell.entry]
    cover = batch.lives.at(onsets.life, onsets.start)
    is_outside = (onsets.start < cover.cover_start) | (onsets.start >= cover.cover_end)
    is_in_gap = terms[onsets.life].is_in_gap(onsets.start) & model.method.excludes_gaps
    yield spells("claim outside cover", onsets[is_outside | is_in_gap])
    yield spells("event before birth", recorded[recorded.start < terms.birth[recorded.life]])
    early = np.flatnonzero(terms.cover_start < terms.birth)
    yield Oddity("event before birth", early, terms.cover_start[early], np.full(len(early), "cover starts"))
    yield from _odd_terms(knowledge)

    death, deaths = np.full(len(batch.now), np.inf), recorded[np.isin(recorded.state, dead)]
    np.minimum.at(death, deaths.life, deaths.start)
    yield spells(
        "event after death", recorded[(recorded.start > death[recorded.life]) & ~np.isin(recorded.state, dead)]
    )
    yield from _beyond_the_model(knowledge, recorded)

    # The origin of a running claim may stay in doubt for as long as it lasts.
    awaited = np.array([name in model.stages and name not in model.states for name in model.history_states])
    claims = undecided[awaited[undecided.stage]]
    old = claims[claims.is_alive & (batch.now[claims.life] - claims.reported > years + INSTANT)]
    yield Oddity("undecided for years", old.life, old.reported, names[old.stage])
    ended = claims[~claims.is_alive]
    yield Oddity("undecided at death", ended.life, ended.stop, names[ended.stage])


def _odd_terms(knowledge: Knowledge) -> Iterator[Oddity]:
    """The policies with a birth date that stands for none, or with an amount of the wrong sign."""
    model, terms = knowledge.batch.model, knowledge.batch.lives.latest
    if not model.kind.has_ages:
        return
    age = terms.cover_start - terms.birth
    lives = np.flatnonzero(np.isin(day_of(terms.birth), _PLACEHOLDERS) | (age > _OLDEST_AT_ENTRY))
    yield Oddity(
        "placeholder birth date", lives, terms.birth[lives], np.char.mod("age %d when cover starts", age[lives])
    )

    benefit, premium = (terms.columns.get(name, np.zeros_like(age)) for name in ("benefit", "premium"))
    lives = np.flatnonzero(benefit < 0)
    yield Oddity("negative benefit", lives, terms.cover_start[lives], np.char.mod("%.2f", benefit[lives]))
    # A model may take its premiums with either sign. The wrong one is that by which the insurer would pay them.
    is_paid_out = np.zeros(len(age), dtype=bool)
    for payment in model.payments:
        if (
            payment.amount.names == {"premium"}
            and payment.state == FIRST
            and payment.target is None
            and not payment.expense
        ):
            is_paid_out |= payment.amount(FormulaInputs(terms, terms.cover_start, np.zeros_like(age))) > 0
    lives = np.flatnonzero(is_paid_out & (premium < 0))
    yield Oddity("negative premium", lives, terms.cover_start[lives], np.char.mod("%.2f", premium[lives]))


def _beyond_the_model(knowledge: Knowledge, recorded: Recorded) -> Iterator[Oddity]:
    """The problems that may make a reserve wrong, each with its warning."""
    model, whole = knowledge.batch.model, knowledge.whole
    moves = np.flatnonzero(np.isfinite(whole.exit))
    left, entered, names = whole[moves], whole[moves + 1], np.array(model.history_states)

    def of_moves(problem: str, rows: Ints, warning: str) -> Oddity:
        what = np.char.add(np.char.add(names[left.state[rows]], " -> "), names[entered.state[rows]])
        return Oddity(problem, left.life[rows], left.exit[rows], what, warning)

    possible = np.array([[target in exits for target in range(len(model.states))] for exits in model.hazards])
    if model.holds_only_claims and model.method.refines_movement:
        possible[FIRST] = True  # Such a model leaves out how claims begin, on purpose.
    warning = "the history has the move {}, which the model calls impossible; valued from the current state"
    yield of_moves("impossible transition", np.flatnonzero(~possible[left.state, entered.state]), warning)
    if not model.method.reads_ahead:
        return
    if not model.kind.reads_ahead:
        later = recorded[recorded.start >= knowledge.batch.now[recorded.life]]
        warning = "the state {} is recorded for a later day, and is ignored until then"
        yield Oddity("recorded ahead", later.life, later.start, names[later.state], warning)
        return

    warning = "a claim makes the move {} after cover has ended, and is no longer paid. List both in [claim] `states`"
    yield of_moves("move outside cover", _losing_cover(knowledge, left, entered), warning)
    is_short = (left.exit - left.entry < _LONGEST_HOLE + INSTANT) & (left.state == FIRST) & ~starts_run(left.life)
    is_between = np.isin(whole.state[moves - 1], list(claim_states(model))) & (entered.onset == entered.entry)
    holes = np.flatnonzero(is_short & is_between)
    warning = (
        "the history has one day in the first state before {}, which ends the claim. "
        "If `valid_till` is a spell's last day, load with --inclusive-ends"
    )
    yield Oddity("hole in the history", left.life[holes], left.entry[holes], names[entered.state[holes]], warning)
    cut = knowledge.undecided[knowledge.clusters.is_cut]
    warning = "too many undecided spells affect one another, and the earliest in {} are valued apart. Decide some"
    yield Oddity("many undecided spells", cut.life, cut.onset, names[cut.stage], warning)


def _losing_cover(knowledge: Knowledge, left: Path, entered: Path) -> Ints:
    """The moves from a spell that is paid for its onset to one that would be, had it begun within cover."""
    model = knowledge.batch.model
    paying = {p.state: p for p in model.payments if p.cover == "onset" and p.target is None and not p.expense}
    states = list(paying.keys() & claim_states(model))
    rows = np.flatnonzero(np.isin(left.state, states) & np.isin(entered.state, states))
    if not len(rows):
        return rows
    terms, covers = knowledge.batch.lives.latest[left.life[rows]], paying[states[0]].covers
    return rows[covers(terms, left.onset[rows]) & ~covers(terms, entered.onset[rows])]
