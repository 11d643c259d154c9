"""Hesselager (1994), A Markov model for loss reserving. Its three examples are shipped, with rates of our own."""

from math import exp, log, sqrt

import numpy as np
import pytest
from scipy.integrate import quad

from backpay import Life, Model, example
from support import EVENTS, only, years

DAY, YEAR = "2020-12-31", 366 / 365.25


def small_and_large():
    """V and Gamma in the states unreported, small and large of Example 3. With constant rates, both are constants."""
    unreported, small, large, settled = range(4)
    moves = [  # from, to, intensity, and the mean and the deviation of the payment
        (unreported, small, 2.8, 0, 0),
        (unreported, large, 0.2, 0, 0),
        (small, large, 0.1, 0, 0),
        (small, settled, 1.5, 15_000, 25_000),
        (large, small, 0.15, 0, 0),
        (large, large, 0.8, 40_000, 30_000),
        (large, settled, 0.3, 300_000, 350_000),
    ]

    def stationary(amount):
        """Solves 0 = the sum over n of lambda_mn * (amount + X(n) - X(m)), which is the form of (3.9) and of (3.14)."""
        generator, rate = np.zeros((4, 4)), np.zeros(4)
        for m, n, intensity, mean, deviation in moves:
            generator[m, n] += intensity
            generator[m, m] -= intensity
            rate[m] += intensity * amount(m, n, mean, deviation)
        return np.r_[np.linalg.solve(-generator[:3, :3], rate[:3]), 0]

    v = stationary(lambda m, n, mean, deviation: mean)
    gamma = stationary(lambda m, n, mean, deviation: deviation**2 + (mean + v[n] - v[m]) ** 2)
    return v[:3], gamma[:3]


def test_equations_3_9_and_3_14_the_mean_and_the_variance_of_one_claim():
    v, gamma = small_and_large()
    table = Model("claims-small-and-large").reserves(Life(0), times=0).to_pydict()
    assert table["reserve"] == pytest.approx(v)
    assert table["variance"] == pytest.approx(gamma)


def test_equations_4_6_and_4_7_the_rbns_reserve_and_its_variance_add_over_the_claims(book, write):
    """Example 3, with two small claims and a large one."""
    book.model_add(write(example("claims-small-and-large")))
    claims = "".join(f"{n},claims-small-and-large,2020-03-01,2020-06-01\n" for n in range(3))
    book.load_claims(write("claim_id,product,occurred,entered\n" + claims))
    events = "".join(f"{n},{state},2020-06-01,,2020-06-01\n" for n, state in enumerate(["small", "small", "large"]))
    book.load_history(write(EVENTS.replace("policy", "claim") + events))
    v, gamma = small_and_large()
    [rbns] = [row for row in book.value(DAY).to_pylist() if row["category"] == "RBNS"]
    assert [rbns["reserve"], rbns["process_error"]] == pytest.approx([2 * v[1] + v[2], sqrt(2 * gamma[1] + gamma[2])])


def test_equations_4_8_and_4_9_the_ibnr_reserve_and_its_variance(book, write):
    """Example 1, in which a claim is paid as it is reported, after a delay u with the density g."""

    def g(u):
        return 6 * sqrt(u) * exp(-4 * u**1.5)

    def over_unreported(amount):
        return quad(lambda age: 1200 * quad(lambda u: g(u) * amount(u), age, 20)[0], 0, YEAR)[0]

    mean = over_unreported(lambda u: 800 * (1 + u))
    variance = over_unreported(lambda u: (800**2 + 1000**2) * (1 + u) ** 2)
    book.model_add(write(example("claims-settled-at-once")))
    ibnr = only(book.value(DAY))
    assert [ibnr["reserve"], ibnr["process_error"]] == pytest.approx([mean, sqrt(variance)])


def test_example_2_settlement_by_calendar_time(book, write):
    """An open claim settles at the rate 1.2 until 2026 and at 1.8 from then on, for a sum that grows by 4% a year."""
    book.model_add(write(example("claims-settled-later")))
    book.load_claims(write("claim_id,product,occurred,entered\nC,claims-settled-later,2024-03-01,2024-06-01"))
    book.load_history(write(EVENTS.replace("policy", "claim") + "C,open,2024-06-01,,2024-06-01"))

    def paid_in(year):
        """For a claim that is open as a year starts: its mean payment in the year, and its discounted survival."""
        rate, length = 1.2 if year < 2026 else 1.8, years(f"{year}-01-01", f"{year + 1}-01-01")
        force = rate + log(1.02)
        mean = quad(lambda s: rate * exp(-force * s) * 9000 * 1.04 ** (year + s / length - 2020), 0, length)[0]
        return mean, exp(-force * length)

    expected = 0
    for year in range(2060, 2024, -1):
        mean, lasting = paid_in(year)
        expected = mean + lasting * expected
    [rbns] = [row for row in book.value("2024-12-31").to_pylist() if row["category"] == "RBNS"]
    assert rbns["reserve"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "rate", "cumulative"),
    [
        ("claims-settled-at-once", lambda age: 1200, lambda age: 4 * age**1.5),
        ("claims-settled-later", lambda age: 500 * 1.03 ** (1 - age / YEAR), lambda age: age + 4 - 4 * exp(-age)),
        ("claims-small-and-large", lambda age: 400, lambda age: 3 * age),
    ],
    ids=["example 1", "example 2", "example 3"],
)
def test_remark_4_1_the_expected_number_of_unreported_claims(book, write, name, rate, cumulative):
    book.model_add(write(example(name)))
    expected = quad(lambda age: rate(age) * exp(-cumulative(age)), 0, YEAR)[0]
    assert only(book.value(DAY))["claims"] == pytest.approx(expected)
