"""The brute force is itself held to the reference cases, and five times as tightly as they hold backpay."""

import pytest

from support import reference_data
from support.brute_force import Basis, BruteForce, Pace, read_rows


def rows_of(file, policy_id):
    return [row for row in read_rows(file) if row["policy_id"] == policy_id]


def figure(folder, policy_id, as_of, name):
    """These lives last for decades, so their far steps are long, and the error of those is extrapolated away."""
    terms, events = (rows_of(folder / f"{kind}.csv", policy_id) for kind in ("policies", "history"))
    basis = Basis(folder / ("model.toml" if (folder / "model.toml").exists() else f"{terms[0]['product']}.toml"))
    coarse, fine = (BruteForce(basis, terms, events, as_of, Pace(1, 0.5, far)) for far in (16, 8))
    read = variance_of_decisions if name == "variance" else getattr(BruteForce, name)
    return (4 * read(fine) - read(coarse)) / 3, float(terms[0]["benefit"])


def variance_of_decisions(life):
    """The whole variance, for a life that has died and of which nothing else is unknown."""
    return sum(chance * reserve**2 for chance, reserve in life.outcomes()) - life.reserve() ** 2


def nearly(expected, benefit):
    return pytest.approx(expected, abs=1e-5 * abs(expected) + 2e-6 * benefit)


def test_it_gives_the_figures_of_the_situations():
    folder = reference_data("cases", "situations")
    rows = read_rows(folder / "expected.csv")
    assert len(rows) == 27
    for row in rows:
        found, benefit = figure(folder, row["policy_id"], row["as_of"], row["figure"])
        assert found == nearly(float(row["value"]), benefit), row


@pytest.mark.parametrize(
    ("case", "as_of", "policy_id"),
    [
        ("income-protection", "2024-12-31", "0000001"),
        ("income-protection", "2024-12-31", "0000003"),
        ("income-protection", "2024-12-31", "0000007"),
        ("income-protection", "2024-12-31", "0000011"),
        ("recovery", "2024-12-31", "0000004"),
        ("recovery", "2024-12-31", "0000007"),
        ("lec-dk19", "2019-07-31", "L001"),
        ("lec-dk19", "2019-07-31", "L121"),
    ],
)
def test_it_gives_the_reserves_of_other_cases(case, as_of, policy_id):
    folder = reference_data("cases", case)
    [expected] = rows_of(folder / "expected.csv", policy_id)
    found, benefit = figure(folder, policy_id, as_of, "reserve")
    assert found == nearly(float(expected["reserve"]), benefit)


@pytest.mark.parametrize(
    ("case", "policy_id", "expected"),
    [("taylor", "Taylor", 502828.20 - 499.38), ("jessie", "Jessie", 16059.66 + 143760.16)],
)
def test_it_gives_the_backpay_of_the_papers_examples(case, policy_id, expected):
    found, _ = figure(reference_data("cases", case), policy_id, "2020-12-31", "paid")
    assert found == pytest.approx(expected, abs=0.02)
