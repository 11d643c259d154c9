"""Christiansen (2021), On the calculation of prospective and retrospective reserves in non-Markov models."""

from math import exp

import numpy as np
import pyarrow as pa
import pytest

from backpay import landmark

COLUMNS = ["id", "from_state", "to_state", "entry", "exit"]

# At the landmark time 2, the first four people are ill, and the fifth is well. All are watched from 0 until 6.
COMPLETE = [
    *[(1, "well", "ill", 0, 1), (1, "ill", "well", 1, 3), (1, "well", None, 3, 6)],
    *[(2, "well", "ill", 0, 1.5), (2, "ill", "dead", 1.5, 4)],
    *[(3, "ill", None, 0, 6)],
    *[(4, "ill", "well", 0, 5), (4, "well", None, 5, 6)],
    *[(5, "well", "ill", 0, 2.5), (5, "ill", "dead", 2.5, 3.5)],
]
# The same, but the third person is lost at 3.5.
CENSORED = [(3, "ill", None, 0, 3.5) if spell[0] == 3 else spell for spell in COMPLETE]


def table(spells):
    return pa.table(list(map(list, zip(*spells, strict=True))), names=COLUMNS)


def probabilities(spells, time, **options):
    rows = landmark(table(spells), at=2, state="ill", times=time, **options).to_pylist()
    return {row["state"]: row["probability"] for row in rows}


def test_definition_7_1_the_landmark_nelson_aalen_estimator():
    """Each move adds one over the number at risk. Looking back, that is the number in the state entered."""
    rows = landmark(table(CENSORED), at=2, state="ill", times=[0, 5.5], hazards=True).to_pylist()
    hazards = {(row["time"], row["from_state"], row["to_state"]): row["cumulative_hazard"] for row in rows}
    assert {move: hazard for move, hazard in hazards.items() if hazard} == pytest.approx(
        {(0, "well", "ill"): 1 / 4 + 1 / 3, (5.5, "ill", "well"): 1 / 4 + 1 / 1, (5.5, "ill", "dead"): 1 / 2}
    )


def test_definition_7_2_the_landmark_aalen_johansen_estimator():
    """Forward by (14), and backward by (15)."""
    assert probabilities(CENSORED, 4.5) == pytest.approx({"well": 1 / 4, "ill": 3 / 4 * 1 / 2, "dead": 3 / 4 * 1 / 2})
    assert probabilities(CENSORED, 0.5) == pytest.approx({"well": 1 - 3 / 4 * 2 / 3, "ill": 3 / 4 * 2 / 3, "dead": 0})


def test_examples_7_5_and_7_6_the_markov_estimator_also_counts_those_outside_the_landmark():
    """The fifth person falls ill after the landmark, and dies at 3.5."""
    assert probabilities(COMPLETE, 3.75)["dead"] == 0
    assert probabilities(COMPLETE, 3.75, markov=True)["dead"] == pytest.approx(4 / 5 * 1 / 4)


def test_remark_7_9_a_landmark_of_the_rounded_duration():
    """Only the second person has been ill for less than a year."""
    assert probabilities(COMPLETE, 4, duration=0, width=1)["dead"] == 1


def test_theorem_8_2_without_censoring_both_reserves_are_the_samples_mean():
    """(29) and (28) without interest, for 1 a year while ill, 10 on falling ill and 100 on a death."""
    pay = {"ill": 1, "well -> ill": 10, "ill -> dead": 100}
    reserves = landmark(table(COMPLETE), at=2, state="ill", times=[0, 6], pay=pay, rate=0).to_pydict()
    assert reserves["kind"] == ["retrospective", "prospective"]
    assert reserves["reserve"] == pytest.approx([np.mean([1 + 10, 0.5 + 10, 2, 2]), np.mean([1, 2 + 100, 4, 3])])


def test_theorems_7_3_7_4_and_8_3_the_estimators_are_consistent_without_the_markov_property():
    """People fall ill at the rate 1/2, and die exactly 3 years later, unless they are censored first.

    Of those who are ill at 2, the share that is dead at 4 is the share that fell ill before 1.
    """
    rng, spells = np.random.default_rng(1), []
    for person, (onset, lost) in enumerate(zip(rng.exponential(2, 20_000), rng.uniform(2, 12, 20_000), strict=True)):
        spells.append((person, "well", "ill" if onset < lost else None, 0.0, min(onset, lost)))
        if onset < lost:
            spells.append((person, "ill", "dead" if onset + 3 < lost else None, onset, min(onset + 3, lost)))
    dead, question = (1 - exp(-0.5)) / (1 - exp(-1)), {"at": 2, "state": "ill", "times": 4}

    [row] = [row for row in landmark(table(spells), **question, details=True).to_pylist() if row["state"] == "dead"]
    assert row["probability"] == pytest.approx(dead, abs=3 * row["standard_error"])
    assert dead - row["markov"] > 10 * row["standard_error"]
    hazards = landmark(table(spells), **question, hazards=True)["cumulative_hazard"].to_pylist()
    assert 1 - exp(-sum(hazards)) == pytest.approx(dead, abs=3 * row["standard_error"])
    [reserve] = landmark(table(spells), **question, pay={"ill -> dead": 100}, rate=0).to_pylist()
    assert reserve["reserve"] == pytest.approx(100 * dead, abs=3 * reserve["standard_error"])
