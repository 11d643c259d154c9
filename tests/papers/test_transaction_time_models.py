"""Buchardt, Furrer and Sandqvist (2023), Transaction time models in multi-state life insurance.

Taylor and Jessie, and the rows of their histories, are the paper's. An event reads: state, valid from, valid till,
entered.
"""

from math import exp

import numpy as np
import pytest
from scipy.linalg import expm

from support import FORCE, VERSIONS, accumulated, only, years
from support.pricing import model_text

pytestmark = pytest.mark.filterwarnings("ignore:.*how many moves may be unreported")

DAY, NOW = "2024-12-31", "2025-01-01"
BENEFIT, PREMIUM = 1000, 40

TAYLOR = """\
P,active,2020-01-01,,2020-01-01,2020-05-01
P,active,2020-01-01,2020-03-01,2020-05-01,
P,rbns,2020-03-01,,2020-05-01,2020-06-01
P,disabled,2020-03-01,,2020-06-01,"""
JESSIE = """\
P,active,2020-01-01,,2020-01-01,2020-05-01
P,active,2020-01-01,2020-05-01,2020-05-01,
P,nwd,2020-05-01,,2020-05-01,2020-07-01
P,wd,2020-05-01,,2020-07-01,"""


@pytest.fixture
def taylor(insure, write):
    """A sum on total permanent disability, with one year of cover."""
    stages = {"rbns": {"pays_as": "active", "settles": {"disabled": 3, "active": 1}}}
    payments = [("active", "-premium"), ("active -> disabled", "benefit")]
    hazards, reporting = {"active": {"disabled": 0.01}}, {"unreported": "one"}
    text = model_text("active disabled dead", hazards, *payments, adjudication=stages, reporting=reporting)
    book = insure(text, cover_end="2021-01-01")
    book.load_history(write(VERSIONS + TAYLOR))
    return book


@pytest.fixture
def jessie(insure, write):
    """Example 3.4: an annuity that is higher if the disability is work-related (wd) than if it is not (nwd)."""
    hazards = {"active": {"wd": 0.01, "nwd": 0.04}, "wd": {"reactivated": 0.2}, "nwd": {"reactivated": 0.5}}
    payments = [("active", "-premium"), ("wd", "benefit"), ("nwd", "0.6 * benefit")]
    book = insure(model_text("active wd nwd reactivated dead", hazards, *payments))
    book.load_history(write(VERSIONS + JESSIE))
    return book


def believed(book, day):
    rows = book.snapshot(day).to_pylist()
    return [(row["state"], str(row["valid_from"]), row["valid_till"] and str(row["valid_till"])) for row in rows]


def backpay(book):
    rows = book.payments("2020-12-31").to_pylist()
    return {str(row["from"]): row["amount"] for row in rows if row["kind"] == "backpay"}


def test_example_2_1_what_is_known_of_taylor(taylor):
    assert believed(taylor, "2020-04-01") == [("active", "2020-01-01", None)]
    assert believed(taylor, "2020-06-01") == [("active", "2020-01-01", "2020-03-01"), ("disabled", "2020-03-01", None)]


def test_example_2_1_the_award_brings_the_sum_and_returns_the_premiums(taylor):
    onset, award = "2020-03-01", "2020-06-01"
    expected = BENEFIT * exp(FORCE * years(onset, award)) + PREMIUM * accumulated(onset, award, award)
    assert backpay(taylor) == pytest.approx({award: expected})


def test_example_2_2_what_is_known_of_jessie(jessie):
    active = ("active", "2020-01-01", "2020-05-01")
    assert believed(jessie, "2020-06-01") == [active, ("nwd", "2020-05-01", None)]
    assert believed(jessie, "2020-08-01") == [active, ("wd", "2020-05-01", None)]


def test_example_4_3_a_new_origin_brings_the_difference_of_the_rates_with_interest(jessie):
    expected = (1 - 0.6) * BENEFIT * accumulated("2020-05-01", "2020-07-01", "2020-07-01")
    assert backpay(jessie) == pytest.approx({"2020-07-01": expected})


def test_theorem_5_4_the_payments_to_come_are_the_true_ones_plus_a_correction_of_the_past(jessie):
    """Seen from 1 June 2020, when Jessie is still paid the lower rate, and followed to the end of the year."""
    t, end, to_come = "2020-06-01", "2021-01-01", 0
    for row in jessie.payments("2020-12-31").to_pylist():
        start, stop = str(row["from"]), str(row["till"])
        if row["kind"] == "backpay":
            to_come += row["amount"] * exp(-FORCE * years(t, start))
        elif stop > t:
            to_come += row["amount"] / years(start, stop) * accumulated(max(start, t), stop, t)
    valid_time = BENEFIT * accumulated(t, end, t)
    correction = (BENEFIT - 0.6 * BENEFIT) * accumulated("2020-05-01", t, t)
    assert to_come == pytest.approx(valid_time + correction)


def test_remark_5_6_the_reserve_is_the_mean_of_all_payments_less_those_made(near, taylor):
    """Taylor's claim is open. If it is rejected, an onset may still have come since, or may come until cover ends."""
    onset, t, end = "2020-03-01", "2020-06-01", "2021-01-01"
    before = -PREMIUM * accumulated("2020-01-01", onset, t)
    awarded = before + BENEFIT * exp(FORCE * years(onset, t))
    rejected = before + (0.01 * BENEFIT - PREMIUM) * accumulated(onset, end, onset, FORCE + 0.01) * exp(
        FORCE * years(onset, t)
    )
    made = -PREMIUM * accumulated("2020-01-01", t, t)
    assert only(taylor.value("2020-05-31"))["reserve"] == near(0.75 * awarded + 0.25 * rejected - made, BENEFIT, 1e-6)


def test_equation_5_3_doubt_among_three_origins(insure):
    """Example 5.8. Each origin has its rate of benefit, its hazard of ending, and its odds of being the true one."""
    origins = {"a": (1.0, 0.1, 2), "b": (0.7, 0.3, 1), "c": (0.4, 0.6, 5)}
    stage = {"doubt": {"pays_as": "c", "given": "unchanged", "settles": {k: v[2] for k, v in origins.items()}}}
    hazards = {"well": dict.fromkeys(origins, 0.01), **{k: {"dead": v[1]} for k, v in origins.items()}}
    text = model_text(
        "well a b c dead", hazards, *((k, v[0], {"cover": "onset"}) for k, v in origins.items()), adjudication=stage
    )
    past = accumulated("2023-01-01", NOW, NOW)
    expected = sum(odds / 8 * (rate / (FORCE + exit) + (rate - 0.4) * past) for rate, exit, odds in origins.values())
    book = insure(text, "doubt,2023-01-01,,2023-02-01", cover_end="2030-01-31")
    assert only(book.value(DAY))["reserve"] == pytest.approx(expected)


def test_example_5_8_with_moves_between_the_disabled_states(insure):
    """The extension of Figure 5.1."""
    stage = {"doubt": {"pays_as": "b", "given": ["a", "b"], "settles": {"a": 1, "b": 3}}}
    hazards = {"well": {"a": 0.01, "b": 0.01}, "a": {"b": 0.4, "out": 0.1}, "b": {"a": 0.2, "out": 0.5}}
    text = model_text(
        "well a b out dead", hazards, ("a", 1, {"cover": "always"}), ("b", 0.5, {"cover": "always"}), adjudication=stage
    )
    book, since = insure(text, "doubt,2023-01-01,,2023-02-01", cover_end="2030-01-31"), years("2023-01-01", NOW)
    generator, rates = np.array([[-0.5, 0.4], [0.2, -0.7]]), np.array([1, 0.5])
    # Van Loan's block exponential gives the payments along the paths that stay disabled.
    blocks = expm(
        since * np.block([[generator, np.diag(rates - 0.5)], [np.zeros((2, 2)), generator + FORCE * np.eye(2)]])
    )
    future = blocks[:2, :2] @ np.linalg.solve(FORCE * np.eye(2) - generator, rates)
    expected = [0.25, 0.75] @ ((future + blocks[:2, 2:].sum(axis=1)) / blocks[:2, :2].sum(axis=1))
    assert only(book.value(DAY))["reserve"] == pytest.approx(expected)
    assert sum(book.cashflow(DAY)["present_value"].to_pylist()) == pytest.approx(expected)


def test_theorem_5_10_the_reserve_moves_by_interest_payments_and_sums_at_risk(insure):
    """News costs its sum at risk when it comes, and releases its hazard times that sum while it does not."""
    hazards = {"active": {"disabled": 0.05}, "disabled": {"dead": 0.2}}
    text = model_text("active disabled dead", hazards, ("active", "-premium"), ("disabled", "benefit"))
    start, onset, told = "2024-01-01", "2024-02-01", "2024-05-01"
    disabled = BENEFIT / (FORCE + 0.2)
    active = (0.05 * disabled - PREMIUM) / (FORCE + 0.05)
    arrears = (BENEFIT + PREMIUM) * accumulated(onset, told, told)
    jump = (arrears + disabled - active) * exp(FORCE * years(told, NOW))

    table = insure(text, f"disabled,{onset},,{told}").movement("2023-12-31", DAY, by="policy")
    expected = {
        "opening": active,
        "payments": PREMIUM * years(start, told) - BENEFIT * years(told, NOW),
        "backpay": -arrears,
        "claims": jump - 0.05 * (disabled - active) * accumulated(start, told, NOW),
        "deaths": 0.2 * disabled * accumulated(told, NOW, NOW),
    }
    expected |= {"interest": disabled - sum(expected.values()), "closing": disabled}
    assert {line: only(table)[line] for line in expected} == pytest.approx(expected)
