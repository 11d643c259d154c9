"""Gaps in cover, the clock that a claim's spells share, and what the model cannot value."""

import warnings
from itertools import pairwise
from math import exp

import numpy as np
import pytest
from scipy.integrate import quad

import backpay
from backpay import BackpayError, BackpayWarning
from support import POLICY_HEADER, annuity, lines, years
from support.records import (
    AWARD,
    BENEFIT,
    CLAIM,
    DAY,
    ENDING,
    NOW,
    PARTIAL,
    PLAIN,
    SHARED_CLOCK,
    WAITING,
    days,
    fill,
    nearly,
    paid,
    valued,
)
from support.simple import policies
from support.upgrades import close_under_method_1

GRADED = PLAIN + PARTIAL + SHARED_CLOCK
REINSTATED = ["2040-01-01", "2024-03-01,2024-03-01", "2040-01-01,2024-07-01"]
ONSETS = {
    "before": ["disabled,2024-02-29,"],
    "inside": ["disabled,2024-03-01,"],
    "inside and undecided": ["reported,2024-06-30,"],
    "later": ["disabled,2024-07-01,"],
}


def test_an_onset_in_a_gap_is_never_paid_and_is_listed(book, write):
    fill(book, write, ONSETS, covers=REINSTATED)
    expected = [100 * (days(onset, NOW) - WAITING) for onset in ("2024-02-29", "2024-07-01")]
    assert [paid(book, policy) for policy in ONSETS] == pytest.approx([expected[0], 0, 0, expected[1]])
    outside = [row["policy_id"] for row in book.check().to_pylist() if row["problem"] == "claim outside cover"]
    assert outside == ["inside", "inside and undecided"]


@pytest.mark.parametrize(
    ("covers", "is_paid"),
    [
        (["2024-03-01", "2040-01-01,2024-07-01"], True),  # renewed after it had run out
        (["2040-01-01", "2024-03-01,2024-06-15", "2040-01-01,2024-07-01"], False),  # lapsed with hindsight
        (["2040-01-01", "2024-06-01,2024-02-01", "2040-01-01,2024-07-01"], True),  # still under notice
        ([*REINSTATED[:2], "2024-04-01,2024-06-01", REINSTATED[2]], False),  # the day of the lapse corrected
        ([*REINSTATED, "2024-08-01,2024-08-01", "2040-01-01,2024-09-01"], False),  # a second gap
    ],
)
def test_what_makes_a_gap(book, write, covers, is_paid):
    fill(book, write, {"A": ["disabled,2024-05-01,"]}, covers=covers)
    assert paid(book, "A", "2025-01-10") - paid(book, "A") == pytest.approx(1000 * is_paid)
    assert is_paid or "claim outside cover" in book.check()["problem"].to_pylist()


def test_an_onset_in_a_gap_has_no_reserve(book, write):
    fill(book, write, ONSETS, covers=REINSTATED)
    for exact in (True, False):
        assert [row["reserve"] for row in valued(book, exact=exact).values()] == nearly([CLAIM, 0, 0, CLAIM])


def test_nor_has_one_that_is_unreported(book, write):
    model = PLAIN.replace('disabled = "0", lapsed', 'disabled = "0.05", lapsed').replace("waiting = ", "# ")
    model = model.replace('active = "0.5", partial = "0", dead = "0.1"', 'dead = "0.01"').replace(
        'unreported = "any"', 'disabled.cdf = "1 - exp(-2 * delay)"'
    )
    model = model.replace('cover = "onset"', 'cover = "onset"\nmax_years = 2')
    fill(book, write, {"A": []}, model, covers=[*REINSTATED[:2], f"{NOW},2024-07-01"])

    def unreported(ago):
        return 0.05 * exp(0.06 * ago - 2 * ago)

    def cost(ago):
        return unreported(ago) * BENEFIT * (min(ago, 2) + annuity(0.01, max(2 - ago, 0)))

    lapse, reinstatement, start = (years(day, NOW) for day in ("2024-03-01", "2024-07-01", "2015-01-01"))
    costs = quad(cost, 0, reinstatement)[0] + quad(cost, lapse, start, points=[2])[0]
    for exact in (True, False):
        assert valued(book, exact=exact)["A"]["ibnr"] == nearly(costs / (1 + quad(unreported, 0, start)[0]))


def test_method_1_pays_from_the_reinstatement_and_method_2_takes_it_back(book, write):
    fill(book, write, {"A": ONSETS["inside"]}, covers=REINSTATED)
    close_under_method_1(book, DAY)
    assert [paid(book, "A"), valued(book)["A"]["reserve"]] == nearly([100 * days("2024-07-01", NOW), CLAIM])
    assert paid(book, "A", "2025-01-10") == pytest.approx(0, abs=1e-6)


def test_the_spells_of_a_claim_share_its_waiting_period_its_limit_and_its_cover(book, write):
    histories = {
        "graded": ["disabled,2024-01-01,2024-01-21", "partial,2024-01-21,2024-03-01", "disabled,2024-03-01,2024-03-11"],
        "linked": ["disabled,2023-01-01,2023-01-21", "disabled,2023-07-01,2023-07-21"],
        "not linked": ["disabled,2023-01-01,2023-01-21", "disabled,2023-08-01,2023-08-21"],
        "limited": ["disabled,2022-01-01,2022-12-01", "disabled,2023-03-01,"],
        "past cover": ["disabled,2024-01-01,2024-04-01", "disabled,2024-09-01,2024-10-01"],
    }
    fill(book, write, histories, GRADED.replace('"onset"', '"onset"\nmax_years = 1'), covers=["2024-06-01"])
    expected = [50 * (60 - WAITING) + 1000, 100 * (40 - WAITING), 0, BENEFIT, 100 * (121 - WAITING)]
    assert [paid(book, policy) for policy in histories] == pytest.approx(expected)
    assert lines(book.check()) == []


@pytest.mark.parametrize("exact", [False, True])
def test_an_open_claim_is_valued_on_its_clock(book, write, exact):
    first = "disabled,2024-09-01,2024-09-11"
    histories = {
        "linked": [first, "disabled,2024-12-22,"],
        "may be linked": [first, "reported,2024-12-22,"],
        "to be linked": [first, f"disabled,{NOW},"],
        "graded": ["disabled,2024-01-01,2024-12-22", "partial,2024-12-22,"],
    }
    fill(book, write, histories, GRADED)
    linked, later = (CLAIM * exp(-ENDING * (WAITING - served) / 365.25) for served in (20, 10))
    found = valued(book, exact=exact)
    assert [found[policy]["reserve"] for policy in histories] == nearly([linked, AWARD * linked, later, BENEFIT / 2])


@pytest.mark.parametrize("exact", [False, True])
def test_a_linked_relapse_after_cover_has_ended_is_reserved_for(book, write, exact):
    fill(book, write, {"A": ["disabled,2024-05-01,2024-07-01", "disabled,2024-12-01,"]}, GRADED, covers=["2024-06-01"])
    assert valued(book, exact=exact)["A"]["reserve"] == nearly(CLAIM)


# A claim soon becomes partial, and ends soon after its first year.
YEARLONG = """\
name = "plain"
states = ["active", "disabled", "partial"]
claim.states = ["disabled", "partial"]
interest.rate = 0
payment = [{while = "partial", amount = "benefit", cover = "onset"}]
free.ending = 100
hazard = {active.disabled = "1", disabled.partial = "4", partial.active = "0.001 + ending * (duration > 1)"}
"""


def test_a_simulation_and_a_fit_follow_the_clock(book, write, tmp_path):
    model, sold = write(YEARLONG), policies(300, "plain", years=0)
    book.model_add(model)
    book.load_policies(sold)
    book.load_history(backpay.simulate(model, sold, until=DAY, seed=1))
    spells = book.snapshot(DAY).to_pylist()
    lengths = [
        years(one["valid_from"], other["valid_till"])
        for one, other in pairwise(spells)
        if (one["state"], other["state"]) == ("disabled", "partial") and one["valid_till"] and other["valid_till"]
    ]
    # On a clock of its own, the second spell would add a quarter of a year.
    assert len(lengths) > 300
    assert np.median(lengths) == pytest.approx(1 + np.log(2) / 100, abs=0.005)
    [estimate] = book.fit(model, tmp_path / "fitted.toml", known_at=DAY)["estimate"].to_pylist()
    assert 80 < estimate < 120


@pytest.mark.parametrize(
    ("rows", "problem", "warning"),
    [
        (["disabled,2024-01-01,2024-09-01", "partial,2024-09-01,"], "move outside cover", r"List both in \[claim\]"),
        (["disabled,2024-01-01,2024-02-29", "disabled,2024-03-01,"], "hole in the history", "--inclusive-ends"),
        (["disabled,2024-01-01,2025-03-01", "lapsed,2025-03-01,"], "impossible transition", "disabled -> lapsed"),
    ],
)
def test_what_the_model_cannot_value_is_named(book, write, rows, problem, warning):
    fill(book, write, {"A": rows, "B": ["disabled,2024-01-01,"]}, PLAIN + PARTIAL, covers=["2024-06-01"])
    with pytest.warns(BackpayWarning, match=f"For policy 'A', .*{warning}"):
        book.value(DAY)
    assert [(row["policy_id"], row["problem"]) for row in book.check(known_at=DAY).to_pylist()] == [("A", problem)]


def test_a_shared_clock_leaves_nothing_to_warn_of(book, write):
    rows = ["disabled,2024-01-01,2024-02-29", "disabled,2024-03-01,2024-09-01", "partial,2024-09-01,"]
    fill(book, write, {"A": rows}, GRADED, covers=["2024-06-01"])
    with warnings.catch_warnings(action="error", category=BackpayWarning):
        assert valued(book)["A"]["reserve"] == nearly(BENEFIT / 2)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ("link = 1", "claim.states: is missing"),
        ('states = ["active"]', "cannot hold 'active'"),
        ('states = ["dead"]', "cannot hold 'dead'"),
        ('states = ["disabeld"]', "Did you mean 'disabled'"),
        ('states = ["disabled"]\nlink = -1', "out of range"),
    ],
)
def test_a_faulty_claim_block_is_refused(write, block, message):
    with pytest.raises(BackpayError, match=message):
        backpay.Model(write(f"{PLAIN}\n[claim]\n{block}"))


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("timing", "dates"), [("arrears", [2026, 2027]), ("advance", [2025, 2026])])
def test_the_ceasing_birthday_has_an_instalment_in_arrears_and_none_in_advance(book, write, timing, dates, exact):
    payment = f'while = "active"\namount = "benefit"\ncover = "during"\ndue = "yearly in {timing}"\nuntil_age = 43'
    book.model_add(write(f"{PLAIN}\n[[payment]]\n{payment}"))
    book.load_policies(write(f"{POLICY_HEADER}\nA,plain,1984-03-01,F,2025-03-01,2031-01-01,{BENEFIT},0,2024-01-01"))
    expected = BENEFIT * sum(exp(-0.01 * years(NOW, f"{year}-03-01")) for year in dates)
    assert [valued(book, exact=exact)["A"]["reserve"], paid(book, "A", "2030-01-01")] == nearly([expected, 2 * BENEFIT])
