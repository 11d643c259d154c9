"""Fits to histories worked out by hand, and to simulated books whose true parameters are known."""

import tomllib
from math import log

import numpy as np
import pyarrow as pa
import pytest
from scipy.stats import chi2

from backpay import BackpayError, BackpayWarning, Book, simulate
from support import EVENTS, MODEL, POLICY_HEADER, only, years
from support.databases import new_database
from support.pricing import toml

DAY, NOW = "2024-12-31", "2025-01-01"
TRUE = {"award": 2, "refusal": 0.8, "speed": 1.5, "shape": 0.8, "level": -3.9, "slope": 0.03, "trend": 0.2}
TRUE |= {"recovery": 0.0, "fading": 0.7, "mortality": 0.01, "excess": 0.05}
STARTS = dict.fromkeys(TRUE, 1) | {"level": 0, "slope": 0, "trend": 0}
BASIS = """\
name = "cover"  # Ours.
states = ["active", "disabled", "reactivated", "dead"]
dead = ["dead"]
interest.force = 0.03
payment = [{while = "disabled", amount = "benefit", cover = "onset", until_age = 67}]
hazard.active = {disabled = "exp(level + slope * (age - 45) + trend * (year - 2022))", dead = "mortality"}
hazard.disabled = {reactivated = "exp(recovery - fading * duration)", dead = "excess"}
hazard.reactivated.dead = "mortality"
reporting.disabled.cdf = "1 - exp(-(speed * delay)**shape)"
adjudication.reported = {pays_as = "active", settles = {disabled = "award", active = "refusal"}}
"""


def lives(count, seed=0):
    rng = np.random.default_rng(seed)
    start = np.datetime64("2020-01-01") + rng.integers(0, 700, count)
    terms = {"policy_id": list(map(str, range(count))), "birth_date": start - rng.integers(9000, 21000, count)}
    constants = {"product": "cover", "sex": "F", "cover_end": "2035-01-01", "benefit": "1000"}
    return pa.table(terms | {"cover_start": start, "entered": start} | {k: [v] * count for k, v in constants.items()})


def simulated(book, folder, basis, true, count):
    (folder / "true.toml").write_text(f"{basis}parameters = {toml(true)}")
    book.init()
    book.model_add(folder / "true.toml")
    book.load_policies(lives(count))
    book.load_history(simulate(folder / "true.toml", lives(count), until=DAY, seed=1))


def by_name(table):
    return {row["parameter"]: row for row in table.to_pylist()}


@pytest.fixture(scope="module")
def fitted(server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    with new_database(server) as url:
        simulated(Book(url), folder, BASIS, TRUE, 20_000)
        (folder / "start.toml").write_text(f"{BASIS}free = {toml(STARTS)}")
        yield Book(url), folder, by_name(Book(url).fit(folder / "start.toml", folder / "fitted.toml", known_at=DAY))


def test_the_true_parameters_are_recovered_and_the_naive_trend_is_not(fitted):
    found = fitted[2]
    errors = {name: (found[name]["estimate"] - true) / found[name]["standard_error"] for name, true in TRUE.items()}
    assert max(map(abs, errors.values())) < 3, errors
    assert TRUE["trend"] - found["trend"]["naive"] > 8 * found["trend"]["standard_error"]


def test_the_fitted_file_is_a_model_with_nearly_the_true_reserves(fitted):
    book, folder, found = fitted
    text = (folder / "fitted.toml").read_text()
    assert "# Ours." in text
    assert tomllib.loads(text)["free"] == {name: row["estimate"] for name, row in found.items()}
    assert tomllib.loads(text)["fitted"]["policies"] == 20_000
    own, true = (book.value(DAY, model=model).to_pydict() for model in (folder / "fitted.toml", None))
    assert sum(own["ibnr"]) + sum(own["rbns"]) == pytest.approx(sum(true["ibnr"]) + sum(true["rbns"]), rel=0.1)
    assert sum(own["reserve"]) == pytest.approx(sum(true["reserve"]), rel=0.15)


def test_actual_against_expected(fitted):
    book, folder, _ = fitted
    rows = [row for row in book.experience(DAY).to_pylist() if row["expected"] > 30]
    for by in ("age", "duration", "year"):
        cells = [(row["actual"] - row["expected"]) ** 2 / row["expected"] for row in rows if row["by"] == by]
        assert len(cells) > 10
        assert chi2.sf(sum(cells), len(cells)) > 0.001
    own = book.experience(DAY, model=folder / "fitted.toml").to_pylist()
    claims = [row for row in own if (row["move"], row["by"]) == ("active -> disabled", "year")]
    assert sum(row["actual"] for row in claims) == pytest.approx(sum(row["expected"] for row in claims), rel=1e-3)


def test_the_errors_agree_with_a_bootstrap_and_a_delayed_recovery_is_corrected(book, tmp_path):
    basis = BASIS.partition("reporting.")[0].replace('"mortality"', '"0"').replace('"excess"', '"0"')
    basis = basis.replace(" + slope * (age - 45) + trend * (year - 2022)", "").replace(" - fading * duration", "")
    basis += (
        'reporting.reactivated = {from = "disabled", cdf = "at_once + (1 - at_once) * (1 - exp(-speed * delay))"}\n'
    )
    true = {"level": -1.5, "recovery": -0.5, "at_once": 0.3, "speed": 0.8}
    simulated(book, tmp_path, basis, true, 2500)
    (tmp_path / "start.toml").write_text(f"{basis}free = {toml(dict.fromkeys(true, 0.5))}")
    files = tmp_path / "start.toml", tmp_path / "fitted.toml"
    found, resampled = (by_name(book.fit(*files, known_at=DAY, bootstrap=samples)) for samples in (0, 80))
    for name, row in found.items():
        assert row["estimate"] == pytest.approx(true[name], abs=3 * row["standard_error"])
        assert resampled[name]["standard_error"] == pytest.approx(row["standard_error"], rel=0.25)
    assert true["recovery"] - found["recovery"]["naive"] > 4 * found["recovery"]["standard_error"]


def test_occurrences_over_exposure_with_truncation_and_censoring(book, write, tmp_path):
    text = MODEL.replace('"0.01"', '"rate"').replace('"3"', '"award"') + "[free]\nrate = 1\naward = 1\n"
    with pytest.warns(BackpayWarning, match="not been fitted"):
        book.model_add(write(text))
    policies = [
        ("lapsed", "2022-01-01", "2020-01-01"),
        ("late", "", "2023-01-01"),
        ("paid", "", "2020-01-01"),
        ("open", "", "2020-01-01"),
    ]
    book.load_policies(
        write(POLICY_HEADER + "".join(f"\n{n},cover,1980-01-01,F,2020-01-01,{e},1,1,{t}" for n, e, t in policies))
    )
    events = [
        "paid,reported,2021-01-01,,2021-02-01",
        "paid,disabled,2021-01-01,,2021-08-01",
        "open,reported,2024-01-01,,2024-06-01",
    ]
    book.load_history(write(EVENTS + "\n".join(events)))
    found, noon = (
        by_name(book.fit(write(text), tmp_path / "fitted.toml", known_at=DAY, since="2020-07-01")),
        0.5 / 365.25,
    )
    award = 1 / (years("2021-02-02", "2021-08-01") + noon + years("2024-06-02", NOW))
    chance = award / (award + 1)
    sure = years("2020-07-01", "2022-01-01") + years("2023-01-01", NOW) + years("2020-07-01", "2021-01-01") + noon
    exposure = sure + years("2020-07-01", "2024-01-01") + chance * noon + (1 - chance) * years("2024-01-01", NOW)
    assert [found["award"]["estimate"], found["rate"]["estimate"]] == pytest.approx([award, (1 + chance) / exposure])
    assert found["rate"]["naive"] == pytest.approx(1 / (sure + years("2020-07-01", NOW)))
    assert only(book.model_add(tmp_path / "fitted.toml"))["added"]


def test_delays_of_whole_days_from_zero_up(insured, write, tmp_path):
    """With a rate r a day, a delay is zero with probability 1 - (1 - exp(-r)) / r, and then falls geometrically."""
    insured.load_history(write(EVENTS + "007,disabled,2021-01-01,,2021-01-01\nA2,disabled,2021-01-01,,2021-01-03"))
    text = MODEL + '[reporting.disabled]\ncdf = "1 - exp(-365.25 * r * delay)"\n[free]\nr = 0.1'
    rate = only(insured.fit(write(text), tmp_path / "fitted.toml", known_at=DAY))["estimate"]
    grid = np.linspace(0.1, 5, 49_001)
    likelihood = np.log(1 + np.expm1(-grid) / grid) + np.log(np.expm1(-grid) ** 2 / grid) - grid
    assert log(rate) == pytest.approx(log(grid[likelihood.argmax()]), abs=2e-4)


def test_a_delay_far_in_the_tail(book, write, tmp_path):
    """Past the first day, the likelihood of a delay of d days is (1 - exp(-r))² exp(-r (d - 1)) / r."""
    days = np.array([2] * 99 + [150])
    book.model_add(write(MODEL))
    book.load_policies(
        write(POLICY_HEADER + "".join(f"\n{n},cover,1980-01-01,F,2020-01-01,,1,1,2020-01-01" for n in range(100)))
    )
    reports = np.datetime64("2021-01-01") + days
    book.load_history(write(EVENTS + "\n".join(f"{n},disabled,2021-01-01,,{day}" for n, day in enumerate(reports))))
    text = MODEL + '[reporting.disabled]\ncdf = "1 - exp(-365.25 * r * delay)"\n[free]\nr = 0.1'
    grid = np.linspace(0.1, 1, 90_001)
    best = grid[(np.log(np.expm1(-grid) ** 2 / grid) - grid * (days.mean() - 1)).argmax()]
    assert only(book.fit(write(text), tmp_path / "fitted.toml", known_at=DAY))["estimate"] == pytest.approx(
        best, rel=1e-4
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"0.01"', '"a * b"', "cannot tell 'a' and 'b' apart"),
        ('"0.01"', '"a + b * (age > 90)"', "cannot identify 'b'"),
        ('"0.01"', '"exp(a + b * male)"', "does not converge in 'b'"),
        ('"0.3"', '"a + b"', "cannot identify 'a': it has no event for .*disabled.reactivated"),
        ('"0.01"', '"a - 2*b"', "hazard.active.disabled"),
        ('"benefit"', '"a * b"', "free.a: no intensity or delay reads it"),
    ],
)
def test_a_fit_that_cannot_be_made_names_its_parameter(insured, write, tmp_path, old, new, message):
    insured.load_history(write(EVENTS + "007,disabled,2021-01-01,,2021-02-01"))
    with pytest.raises(BackpayError, match=message):
        insured.fit(write(MODEL.replace(old, new) + "[free]\na = 0.5\nb = 0.5"), tmp_path / "fitted.toml", known_at=DAY)
    assert not (tmp_path / "fitted.toml").exists()


def test_an_undecided_claim_adds_no_exposure_to_a_delayed_recovery(insured, write, tmp_path):
    """Its end cannot be recorded until the decision. The other claim lasts 400 days, and its delay is long past."""
    paid = "007,disabled,2021-01-01,,2021-01-01\n007,reactivated,2022-02-05,,2022-02-06"
    insured.load_history(write(EVENTS + paid + "\nA2,reported,2021-01-01,,2021-02-01"))
    text = MODEL.replace('"0.3"', '"rate"') + '[reporting."disabled -> reactivated"]\ncdf = "1 - exp(-50 * delay)"\n'
    found = only(insured.fit(write(text + "[free]\nrate = 1"), tmp_path / "fitted.toml", known_at=DAY))
    assert found["estimate"] == pytest.approx(365.25 / 400)
