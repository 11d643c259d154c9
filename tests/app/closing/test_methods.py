"""A new method takes effect like a new version of every model, at the seal that the book had."""

import json
import zipfile
from datetime import date
from math import exp

import psycopg
import pytest

from backpay import BackpayError, Book
from support import FORCE, POLICY_HEADER, only, years
from support.simple import LIABILITY
from support.upgrades import LIVES, PREMIUM, YEARLY, close_under_method_1, overcharged, premiums

pytestmark = pytest.mark.filterwarnings("error::backpay.BackpayWarning")

SEALED, CHANGE, LATER, AFTER = "2024-03-31", "2024-04-01", "2024-06-30", "2024-07-01"


def filled(book, write):
    book.model_add(write(YEARLY, "yearly.toml"))
    book.load_policies(write(LIVES))
    return book


@pytest.fixture
def unsealed(book, write):
    return filled(book, write)


@pytest.fixture
def old(unsealed):
    close_under_method_1(unsealed, SEALED)
    return unsealed


def reserve(book, day, **options):
    return only(book.value(day, by="policy", policy="paying", **options))["reserve"]


def backpay(book, day):
    rows = book.payments(day).to_pylist()
    return [(row["policy_id"], str(row["from"]), row["amount"]) for row in rows if row["kind"] == "backpay"]


def assert_audits(book, run=None):
    assert all(book.audit(run)["passed"].to_pylist())


def test_a_book_with_no_seal_follows_the_new_rules(unsealed):
    assert reserve(unsealed, SEALED) == pytest.approx(premiums(CHANGE, method=2))
    assert unsealed.payments(LATER, policy="ceased")["amount"].to_pylist() == [-PREMIUM] * 3
    assert "methods" not in only(unsealed.close(SEALED))["models"]
    assert "method" not in unsealed.movement("2019-12-31", LATER, by="policy").column_names


def test_sealed_time_keeps_the_old_rules_whatever_is_added_later(old, write):
    def answers():
        return [
            old.value(SEALED, by="policy"),
            old.value("2023-12-31", known_at=SEALED),
            old.payments(SEALED),
            old.cashflow(SEALED),
            old.explain(SEALED, policy="ceased"),
            old.movement("2022-12-31", SEALED),
            old.backtest("2022-12-31", SEALED),
        ]

    assert reserve(old, SEALED) == pytest.approx(premiums(CHANGE, method=1))
    assert old.payments(SEALED, policy="ceased")["amount"].to_pylist() == [-PREMIUM] * 4
    before = answers()
    old.model_add(write(YEARLY.replace("0.02", "0.05")), effective=CHANGE)
    assert only(old.close(LATER))["reserve"] == pytest.approx(premiums(AFTER, method=2, mortality=0.05))
    assert answers() == before


def test_a_later_run_of_an_earlier_day_has_the_old_rules_and_moves_nothing(old, tmp_path):
    old.close(LATER)
    run = only(old.close("2023-12-31", known_at="2024-09-30"))
    assert (run["method"], run["reserve"]) == (2, pytest.approx(premiums_with_hindsight()))
    assert backpay(old, "2024-09-30") == [("ceased", CHANGE, pytest.approx(overcharged(CHANGE)))]
    assert_audits(old)
    for number in (1, 2, 3):
        old.evidence(number, tmp_path / "run.zip")
        assert_audits(Book(tmp_path / "none"), tmp_path / "run.zip")


def premiums_with_hindsight():
    """At the close of 2023, of a life that is known to have lived through September 2024."""
    return -PREMIUM + premiums("2024-10-01", method=1) * exp(-FORCE * years("2024-01-01", "2024-10-01"))


def test_the_correction_is_backpay_with_its_cause(old, write):
    assert backpay(old, SEALED) == []
    assert backpay(old, CHANGE) == [("ceased", CHANGE, pytest.approx(overcharged(CHANGE)))]
    # The terms of the other policy change that day, and the method adds nothing to its backpay.
    raised = f"{POLICY_HEADER}\npaying,yearly,1965-01-01,M,2020-01-01,,10000,1100,{CHANGE}"
    old.load_policies(write(raised), correct=True)
    causes = {
        policy: [row["detail"] for row in old.explain(LATER, policy=policy).to_pylist() if row["what"] == "backpay"]
        for policy in ("ceased", "paying")
    }
    assert causes["ceased"] == ["a change of method: method 2 corrects what was due"]
    assert [cause.split()[0] for cause in causes["paying"]] == ["premium"]


@pytest.mark.parametrize("since", ["2024-01-31", SEALED])
@pytest.mark.parametrize("mortality", [None, 0.05], ids=["alone", "with a new model that day"])
def test_the_movement_has_a_line_for_it(old, write, since, mortality):
    if mortality:
        old.model_add(write(YEARLY.replace("0.02", str(mortality))), effective=CHANGE)
    grown = exp(FORCE * years(CHANGE, AFTER))
    ceased, paying = old.movement(since, LATER, by="policy").to_pylist()
    assert (ceased["method"], ceased["backpay"]) == pytest.approx((overcharged(AFTER), -overcharged(CHANGE)))
    assert paying["method"] == pytest.approx(grown * (premiums(CHANGE, 2) - premiums(CHANGE, 1)))
    basis = premiums(CHANGE, 2, mortality) - premiums(CHANGE, 2) if mortality else 0
    assert (ceased["basis"], paying["basis"]) == pytest.approx((0, grown * basis), abs=1e-6)
    assert "Change of method" in old.movement(since, LATER)["line"].to_pylist()


def test_other_periods_have_no_such_line(old):
    for period in (("2023-12-31", SEALED), (CHANGE, LATER)):
        assert "Change of method" not in old.movement(*period)["line"].to_pylist()


def test_the_back_test_does_not_count_it_as_experience(old):
    last = old.backtest(SEALED, LATER).to_pylist()[-1]
    worth = exp(-FORCE * years(CHANGE, AFTER))
    assert last["martingale"] == pytest.approx(worth * premiums(AFTER, 2) - premiums(CHANGE, 2))
    assert last["expected"] == pytest.approx(premiums(CHANGE, 2) + overcharged(CHANGE))


def test_a_trial_and_a_restatement_have_the_rules_of_their_day(old, write):
    heavy = write(YEARLY.replace("0.02", "0.05"))
    assert reserve(old, SEALED, model=heavy) == pytest.approx(premiums(CHANGE, 1, 0.05))
    assert reserve(old, LATER, model=heavy) == pytest.approx(premiums(AFTER, 2, 0.05))
    old.model_add(heavy, effective=LATER)
    assert only(old.restate(1, 4))["reserve"] == pytest.approx(premiums(CHANGE, 1, 0.05))


@pytest.mark.parametrize(
    ("zone", "day", "known_at", "change"),
    [
        ("Pacific/Auckland", SEALED, None, CHANGE),
        ("America/Los_Angeles", SEALED, None, CHANGE),
        ("Europe/Copenhagen", "2023-12-31", "2024-03-31 12:00", CHANGE),
        ("Europe/Copenhagen", "2023-12-31", "2024-03-31 00:00", CHANGE),
        ("America/Havana", "2023-11-04", None, "2023-11-05"),  # Its clocks go back to midnight that day.
    ],
)
def test_it_begins_with_the_first_whole_day_after_the_seal(empty_database, write, zone, day, known_at, change):
    book = Book(empty_database)
    book.init(time_zone=zone)
    close_under_method_1(filled(book, write), day, known_at)
    eve = date.fromordinal(date.fromisoformat(change).toordinal() - 1)
    assert only(book.close(eve))["reserve"] == pytest.approx(premiums(change, method=1))
    assert only(book.close(LATER))["reserve"] == pytest.approx(premiums(AFTER, method=2))
    assert backpay(book, LATER) == [("ceased", change, pytest.approx(overcharged(change)))]


@pytest.mark.parametrize("rate", [300, 600], ids=["alone", "with a new model that day"])
def test_claims_with_random_payments_are_not_moved(book, write, rate):
    book.model_add(write(LIABILITY))
    close_under_method_1(book, SEALED)
    book.model_add(write(LIABILITY.replace("300", str(rate))), effective=CHANGE)
    lines = {row["line"]: row["amount"] for row in book.movement("2023-12-31", LATER).to_pylist()}
    # With no interest, each unreported claim costs its mean.
    unreported = -1000 * (rate - 300) / 2 * (exp(-2 * years("2020-01-01", CHANGE)) - 1)
    assert (lines["Change of method"], lines["Change of basis"]) == pytest.approx((0, unreported), rel=1e-5, abs=1e-6)


def test_the_day_of_the_change_is_in_the_run_and_its_evidence(old, tmp_path):
    changes = {"0001-01-01": 1, CHANGE: 2}
    assert [model["methods"] for model in json.loads(only(old.close(LATER))["models"])] == [changes]
    old.evidence(2, tmp_path / "run.zip")
    with zipfile.ZipFile(tmp_path / "run.zip") as true, zipfile.ZipFile(tmp_path / "forged.zip", "w") as forged:
        manifest = json.loads(true.read("manifest.json"))
        assert (manifest["version"], manifest["methods"], manifest["models"][0]["reading"]) == (2, changes, 2)
        forged.writestr("manifest.json", json.dumps(manifest | {"methods": {"0001-01-01": 1, "2024-05-01": 2}}))
        for name in set(true.namelist()) - {"manifest.json"}:
            forged.writestr(name, true.read(name))
    with pytest.warns(match="FAILED, in these checks: model"):
        old.audit(tmp_path / "forged.zip")


def test_the_old_method_cannot_return(old, sql):
    old.close(LATER)
    sql.execute("INSERT INTO backpay.loads VALUES (5, 'close', '', '', backpay.now(), '')")
    insert = (
        "INSERT INTO backpay.runs SELECT 3, 5, '2024-05-31', known_at, snapshot, models, release, 1, 0, 0, 0 "
        "FROM backpay.runs WHERE id = 2"
    )
    with pytest.raises(psycopg.IntegrityError, match="older method"):
        sql.execute(insert)
    sql.execute(f"SET session_replication_role = replica; {insert}")
    assert reserve(old, LATER) == pytest.approx(premiums(AFTER, method=2))
    with pytest.warns(match="FAILED"):
        assert "it was closed by method 1, after run 2 by method 2" in old.audit(2)["detail"].to_pylist()


def test_a_method_of_a_newer_release_is_refused(old, sql):
    sql.execute("SET session_replication_role = replica; UPDATE backpay.runs SET method = 9")
    with pytest.raises(BackpayError, match=r"method 9.*Upgrade backpay"):
        old.value(LATER)


def test_policies_may_have_a_column_named_method(book, write, command):
    book.model_add(write(YEARLY))
    book.load_policies(write(LIVES.replace("entered", "entered,method").replace("01\n", "01,direct debit\n")))
    close_under_method_1(book, SEALED)
    assert only(book.movement("2023-12-31", SEALED, by="method"))["method"] == "direct debit"
    words = ("movement", "--since", SEALED, "--until", LATER, "--by", "method")
    assert {"method", "change_of_method", "debit"} <= set(command(*words).out.split())


def test_a_report_names_the_change_only_if_its_run_knew_it(old, tmp_path):
    old.close(LATER)
    for run in (1, 2):
        old.report(run, tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text()
        assert ["Change of method" in page, f"holds from {CHANGE}" in page] == [run == 2] * 2
