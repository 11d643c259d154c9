"""The generator must go on drawing the situations that it is there for."""

from collections import Counter

import pytest

from support.awkward import VALUATION_DAYS, bases, draw_record
from support.brute_force.beliefs import as_paid, spells_believed, terms_believed
from support.brute_force.dates import day

AS_OF = VALUATION_DAYS[0]
CLOSE = day(AS_OF) + 1


@pytest.fixture
def basis(tmp_path):
    return bases(tmp_path, ["graded-any"])["graded-any"]


def situations(basis, record):
    terms = terms_believed(record.terms, CLOSE, CLOSE)
    spells = spells_believed(basis, record.events, CLOSE, terms[-1].cover_start)
    claims = [spell for spell in as_paid(basis, spells) if spell.state in basis.claim_states]
    changes = record.terms[1:]
    return {
        "an end at the close": any(claim.stop == CLOSE for claim in claims),
        "an end after the close": any(claim.start < CLOSE < claim.stop < float("inf") for claim in claims),
        "an onset after the close": any(claim.onset > CLOSE for claim in claims),
        "an onset in a gap": any(start <= claim.onset < stop for claim in claims for start, stop in terms[-1].gaps),
        "a linked relapse": any(claim.origin != claim.onset for claim in claims),
        "several undecided spells": sum(spell.undecided for spell in spells) > 1,
        "undecided at death": spells[-1].state == "dead" and spells[-2].undecided,
        "a retraction": any(event["state"] == "retracted" for event in record.events),
        "a retroactive change of terms": any(row["valid_from"] < row["entered"] for row in changes),
        "a change of terms after the close": any(
            day(row["entered"]) < CLOSE <= day(row["valid_from"]) for row in changes
        ),
        "a birthday on a leap day": record.terms[0]["birth_date"].endswith("02-29"),
        "a move on a birthday": any(
            row["valid_from"][5:] == record.terms[0]["birth_date"][5:] for row in record.events
        ),
    }


def test_each_awkward_situation_arises_at_least_once_in_a_hundred_records(basis):
    counts = Counter()
    for number in range(1000):
        counts.update(situations(basis, draw_record(basis, AS_OF, 0, number)))
    assert min(counts.values()) >= 10, counts


def test_a_seed_fixes_the_record(basis):
    assert draw_record(basis, AS_OF, 1, 7) == draw_record(basis, AS_OF, 1, 7)
    assert draw_record(basis, AS_OF, 1, 7).terms != draw_record(basis, AS_OF, 2, 7).terms
