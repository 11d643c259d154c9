"""Fits to histories that were entered in bulk, where a report is known only to lie between two extracts."""

from datetime import date

import numpy as np
import pyarrow as pa
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize

from backpay import BackpayError, BackpayWarning
from backpay_valuation.estimation.extracts import Extracts
from support.fitting import DAY, START, YEARS, as_days, events, fitted, misses, month_end, policies, with_values

pytestmark = pytest.mark.filterwarnings("error::backpay.BackpayWarning")

DELAYED = """\
name = "cover"
states = ["active", "disabled"]
interest.force = 0.03
payment = [{while = "disabled", amount = "benefit", cover = "onset", until_age = 67}]
hazard.active.disabled = "onset"
reporting = {unreported = "any", disabled.cdf = "1 - exp(-speed * delay)"}
"""
TRUE = {"onset": 0.1, "speed": 8}
STARTS = {"onset": 1, "speed": 1}


def claims(book, write, count=10_000, text=DELAYED, true=TRUE):
    """The lives, and the days of their onsets and their reports."""
    rng = np.random.default_rng(1)
    book.model_add(write(with_values(text, true)))
    book.load_policies(policies(count))
    onset = rng.exponential(1 / TRUE["onset"], count)
    return np.arange(count), as_days(onset), as_days(onset + rng.exponential(1 / TRUE["speed"], count))


def ibnr(book, model=None):
    return sum(book.value(DAY, model=model)["ibnr"].to_pylist())


def test_month_end_extracts_give_the_true_delay_and_the_true_ibnr(book, write, tmp_path):
    """The extracts begin when the book is two and a half years old, so the first holds reports of any age."""
    life, onset, report = claims(book, write)
    for day in np.unique(month_end(np.arange("2024-06", "2025-01", dtype="datetime64[M]"))).tolist():
        known = events((life, "disabled", onset, report), through=str(day)).drop("entered")
        book.load_history(known, extract=True, entered=day)
    found = fitted(book, write, DELAYED, STARTS)
    assert max(misses(found, TRUE).values()) < 3
    assert misses(found, TRUE, "naive")["speed"] > 10
    error = np.hypot(*(row["standard_error"] / row["estimate"] for row in found.values()))
    assert ibnr(book, tmp_path / "fitted.toml") == pytest.approx(ibnr(book), rel=3 * error)
    assert "extracts = 7" in (tmp_path / "fitted.toml").read_text()


@pytest.mark.parametrize("months", [1, 3])
def test_the_estimate_maximises_the_interval_censored_likelihood(book, write, months):
    """With a rate r a day, a delay is over d whole days with chance exp(-r d) (1 - exp(-r)) / r."""
    life, onset, report = claims(book, write, 3000)
    entered = month_end(report, months)
    book.load_history(events((life, "disabled", onset, entered)))
    onset, entered = (each[entered <= np.datetime64(DAY)] for each in (onset, entered))
    previous = (entered.astype("datetime64[M]") - months + 1).astype("datetime64[D]") - 1

    def loss(speed):
        rate = speed[0] / 365.25
        days = ((day - onset).astype(float) for day in (previous, entered, np.datetime64(DAY)))
        before, by, ever = (np.where(d < 0, 1, np.exp(-rate * d) * -np.expm1(-rate) / rate) for d in days)
        return -np.log((before - by) / (1 - ever)).sum()

    best = minimize(loss, [5], method="Nelder-Mead", options={"xatol": 1e-7}).x[0]
    assert fitted(book, write, DELAYED, STARTS)["speed"]["estimate"] == pytest.approx(best, rel=1e-5)


def test_a_log_that_goes_on_as_extracts_with_corrections_between_them(book, write):
    life, onset, report = claims(book, write)
    is_own = (report < np.datetime64("2023-01-01")) | (life % 50 == 0)
    book.load_history(events((life, "disabled", onset, np.where(is_own, report, month_end(report)))))
    assert max(misses(fitted(book, write, DELAYED, STARTS), TRUE).values()) < 3


def test_the_time_after_the_last_extract_is_not_watched(book, write):
    life, onset, report = claims(book, write, 3000)
    book.load_history(events((life, "disabled", onset, month_end(report))))
    at_extract = fitted(book, write, DELAYED, STARTS)
    with pytest.warns(BackpayWarning, match="ends with the extract of 2024-12-31"):
        assert fitted(book, write, DELAYED, STARTS, known_at="2025-01-25") == at_extract


def test_a_single_extract_shows_no_delays(book, write):
    life, onset, report = claims(book, write, 1000)
    book.load_history(events((life, "disabled", onset, report)).drop("entered"), extract=True, entered=DAY)
    with pytest.warns(BackpayWarning, match="all entered on 2024-12-31"), pytest.raises(BackpayError, match="'speed'"):
        fitted(book, write, DELAYED, STARTS)


RECOVERING = DELAYED.replace("hazard.active.disabled", 'hazard.disabled.active = "recovery"\nhazard.active.disabled')


def test_a_recovery_that_is_only_an_end_date_and_may_wait_for_its_claim(book, write):
    """Onsets are not fitted, for these lives have one claim at most."""
    text = RECOVERING.replace('"onset"\n', '"0.1"\n') + "[parameters]\nspeed = 8\n"
    text = text.replace("}\n[par", ', "disabled -> active".cdf = "1 - exp(-pace * delay)"}\n[par')
    true = {"recovery": 3, "pace": 12}
    life, onset, report = claims(book, write, text=text.partition("[par")[0], true=true | {"speed": 8})
    rng = np.random.default_rng(2)
    end = (onset - START).astype(float) / 365.25 + rng.exponential(1 / 3, len(life)) + 0.5 / 365.25
    end, news = np.maximum(as_days(end), onset + 1), as_days(end + rng.exponential(1 / 12, len(life)))
    ends = (life, "retracted", end, month_end(np.maximum(news, report)))
    book.load_history(events((life, "disabled", onset, month_end(report)), ends))
    found = fitted(book, write, text, dict.fromkeys(true, 1))
    assert max(misses(found, true).values()) < 3


def test_a_first_extract_of_open_claims_alone_draws_a_warning(book, write):
    life, onset, report = claims(book, write, 2000, RECOVERING, TRUE | {"recovery": 1})
    first = np.datetime64("2023-12-31")
    end = onset + 1 + np.random.default_rng(2).exponential(365, len(life)).astype(int)
    life, onset, report, end = (each[end > first] for each in (life, onset, report, end))
    entered = np.maximum(month_end(report), first)
    book.load_history(
        events((life, "disabled", onset, entered), (life, "active", end, np.maximum(month_end(end), entered)))
    )
    with pytest.warns(BackpayWarning, match="only open claims.*--since 2024-01-01"):
        fitted(book, write, RECOVERING, STARTS | {"recovery": 1})
    assert (
        misses(fitted(book, write, RECOVERING, STARTS | {"recovery": 1}, since="2024-01-01"), TRUE | {"recovery": 1})[
            "recovery"
        ]
        < 3
    )


APPEALED = """\
name = "cover"
states = ["active", "disabled"]
interest.force = 0.03
hazard.active.disabled = 0.1
reporting.unreported = "any"
adjudication.reported = {pays_as = "active", moves.rejected = "reject", settles.disabled = "award"}
adjudication.rejected = {pays_as = "active", moves.reported = "appeal", settles.active = "lapse"}
"""
DECIDING = {"reject": 6, "award": 9, "appeal": 5, "lapse": 3}
STAGES = np.array(["reported", "rejected", "disabled", "retracted"])


def generator(reject, award, appeal, lapse):
    rates = np.array([[0, reject, award, 0], [appeal, 0, 0, lapse], [0] * 4, [0] * 4], float)
    return rates - np.diag(rates.sum(axis=1))


@pytest.mark.parametrize("months", [1, 3])
def test_decisions_between_extracts_are_panel_data(book, write, months):
    """Many claims are rejected, appealed and awarded between two extracts. The reference is the matrix exponential."""
    rng, count = np.random.default_rng(3), 2000
    book.model_add(write(with_values(APPEALED, DECIDING)))
    book.load_policies(policies(count))
    report, days = rng.uniform(0, YEARS, count), np.unique(month_end(START + np.arange(1096), months))
    stage, time, kinds, moves = np.zeros(count, int), report, [], []
    for day in days:
        now = ((day - START).astype(float) + 1) / 365.25
        life, is_new = np.flatnonzero((report < now) & (stage < 2)), time == report
        spans, span = np.unique(now - time[life], return_inverse=True)
        chances = expm(generator(**DECIDING) * spans[:, None, None])[span, stage[life]]
        drawn = (chances.cumsum(axis=1)[:, :3] < rng.random(len(life))[:, None]).sum(axis=1)
        moves.append(np.c_[np.round((now - time[life]) * 365.25), stage[life], drawn][~is_new[life]])
        kinds.append((life, STAGES[drawn], as_days(report[life]), np.full(len(life), day)))
        stage[life], time = drawn, np.where(report < now, now, time)
    book.load_history(events(*kinds))
    moves, counts = np.unique(np.concatenate(moves).astype(int), axis=0, return_counts=True)

    def loss(logs):
        chances = expm(generator(*np.exp(logs)) * moves[:, :1, None] / 365.25)
        return -counts @ np.log(chances[np.arange(len(moves)), moves[:, 1], moves[:, 2]])

    best = np.exp(minimize(loss, np.log(list(DECIDING.values())), method="BFGS", jac="3-point").x)
    found = fitted(book, write, APPEALED, dict.fromkeys(DECIDING, 1))
    assert [found[name]["estimate"] for name in DECIDING] == pytest.approx(best, rel=1e-4)
    assert max(misses(found, DECIDING).values()) < 3
    assert max(misses(found, DECIDING, "naive").values()) > 5


def test_the_clock_of_a_report_draws_a_warning(book, write):
    text = DELAYED + 'adjudication.reported = {pays_as = "active", settles.disabled = "award * since_report"}\n'
    life, onset, report = claims(book, write, text=text, true=TRUE | {"award": 20})
    wait = np.sqrt(np.random.default_rng(2).exponential(2 / 20, len(life))) * 365.25
    decided = report + (wait + 0.5).astype(int)
    book.load_history(
        events((life, "reported", onset, month_end(report)), (life, "disabled", onset, month_end(decided)))
    )
    with pytest.warns(BackpayWarning, match="reads since_report"):
        assert misses(fitted(book, write, text, STARTS | {"award": 1}), TRUE | {"award": 20})["award"] < 3


def entries(days):
    return Extracts.among(*np.unique(np.asarray(days, "datetime64[D]").astype(np.int64), return_counts=True))


@pytest.mark.parametrize("a_day", [0.02, 0.2, 2, 50])
def test_entries_on_any_working_day_are_no_extracts(a_day):
    days = START + np.random.default_rng(4).integers(0, 3000, int(3000 * a_day))
    found = entries(np.busday_offset(days, 0, "forward"))
    # A busy first day cannot be told from a first extract, and takes nothing from the others.
    assert found.day.tolist() in ([], [np.busday_offset(START, 0, "forward").astype(int)])
    assert not found.end_the_book


@pytest.mark.parametrize(("every", "count"), [(7, 5), (14, 3), (91, 200)])
def test_extracts_of_any_rhythm_are_found(every, count):
    days = START + every * np.arange(40)
    found = entries(np.repeat(days, count))
    assert found.day.tolist() == days.astype(int).tolist()
    assert found.previous.tolist() == [-np.inf, *found.day[:-1]]


def test_month_ends_are_extracts_even_in_a_tiny_book():
    days = np.unique(month_end(START + np.arange(1096)))
    assert len(entries(np.repeat(days, 2))) == 36


def test_claims_with_random_payments_are_watched_until_the_last_extract(book, write):
    text = 'name = "cover"\nkind = "claims"\nstates = ["unreported", "open"]\nhazard.unreported.open = "speed"\n'
    text += 'occurrence = {since = 2022-01-01, rate = "frequency"}\n'
    true, rng = {"frequency": 1000, "speed": 4}, np.random.default_rng(5)
    occurred = rng.uniform(0, YEARS, rng.poisson(1000 * YEARS))
    report = as_days(occurred + rng.exponential(1 / 4, len(occurred)))
    history = events((np.arange(len(report)), "open", report, month_end(report, 3)))
    known = {"claim_id": history["policy_id"], "entered": history["entered"], "product": ["cover"] * len(history)}
    book.model_add(write(with_values(text, true)))
    book.load_claims(pa.table(known | {"occurred": as_days(occurred)[history["policy_id"].to_numpy()]}))
    book.load_history(history)
    with pytest.warns(BackpayWarning, match="ends with the extract"):
        found = fitted(book, write, text, dict.fromkeys(true, 1), known_at=date(2025, 3, 30))
    assert max(misses(found, true).values()) < 3
