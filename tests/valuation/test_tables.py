"""Lives that are looked up, against the same lives solved one by one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import gammainc

from backpay import example
from backpay_valuation import reserves
from backpay_valuation.files.model_file import read_model
from backpay_valuation.files.scenario_file import read_scenario
from backpay_valuation.history import Recorded
from backpay_valuation.interest import Discount, Forces
from backpay_valuation.situation import Situation
from support import reference
from support.lives import NOW, lives, without_claims

DAY = 1 / 365.25
BASE = reference.MODEL.format(force=0.02, shape=0.6)
PROMPT = BASE.replace("reporting.", "# ")
RECOVERY = PROMPT.replace("{reactivated = ", "{active = ")
LOOKUP = "lookup = true\n"
STEPPED = BASE.replace("(age - 30)", "(floor(age) - 30)").replace('"0.06"', '"0.001 * floor(age)"')
# Each with the share of the lives that the tables must hold.
VARIANTS = {
    "plain": (BASE, 0.95),
    "steps in age and year": (BASE.replace('"0.01 * exp(', '"(1 + (age > 60) + (year > 2027)) * 0.01 * exp('), 0.95),
    "whatever the cover": (
        BASE.replace('"onset"', '"always"').replace('"benefit"', '"benefit * 1.02**duration"'),
        0.95,
    ),
    "undefined for the young": (BASE.replace('dead = "0.004"', 'dead = "0.001 * sqrt(age - 5.9)"'), 0.5),
    "a continuous covariate": (BASE.replace('"0.01 * exp(', '"0.0004 * premium * exp('), 0.95),
    "selection": (BASE.replace('"0.01 * exp(', '"(1 - 0.5 * exp(-years_covered**2 - duration)) * 0.01 * exp('), 0.95),
    "steps by age": (LOOKUP + STEPPED, 0.8),
    "steps by year": (LOOKUP + PROMPT.replace('"0.06"', '"0.06 * 0.97**floor(year - 2025)"'), 0.95),
    "select": (LOOKUP + PROMPT.replace('"0.06"', '"0.001 * floor(age - duration) + 0.02 * floor(duration)"'), 0.95),
    "only during cover": (PROMPT.replace('"onset"', '"during"'), 0.3),
    "recovery": (RECOVERY, 0.3),
    "recovery, whatever the cover": (RECOVERY.replace('"onset"', '"always"'), 0.3),
}


def awkward(model, count=60, only=slice(None)):
    """Ages, covers and onsets lie a day either side of every bend. Every second life has a claim."""
    rng = np.random.default_rng(3)
    age = rng.choice([23, 61.75, 66.75, 67, 68], count) + rng.choice([-DAY, 0, DAY, 0.3], count)
    covered_for = rng.choice([DAY, 0.25, 1, 5.25, 17], count)
    cover_left = np.maximum(rng.choice([-2, -DAY, 0, DAY, 0.25, 3, 24, np.inf], count), -covered_for)
    book, rows = lives(age, covered_for, cover_left, benefit=1000, premium=rng.uniform(0, 50, count)), []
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
    return Situation.of(model, book[np.array(chosen)], recorded, Discount.at(NOW, [(0, model.interest)]))


@pytest.mark.parametrize(("text", "share"), VARIANTS.values(), ids=VARIANTS)
def test_tables_agree_with_solving_each_life(text, share, monkeypatch):
    assert_agree(read_model(text, "model"), share, monkeypatch)


def with_a_curve(text):
    model, years = read_model(text, "model"), np.arange(150.0)
    return replace(model, interest=replace(model.interest, curve=Forces(years, 0.03 + 0.02 * np.sin(years))))


def test_tables_agree_with_solving_each_life_on_a_curve(monkeypatch):
    assert_agree(with_a_curve(LOOKUP + BASE), 0.8, monkeypatch)


@pytest.mark.parametrize("move", ['"0.01 * exp(', '"0.1 + '])
def test_a_step_in_the_year_of_birth_is_not_missed(move):
    """It lies between the edge of a strip of ages and the strip's first anchor."""
    model = read_model(BASE.replace(move, f'"(1 + (year - age > 1992.95)) * {move[1:]}'), "model")
    some = lives([32.01, 32.04, 32.06, 32.2], 5, 20, benefit=1000, premium=10)
    direct = without_claims(model, some, tabulate=False).reserve
    assert without_claims(model, some).reserve == pytest.approx(direct, rel=1e-7)


def test_steps_too_dense_to_fit_are_solved_for_each_life():
    model = read_model(LOOKUP + PROMPT.replace("(age - 30)", "(floor(52 * age) / 52 - 30)"), "model")
    some = lives([60.0], 5, 2, benefit=1000, premium=10)
    assert without_claims(model, some).reserve == without_claims(model, some, tabulate=False).reserve


@pytest.mark.parametrize(
    ("text", "wanted"),
    [(STEPPED, True), (BASE, False), (LOOKUP + STEPPED, False), (STEPPED.replace("0.001", "premium"), False)],
    ids=["steps", "smooth", "has it", "of no help"],
)
def test_lookup_is_suggested_where_it_helps(text, wanted, monkeypatch):
    situation = awkward(read_model(text, "model"))
    assert not reserves.wants_lookup(situation)
    monkeypatch.setattr(reserves, "_WORTH_A_FIT", 30)
    assert reserves.wants_lookup(situation) == wanted


def assert_agree(model, share, monkeypatch):
    situation, alone, solved = awkward(model), [], reserves._solved
    direct = reserves.value(situation, tabulate=False)

    def counted(some):
        given = some.book.given
        alone.extend(some.state[some.is_silent | some.is_undecided] if not (given.past or given.future) else [])
        return solved(some)

    monkeypatch.setattr(reserves, "_solved", counted)
    with reserves.workers.using(reserves.workers.Workers()):
        quick = reserves.value(situation)
    for part, expected in vars(direct).items():
        assert getattr(quick, part) == pytest.approx(expected, rel=1e-7, abs=1e-4, nan_ok=True)
    assert len(alone) <= (1 - share) * 60


def test_tables_agree_with_solving_each_life_under_a_scenario():
    scenario = read_scenario(example("solvency-ii-disability") + "[interest]\nshift = -0.01", "scenario")
    situation = awkward(scenario.applied(read_model(BASE, "model"), NOW), 30)
    direct = reserves.value(situation, tabulate=False).reserve
    assert reserves.value(situation).reserve == pytest.approx(direct, rel=1e-7, abs=1e-4)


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
