"""`reconcile`, against amounts that are worked out by hand and against an independent claims system."""

from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from backpay import BackpayError, BackpayWarning
from support import claims_system, only

DAY = "2024-06-30"


def found(book, day=DAY, **options):
    rows = book.reconcile(day, **options).to_pylist()
    return [
        (row["policy_id"], row["payment"], *(round(row[name], 2) for name in ("due", "paid", "difference")))
        for row in rows
    ]


def causes(book, day=DAY):
    return {
        row["policy_id"]: (round(row["difference"], 2), row["cause"])
        for row in book.reconcile(day, causes=True).to_pylist()
    }


def test_it_shows_who_was_underpaid_or_overpaid(claimants, pay, in_full, command):
    book = claimants("A", "B", "C")
    pay(*in_full("A"), *in_full("B", 3), *in_full("C"), ("C", "2024-06-10", 250))
    assert found(book) == [("B", "benefit", 4000, 3000, 1000), ("C", "benefit", 4000, 4250, -250)]
    assert found(book, tolerance=250) == found(book, policy="B") == [("B", "benefit", 4000, 3000, 1000)]
    assert found(book, "2024-05-31") == []
    assert list(command("reconcile", "--as-of", DAY, "--format", "csv").rows[0]) == [
        "policy_id",
        "payment",
        "due",
        "paid",
        "difference",
    ]
    assert "fell due in the last few days" in command("reconcile", "--as-of", DAY).out
    assert only(book.reconcile(DAY, by="product,category")) == pytest.approx(
        {"product": "income", "category": "RBNSr", "policies": 2, "due": 8000, "paid": 7250, "difference": 750}
        | {"payable": 1000, "recoverable": 250}
    )
    with pytest.raises(BackpayError, match="--tolerance"):
        book.reconcile(DAY, tolerance=-1)


def test_a_policy_without_rows_is_judged_by_the_ledger_of_its_product(claimants, pay, in_full):
    book = claimants("A", "B")
    pay(*in_full("A"))
    assert found(book, policy="B") == found(book) == [("B", "benefit", 4000, 0, 4000)]
    assert only(book.value(DAY, policy="B"))["payable"] == pytest.approx(4000)


def test_without_a_ledger_all_counts_as_paid(claimants):
    book = claimants("A")
    with pytest.warns(BackpayWarning, match="knew no policy ledger"):
        assert found(book) == []
    assert "payable" not in book.value(DAY).column_names


def test_rows_without_a_name_are_the_benefits_as_one(claimants, write):
    book = claimants("A")
    book.load_payments(write("policy_id,claim_id,paid_on,amount\nA,7,2024-04-02,1000\n"), entered="2024-04-02")
    assert found(book) == [("A", "benefits", 4000, 1000, 3000)]


def test_premiums_count_once_the_ledger_names_them(claimants, pay):
    book = claimants("A", entered="2024-04-10")
    netted = only(book.payments(DAY).filter(pc.field("kind") == "backpay"))
    assert (netted["payment"], netted["amount"]) == ("premium + benefit", pytest.approx(1100))
    split = book.payments(DAY, split=True)
    pay(("A", "2024-01-01", -50, "Premium"), opening="2024-01-01")
    assert book.payments(DAY) == split
    # 48 before the opening, and then January and February. March and April are refunded as backpay.
    assert found(book) == [("A", "premium", -2500, -2450, -50)]
    backpay = [(row["payment"], row["amount"]) for row in book.payments(DAY).to_pylist() if row["kind"] == "backpay"]
    assert backpay == [("premium", pytest.approx(100)), ("benefit", pytest.approx(1000))]


@pytest.mark.parametrize(("error", "is_shown"), [(0.025, False), (0.026, True), (-0.025, False), (-0.026, True)])
def test_each_instalment_may_be_rounded(claimants, pay, in_full, error, is_shown):
    book = claimants("A")
    pay(*in_full("A"), ("A", DAY, error))
    assert bool(found(book)) == is_shown


def test_the_likely_causes(claimants, pay, in_full, write):
    news = "recovered,active,2024-06-01,2024-06-01\ndead,dead,2024-05-01,2024-06-15\n"
    book = claimants("twice", "recovered", "dead", "waiting", "slow", "skipped", "odd", more=news)
    book.load_policies(
        write(
            "policy_id,product,birth_date,sex,cover_start,cover_end,benefit,premium\nlate,income,1980-01-01,F,2020-01-01,,12000,0\n"
        ),
        entered="2020-01-01",
    )
    book.load_history(write("policy_id,state,valid_from,entered\nlate,disabled,2024-02-02,2024-05-10\n"))
    with pytest.warns(BackpayWarning, match="The policy is unknown"):
        pay(
            *in_full("twice"), ("twice", "2024-05-02", 1000),
            *in_full("recovered"),
            *in_full("dead", 3),
            *in_full("waiting"), ("waiting", "2024-03-05", round(1000 * 28 / 29, 2)),
            *in_full("slow", 3),
            *in_full("skipped", 2), ("skipped", DAY, 1000), ("skipped", "2024-05-31", 300),
            *in_full("odd"), ("odd", "2024-04-15", 77),
            *in_full("late")[2:],
            ("nobody", "2024-04-15", 500),
        )  # fmt: skip
    assert causes(book) == {
        "dead": (-1000, "paid after death"),
        "late": (2000, "backpay not yet paid"),
        "nobody": (-500, "unknown policy"),
        "odd": (-77, None),
        "recovered": (-1000, "paid after recovery"),
        "skipped": (700, None),
        "slow": (1000, "timing: fell due in the last few days"),
        "twice": (-1000, "duplicate"),
        "waiting": (-965.52, "paid within the waiting period"),
    }
    assert found(book, policy="nobody") == [("nobody", "benefit", 0, 500, -500)]
    explained = [row for row in book.explain(DAY, policy="twice").to_pylist() if row["part"] == "difference"]
    assert [(row["what"], round(row["amount"]), row["detail"]) for row in explained] == [
        ("benefit", -1000, "duplicate")
    ]


def untidy_book(count):
    """Policies of the `everyday` product, each with events of (state, from, entered) that are learned late."""
    rng, book = np.random.default_rng(16), []

    def after(day, most):
        return day + timedelta(days=int(rng.integers(1, most)))

    for number in range(count):
        start = after(date(2020, 1, 1), 500) if number else date(2020, 1, 31)
        policy = {"policy_id": f"P{number}", "product": "everyday", "birth_date": after(date(1962, 1, 1), 4000)}
        policy |= {"sex": "F", "cover_start": start, "cover_end": after(start, 4000), "entered": start}
        policy |= {"benefit": round(rng.uniform(9e3, 6e4), 2), "premium": round(rng.uniform(100, 2000), 2)}
        policy |= {"occupation": "office", "rating": 1, "deferred_weeks": int(rng.choice([4, 13, 26]))}
        policy |= {"ceasing_age": int(rng.choice([60, 65])), "escalation": float(rng.choice([0, 0.03]))}
        onset = after(start, 500)
        events = [("reported", onset, after(onset, 90))]
        events.append(("active" if number % 7 == 6 else "disabled", onset, after(events[0][2], 200)))
        if number % 3:
            end = after(onset, 900)
            events.append(("dead" if number % 5 == 0 else "active", end, after(max(end, events[1][2]), 70)))
        book.append((policy, events))
    return book


@pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")
def test_a_claims_system_that_walks_day_by_day_reconciles(book, command, tmp_path):
    lives, last = untidy_book(40), date(2024, 12, 31)
    assert command("example", "everyday", "--output", tmp_path / "model.toml").status == 0
    book.model_add(tmp_path / "model.toml")
    book.load_policies(pa.Table.from_pylist([policy for policy, _ in lives]))
    events = [(policy["policy_id"], *event) for policy, own in lives for event in own]
    book.load_history(pa.table(list(zip(*events, strict=True)), names=["policy_id", "state", "valid_from", "entered"]))
    rows = [
        {
            "policy_id": policy["policy_id"],
            "payment_id": number,
            "payment": name,
            "paid_on": day,
            "amount": amount,
            "entered": day,
        }
        for policy, own in lives
        for number, (name, day, amount) in enumerate(claims_system.ledger(policy, own, last))
    ]
    assert sum(row["payment"] == "benefit" and row["amount"] < 0 for row in rows) > 3
    book.load_payments(pa.Table.from_pylist(rows))
    for day in (date(2021, 8, 17), date(2022, 2, 28), last):
        assert found(book, day) == []

    lines = {row["line"]: row["amount"] for row in book.movement("2021-08-17", last).to_pylist()}
    for name, line in (("benefit", "Benefits paid"), ("premium", "Premiums received")):
        paid = sum(row["amount"] for row in rows if row["payment"] == name and row["paid_on"] > date(2021, 8, 17))
        assert lines[line] == pytest.approx(-paid, abs=1e-6)
    assert [lines["Running payments"], lines["Backpay"]] == pytest.approx([0, 0], abs=1e-6)
    assert lines.pop("Closing reserve") == pytest.approx(sum(lines.values()), rel=1e-5)

    wrong = next(row for row in rows if row["payment"] == "benefit")
    book.load_payments(pa.Table.from_pylist([wrong | {"amount": wrong["amount"] - 1, "entered": last}]))
    assert [(row[0], round(row[4])) for row in found(book, last)] == [(wrong["policy_id"], 1)]


def test_partitions_change_nothing(claimants, pay, in_full, monkeypatch):
    """Only the last policy has a row of premium, and only the first partition has the opening."""
    book = claimants("A", "B", "D")
    with pytest.warns(BackpayWarning, match="unknown"):
        pay(*in_full("A"), ("C", DAY, 5), ("D", "2024-01-01", -50, "premium"), opening="2024-01-01")
    monkeypatch.setattr("backpay_etl.snapshots.known_book.PARTITION_ROWS", 1)
    assert [(row[0], row[1], row[4]) for row in found(book)] == [
        ("A", "premium", -100),
        ("B", "benefit", 4000),
        ("B", "premium", -100),
        ("C", "benefit", -5),
        ("D", "benefit", 4000),
        ("D", "premium", -50),
    ]
