"""The explanation of one policy or claim."""

from math import exp
from xml.etree import ElementTree

import pytest

import backpay
from support import EVENTS, POLICY_HEADER, accumulated, lines, only, years
from support.simple import BENEFIT, ENDLESS, PREMIUM, classic, policies

DAY, END = "2024-12-31", "2025-01-01"


def part(table, name, *columns):
    return table.filter([each == name for each in table["part"].to_pylist()]).select(columns)


def test_the_history_and_the_cause_of_each_backpay(endless, write, command):
    events = "A2,reported,2024-02-01,,2024-05-01\nA2,disabled,2024-02-01,,2024-09-01\nA2,dead,2025-03-01,,2025-03-01"
    endless.load_history(write(EVENTS + events))
    endless.load_policies(
        write(f"{POLICY_HEADER}\nA2,cover,1970-01-01,M,2020-01-01,,80000,1461,2024-11-01"), correct=True
    )
    table = endless.explain(DAY, policy="A2")
    assert lines(part(table, "history", "what", "valid_from", "valid_till", "entered", "superseded")) == [
        "reported,2024-02-01,,2024-05-01 00:00:00+00:00,2024-09-01 00:00:00+00:00",
        "disabled,2024-02-01,,2024-09-01 00:00:00+00:00,",
    ]
    assert lines(part(table, "terms", "what", "detail", "superseded"))[-3:] == [
        "benefit,73050,2024-11-01 00:00:00+00:00",
        "benefit,80000,",
        "premium,1461,",
    ]
    paid = part(table, "paid", "detail", "amount").to_pylist()
    assert {row["detail"]: row["amount"] for row in paid if row["detail"]} == pytest.approx(
        {
            "disabled from 2024-02-01 (was reported)": (BENEFIT + PREMIUM)
            * accumulated("2024-02-01", *["2024-09-01"] * 2),
            "benefit 80000 (was 73050)": (80000 - BENEFIT) * accumulated("2024-02-01", *["2024-11-01"] * 2),
        }
    )
    shown = command("explain", "--policy", "A2", "--as-of", DAY)
    assert shown.out.startswith("Policy A2 (cover) at the close of 2024-12-31: RBNSr, with a reserve of 210,526.32.")
    assert "provisional" in shown.err
    assert len(command("explain", "--policy", "A2", "--as-of", DAY, "--format", "csv").rows) == table.num_rows


def test_the_terms_of_an_undecided_claim(book, write):
    """With only the label in doubt, each case is a past annuity and a classic reserve."""
    named = ENDLESS.replace('while = "', 'name = "premium"\nwhile = "', 1).replace(
        'while = "d', 'name = "pay"\nwhile = "d'
    )
    book.model_add(write(named + 'given = "unchanged"\n'))
    book.load_policies(write(f"{POLICY_HEADER}\nA2,cover,1970-01-01,M,2020-01-01,,{BENEFIT},{PREMIUM},2020-01-01"))
    book.load_history(write(EVENTS + "A2,reported,2024-02-01,,2024-05-01"))
    rows = part(
        book.explain(DAY, policy="A2"), "reserve", "what", "detail", "probability", "if_true", "amount"
    ).to_pylist()
    past, disabled = accumulated("2024-02-01", END, END), classic()[1]
    assert {
        (row["what"], row["detail"], round(row["probability"], 6)): row["if_true"] for row in rows
    } == pytest.approx(
        {
            ("active", "premium, future", 0.25): -PREMIUM / 0.044,
            ("active", "pay, future", 0.25): 0.01 * disabled / 0.044,
            ("disabled", "premium, backpay", 0.75): PREMIUM * past,
            ("disabled", "pay, backpay", 0.75): BENEFIT * past,
            ("disabled", "pay, future", 0.75): disabled,
        }
    )


def test_the_chance_of_an_unreported_claim(endless, write):
    endless.model_add(write(ENDLESS + '\n[reporting]\ndisabled.cdf = "1 - exp(-2*delay)"\n'), correct=True)
    odds = 0.01 * (1 - exp(-1.986 * years("2020-01-01", END))) / 1.986
    rows = part(endless.explain(DAY, policy="A2"), "reserve", "what", "probability", "amount").to_pylist()
    chances = {row["what"]: row["probability"] for row in rows}
    assert chances == pytest.approx({"active": 1 / (1 + odds), "unreported claim": odds / (1 + odds)})
    assert sum(row["amount"] for row in rows if row["what"] != "active") == pytest.approx(
        only(endless.value(DAY))["ibnr"]
    )


@pytest.mark.parametrize(
    "events",
    [
        "reported,2023-02-01,,2023-05-01\nP00000,rejected,2023-02-01,,2023-09-01",
        "reported,2023-02-01,,2023-05-01\nP00000,dead,2024-02-01,,2024-02-01",
        "disabled,2023-02-01,,2023-05-01\nP00000,reactivated,2024-02-01,,2024-02-01",
        "dead,2024-02-01,,2024-02-01",
    ],
)
def test_the_terms_add_up_to_the_reserve_and_are_drawn(book, write, events, tmp_path):
    book.model_add(write(backpay.example("danish")))
    book.load_policies(policies(1, "danish"))
    book.load_history(write(f"{EVENTS}P00000,{events}"))
    terms = part(book.explain(DAY, policy="P00000", picture=tmp_path / "story.svg"), "reserve", "amount")
    assert sum(terms["amount"].to_pylist()) == pytest.approx(only(book.value(DAY))["reserve"], abs=1e-3)
    assert {events.split(",")[0], "When it held"} <= set(ElementTree.parse(tmp_path / "story.svg").getroot().itertext())


def test_a_policy_that_was_not_yet_known_is_refused(endless):
    with pytest.raises(backpay.BackpayError, match=r"did not hold policy 'A2' on 2019-12-31.*`entered`"):
        endless.explain("2019-12-31", policy="A2")


def test_a_claim_shows_its_occurrence_and_its_corrected_payment(liability, write, command):
    liability.load_payments(write("claim_id,payment_id,paid_on,amount,entered\nA,1,2024-03-01,1200,2024-04-01"))
    table = liability.explain(DAY, policy="A")
    assert lines(part(table, "terms", "what", "detail")) == ["product,liability", "occurred,2023-01-01"]
    assert lines(part(table, "payments", "what", "amount", "superseded")) == [
        "1,1300.0,2024-04-01 00:00:00+00:00",
        "1,1200.0,",
    ]
    assert part(table, "paid", "amount")["amount"].to_pylist() == [1200]
    shown = command("explain", "--policy", "A", "--as-of", DAY).out
    assert shown.startswith("Claim A (liability)")
    assert "1,300.00" in shown
    with pytest.raises(backpay.BackpayError, match="is a month of unreported claims"):
        liability.explain(DAY, policy="liability IBNR 2024-12")
