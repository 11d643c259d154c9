"""The expected cash flow of one life."""

from itertools import pairwise
from math import exp

import pytest
from scipy.integrate import quad

from backpay import Life, Model
from support.pricing import first


@pytest.mark.parametrize("recovery", [0.4, 60])
def test_monthly_amounts_against_quadrature(model, recovery):
    hazards = {"well": {"ill": 0.1}, "ill": {"better": recovery}}
    benefit = ("ill", 1, {"waiting": 0.03, "max_years": 2, "cover": "onset"})
    flows = model("well ill better dead", hazards, benefit).cashflow(Life(40, term=5.5), every="month").to_pydict()

    def paid(time):
        lower, upper = max(time - 2.03, 0), min(time - 0.03, 5.5)
        rate = recovery - 0.1
        return (
            0.1 * (exp(rate * upper - recovery * time) - exp(rate * lower - recovery * time)) / rate * (upper > lower)
        )

    months = list(pairwise(month / 12 for month in range(len(flows["from"]) + 1)))
    expected = [
        quad(paid, a, b, points=[t for t in (0.03, 2.03, 5.53, 7.53) if a < t < b] or None)[0] for a, b in months
    ]
    assert list(zip(flows["from"], flows["till"], strict=True)) == months
    assert len(months) > 66
    assert flows["amount"] == pytest.approx(expected, abs=1e-5 * max(expected))


def test_payments_on_dates_fall_in_their_own_periods(model):
    payments = [("alive", 1, {"due": f"yearly in {timing}", "name": timing}) for timing in ("advance", "arrears")]
    flows = model("alive dead", {"alive": {"dead": 0.1}}, *payments).cashflow(Life(40, term=2), every="quarter")
    rows = [(row["from"], row["payment"], pytest.approx(row["amount"])) for row in flows.to_pylist()]
    assert rows == [
        (0, "advance", 1),
        (0.75, "arrears", exp(-0.1)),
        (1, "advance", exp(-0.1)),
        (1.75, "arrears", exp(-0.2)),
    ]


def test_what_falls_due_after_150_years_has_a_value_but_no_amount(model):
    last = model("alive dead", {}, ("alive", 1)).cashflow(Life(40)).to_pylist()[-1]
    assert (last["from"], last["till"], last["amount"]) == (150, None, None)
    assert last["present_value"] == pytest.approx(exp(-4.5) / 0.03)


@pytest.mark.parametrize(
    "name",
    [
        "critical-illness",
        "danish",
        "disability-by-origin",
        "disability-income",
        "german-private-health",
        "long-term-care",
    ],
)
def test_an_examples_discounted_cash_flow_is_its_reserve(name):
    made, life = Model(name), Life(58.3, term=7, sex="F", benefit=1000, death_benefit=300, premium=11)
    flows = made.cashflow(life, every="month").to_pydict()
    assert sum(flows["present_value"]) == pytest.approx(first(made.reserves(life, times=0)), rel=1e-6)
    for start, stop, amount, value in zip(
        *(flows[c] for c in ("from", "till", "amount", "present_value")), strict=True
    ):
        assert abs(amount) * 1.0251**-stop - 1e-6 <= abs(value) <= abs(amount) * 1.02**-start + 1e-6
