from datetime import UTC, datetime

import pytest

from backpay import BackpayError, BackpayWarning, Book
from support import EVENTS, MODEL, POLICIES, VERSIONS, lines, only

CLAIM = EVENTS + "007,disabled,2021-01-01,,2021-03-01\n"


def today():
    return datetime.now(UTC).date()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EVENTS + "7,disabled,2021-01-01,,2021-04-01", r"policy is unknown.*load policies.*\n.*line 2: '7'"),
        (EVENTS + "A2,disabld,2021-01-01,,2021-04-01", r"state is unknown.*\n.*line 2: 'disabld'.*active, disabled"),
        (EVENTS + "\nA2,dead,2021-01-01,2020-01-01,2021-04-01", r"`valid_till` is not after.*\n.*line 3"),
        (EVENTS + "A2,dead,2021-01-01,2021-01-01,2021-04-01", r"`valid_till` is not after"),
        (EVENTS + "A2,dead,1/3/2021,,2021-04-01", r"--date-order dmy.*\n.*line 2: '1/3/2021'"),
        (EVENTS + "A2,dead,2021-02-30,,2021-04-01", r"`valid_from` is not a date"),
        (EVENTS + "A2,dead,2021-02-03 12:00,,2021-04-01", r"`valid_from` is not a date"),
        (EVENTS + "A2,dead,,,2021-04-01", r"`valid_from` is empty"),
        (EVENTS + "A2,,2021-01-01,,2021-04-01", r"`state` is empty"),
        (EVENTS + "A2,dead,2021-01-01,,2999-01-01", r"in the future.*\n.*line 2: 2999-01-01"),
        (EVENTS + "007,dead,2021-01-01,,2021-02-01", r"before what the book has.*\n.*2021-02-01 is before 2021-03-01"),
        (VERSIONS + "A2,dead,2021-01-01,,2021-04-01,2021-03-01", r"`superseded` is before `entered`"),
        (VERSIONS + "A2,dead,2021-01-01,,2021-04-01,2999-03-01", r"in the future"),
        (VERSIONS + "A2,dead,2021-06-01,,2021-07-01,\nA2,disabled,2021-01-01,,2021-02-01,", r"overlap.*\n.*line 3"),
        (VERSIONS + "007,dead,2021-06-01,,2021-07-01,", r"overlaps one that is in the book.*\n.*line 2"),
        ("policy_id,state\nA2,dead", r"no column valid_from"),
        ("policy_id,state,valid_from,valid_to\nA2,dead,2021-01-01,", r"'valid_to' but none named 'valid_till'"),
        ("policy_id,state,valid_from,superceded\nA2,dead,2021-01-01,", r"none named 'superseded'"),
    ],
)
def test_bad_input_is_refused_whole(insured, write, contents, text, message):
    insured.load_history(write(CLAIM))
    stored = contents()
    with pytest.raises(BackpayError, match=message) as refusal:
        insured.load_history(write(text, "claims.csv"))
    assert "claims.csv" in str(refusal.value)
    assert contents() == stored


def test_a_refusal_lists_every_kind_of_problem(insured, write):
    rows = "X,dead,2021-01-01,,\n" * 5 + "A2,gone,2021-01-01,,\nA2,dead,soon,,\n"
    with pytest.raises(BackpayError, match=r"(?s)not a date \(1 row\).*unknown \(5 rows\).*state is unknown"):
        insured.load_history(write(EVENTS + rows))


def test_a_day_closes_just_before_the_next_begins(insured, write):
    insured.load_history(
        write(EVENTS + "007,dead,2021-01-01,,2021-03-01 23:59:59.999999\nA2,dead,2021-01-01,,2021-03-02")
    )
    assert lines(insured.snapshot("2021-03-01")) == ["007,dead,2021-01-01,"]
    assert lines(insured.snapshot("2021-03-01T23:59:59Z")) == []
    assert len(insured.snapshot("2021-03-02T01:00:00+01:00")) == 2


def test_days_are_those_of_the_books_time_zone(empty_database, write, monkeypatch):
    monkeypatch.setenv("PGTZ", "America/Los_Angeles")
    monkeypatch.setenv("PGDATESTYLE", "German")
    book = Book(empty_database)
    book.init(time_zone="Asia/Tokyo")
    book.model_add(write(MODEL))
    book.load_policies(write(POLICIES))
    book.load_history(write(EVENTS + "007,dead,2021-01-01,,2021-03-01T15:00Z\nA2,dead,2021-01-01,,2021-03-01 23:00"))
    assert lines(book.snapshot("2021-03-01")) == ["A2,dead,2021-01-01,"]
    assert lines(book.snapshot("2021-03-01T13:59:59Z")) == []
    with pytest.raises(BackpayError, match="Asia/Tokyo"):
        book.init(time_zone="UTC")


def test_rows_without_entered_take_the_option_or_the_time_of_loading(insured, write):
    insured.load_history(write("policy_id,state,valid_from\n007,disabled,2021-01-01"), entered="2021-05-01")
    before = datetime.now(UTC)
    insured.load_history(write("policy_id,state,valid_from\nA2,disabled,2021-01-01"))
    assert lines(insured.snapshot("2021-04-30")) == []
    assert lines(insured.snapshot(before)) == ["007,disabled,2021-01-01,"]
    assert len(insured.snapshot(today())) == 2


@pytest.mark.parametrize(
    "first", [CLAIM, VERSIONS + "007,disabled,2021-01-01,,2021-03-01,", CLAIM.replace("2021-03-01", "")]
)
def test_loading_a_file_again_does_not_undo_a_correction(insured, write, contents, first):
    insured.load_history(write(first))
    insured.load_history(write("policy_id,state,valid_from\n007,retracted,2021-01-01"))
    stored = contents()
    assert only(insured.load_history(write(first.replace(",", ";"))))["repeats"] == 3
    assert contents() == stored
    assert lines(insured.snapshot(today())) == []


def test_an_export_cannot_move_a_supersession(insured, write):
    insured.load_history(write(VERSIONS + "007,reported,2021-01-01,,2021-03-01,2021-04-01"))
    with pytest.raises(BackpayError, match="2021-05-01 here, 2021-04-01 in the book"):
        insured.load_history(write(VERSIONS + "007,reported,2021-01-01,,2021-03-01,2021-05-01"))


def test_sealed_time_takes_what_it_has_and_nothing_new(insured, write, sql):
    insured.load_history(write(CLAIM))
    sql.execute("UPDATE backpay.head SET sealed_until = '2022-01-01Z'")
    assert only(insured.load_history(write(CLAIM + "A2,dead,2021-01-01,,2022-01-01")))["added"] == 1
    for late in (
        EVENTS + "007,dead,2021-01-01,,2021-12-31",
        VERSIONS + "007,disabled,2021-01-01,,2021-03-01,2021-12-31",
    ):
        with pytest.raises(BackpayError, match="sealed time"):
            insured.load_history(write(late))


def test_a_snapshot_can_be_narrowed_to_a_day_and_a_policy(insured, write):
    insured.load_history(write(CLAIM + "007,dead,2021-06-01,,2021-06-01\nA2,DEAD,2021-01-01,,2021-03-01"))
    assert lines(insured.snapshot("2022-01-01", valid_at="2021-05-31", policy="007")) == [
        "007,disabled,2021-01-01,2021-06-01"
    ]
    assert lines(insured.snapshot("2022-01-01", valid_at="2021-06-01")) == [
        "007,dead,2021-06-01,",
        "A2,dead,2021-01-01,",
    ]
    with pytest.raises(BackpayError, match="no policy"):
        insured.snapshot("2022-01-01", policy="7'; --")


def test_an_unused_column_is_reported(insured, write):
    with pytest.warns(BackpayWarning, match="no use for end"):
        insured.load_history(write("policy_id,state,valid_from,end\n007,disabled,2021-01-01,2021-02-01"))
