"""Eight models from textbooks and examinations, on their published parameters.

The sources round, and most of them step by a month. So the expected figures are the exact ones, which a separate
implementation recomputed from the same parameters. DHW is Dickson, Hardy and Waters, Actuarial Mathematics for Life
Contingent Risks. Its examples and Norberg's were recalled and confirmed by recomputation, not read in the books. The
examinations of the Society of Actuaries (SOA) were read in a transcription.
"""

import re
from math import log

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from backpay import Life
from support.pricing import first

STATES = ["healthy", "sick", "dead"]
FIVE_PERCENT = {"rate": 0.05}

# Each payment's amount is a column, so that a life chooses its contract.
UNITS = [("healthy", "healthy"), ("sick", "sick"), ("healthy -> dead", "death"), ("sick -> dead", "death")]
YEAR_OF_DEATH = ("dead", "death", {"due": "yearly in arrears", "max_years": 1})
IN_ADVANCE = ("healthy", "healthy", {"due": "yearly in advance"})

ONSET, DEATH = "4e-4 + 3.4674e-6*exp(0.138155*age)", "5e-4 + 7.5858e-5*exp(0.087498*age)"
DISABILITY_INCOME = {"healthy": {"sick": ONSET, "dead": DEATH}, "sick": {"healthy": f"0.1*({ONSET})", "dead": DEATH}}
MAKEHAM = "0.00022 + 2.7e-6*1.124**age"


def life(age, term=None, **columns):
    return Life(age, term=term, **dict.fromkeys(("healthy", "sick", "death", "falls", "recovers", "ill"), 0) | columns)


def value(model, life, state="healthy", time=0, column="reserve"):
    return first(model.reserves(life, times=time, state=state), column)


def probability(model, what):
    """`p01(60,70)` is the chance of being in state 1 at 70, for a life in state 0 at 60."""
    origin, target, start, stop = map(int, re.match(r"p(\d)(\d)\((\d+),(\d+)\)", what).groups())
    return model.probabilities(life(start), times=stop - start, state=STATES[origin])["probability"][target].as_py()


def close_to(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_dhw_example_8_4_permanent_disability(model):
    made = model("healthy sick dead", {"healthy": {"sick": ONSET, "dead": DEATH}, "sick": {"dead": DEATH}})
    assert [probability(made, "p00(60,70)"), probability(made, "p01(60,70)")] == close_to([0.5839526041, 0.2057653426])


def test_dhw_examples_8_5_and_8_6_disability_income_at_60(model):
    made = model("healthy sick dead", DISABILITY_INCOME, *UNITS, interest=FIVE_PERCENT)
    insured = life(60, 10, sick=20_000, death=50_000)
    assert [probability(made, "p00(60,70)"), probability(made, "p01(60,70)")] == close_to([0.5868734734, 0.2028444733])
    units = [value(made, life(60, 10, **{unit: 1})) for unit in ("healthy", "sick", "death")]
    assert units == close_to([6.568242603, 0.6650236159, 0.1622694397])
    assert -made.premium(insured, column="healthy") == close_to(3260.224325)

    dated = [("healthy", "healthy", {"due": "monthly in advance"}), ("sick", "sick", {"due": "monthly in arrears"})]
    monthly = model("healthy sick dead", DISABILITY_INCOME, *dated, *UNITS[2:], interest=FIVE_PERCENT)
    units = [value(monthly, life(60, 10, **{unit: 1})) for unit in ("healthy", "sick")]
    assert units == close_to([6.594913671, 0.6702091923])
    assert -monthly.premium(insured, column="healthy") == close_to(3262.765353)


def test_dhw_example_8_7_disability_reserves_at_40(model):
    made = model("healthy sick dead", DISABILITY_INCOME, *UNITS, interest={"force": 0.04})
    for premium, expected in {
        5500: [17964.036, 828361.6935, 3634.033431],
        6000: [14112.50485, 828350.9095, -2791.213342],
    }.items():
        insured = life(40, 20, sick=100_000, death=500_000, healthy=-premium)
        assert [value(made, insured, *at) for at in (("healthy", 10), ("sick", 10), ("healthy", 0))] == close_to(
            expected
        )
    assert -made.premium(insured, column="healthy") == close_to(5782.793296)
    units = [value(made, life(40, 20, **{unit: 1})) for unit in ("healthy", "sick", "death")]
    assert units == close_to([12.85049354, 0.3171570916, 0.08519207754])


def test_soa_standard_sickness_death_model(model):
    """ALTAM, Spring 2024 and 2026, question 3. From state i, a_ij is 1 a year in j, and A_ij is 1 on entering j."""
    death = "5e-4 + 7.58e-5*exp(0.087*age)"
    hazards = {
        "healthy": {"sick": "4e-4 + 3.47e-6*exp(0.138*age)", "dead": death},
        "sick": {"healthy": "3.47e-6*exp(0.138*(110-age))", "dead": f"1.4*({death})"},
    }
    entries = [("healthy -> sick", "falls"), ("sick -> healthy", "recovers")]
    made = model("healthy sick dead", hazards, *UNITS, *entries, interest=FIVE_PERCENT)

    def unit_value(what):
        kind, origin, target, age = re.match(r"(a|A)_(\d)(\d)\((\d+)\)", what).groups()
        unit = (STATES if kind == "a" else ["recovers", "falls", "death"])[int(target)]
        return value(made, life(int(age), **{unit: 1}), STATES[int(origin)])

    expected = {
        "a_00(50)": 11.74464531,
        "a_00(70)": 4.961488277,
        "a_10(70)": 0.01334922601,
        "a_11(65)": 8.812148299,
        "a_10(65)": 0.03944622498,
        "a_01(65)": 2.884667965,
        "A_12(65)": 0.56812925,
        "a_01(50)": 1.962206279,
        "a_11(50)": 12.39180964,
        "a_10(50)": 0.6668386148,
        "A_01(50)": 0.2414391242,
        "A_02(50)": 0.3312404605,
        "A_10(50)": 0.06550026579,
        "A_12(50)": 0.3628664079,
    }
    assert {what: unit_value(what) for what in expected} == close_to(expected)
    expected = {
        "p00(55,65)": 0.7408289206,
        "p01(55,65)": 0.1168520411,
        "p00(50,70)": 0.4968354166,
        "p01(50,70)": 0.2113331627,
        "p00(50,60)": 0.8393005821,
        "p01(50,60)": 0.06556633249,
        "p11(50,60)": 0.8121137301,
        "p10(50,60)": 0.06057494502,
    }
    assert {what: probability(made, what) for what in expected} == close_to(expected)
    insured = life(55, sick=12_000, death=100_000, healthy=-6622)
    figures = [
        -made.premium(insured, column="healthy"),
        value(made, insured, "sick", 10),
        value(made, insured, "healthy", 10),
    ]
    assert figures == close_to([6622.403175, 162297.4917, 44246.49896])


def test_soa_disability_and_critical_illness(model):
    """ALTAM, Spring 2025, question 2."""
    hazards = {"healthy": {"sick": 0.02, "dead": 0.05}, "sick": {"ill": 0.04, "dead": 0.1}}
    made = model("healthy sick ill dead", hazards, *UNITS, ("sick -> ill", "ill"), interest={"force": 0.05})
    assert [
        value(made, life(40, sick=1)),
        value(made, life(40, death=100_000)),
        -made.premium(life(40, sick=10_000, ill=120_000, death=100_000), column="healthy"),
    ] == close_to([0.8771929825, 50438.59649, 7610.526316])


@pytest.mark.parametrize(
    "contract",
    [{"death": 1}, {"healthy": 1}, {"sick": 1}, {"death": 1, "sick": 0.5, "healthy": "equivalence"}],
    ids=["term insurance", "active annuity", "disability annuity", "combined"],
)
def test_norbergs_three_moments_on_the_danish_basis_g82m(model, contract):
    """Norberg, Basic Life Insurance Mathematics, chapter 7. His differential equations give the expected moments."""
    mortality, premium = "0.0005 + 0.000075858*10**(0.038*age)", 0.01310782774
    hazards = {
        "healthy": {"sick": "0.0004 + 0.0000034674*10**(0.06*age)", "dead": mortality},
        "sick": {"healthy": 0.005, "dead": mortality},
    }
    made, insured = model("healthy sick dead", hazards, *UNITS, interest={"rate": 0.045}), life(30, 30, **contract)
    rates = np.array([0, contract.get("sick", 0)], dtype=float)
    if contract.get("healthy") == "equivalence":
        assert -made.premium(insured, column="healthy") == close_to(premium)
        rates[0] = -premium
    else:
        rates[0] = contract.get("healthy", 0)

    def equations(time, flat):
        """For the moments about zero, of the orders 1 to 3, in the two living states."""
        moments, age = np.vstack([np.ones(2), flat.reshape(3, 2)]), 30 + time
        moving = np.array([0.0004 + 0.0000034674 * 10 ** (0.06 * age), 0.005])
        dying = 0.0005 + 0.000075858 * 10 ** (0.038 * age)
        return np.ravel(
            [
                (q * log(1.045) + moving + dying) * moments[q]
                - q * rates * moments[q - 1]
                - moving * moments[q, ::-1]
                - dying * contract.get("death", 0) ** q
                for q in (1, 2, 3)
            ]
        )

    solution = solve_ivp(equations, (30, 0), np.zeros(6), "DOP853", dense_output=True, rtol=1e-13, atol=1e-14).sol
    rows = made.reserves(insured, times=range(0, 30, 6)).to_pylist()
    assert len(rows) == 10
    for row in rows:
        mean, square, cube = solution(row["time"]).reshape(3, 2)[:, STATES.index(row["state"])]
        expected = [mean, square - mean**2, cube - 3 * mean * square + 2 * mean**3]
        assert [row["reserve"], row["variance"], row["third_moment"]] == close_to(expected)


def test_soa_standard_ultimate_life_table(model):
    """DHW, Appendix D. At each age: the annuity-due, and the first two moments of the whole life insurance."""
    made = model("healthy dead", {"healthy": {"dead": MAKEHAM}}, IN_ADVANCE, YEAR_OF_DEATH, interest=FIVE_PERCENT)
    table = {
        20: [19.9663938, 0.04921934284, 0.005798384633],
        40: [18.45775657, 0.1210592109, 0.02347104994],
        50: [17.02453493, 0.1893078603, 0.05107536345],
        65: [13.54979004, 0.354771903, 0.1542016876],
    }
    for age, expected in table.items():
        mean, variance = (value(made, life(age, death=1), column=name) for name in ("reserve", "variance"))
        assert [value(made, life(age, healthy=1)), mean, variance + mean**2] == close_to(expected)
    assert 100_000 * probability(made, "p00(20,65)") == close_to(94579.7344)


def test_dhw_example_3_13_standard_select_survival_model(model):
    """At each age of selection: the annuity-due, and the number of survivors. Then an endowment's premium."""
    hazards = {"healthy": {"dead": f"0.9**max(2 - duration, 0) * ({MAKEHAM})"}}
    payments = [IN_ADVANCE, YEAR_OF_DEATH, ("healthy", "death", {"at_year": 20})]
    made = model("healthy dead", hazards, *payments, interest=FIVE_PERCENT)

    def survivors(age):
        ultimate = first(made.probabilities(life(20), times=age - 18, duration=2), "probability")
        return 100_000 * ultimate / probability(made, f"p00({age},{age + 2})")

    table = {20: [19.96731531, 99995.07704], 40: [18.4595635, 99327.82154], 50: [17.02835171, 98552.50567]}
    for age, expected in table.items():
        assert [value(made, life(age, healthy=1)), survivors(age)] == close_to(expected)
    assert -made.premium(life(50, 20, death=500_000), column="healthy") == close_to(15114.32517)
