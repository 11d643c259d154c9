"""Dated payments, tables, curves, scenarios and projections, for a book."""

from datetime import date
from math import exp, log, sqrt

import numpy as np
import pyarrow as pa
import pytest

from backpay import BackpayError, BackpayWarning, Life, Model, example, simulate
from support import EVENTS, FORCE, MODEL, POLICIES, POLICY_HEADER, accumulated, annuity, only, reference, years
from support.pricing import model_text

DAY, NOW = "2024-12-31", "2025-01-01"
CLAIMS = """\
open,reported,2023-06-01,,2024-02-01
running,disabled,2024-11-20,,2024-12-01
stopped,disabled,2022-01-01,2024-03-01,2022-02-01
stopped,stopped,2024-03-01,,2024-03-01
died,reported,2023-06-01,2024-08-01,2024-02-01
died,dead,2024-08-01,,2024-08-02
"""


@pytest.fixture
def fill(book, write):
    def fill(text, events="", ids=("007",), product="test", terms="1975-03-09,F,2020-01-31,2030-01-31,1000,40"):
        book.model_add(write(text))
        book.load_policies(write(POLICY_HEADER + "".join(f"\n{name},{product},{terms},2020-01-01" for name in ids)))
        if events:
            book.load_history(write(EVENTS + events))
        return book

    return fill


@pytest.fixture
def varied(fill):
    ids = ("silent", "open", "running", "stopped", "died")
    return fill(reference.MODEL.format(force=0.03, shape=0.6), CLAIMS, ids, "reference")


@pytest.mark.parametrize("scenario", [None, "interest-down"])
def test_the_discounted_cash_flow_and_the_backpay_are_the_reserve(varied, scenario):
    for row in varied.value(DAY, by="policy", scenario=scenario).to_pylist():
        flows = varied.cashflow(DAY, every="month", policy=row["policy_id"], scenario=scenario)
        assert sum(flows["present_value"].to_pylist()) == pytest.approx(row["reserve"], rel=1e-6)


def test_the_cash_flow_of_an_open_claim(fill):
    book = fill(MODEL.replace('"0.3"', '"0"').replace('"0.05"', '"0"').replace('"0.01"', '"0"'),
                "007,reported,2024-01-01,,2024-03-01", product="cover")  # fmt: skip
    premiums, benefits, *future = book.cashflow("2024-11-14", every="quarter").to_pylist()
    past = accumulated("2024-01-01", "2024-11-15", "2024-11-15")
    assert (benefits["kind"], benefits["from"], benefits["till"]) == ("backpay", None, date(2024, 11, 15))
    assert [premiums["amount"], benefits["amount"]] == pytest.approx([0.75 * 40 * past, 0.75 * 1000 * past])
    assert [(row["from"], row["till"]) for row in future[:3:2]] == [
        (date(2024, 11, 15), date(2025, 1, 1)),
        (date(2025, 1, 1), date(2025, 4, 1)),
    ]
    rest = years("2024-11-15", "2025-01-01")
    assert [row["amount"] for row in future[:2]] == pytest.approx([-10 * annuity(0.004, rest), 750 * rest])


def test_the_variance_of_an_open_claim_includes_its_decision(fill):
    stage = {"reported": {"pays_as": "well", "settles": {"ill": 3, "well": 1}}}
    text = model_text("well ill dead", {"ill": {"dead": 0.1}}, ("ill", 1, {"cover": "onset"}), adjudication=stage)
    row = only(fill(text, "007,reported,2024-01-01,,2024-03-01").value(DAY, variance=True))
    past, mean, square = accumulated("2024-01-01", NOW, NOW), 1 / 0.13, 2 / (0.13 * 0.16)
    assert row["variance"] == pytest.approx(0.75 * (past**2 + 2 * past * mean + square) - (0.75 * (past + mean)) ** 2)


def test_the_variance_includes_unreported_claims(fill):
    text = model_text("well ill dead", {"well": {"ill": 0.2}}, ("well -> ill", 1), interest={"force": 0},
                      reporting={"ill": {"cdf": "1 - exp(-delay)"}})  # fmt: skip
    row = only(fill(text).value(DAY, variance=True))
    odds = 0.2 * annuity(0.8, years("2020-01-31", NOW))
    claim = 1 - exp(-0.2 * years(NOW, "2030-01-31")) / (1 + odds)
    assert [row["reserve"], row["variance"]] == pytest.approx([claim, claim * (1 - claim)])


def test_the_solver_agrees_with_simulation(book, write):
    """A cycle, a waiting period, dated payments and moves on anniversaries, in mean and variance."""
    hazards = {"well": {"ill": "0.01 * age"}, "ill": {"well": "0.3 + 2 * exp(-duration)", "dead": 0.1}}
    payments = [("well", -0.2, {"due": "quarterly in advance"}), ("ill", 1, {"waiting": 0.25}), ("well -> dead", 2)]
    file = write(
        model_text("well ill dead", hazards, *payments, interest={"force": 0}, probability={"well": {"dead": 0.05}})
    )
    count, terms = 6000, {"product": "test", "birth_date": "1970-05-05", "sex": "F", "cover_start": "2015-01-01"}
    terms |= {"cover_end": "2020-01-01", "entered": "2014-01-01"}
    policies = pa.table({"policy_id": list(map(str, range(count))), **{k: [v] * count for k, v in terms.items()}})
    book.model_add(file)
    book.load_policies(policies)
    book.load_history(simulate(file, policies, until="2020-06-30", seed=4))
    paid = book.payments("2020-12-31").group_by("policy_id").aggregate([("amount", "sum")])["amount_sum"].to_numpy()
    expected = only(book.value("2014-12-31", policy="0", variance=True))
    assert paid.mean() == pytest.approx(expected["reserve"], abs=3 * sqrt(paid.var() / count))
    assert paid.var() == pytest.approx(expected["variance"], abs=3 * sqrt(((paid - paid.mean()) ** 2).var() / count))


def test_policy_dates_follow_the_calendar_and_expenses_are_not_paid_out(fill):
    expense = [{"while": "well", "amount": "7", "cover": "during"}]
    book = fill(
        model_text(
            "well dead", {}, ("well", "-premium", {"due": "monthly in advance"}), expense=expense, interest={"force": 0}
        )
    )
    paid = book.payments("2020-04-29").to_pydict()
    assert paid["from"] == [date(2020, 1, 31), date(2020, 2, 29), date(2020, 3, 31)]
    assert paid["amount"] == pytest.approx([-40 / 12] * 3)
    assert only(book.value("2020-04-29"))["reserve"] == pytest.approx(
        7 * years("2020-04-30", "2030-01-31") - 117 * 40 / 12
    )


def test_a_new_curve_never_changes_backpay(fill, write):
    def text(spot):
        curve, realised = (
            write(f"maturity,rate\n1,{spot}\n50,{spot}").name,
            write("Date;Rate\n01.01.2020;1%\n01.07.2023;4%").name,
        )
        interest = {"curve": curve, "accrual": realised}
        return model_text("well ill dead", {"well": {"ill": 0}}, ("ill", "benefit"), interest=interest)

    book = fill(text(0.02), "007,ill,2023-01-01,,2024-01-01")
    before = book.payments(DAY)
    early = accumulated("2023-01-01", "2023-07-01", "2023-07-01", log(1.01)) * 1.04 ** years("2023-07-01", "2024-01-01")
    late = accumulated("2023-07-01", "2024-01-01", "2024-01-01", log(1.04))
    assert before["amount"][0].as_py() == pytest.approx(1000 * (early + late), abs=0.005)
    book.model_add(write(text(0.05)), effective=DAY)
    assert book.payments(DAY)["amount"].to_pylist() == pytest.approx(before["amount"].to_pylist(), abs=1e-9)
    assert only(book.value(DAY))["reserve"] == pytest.approx(1000 * annuity(log(1.05), years(NOW, "2030-01-31")))


def test_a_table_is_stored_with_its_model(fill, write):
    table = write("age,q\n49,0.1\n50,0.1", "rates.csv")
    tables = {"q": {"file": "rates.csv", "extend": "flat"}}
    book = fill(model_text("well dead", {"well": {"dead": "q(age)"}}, ("well", 1), table=tables))
    table.unlink()
    assert only(book.value(DAY))["reserve"] == pytest.approx(annuity(FORCE - log(0.9), years(NOW, "2030-01-31")))


def test_a_scenario_leaves_the_past_alone(varied, write):
    def backpay(scenario):
        return [
            row["amount"] for row in varied.cashflow(DAY, scenario=scenario).to_pylist() if row["kind"] == "backpay"
        ]

    shock = write('interest.shift = 0.02\nhazard.active.disabled = "3 * base"\nhazard.death = "0.5 * base"')
    assert backpay(shock) == pytest.approx(backpay(None), rel=1e-7)
    plain, shocked = (varied.value(DAY, by="policy", scenario=scenario).to_pydict() for scenario in (None, shock))
    assert shocked["base"] == plain["reserve"]
    assert shocked["change"] == pytest.approx(np.subtract(shocked["reserve"], plain["reserve"]))


def test_shocks_and_bounds_for_a_book(insured, write):
    insured.load_history(write(EVENTS + "007,disabled,2024-01-01,,2024-03-01"))
    left = 64 - years("1980-01-01", NOW)
    for scenario, leaving in (("solvency-ii-disability", 0.24 + 0.05), ("worst-case", 0.24 + 0.0425)):
        with pytest.warns(BackpayWarning, match="claims = "):
            found = only(insured.value(DAY, policy="007", scenario=scenario))
        assert found["reserve"] == pytest.approx(36525 * annuity(FORCE + leaving, left), rel=1e-6)
    with pytest.warns(BackpayWarning), pytest.raises(BackpayError, match="needs one basis"):
        insured.cashflow(DAY, scenario="worst-case")


def test_a_large_book_is_warned_that_bounds_are_slow(command, insured, write, monkeypatch):
    asking, bounds = ("value", "--as-of", DAY), write('hazard.active.dead = ["0.5 * base", "2 * base"]')
    assert "reference solver" not in command(*asking, "--scenario", bounds).err
    monkeypatch.setattr("backpay.valuing.trials._MANY_FOR_THE_REFERENCE", 2)
    worst = command(*asking, "--scenario", bounds)
    assert (worst.status, "bounds needs the reference solver" in worst.err, "2 policies" in worst.err) == (
        0,
        True,
        True,
    )
    assert "safe-side test needs the reference solver" in command(*asking, "--safe-against", write(MODEL)).err
    assert "reference solver" not in command(*asking, "--scenario", write('hazard.active.dead = "2 * base"')).err


def test_the_distribution_of_a_books_reserve(fill, write):
    book = fill(model_text("well dead", {"well": {"dead": 0.1}}, ("well", 1)), ids=("a", "b"))
    scenario, left = write('random.u = "uniform"\nhazard.death = "base * (1 + (u > 0.5))"'), years(NOW, "2030-01-31")
    found = book.distribution(DAY, scenario, draws=6, each=True)["reserve"].to_pylist()
    assert sorted({round(total, 6) for total in found}) == pytest.approx(
        [2 * annuity(0.23, left), 2 * annuity(0.13, left)]
    )


def test_the_safe_side_of_a_book(command, insured, write):
    insured.load_history(write(EVENTS + "007,disabled,2024-01-01,,2024-03-01"))
    realistic = write(MODEL.replace('"0.3"', '"0.4"').replace('"0.01"', '"0.02"'))
    assert insured.value(DAY, by="policy", safe_against=realistic)["unsafe"].to_pylist() == [0, 1]
    assert command("value", "--as-of", DAY, "--safe-against", realistic).status == 1
    assert command("value", "--as-of", DAY, "--safe-against", realistic, "--policy", "007").status == 0


def test_an_example_is_written_with_its_tables_and_reads_those(command, tmp_path):
    terms = {"rating": 1, "deferred_weeks": 13, "ceasing_age": 43, "escalation": 0}
    life = Life(40, term=2, sex="F", benefit=24_000, occupation="manual", **terms)
    file, incidence = tmp_path / "mine.toml", tmp_path / "everyday-incidence.csv"
    assert "everyday-incidence.csv" in command("example", "everyday", "--output", file).err
    shipped = Model("everyday").premium(life)
    assert Model(file).premium(life) == shipped
    incidence.write_text("age,rate\n18,0.001\n19,0.001\n")
    assert Model(file).premium(life) < shipped / 2

    refused = command("example", "everyday", "--output", tmp_path / "other.toml")
    assert (refused.status, (tmp_path / "other.toml").exists()) == (1, False)
    assert "0.001" in incidence.read_text()

    incidence.unlink()
    with pytest.warns(BackpayWarning, match="everyday-incidence.csv is not beside .* illustrative rates"):
        assert Model(file).premium(life) == shipped


@pytest.mark.parametrize(
    "name", ["critical-illness", "disability-by-origin", "german-private-health", "long-term-care"]
)
def test_an_example_can_be_written_out_and_values_a_book(command, book, write, tmp_path, name):
    assert command("example", name, "--output", tmp_path / "mine.toml").status == 0
    assert (tmp_path / "mine.toml").read_text() == example(name)
    assert command("example", name, "--output", tmp_path / "mine.toml").status == 1
    book.model_add(tmp_path / "mine.toml")
    book.load_policies(
        write(
            POLICIES.replace(",cover,", f",{name},")
            .replace("entered", "entered,death_benefit")
            .replace("01\n", "01,9\n")
        )
    )
    flows = book.cashflow(DAY)["present_value"].to_pylist()
    assert sum(flows) == pytest.approx(only(book.value(DAY))["reserve"], rel=1e-6)
