"""Both solvers on states that share a claim's clock, against matrix exponentials and SciPy's ODE solver."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import fixed_quad, quad, solve_ivp
from scipy.linalg import expm

from backpay import BackpayError, Life, Model
from backpay_valuation.errors import ModelError
from backpay_valuation.model.interest import Discount
from backpay_valuation.model_files.model_file import read_model
from backpay_valuation.model_files.scenario_file import read_scenario
from backpay_valuation.payments.paths import Recorded
from backpay_valuation.reserves import value, variance
from backpay_valuation.reserves.knowledge import Knowledge
from support.lives import NOW, lives, without_claims

FORCE = 0.04
ACTIVE, FULL, PARTIAL = range(3)
RATES = np.array([1, 0.5])  # the benefit in each of the claim's states


def product(terms, *, inception=0, full="0.3", partial="0.2", amount="1", more=""):
    """`full` and `partial` are the hazards from each of those states to the other."""
    return f"""\
name = "graded"
states = ["active", "full", "partial", "dead"]
dead = ["dead"]
claim = {{states = ["full", "partial"], link = 0.5}}
interest.force = {FORCE}
hazard.active = {{full = "{inception}", dead = "0.01"}}
hazard.full = {{active = "0.5", partial = "{full}", dead = "0.1"}}
hazard.partial = {{active = "1", full = "{partial}"}}
payment = [
    {{name = "full", while = "full", amount = "{amount}", {terms}}},
    {{name = "partial", while = "partial", amount = "{amount} / 2", {terms}}},
    {more}
]
"""


def generator(full=0.3, partial=0.2, inception=0.0):
    """Among the living states: (from, to)."""
    return np.array([[-inception - 0.01, inception, 0], [0.5, -0.6 - full, full], [1, partial, -1 - partial]])


def claim_annuity(start, stop, rates=None):
    """In each of the claim's states, the value of the benefits between two times ahead, at constant rates."""
    fading = (generator() if rates is None else rates)[1:, 1:] - FORCE * np.eye(2)
    return np.linalg.solve(fading, (expm(fading * stop) - expm(fading * start)) @ RATES)


def solved(slope, times, initial):
    """The solution at the last of some times, between which the equation is smooth."""
    for span in pairwise(times):
        initial = solve_ivp(slope, span, initial, method="DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    return initial


def situation_of(text, *spells, cover_left=20, scenario=None):
    """Of a life aged 40. Each spell is a state, and its start and end in years from now."""
    model = read_model(text, "model")
    model = read_scenario(scenario, "scenario").applied(model, NOW) if scenario else model
    state, start, stop = (np.array(column) for column in zip(*spells, strict=True))
    recorded = Recorded(0 * state, state, NOW + start, NOW + stop, state < len(model.states), NOW + start)
    return Knowledge.of(model, lives(40, 10, cover_left), recorded, Discount.at(NOW, [(0, model.interest)]))


def reserve(*given, **options):
    """By the reference solver, with which the engine must agree."""
    situation = situation_of(*given, **options)
    [exact], [fast] = (value(situation, exact=exact).reserve for exact in (True, False))
    assert abs(fast - exact) <= 2e-5 * abs(exact) + 2e-6
    return exact


WAITING = 'cover = "onset", waiting = 0.5, until_age = 60'


@pytest.mark.parametrize(
    ("spells", "waiting_left"),
    [
        ([(FULL, -0.2, np.inf)], 0.3),
        ([(FULL, -0.4, -0.1), (PARTIAL, -0.1, np.inf)], 0.1),
        ([(PARTIAL, -3, -0.1), (FULL, -0.1, np.inf)], 0),
    ],
)
def test_an_open_claim_waits_once(spells, waiting_left):
    expected = claim_annuity(waiting_left, 20)[spells[-1][0] - 1]
    assert reserve(product(WAITING), *spells) == pytest.approx(expected, rel=1e-8)


def test_a_linked_relapse_is_covered_by_its_first_onset():
    spells = (FULL, -0.6, -0.5), (FULL, -0.1, np.inf)
    assert reserve(product(WAITING), *spells, cover_left=-0.55) == pytest.approx(claim_annuity(0.3, 20)[0], rel=1e-8)


def test_a_move_that_is_recorded_for_later_does_not_stop_a_claim_that_has_moved_on():
    lasts = np.exp(-(0.9 + FORCE) * 2)
    found = reserve(product(WAITING), (FULL, -0.2, 2))
    assert found == pytest.approx(claim_annuity(0.3, 20)[0] - lasts * claim_annuity(0, 18)[0], rel=1e-8)


def test_the_variance_of_a_claim():
    """For a lifelong benefit b, the moments solve (force - Q) V = b and (2 force - Q) M = 2 b V."""
    moves = generator()[1:, 1:]
    mean = np.linalg.solve(FORCE * np.eye(2) - moves, RATES)
    square = np.linalg.solve(2 * FORCE * np.eye(2) - moves, 2 * RATES * mean)
    situation = situation_of(product('cover = "onset", waiting = 0.5'), (FULL, -2, -0.1), (PARTIAL, -0.1, np.inf))
    assert variance(situation) == pytest.approx([square[1] - mean[1] ** 2], rel=2e-5)


def test_quick_moves_to_and_fro():
    found = reserve(product(WAITING, full="40", partial="25"), (FULL, -0.2, np.inf))
    assert found == pytest.approx(claim_annuity(0.3, 20, generator(40, 25))[0], rel=1e-8)


def test_a_forced_move_to_a_state_without_return():
    text = product('cover = "onset", max_years = 30', full="1e5 * (duration > 2)").replace(', full = "0.2"', "")
    reached = np.exp(-(0.6 + FORCE))
    expected = claim_annuity(0, 1, generator(0, 0))[0] + reached * claim_annuity(0, 28, generator(1e5, 0))[0]
    assert reserve(text, (FULL, -1, np.inf)) == pytest.approx(expected, rel=1e-8)


def test_benefits_at_month_ends():
    closes = np.arange("2025-01", "2028-02", dtype="datetime64[M]").astype("datetime64[D]").astype(float) / 365.25 - NOW
    last = 0.3 + 730 / 365.25  # two calendar years
    expected = sum(
        quad(lambda t: expm(generator()[1:, 1:] * t)[0] @ RATES, max(opened, 0.3), min(closed, last))[0]
        * np.exp(-FORCE * closed)
        / (12 * (closed - opened))
        for opened, closed in pairwise(closes)
        if closed > 0.3 and opened < last
    )
    text = product('cover = "onset", waiting = 0.5, max_years = 2, due = "month end"')
    assert reserve(text, (FULL, -0.2, np.inf), cover_left=0) == pytest.approx(expected, rel=1e-6)


def test_new_claims_after_recovery():
    """Every claim is worth the same at its onset, and the rates do not read the clock."""
    text = product('cover = "onset", waiting = 0.5, max_years = 3', inception=0.2)
    onsets = quad(lambda t: 0.2 * expm(generator(inception=0.2) * t)[ACTIVE, ACTIVE] * np.exp(-FORCE * t), 0, 10)[0]
    found = without_claims(read_model(text, "model"), lives(40, 1, 10), exact=True).reserve
    assert found == pytest.approx([onsets * claim_annuity(0.5, 3.5)[0]], rel=1e-7)


# Rates by duration, a benefit from 0.5 to 4.5 years, and a sum on the move to `partial` in the first two years.
SELECT = {"full": "0.9 * exp(-duration)", "partial": "0.2 + 0.1 * duration"}
LIMITED = 'cover = "onset", waiting = 0.5, max_years = 4'
GRANT = '{name = "grant", on = "full -> partial", amount = "2", cover = "onset", max_years = 2}'


def select_moments(duration, yearly_sum=0.0):
    """The moments 1 to 3 in each of the claim's states, by Norberg's equations: (power, state).

    The `yearly_sum` is paid in `partial` at the durations 1, 2 and 3.
    """

    def with_sum(raw, size):
        return np.array([1, raw[1] + size, raw[2] + 2 * size * raw[1] + size**2,
                         raw[3] + 3 * size * raw[2] + 3 * size**2 * raw[1] + size**3])  # fmt: skip

    def slope(u, flat):
        raw, power = np.vstack([np.ones(2), flat.reshape(3, 2)]), np.arange(1, 4)[:, None]
        rates = generator(0.9 * np.exp(-u), 0.2 + 0.1 * u)[1:, 1:]
        moved = np.column_stack([rates[0, 1] * with_sum(raw[:, 1], 2 * (u < 2)), rates[1, 0] * raw[:, 0]])[1:]
        return ((power * FORCE - np.diag(rates)) * raw[1:] - power * RATES * (u > 0.5) * raw[:-1] - moved).ravel()

    raw = np.zeros((3, 2))
    for later, earlier in pairwise([*(u for u in (4.5, 3, 2, 1, 0.5) if u > duration), duration]):
        raw = solved(slope, [later, earlier], raw.ravel()).reshape(3, 2)
        if earlier in (1, 2, 3):
            raw[:, 1] = with_sum(np.r_[1, raw[:, 1]], yearly_sum)[1:]
    return raw


def test_rates_by_duration_a_benefit_period_and_a_sum_on_a_move():
    found = reserve(product(LIMITED, **SELECT, more=GRANT), (FULL, -1.2, -0.3), (PARTIAL, -0.3, np.inf))
    assert found == pytest.approx(select_moments(1.2)[0, 1], rel=1e-7)


def test_one_life_has_its_moments_and_sums_at_risk(write):
    yearly = (
        '{name = "yearly", while = "partial", amount = "3", cover = "onset", waiting = 1, max_years = 3, '
        'due = "yearly in advance", dates = "claim"}'
    )
    model, life = Model(write(product(LIMITED, **SELECT, more=f"{GRANT}, {yearly}"))), Life(40, term=2)
    first, second, third = select_moments(0.2, yearly_sum=3)
    found = model.reserves(life, times=1, state="full", durations=0.2).to_pylist()[0]
    assert found["reserve"] == pytest.approx(first[0], rel=1e-6)
    assert found["variance"] == pytest.approx((second - first**2)[0], rel=1e-6)
    assert found["third_moment"] == pytest.approx((third - 3 * first * second + 2 * first**3)[0], rel=1e-6)
    at_risk = {row["to"]: row for row in model.sums_at_risk(life, times=1, state="full", durations=0.2).to_pylist()}
    assert at_risk["partial"]["sum_at_risk"] == pytest.approx(2 + first[1] - first[0], rel=1e-6)


def test_probabilities_follow_the_claim_clock(write):
    model = Model(write(product(LIMITED, **SELECT)))
    expected = solved(lambda u, p: p @ generator(0.9 * np.exp(-u), 0.2 + 0.1 * u), [0.7, 3.7], np.eye(3)[FULL])
    found = model.probabilities(Life(40, term=5), times=3, state="full", duration=0.7)["probability"].to_numpy()
    assert found == pytest.approx([*expected, 1 - expected.sum()], abs=1e-7)


def test_the_variance_with_new_claims_is_that_of_a_markov_chain(write):
    """Where nothing reads the clock, sharing it changes nothing. Norberg's equations are then linear and constant."""
    model = Model(write(product('cover = "always", until_age = 50', inception=0.2)))
    rates, benefit, zero = generator(inception=0.2), np.diag([0, *RATES]), np.zeros((3, 3))
    system = np.block([
        [zero, zero, zero],
        [benefit, rates - FORCE * np.eye(3), zero],
        [zero, 2 * benefit, rates - 2 * FORCE * np.eye(3)],
    ])  # fmt: skip
    _, mean, square = (expm(10 * system) @ np.repeat([1, 0, 0], 3)).reshape(3, 3)
    found = model.reserves(Life(40, term=10), times=0)["variance"].to_numpy()
    assert found == pytest.approx(square - mean**2, rel=1e-7)


def test_cash_flows_and_the_premium_with_new_claims(write):
    premium = '{name = "premium", while = "active", amount = "-premium", cover = "during"}'
    model = Model(write(product('cover = "onset", waiting = 0.5, max_years = 3', inception=0.2, more=premium)))
    rates = generator(inception=0.2)

    def paid_between(start, stop):
        def by_onset(onset):
            lower, upper = np.clip([start - onset, stop - onset], 0.5, 3.5)
            within = np.linalg.solve(rates[1:, 1:], expm(rates[1:, 1:] * upper) - expm(rates[1:, 1:] * lower))
            return 0.2 * expm(rates * onset)[ACTIVE, ACTIVE] * within[0, 1] / 2

        return quad(by_onset, 0, 4, points=[0.5, 1.5, 2.5, 3.5])[0]

    flows = [row for row in model.cashflow(Life(40, term=4, premium=0)).to_pylist() if row["payment"] == "partial"]
    assert [row["amount"] for row in flows] == pytest.approx([paid_between(t, t + 1) for t in range(8)], abs=1e-8)
    assert model.premium(Life(40, term=4)) == pytest.approx(0.2 * claim_annuity(0.5, 3.5)[0], rel=1e-7)


# This benefit reads the claim's clock, yet one more equation for each state follows it: that of E[benefit; state].
GROWTH, GROWING = 0.3, {"amount": "exp(0.3 * duration)", "inception": 0.2}
UNTIL_45 = 'cover = "always", until_age = 45'
SILENCE = """
[reporting]
unreported = "any"
"active -> full".cdf = "1 - exp(-2 * delay)"
"full -> active".cdf = "1 - exp(-3 * delay)"
"full -> partial".cdf = "1 - exp(-delay)"
"""


def silent_value(state, since, duration=0.0):
    """E[weight * payments] / E[weight] for a spell that was last heard of `since`, with its clock then at `duration`.

    The states are active, full, partial, and the recorded spell in `full`.
    """
    benefit, in_claim = np.array([0, 1, 0.5, 1]), np.array([0, 1, 1, 1])

    def slope(t, flat):
        weight, grown, earned = flat[:-1].reshape(3, 4)
        unreported = np.exp(np.array([2, 3, 1]) * min(t, 0))
        moves, leaving = np.zeros((4, 4)), np.array([0.21, 0.9, 1.2, 0.9])
        moves[0, 1], moves[3, 0], moves[3, 2] = np.array([0.2, 0.5, 0.3]) * unreported
        moves[1, 0], moves[1, 2], moves[2, 0], moves[2, 1] = 0.5, 0.3, 1, 0.2
        rates, paying = moves - np.diag(leaving), benefit * grown * np.exp(-FORCE * t)
        growing = ((grown * in_claim + weight * (1 - in_claim)) @ rates + GROWTH * grown) * in_claim
        return np.r_[weight @ rates, growing, earned @ rates + paying, paying.sum()]

    start = np.eye(4)[3 if state == FULL else 0]
    now = solved(slope, [since, 0], np.r_[start, start * in_claim * np.exp(GROWTH * duration), np.zeros(5)])
    to_come = solved(slope, [0, 5], now)[-1] - now[-1]
    return (now[8:12].sum() + to_come) / now[:4].sum()


def test_silence_on_an_open_claim():
    paid = quad(lambda t: np.exp(GROWTH * (t + 2) - FORCE * t), -1.5, 0)[0]
    found = reserve(product(UNTIL_45, **GROWING) + SILENCE, (PARTIAL, -2, -1.5), (FULL, -1.5, np.inf))
    assert found == pytest.approx(silent_value(FULL, -1.5, duration=0.5) - paid, rel=1e-7)


def test_silence_with_no_claim_reported():
    found = without_claims(read_model(product(UNTIL_45, **GROWING) + SILENCE, "model"), lives(40, 3, 5), exact=True)
    assert found.reserve == pytest.approx([silent_value(ACTIVE, -3)], rel=1e-7)


def test_a_claim_that_was_undecided_at_death():
    """An award would pay for the states that the life may have been in, given that it died just then."""
    stage = 'adjudication.reported = {pays_as = "active", settles = {full = "4", active = "1"}}'
    rates, dying = generator()[1:, 1:], np.array([0.1, 0])

    def paying(t):
        return (expm(rates * t)[0] * RATES) @ expm(rates * (2 - t)) @ dying * np.exp(-FORCE * (t - 3))

    text = product(WAITING).replace(', dead = "0.01"', "") + stage
    reported, dead = 4, 3
    expected = 0.8 * quad(paying, 0.5, 2)[0] / (expm(rates * 2)[0] @ dying)
    assert reserve(text, (reported, -3, -1), (dead, -1, np.inf)) == pytest.approx(expected, rel=1e-7)


def test_one_unreported_claim_is_valued_given_that_the_life_is_alive():
    """Theorem 3.4, for a life that cannot recover, and whose cover has just ended."""
    text = product(WAITING, inception=0.2).replace('active = "0.5", ', "").replace('{active = "1"', '{dead = "1"')
    rates = generator()[1:, 1:] + np.diag([0.5, 0])

    def given_alive(ago):
        def paying(t):
            return (expm(rates * t)[0] * RATES) @ expm(rates * (ago - t)).sum(axis=1) * np.exp(FORCE * (ago - t))

        now, fading = expm(rates * ago)[0], np.pad(rates, (1, 0))
        past = fixed_quad(np.vectorize(paying), 0.5, ago, n=8)[0] if ago > 0.5 else 0
        return (past + now @ claim_annuity(max(0.5 - ago, 0), 20, fading)) / now.sum()

    def unreported(ago):
        return 0.2 * np.exp(-0.21 * (1 - ago) - 2 * ago)

    owed = quad(lambda ago: unreported(ago) * given_alive(ago), 0, 1, points=[0.5])[0]
    model = read_model(text + 'reporting.full.cdf = "1 - exp(-2 * delay)"', "model")
    found = without_claims(model, lives(40, 1, 0), exact=True).reserve
    assert found == pytest.approx([owed / (np.exp(-0.21) + quad(unreported, 0, 1)[0])], rel=1e-7)


BOUNDS = 'hazard.full.partial = ["0.1", "0.6"]\nhazard.partial.full = ["0.1", "0.9"]'


def test_the_worst_case_within_bounds(write):
    """The sum on the move makes it the costly one for two years, and the cheap one later."""

    def slope(u, values):
        to_partial, to_full = 2 * (u < 2) + values[1] - values[0], values[0] - values[1]
        worst = [max(0.1 * to_partial, 0.6 * to_partial), max(0.1 * to_full, 0.9 * to_full)]
        return (FORCE + np.array([0.6, 1])) * values - RATES * (u > 0.5) - worst

    model = Model(write(product(LIMITED, more=GRANT)), scenario=write(BOUNDS))
    found = model.reserves(Life(40, term=2), times=1, state="full", durations=0.2)["reserve"].to_numpy()
    assert found == pytest.approx(solved(slope, [4.5, 2, 0.5, 0.2], np.zeros(2))[:1], rel=1e-5)


def test_the_worst_case_before_a_move_that_is_recorded_for_later():
    """The first spell ends in a year at the latest, and later spells do not. So it has a worst case of its own."""

    def later(u, values):
        gain = values[0] - values[1]
        return (
            (FORCE + np.array([0.6, 1])) * values - RATES - [max(-0.1 * gain, -0.6 * gain), max(0.1 * gain, 0.9 * gain)]
        )

    def with_first(u, values):
        gain = values[1] - values[2]
        return np.r_[later(u, values[:2]), (FORCE + 0.6) * values[2] - 1 - max(0.1 * gain, 0.6 * gain)]

    expected = solved(with_first, [2, 1], np.r_[solved(later, [4.5, 2], np.zeros(2)), 0])[2]
    found = reserve(product(LIMITED), (FULL, -1, 1), cover_left=0, scenario=BOUNDS)
    assert found == pytest.approx(expected, rel=1e-5)


def test_the_safe_side_test_sees_no_new_waiting_period(write):
    """A move to `full` doubles the benefit. It would be a gain to the insurer if a long wait then began again."""
    terms, life = 'cover = "onset", waiting = 3, max_years = 4', Life(40, term=3)
    low, high = (Model(write(product(terms, inception=0.1, partial=rate))) for rate in ("0.2", "0.4"))
    assert all(high.safe_side(life, low)["safe"].to_pylist())
    assert [row["condition"] for row in low.safe_side(life, high).to_pylist() if not row["safe"]] == ["partial -> full"]


def test_the_safe_side_test_needs_the_same_clocks(write):
    text = product(WAITING)
    apart = text.replace('claim = {states = ["full", "partial"], link = 0.5}', "")
    with pytest.raises(BackpayError, match=r"other \[claim\] states"):
        Model(write(text)).safe_side(Life(40, term=3), Model(write(apart)))


def test_a_dated_move_out_of_a_claim_is_refused():
    with pytest.raises(ModelError, match="'partial' has a dated move to 'dead'"):
        read_model(product(WAITING) + 'probability.partial.dead = "0.1"', "model")


def test_endless_moves_to_and_fro_are_refused():
    with pytest.raises(ModelError, match="too high to follow"):
        reserve(product(WAITING, full="1e6", partial="1e6"), (FULL, -0.2, np.inf))
