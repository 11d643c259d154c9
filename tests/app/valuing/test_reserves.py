"""Reserves, against closed forms, an independent quadrature and a simulated run-off."""

from datetime import date, timedelta
from math import exp

import numpy as np
import pyarrow as pa
import pytest

from backpay import BackpayWarning, simulate
from support import EVENTS, FORCE, MODEL, POLICIES, POLICY_HEADER, accumulated, annuity, only, reference, years

DAY, NOW = "2024-12-31", "2025-01-01"
BENEFIT, PREMIUM = 36525, 730.5
LEAVING_ACTIVE, LEAVING_DISABLED = FORCE + 0.014, FORCE + 0.35


def classic_active(cover, to_retirement, benefit=BENEFIT, premium=PREMIUM):
    claims = min(cover, to_retirement)
    cut = exp(-LEAVING_DISABLED * to_retirement) * annuity(LEAVING_ACTIVE - LEAVING_DISABLED, claims)
    benefits = 0.01 * benefit / LEAVING_DISABLED * (annuity(LEAVING_ACTIVE, claims) - cut)
    return benefits - premium * annuity(LEAVING_ACTIVE, cover)


def valued(book, day=DAY):
    return only(book.value(day, by="policy", policy="007"))


def test_with_no_delays_and_no_adjudication_the_reserve_is_the_classic_one(book, write):
    rng, policies, events, expected = np.random.default_rng(1), [POLICY_HEADER], [], []
    for number in range(200):
        birth, start, end = (
            date(2025, 1, 1) + timedelta(int(days))
            for days in rng.integers((-25000, -3000, -900), (-9000, -1000, 9000))
        )
        state = rng.choice(["active", "disabled", "reactivated"])
        policies.append(f"{number:03},cover,{birth},M,{start},{end},{BENEFIT},{PREMIUM},{start}")
        events += [f"{number:03},disabled,{start},,{start}"] * bool(state != "active")
        events += [f"{number:03},reactivated,2024-06-01,,2024-06-01"] * bool(state == "reactivated")
        left = max(64 - years(birth, NOW), 0)
        by_state = {
            "active": classic_active(max(years(NOW, end), 0), left),
            "disabled": BENEFIT * annuity(LEAVING_DISABLED, left),
        }
        expected.append(by_state.get(state, 0))
    book.model_add(write(MODEL))
    book.load_policies(write("\n".join(policies)))
    book.load_history(write(EVENTS + "\n".join(events)))
    found = book.value(DAY, by="policy").to_pydict()
    assert found["reserve"] == pytest.approx(expected, abs=0.005)
    assert found["reserve"] == found["naive"]
    assert set(found["ibnr"]) == {0}


@pytest.mark.parametrize(("force", "shape"), [(0.03, 1.3), (-0.015, 0.35)])
@pytest.mark.parametrize(
    ("birth", "cover_end"),
    [
        ("1985-05-17", "2031-02-01"),
        ("1958-01-04", "2027-01-01"),
        ("1961-08-01", "2024-10-15"),
        ("1958-04-09", "2025-01-03"),
    ],
    ids=["young", "days from retirement", "expired cover", "a waiting period from retirement"],
)
def test_every_category_agrees_with_independent_quadrature(near, book, write, force, shape, birth, cover_end):
    book.model_add(write(reference.MODEL.format(force=force, shape=shape)))
    terms = f",reference,{birth},F,2018-03-01,{cover_end},{reference.BENEFIT},{reference.PREMIUM},2018-03-01"
    book.load_policies(write(POLICY_HEADER + "".join(f"\n{number}{terms}" for number in range(4))))
    events = "1,reported,2024-02-10,,2024-06-01\n2,disabled,2022-05-05,,2023-01-01\n3,disabled,2022-05-05,,2023-01-01\n"
    book.load_history(write(EVENTS + events + "3,stopped,2024-03-03,,2024-03-03"))

    def age(day):
        return years(birth, day)

    life = reference.Life(age(NOW), age("2018-03-01"), age(cover_end), force, shape)
    cbni, ibnr = life.no_claim()
    running = life.disabled(age("2022-05-05"), life.now)
    found = book.value(DAY, by="policy").to_pydict()
    assert found["category"] == ["CBNR", "RBNSi", "RBNSr", "RBNSr"]
    assert found["revision_probability"] == [None, pytest.approx(0.6), None, pytest.approx(0.25)]
    assert [found["cbni"][0], found["ibnr"][0]] == near([cbni, ibnr], reference.BENEFIT, 2e-4)
    expected = [0, life.reported(age("2024-02-10")), running, life.stopped(age("2022-05-05"), age("2024-03-03"))]
    assert found["rbns"] == near(expected, reference.BENEFIT, 2e-4)
    assert found["naive"] == near([life.active(), life.active(), running, 0], reference.BENEFIT, 2e-4)


def test_a_claim_undecided_at_death_keeps_a_reserve_for_its_backpay(book, write):
    book.model_add(write(MODEL.replace('disabled.reactivated = "0.3"', "")))
    book.load_policies(write(POLICIES))
    book.load_history(write(EVENTS + "007,reported,2023-01-01,,2023-02-01\n007,dead,2024-01-01,,2024-01-01"))
    found = valued(book)
    assert (found["category"], found["naive"]) == ("RBNSi", 0)
    assert found["reserve"] == pytest.approx(0.75 * (BENEFIT + PREMIUM) * accumulated("2023-01-01", "2024-01-01", NOW))
    book.load_history(write(EVENTS + "007,disabled,2023-01-01,2024-01-01,2024-12-31"))
    assert (valued(book)["category"], valued(book)["reserve"]) == ("settled", 0)


def test_a_final_row_is_past_adjudication(insured, write):
    insured.load_history(write("policy_id,state,valid_from,entered,final\n007,reported,2023-01-01,2023-02-01,true"))
    assert (valued(insured)["category"], valued(insured)["revision_probability"]) == ("CBNR", None)


def test_the_clock_of_adjudication_starts_at_the_first_report(book, write):
    stages = '[adjudication.again]\npays_as = "active"\nsettles.disabled = "exp(-since_report)"\n'
    book.model_add(write(MODEL + stages))
    book.load_policies(write(POLICIES))
    book.load_history(write(EVENTS + "007,reported,2023-01-01,,2023-07-01\n007,again,2023-01-01,,2024-07-01"))
    assert valued(book)["revision_probability"] == pytest.approx(1 - exp(-exp(-years("2023-07-01", NOW))))


def test_what_is_valid_from_the_next_day_is_future(insured, write):
    expected = classic_active(years(NOW, "2030-01-01"), 64 - years("1980-01-01", NOW))
    insured.load_policies(write(POLICIES.replace("36525", "1").replace("2020-01-01\n", "2024-12-01\n")), valid_from=NOW)
    assert valued(insured)["reserve"] == pytest.approx(expected)
    insured.load_history(write(EVENTS + f"007,dead,{NOW},,2024-12-01"))
    assert (valued(insured)["category"], valued(insured)["reserve"]) == ("CBNR", 0)
    assert valued(insured, NOW)["category"] == "settled"


def test_cover_that_has_not_begun(insured, write):
    insured.load_policies(
        write(f"{POLICY_HEADER}\nN,cover,1980-01-01,F,2026-01-01,2030-01-01,{BENEFIT},{PREMIUM},2024-01-01")
    )
    then = classic_active(4, 64 - years("1980-01-01", "2026-01-01"))
    assert only(insured.value(DAY, policy="N"))["reserve"] == pytest.approx(
        then * exp(-LEAVING_ACTIVE * years(NOW, "2026-01-01"))
    )


def test_an_impossible_history_is_valued_from_its_current_state_and_reported(insured, write):
    insured.load_history(write(EVENTS + "007,dead,2022-01-01,,2022-01-01\n007,disabled,2023-01-01,,2023-01-01"))
    with pytest.warns(BackpayWarning, match="policy '007'.*dead -> disabled"):
        found = valued(insured)
    assert found["reserve"] == pytest.approx(BENEFIT * annuity(LEAVING_DISABLED, 64 - years("1980-01-01", NOW)))


RUN_OFF = """\
name = "short"
states = ["well", "ill", "better", "gone"]
dead = ["gone"]
interest.force = 0
payment = [
    {while = "well", amount = "-0.05", cover = "during"},
    {on = "well -> ill", amount = "0.5", cover = "during"},
    {while = "ill", amount = "1", cover = "onset", waiting = 0.1, max_years = 3},
]
hazard.well = {ill = "0.06", gone = "0.01"}
hazard.ill = {better = "0.2 + 0.5*exp(-duration)", gone = "0.04"}
hazard.better.gone = "0.02"
reporting.ill.cdf = "1 - exp(-(1.5*delay)**0.9)"
adjudication.filed = {pays_as = "well", settles = {ill = "1.5 * exp(-0.1*duration)", well = "0.7"}}
adjudication.better = {pays_as = "better", settles = {ill = "0.6", better = "1.4"}}
"""


def test_on_a_simulated_book_the_reserve_is_unbiased_and_the_naive_one_is_not(book, write):
    count, model = 12_000, write(RUN_OFF)
    terms = {"product": "short", "birth_date": "1960-01-01", "sex": "F", "cover_start": "2000-01-01"}
    terms |= {"cover_end": "2004-01-01", "entered": "2000-01-01"}
    policies = pa.table({"policy_id": np.arange(count)} | {name: [value] * count for name, value in terms.items()})
    book.model_add(model)
    book.load_policies(policies)
    book.load_history(simulate(model, policies, until="2020-12-31", seed=1))

    def paid(day):
        rows = book.payments(day)
        return np.bincount(rows["policy_id"].cast(pa.int64()), rows["amount"], count)

    def score(errors):
        return errors.sum() / np.sqrt((errors**2).sum())

    found = book.value("2002-12-31", by="policy").to_pandas()
    outcome = (paid("2020-12-31") - paid("2002-12-31"))[found.policy_id.astype(int)]
    undecided = found.revision_probability.notna()
    for part in (found.category == "CBNR", found.category == "RBNSi", (found.category == "RBNSr") & undecided):
        assert abs(score((outcome - found.reserve)[part])) < 3
        assert score((outcome - found.naive)[part]) > 4
