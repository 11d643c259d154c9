import numpy as np
import pytest
from scipy.linalg import expm

from backpay import example
from backpay_valuation.errors import ModelError
from backpay_valuation.files.model_file import read_model
from backpay_valuation.files.scenario_file import read_scenario
from support import annuity, reference
from support.lives import NOW, lives, without_claims

BASE = reference.MODEL.format(force=0.02, shape=0.6)
VARIANTS = {
    "plain": BASE,
    "steps in age and year": BASE.replace('"0.01 * exp(', '"(1 + (age > 60) + (year > 2027)) * 0.01 * exp('),
    "whatever the cover": BASE.replace('"onset"', '"always"').replace('"benefit"', '"benefit * 1.02**duration"'),
    "only during cover": BASE.replace('"onset"', '"during"'),
    "undefined for the young": BASE.replace('dead = "0.004"', 'dead = "0.001 * sqrt(age - 17)"'),
}


def awkward_lives(count):
    rng, day = np.random.default_rng(3), 1 / 365.25
    age = rng.choice([23, 61.75, 66.75, 67, 68], count) + rng.choice([-day, 0, day, 0.3], count)
    covered_for = rng.choice([day, 0.25, 1, 5.25], count)
    cover_left = np.maximum(rng.choice([-2, -day, 0, day, 0.25, 3, 44, np.inf], count), -covered_for)
    return lives(age, covered_for, cover_left, benefit=1000, premium=rng.uniform(0, 50, count))


@pytest.mark.parametrize("text", VARIANTS.values(), ids=VARIANTS)
def test_tables_agree_with_solving_each_life(text):
    model, book = read_model(text, "model"), awkward_lives(80)
    quick, direct = without_claims(model, book), without_claims(model, book, tabulate=False)
    for part in ("cbni", "ibnr", "naive"):
        assert getattr(quick, part) == pytest.approx(getattr(direct, part), rel=1e-7, abs=1e-4)


def test_tables_agree_with_solving_each_life_under_a_scenario():
    scenario = read_scenario(example("solvency-ii-disability") + "[interest]\nshift = -0.01", "scenario")
    model, book = scenario.applied(read_model(BASE, "model"), NOW), awkward_lives(60)
    direct = without_claims(model, book, tabulate=False).reserve
    assert without_claims(model, book).reserve == pytest.approx(direct, rel=1e-7, abs=1e-4)


def test_a_reserve_does_not_depend_on_the_other_policies():
    model, book = read_model(BASE, "model"), awkward_lives(40)
    together = without_claims(model, book).reserve
    alone = [without_claims(model, book[np.array([life])]).reserve[0] for life in range(8)]
    assert alone == pytest.approx(together[:8], rel=1e-12, abs=1e-11)


CYCLE = """\
name = "cycle"
states = ["well", "ill", "dead"]
interest.force = 0.04
payment = [{while = "ill", amount = "1", cover = "always", until_age = UNTIL}]
hazard.well = {ill = "0.2", dead = "0.01"}
hazard.ill = {well = "30", dead = "0.1"}
"""


@pytest.mark.parametrize("until", [65, np.inf])
def test_a_markov_cycle_agrees_with_the_matrix_exponential(until):
    generator = np.array([[-0.21, 0.2], [30, -30.1]]) - 0.04 * np.eye(2)
    at_end = expm(generator * (until - 40)) if np.isfinite(until) else 0
    expected = np.linalg.solve(generator, at_end - np.eye(2))[0, 1]
    model = read_model(CYCLE.replace("UNTIL", str(until)), "model")
    assert without_claims(model, lives(40, 1, np.inf)).reserve == pytest.approx([expected], rel=1e-7)


LIFE_ANNUITY = """\
name = "annuity"
states = ["alive", "dead"]
interest.force = 0
payment = [{while = "alive", amount = "1", cover = "during"}]
hazard.alive.dead = "mortality"
"""


def test_a_continuous_covariate():
    found = without_claims(read_model(LIFE_ANNUITY, "model"), lives(40, 1, 10, mortality=[0.013, 1, 2.5]))
    assert found.reserve == pytest.approx([annuity(mortality, 10) for mortality in (0.013, 1, 2.5)], rel=1e-7)


def test_payments_without_a_finite_value_are_refused():
    with pytest.raises(ModelError, match="no finite value"):
        without_claims(read_model(LIFE_ANNUITY, "model"), lives(40, 1, np.inf, mortality=0))
