"""A few awkward records of every product. `benchmarks/situations.py` puts many more through the same checks."""

import pytest

from backpay import Book
from support.awkward import VALUATION_DAYS, AwkwardBook, bases
from support.databases import new_database

SEED = 0
RECORDS_OF_EACH_PRODUCT = 3


@pytest.fixture(scope="module")
def awkward(server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    with new_database(server) as url, Book(url) as book:
        yield AwkwardBook(book, folder, bases(folder), VALUATION_DAYS[SEED], SEED, RECORDS_OF_EACH_PRODUCT)


def assert_all_hold(comparisons):
    comparisons = list(comparisons)
    assert any(comparison.expected for comparison in comparisons)
    failures = [str(comparison) for comparison in comparisons if not comparison.holds]
    assert not failures, "\n".join(failures)


def test_payments_are_those_of_the_brute_force(awkward):
    assert_all_hold(awkward.paid_against_brute_force())


def test_reserves_are_those_of_the_brute_force(awkward):
    assert_all_hold(awkward.reserves_against_brute_force())


def test_splitting_a_row_changes_nothing(awkward):
    assert_all_hold(awkward.splitting_rows())


def test_the_cost_is_continuous_as_a_recorded_end_crosses_the_close(awkward):
    assert_all_hold(awkward.ends_crossing_the_close())


def test_cash_flows_sum_to_the_reserve(awkward):
    assert_all_hold(awkward.cash_flows())


def test_the_movement_adds_up(awkward):
    assert_all_hold(awkward.movement())
