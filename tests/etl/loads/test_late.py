"""Rows that reach into sealed time."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import psycopg
import pytest

from backpay import BackpayError, Book
from support import EVENTS, MODEL, POLICIES, POLICY_HEADER, VERSIONS, lines, only

SEALED, LATER = "2023-12-31", "2100-01-01"


def test_a_late_file_is_refused_with_the_way_out(insured, write, sql):
    insured.close(SEALED)
    late = write(EVENTS + "007,reported,2023-01-01,,2023-03-01\n007,disabled,2023-01-01,,2024-03-01")
    with pytest.raises(BackpayError, match=r"sealed time.*--late"):
        insured.load_history(late)
    insured.load_history(late, late=True)
    assert lines(insured.snapshot(datetime.now(UTC) - timedelta(hours=1))) == []
    assert lines(insured.snapshot(LATER)) == ["007,disabled,2023-01-01,"]
    kept = sql.execute(
        "SELECT state, (source_entered AT TIME ZONE 'UTC')::date FROM backpay.states ORDER BY 2"
    ).fetchall()
    assert kept == [("reported", date(2023, 3, 1)), ("disabled", date(2024, 3, 1))]
    assert all(insured.audit()["passed"].to_pylist())


def test_a_later_export_is_matched_on_its_own_times_and_undoes_no_correction(insured, write):
    insured.load_history(write(VERSIONS + "007,reported,2023-01-01,,2023-03-01,"))
    insured.close(SEALED)
    export = VERSIONS + "007,reported,2023-01-01,,2023-03-01,2023-06-01\n007,disabled,2023-01-01,,2023-06-01,\n"
    insured.load_history(write(export), late=True)
    insured.load_history(write(EVENTS + "007,dead,2024-01-01,,"))
    assert only(insured.load_history(write(export + "A2,dead,2024-05-01,,2024-06-01,")))["added"] == 1
    assert lines(insured.snapshot(LATER, policy="007")) == [
        "007,disabled,2023-01-01,2024-01-01",
        "007,dead,2024-01-01,",
    ]
    assert lines(insured.snapshot(SEALED)) == ["007,reported,2023-01-01,"]


def test_late_terms(insured, write):
    insured.close(SEALED)
    rows = (
        POLICIES.replace("36525,730.5,2020-01-01", "5,730.5,2023-05-01")
        + "N,cover,1990-01-01,F,2023-01-01,,1,1,2023-01-01\n"
    )
    with pytest.raises(BackpayError, match="no `valid_from`"):
        insured.load_policies(write(rows), late=True)
    insured.load_policies(write(rows), late=True, valid_from="2023-05-01")
    assert lines(insured.changes(SEALED, LATER)) == ["007,benefit,2023-05-01,,36525,5", "N,policy,,,,cover"]
    assert only(insured.load_policies(write(rows + "M,cover,1990-01-01,F,2024-01-01,,1,1,2024-01-01")))["added"] == 1


@pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")
@pytest.mark.parametrize("shape", ["events", "versions"])
def test_late_loading_ends_in_the_belief_that_timely_loading_gives(book, other_database, write, shape):
    """The early export lacks a random part of the events; the full one comes after the seal."""
    rng, timely, ids = np.random.default_rng(5), Book(other_database), [f"P{n}" for n in range(60)]
    timely.init()
    for each in (book, timely):
        each.model_add(write(MODEL))
        each.load_policies(
            write(POLICY_HEADER + "".join(f"\n{n},cover,1980-01-01,F,2020-01-01,,1,1,2020-01-01" for n in ids))
        )
    events = []
    for day in sorted(rng.choice(700, 300, replace=False).tolist()):
        start, state = int(rng.integers(1, 9)), rng.choice(["disabled", "reported", "dead", "retracted"])
        stop = rng.choice(["", f"2022-{rng.integers(start + 1, 13):02}-01"])
        events.append(f"{rng.choice(ids)},{state},2022-{start:02}-01,{stop},{date(2023, 1, 1) + timedelta(day)}\n")

    def export():
        if shape == "events":
            return write(EVENTS + "".join(events))
        with psycopg.connect(other_database) as connection:
            query = "SELECT policy_id, state, valid_from, valid_till, entered, superseded FROM backpay.states"
            return write(VERSIONS + "\n".join(",".join(str(v or "") for v in row) for row in connection.execute(query)))

    if shape == "events":
        book.load_history(write(EVENTS + "".join(event for event in events[:220] if rng.random() < 0.7)))
    else:
        timely.load_history(write(EVENTS + "".join(events[:80])))
        book.load_history(export())
    timely.load_history(write(EVENTS + "".join(events)))
    book.close(SEALED)
    sealed = book.snapshot(SEALED)
    book.load_history(export(), late=True)
    assert lines(book.snapshot(LATER)) == lines(timely.snapshot(LATER))
    assert book.snapshot(SEALED) == sealed
    again = export().read_text().splitlines()
    assert only(book.load_history(write("\n".join(line for line in again if not line.startswith("P1,")))))["added"] == 0
