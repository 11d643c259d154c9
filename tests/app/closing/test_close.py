"""Closing a book, and the runs that it stores."""

from datetime import UTC, date, datetime, timedelta
from math import exp

import pytest

from backpay import BackpayError, Book
from support import EVENTS, FORCE, MODEL, POLICIES, POLICY_HEADER, accumulated, annuity, lines, only, years

DAY = "2023-12-31"


def reserves(table, column="reserve"):
    return dict(zip(table["policy_id"].to_pylist(), table[column].to_pylist(), strict=True))


def disabled(day, birth="1980-01-01", benefit=36525):
    return benefit * annuity(FORCE + 0.35, 64 - years(birth, day))


def test_a_run_stores_what_value_gives(closed, command):
    run = only(closed.runs_list())
    assert (run["run"], run["as_of"], run["policies"], run["method"]) == (1, date(2023, 12, 31), 2, 2)
    assert abs(run["closed_at"] - datetime.now(UTC)) < timedelta(minutes=10)
    assert reserves(closed.runs_show(1, by="policy"))["007"] == pytest.approx(disabled("2024-01-01"))
    for by in ([], ["--by", "sex"], ["--by", "policy"]):
        assert command("runs", "show", DAY, *by).out == command("value", "--as-of", DAY, *by).out


def test_closing_again_changes_nothing(closed, command, contents):
    stored, again = contents(), command("close", "--as-of", DAY)
    assert only(closed.runs_list())["head"] in again.out
    assert "Nothing was written" in again.err
    assert contents() == stored


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--as-of", datetime.now(UTC).date() + timedelta(1)], "has not ended"),
        (["--as-of", "2024-06-30", "--known-at", "2999-01-01"], "has not ended"),
        (["--as-of", "2024-06-30", "--known-at", "2024-01-01"], "Hindsight needs a later time"),
        (["--as-of", "2019-06-30"], "knew no policy"),
        (["--as-of", "2024-06-30", "--output", "no/such/folder.csv"], "Cannot write"),
    ],
)
def test_a_refused_close_leaves_no_seal(closed, command, contents, words, message):
    stored, result = contents(), command("close", *words)
    assert (result.status, message in result.err) == (1, True)
    assert contents() == stored
    assert "provisional" in command("value", "--as-of", "2024-01-01").err


def test_a_day_ends_in_the_books_zone(empty_database, write):
    book = Book(empty_database)
    book.init(time_zone="Pacific/Kiritimati")
    book.model_add(write(MODEL))
    book.load_policies(write(POLICIES))
    today = (datetime.now(UTC) + timedelta(hours=14)).date()
    assert only(book.close(today - timedelta(1)))["run"] == 1
    with pytest.raises(BackpayError, match="has not ended"):
        book.close(today)


def test_only_answers_about_unsealed_time_are_provisional(closed, command):
    for words in (["value", "--as-of"], ["payments", "--as-of"], ["snapshot", "--known-at"], ["cashflow", "--as-of"]):
        assert ["provisional" in command(*words, day).err for day in (DAY, "2024-01-01")] == [False, True]
    assert closed.value(DAY, known_at="2024-01-01").schema.metadata == {b"provisional": b"true"}


def test_hindsight_is_all_that_is_expected_less_what_had_been_paid(closed, write):
    closed.load_history(write(EVENTS + "A2,disabled,2023-02-01,,2024-02-10"))
    new = ("late", "2023-01-01"), ("new", "2024-01-01")
    closed.load_policies(
        write(POLICY_HEADER + "".join(f"\n{n},cover,1950-01-01,F,{s},2024-02-01,1,100,2024-01-15" for n, s in new))
    )
    closed.model_add(write(MODEL.replace("force = 0.03", "force = 0.1")), effective="2024-02-01")
    found, now, later = closed.value(DAY, known_at="2024-03-31", by="policy"), "2024-01-01", "2024-04-01"
    back = exp(-FORCE * years(now, later))
    assert reserves(found) == pytest.approx(
        {
            "007": 36525 * accumulated(now, later, now) + back * disabled(later),
            "A2": 73050 * accumulated("2023-02-01", later, now)
            + 1461 * accumulated("2023-02-01", now, now)
            + back * disabled(later, "1970-01-01", 73050),
            "late": -100 * accumulated("2023-01-01", "2024-02-01", now),
        }
    )
    assert all(row["reserve"] == pytest.approx(row["cbni"] + row["ibnr"] + row["rbns"]) for row in found.to_pylist())


def test_a_close_with_hindsight_seals_through_the_later_time(closed, write):
    run = only(closed.close(DAY, known_at="2024-01-20 12:00"))
    assert (run["run"], only(closed.close(DAY))["run"]) == (2, 1)
    with pytest.raises(BackpayError, match="sealed time"):
        closed.load_history(write(EVENTS + "A2,dead,2024-01-01,,2024-01-20 12:00"))
    closed.load_history(write(EVENTS + "A2,dead,2024-01-01,,2024-01-20 12:01"))
    assert all(closed.audit()["passed"].to_pylist())


def test_a_restatement_replays_the_named_loads_alone(closed, write):
    before = closed.runs_show(1, by="policy")
    closed.load_history(write(EVENTS + "007,reactivated,2023-11-01,,2024-02-01"))
    closed.load_policies(
        write(POLICIES.replace("36525", "40000").replace(",2020-01-01\n", ",2024-03-01\n")), correct=True
    )
    closed.load_history(write(EVENTS + "A2,retracted,2023-02-01,,2024-04-01"))
    closed.model_add(write(MODEL.replace('"0.3"', '"0.4"')), effective="2024-06-01")
    original = reserves(before)

    terms = closed.restate(1, 7, by="policy")
    assert reserves(terms) == pytest.approx({"007": disabled("2024-01-01", benefit=40000), "A2": original["A2"]})
    assert reserves(terms, "original") == original
    assert reserves(terms, "change")["A2"] == 0
    both = closed.restate(DAY, [6, 8], by="policy")
    assert (both["category"].to_pylist(), reserves(both)["007"]) == (["RBNSr", "CBNR"], 0)
    assert reserves(both)["A2"] == pytest.approx(reserves(before, "naive")["A2"])
    left = 64 - years("1980-01-01", "2024-01-01")
    assert reserves(closed.restate(1, 9, by="policy"))["007"] == pytest.approx(36525 * annuity(FORCE + 0.45, left))
    assert closed.runs_show(1, by="policy") == before


def test_a_restatement_takes_versions_and_an_omitted_policy(closed, command, write):
    header = "policy_id,state,valid_from,valid_till,entered,superseded\n"
    closed.load_history(write(header + "007,disabled,2023-01-01,,2023-09-01,2024-02-01"))
    closed.load_policies(write(f"{POLICY_HEADER}\nB,cover,1980-01-01,F,2020-01-01,,36525,0,2024-02-01"))
    closed.load_history(write(EVENTS + "B,reported,2023-05-01,,2024-02-02\nB,disabled,2023-05-01,,2024-02-03"))
    found = closed.restate(1, [6, 7, 8], by="policy")
    assert found["category"].to_pylist() == ["CBNR", "RBNSi", "RBNSr"]
    assert reserves(found, "change")["B"] == pytest.approx(disabled("2024-01-01"))
    assert command("restate", 1, "--load", 6).out.split()[:5] == [
        "category",
        "policies",
        "original",
        "reserve",
        "change",
    ]
    for load, message in ((4, "already has"), (1, "already has"), (5, "no load 5"), (99, "no load 99")):
        assert message in command("restate", 1, "--load", load).err


def test_what_changed_between_two_times(closed, write):
    terms = POLICIES.replace("entered", "entered,valid_from").replace(",2020-01-01\n", ",2024-01-05,2022-01-01\n")
    closed.load_policies(write(terms.replace("36525", "40000.50") + "N,cover,1990-01-01,F,2024-01-01,,1,1,2024-01-05,"))
    closed.load_history(
        write(EVENTS + "007,dead,2023-10-01,,2024-01-06\n007,disabled,2023-10-01,2023-11-01,2024-01-07")
    )
    assert lines(closed.changes("2023-06-30", "2024-01-31")) == [
        "007,benefit,2022-01-01,,36525,40000.5",
        "007,state,2023-01-01,2023-11-01,reported,disabled",
        "007,state,2023-11-01,,reported,dead",
        "A2,state,2023-02-01,,,reported",
        "N,policy,,,,cover",
    ]
    assert lines(closed.changes("2024-01-07", "2024-12-31")) == []


def test_a_query_on_a_snapshot_and_the_runs(closed, command):
    query = "SELECT policy_id, state, sex, round(reserve) AS r FROM spells "
    query += "JOIN policies USING (policy_id) JOIN results USING (policy_id)"
    assert lines(closed.sql(query, known_at="2023-06-30")) == [f"007,reported,F,{round(disabled('2024-01-01'))}"]
    assert (
        command("sql", "SELECT count(*) AS n, max(closed_at) FROM runs, loads", "--format", "csv").rows[0]["n"] == "5"
    )
    for text, message in (
        ("DELETE FROM spells", "one SELECT"),
        ("FROM spels", "tables are policies"),
        ("SELEC 1", "failed"),
    ):
        assert message in command("sql", text).err
