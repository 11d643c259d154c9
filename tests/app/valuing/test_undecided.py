"""Every undecided spell is in doubt, and decisions are independent."""

from datetime import date, timedelta
from math import exp

import pytest
from scipy.integrate import quad

from backpay import BackpayWarning
from support import years
from support.records import (
    AWARD,
    BENEFIT,
    CLAIM,
    DAY,
    ENDING,
    MORTALITY,
    PLAIN,
    RECOVERY,
    SHARED_CLOCK,
    WAITING,
    days,
    fill,
    nearly,
    valued,
)

SPRING, AUTUMN = "reported,2024-03-01,2024-05-01", "reported,2024-09-01,2024-11-01"
OWED, REFUSAL = 100 * (61 - WAITING), 1 - AWARD  # for either


def test_spells_that_have_ended(book, write):
    fill(book, write, {"one": [SPRING], "two": [SPRING, AUTUMN], "then paid": [SPRING, "disabled,2024-09-01,"]})
    found, variance = valued(book, variance=True), AWARD * REFUSAL * OWED**2
    figures = {
        policy: [row[name] for name in ("reserve", "naive", "variance", "revision_probability")]
        for policy, row in found.items()
    }
    assert figures["one"] == pytest.approx([AWARD * OWED, 0, variance, AWARD])
    assert figures["two"] == pytest.approx([2 * AWARD * OWED, 0, 2 * variance, 1 - REFUSAL**2])
    assert figures["then paid"][:3] == nearly([AWARD * OWED + CLAIM, CLAIM, variance + CLAIM**2])
    assert [row["category"] for row in found.values()] == ["RBNSi", "RBNSr", "RBNSi"]


def test_an_award_would_serve_the_waiting_period_of_the_spell_that_follows(book, write):
    fill(book, write, {"A": ["reported,2024-10-01,2024-12-22", "disabled,2024-12-22,"]})
    awarded = 100 * (92 - WAITING) + CLAIM
    assert valued(book)["A"]["reserve"] == nearly(AWARD * awarded + REFUSAL * CLAIM * exp(-ENDING * 18 / 365.25))


def test_two_awards_join_into_one_claim_if_they_are_linked(book, write):
    fill(book, write, {"A": [SPRING, AUTUMN]}, PLAIN + SHARED_CLOCK)
    cases = [(AWARD**2, 2 * OWED + 100 * WAITING), (2 * AWARD * REFUSAL, OWED)]
    mean, square = (sum(chance * owed**power for chance, owed in cases) for power in (1, 2))
    found = valued(book, variance=True)["A"]
    assert [found["reserve"], found["variance"]] == pytest.approx([mean, square - mean**2])
    terms = {row["what"]: row["amount"] for row in book.explain(DAY, policy="A").to_pylist() if row["probability"]}
    assert terms["disabled, then disabled"] == pytest.approx(cases[0][0] * cases[0][1])


def test_the_spell_before_is_as_long_as_it_is_recorded(book, write):
    model = PLAIN.replace('{disabled = "4", active', '{disabled = "previous_duration", active')
    fill(book, write, {"A": [SPRING, AUTUMN]}, model)
    lengths = years("2015-01-01", "2024-03-01"), years("2024-05-01", "2024-09-01")
    assert valued(book)["A"]["reserve"] == pytest.approx(sum(OWED * length / (1 + length) for length in lengths))


def monthly(count):
    starts = [date(2020, 1, 1) + timedelta(days=50 * number) for number in range(count)]
    return [f"reported,{start},{start + timedelta(days=40)}" for start in starts]


def test_many_spells_that_do_not_affect_one_another_add_up(book, write):
    fill(book, write, {"A": monthly(30)})
    found, owed = valued(book, variance=True)["A"], 100 * (40 - WAITING)
    assert [found["reserve"], found["variance"]] == pytest.approx([30 * AWARD * owed, 30 * AWARD * REFUSAL * owed**2])


def test_too_many_that_do_are_named(book, write):
    fill(book, write, {"A": monthly(11), "B": monthly(10)}, PLAIN + SHARED_CLOCK)
    with pytest.warns(BackpayWarning, match="For policy 'A', too many undecided spells"):
        book.value(DAY)
    assert [row["policy_id"] for row in book.check().to_pylist() if row["problem"] == "many undecided spells"] == ["A"]


def test_a_claim_undecided_at_death_may_have_ended_before(book, write):
    onset, death = "2023-01-01", "2024-07-01"
    model = PLAIN.replace('given = "unchanged"\n', "")
    fill(book, write, {"A": ["reported,2020-03-01,2020-05-01", f"reported,{onset},", f"dead,{death},"]}, model)
    length, waiting = years(onset, death), WAITING / 365.25

    def moment(power):
        def recovering(t):
            return exp(-ENDING * t - 0.01 * (length - t)) * RECOVERY * 0.01 * (BENEFIT * max(t - waiting, 0)) ** power

        lasting = exp(-ENDING * length) * MORTALITY * (100 * (days(onset, death) - WAITING)) ** power
        return quad(recovering, 0, length, points=[waiting])[0] + lasting

    mean, square = (AWARD * moment(power) / moment(0) for power in (1, 2))
    found = valued(book, variance=True)["A"]
    expected = [mean + AWARD * OWED, square - mean**2 + AWARD * REFUSAL * OWED**2]
    assert [found["reserve"], found["variance"]] == nearly(expected)
