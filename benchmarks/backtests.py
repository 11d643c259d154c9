"""Back-tests simulated books against their run-off, under both rules for what is unreported.

uv run python benchmarks/backtests.py [BOOK...] [--lives N]
"""

import argparse
import tempfile
import warnings
from math import hypot
from pathlib import Path

import numpy as np
import pyarrow as pa

import backpay

# Cover and sickness end at the first valuation, so the whole reserve is for claims that have happened.
VALUED, RUN_OFF, SEED = "2020-12-31", "2025-12-31", 1
MODEL = """\
name = "cover"
states = ["active", "sick", "dead"]
dead = ["dead"]
interest.rate = 0.02
payment = [{{while = "sick", amount = "benefit", cover = "onset", {terms}}}]
hazard.active = {{sick = "{onset} * (year < 2021)", dead = "0.005"}}
hazard.sick = {{active = "{recovery}", dead = "0.02"}}

[reporting]
unreported = "{rule}"
{rest}
"""
BOOKS = {
    # Most claims have ended by the time they are reported, and come with their last day.
    "short-term": {
        "terms": "waiting = 0.01, max_years = 1",
        "onset": 1.5,
        "recovery": 12,
        "rest": 'sick.cdf = "1 - exp(-6 * delay)"\n[adjudication.reported]\npays_as = "active"\ngiven = "unchanged"\n'
        'settles = {sick = "20", active = "2"}',
    },
    "late-recoveries": {
        "terms": "max_years = 3",
        "onset": 0.5,
        "recovery": 1,
        "rest": 'sick.cdf = "1 - exp(-8 * delay)"\n"sick -> active".cdf = "1 - exp(-6 * delay)"',
    },
    "heavy-tail": {
        "terms": "max_years = 3",
        "onset": 0.5,
        "recovery": "0.5 + 3 * exp(-2 * duration)",
        "rest": 'sick.cdf = "1 - (1 + 4 * delay)**-1.2"',
    },
}


def policies(count: int) -> pa.Table:
    rng, day = np.random.default_rng(SEED), np.datetime64(VALUED)
    start = day - rng.integers(365, 3 * 365, count)
    dates = {"birth_date": day - rng.integers(30 * 365, 55 * 365, count), "cover_start": start, "entered": start}
    return pa.table(
        {"policy_id": np.arange(count), "product": pa.repeat("cover", count), "sex": rng.choice(["F", "M"], count)}
        | dates
        | {"cover_end": np.full(count, day + 1), "benefit": np.full(count, 36_500.0)}
    )


def measure(name: str, count: int, folder: Path) -> None:
    files = {rule: folder / f"{rule}.toml" for rule in ("any", "one")}
    for rule, file in files.items():
        file.write_text(MODEL.format(rule=rule, **BOOKS[name]), encoding="utf-8")
    with backpay.Book(folder / "book") as book:
        book.init()
        book.model_add(files["any"])
        book.load_policies(sold := policies(count))
        book.load_history(backpay.simulate(files["any"], sold, until=RUN_OFF, seed=SEED))
        first, *later = book.backtest(VALUED, RUN_OFF, every="year").to_pylist()
        cost = first["remaining"] + sum(row["martingale"] for row in later)
        error = hypot(*(row["standard_error"] for row in later))
        one = sum(book.value(VALUED, model=files["one"])["reserve"].to_pylist())
    errors = f"any {first['remaining'] / cost - 1:+.2%}   one {one / cost - 1:+.2%}   standard error {error / cost:.2%}"
    print(f"{name:18}{count:>9,} lives   {errors}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("books", nargs="*", metavar="BOOK", help=f"Any of: {', '.join(BOOKS)}")
    parser.add_argument("--lives", type=int, default=100_000)
    given = parser.parse_args()
    warnings.simplefilter("ignore", backpay.BackpayWarning)
    for name in given.books or BOOKS:
        with tempfile.TemporaryDirectory() as folder:
            measure(name, given.lives, Path(folder))


if __name__ == "__main__":
    main()
