"""An end, a move or an onset that is recorded for after the valuation happens, unless the hazards come first."""

from itertools import pairwise
from math import exp

import pytest
from scipy.integrate import quad

from backpay import BackpayWarning
from support import EVENTS, annuity, years
from support.records import (
    AWARD,
    BENEFIT,
    CLAIM,
    DAY,
    ENDING,
    NOW,
    PLAIN,
    RECOVERY,
    WAITING,
    fill,
    income,
    lasting,
    nearly,
    valued,
)
from support.simple import LIABILITY
from support.upgrades import close_under_method_1

NEW_CLAIM = CLAIM * exp(-ENDING * WAITING / 365.25)
LATE = PLAIN.replace('disabled = "0", lapsed', 'disabled = "0.05", lapsed').replace(
    'reporting.unreported = "any"',
    'reporting = {unreported = "any", disabled.cdf = "1 - exp(-2 * delay)", '
    '"disabled -> active".cdf = "1 - exp(-3 * delay)"}',
)
GRANT = '\n[[payment]]\nname = "grant"\non = "disabled -> active"\namount = "5000"\ncover = "onset"\n'


@pytest.mark.parametrize("exact", [False, True])
def test_reserves(book, write, exact):
    histories = {
        "ends": ["disabled,2024-06-01,2025-07-01"],
        "ends at the close": [f"disabled,2024-06-01,{NOW}"],
        "begins": ["disabled,2025-03-01,"],
        "begins at the close": [f"disabled,{NOW},"],
        "may begin": ["reported,2025-03-01,"],
        "may end": ["reported,2024-11-01,2025-07-01"],
        "ends and begins": ["disabled,2024-06-01,2025-07-01", "disabled,2026-01-01,"],
    }
    fill(book, write, histories)
    relapse = lasting("2025-07-01") * exp(-0.01 * years("2025-07-01", "2026-01-01"))
    expected = {
        "ends": income("2025-07-01"),
        "ends at the close": 0,
        "begins": lasting("2025-03-01", 0.01) * NEW_CLAIM,
        "begins at the close": NEW_CLAIM,
        "may begin": AWARD * lasting("2025-03-01", 0.01) * NEW_CLAIM,
        "may end": AWARD * (100 * (61 - WAITING) + income("2025-07-01")),
        "ends and begins": income("2025-07-01") + relapse * NEW_CLAIM,
    }
    found = valued(book, exact=exact)
    assert {policy: row["reserve"] for policy, row in found.items()} == nearly(expected)
    assert [found["ends and begins"]["naive"], found["may begin"]["naive"]] == nearly([expected["ends and begins"], 0])
    assert found["begins"]["cbni"] == nearly(expected["begins"])


def test_a_sum_on_the_recorded_move_is_in_the_reserve_the_variance_and_its_month(book, write):
    fill(book, write, {"A": ["disabled,2024-06-01,2025-07-15"]}, PLAIN + GRANT)
    length, lasts = years(NOW, "2025-07-15"), lasting("2025-07-15")

    def moment(power):
        def ending(t):
            return exp(-ENDING * t) * (RECOVERY * (BENEFIT * t + 5000) ** power + 0.1 * (BENEFIT * t) ** power)

        return quad(ending, 0, length)[0] + lasts * (BENEFIT * length + 5000) ** power

    found = valued(book, variance=True)["A"]
    assert [found["reserve"], found["variance"]] == nearly([moment(1), moment(2) - moment(1) ** 2])
    flows = book.cashflow(DAY, every="month").to_pylist()
    [july] = [row for row in flows if row["payment"] == "grant" and str(row["from"]) == "2025-07-01"]
    early = RECOVERY * lasting("2025-07-01") * annuity(ENDING, 14 / 365.25)
    assert july["amount"] == nearly(5000 * (early + lasts))


def test_the_variance_of_a_recorded_onset(book, write):
    fill(book, write, {"A": ["disabled,2026-01-01,"]})
    is_paid = lasting("2026-01-01", 0.01) * NEW_CLAIM / CLAIM
    assert valued(book, variance=True)["A"]["variance"] == nearly(CLAIM**2 * is_paid * (2 - is_paid))


def test_a_recorded_end_says_that_the_claim_has_not_ended_unreported(book, write):
    fill(book, write, {"A": ["disabled,2024-01-01,2025-07-01"]}, LATE, covers=["2024-06-01"])
    assert valued(book)["A"]["reserve"] == nearly(income("2025-07-01"))


def test_notice_of_a_lapse_leaves_the_unreported_claims(book, write):
    fill(book, write, {"lapses": ["lapsed,2025-07-01,"], "stays": []}, LATE, covers=[NOW])
    found = valued(book)
    assert found["stays"]["ibnr"] > 1000
    assert found["lapses"]["ibnr"] == nearly(found["stays"]["ibnr"])


@pytest.mark.parametrize("rule", ["one", "any"])
@pytest.mark.parametrize("row", ["disabled,2024-06-01,{}", "reported,2024-06-01,{}", "disabled,{},", "reported,{},"])
def test_the_reserve_is_continuous_as_a_move_crosses_the_valuation_day(book, write, rule, row):
    days = ["2024-12-30", "2024-12-31", NOW, "2025-01-02", "2025-01-03"]
    model = LATE.replace('"any"', f'"{rule}"').replace('given = "unchanged"\n', "")
    fill(book, write, {day: [row.format(day)] for day in days}, model)
    found = [valued["reserve"] for valued in valued(book).values()]
    # A day moves at most a day's benefit, and as much again through the hazards.
    assert max(abs(later - earlier) for earlier, later in pairwise(found)) < 200


@pytest.mark.parametrize(("bounds", "recovery"), [('["base", "2 * base"]', 0.5), ('["base / 2", "base"]', 0.25)])
def test_a_worst_case_keeps_the_claim_until_its_end(book, write, bounds, recovery):
    fill(book, write, {"A": ["disabled,2024-06-01,2026-01-01"]})
    found = valued(book, scenario=write(f"[hazard]\ndisabled.active = {bounds}"))["A"]["reserve"]
    assert found == nearly(BENEFIT * annuity(recovery + 0.1, years(NOW, "2026-01-01")))


def test_method_1_ignores_what_lies_ahead(book, write):
    fill(book, write, {"ends": ["disabled,2024-06-01,2025-01-08"], "begins": ["disabled,2025-03-01,"]})
    close_under_method_1(book, DAY)
    assert [row["reserve"] for row in valued(book).values()] == nearly([0, CLAIM])


def test_a_claim_with_random_payments_is_valued_as_it_stands_and_named(book, write):
    book.model_add(write(LIABILITY))
    book.load_claims(write("claim_id,product,occurred,entered\nC,liability,2024-01-01,2024-02-01"))
    book.load_history(write(f"{EVENTS}C,open,2024-02-01,,2024-02-01\nC,settled,2025-02-01,,2024-12-01"))
    with pytest.warns(BackpayWarning, match="For policy 'C', the state settled is recorded for a later day"):
        assert valued(book)["C"]["reserve"] == pytest.approx(1000)
    assert book.check(known_at=DAY)["problem"].to_pylist() == ["recorded ahead"]
