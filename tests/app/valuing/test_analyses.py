"""The cash flow, the explanation, the movement and the audit agree with the reserve, whatever the record."""

import warnings
from math import exp

import pytest

from backpay import BackpayWarning
from support import annuity, only, years
from support.records import (
    AWARD,
    BENEFIT,
    CLAIM,
    DAY,
    ENDING,
    MORTALITY,
    NOW,
    PARTIAL,
    PLAIN,
    RECOVERY,
    SHARED_CLOCK,
    WAITING,
    fill,
    income,
    nearly,
    valued,
)
from support.upgrades import close_under_method_1

PERIOD, START = ("2023-12-31", DAY), "2024-01-01"
PREMIUM = '\n[[payment]]\nname = "premium"\nwhile = "active"\namount = "-premium"\ncover = "during"\n'
RICH = (PLAIN + PARTIAL + PREMIUM + SHARED_CLOCK).replace(
    "interest.rate = 0", "interest = {rate = 0.03, accrual = 0.01}"
).replace('disabled = "0", lapsed = "0"', 'disabled = "0.05", lapsed = "0.1"').replace(
    'partial = "0"', 'partial = "0.3"'
).replace('amount = "benefit"', 'amount = "benefit"\ndue = "month end"').replace(
    'reporting.unreported = "any"', 'reporting = {unreported = "any", disabled.cdf = "1 - exp(-2 * delay)"}'
) + '[[expense]]\nname = "handling"\non = "active -> disabled"\namount = "400"\ncover = "onset"\n'
AWKWARD = {
    "ends": ["disabled,2023-06-01,2025-03-10,2023-06-01"],
    "ended as told": ["disabled,2023-06-01,2024-03-10,2023-06-01"],
    "ends at the close": [f"disabled,2024-06-01,{NOW},2024-07-01"],
    "ends at the opening": [f"disabled,2023-06-01,{START},2023-07-01"],
    "begins": ["disabled,2025-02-01,2025-06-01,2024-10-01", "partial,2025-06-01,,2024-11-01"],
    "may begin": ["reported,2025-02-01,2025-06-01,2024-10-01"],
    "began as told": ["reported,2024-02-01,2024-06-01,2023-10-01"],
    "lapses": ["lapsed,2025-06-01,,2024-03-01"],
    "lapsed as told": ["lapsed,2024-06-01,,2023-03-01"],
    "undecided thrice": [
        "reported,2022-03-01,2022-06-01,2022-07-01",
        "reported,2024-03-01,2024-06-01,2024-07-01",
        "reported,2024-09-01,,2024-10-01",
    ],
    "undecided then paid": ["reported,2024-03-01,2024-06-01,2024-04-01", "partial,2024-06-01,,2024-06-01"],
    "undecided at death": [
        "reported,2023-11-01,2024-01-10,2024-02-01",
        "reported,2024-03-01,,2024-04-01",
        "dead,2024-08-01,,2024-08-01",
    ],
    "awarded late": ["reported,2023-03-01,2023-06-01,2023-07-01", "disabled,2023-03-01,2023-06-01,2024-07-01"],
}


@pytest.fixture(params=['given = "unchanged"', ""])
def awkward(book, write, request):
    fill(book, write, AWKWARD, RICH.replace('given = "unchanged"', request.param), covers=["2028-01-01"])
    return book


def test_the_cash_flow_and_the_explanation_add_up_to_the_reserve(awkward):
    for policy, row in valued(awkward).items():
        flows = sum(awkward.cashflow(DAY, policy=policy)["present_value"].to_pylist())
        terms = [term["amount"] for term in awkward.explain(DAY, policy=policy).to_pylist() if term["probability"]]
        assert [flows, sum(terms)] == nearly([row["reserve"]] * 2), policy


def test_the_movement_adds_up(awkward):
    ends = [valued(awkward, day) for day in PERIOD]
    with warnings.catch_warnings(action="error", category=BackpayWarning):
        rows = awkward.movement(*PERIOD, by="policy").to_pylist()
    for row in rows:
        lines = list(row.values())[2 : list(row).index("closing")]
        opening, closing = (end[row["policy_id"]]["reserve"] for end in ends)
        assert [row["opening"], sum(lines), row["curve"]] == pytest.approx([opening, closing, 0], abs=0.05), row


def test_a_close_is_audited_by_both_solvers(book, write):
    fill(book, write, AWKWARD, RICH.replace('due = "month end"', ""), covers=["2026-01-01"])
    book.close(DAY)
    findings = book.audit(exact=len(AWKWARD)).to_pylist()
    assert {row["check"]: row["passed"] for row in findings}.items() >= {"calculation": True, "exact": True}.items()


def actual(book):
    rows = book.movement(*PERIOD).to_pylist()
    return {row["line"]: row["actual"] for row in rows if abs(row["actual"] or 0) > 0.01}


def test_the_hazards_risk_only_what_is_left_until_a_recorded_end(book, write):
    fill(book, write, {"A": ["disabled,2023-06-01,2026-01-01,2023-06-01", "disabled,2026-06-01,,2023-06-01"]})
    relapse = CLAIM * exp(-ENDING * WAITING / 365.25 - 0.01 * years("2026-01-01", "2026-06-01"))
    # The integral over the year of the reserve, which is CLAIM + (relapse - CLAIM) * P(the claim lasts until its end).
    length, lasts = years(START, NOW), exp(-ENDING * years(NOW, "2026-01-01"))
    at_risk = CLAIM * length + (relapse - CLAIM) * lasts * annuity(ENDING, length)
    found = only(book.movement(*PERIOD, by="policy"))
    expected = [found[f"expected_{name}"] for name in ("claims", "recoveries", "deaths")]
    assert expected == nearly([0, -RECOVERY * at_risk, -MORTALITY * at_risk])


@pytest.mark.parametrize(
    ("rows", "line", "jump"),
    [
        (["disabled,2023-06-01,,2023-06-01", f"active,2025-02-01,,{DAY}"], "Recoveries", None),
        (["reported,2023-03-01,2023-05-01,2024-06-01"], "Newly reported claims", AWARD * 3300),
        (
            ["reported,2023-03-01,2023-05-01,2023-06-01", "disabled,2023-03-01,2023-05-01,2024-06-01"],
            "Awards and rejections",
            (1 - AWARD) * 3300,
        ),
        (
            ["reported,2023-03-01,2023-05-01,2023-06-01", "retracted,2023-03-01,2023-05-01,2024-06-01"],
            "Awards and rejections",
            -AWARD * 3300,
        ),
        (
            ["reported,2023-03-01,2023-05-01,2023-06-01", "reported,2024-03-01,2024-05-01,2024-06-01"],
            "Newly reported claims",
            AWARD * 3300,
        ),
    ],
)
def test_news_goes_to_its_own_line(book, write, rows, line, jump):
    fill(book, write, {"A": rows}, PLAIN)
    if jump is None:
        jump = BENEFIT * annuity(ENDING, years(DAY, "2025-02-01")) - CLAIM
    assert actual(book) == nearly({line: jump})


def test_an_end_that_comes_as_told_is_no_news(book, write):
    fill(
        book,
        write,
        {"A": ["disabled,2023-06-01,2024-06-01,2023-06-01"], "B": ["disabled,2023-06-01,2025-06-01,2023-06-01"]},
    )
    assert actual(book) == {}
    assert book.movement(*PERIOD)["amount"][-1].as_py() == nearly(income("2025-06-01"))


LAPSING = (PLAIN + PREMIUM).replace('lapsed = "0"', 'lapsed = "0.09"')


def test_a_lapse_is_a_change_of_terms_and_stays_in_the_back_test(book, write):
    fill(book, write, {"A": ["lapsed,2024-07-01,,2024-07-01"]}, LAPSING, covers=[""])
    premiums, exposure = 1000 / 0.1, years(START, "2024-07-01")
    found = only(book.movement(*PERIOD, by="policy"))
    assert [found[name] for name in ("claims", "expected_claims", "terms")] == nearly(
        [0, 0, premiums * (1 - 0.09 * exposure)]
    )
    assert book.backtest(*PERIOD)["martingale"][-1].as_py() == nearly(premiums * (1 - 0.1 * exposure))


SPENT = '\n[[expense]]\nname = "acquisition"\nwhile = "active"\namount = "{}"\nat_year = 0\ncover = "during"\n'


@pytest.mark.parametrize(("method", "backdated"), [(1, 400), (2, 0)])
def test_a_new_assumption_does_not_change_what_was_spent(book, write, method, backdated):
    fill(book, write, {"A": []}, PLAIN + SPENT.format(100))
    book.model_add(write(PLAIN + SPENT.format(500)), effective="2024-07-01")
    if method == 1:
        close_under_method_1(book, DAY)
    found = only(book.movement(*PERIOD, by="policy"))
    assert [found["basis"], found["expenses"]] == pytest.approx([backdated, -backdated])


@pytest.mark.parametrize("rate", [0.03, 0.05])
def test_what_the_past_accrues_is_no_change_of_curve(book, write, rate):
    model = PLAIN.replace("interest.rate = 0", "interest = {rate = 0.03, accrual = 0}")
    fill(book, write, {"A": ["reported,2023-03-01,2023-05-01,2023-06-01"]}, model)
    book.model_add(write(model.replace("0.03", str(rate))), effective="2024-07-01")
    found = only(book.movement(*PERIOD, by="policy"))
    assert [found[name] for name in ("opening", "interest", "curve")] == pytest.approx([AWARD * 3300, 0, 0], abs=1e-6)
