"""What the rows of one policy say at an instant: its terms and its spells."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .dates import YEAR, day


@dataclass(frozen=True)
class Terms:
    holds_from: float
    birth: float
    cover_start: float
    cover_end: float
    columns: dict
    gaps: tuple = ()

    def covers(self, onset):
        covered = (self.cover_start <= onset) & (onset < self.cover_end)
        for start, stop in self.gaps:
            covered = covered & ((onset < start) | (stop <= onset))
        return covered


@dataclass(frozen=True)
class Spell:
    """`origin` is when its duration was nil, and `onset` the day by which its cover is judged."""

    state: str
    start: float
    stop: float
    undecided: bool = False
    origin: float = np.nan
    onset: float = np.nan


def terms_believed(rows, known_before, valued_at):
    """The terms in order of validity. Those in force on the valuation day hold for all the future."""
    periods = []
    for row in sorted(rows, key=lambda row: day(row["entered"])):
        if day(row["entered"]) < known_before:
            holds_from = day(row["valid_from"]) if periods and row.get("valid_from") else -np.inf
            periods = [*(terms for terms in periods if terms.holds_from < holds_from), _terms(row, holds_from)]
    return _with_gaps([terms for terms in periods if terms.holds_from < valued_at])


def _terms(row, holds_from):
    columns = {name: _number_or_text(text) for name, text in row.items()}
    columns |= {"male": float(row["sex"] == "M"), "female": float(row["sex"] == "F")}
    return Terms(holds_from, day(row["birth_date"]), day(row["cover_start"]), day(row["cover_end"]), columns)


def _number_or_text(text):
    try:
        return float(text)
    except ValueError:
        return text


def _with_gaps(periods):
    found, gaps, lapsed = periods[:1], (), False
    for before, after in pairwise(periods):
        if after.cover_end < before.cover_end:
            lapsed = True
        elif lapsed and after.cover_end > max(before.cover_end, after.holds_from):
            gaps, lapsed = (*gaps, (before.cover_end, after.holds_from)), False
        found.append(replace(after, gaps=gaps))
    return found


def spells_believed(basis, events, known_before, begins):
    """Unbroken spells from when the policy `begins`, or from an earlier row, for ever. A later row overwrites."""
    known = [row for row in events if day(row["entered"]) < known_before <= day(row.get("superseded"))]
    known.sort(key=lambda row: day(row["entered"]))
    periods = [(day(row["valid_from"]), day(row.get("valid_till")), row) for row in known]
    pieces = []
    for start, stop in pairwise(sorted({begins, np.inf, *(time for period in periods for time in period[:2])})):
        row = next((row for since, till, row in reversed(periods) if since <= start < till), {})
        state = row.get("state", "retracted")
        if state == "retracted":
            state = basis.first
        if state in basis.stages and row.get("final") != "true":
            pieces.append(Spell(state, start, stop, undecided=True))
        elif pieces or start >= begins or state != basis.first:
            pieces.append(Spell(basis.stages[state].pays_as if state in basis.stages else state, start, stop))
    return _joined(pieces)


def _joined(pieces):
    spells = pieces[:1]
    for piece in pieces[1:]:
        if (piece.state, piece.undecided) == (spells[-1].state, spells[-1].undecided):
            spells[-1] = replace(spells[-1], stop=piece.stop)
        else:
            spells.append(piece)
    return spells


def decided(basis, spells, states):
    """The history in which each spell was truly in the matching one of `states`, with every spell's clock."""
    pieces = [Spell(state, spell.start, spell.stop) for spell, state in zip(spells, states, strict=True)]
    history, claim = [], None
    for spell in _joined(pieces):
        origin = onset = spell.start
        if spell.state in basis.claim_states and claim and spell.start - claim.stop <= basis.link * YEAR:
            origin, onset = claim.origin + spell.start - claim.stop, claim.onset
        history.append(replace(spell, origin=origin, onset=onset))
        if spell.state in basis.claim_states:
            claim = history[-1]
    return history


def as_paid(basis, spells):
    return decided(basis, spells, [basis.stages[s.state].pays_as if s.undecided else s.state for s in spells])


def first_state_before(basis, history):
    """A spell of no length: a history that opens with a claim came to it from the first state."""
    start = history[0].start
    return Spell(basis.first, start, start, origin=start, onset=start)
