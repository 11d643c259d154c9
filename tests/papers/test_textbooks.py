"""The models of cases/textbook.json, against its recomputed values. Markov interest is not offered."""

import json
import re

import pytest

from backpay import Life
from support import reference_data
from support.pricing import first

STATES = ["healthy", "sick", "dead"]
UNITS = [("healthy", "healthy"), ("sick", "sick"), ("healthy -> dead", "death"), ("sick -> dead", "death")]
YEAR_OF_DEATH = ("dead", "death", {"due": "yearly in arrears", "max_years": 1})
IN_ADVANCE = ("healthy", "healthy", {"due": "yearly in advance"})


@pytest.fixture
def case(model):
    cases = {case["name"]: case for case in json.loads(reference_data("cases", "textbook.json").read_text())}

    def case(name, *payments, states=STATES):
        hazards, interest = {}, cases[name]["interest"] or {"force": 0}
        for move, formula in cases[name]["intensities"].items():
            origin, target = (states[int(number)] for number in move.split("->"))
            hazards.setdefault(origin, {})[target] = formula
        interest = {"rate": interest["effective_annual"]} if "effective_annual" in interest else interest
        expected = {value["what"]: value["exact_recomputed"] for value in cases[name]["values"]}
        return model(" ".join(states), hazards, *payments, interest=interest), expected

    return case


def life(age, term=None, **columns):
    return Life(age, term=term, **dict.fromkeys(("healthy", "sick", "death", "falls", "recovers", "ill"), 0) | columns)


def value(model, life, state="healthy", time=0, column="reserve"):
    return first(model.reserves(life, times=time, state=state), column)


def probability(model, what):
    origin, target, start, stop = map(int, re.match(r"p(\d)(\d)\((\d+),(\d+)\)", what).groups())
    return model.probabilities(life(start), times=stop - start, state=STATES[origin])["probability"][target].as_py()


def close_to(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_permanent_disability(case):
    model, expected = case("dhw_permanent_disability")
    assert {what: probability(model, what) for what in expected} == close_to(expected)


def test_disability_income_at_60(case):
    model, expected = case("dhw_disability_income_age60", *UNITS)
    dated = [("healthy", "healthy", {"due": "monthly in advance"}), ("sick", "sick", {"due": "monthly in arrears"})]
    monthly, _ = case("dhw_disability_income_age60", *dated, *UNITS[2:])
    insured = life(60, 10, sick=20_000, death=50_000)
    assert [
        *(probability(model, what) for what in list(expected)[:2]),
        *(value(model, life(60, 10, **{unit: 1})) for unit in ("healthy", "sick", "death")),
        -model.premium(insured, column="healthy"),
        *(value(monthly, life(60, 10, **{unit: 1})) for unit in ("healthy", "sick")),
        -monthly.premium(insured, column="healthy"),
    ] == close_to(list(expected.values()))


def test_disability_reserves_at_40(case):
    model, expected = case("dhw_disability_income_age40_reserves", *UNITS)
    insured = [life(40, 20, sick=100_000, death=500_000, healthy=-premium) for premium in (5500, 6000)]
    assert [
        *(value(model, each, *at) for each in insured for at in (("healthy", 10), ("sick", 10), ("healthy", 0))),
        -model.premium(insured[0], column="healthy"),
        *(value(model, life(40, 20, **{unit: 1})) for unit in ("healthy", "sick", "death")),
    ] == close_to(list(expected.values()))


def test_standard_sickness_death(case):
    entries = [("healthy -> sick", "falls"), ("sick -> healthy", "recovers")]
    model, expected = case("soa_standard_sickness_death", *UNITS, *entries)
    found, insured = {}, life(55, sick=12_000, death=100_000, healthy=-6622)
    for what in expected:
        if match := re.match(r"(a|A)_(\d)(\d)\((\d+)\)", what):
            unit = (STATES if match[1] == "a" else ["recovers", "falls", "death"])[int(match[3])]
            found[what] = value(model, life(int(match[4]), **{unit: 1}), STATES[int(match[2])])
        elif match := re.match(r"policy: V(\d)", what):
            found[what] = value(model, insured, STATES[int(match[1])], 10)
        else:
            found[what] = -model.premium(insured, column="healthy") if "policy" in what else probability(model, what)
    assert found == close_to(expected)


def test_critical_illness(case):
    states = ["healthy", "sick", "ill", "dead"]
    model, expected = case("soa_disability_critical_illness", *UNITS, ("sick -> ill", "ill"), states=states)
    assert [
        value(model, life(40, sick=1)),
        value(model, life(40, death=100_000)),
        -model.premium(life(40, sick=10_000, ill=120_000, death=100_000), column="healthy"),
    ] == close_to(list(expected.values()))


def test_moments(case):
    model, expected = case("norberg_g82m_moments", *UNITS)
    contracts = {"A": {"death": 1}, "B": {"healthy": 1}, "C": {"sick": 1}}
    contracts["D"] = {"death": 1, "sick": 0.5, "healthy": "equivalence"}
    found = {"D: equivalence premium rate": -model.premium(life(30, 30, **contracts["D"]), column="healthy")}
    names = {"mean": "reserve", "variance": "variance", "third central moment": "third_moment"}
    for letter, columns in contracts.items():
        for row in model.reserves(life(30, 30, **columns), times=range(0, 30, 6)).to_pylist():
            where = f"state {STATES.index(row['state'])}, t={row['time']:g}"
            found |= {f"{letter}: {name}, {where}": row[column] for name, column in names.items()}
    assert {what: found[what] for what in expected} == close_to(expected)


def test_ultimate_life_table(case):
    model, expected = case("soa_standard_ultimate_life_table", IN_ADVANCE, YEAR_OF_DEATH, states=["healthy", "dead"])
    found = []
    for age in (20, 40, 50, 65):
        mean, variance = (value(model, life(age, death=1), column=name) for name in ("reserve", "variance"))
        found += [value(model, life(age, healthy=1)), mean, variance + mean**2]
    assert [*found, 100_000 * probability(model, "p00(20,65)")] == close_to(list(expected.values()))


def test_select_life_table(case):
    endowment = ("healthy", "death", {"at_year": 20})
    model, expected = case("dhw_standard_select", IN_ADVANCE, YEAR_OF_DEATH, endowment, states=["healthy", "dead"])

    def survivors(age):
        ultimate = first(model.probabilities(life(20), times=age - 18, duration=2), "probability")
        return 100_000 * ultimate / probability(model, f"p00({age},{age + 2})")

    assert [
        *(value(model, life(age, healthy=1)) for age in (20, 40, 50)),
        *map(survivors, (20, 40, 50)),
        -model.premium(life(50, 20, death=500_000), column="healthy"),
    ] == close_to(list(expected.values()))
