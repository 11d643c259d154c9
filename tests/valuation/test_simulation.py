"""Simulated frequencies, against the model's own probabilities."""

from math import exp, sqrt

import numpy as np
import pytest
from scipy.integrate import quad

from backpay_valuation.files.model_file import read_model
from backpay_valuation.simulation.book import simulate
from support import MODEL
from support.lives import NOW, lives

COUNT = 20_000


def run(text, seed=0, years=1):
    model = read_model(text, "model")
    return model, simulate(
        model, lives(np.full(COUNT, 40.0), 0, np.inf).terms, NOW + years, np.random.default_rng(seed)
    )


def frequency(probability):
    return pytest.approx(COUNT * probability, abs=3.5 * sqrt(COUNT * probability * (1 - probability)))


def test_moves_follow_the_hazards():
    text = MODEL.replace('"0.01"', '"0.001 * exp(0.1*age)"').replace('"0.004"', '"0.1 * (age > 43)"')
    _, found = run(text, years=6)

    def staying(time):
        return exp(-0.01 * (exp(4 + 0.1 * time) - exp(4)) - 0.1 * max(time - 3, 0))

    for time in (1, 3, 6):
        expected = quad(lambda s: staying(s) * 0.001 * exp(4 + 0.1 * s), 0, time, points=[min(3, time)])[0]
        assert ((found.truth.state == 1) & (found.truth.entry < NOW + time)).sum() == frequency(expected)


def test_delays_make_the_cdf_hold_with_death_counting_as_a_report():
    text = MODEL[: MODEL.index("[adj")].replace('"0.01"', '"2"').replace('"0.05"', '"0.4"').replace('"0.3"', '"0"')
    _, found = run(text + '[reporting.disabled]\ncdf = "1 - exp(-delay)"')
    unreported = np.setdiff1d(found.truth.life[found.truth.state == 1], found.events.life)
    assert len(unreported) == frequency(quad(lambda s: 2 * exp(-2.004 * s) * exp(-(1 - s)), 0, 1)[0])


def test_false_claims_come_on_top_of_the_true_ones():
    model, found = run(MODEL.replace('"0.01"', '"0.1"').replace('"3"', '"300"').replace('"1"', '"200"'))
    assert (found.truth.state == 1).sum() == frequency(0.1 / 0.104 * (1 - exp(-0.104)))
    assert (found.events.state == model.history_states.index("reported")).sum() == frequency(
        0.1 / 0.104 * (1 - exp(-0.104)) / 0.6
    )


def test_a_seed_fixes_the_history():
    first, again, other = (run(MODEL, seed)[1].events.entered.tolist() for seed in (1, 1, 2))
    assert first == again != other
