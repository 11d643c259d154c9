"""Closing by a calendar."""

from datetime import UTC, date, datetime, timedelta

import pytest

from support import MODEL, only

TODAY = datetime.now(UTC).date()


def days(table):
    return [str(day) for day in table["as_of"].to_pylist()]


@pytest.mark.parametrize(
    ("every", "year_end", "expected"),
    [
        ("month", 12, ["2024-02-29", "2024-03-31"]),
        ("quarter", 1, ["2024-04-30", "2024-07-31"]),
        ("year", 6, ["2024-06-30", "2025-06-30"]),
    ],
)
def test_the_dates_of_a_calendar(insured, every, year_end, expected):
    for day in expected:
        assert str(only(insured.schedule_set(every, start="2024-02-01", year_end=year_end))["next"]) == day
        insured.close(day)


def test_missed_dates_are_caught_up_in_order_once_their_grace_is_over(insured, command, contents):
    start = TODAY - timedelta(6)
    insured.close(start + timedelta(1))
    insured.schedule_set("day", start=start, grace=2)
    assert days(insured.schedule_run()) == [str(start + timedelta(n)) for n in (0, 2, 3)]
    stored = contents()
    assert (command("schedule", "run").status, contents()) == (0, stored)
    assert only(insured.schedule_show())["due"] == TODAY + timedelta(1)
    insured.schedule_set("never")
    assert only(insured.schedule_show())["next"] is None
    assert all(insured.audit(1)["passed"].to_pylist())


def test_a_failed_run_leaves_no_seal_and_stops_the_rest(insured, command, write, sql):
    insured.model_add(write(MODEL.replace('"0.004"', '"0.004 - benefit"')), effective="2022-06-01")
    insured.schedule_set("year", start="2021-01-01")
    result = command("schedule", "run")
    assert (result.status, "2022-12-31 was not closed" in result.err) == (1, True)
    assert only(insured.runs_list())["head"] in result.out
    assert sql.execute("SELECT (sealed_until AT TIME ZONE 'UTC')::date FROM backpay.head").fetchone() == (
        date(2022, 1, 1),
    )


def test_the_loop_waits_for_a_calendar(insured, command, monkeypatch):
    assert "no calendar" in command("schedule", "run").err
    steps = iter([lambda: insured.schedule_set("day", start=TODAY - timedelta(2)), lambda: None, lambda: exit(0)])
    monkeypatch.setattr("backpay.cli.closing.time", type("Clock", (), {"sleep": lambda _: next(steps)()}))
    assert [row["run"] for row in command("schedule", "run", "--loop").rows] == ["1", "2"]
