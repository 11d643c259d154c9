"""The engine against the reference solver, on seeded random models."""

import numpy as np
import pytest

from backpay_valuation import reserves
from backpay_valuation.model.dates import MonthEnd
from support.random_models import random_situation


def tolerance(model):
    """Of the value and of the benefit, as docs/method.md states them."""
    dates = [payment.dates for payment in model.payments if payment.state and payment.dates]
    if not dates:
        return 2e-5, 2e-6
    return 5e-5, 1e-5 if all(isinstance(each, MonthEnd) for each in dates) else 5e-5


@pytest.mark.parametrize("seed", range(16))
def test_the_engine_agrees_with_the_reference(seed):
    situation, text = random_situation(seed, years_left=2)
    found, expected = reserves.value(situation), reserves.value(situation, exact=True)
    of_value, of_benefit = tolerance(situation.batch.model)
    benefit = situation.batch.lives.latest.columns["benefit"]
    for name in ("reserve", "ibnr", "naive"):
        error = np.abs(getattr(found, name) - getattr(expected, name))
        assert (error <= of_value * np.abs(getattr(expected, name)) + of_benefit * benefit).all(), f"{name}\n{text}"


def test_an_undecided_claim_may_have_ended_before_a_yearly_premium():
    situation, text = random_situation(37, years_left=6, count=36, only=np.arange(4, 36, 6))
    assert "yearly in advance" in text
    found, expected = reserves.value(situation).reserve, reserves.value(situation, exact=True).reserve
    benefit = situation.batch.lives.latest.columns["benefit"]
    assert (np.abs(found - expected) <= 5e-5 * np.abs(expected) + 1e-5 * benefit).all()


@pytest.mark.parametrize("seed", range(100, 130))
def test_the_cash_flow_adds_up_to_the_reserve(seed):
    situation, _ = random_situation(seed, years_left=12)
    future, past = reserves.cash_flow(situation, situation.batch.now[0] + np.arange(600) / 12)
    benefits = situation.batch.lives.latest.columns["benefit"].sum()
    total = reserves.value(situation).reserve.sum()
    assert future[..., 1].sum() + past.sum() == pytest.approx(total, abs=1e-6 * benefits)


@pytest.mark.parametrize("seed", range(200, 208))
def test_no_life_depends_on_its_neighbours(seed):
    situation, _ = random_situation(seed, years_left=30, count=24)
    few, _ = random_situation(seed, years_left=30, count=24, only=np.arange(3, 6))
    assert reserves.value(few).reserve.tolist() == reserves.value(situation).reserve[3:6].tolist()
