"""The commands that need no book."""

import shlex

import pytest

from support import annuity
from support.pricing import model_text

TERM = model_text("alive dead", {"alive": {"dead": 0.02}}, ("alive", "-premium"), ("alive -> dead", "benefit"))


@pytest.fixture
def life(command, write):
    return lambda verb, words="": command(
        "life",
        verb,
        write(TERM),
        "--age",
        40,
        "--term",
        10,
        "--set",
        "benefit=1000",
        "--format",
        "csv",
        *shlex.split(words),
    )


def test_the_figures_of_one_life(life, write):
    assert float(life("premium").rows[0]["premium"]) == pytest.approx(20)
    reserves = life("reserves", "--set premium=5 --times 0,2.5").rows
    assert [float(row["reserve"]) for row in reserves] == pytest.approx([15 * annuity(0.05, t) for t in (10, 7.5)])
    assert [
        float(row["sum_at_risk"]) for row in life("sums-at-risk", "--set premium=equivalence").rows[:10]
    ] == pytest.approx([1000] * 10)
    assert len(life("probabilities").rows) == 22
    assert len(life("cashflow", "--set premium=5 --every month").rows) == 240
    assert life("safe-side", f"--set premium=5 --against {write(TERM.replace('0.02', '0.01'))}").status == 0
    assert life("safe-side", f"--set premium=5 --against {write(TERM.replace('0.02', '0.03'))}").status == 1
    scenario = write('random.z = "normal"\nhazard.death = "base * exp(z)"')
    assert len(life("distribution", f"--set premium=5 --scenario {scenario} --draws 7 --each").rows) == 7


@pytest.mark.parametrize(
    ("verb", "words", "message"),
    [
        ("reserves", "", "--set premium=equivalence"),
        ("reserves", "--set premium=1,5", "not a number"),
        ("reserves", "--set premium", "give each column once"),
        ("reserves", "--set premium=1 --times 1,x", "'x' is not a number"),
        ("reserves", "--set premium=1 --state alve", "Did you mean 'alive'"),
        ("premium", "--column premum", "Did you mean 'premium'"),
        ("premium", "--term 0", "No value of 'premium'"),
        ("premium", "--scenario interest-dwn", "Did you mean 'interest-down'"),
        ("distribution", "--set premium=1", "needs a scenario"),
    ],
)
def test_a_mistake_is_named(life, verb, words, message):
    result = life(verb, words)
    assert (result.status, result.out) == (1, "")
    assert message in result.err
