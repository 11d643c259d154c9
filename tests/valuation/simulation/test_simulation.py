"""Simulated frequencies, against the model's own probabilities."""

from math import exp, sqrt

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from backpay_valuation.model_files.model_file import read_model
from backpay_valuation.simulation.simulator import simulate
from support import MODEL
from support.lives import NOW, lives

COUNT = 20_000


def run(text, seed=0, years=1):
    model = read_model(text, "model")
    return model, simulate(
        model, lives(np.full(COUNT, 40.0), 0, np.inf).terms, NOW + years, np.random.default_rng(seed)
    )


def frequency(probability):
    return pytest.approx(COUNT * probability, abs=3.5 * sqrt(COUNT * probability * (1 - probability)))


def test_moves_follow_the_hazards():
    text = MODEL.replace('"0.01"', '"0.001 * exp(0.1*age)"').replace('"0.004"', '"0.1 * (age > 43)"')
    _, found = run(text, years=6)

    def staying(time):
        return exp(-0.01 * (exp(4 + 0.1 * time) - exp(4)) - 0.1 * max(time - 3, 0))

    for time in (1, 3, 6):
        expected = quad(lambda s: staying(s) * 0.001 * exp(4 + 0.1 * s), 0, time, points=[min(3, time)])[0]
        assert ((found.truth.state == 1) & (found.truth.entry < NOW + time)).sum() == frequency(expected)


def test_delays_make_the_cdf_hold_with_death_counting_as_a_report():
    text = MODEL[: MODEL.index("[adj")].replace('"0.01"', '"2"').replace('"0.05"', '"0.4"').replace('"0.3"', '"0"')
    _, found = run(text + '[reporting.disabled]\ncdf = "1 - exp(-delay)"')
    unreported = np.setdiff1d(found.truth.life[found.truth.state == 1], found.events.life)
    assert len(unreported) == frequency(quad(lambda s: 2 * exp(-2.004 * s) * exp(-(1 - s)), 0, 1)[0])


def test_false_claims_come_on_top_of_the_true_ones():
    model, found = run(MODEL.replace('"0.01"', '"0.1"').replace('"3"', '"300"').replace('"1"', '"200"'))
    assert (found.truth.state == 1).sum() == frequency(0.1 / 0.104 * (1 - exp(-0.104)))
    assert (found.events.state == model.history_states.index("reported")).sum() == frequency(
        0.1 / 0.104 * (1 - exp(-0.104)) / 0.6
    )


def test_a_seed_fixes_the_history():
    first, again, other = (run(MODEL, seed)[1].events.entered.tolist() for seed in (1, 1, 2))
    assert first == again != other


SILENCE = """
name = "silence"
states = ["active", "sick", "lapsed", "dead"]
dead = ["dead"]
interest.force = 0
hazard.active = { sick = 1.2, lapsed = 0.3, dead = 0.1 }
hazard.sick = { active = 2, dead = 0.4 }

[reporting]
unreported = "any"
sick.cdf = "1 - exp(-delay)"
"sick -> active".cdf = "1 - exp(-3 * delay)"
"""
PENDING = """
[adjudication.reported]
pays_as = "active"
given = "unchanged"
settles = { sick = 0.6, active = 0.4 }
"""


def weights_of_silence(start, state, until=1.0):
    """The weight of the paths that end active, in the recorded claim, and in an unrecorded one."""

    def slopes(time, weights):
        active, recorded, hidden = weights
        onset, recovery = exp(time - until), exp(3 * (time - until))
        return [2 * (recovery * recorded + hidden) - 1.6 * active, -2.4 * recorded, 1.2 * onset * active - 2.4 * hidden]

    return solve_ivp(slopes, (start, until), np.eye(3)[state], rtol=1e-8).y[:, -1]


def last_rows(rows, time):
    rows = rows[np.lexsort((time, rows.life))]
    return rows[np.r_[np.diff(rows.life) > 0, True]]


def test_silence_is_as_likely_as_the_rule_of_any_says():
    _, found = run(SILENCE)
    state, last = last_rows(found.truth, found.truth.entry).state, last_rows(found.events, found.events.start)
    active, _, hidden = weights_of_silence(0, 0)
    assert np.bincount(np.delete(state, last.life)).tolist() == [frequency(active), frequency(hidden)]

    # A move is dated at the start of its day.
    claims = last[last.state == 1]
    weights = np.array([weights_of_silence(start - NOW, 1) for start in np.unique(claims.start)])
    recovered = (weights[:, 0] / weights.sum(axis=1))[np.unique(claims.start, return_inverse=True)[1]]
    assert (state[claims.life] == 0).sum() == pytest.approx(recovered.sum(), abs=3.5 * sqrt(recovered.sum()))
    assert (state[claims.life] < 2).all()


def test_a_move_that_is_known_at_once_brings_the_earlier_ones_to_light():
    _, found = run(SILENCE)
    moves, ended = found.truth[found.truth.entry > NOW], found.truth.life[found.truth.state > 1]
    moves, events = moves[np.isin(moves.life, ended)], found.events[np.isin(found.events.life, ended)]
    assert set(zip(moves.life, moves.entry, strict=True)) <= set(zip(events.life, events.start, strict=True))
    assert (events.entered <= last_rows(events, events.start).start[np.searchsorted(ended, events.life)]).all()


def test_silence_does_not_tell_true_claims_from_false_ones():
    model, found = run(SILENCE.replace("1.2, lapsed = 0.3, dead = 0.1", "0.2") + PENDING, years=0.6)
    last = last_rows(found.events, found.events.start)
    pending = last[last.state == model.history_states.index("reported")]
    onsets = set(zip(found.truth.life, found.truth.entry, strict=True))
    true = sum(claim in onsets for claim in zip(pending.life, pending.start, strict=True))
    assert true == pytest.approx(0.6 * len(pending.life), abs=3.5 * sqrt(0.24 * len(pending.life)))
