"""Python, DuckDB and PostgreSQL agree on when a book's day ends, and go on agreeing when the zone's rules change."""

from datetime import UTC, date, datetime, time, timedelta
from importlib.resources import files
from zoneinfo import ZoneInfo

import psycopg
import pyarrow as pa
import pytest

from backpay import Book
from backpay_etl.scratch import ScratchDatabase
from backpay_schema import zones
from support import EVENTS, MODEL, POLICIES, only
from support.servers import ask

LAST = timedelta(microseconds=1)


def book_in(zone, url, write):
    book = Book(url)
    book.init(time_zone=zone)
    book.model_add(write(MODEL, "model.toml"))
    book.load_policies(write(POLICIES))
    return book


def day_end(url, day):
    return ask(url, f"SELECT backpay.instant('{day}')")[0][0]


def passes(book, *run):
    return all(book.audit(*run)["passed"].to_pylist())


@pytest.mark.parametrize("name", ["CET", "America/Vancouver", "America/Havana", "America/Santiago", "Pacific/Apia"])
def test_all_three_read_a_time_as_the_published_rules_do(empty_database, name):
    with files("tzdata.zoneinfo").joinpath(name).open("rb") as file:
        zone = ZoneInfo.from_file(file)
    days = [date(year, 1, 1) + timedelta(days) for year in (2011, 2026) for days in range(366)]
    clocks = [datetime.combine(day, at) for day in days for at in (time(), time(2, 30))]
    expected = [max(clock.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1)) for clock in clocks]
    Book(empty_database).init(time_zone=name)
    rules = zones.published(name)
    assert [rules.instant_of(clock) for clock in clocks] == expected
    with psycopg.connect(empty_database) as connection:
        rows = connection.execute("SELECT backpay.instant(clock) FROM unnest(%s) AS clock", [clocks])
        assert [instant.astimezone(UTC) for (instant,) in rows] == expected
    with ScratchDatabase(rules) as scratch:
        scratch.register("cells", pa.table({"text": [*map(str, clocks), None]}))
        parsed = scratch.query("SELECT parse_instant(text) AS instant, day_of(instant) FROM cells")
    assert parsed[0].cast(pa.timestamp("us", "UTC")).to_pylist() == [*expected, None]
    assert parsed[1].to_pylist() == [*(instant.astimezone(zone).date() for instant in expected), None]


@pytest.mark.parametrize(("zone", "day"), [("CET", date(2024, 6, 30)), ("America/Vancouver", date(2025, 11, 30))])
def test_a_row_of_the_next_day_is_not_known_at_the_close(empty_database, write, monkeypatch, zone, day):
    # Rules that none of the three has by itself: summer time stays from 2025 on.
    kept = [change for change in zones.published(zone).changes if change[0].date() < date(2025, 7, 1)]
    monkeypatch.setattr(zones, "published", lambda name: zones.ZoneRules(name, tuple(kept)))
    book = book_in(zone, empty_database, write)
    book.load_history(write(f"{EVENTS}007,disabled,2024-01-01,,{day + timedelta(1)}\n"))
    book.load_history(write(f"{EVENTS}A2,disabled,2024-01-01,,{day} 23:59:59\n"))
    assert book.snapshot(day)["policy_id"].to_pylist() == ["A2"]
    assert ask(empty_database, f"SELECT policy_id FROM backpay.spells_as_of('{day}')") == [("A2",)]


def test_new_rules_hold_only_for_the_time_to_come(empty_database, other_database, write, monkeypatch, tmp_path):
    book = book_in("Europe/Copenhagen", empty_database, write)
    book.load_history(write(f"{EVENTS}007,disabled,2024-01-01,,2024-06-30 23:30\n"))
    run, value = only(book.close("2024-06-30")), book.value("2024-06-30")
    book.evidence(1, tmp_path / "evidence.zip")
    book.backup(tmp_path / "backup.zip")

    tokyo = zones.published("Asia/Tokyo").changes
    monkeypatch.setattr(zones, "published", lambda name: zones.ZoneRules(name, tokyo))
    monkeypatch.setattr(zones, "edition", lambda: "9999a")
    book.load_history(write(f"{EVENTS}A2,disabled,2024-01-01,,2024-07-01\n"))
    Book(other_database).restore(tmp_path / "backup.zip")
    for url in (empty_database, other_database):
        assert day_end(url, "2024-06-30") == run["known_at"] == datetime(2024, 6, 30, 22, tzinfo=UTC) - LAST
        assert day_end(url, "2090-06-30") == datetime(2090, 6, 30, 15, tzinfo=UTC) - LAST
        assert Book(url).value("2024-06-30") == value
        assert only(Book(url).close("2024-06-30"))["run"] == 1
        assert passes(Book(url))
    assert passes(Book(), tmp_path / "evidence.zip")


def test_the_past_rules_are_guarded_and_audited(empty_database, write):
    book = book_in("Europe/Copenhagen", empty_database, write)
    book.close("2024-06-30")
    change = "INSERT INTO backpay.zone_rules VALUES ('9999a', '2022-01-01Z', 0)"
    with pytest.raises(psycopg.IntegrityError, match="only for the time to come"):
        ask(empty_database, change)
    ask(empty_database, f"SET session_replication_role = replica; {change}")
    with pytest.warns(match="FAILED"):
        assert any("backpay.zone_rules" in detail for detail in book.audit()["detail"].to_pylist())


def test_a_day_that_the_first_release_closed_by_other_rules_keeps_its_end():
    end = datetime(2024, 6, 30, 23, tzinfo=UTC)  # As if there had been no summer time.
    rules = zones.inherited("Europe/Copenhagen", [(date(2024, 6, 30), end - LAST)])
    starts = [rules.instant_of(datetime.combine(date(2024, 6, 30) + timedelta(days), time())) for days in range(3)]
    assert starts == [end - timedelta(hours=25), end, end + timedelta(hours=23)]


def test_a_restore_replaces_the_rules_of_an_empty_book(insured, other_database, tmp_path):
    insured.backup(tmp_path / "backup.zip")
    Book(other_database).init(time_zone="Asia/Tokyo")
    Book(other_database).restore(tmp_path / "backup.zip")
    assert day_end(other_database, "2024-06-30") == datetime(2024, 7, 1, tzinfo=UTC) - LAST
