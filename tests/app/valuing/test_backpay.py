"""The cash flow, against closed forms and a day-by-day account."""

from collections import defaultdict
from datetime import date
from math import exp

import numpy as np
import pytest

from support import EVENTS, FORCE, MODEL, POLICIES, POLICY_HEADER, accumulated, years
from support.replay import START, as_csv, belief, day, random_events

BENEFIT, PREMIUM = 36525, 730.5


def paid(book, as_of, kind):
    rows = book.payments(as_of, policy="007").to_pylist()
    return [(str(row["from"]), str(row["till"]), row["amount"]) for row in rows if row["kind"] == kind]


def on(paid_on, amount):
    return (paid_on, paid_on, pytest.approx(amount, abs=1e-6))


def test_an_award_brings_backpay_and_its_retraction_takes_it_back(insured, write):
    events = (
        "007,reported,2021-01-01,,2021-02-01\n007,disabled,2021-01-01,,2021-04-01\n007,retracted,2021-01-01,,2021-09-01"
    )
    insured.load_history(write(EVENTS + events))
    assert paid(insured, "2021-12-31", "backpay") == [
        on("2021-04-01", (BENEFIT + PREMIUM) * accumulated("2021-01-01", "2021-04-01", "2021-04-01")),
        on("2021-09-01", -(BENEFIT + PREMIUM) * accumulated("2021-01-01", "2021-09-01", "2021-09-01")),
    ]
    assert paid(insured, "2021-12-31", "running") == [
        ("2020-01-01", "2021-04-01", pytest.approx(-2 * 456)),
        ("2021-04-01", "2021-09-01", pytest.approx(100 * 153)),
        ("2021-09-01", "2022-01-01", pytest.approx(-2 * 122)),
    ]
    assert paid(insured, "2021-03-31", "backpay") == []


def test_interest_runs_to_the_instant_of_entry(insured, write):
    insured.load_history(write(EVENTS + "007,disabled,2021-01-01,,2021-04-01 18:00"))
    length = 90.75 / 365.25
    assert paid(insured, "2021-04-01", "backpay") == [
        on("2021-04-01", (BENEFIT + PREMIUM) * (exp(FORCE * length) - 1) / FORCE)
    ]


@pytest.mark.parametrize("benefit", [50000, 20000])
@pytest.mark.parametrize(
    ("since", "options"), [("2021-01-01", {"correct": True}), ("2021-07-01", {"valid_from": "2021-07-01"})]
)
def test_a_revised_benefit_brings_backpay(insured, write, benefit, since, options):
    insured.load_history(write(EVENTS + "007,disabled,2021-01-01,,2021-01-01"))
    insured.load_policies(
        write(POLICIES.replace("36525", str(benefit)).replace("2020-01-01\n", "2022-01-01\n")), **options
    )
    expected = (benefit - BENEFIT) * accumulated(since, "2022-01-01", "2022-01-01")
    assert paid(insured, "2022-01-31", "backpay") == [on("2022-01-01", expected)]
    assert paid(insured, "2022-01-31", "running")[-1][2] == pytest.approx(benefit * 31 / 365.25)


def test_a_new_rate_alters_no_payment_made_and_accrues_from_its_day(insured, write):
    insured.load_history(write(EVENTS + "007,disabled,2021-01-01,,2021-04-01\n007,retracted,2021-01-01,,2022-07-01"))
    before = insured.payments("2021-12-31")
    insured.model_add(write(MODEL.replace(f"force = {FORCE}", "force = -0.01")), effective="2022-01-01")
    assert insured.payments("2021-12-31") == before
    old = accumulated("2021-01-01", "2022-01-01", "2022-01-01") * exp(-0.01 * years("2022-01-01", "2022-07-01"))
    new = accumulated("2022-01-01", "2022-07-01", "2022-07-01", force=-0.01)
    assert paid(insured, "2022-12-31", "backpay") == [
        on("2021-04-01", (BENEFIT + PREMIUM) * accumulated("2021-01-01", "2021-04-01", "2021-04-01")),
        on("2022-07-01", -(BENEFIT + PREMIUM) * (old + new)),
    ]


def test_a_changed_contract_is_a_revision(insured, write):
    insured.load_history(write(EVENTS + "007,disabled,2021-01-01,,2021-01-01"))
    insured.model_add(write(MODEL.replace('"benefit"', '"1.1 * benefit"')), effective="2022-01-01")
    expected = 0.1 * BENEFIT * accumulated("2021-01-01", "2022-01-01", "2022-01-01")
    assert paid(insured, "2022-12-31", "backpay") == [on("2022-01-01", expected)]


def test_an_indexed_amount_and_a_rate_of_accrual(book, write):
    model = MODEL.replace('"benefit"', '"benefit * exp(0.05*duration)"').replace(
        "[interest]", "[interest]\naccrual = 0"
    )
    book.model_add(write(model))
    book.load_policies(write(POLICIES))
    book.load_history(write(EVENTS + "007,disabled,2020-01-01,,2024-01-01"))
    assert paid(book, "2024-01-01", "backpay") == [on("2024-01-01", BENEFIT * (exp(0.2) - 1) / 0.05 + 4 * PREMIUM)]


DAILY = f"""\
name = "cover"
states = ["active", "disabled", "reactivated"]
interest.force = 0.4
adjudication.reported.pays_as = "active"
payment = [
    {{while = "active", amount = "-premium", cover = "during"}},
    {{while = "disabled", amount = "benefit", cover = "onset", waiting = {4 / 365.25}, max_years = {10 / 365.25}}},
    {{on = "active -> disabled", amount = "77", cover = "during"}},
    {{on = "disabled -> reactivated", amount = "13", cover = "always"}},
]
"""
COVER_DAYS, LAST_DAY = 33, 58


def worth(start, stop):
    """The value on day 0 of 1 spread evenly from one day to another."""
    rate = 0.4 / 365.25
    return exp(-rate * start) * (1 if start == stop else -np.expm1(-rate * (stop - start)) / (rate * (stop - start)))


def along(days, until):
    """The value on day 0 of the contract's payments before day `until`, counted one day at a time."""
    total, previous, onset = 0.0, "active", 0
    for number, recorded in enumerate(days[:until]):
        state = "active" if recorded in (None, "reported") else recorded
        onset = onset if state == previous else number
        lump = 77 * ((previous, state) == ("active", "disabled") and number < COVER_DAYS)
        lump += 13 * ((previous, state) == ("disabled", "reactivated"))
        running = -2 * (state == "active" and number < COVER_DAYS)
        running += 100 * (state == "disabled" and onset < COVER_DAYS and 4 <= number - onset < 14)
        total += lump * worth(number, number) + running * worth(number, number + 1)
        previous = state
    return total


@pytest.fixture
def random_book(book, write):
    policies = [f"P{number}" for number in range(80)]
    events = random_events(np.random.default_rng(7), policies)
    book.model_add(write(DAILY))
    terms = f",cover,1980-01-01,F,{START},{day(COVER_DAYS)},{BENEFIT},{PREMIUM},{START}"
    book.load_policies(write(POLICY_HEADER + "".join(f"\n{policy}{terms}" for policy in policies)))
    book.load_history(write(EVENTS + as_csv(events)))
    return policies, events


def values(book, known, since=0):
    """The value on day 0 of what each policy was paid from day `since` to the close of day `known`."""
    totals = defaultdict(float)
    for row in book.payments(day(known)).to_pylist():
        start, stop = ((row[end] - date.fromisoformat(day(0))).days for end in ("from", "till"))
        share = float(start >= since) if start == stop else max(stop - max(start, since), 0) / (stop - start)
        totals[row["policy_id"]] += row["amount"] * share * worth(max(start, since), max(stop, since))
    return totals


def test_paid_to_date_always_equals_the_payments_along_the_believed_history(book, random_book):
    """Sandqvist (2023), (2.1)."""
    policies, events = random_book
    for known in (0, 4, 5, 14, 15, 29, 30, 44, 45, LAST_DAY):
        found = values(book, known)
        expected = [along(belief(events, policy, known), known + 1) for policy in policies]
        assert [found[policy] for policy in policies] == pytest.approx(expected, abs=1e-7)


def test_future_payments_are_the_true_ones_plus_the_correction_of_the_past(book, random_book):
    """Buchardt, Furrer and Sandqvist (2023), Theorem 5.4, path by path."""
    policies, events = random_book
    for known in (2, 17, 30, 44):
        found = values(book, LAST_DAY, since=known + 1)
        for policy in policies:
            truth, believed = belief(events, policy, LAST_DAY), belief(events, policy, known)
            prospective = along(truth, LAST_DAY + 1) - along(truth, known + 1)
            correction = along(truth, known + 1) - along(believed, known + 1)
            assert found[policy] == pytest.approx(prospective + correction, abs=1e-7)
