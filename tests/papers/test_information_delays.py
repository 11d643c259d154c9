"""Sandqvist (2023), A multistate approach to disability insurance reserving with information delays.

The model is that of its Figure 2.1, with constant hazards and cover without end. An event reads: state, valid from,
valid till, entered. Table 2 needs the author's sample of 300 lives, and is in tests/test_cases.py.
"""

from datetime import date, timedelta
from math import exp, log

import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from backpay import Life, Model
from support import EVENTS, FORCE, POLICY_HEADER, accumulated, annuity, only, years
from support.pricing import model_text

DAY, NOW = "2024-12-31", "2025-01-01"
BENEFIT, PREMIUM, LUMP = 1000, 40, 300
MU_AI, MU_AD, MU_IR, MU_ID, MU_RD = 0.05, 0.01, 0.4, 0.06, 0.02
CDF = "1 - exp(-(1.5 * delay)**1.2)"

# The classic reserves, which are constants.
V_I = BENEFIT / (FORCE + MU_IR + MU_ID)
V_A = (MU_AI * (LUMP + V_I) - PREMIUM) / (FORCE + MU_AI + MU_AD)


def product(onset=MU_AI, **keys):
    hazards = {
        "active": {"disabled": onset, "dead": MU_AD},
        "disabled": {"reactivated": MU_IR, "dead": MU_ID},
        "reactivated": {"dead": MU_RD},
    }
    payments = [("active", "-premium"), ("active -> disabled", LUMP), ("disabled", "benefit")]
    keys.setdefault("reporting", {"unreported": "one"})
    return model_text("active disabled reactivated dead", hazards, *payments, **keys)


def integral(function, stop):
    return quad(function, 0, stop, epsabs=1e-11, epsrel=1e-11)[0]


def paid(ago, length):
    """The value now of 1 a year, paid for some years from some years ago."""
    return exp(FORCE * ago) * annuity(FORCE, length)


def p_aa(length):
    return exp(-(MU_AI + MU_AD) * length)


def ibnr_factor(ago):
    return exp(-((1.5 * ago) ** 1.2))


def disabled_since(ago):
    """For a life that was disabled some years ago: E[the value now of its benefits; alive now], and P(alive now)."""

    def reactivated_after(length):
        return exp(-(MU_IR + MU_ID) * length) * MU_IR * exp(-MU_RD * (ago - length))

    still = exp(-(MU_IR + MU_ID) * ago)
    value = still * (BENEFIT * paid(ago, ago) + V_I)
    value += integral(lambda length: reactivated_after(length) * BENEFIT * paid(ago, length), ago)
    return value, still + integral(reactivated_after, ago)


def v_i_given_alive(ago):
    value, alive = disabled_since(ago)
    return value / alive


def cost_of_onset(ago):
    """The bracket in Theorem 3.4: the benefits, the lump sum, and the premiums that are to be paid back."""
    return v_i_given_alive(ago) + LUMP * exp(FORCE * ago) + PREMIUM * paid(ago, ago)


def test_equation_2_1_what_was_paid_is_worth_the_payments_along_the_believed_history(insure):
    """A disablement is reported late, and its end later still, so that some of the benefit is taken back."""
    book = insure(product(), "disabled,2021-03-01,,2021-09-01", "reactivated,2022-02-01,,2022-06-01")
    made = 0
    for row in book.payments(DAY).to_pylist():
        if row["kind"] == "running":
            made += row["amount"] / years(row["from"], row["till"]) * accumulated(row["from"], row["till"], NOW)
        else:
            made += row["amount"] * exp(FORCE * years(row["from"], NOW))
    believed = BENEFIT * accumulated("2021-03-01", "2022-02-01", NOW) + LUMP * exp(FORCE * years("2021-03-01", NOW))
    assert made == pytest.approx(believed - PREMIUM * accumulated("2020-01-01", "2021-03-01", NOW), abs=1e-7)


def test_theorem_3_4_the_cbnr_reserve(near, insure):
    t = years("2020-01-01", NOW)

    def unreported_onset(s):
        return p_aa(s) * MU_AI * ibnr_factor(t - s)

    p_cbnr = p_aa(t) + integral(unreported_onset, t)
    cbni = V_A * p_aa(t) / p_cbnr
    ibnr = integral(lambda s: unreported_onset(s) * cost_of_onset(t - s), t) / p_cbnr

    row = only(insure(product(reporting={"unreported": "one", "disabled": {"cdf": CDF}})).value(DAY))
    assert row["category"] == "CBNR"
    assert [row["cbni"], row["ibnr"], row["naive"]] == near([cbni, ibnr, V_A], BENEFIT, 1e-5)


def test_theorem_3_4_with_silence_as_evidence(near, insure):
    """Our extension, `unreported = "any"`: a death is known at once, so an unreported onset must also be survived."""
    t = years("2020-01-01", NOW)

    def weight(s):
        return p_aa(s) * MU_AI * ibnr_factor(t - s) * disabled_since(t - s)[1]

    expected = (p_aa(t) * V_A + integral(lambda s: weight(s) * cost_of_onset(t - s), t)) / (
        p_aa(t) + integral(weight, t)
    )
    row = only(insure(product(reporting={"unreported": "any", "disabled": {"cdf": CDF}})).value(DAY))
    assert row["reserve"] == near(expected, BENEFIT, 1e-5)


def test_theorem_3_7_the_rbnsi_reserve(near, insure):
    """A claim is awarded with the chance 3 / (3 + 1). If it is rejected, the life may yet have been disabled since."""
    ago = years("2023-07-01", NOW)

    def value_of_later_onset(s):
        benefits, alive = disabled_since(ago - s)
        return p_aa(s) * MU_AI * (benefits + alive * (LUMP * exp(FORCE * (ago - s)) - PREMIUM * paid(ago, s)))

    alive = p_aa(ago) + integral(lambda s: p_aa(s) * MU_AI * disabled_since(ago - s)[1], ago)
    v_a_given_alive = (p_aa(ago) * (V_A - PREMIUM * paid(ago, ago)) + integral(value_of_later_onset, ago)) / alive
    awarded = v_i_given_alive(ago) + LUMP * exp(FORCE * ago)
    expected = 0.25 * v_a_given_alive + 0.75 * awarded + PREMIUM * paid(ago, ago)

    stages = {"reported": {"pays_as": "active", "settles": {"disabled": 3, "active": 1}}}
    row = only(insure(product(adjudication=stages), "reported,2023-07-01,,2023-10-01").value(DAY))
    assert row["category"] == "RBNSi"
    assert [row["reserve"], row["naive"]] == near([expected, V_A], BENEFIT, 1e-5)


def test_theorem_3_8_the_rbnsr_reserve(near, insure):
    """A stopped benefit is resumed with the chance 1 / (1 + 4). A reactivated life has nothing to come."""
    stages = {"stopped": {"pays_as": "reactivated", "settles": {"disabled": 1, "reactivated": 4}}}
    book = insure(product(adjudication=stages), "disabled,2022-01-01,,2022-01-01", "stopped,2024-03-01,,2024-03-01")
    row = only(book.value(DAY))
    assert row["category"] == "RBNSr"
    assert row["reserve"] == near(0.2 * v_i_given_alive(years("2024-03-01", NOW)), BENEFIT, 1e-5)


def test_theorem_3_8_gives_the_classic_reserve_while_benefits_are_paid(near, insure):
    assert only(insure(product(), "disabled,2022-01-01,,2022-01-01").value(DAY))["reserve"] == near(V_I, BENEFIT, 1e-5)


def test_section_4_1_adjudication_probabilities_are_those_of_absorption(insure):
    """As in Figure 4.1, a rejected claim may be reopened. The chance p of an award solves p = 2/5 + 3/5 * 1/4 * p."""
    stages = {
        "reported": {"pays_as": "active", "moves": {"rejected": 3}, "settles": {"disabled": 2}},
        "rejected": {"pays_as": "active", "moves": {"reported": 1}, "settles": {"active": 3}},
    }
    book = insure(product(adjudication=stages), "reported,2024-07-01,,2024-10-01")
    assert only(book.value(DAY, by="policy"))["revision_probability"] == pytest.approx(0.4 / (1 - 0.15), abs=1e-8)


def fit(book, write, text, **starts):
    file = write(text + "[free]\n" + "".join(f"{name} = {start}\n" for name, start in starts.items()))
    table = book.fit(file, file.with_name("fitted.toml"), known_at=DAY)
    return {row["parameter"]: row["estimate"] for row in table.to_pylist()}


def test_sections_4_2_and_4_4_an_open_claim_counts_by_its_chance_and_exposure_is_thinned(insure, write):
    """One claim was awarded and one is open. Dates are whole days, which moves the exposures by a day or two."""
    reporting = {"unreported": "one", "disabled": {"cdf": "1 - exp(-2 * delay)"}}

    def text(onset, award):
        stages = {"reported": {"pays_as": "active", "settles": {"disabled": award, "active": 1}}}
        return product(onset, reporting=reporting, adjudication=stages)

    book = insure(text(MU_AI, 3), "reported,2021-01-01,,2021-02-01", "disabled,2021-01-01,,2022-02-01")
    book.load_policies(write(f"{POLICY_HEADER}\nQ,test,1980-01-01,F,2020-01-01,,1000,40,2020-01-01"))
    book.load_history(write(EVENTS + "Q,reported,2023-01-01,,2024-01-01"))

    def thinned_exposure(until):
        t = years("2020-01-01", NOW)
        return integral(lambda s: 1 - exp(-2 * (t - s)), years("2020-01-01", until))

    award = 1 / (years("2021-02-01", "2022-02-01") + years("2024-01-01", NOW))
    chance = award / (award + 1)
    exposure = thinned_exposure("2021-01-01") + chance * thinned_exposure("2023-01-01")
    exposure += (1 - chance) * thinned_exposure(NOW)
    expected = {"award": award, "onset": (1 + chance) / exposure}
    assert fit(book, write, text("onset", "award"), onset=1, award=1) == pytest.approx(expected, rel=3e-3)


def test_section_4_3_delays_are_right_truncated(insure, write):
    """Each delay counts by its density, divided by the chance of a report by now. Onsets are at noon on average."""
    book = insure(product())
    claims = [
        (date(2022, 1, 1) + timedelta(97 * n), timedelta(days)) for n, days in enumerate([400, 35, 610, 150, 290])
    ]
    book.load_policies(
        write(POLICY_HEADER + "".join(f"\n{n},test,1980-01-01,F,2020-01-01,,1,1,2020-01-01" for n in range(5)))
    )
    book.load_history(write(EVENTS + "".join(f"{n},disabled,{s},,{s + u}\n" for n, (s, u) in enumerate(claims))))

    def log_likelihood(speed):
        densities = sum(log(speed) - speed * delay.days / 365.25 for _, delay in claims)
        return densities - sum(log(1 - exp(-speed * (years(onset, NOW) - 0.5 / 365.25))) for onset, _ in claims)

    expected = minimize_scalar(lambda speed: -log_likelihood(speed), bounds=(0.1, 5)).x
    text = product(reporting={"unreported": "one", "disabled": {"cdf": "1 - exp(-speed * delay)"}})
    assert fit(book, write, text, speed=2) == pytest.approx({"speed": expected}, rel=1e-4)


@pytest.mark.parametrize(("sex", "healthy", "disabled"), [("M", -9.5, -6.4), ("F", -9.8, -6.8)])
def test_table_1_the_death_hazards_of_the_danish_example(sex, healthy, disabled):
    """The published coefficients. In the first instant of a projection, the chance of death shows the hazard."""

    def chance_of_death(state, duration, time):
        life = Life(50, sex=sex, benefit=1)
        rows = Model("danish").probabilities(life, times=time, state=state, duration=duration).to_pylist()
        return next(row["probability"] for row in rows if row["state"] == "dead")

    gompertz = exp(healthy + 0.09 * 50) * (exp(0.09 * 10) - 1) / 0.09
    assert chance_of_death("reactivated", 0, 10) == pytest.approx(1 - exp(-gompertz))
    assert chance_of_death("active", 0, 0.001) / 0.001 == pytest.approx(exp(healthy + 0.09 * 50), rel=1e-3)
    for duration in (2, 8):
        hazard = exp(disabled + 0.09 * 50 - 0.25 * min(duration, 5))
        assert chance_of_death("disabled", duration, 0.001) / 0.001 == pytest.approx(hazard, rel=1e-3)


def test_equation_b_1_the_martingale_term_of_a_run_off(insure):
    """The discounted closing reserve, less the opening one, plus the discounted payments."""
    start, onset = "2024-01-01", "2024-04-01"
    payments = BENEFIT * accumulated(onset, NOW, start) - PREMIUM * accumulated(start, onset, start)
    payments += LUMP * exp(-FORCE * years(start, onset))
    table = insure(product(), f"disabled,{onset},,{onset}").backtest("2023-12-31", DAY)
    assert table["martingale"][1].as_py() == pytest.approx(V_I * exp(-FORCE * years(start, NOW)) - V_A + payments)
