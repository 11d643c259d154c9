"""Each kind of payment and move, against sums and closed forms."""

from math import exp, floor

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from backpay import BackpayError, Life
from support import annuity
from support.pricing import first

MORTAL = ("alive dead", {"alive": {"dead": 0.02}})
SICKNESS = ("well ill dead", {"well": {"ill": 0.1, "dead": 0.01}, "ill": {"dead": 0.3}})
TEN_YEARS = Life(40, term=10)


def reserve(model, life=TEN_YEARS, **where):
    return first(model.reserves(life, **{"times": 0, **where}))


@pytest.mark.parametrize(("period", "count"), [("monthly", 12), ("quarterly", 4), ("half-yearly", 2), ("yearly", 1)])
@pytest.mark.parametrize("late", [0, 1])
def test_payments_in_advance_and_arrears(model, period, count, late):
    made = model(*MORTAL, ("alive", 1, {"due": f"{period} in {'arrears' if late else 'advance'}"}))
    for time in (0, 3):
        expected = sum(exp(-0.05 * (k + late) / count) / count for k in range((10 - time) * count))
        assert reserve(made, times=time) == pytest.approx(expected, rel=1e-7)


def test_a_sum_after_surviving_a_period(model):
    made = model(*SICKNESS, ("ill", 1, {"due": "once", "waiting": 0.5, "cover": "onset"}))
    assert reserve(made) == pytest.approx(0.1 * annuity(0.14, 10) * exp(-0.33 * 0.5), rel=1e-8)
    assert reserve(made, state="ill", times=2, durations=0.2) == pytest.approx(exp(-0.33 * 0.3))
    assert reserve(made, state="ill", times=2, durations=0.6) == 0


def test_an_endowment_and_its_variance(model):
    [row] = model(*MORTAL, ("alive", 1, {"at_year": "term"})).reserves(TEN_YEARS, times=4).to_pylist()
    alive, worth = exp(-0.12), exp(-0.18)
    moments = [alive * worth, alive * (1 - alive) * worth**2, alive * (1 - alive) * (1 - 2 * alive) * worth**3]
    assert [row["reserve"], row["variance"], row["third_moment"]] == pytest.approx(moments, rel=1e-7)


@pytest.mark.parametrize(
    ("formula", "amount"),
    [
        ("1.05**floor(years_covered)", lambda t: 1.05 ** floor(t)),
        ("1 + (age >= 44.5) * age", lambda t: 1 + (t >= 4.5) * (40 + t)),
        ("min(duration, 3)", lambda t: min(t, 3)),
    ],
)
def test_amounts_that_change(model, formula, amount):
    expected = quad(lambda t: amount(t) * exp(-0.05 * t), 0, 10, points=[*range(10), 4.5])[0]
    assert reserve(model(*MORTAL, ("alive", formula))) == pytest.approx(expected, rel=1e-8)


def test_a_monthly_benefit_with_a_waiting_period_a_limit_and_indexation(model):
    terms = {"due": "monthly in arrears", "waiting": 0.3, "max_years": 2, "cover": "onset"}
    made = model(*SICKNESS, ("ill", "1.1**floor(duration)", terms))

    def paid(month):
        time = month / 12
        bends = [onset for onset in (time - 1, time - 2) if 0 < onset < 3]
        lower, upper = max(time - 2.3, 0), min(time - 0.3, 3)
        density = lambda s: 0.1 * exp(-0.11 * s - 0.3 * (time - s)) * 1.1 ** floor(time - s)  # noqa: E731
        return exp(-0.03 * time) * quad(density, lower, upper, points=bends or None)[0] / 12 if upper > lower else 0

    assert reserve(made, Life(40, term=3)) == pytest.approx(sum(map(paid, range(1, 70))), rel=1e-6)


def test_expenses_make_the_premium_gross(model):
    expenses = [{"while": "alive", "amount": "5 + 0.1 * premium", "at_year": 0, "cover": "during"}]
    made = model(*MORTAL, ("alive", "-premium"), ("alive -> dead", 1000), expense=expenses)
    paying = annuity(0.05, 10)
    assert made.premium(TEN_YEARS, expenses=False) == pytest.approx(20)
    assert made.premium(TEN_YEARS) == pytest.approx((20 * paying + 5) / (paying - 0.1))


def test_a_premium_that_is_not_linear(model):
    made = model(*MORTAL, ("alive", "max(3, 0.5 * premium) - premium"), ("alive -> dead", 1000))
    assert made.premium(TEN_YEARS) == pytest.approx(40)


def test_probabilities_and_sums_at_risk_on_a_cycle(model):
    hazards = {"well": {"ill": 0.2, "dead": 0.01}, "ill": {"well": 3, "dead": 0.1}}
    made = model("well ill dead", hazards, ("ill", 1), ("well -> dead", 5))
    generator = np.array([[-0.21, 0.2, 0.01], [3, -3.1, 0.1], [0, 0, 0]])
    found = made.probabilities(TEN_YEARS, times=[0, 2.5, 30], state="ill")["probability"].to_pylist()
    assert found == pytest.approx(np.ravel([expm(generator * time)[1] for time in (0, 2.5, 30)]), abs=1e-6)

    net = generator[:2, :2] - 0.03 * np.eye(2)
    well, ill = np.linalg.solve(net, expm(net * 6) - np.eye(2)) @ [0.05, 1]
    found = made.sums_at_risk(TEN_YEARS, times=4).to_pydict()
    assert found["to"] == ["ill", "dead", "well", "dead"]
    assert found["sum_at_risk"] == pytest.approx([ill - well, 5 - well, well - ill, -ill], rel=1e-7)


@pytest.mark.parametrize("recovery", [2, 400])
def test_a_waiting_period_with_recovery_and_no_end(model, recovery):
    hazards = {"well": {"ill": 0.2, "dead": 0.02}, "ill": {"well": recovery, "dead": 0.05}}
    leaving, waiting = recovery + 0.08, 1 / 52
    claim = exp(-leaving * waiting) / leaving
    expected = 0.2 / 0.25 * claim / (1 - 0.2 / 0.25 * recovery / leaving)
    made = model("well ill dead", hazards, ("ill", 1, {"waiting": waiting}))
    assert reserve(made, Life(40)) == pytest.approx(expected, rel=1e-6)


def test_a_hazard_by_calendar_year_needs_a_start(model):
    made = model("alive dead", {"alive": {"dead": "0.5 * (year >= 2027)"}}, ("alive", 1), interest={"force": 0})
    assert reserve(made, Life(40, start="2025-01-01")) == pytest.approx(730 / 365.25 + 2)
    with pytest.raises(BackpayError, match="Give --start"):
        reserve(made)
