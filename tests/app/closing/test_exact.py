"""The reference solver in `value` and `audit`. A fast engine that errs by a known amount stands in for the real one."""

import inspect
from dataclasses import replace
from math import exp

import pyarrow as pa
import pytest

from backpay import BackpayError, Book
from backpay.closing.audit.reference import sample
from backpay_valuation import reserves
from support import EVENTS, POLICY_HEADER, only
from support.simple import LIABILITY
from support.upgrades import LIVES, YEARLY, close_under_method_1, premiums

pytestmark = pytest.mark.filterwarnings("ignore:The audit FAILED")

DAY, NOW = "2024-03-31", "2024-04-01"
RESERVE = premiums(NOW, method=2)


class Engine:
    """Adds an `error` to each fast reserve that is not nil, and counts the lives that the reference values."""

    def __init__(self, value):
        self.value, self.error, self.exact = value, 0.0, 0
        self.fast = {name: each.default for name, each in inspect.signature(value).parameters.items()}

    def __call__(self, situation, **switch):
        found = self.value(situation, **switch)
        if not switch.items() <= self.fast.items():
            self.exact += len(found.cbni)
            return found
        return replace(found, cbni=found.cbni + self.error * (found.cbni != 0))


@pytest.fixture
def engine(monkeypatch):
    monkeypatch.setattr(reserves, "value", engine := Engine(reserves.value))
    return engine


@pytest.fixture
def yearly(book, write):
    book.model_add(write(YEARLY))
    book.load_policies(write(LIVES))
    return book


def more_lives(book, write, count):
    rows = (f"P{number:03},yearly,1965-01-01,M,2020-01-01,,10000,1000,2020-01-01" for number in range(count))
    book.load_policies(write("\n".join([POLICY_HEADER, *rows])))


def row(findings, check):
    [found] = (each for each in findings.to_pylist() if each["check"] == check)
    return found


def test_value_uses_it_for_every_reserve(yearly, engine, command, write):
    engine.error = 5
    assert only(yearly.value(DAY))["reserve"] == pytest.approx(RESERVE + 5)
    [plain] = command("value", "--as-of", DAY, "--exact", "--variance", "--format", "csv").rows
    assert float(plain["reserve"]) == pytest.approx(RESERVE)
    shocked = only(yearly.value(DAY, exact=True, scenario=write('[hazard]\nactive.dead = "0.05"')))
    assert (shocked["base"], shocked["reserve"]) == pytest.approx((RESERVE, premiums(NOW, 2, 0.05)))
    later = only(yearly.value(DAY, known_at="2024-06-30", exact=True))["reserve"]
    assert later == pytest.approx(RESERVE * exp(0.02 * 91 / 365.25))


@pytest.mark.parametrize(("error", "tried"), [(0.07, 0), (0.08, 1)])
def test_it_decides_where_the_fast_engine_misses_an_old_run(yearly, engine, error, tried):
    """The reserve is near -2,750 and the benefit 10,000, so the old run's tolerance is 0.075."""
    close_under_method_1(yearly, DAY)
    engine.error = error
    found = row(yearly.audit(), "calculation")
    assert (found["passed"], engine.exact, "reference solver decided 1" in found["detail"]) == (True, tried, tried)


def test_one_confirmed_failure_is_enough(yearly, engine, write):
    more_lives(yearly, write, 199)
    engine.error = 0.08
    close_under_method_1(yearly, DAY)
    engine.error = 0
    found = row(yearly.audit(), "calculation")
    assert (found["passed"], engine.exact) == (False, 8)
    assert "192 more differ" in found["detail"]


def test_a_run_of_the_present_method_gets_no_second_opinion(yearly, engine):
    yearly.close(DAY)
    engine.error = 0.006
    assert (row(yearly.audit(), "calculation")["passed"], engine.exact) == (False, 0)


@pytest.mark.filterwarnings("error::backpay.BackpayWarning")
def test_the_fast_engine_s_error_is_no_change_to_an_old_run(yearly, engine, write):
    more_lives(yearly, write, 1)
    close_under_method_1(yearly, DAY)
    yearly.load_history(write(EVENTS + "P000,dead,2024-02-01,,2024-05-01"))
    engine.error = 0.1
    changes = yearly.restate(1, 5, by="policy")["change"].to_pylist()
    assert changes == [pytest.approx(-premiums(NOW, method=1)), 0, 0]
    yearly.movement("2023-12-31", 1)


@pytest.mark.parametrize(("error", "status"), [(0.19, 0), (0.2, 1)])
def test_an_audit_holds_a_sample_against_it(yearly, engine, command, tmp_path, error, status):
    """The reserve is near -1,880 and the benefit 10,000, so 0.194 is allowed."""
    engine.error = error
    yearly.close(DAY)
    yearly.evidence(1, tmp_path / "run.zip")
    assert command("audit", "--exact", 1).status == status
    assert engine.exact == 1
    findings = Book(tmp_path / "none").audit(tmp_path / "run.zip", exact=100)
    assert (row(findings, "calculation")["passed"], row(findings, "exact")["passed"]) == (True, not status)
    assert f"{error:.6f}, in the reserve of policy 'paying'" in row(findings, "exact")["detail"].replace(
        "cbni", "reserve"
    )


@pytest.mark.parametrize(("error", "passes"), [(0.11, True), (0.12, False)])
def test_a_policy_with_no_benefit_is_measured_by_its_product(book, write, engine, error, passes):
    """Its reserve is the product's only one, so 6e-5 of 1,880 is allowed."""
    book.model_add(write(YEARLY))
    book.load_policies(write(f"{POLICY_HEADER}\npaying,yearly,1965-01-01,M,2020-01-01,,,1000,2020-01-01"))
    engine.error = error
    book.close(DAY)
    assert row(book.audit(exact=1), "exact")["passed"] == passes


def test_hindsight_and_unreported_claims_are_sampled_too(yearly, write):
    yearly.model_add(write(LIABILITY))
    yearly.close(DAY, known_at="2024-06-30")
    found = row(yearly.audit(exact=20), "exact")
    assert found["passed"]
    assert found["detail"].startswith("20 policies")


def test_the_sample_covers_every_kind_and_the_largest():
    products, categories = ["a"] * 96 + ["a", "b", "b", "c"], ["CBNR"] * 96 + ["RBNSr", "CBNR", "settled", "CBNR"]
    results = pa.table({"product": products, "category": categories, "reserve": [*range(0, -96, -1), 1.0, 2, 0, 0]})
    assert sorted(sample(results, 4)) == [95, 96, 98, 99]
    chosen = sample(results, 15).tolist()
    assert len(set(chosen)) == 15
    assert set(range(90, 100)) < set(chosen)
    assert sorted(sample(results, 1000)) == list(range(100))


@pytest.mark.parametrize("count", [0, -1, 2.5, True, "3"])
def test_the_size_of_the_sample_is_checked(book, count):
    with pytest.raises(BackpayError, match=r"--exact .* whole number from 1"):
        book.audit(exact=count)
