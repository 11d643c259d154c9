"""Scenarios, the worst case, the safe side, and random hazards."""

from math import exp, sqrt

import numpy as np
import pytest
from scipy.integrate import quad

from backpay import BackpayError, BackpayWarning, Life, Model
from support import annuity
from support.pricing import first, model_text

LIFE = Life(40, term=15)
CYCLE = {"well": {"ill": 0.05, "dead": 0.02}, "ill": {"well": "0.2 + exp(-duration)", "dead": 0.1}}
PAYMENTS = [("well", -0.3), ("ill", 1, {"waiting": 0.25}), ("well -> dead", 2), ("well", 4, {"at_year": 15})]


def reserve(model, life=LIFE):
    return first(model.reserves(life, times=0))


def test_the_solvency_ii_shock(write):
    hazards = {"well": {"ill": 0.05}, "ill": {"better": 0.5, "dead": 0.1}}
    text = model_text("well ill better dead", hazards, ("ill", 1, {"cover": "onset"}), ("better", -1e-30))
    with pytest.warns(BackpayWarning, match=r'claims = \["ill"\]'):
        shocked = Model(write(text), scenario="solvency-ii-disability")
    onsets = 0.0675 * annuity(0.0975, 1) + exp(-0.0975) * 0.0625 * annuity(0.0925, 14)
    assert reserve(shocked) == pytest.approx(onsets / 0.53, rel=1e-8)


def test_a_scenario_changes_several_inputs_and_keeps_the_premium(model):
    scenario = 'hazard.alive.dead = "2 * base"\namount.sum = "base * exp(0.01 * ahead)"\ninterest.shift = -0.01'
    payments = [("alive", "-premium"), ("alive -> dead", 100, {"name": "sum"})]
    made = model("alive dead", {"alive": {"dead": 0.01}}, *payments, interest={"rate": 0.01}, scenario=scenario)
    found = reserve(made, Life(40, term=15, premium="equivalence"))
    assert found == pytest.approx(2 * annuity(0.01, 15) - annuity(0.02, 15))


def test_a_shock_reaches_the_next_anniversary(model):
    scenario = 'hazard.death = "base * (1 + (ahead < 1))"'
    made = model("alive dead", {}, probability={"alive": {"dead": 0.1}}, scenario=scenario)
    assert first(made.probabilities(LIFE, times=2), "probability") == pytest.approx(0.8 * 0.9)


def test_the_worst_case_is_at_least_every_sampled_basis(model):
    moves = ["well.ill", "well.dead", "ill.well", "ill.dead"]
    bounds = "\n".join(f'hazard.{move} = ["0.7 * base", "1.3 * base"]' for move in moves)
    worst = reserve(model("well ill dead", CYCLE, *PAYMENTS, scenario=bounds))
    # Each draw has each hazard at one bound until a random time, and at the other after it.
    switching = 'random.U = "uniform"\nhazard.MOVE = "base * (0.7 + 0.6 * ((ahead > 30*U - 7) == (U > 0.5)))"'
    sampled = "\n".join(switching.replace("U", f"u{n}").replace("MOVE", move) for n, move in enumerate(moves))
    draws = model("well ill dead", CYCLE, *PAYMENTS, scenario=sampled).distribution(LIFE, draws=40, each=True)
    base, largest = reserve(model("well ill dead", CYCLE, *PAYMENTS)), max(draws["reserve"].to_pylist())
    assert base < largest <= worst < largest + 2 * (largest - base)


def test_the_safe_side_test_says_where_it_fails(model):
    """The reserve of an endowment passes a death benefit of half its size when exp(-0.05 (30 - t)) = 0.375."""
    payments = [("alive -> dead", 0.5), ("alive", 1, {"at_year": 30})]
    tested, realistic = (model("alive dead", {"alive": {"dead": rate}}, *payments) for rate in (0.02, 0.01))
    [row, _] = tested.safe_side(Life(40, term=30), realistic).to_pylist()
    assert 0 <= row["time"] - (30 + np.log(0.375) / 0.05) < 1.1
    assert 0.5 - row["at_risk"] == pytest.approx(0.2 + 0.8 * exp(-0.05 * (30 - row["time"])))


def test_the_distribution_under_a_random_level(model):
    scenario = 'random.z = "normal"\nhazard.death = "base * exp(0.5 * z)"'
    made = model("alive dead", {"alive": {"dead": 0.05}}, ("alive", 1), scenario=scenario)
    found = dict(zip(*made.distribution(LIFE, draws=2000, seed=1).to_pydict().values(), strict=True))
    at = lambda z: annuity(0.03 + 0.05 * exp(0.5 * z), 15)  # noqa: E731
    mean = quad(lambda z: at(z) * exp(-z * z / 2) / sqrt(2 * np.pi), -8, 8)[0]
    assert found["base"] == pytest.approx(at(0))
    assert found["mean"] == pytest.approx(mean, abs=3 * found["standard error of the mean"])
    assert at(-1.5) < found["95%"] < at(-1.8)


def test_a_seed_fixes_a_random_walk_whatever_the_number_of_draws(model):
    scenario = 'random.w = "walk"\nhazard.death = "base + 0.01 * w"'
    made = model("alive dead", {"alive": {"dead": 0.2}}, ("alive", 1, {"at_year": 3}), scenario=scenario)
    many, few, other = (
        made.distribution(LIFE, draws=n, seed=s, each=True)["reserve"] for n, s in ((900, 1), (5, 1), (5, 2))
    )
    assert many.to_pylist()[:5] == few.to_pylist() != other.to_pylist()
    assert np.log(many).std() == pytest.approx(0.01 * sqrt(9 + 4 + 1), rel=0.08)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ('hazard.incepton = "base"', "Did you mean 'inception'"),
        ('hazard.well.il = "base"', "Did you mean 'well.ill'"),
        ('hazard.death = "1.1 * bsae"', "Did you mean 'base'"),
        ("hazard.death = 1.15", "a factor or the new value"),
        ('hazard.death = ["base"]', "bounds are two formulas"),
        ('hazard.death = "base - 1"', "hazard.death gives -0.9"),
        ('amount.rent = "base"', "no model has a payment"),
        ("interest.shift = 1", "Write 3% as 0.03"),
        ('random.z = "normal"\nhazard.death = "base * exp(z)"', "Ask for its `distribution`"),
        ('name = "nothing"', "nothing changes"),
    ],
)
def test_a_faulty_scenario_is_refused(model, scenario, message):
    with pytest.raises(BackpayError, match=message):
        reserve(model("well ill dead", CYCLE, *PAYMENTS, scenario=scenario))
