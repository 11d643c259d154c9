"""Landmark estimates of probabilities, hazards and reserves."""

import csv
from itertools import groupby
from math import exp, log

import numpy as np
import pyarrow as pa
import pytest

from backpay import BackpayError, BackpayWarning, landmark
from support import EVENTS, annuity, lines, only, reference_data, years

pytestmark = pytest.mark.filterwarnings("ignore:Nobody in the sample")
HEADER = "id,from_state,to_state,entry,exit\n"


def published(name, *keys):
    rows = csv.DictReader(reference_data("cases", "aalen-johansen", f"{name}.csv").open())
    key = lambda row: tuple(row[name] for name in keys)  # noqa: E731
    return [(found, list(group)) for found, group in groupby(sorted(rows, key=key), key)]


def by_time_and_state(rows, spells, **question):
    table = landmark(
        reference_data("cases", "aalen-johansen", spells), times={float(row["t"]) for row in rows}, **question
    )
    return {
        (*(value for value in row.values() if isinstance(value, str)), row["time"]): row for row in table.to_pylist()
    }


def test_the_liver_cirrhosis_trial():
    for (estimator, at, state), rows in published("prothr_expected", "estimator", "s", "from_state"):
        found = by_time_and_state(
            rows, "prothr_spells.csv", at=float(at), state=state, markov=estimator == "markov", details=True
        )
        for row in rows:
            own = found[row["state"], float(row["t"])]
            expected = [float(row[name]) for name in ("p_etm", "se_jackknife_survfit", "se_greenwood_etm")]
            assert [own["probability"], own["standard_error"], own["greenwood_error"]] == pytest.approx(
                expected, abs=1e-10
            )
            assert own["mean_time"] == pytest.approx(float(row["rmean_etm"]), abs=1e-8)
            if row["rmean_se_jackknife_survfit"]:
                assert own["mean_time_error"] == pytest.approx(float(row["rmean_se_jackknife_survfit"]), abs=1e-8)
    for (estimator, at, state), rows in published("prothr_nelson_aalen", "estimator", "s", "landmark_state"):
        question = {"at": float(at), "state": state or "low", "markov": estimator == "markov", "hazards": True}
        found = by_time_and_state(rows, "prothr_spells.csv", **question)
        own = [found[row["from_state"], row["to_state"], float(row["t"])]["cumulative_hazard"] for row in rows]
        assert own == pytest.approx([float(row["cumhaz_etm"]) for row in rows], abs=1e-10)


def test_pregnancies_with_delayed_entry():
    for (group,), rows in published("abortion_expected", "group"):
        question = {"at": 0, "state": "pregnant", "markov": True, "details": True, "where": {"group": group}}
        found = by_time_and_state(rows, "abortion_spells.csv", **question)
        for row in rows:
            own = [
                found[row["state"], float(row["t"])][name]
                for name in ("probability", "standard_error", "greenwood_error")
            ]
            assert own == pytest.approx(
                [float(row[n]) for n in ("p_etm", "se_jackknife_survfit", "se_greenwood_etm")], abs=1e-10
            )


def test_ties_censoring_and_late_entry_by_hand(command, write):
    """At 2, four are at risk: two move, and one is censored. The fifth enters then, and is at risk only at 3."""
    file = write(HEADER + "1,a,b,0,2\n2,a,c,0,2\n3,a,,0,2\n4,a,b,0,3\n5,a,,2,9\n")
    words = ("landmark", file, "--at", 0, "--state", "a", "--times", "1.9,2,3", "--format", "csv")
    own, markov = (command(*words, *more).rows for more in ([], ["--markov"]))
    assert list(own[0]) == ["time", "state", "probability"]
    assert [float(row["probability"]) for row in own] == [1, 0, 0, 0.5, 0.25, 0.25, 0, 0.75, 0.25]
    assert [float(row["probability"]) for row in markov][-3:] == [0.25, 0.5, 0.25]


def histories(count, seed, ties=False, censored=False):
    """Illness with recovery and death until time 10. Half are frail for good, so the states are not Markov."""
    rng, rows = np.random.default_rng(seed), []
    for person in range(count):
        time, state, frail = 0.0, "well", rng.random() < 0.5
        end = rng.uniform(4, 20) if censored else 10
        while state != "dead" and time < min(end, 10):
            moving = {"well": 1.0 if frail else 0.02, "ill": 1.0}[state]
            wait = rng.exponential(1 / (moving + 0.05))
            exit = time + (np.ceil(wait * 2) / 2 if ties else wait)
            target = "dead" if rng.random() < 0.05 / (moving + 0.05) else "ill" if state == "well" else "well"
            rows.append((person, state, target if exit <= min(end, 10) else None, time, min(exit, end, 10)))
            time, state = exit, target
    return rows


def frame(rows):
    return pa.table(list(map(list, zip(*rows, strict=True))), names=HEADER.strip().split(","))


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("state", ["ill", "dead"])
def test_without_censoring_both_reserves_are_the_samples_mean(ties, state):
    rows, force, at = histories(300, 1, ties), log(1.04), 4.0
    pay = {"ill": "3 + (time > 6.25)", "well": -1, "well -> ill": "time", "ill -> dead": 7, "well @ 2": 5, "ill @ 8": 2}
    chosen = {p for p, s, t, a, b in rows if (s == state and a <= at < b) or (t == state == "dead" and b <= at)}

    def paid(start, stop):
        values = dict.fromkeys(chosen, 0.0)
        for person, state, target, entry, exit in (row for row in rows if row[0] in chosen):
            for rate, since in ((3, 0), (1, 6.25)) if state == "ill" else ((-1, 0),):
                lower, upper = max(entry, start, since), min(exit, stop)
                values[person] += rate * exp(force * (at - lower)) * annuity(force, max(upper - lower, 0))
            lump = {("well", "ill"): exit, ("ill", "dead"): 7}.get((state, target), 0) * (start < exit <= stop)
            date, sum_due = (2, 5) if state == "well" else (8, 2)
            values[person] += lump * exp(force * (at - exit))
            values[person] += sum_due * exp(force * (at - date)) * (entry < date <= exit and start < date <= stop)
        return np.array(list(values.values()))

    found = landmark(frame(rows), at=at, state=state, times=[0, 10], pay=pay, rate=0.04).to_pydict()
    assert found["kind"] == ["retrospective", "prospective"]
    assert found["reserve"] == pytest.approx([paid(0, at).mean(), paid(at, 10).mean()], rel=1e-11)
    assert found["standard_error"] == pytest.approx(
        [v.std() / len(v) ** 0.5 for v in (paid(0, at), paid(at, 10))], rel=1e-9
    )


def test_on_non_markov_data_only_the_landmark_estimate_converges():
    from scipy.linalg import expm

    def moving(rate, time):
        return expm(np.array([[-rate - 0.05, rate], [1, -1.05]]) * time)

    ill = {rate: moving(rate, 3)[0, 1] for rate in (0.02, 1.0)}
    true = sum(share * moving(rate, 4)[1, 1] for rate, share in ill.items()) / sum(ill.values())
    row = landmark(frame(histories(20_000, 2, censored=True)), at=3, state="ill", times=7, details=True).to_pylist()[1]
    assert row["probability"] == pytest.approx(true, abs=3 * row["standard_error"])
    assert true - row["markov"] > 10 * row["standard_error"]


def test_a_landmark_of_duration_and_a_waiting_period(write):
    file = write(HEADER + "1,a,b,0,1\n1,b,,1,2\n1,b,c,2,5\n2,a,b,0,2.5\n2,b,c,2.5,9\n")
    stay = lambda **question: only(landmark(file, at=3, state="b", times=9, pay={"b": 1}, **question))["reserve"]  # noqa: E731
    assert [stay(), stay(duration=2), stay(duration=0), stay(duration=2, width=5)] == pytest.approx([4, 2, 6, 4])
    found = landmark(file, at=0, state="a", times=9, pay={"b": 1}, waiting={"b": 1})
    assert only(found)["reserve"] == pytest.approx((3 + 5.5) / 2)


def test_a_spell_of_no_length_passes_its_move_on(write):
    with pytest.warns(BackpayWarning, match="1 spells have no length"):
        found = landmark(write(HEADER + "1,a,b,0,1\n1,b,c,1,1\n2,a,cens,0,4\n"), at=0, state="a", times=1)
    assert lines(found) == ["1.0,a,0.5", "1.0,b,0.0", "1.0,c,0.5"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,a,b,2,1", r"`exit` is before `entry`.*\n.*line 2: id 1"),
        ("1,a,b,0,2020-01-01", "not a number"),
        ("1,a,b,0,2\n1,b,,1,3", r"begins before.*\n.*line 3"),
        ("1,a,b,0,2\n1,c,,2,3", "not in the state"),
        ("1,a,b,1,2", "give --markov"),
        ("1,aa,b,0,2", "Did you mean 'aa'"),
    ],
)
def test_faulty_spells(write, rows, message):
    with pytest.raises(BackpayError, match=message):
        landmark(write(HEADER + rows), at=0, state="a", times=1)


def test_from_a_book_on_either_scale(insured, command, write):
    insured.load_history(write(EVENTS + "007,disabled,2021-01-01,,2021-02-01\nA2,disabled,2021-01-01,,2023-01-01"))
    found = insured.landmark("2022-12-31", at=0.5, state="active", times=2, scale="contract", pay={"disabled": 1})
    assert only(found)["reserve"] == pytest.approx((2 - years("2020-01-01", "2021-01-01")) / 2)
    words = (
        "landmark",
        "--known-at",
        "2023-12-31",
        "--at",
        50.5,
        "--state",
        "active",
        "--times",
        52,
        "--format",
        "csv",
    )
    assert [row["probability"] for row in command(*words, "--where", "sex=m").rows] == ["0.0", "1.0", "0.0", "0.0"]
    assert "Nobody who fits" in command(*words, "--where", "sex=F").err
