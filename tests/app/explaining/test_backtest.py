"""The back-test: its martingale terms, its run-off and its verdict."""

from math import exp, hypot

import numpy as np
import pyarrow as pa
import pytest

import backpay
from support import EVENTS, FORCE, MODEL, POLICY_HEADER, accumulated, years
from support.simple import BENEFIT, ENDLESS, PREMIUM, classic, policies

DELAYED = MODEL.replace('"0.01"', '"0.15"').replace('"3"', '"1.5"').replace('"1"', '"0.5"')
DELAYED += '\n[reporting]\ndisabled.cdf = "1 - exp(-1.5*delay)"\n'


def scores(table):
    """Each total, in standard errors."""
    rows = table.to_pylist()[1:]
    return [
        sum(row[f"{name}martingale"] for row in rows) / hypot(*(row[f"{name}standard_error"] for row in rows))
        for name in ("", "naive_")
    ]


def simulated(book, write, model, truth):
    sold = policies(3000, "cover", years=0)
    book.model_add(write(model))
    book.load_policies(sold)
    book.load_history(backpay.simulate(write(truth), sold, until="2024-12-31", seed=3))


@pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")
def test_the_reserve_is_unbiased_and_the_naive_one_is_not(book, write, command, tmp_path):
    simulated(book, write, DELAYED, DELAYED)
    # While the book is young, the naive reserve takes claims that are late for claims that never came.
    table = book.backtest("2020-01-31", "2022-12-31", picture=tmp_path / "run-off.svg")
    ours, naive = scores(table)
    assert abs(ours) < 2
    assert abs(naive) > 4
    assert "Still reserved" in (tmp_path / "run-off.svg").read_text()
    said = command("backtest", "--since", "2020-01-31", "--until", "2022-12-31").err
    assert f"The reserve passes: costs were {abs(ours):.1f} standard errors" in said
    assert f"The naive reserve fails: costs were {-naive:.1f} standard errors below expected." in said


@pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")
def test_each_line_of_experience_is_unbiased_by_itself(book, write):
    """Many claimants die before they report, or before their award."""
    model = DELAYED.replace('"0.05"', '"0.4"')
    simulated(book, write, model, model)
    table = book.movement("2020-12-31", "2023-12-31", by="policy")
    for line in ("claims", "decisions", "recoveries", "deaths"):
        amounts = table[line].to_numpy()
        assert abs(amounts.sum()) < 3 * np.linalg.norm(amounts), line


@pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")
def test_too_low_a_basis_is_found_out(book, write, command):
    simulated(book, write, DELAYED.replace('"0.15"', '"0.1"'), DELAYED)
    score = scores(book.backtest("2021-12-31", "2023-12-31"))[0]
    assert score > 4
    words = "backtest", "--since", "2021-12-31", "--until", "2023-12-31", "--fail-beyond"
    failed, passed = (command(*words, score + margin) for margin in (-0.01, 0.01))
    assert (failed.status, passed.status, failed.out) == (1, 0, passed.out)
    assert "The reserve fails" in failed.err
    assert "is within the limit" in passed.err


CLAIMS = """\
name = "accident"
kind = "claims"
states = ["unreported", "settled"]
occurrence = {since = 2020-01-01, rate = 400}
hazard.unreported.settled = 2
payment = [{on = "unreported -> settled", mean = 1000}]"""


@pytest.mark.parametrize(("true_rate", "status"), [(400, 0), (600, 1), (250, 1)])
def test_the_status_for_claims_with_random_payments(book, write, command, true_rate, status):
    rng = np.random.default_rng(0)
    occurred = rng.uniform(0, 3, rng.poisson(3 * true_rate))
    reported = occurred + rng.exponential(0.5, len(occurred))
    occurred, day = (np.datetime64("2020-01-01") + (t[reported < 3] * 365.25).astype(int) for t in (occurred, reported))
    known = {"claim_id": np.arange(len(day)), "entered": day}
    book.model_add(write(CLAIMS))
    book.load_claims(pa.table(known | {"product": ["accident"] * len(day), "occurred": occurred}))
    book.load_history(pa.table(known | {"state": ["settled"] * len(day), "valid_from": day}))
    book.load_payments(pa.table(known | {"paid_on": day, "amount": [1000] * len(day)}))
    assert command("backtest", "--since", "2020-12-31", "--until", "2022-12-31", "--fail-beyond", 3).status == status


@pytest.mark.parametrize("limit", ["-1", "nan", "inf"])
def test_a_limit_that_is_no_number_of_errors(command, limit):
    refused = command("backtest", "--since", "2020-12-31", "--until", "2021-12-31", "--fail-beyond", limit)
    assert refused.status == 1
    assert "is not a number of standard errors" in refused.err


def test_each_period_keeps_the_curve_of_its_opening(endless, write):
    """Sandqvist (2023), (B.1): the reserve by the old curve and the payments, both discounted, less the old reserve."""
    endless.model_add(write(ENDLESS.replace(f"force = {FORCE}", "force = 0.06")), effective="2023-12-31")
    endless.load_history(write(EVENTS + "A2,disabled,2024-04-01,,2024-04-01"))
    a, b, onset, c = "2023-01-01", "2024-01-01", "2024-04-01", "2025-01-01"
    (old, _), (new, disabled) = classic(), classic(0.06)
    paid = [
        -PREMIUM * accumulated(a, b, a),
        -PREMIUM * accumulated(b, onset, b, 0.06) + BENEFIT * accumulated(onset, c, b, 0.06),
    ]
    released = [old * exp(-FORCE * years(a, b)) - old, disabled * exp(-0.06 * years(b, c)) - new]
    paid, released = (np.multiply(each, [1, exp(-FORCE * years(a, b))]) for each in (paid, released))
    table = endless.backtest("2022-12-31", "2024-12-31").to_pydict()
    assert table["events"] == [None, 0, 1]
    assert table["martingale"][1:] == pytest.approx(np.add(paid, released))
    assert table["standard_error"][1:] == pytest.approx(np.abs(np.add(paid, released)))
    assert table["paid"] == pytest.approx(np.cumsum([0, *paid]))
    assert table["remaining"] == pytest.approx(np.cumsum([old, *released]))
    assert table["expected"] == pytest.approx([old] * 3)


CERTAIN = f"""\
name = "cover"
states = ["active", "dead"]
hazard = {{active.dead = 0}}
interest = {{force = {FORCE}}}
payment = [{{while = "active", amount = "benefit", cover = "during"}}]"""


def test_an_annuity_certain_runs_off_to_nothing(book, write, command):
    book.model_add(write(CERTAIN))
    book.load_policies(write(f"{POLICY_HEADER}\nA,cover,1970-01-01,M,2020-01-01,2024-01-01,1000,0,2020-01-01"))
    table = book.backtest("2020-12-31", "2024-12-31").to_pydict()
    paid = np.array(
        [1000 * accumulated("2021-01-01", f"{min(y, 2024)}-01-01", "2021-01-01") for y in range(2021, 2026)]
    )
    assert table["paid"] == pytest.approx(paid)
    assert table["remaining"] == pytest.approx(paid[-1] - paid, abs=1e-6)
    assert "No verdict" in command("backtest", "--since", "2020-12-31", "--until", "2024-12-31").err


def test_a_book_with_few_events_gets_no_verdict(book, write, command, tmp_path):
    """With no claim at all, 40 like policies are the root of 40 of their own standard errors below expected."""
    book.model_add(write(ENDLESS))
    book.load_policies(policies(40, "cover", years=0))
    shown = command("backtest", "--since", "2020-12-31", "--until", "2021-12-31", "--picture", tmp_path / "p.svg")
    assert "No verdict" in shown.err
    assert command("backtest", "--since", "2020-12-31", "--until", "2021-12-31", "--fail-beyond", 2).status == 0
    assert "standard errors" not in shown.err + (tmp_path / "p.svg").read_text()


def test_a_policy_that_leaves_a_product_takes_its_reserve_along(near, endless, write):
    endless.model_add(write(ENDLESS.replace('"cover"', '"other"')))
    row = f"{POLICY_HEADER}\nA2,other,1970-01-01,M,2020-01-01,,{BENEFIT},{PREMIUM},2024-06-01"
    endless.load_policies(write(row), correct=True)
    left, joined = (endless.backtest("2022-12-31", "2024-12-31", product=name) for name in ("cover", "other"))
    worth = classic()[0] * exp(-FORCE * years("2023-01-01", "2025-01-01"))
    assert [each["remaining"][-1].as_py() for each in (left, joined)] == near([0, worth], BENEFIT, 1e-6)


def test_periods_end_with_the_calendar(insured):
    days = insured.backtest("2024-02-10", "2024-10-01", every="quarter", product="cover")["as_of"]
    assert [f"{day:%m-%d}" for day in days.to_pylist()] == ["02-10", "03-31", "06-30", "09-30", "10-01"]
    with pytest.raises(backpay.BackpayError, match="Did you mean 'cover'"):
        insured.backtest("2023-12-31", "2024-12-31", product="covr")
