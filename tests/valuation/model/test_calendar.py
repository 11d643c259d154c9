"""Month ends, a claim's own dates and calendar birthdays: along a path, and in the reference solver."""

from collections import Counter
from math import exp, sqrt

import numpy as np
import pytest

from backpay_valuation.errors import ModelError
from backpay_valuation.model.batch import Batch
from backpay_valuation.model.interest import Discount
from backpay_valuation.model.lives import Lives, Terms
from backpay_valuation.model.method import METHODS
from backpay_valuation.model_files.model_file import read_model
from backpay_valuation.payments.contract import accrued, flows
from backpay_valuation.payments.paths import Path
from backpay_valuation.thiele.forward import Forward
from backpay_valuation.thiele.prospective import Prospective
from backpay_valuation.thiele.spells import PossibleSpells
from support.calendar import DAY, YEAR, at, clock, instalments, months_after
from support.pricing import model_text

ONLY = np.zeros(1, dtype=np.int64)
HAZARD = {"active": {"sick": 0.2}, "sick": {"dead": 1.5}}
KINDS = {
    "month end": ("month end", 1, {"due": "month end"}),
    "monthly arrears": ("arrears", 1, {"due": "monthly in arrears", "dates": "claim"}),
    "monthly advance": ("advance", 1, {"due": "monthly in advance", "dates": "claim"}),
    "quarterly advance": ("advance", 3, {"due": "quarterly in advance", "dates": "claim"}),
    "yearly arrears": ("arrears", 12, {"due": "yearly in arrears", "dates": "claim"}),
}
TERMS = {"cover": "onset", "waiting": "days / 365.25", "until_age": "ceasing", "max_years": "longest"}


def model(amount, keys, hazard=HAZARD, where="sick", method=2, **more):
    text = model_text("active sick dead", hazard, (where, amount, keys), **more)
    return read_model(text, "model", method=METHODS[method])


def life(born="1964-02-29", start="2020-01-01", end="2040-01-01", **columns):
    dates = (np.array([clock(day)]) for day in (born, start, end))
    columns = {"days": 28, "ceasing": 67, "longest": 99} | columns
    return Lives.unchanging(Terms(*dates, {name: np.array([float(v)]) for name, v in columns.items()}, ONLY))


def path(*days):
    """Active and sick in turn."""
    entry = np.array([clock(day) for day in ("2020-01-01", *days)])
    return Path.entering(np.zeros(len(entry), np.int64), np.arange(len(entry)) % 2, entry)


def times(*days):
    return (np.array([clock(day)]) for day in days)


def due(found):
    return [
        (str((at("1970-01-01") + t * YEAR + 1e-6 * DAY).date()), v)
        for t, v in zip(found.start, found.value, strict=True)
    ]


def sums(*rows):
    return [(day, pytest.approx(amount, abs=1e-6)) for day, amount in rows]


def reserve(model, lives, now, state=0, entry="2020-01-01"):
    batch = Batch(model, lives, Discount.flat(clock(now), 0.03), *times(now))
    return Prospective(batch).reserve(state, ONLY, *times(entry)).sum()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("onset", "longest"), [("2024-01-03", 99), ("2024-02-29", 1.5), ("2023-07-15", 2)])
def test_a_claim_is_paid_period_by_period(kind, onset, longest):
    timing, months, keys = KINDS[kind]
    paying, lives = model("1200 * 1.1**floor(duration)", TERMS | keys), life(ceasing=63, longest=longest)
    found = flows(paying, lives, path(onset), *times("2020-01-01", "2035-01-01"))
    stop = min(at("2027-02-28"), months_after(at(onset) + 28 * DAY, int(12 * longest)))
    expected = instalments(timing, months, at(onset), 28 * DAY, stop, growth=0.1)
    early = DAY * (timing != "advance")
    assert due(found) == sums(*((str((when - early).date()), 1200 * amount) for when, amount in expected))


def test_a_month_is_paid_in_one_sum_at_its_close_whenever_it_accrued():
    paying, spells = model(1200, {"due": "month end"}), path("2024-01-22", "2024-02-03", "2024-02-20", "2024-03-11")

    def found(start, stop, **how):
        return due(flows(paying, life(), spells, *times(start, stop), **how))

    assert found("2024-02-25", "2024-03-31") == sums(("2024-02-29", 100 * 12 / 29))
    assert found("2024-03-31", "2024-04-01") == sums(("2024-03-31", 100 * 10 / 31))
    assert found("2024-02-25", "2024-03-05", accrual=True) == sums(("2024-02-29", 500 / 29), ("2024-03-31", 400 / 31))
    assert due(accrued(paying, life(), spells, *times("2024-03-20"))) == sums(("2024-03-31", 100 * 10 / 31))
    assert due(accrued(paying, life(), spells, *times("2024-03-01"))) == []
    worth = accrued(paying, life(), spells, *times("2024-03-20"), Discount.flat(clock("2024-03-20"), 0.03)).value
    assert worth == pytest.approx(100 * 10 / 31 * exp(-0.03 * 12 / 365.25))


def test_each_day_accrues_under_its_own_terms():
    terms = life(benefit=1200).terms[np.zeros(2, np.int64)]
    terms.columns["benefit"][1] = 2400
    lives = Lives(terms, np.array([clock("2024-04-11"), np.inf]), np.array([0, 2]))
    found = flows(model("benefit", {"due": "month end"}), lives, path("2024-04-01"), *times("2024-01-01", "2024-06-01"))
    assert due(found) == sums(("2024-04-30", 100 / 3 + 400 / 3), ("2024-05-31", 200))


def test_an_amount_that_moves_all_the_time_is_read_as_it_accrues():
    found = flows(
        model("duration", {"due": "month end"}), life(), path("2024-01-01"), *times("2024-02-01", "2024-03-01")
    )
    assert found.value == pytest.approx([(31 + 29 / 2) / 366 / 12])


@pytest.mark.parametrize("kind", KINDS)
def test_the_solver_values_claims_to_come_and_bins_them_when_they_are_paid(kind):
    timing, months, keys = KINDS[kind]
    paying = model("1.1**floor(duration)", TERMS | keys)
    lives, now = life(end="2025-06-01", ceasing=62, longest=1.5), at("2023-11-17")
    expected = Counter()
    for day in range((at("2025-06-01") - now).days):
        for hour in (0.5 - sqrt(1 / 12), 0.5 + sqrt(1 / 12)):
            onset = now + (day + hour) * DAY
            chance = 0.2 * exp(-0.2 * ((onset - now) / YEAR)) / 365.25 / 2
            stop = min(at("2026-02-28"), months_after(onset + 28 * DAY, 18))
            for when, amount in instalments(timing, months, onset, 28 * DAY, stop, 1.5, 0.1):
                paid = when - 1e-6 * DAY * (timing != "advance")
                expected[paid.year * 12 + paid.month] += chance * amount * exp(-0.03 * ((when - now) / YEAR))
    assert reserve(paying, lives, now) == pytest.approx(sum(expected.values()), rel=2e-5)

    batch = Batch(paying, lives, Discount.flat(clock(now), 0.03), *times(now))
    known = PossibleSpells(ONLY, ONLY, batch.now - 1, batch.now, np.ones(1), batch.now - 1)
    edges = np.array([clock(now), *(clock(months_after(at("2023-11-01"), n)) for n in range(1, 48))])
    binned = Forward(batch, edges).project(known)[:, 0, 1]
    assert binned == pytest.approx([expected[2023 * 12 + 11 + n] for n in range(48)], abs=2e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_running_claim_holds_what_accrues_from_now_on(kind):
    timing, months, keys = KINDS[kind]
    paying, now = model("1.1**floor(duration)", TERMS | keys, {"sick": {"dead": 0}}), "2024-06-12"
    unpaid = accrued(paying, life(), path("2024-01-03"), *times(now), Discount.flat(clock(now), 0.03)).value.sum()
    every = instalments(timing, months, at("2024-01-03"), 28 * DAY, at("2031-02-28"), growth=0.1)
    expected = sum(amount * exp(-0.03 * ((when - at(now)) / YEAR)) for when, amount in every if when > at(now))
    assert reserve(paying, life(), now, 1, "2024-01-03") + unpaid == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("timing", "last"), [("advance", "2026-03-01"), ("arrears", "2027-02-28")])
def test_until_age_ends_instalments_on_the_birthday(timing, last):
    keys = {"due": f"yearly in {timing}", "until_age": 67}
    found = flows(
        model("floor(age)", keys, where="active"),
        life("1960-03-01", "2020-03-01"),
        path(),
        *times("2020-01-01", "2035-01-01"),
    )
    assert [amount for _, amount in due(found)] == list(range(60, 67))
    assert due(found)[-1][0] == last


@pytest.mark.parametrize(("method", "ages"), [(1, [40, 41, 42]), (2, [41, 42, 43])])
def test_a_life_is_41_on_its_41st_birthday_but_not_by_the_first_method(method, ages):
    """These 41 years have ten leap days, and so are a quarter of a day short of 41 years of 365.25 days."""
    lives = life("1980-06-01", "2021-06-01", "2024-06-01")
    paying = model("floor(age)", {"due": "yearly in advance"}, where="active", method=method)
    assert flows(paying, lives, path(), *times("2020-01-01", "2035-01-01")).value.tolist() == ages

    dying = model(1, {}, {}, "active -> dead", method, probability={"active": {"dead": "0.001 * floor(age)"}})
    chances = 0.001 * np.array(ages)
    worth = np.exp(-0.03 * np.array([365, 730, 1096]) / 365.25)
    expected = (np.r_[1, np.cumprod(1 - chances)[:-1]] * chances * worth).sum()
    assert reserve(dying, lives, "2021-06-01", entry="2021-06-01") == pytest.approx(expected)


def test_a_sum_on_a_dated_move_counts_birthdays_too():
    """The 43rd birthday comes a quarter of a day after 43 years of 365.25 days."""
    lives, dated = life("1981-06-01", "2023-06-01"), {"probability": {"active": {"dead": 0.1}}}
    dying = model("floor(age)", {"until_age": 43}, {}, "active -> dead", **dated)
    assert reserve(dying, lives, "2023-06-01") == pytest.approx(0.1 * 42 * exp(-0.03 * 366 / 365.25))


def test_a_claim_turns_a_year_on_its_anniversary():
    paying = model("12 * floor(duration)", {"due": "monthly in advance"})
    found = flows(paying, life(), path("2021-03-01"), *times("2022-02-01", "2022-03-02"))
    assert due(found) == [("2022-02-01", 0), ("2022-03-01", 1)]


def test_instalments_on_policy_dates_change_by_the_claims_own_calendar():
    paying = model("12 * (duration < 0.4)", {"due": "monthly in advance", "cover": "onset", "max_years": 1})
    now, expected = at("2024-01-01"), 0
    for month in range(24):
        # The onsets that are paid on this date lie between it and 0.4 of a year of 365 or 366 days before.
        date = months_after(now, month)
        onsets = (date - 0.4 * days * DAY for days in (365, 366))
        first = next(onset for onset in onsets if abs((date - onset) / (months_after(onset, 12) - onset) - 0.4) < 1e-9)
        lower, upper, time = ((each - now) / YEAR for each in (max(first, now), min(date, at("2025-01-01")), date))
        expected += max(0.2 / 1.3 * (exp(1.3 * upper) - exp(1.3 * lower)), 0) * exp(-1.53 * time)
    assert reserve(paying, life(end="2025-01-01"), now) == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dates": "claim"}, r"payment\[1\].dates: only instalments"),
        ({"dates": "claim", "due": "month end"}, "only instalments"),
        ({"dates": "claims", "due": "yearly in advance"}, "Did you mean 'claim'"),
        ({"due": "month-end"}, "Did you mean 'month end'"),
        ({"waiting": "age"}, r"waiting: 'age' has no meaning here"),
        ({"until_age": "1 - 2"}, "until_age: gives -1"),
        ({"waiting": "0 - days"}, r"payment\[1\].waiting gives -28 for policy 0 at days = 28, but years run from 0"),
        ({"max_years": "log(-days)"}, r"max_years gives nan for policy 0"),
    ],
)
def test_bad_terms_are_refused_by_their_key(keys, message):
    with pytest.raises(ModelError, match=message):
        flows(model(1, keys), life(), path("2024-01-01"), *times("2020-01-01", "2025-01-01"))
