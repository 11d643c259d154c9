"""Christiansen (2012), Multistate models in health insurance. Its examples give contracts, and the rates are ours."""

from math import exp

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from backpay import Life
from support import FORCE, annuity
from support.pricing import first

YEARLY = {"due": "yearly in advance"}


def reserve(model, life, state=None, time=0, duration=None):
    return first(model.reserves(life, times=time, state=state, durations=duration))


def integral(function, start, stop, *bends):
    return quad(function, start, stop, points=bends or None, epsabs=1e-12, epsrel=1e-11)[0]


def annuity_due(force, count):
    return sum(exp(-force * year) for year in range(count))


def test_theorem_4_2_the_reserve_solves_thieles_integral_equation(model):
    """With recovery that depends on the duration. The reserves on entering the first state are put into (4.3)."""
    hazards = {"well": {"ill": 0.1, "dead": 0.02}, "ill": {"well": "0.2 + exp(-duration)", "dead": 0.1}}
    made, life = model("well ill dead", hazards, ("well", -0.3), ("ill", 1), ("ill -> dead", 2)), Life(40, term=6)
    t, u = 1, 0.5
    nodes, weights = np.polynomial.legendre.leggauss(24)
    times, weights = t + (nodes + 1) / 2 * (6 - t), weights / 2 * (6 - t)
    well = made.reserves(life, times=times.tolist(), state="well", durations=0)["reserve"].to_numpy()
    duration = u + times - t
    staying = np.exp(-0.3 * (times - t) + np.exp(-duration) - exp(-u))
    earned = 1 + 0.1 * 2 + (0.2 + np.exp(-duration)) * well
    assert reserve(made, life, "ill", t, u) == pytest.approx(
        weights @ (np.exp(-FORCE * (times - t)) * staying * earned)
    )


def test_examples_3_2_and_4_4_a_disability_annuity_with_a_deferred_period_and_limits(model):
    """Onsets are insured for 10 years. The annuity is deferred for half a year, and ends after 4 or at time 12."""
    limits = {"cover": "onset", "waiting": 0.5, "max_years": 4, "until_age": 52}
    hazards = {"active": {"disabled": 0.03, "dead": 0.01}, "disabled": {"dead": 0.2}}
    made = model("active disabled dead", hazards, ("active", -0.05, YEARLY), ("disabled", 1, limits))

    def disabled(onset):
        return exp(-(FORCE + 0.2) * 0.5) * annuity(FORCE + 0.2, min(4, 12 - onset - 0.5))

    benefits = integral(lambda s: exp(-(FORCE + 0.04) * s) * 0.03 * disabled(s), 0, 10, 7.5)
    assert reserve(made, Life(40, term=10)) == pytest.approx(benefits - 0.05 * annuity_due(FORCE + 0.04, 10))
    assert reserve(made, Life(40, term=10), "disabled", 9) == pytest.approx(disabled(9))


def test_examples_3_3_and_4_5_critical_illness(model):
    """The illness benefit of 10 is paid on outliving a deferred period. An earlier death brings 3 instead."""
    hazards, deferred = {"active": {"ill": 0.02, "dead": 0.01}, "ill": {"dead": 0.5}}, 0.25
    payments = [
        ("active", -0.2, YEARLY),
        ("active -> dead", 3),
        ("ill", 10, {"due": "once", "waiting": deferred}),
        ("ill -> dead", 3, {"max_years": deferred}),
    ]

    def ill(onset):
        left = 15 - onset
        return 10 * exp(-(FORCE + 0.5) * deferred) * (left >= deferred) + 3 * 0.5 * annuity(
            FORCE + 0.5, min(deferred, left)
        )

    benefits = integral(lambda s: exp(-(FORCE + 0.03) * s) * (0.02 * ill(s) + 0.01 * 3), 0, 15, 15 - deferred)
    expected = benefits - 0.2 * annuity_due(FORCE + 0.03, 15)
    assert reserve(model("active ill dead", hazards, *payments), Life(40, term=15)) == pytest.approx(expected)


def test_examples_3_4_and_4_6_long_term_care_is_solved_level_by_level(model):
    hazards = {
        "active": {"basic": 0.02, "lapsed": 0.03, "dead": 0.01},
        "basic": {"medium": 0.3, "dead": 0.1},
        "medium": {"full": 0.4, "dead": 0.2},
        "full": {"dead": 0.5},
    }
    payments = [("active", -0.1, YEARLY | {"until_age": 65}), ("basic", 1), ("medium", 2), ("full", 3)]
    made = model("active basic medium full lapsed dead", hazards, *payments)
    full = 3 / (FORCE + 0.5)
    medium = (2 + 0.4 * full) / (FORCE + 0.6)
    basic = (1 + 0.3 * medium) / (FORCE + 0.4)
    active = 0.02 * basic / (FORCE + 0.06) - 0.1 * annuity_due(FORCE + 0.06, 25)
    reserves = [reserve(made, Life(40), state) for state in ("active", "basic", "medium", "full")]
    assert reserves == pytest.approx([active, basic, medium, full])


def private_health(model, lapse=0.04, death=0.01):
    """Claims that rise with age, less a level premium, both yearly in advance. Moves come at the turn of the year."""
    payments = [("active", "100 * 1.04**floor(age - 40) - 150", YEARLY)]
    return model("active lapsed dead", {}, *payments, probability={"active": {"lapsed": lapse, "dead": death}})


def test_examples_3_5_and_4_7_german_private_health_insurance(model):
    expected = sum((exp(-FORCE) * (1 - 0.04 - 0.01)) ** year * (100 * 1.04**year - 150) for year in range(60))
    assert reserve(private_health(model), Life(40, term=60)) == pytest.approx(expected)


def test_remark_4_8_moves_on_anniversaries_follow_the_yearly_recursion(model):
    chances = {"well": {"ill": "0.002 * floor(age)", "dead": 0.01}, "ill": {"well": "0.5**(duration + 1)", "dead": 0.2}}
    made = model("well ill dead", {}, ("well", -1, YEARLY), ("ill", 7, YEARLY), ("ill -> dead", 3), probability=chances)
    well, ill, worth = 0, np.zeros(11), exp(-FORCE)
    recovery = 0.5 ** np.arange(1, 11)
    for age in range(49, 39, -1):
        later = recovery * well + 0.2 * 3 + (0.8 - recovery) * ill[1:]
        well = -1 + worth * (0.002 * age * ill[0] + (0.99 - 0.002 * age) * well)
        ill = np.r_[7 + worth * later, 0]
    life = Life(40, term=10)
    assert [reserve(made, life), reserve(made, life, "ill")] == pytest.approx([well, ill[0]], rel=1e-7)


def test_remark_4_9_without_durations_the_reserves_solve_thieles_differential_equations(model):
    hazards = {"well": {"ill": "0.01 * exp(0.1 * (age - 40))", "dead": 0.02}, "ill": {"well": 0.5, "dead": 0.1}}
    made = model("well ill dead", hazards, ("well", -0.1), ("ill", 1), ("well -> ill", 2))

    def thiele(time, reserves):
        well, ill = reserves
        return [
            FORCE * well + 0.1 - 0.01 * exp(0.1 * time) * (2 + ill - well) + 0.02 * well,
            FORCE * ill - 1 - 0.5 * (well - ill) + 0.1 * ill,
        ]

    expected = solve_ivp(thiele, (20, 0), [0, 0], rtol=1e-11, atol=1e-12).y[:, -1]
    assert [reserve(made, Life(40, term=20), state) for state in ("well", "ill")] == pytest.approx(expected)


@pytest.mark.parametrize(("spread", "expected"), [("end of step", 0.9), ("rate as force", exp(-0.2)), ("linear", 0.81)])
def test_section_2_1_three_ways_to_spread_a_yearly_probability(model, write, spread, expected):
    """Approaches (b), (c) and (d), for a year with q = 0.1 and half a year with q = 0.2."""
    table = {"q": {"file": write("age,q\n40,0.1\n41,0.2\n").name, "spread": spread, "extend": "flat"}}
    made = model("alive dead", {"alive": {"dead": "q(age)"}}, table=table)
    assert first(made.probabilities(Life(40), times=1.5), "probability") == pytest.approx(expected)


def test_definition_5_1_the_equivalence_premium(model):
    made = model("alive dead", {"alive": {"dead": 0.02}}, ("alive", "-premium", YEARLY), ("alive -> dead", 1000))
    expected = 1000 * 0.02 * annuity(FORCE + 0.02, 10) / annuity_due(FORCE + 0.02, 10)
    assert made.premium(Life(40, term=10)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("sum_on", "mortality", "force", "failing"),
    [
        ("alive -> dead", 0.03, 0.02, []),
        ("alive -> dead", 0.01, 0.02, ["alive -> dead"]),
        ("alive", 0.01, 0.03, []),
        ("alive", 0.03, 0.04, ["alive -> dead", "interest in alive"]),
    ],
)
def test_lemma_6_1_the_safe_side_depends_on_the_sign_of_the_sum_at_risk(model, sum_on, mortality, force, failing):
    life, realistic = Life(40, term=15), model("alive dead", {"alive": {"dead": 0.02}}, (sum_on, 1))
    tested = model("alive dead", {"alive": {"dead": mortality}}, (sum_on, 1), interest={"force": force})
    assert [row["condition"] for row in tested.safe_side(life, realistic).to_pylist() if not row["safe"]] == failing
    assert (reserve(tested, life) > reserve(realistic, life)) == (not failing)


def is_safe(tested, realistic, life):
    return all(tested.safe_side(life, realistic)["safe"].to_pylist())


def test_example_6_2_with_equal_benefits_higher_hazards_are_safe(model):
    def critical_illness(factor):
        hazards = {"active": {"ill": 0.02 * factor, "dead": 0.01 * factor}}
        return model(
            "active ill dead", hazards, ("active", -0.2, YEARLY), ("active -> ill", 10), ("active -> dead", 10)
        )

    assert is_safe(critical_illness(1.2), critical_illness(1), Life(40, term=15))
    assert not is_safe(critical_illness(0.8), critical_illness(1), Life(40, term=15))


def test_example_6_3_for_private_health_insurance_fewer_exits_are_safe(model):
    """The sums at risk are negative, so (6.2) calls for lower rates. The paper's last inequality has them higher."""
    life, realistic = Life(45, term=40), private_health(model)
    assert is_safe(private_health(model, 0.03, 0.005), realistic, life)
    assert not is_safe(private_health(model, 0.05, 0.02), realistic, life)
    assert reserve(private_health(model, 0.03, 0.005), life) > reserve(realistic, life)


def test_section_6_2_under_random_hazards_the_reserve_is_found_draw_by_draw(model):
    """A hazard is doubled or not, each with the chance 1/2."""
    scenario = 'random.u = "uniform"\nhazard.death = "base * (1 + (u > 0.5))"'
    made = model("alive dead", {"alive": {"dead": 0.05}}, ("alive", 1), scenario=scenario)
    draws = made.distribution(Life(40, term=15), draws=20, each=True)["reserve"].to_numpy()
    assert np.unique(draws.round(8)) == pytest.approx([annuity(FORCE + 0.1, 15), annuity(FORCE + 0.05, 15)])


def test_example_6_4_the_worst_case_within_bounds(model):
    """The sum at risk on death changes its sign on the way."""
    hazards = {"well": {"ill": "0.01 * exp(0.1 * (age - 40))", "dead": 0.02}}
    payments = [("well", -0.2), ("well -> ill", 10), ("well -> dead", 0.3)]
    bounds = 'hazard.well = {ill = ["0.5*base", "1.2*base"], dead = ["0.5*base", "2*base"]}'

    def thiele(time, value):
        ill = max((10 - value[0]) * 0.01 * exp(0.1 * time) * factor for factor in (0.5, 1.2))
        return [0.2 + FORCE * value[0] - ill - max((0.3 - value[0]) * mortality for mortality in (0.01, 0.04))]

    expected = solve_ivp(thiele, (15, 0), [0], rtol=1e-12, atol=1e-12).y[0, -1]
    assert expected > 0.3
    made = model("well ill dead", hazards, *payments, scenario=bounds)
    assert reserve(made, Life(40, term=15)) == pytest.approx(expected, rel=1e-5)
