"""The prediction error of claims with random payments, in its two parts."""

import tomllib
from math import exp, hypot, sqrt

import numpy as np
import pyarrow as pa
import pytest

from backpay import BackpayError, BackpayWarning
from support import only
from support.fitting import DAY, YEARS, as_days, events, fitted, with_values

pytestmark = pytest.mark.filterwarnings("error::backpay.BackpayWarning")

ACCIDENT = """\
name = "accident"
kind = "claims"
states = ["unreported", "open", "settled"]
occurrence = {since = 2022-01-01, rate = "frequency"}
hazard = {unreported.open = "speed", open.settled = "pace"}
payment = [{on = "open -> settled", mean = "size", deviation = "size"}]
"""
VALUES = {"frequency": 300.0, "speed": 2.0, "size": 1000.0, "pace": 1.0}
COVARIANCE = np.array([[100, -0.3, 0, 0], [-0.3, 0.01, 1, 0], [0, 1, 2500, 0], [0, 0, 0, 0.04]])
ERRORS = ["prediction_error", "process_error", "parameter_error"]
OPEN = 50


def uncertain(text=ACCIDENT, covariance=COVARIANCE):
    rows = "".join(f"{name} = {row}\n" for name, row in zip(VALUES, covariance.tolist(), strict=True))
    return with_values(text, VALUES).replace("[parameters]", "[free]") + "[fitted.covariance]\n" + rows


def with_open_claims(book, write, text):
    book.model_add(write(text))
    ids, days = np.arange(OPEN), np.full(OPEN, np.datetime64("2023-06-01"))
    book.load_claims(pa.table({"claim_id": ids, "product": ["accident"] * OPEN, "occurred": days, "entered": days}))
    book.load_history(events((ids, "open", days, days)))


def error(gradient):
    return sqrt(gradient @ COVARIANCE @ gradient)


def test_both_parts_in_closed_form(book, write, command):
    """The IBNR is frequency * size * (1 - exp(-speed * years)) / speed, and an open claim is worth the size."""
    with_open_claims(book, write, uncertain())
    wait = (1 - exp(-2 * YEARS)) / 2
    of_ibnr = np.array([1000 * wait, 300_000 * (YEARS * exp(-2 * YEARS) - wait) / 2, 300 * wait, 0])
    of_rbns, variances = np.array([0, 0, OPEN, 0]), [300 * wait * 2e6, OPEN * 1e6]
    table = book.value(DAY)
    assert table.column_names[-3:] == ERRORS
    for row, gradient, variance in zip(table.to_pylist(), (of_ibnr, of_rbns), variances, strict=True):
        parts = [sqrt(variance), error(gradient)]
        assert [row[name] for name in ERRORS] == pytest.approx([hypot(*parts), *parts], rel=1e-3)
    # The two categories share the error of the size, so the whole is more than the root of their squares.
    parts = [sqrt(sum(variances)), error(of_ibnr + of_rbns)]
    whole = pytest.approx([hypot(*parts), *parts], rel=1e-3)
    assert [only(book.value(DAY, by="product"))[name] for name in ERRORS] == whole
    assert [float(table.schema.metadata[f"total {name}".encode()]) for name in ERRORS] == whole
    assert [float(cell.replace(",", "")) for cell in command("value", "--as-of", DAY).out.split()[-3:]] == whole
    one = only(book.value(DAY, by="policy", policy="7"))
    assert list(one)[-3:] == ERRORS
    assert [one[name] for name in ERRORS] == pytest.approx([hypot(1000, 50), 1000, 50], rel=1e-3)


def test_with_interest_hindsight_and_a_scenario(book, write):
    """An open claim is worth size * pace / (pace + force)."""
    with_open_claims(book, write, uncertain(ACCIDENT + "interest.force = 0.2\n"))

    def parameter_error(day=DAY, **options):
        return book.value(day, **options).to_pylist()[1]["parameter_error"]

    def expected(times):
        return error(OPEN * np.array([0, 0, times / (times + 0.2), 200 * times / (times + 0.2) ** 2]))

    assert parameter_error() == pytest.approx(expected(1), rel=1e-3)
    earlier = expected(1) * exp(-0.2 * 366 / 365.25)
    assert parameter_error("2023-12-31", known_at=DAY) == pytest.approx(earlier, rel=1e-3)
    assert parameter_error(scenario=write('hazard.open.settled = "3 * base"')) == pytest.approx(expected(3), rel=1e-3)


def test_a_run_shows_the_errors_of_its_own_model_and_audits(book, write):
    with_open_claims(book, write, uncertain())
    valued = {by: book.value(DAY, by=by) for by in (None, "policy", "occurrence_year")}
    book.close(DAY)
    book.model_add(write(uncertain(covariance=4 * COVARIANCE)), effective="2025-01-01")
    for by, table in valued.items():
        shown = book.runs_show(1, by=by)
        assert shown.column_names == table.column_names
        for name in ERRORS:
            assert shown[name].to_pylist() == pytest.approx(table[name].to_pylist())
    assert all(book.audit()["passed"].to_pylist())
    restated = only(book.restate(1, book.loads()["load"][-1].as_py(), by="product"))
    assert restated["parameter_error"] == pytest.approx(
        2 * only(book.runs_show(1, by="product"))["parameter_error"], rel=1e-3
    )


def test_a_model_without_a_covariance_has_only_the_process_error(book, write, command):
    with_open_claims(book, write, with_values(ACCIDENT, VALUES))
    rbns = book.value(DAY).to_pylist()[1]
    assert [rbns[name] for name in ERRORS] == [pytest.approx(1000 * sqrt(OPEN))] * 2 + [None]
    total = command("value", "--as-of", DAY).out.split()
    assert total[-1] == total[-2]
    with pytest.warns(BackpayWarning, match="no covariance for frequency, speed, size, pace"):
        old = book.value(DAY, model=write(uncertain().partition(".covariance]")[0] + "]\npolicies = 50"))
    assert old.to_pylist()[1] == rbns | {"base": rbns["reserve"], "change": 0}


def test_a_parameter_that_is_fixed_after_the_fit_is_taken_as_known(book, write):
    with_open_claims(book, write, "parameters.size = 1000\n" + uncertain().replace("size = 1000.0\n", ""))
    assert book.value(DAY).to_pylist()[1]["parameter_error"] == pytest.approx(0, abs=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.04]", "-0.04]", "negative variance"),
        (", 0.04]", "]", "covariance.pace: must list"),
        ("0.04]", "nan]", "list"),
    ],
)
def test_a_faulty_covariance_is_refused(book, write, old, new, message):
    with pytest.raises(BackpayError, match=message):
        book.model_add(write(uncertain().replace(old, new)))


def test_a_fit_gives_the_error_of_a_mean_of_exponential_payments(book, write, tmp_path):
    """The mean of n payments has the error deviation / root n, and every open claim shares it."""
    rng = np.random.default_rng(1)
    occurred = rng.uniform(0, YEARS, rng.poisson(300 * YEARS))
    report = occurred + rng.exponential(0.5, len(occurred))
    ids, occurred, report = np.flatnonzero(report < YEARS), occurred[report < YEARS], report[report < YEARS]
    opened = as_days(report)
    settled = np.maximum(as_days(report + rng.exponential(1, len(ids))), opened + 1)
    is_paid, amounts = settled <= np.datetime64(DAY), rng.exponential(1000, len(ids))
    book.model_add(write(with_values(ACCIDENT, VALUES)))
    claims = {"claim_id": ids, "product": ["accident"] * len(ids), "occurred": as_days(occurred), "entered": opened}
    book.load_claims(pa.table(claims))
    book.load_history(events((ids, "open", opened, opened), (ids, "settled", settled, settled)))
    book.load_payments(
        pa.table({"claim_id": ids, "paid_on": settled, "amount": amounts, "entered": settled}).filter(is_paid)
    )
    expected = (~is_paid).sum() * amounts[is_paid].std() / sqrt(is_paid.sum())
    for samples, tolerance in ((0, 2e-3), (40, 0.35)):
        found = fitted(book, write, ACCIDENT, dict.fromkeys(VALUES, 1), bootstrap=samples)
        rows = tomllib.loads((tmp_path / "fitted.toml").read_text())["fitted"]["covariance"]
        assert np.sqrt(np.diag(list(rows.values()))) == pytest.approx([found[name]["standard_error"] for name in rows])
        rbns = book.value(DAY, model=tmp_path / "fitted.toml").to_pylist()[1]
        assert rbns["parameter_error"] == pytest.approx(expected, rel=tolerance)
    again = book.fit(tmp_path / "fitted.toml", tmp_path / "again.toml", known_at=DAY)
    assert again["estimate"].to_pylist() == pytest.approx([row["estimate"] for row in found.values()])
