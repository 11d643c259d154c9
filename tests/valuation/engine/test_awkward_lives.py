"""The engine against the reference solver, on lives that lie next to every bend."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gammainc

from backpay import example
from backpay_valuation import reserves
from backpay_valuation.model.interest import Discount, Forces
from backpay_valuation.model_files.model_file import read_model
from backpay_valuation.model_files.scenario_file import read_scenario
from backpay_valuation.payments.paths import Recorded
from backpay_valuation.reserves.knowledge import Knowledge
from support import reference
from support.lives import NOW, claim_free, lives, without_claims
from support.pricing import model_text

DAY = 1 / 365.25
BASE = reference.MODEL.format(force=0.02, shape=0.6)
PROMPT = BASE.replace("reporting.", "# ")
RECOVERY = PROMPT.replace("{reactivated = ", "{active = ")
STEPPED = BASE.replace("(age - 30)", "(floor(age) - 30)").replace('"0.06"', '"0.001 * floor(age)"')
BENEFIT = 1000
SMOOTH, TABULAR = (2e-5, 2e-6), (5e-5, 1e-5)  # the shares of the value and of the benefit that the engine may miss
VARIANTS = {
    "plain": (BASE, SMOOTH),
    "steps in age and year": (BASE.replace('"0.01 * exp(', '"(1 + (age > 60) + (year > 2027)) * 0.01 * exp('), TABULAR),
    "whatever the cover": (
        BASE.replace('"onset"', '"always"').replace('"benefit"', '"benefit * 1.02**duration"'),
        SMOOTH,
    ),
    "undefined for the young": (BASE.replace('dead = "0.004"', 'dead = "0.001 * sqrt(age - 5.9)"'), SMOOTH),
    "a continuous covariate": (BASE.replace('"0.01 * exp(', '"0.0004 * premium * exp('), SMOOTH),
    "selection": (BASE.replace('"0.01 * exp(', '"(1 - 0.5 * exp(-years_covered**2 - duration)) * 0.01 * exp('), SMOOTH),
    "steps by age": (STEPPED, TABULAR),
    "a step by age that no continuance table holds": (BASE.replace('"0.06"', '"0.06 + 2 * (age > 61.4)"'), TABULAR),
    "steps by year": (PROMPT.replace('"0.06"', '"0.06 * 0.97**floor(year - 2025)"'), TABULAR),
    "select": (PROMPT.replace('"0.06"', '"0.001 * floor(age - duration) + 0.02 * floor(duration)"'), TABULAR),
    "only during cover": (PROMPT.replace('"onset"', '"during"'), SMOOTH),
    "recovery": (RECOVERY, SMOOTH),
    "recovery, whatever the cover": (RECOVERY.replace('"onset"', '"always"'), SMOOTH),
}


def awkward(model, count=60, only=slice(None)):
    """Ages, covers and onsets lie a day either side of every bend. Every second life has a claim."""
    rng = np.random.default_rng(3)
    age = rng.choice([23, 61.75, 66.75, 67, 68], count) + rng.choice([-DAY, 0, DAY, 0.3], count)
    covered_for = rng.choice([DAY, 0.25, 1, 5.25, 17], count)
    cover_left = np.maximum(rng.choice([-2, -DAY, 0, DAY, 0.25, 3, 24, np.inf], count), -covered_for)
    book, rows = lives(age, covered_for, cover_left, benefit=BENEFIT, premium=rng.uniform(0, 50, count)), []
    chosen = np.arange(count)[only].tolist()
    for life in range(0, count, 2):
        onset = NOW - rng.choice([2 * DAY, 0.25, 0.25 + DAY, 3, 5.25, 6])
        stop = NOW - (NOW - onset) * rng.choice([0.5, 0.01])
        spells = [[("reported", onset, np.inf)], [("disabled", onset, np.inf)], [("disabled", onset, stop)]][life % 3]
        spells += [("stopped", stop, np.inf)] * (life % 3 == 2)
        if life in chosen:
            rows += [(chosen.index(life), model.history_states.index(s), *period) for s, *period in spells]
    life, state, start, stop = np.array(rows).reshape(-1, 4).T
    recorded = Recorded(life.astype(int), state.astype(int), start, stop, start < 0, start)
    return Knowledge.of(model, book[np.array(chosen)], recorded, Discount.at(NOW, [(0, model.interest)]))


def assert_agree(found, exact, accuracy):
    of_value, of_benefit = accuracy
    for part in ("reserve", "cbni", "ibnr", "rbns", "naive"):
        expected = getattr(exact, part)
        missed = np.abs(getattr(found, part) - expected) / (of_value * np.abs(expected) + of_benefit * BENEFIT)
        assert missed.max() <= 1, (part, missed.argmax())
    assert found.revision_probability == pytest.approx(exact.revision_probability, abs=1e-6, nan_ok=True)


def assert_solvers_agree(situation, accuracy):
    assert_agree(reserves.value(situation), reserves.value(situation, exact=True), accuracy)


@pytest.mark.parametrize(("text", "accuracy"), VARIANTS.values(), ids=VARIANTS)
def test_the_solvers_agree(text, accuracy):
    assert_solvers_agree(awkward(read_model(text, "model")), accuracy)


def test_the_solvers_agree_on_a_curve():
    model, years = read_model(BASE, "model"), np.arange(150.0)
    interest = replace(model.interest, curve=Forces(years, 0.03 + 0.02 * np.sin(years)))
    assert_solvers_agree(awkward(replace(model, interest=interest)), TABULAR)


def test_the_solvers_agree_under_a_scenario():
    scenario = read_scenario(example("solvency-ii-disability") + "[interest]\nshift = -0.01", "scenario")
    assert_solvers_agree(awkward(scenario.applied(read_model(BASE, "model"), NOW), 30), TABULAR)


@pytest.mark.parametrize("move", ['"0.01 * exp(', '"0.1 + '])
def test_a_step_in_the_year_of_birth_is_not_missed(move):
    """It parts lives that were born a week from one another."""
    model = read_model(BASE.replace(move, f'"(1 + (year - age > 1992.95)) * {move[1:]}'), "model")
    some = lives([32.01, 32.04, 32.06, 32.2], 5, 20, benefit=BENEFIT, premium=10)
    assert_agree(without_claims(model, some), without_claims(model, some, exact=True), SMOOTH)


def test_the_solvers_agree_on_weekly_steps():
    model = read_model(PROMPT.replace("(age - 30)", "(floor(52 * age) / 52 - 30)"), "model")
    some = lives([60.0], 5, 2, benefit=BENEFIT, premium=10)
    assert_agree(without_claims(model, some), without_claims(model, some, exact=True), TABULAR)


def test_the_end_of_cover_within_a_year_of_age_is_felt_after_a_quick_recovery():
    text = RECOVERY.replace("0.1 + 1.5*exp(-2*duration)", "0.1 + 2*exp(-2*duration)").replace(
        "-premium", "-benefit / 10"
    )
    text = text.replace('"active -> disabled", amount = "benefit / 2"', '"disabled -> dead", amount = "2 * benefit"')
    model = read_model(text.replace('"0.01 * exp(', '"0.03 * exp('), "model")
    age = np.array([60.4, 62.5, 64.6])
    some = lives(age, 3, 68.32 - age, benefit=BENEFIT, premium=0)
    assert_agree(without_claims(model, some), without_claims(model, some, exact=True), SMOOTH)


@pytest.mark.parametrize("waiting", [0.1, 0.25, 0.4])
def test_the_expected_backpay_stops_a_waiting_period_before_now(waiting):
    """No claim ends and there is no interest, so an unreported one is owed its length less the waiting period."""
    text = model_text(
        "well ill dead",
        {"well": {"ill": 0.05}},
        ("ill", 1, {"waiting": waiting}),
        interest={"force": 0},
        reporting={"ill": {"cdf": "1 - exp(-2 * delay)"}},
    )
    situation = claim_free(read_model(text, "model"), lives(40, 1.3, 10))

    def unreported(delay):
        return 0.05 * np.exp(-0.05 * (1.3 - delay) - 2 * delay)

    silent = np.exp(-0.05 * 1.3) + quad(unreported, 0, 1.3)[0]
    expected = quad(lambda delay: unreported(delay) * (delay - waiting), waiting, 1.3)[0] / silent
    assert reserves.cash_flow(situation, np.array([NOW]))[1] == pytest.approx([expected], abs=SMOOTH[1])


def test_lookup_is_accepted_and_changes_nothing():
    plain, asking = (reserves.value(awkward(read_model(key + STEPPED, "model"))) for key in ("", "lookup = true\n"))
    assert asking.reserve.tolist() == plain.reserve.tolist()


@pytest.mark.parametrize("name", ["plain", "a continuous covariate", "recovery", "steps by age"])
def test_a_reserve_does_not_depend_on_the_other_policies(name):
    model = read_model(VARIANTS[name][0], "model")
    together = reserves.value(awkward(model, 24)).reserve
    alone = [reserves.value(awkward(model, 24, [life])).reserve[0] for life in range(6)]
    assert alone == pytest.approx(together[:6], rel=1e-12, abs=1e-11)


@pytest.mark.parametrize(("speed", "shape"), [(1, 0.5), (300, 1), (1, 1.5)])
def test_adjudication_is_accurate_where_it_is_singular_or_quick(speed, shape):
    """An award's hazard has the integral speed * t**shape, and competes with a refusal's of twice that."""
    hazard = f"{speed * shape} * since_report**{shape - 1}"
    model = read_model(
        BASE.replace('disabled = "3", active = "2"', f'disabled = "{hazard}", active = "2 * {hazard}"'), ""
    )
    situation = awkward(replace(model, horizon=0.5), 1)
    waited = NOW - situation.claims.reported[0]
    decided = gammainc(1, 3 * speed * ((waited + 0.5) ** shape - waited**shape))
    assert reserves.value(situation).revision_probability == pytest.approx([decided / 3], abs=1e-8)
