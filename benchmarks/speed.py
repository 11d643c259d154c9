"""Measures each ratio of docs/figures.md side by side.

uv run --with jact python benchmarks/speed.py [PART...] [--lives N] [--model FILE] [--released COMMIT]
"""

import argparse
import compileall
import importlib.util
import signal
import sys
import tempfile
import tomllib
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import books
import first_release
import numpy as np
import psycopg
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import tomlkit
from books import DAY, YEAR_BEFORE, Claims
from timing import THIS_RELEASE, Commands, Cost, median, new_book, row, said, timed

import backpay

HERE = Path(__file__).parent
SMOOTH, RECOVERY = HERE / "model.toml", HERE / "recovery.toml"
PLAIN_TABLES = {
    "policies": "policy_id text, product text, birth_date date, sex text, cover_start date, cover_end date, "
    "benefit numeric, premium numeric, occupation text, rating numeric, deferred_weeks integer, "
    "ceasing_age integer, escalation numeric, entered timestamptz",
    "history": "policy_id text, state text, valid_from date, entered timestamptz",
}
EXAMPLES = {
    "critical-illness": Claims(None, "ill", "dead"),
    "danish": Claims(ended="reactivated"),
    "disability-by-origin": Claims(None, "illness", "reactivated"),
    "disability-income": Claims(),
    "german-private-health": Claims(None, None, "lapsed"),
    "long-term-care": Claims(None, "basic", "active"),
}
CHECKED = 6  # Lives of each kind that the reference solver values.
# The first release could value a million lives of these alone.
LOOKED_UP = (
    "smooth",
    "recovery",
    "mortality by calendar year",
    "a curve, with lookup",
    "danish",
    "disability-by-origin",
)


@dataclass(frozen=True)
class Setting:
    """`model` has the columns and states of the everyday example. `folder` is for scratch files."""

    folder: Path
    count: int
    model: Path
    rounds: int
    released: str

    @property
    def fewer(self) -> int:
        return min(self.count, 100_000)


def drawn(model: Path, count: int, states: Claims | None = None) -> tuple[pa.Table, pa.Table]:
    """Policies of a model's product, with any further column that the model reads, and their history."""
    text = model.read_text(encoding="utf-8")
    policies = books.policies(tomllib.loads(text)["name"], count)
    for name, (least, most) in {"death_benefit": (10_000, 200_000), "bmi": (18, 35)}.items():
        policies = books.with_column(policies, name, least, most) if name in text else policies
    return policies, books.history(policies, states or Claims())


def value_of(model: Path, count: int, rounds: int, states: Claims | None = None) -> Cost:
    with new_book(model, *drawn(model, count, states)) as book:
        return book.value(rounds)


def written_out(name: str, folder: Path, program: Sequence[str] = THIS_RELEASE) -> Path:
    file = Path(tempfile.mkdtemp(dir=folder), f"{name}.toml")
    said(program, "example", name, "--output", file)
    return file


def accuracy(given: Setting) -> None:
    """Against the reference solver, on a few lives of each kind."""
    policies, history = drawn(given.model, 2000)
    with new_book(given.model, policies, history) as running, backpay.Book(running.url) as book:
        category = book.value(DAY, by="policy")["category"].to_numpy()
    has_history = pc.is_in(policies["policy_id"], history["policy_id"]).to_numpy()
    kinds = [(category == name) & (has_history == has) for name in np.unique(category) for has in (False, True)]
    policies = policies.take(np.sort(np.concatenate([np.flatnonzero(kind)[:CHECKED] for kind in kinds])))
    history = history.filter(pc.is_in(history["policy_id"], policies["policy_id"]))
    with new_book(given.model, policies, history) as running, backpay.Book(running.url) as book:
        fast, exact = (book.value(DAY, by="policy", exact=exact)["reserve"].to_numpy() for exact in (False, True))
    share = np.max(np.abs(fast - exact) / (5e-5 * np.abs(exact) + 1e-5 * policies["benefit"].to_numpy()))
    allowed = "5e-5 of the value plus 1e-5 of the benefit" + ": MISSED" * (not share <= 1)
    print(f"accuracy, {len(exact)} lives: the largest error is {share:.2f} times {allowed}", flush=True)


def commands(given: Setting) -> None:
    """Everything that is asked of one large book."""
    tables = dict(zip(PLAIN_TABLES, drawn(given.model, given.count), strict=True))
    print(f"{given.count:,} policies, {tables['history'].num_rows:,} events")
    for name, table in tables.items():
        pyarrow.csv.write_csv(table, given.folder / f"{name}.csv")
    with new_book(given.model) as book, psycopg.connect(book.url, autocommit=True) as connection:

        def copy_in() -> None:
            for table, columns in PLAIN_TABLES.items():
                connection.execute(f"CREATE TABLE public.{table} ({columns})")
                with connection.cursor().copy(f"COPY public.{table} FROM STDIN (FORMAT csv, HEADER)") as copy:
                    copy.write((given.folder / f"{table}.csv").read_bytes())

        def copy_out() -> None:
            for table in PLAIN_TABLES:
                with connection.cursor().copy(f"COPY public.{table} TO STDOUT") as copy:
                    sum(map(len, copy))

        plain = timed(copy_in)
        seconds, memory = zip(*(book.run("load", name, given.folder / f"{name}.csv") for name in tables), strict=True)
        row("load, both files", Cost(sum(seconds), max(memory)), "COPY FROM", plain)
        connection.execute("VACUUM ANALYZE")
        value, plain = map(median, zip(*((book.value(1), timed(copy_out)) for _ in range(given.rounds)), strict=True))
        row("value", value, "COPY TO STDOUT", plain, 20, most_gigabytes=3)
        _against_value(book, value, given.folder)


def _against_value(book: Commands, value: Cost, folder: Path) -> None:
    def measure(name: str, most: float | None, *words: str | Path) -> None:
        row(name, book.run(*words), "value", value, most)

    measure("value by policy, to CSV", None, "value", "--as-of", DAY, "--by", "policy", "--output", folder / "all.csv")
    measure("cashflow, monthly", 1.5, "cashflow", "--as-of", DAY, "--every", "month")
    measure("movement over a year", 4, "movement", "--since", YEAR_BEFORE, "--until", DAY)
    book.run("close", "--as-of", YEAR_BEFORE)
    measure("close", None, "close", "--as-of", DAY)
    measure("audit", None, "audit", "2")
    measure("report, with every part", 10, "report", "2", folder / "report.html")


def requests(given: Setting) -> None:
    """The same policies are asked about in a large book and in a small one."""
    policies, history = drawn(given.model, given.count)
    few = policies.slice(0, 10_000)
    small = few, history.filter(pc.is_in(history["policy_id"], few["policy_id"]))
    ids = few["policy_id"].to_pylist()[::10]

    def day(of: backpay.Book, number: int) -> None:
        events = {"state": ["reported", "disabled"][number % 2], "valid_from": DAY}
        events["entered"] = str(np.datetime64(DAY) + number + 1)
        of.load_history(pa.table({"policy_id": ids} | {name: [cell] * len(ids) for name, cell in events.items()}))

    asked: dict[str, Callable[[backpay.Book, int], object]] = {
        "one policy's snapshot": lambda of, number: of.snapshot(DAY, policy=ids[number]),
        "one policy's reserve": lambda of, number: of.value(DAY, policy=ids[number]),
        f"a day's {len(ids):,} events": day,
    }
    with (
        new_book(given.model, policies, history) as one,
        new_book(given.model, *small) as other,
        backpay.Book(one.url) as large,
        backpay.Book(other.url) as little,
    ):
        for name, ask in asked.items():
            rounds = [[timed(partial(ask, of, number)) for of in (large, little)] for number in range(9)]
            in_large, in_little = map(median, zip(*rounds, strict=True))
            row(name, in_large, f"in a book of {few.num_rows:,}", in_little)


def examples(given: Setting) -> None:
    everyday = value_of(given.model, given.fewer, given.rounds)
    for name, states in EXAMPLES.items():
        cost = value_of(written_out(name, given.folder), given.fewer, given.rounds, states)
        row(f"{name}, {given.fewer:,} lives", cost, "everyday", everyday, 3)


def covariate(given: Setting) -> None:
    """With a body mass index of its own in each life's hazard of recovery."""
    model: Any = tomlkit.parse(given.model.read_text(encoding="utf-8"))
    for section, key in [(model["interest"], "curve"), *((table, "file") for table in model.get("table", {}).values())]:
        if key in section:
            section[key] = str((given.model.parent / section[key]).resolve())
    hazards = model["hazard"]["disabled"]
    hazards["active"] = f"({hazards['active']}) * exp(-0.03 * (bmi - 25))"
    changed = given.folder / "covariate.toml"
    changed.write_text(tomlkit.dumps(model), encoding="utf-8")
    cost, without = (value_of(file, given.count, given.rounds) for file in (changed, given.model))
    row("a covariate in the hazard of recovery", cost, "without it", without, 5)


def released(given: Setting) -> None:
    """Each release values a book of its own, of the same rows and the same model file."""
    first = first_release.program(given.released, given.folder / "first-release")
    for name, model, states in _released_models(given.folder, first):
        for count in sorted({100, given.count}) if name in LOOKED_UP else (100,):
            tables = drawn(model, count, states)
            with new_book(model, *tables) as new, new_book(model, *tables, program=first) as old:
                now, then = map(median, zip(*((new.value(1), old.value(1)) for _ in range(given.rounds)), strict=True))
            row(f"{name}, {count:,} lives", now, "the first release", then, 1.5)


def _released_models(folder: Path, program: Sequence[str]) -> Iterator[tuple[str, Path, Claims]]:
    smooth = SMOOTH.read_text(encoding="utf-8")
    (folder / "curve.csv").write_text("maturity,rate\n" + "".join(f"{n},{0.03 - 0.01 / n}\n" for n in range(1, 151)))
    variants = {
        "smooth": smooth,
        "mortality by calendar year": smooth.replace("0.095*age", "0.095*age - 0.015*(year - 2025)"),
        "a curve, with lookup": "lookup = true\n"
        + smooth.replace("rate = 0.025", 'curve = "curve.csv"\ninterest.accrual = 0.02'),
    }
    for name, text in variants.items():
        (folder / "variant.toml").write_text(text, encoding="utf-8")
        yield name, folder / "variant.toml", Claims(ended="reactivated")
    yield "recovery", RECOVERY, Claims(reported=None)
    for name, states in EXAMPLES.items():
        yield name, written_out(name, folder, program), states


def jact(given: Setting) -> None:
    """Errors are shares of the benefit, against the reference solver."""
    if not importlib.util.find_spec("jact"):
        print("jact: skipped. Run this with `uv run --with jact`.")
        return
    from jact_recovery import solver

    policies, history = drawn(RECOVERY, given.fewer, Claims(reported=None))
    with new_book(RECOVERY, policies, history) as running, backpay.Book(running.url) as book:
        reserve = book.value(DAY, by="policy")["reserve"].to_numpy()
        costs = {"whole process": running.value(given.rounds)}
        costs["open Book"] = median([timed(lambda: book.value(DAY)) for _ in range(given.rounds)])
    close = np.datetime64(DAY) + 1
    age = (close - policies["birth_date"].to_numpy()).astype(float) / 365.25
    term = (policies["cover_end"].to_numpy() - close).astype(float) / 365.25
    is_active = ~pc.is_in(policies["policy_id"], history["policy_id"]).to_numpy()
    some = np.flatnonzero(is_active & (term > 0) & (age > 27))[:300]
    lives = age[some], term[some], policies["benefit"].to_numpy()[some], policies["premium"].to_numpy()[some]
    with new_book(RECOVERY, policies.take(some)) as running, backpay.Book(running.url) as book:
        exact = book.value(DAY, by="policy", exact=True)["reserve"].to_numpy()
    solve = solver()
    theirs, jact = solve(*lives), timed(lambda: solve(*lives)).seconds / len(some)
    errors = [np.abs((found - exact) / lives[2]).max() for found in (theirs, reserve[some])]
    print(f"recovery, jact: {1e6 * jact:,.0f} µs a life, error {errors[0]:.0e}")
    for name, cost in costs.items():
        each = cost.seconds / given.fewer
        verdict = "at least 200" + ": MISSED" * (jact / each < 200)
        speed = f"{1e6 * each:.1f} µs a life, error {errors[1]:.0e}, {jact / each:,.0f} times as fast"
        print(f"recovery, {name}: {speed}, {verdict}")


def warm_up(model: Path) -> None:
    """Compiles what an installer and a first valuation would. Nothing else is kept between runs."""
    for package in first_release.PACKAGES:
        compileall.compile_dir(first_release.ROOT / package, quiet=1)
    value_of(model, 200, 1)


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, commands, requests, examples, covariate, released, jact)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"{', '.join(parts)}. Default: all")
    parser.add_argument("--lives", type=int, default=1_000_000, help="examples and jact take at most 100,000")
    parser.add_argument("--model", type=Path, help="another basis with the everyday example's columns and states")
    parser.add_argument("--released", default=first_release.COMMIT, help="its commit, or its `backpay` program")
    parser.add_argument("--rounds", type=int, default=3, help="the time of `value` is the median of so many")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}. Choose from {', '.join(parts)}")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # An orderly exit stops the servers.
    warnings.simplefilter("ignore", backpay.BackpayWarning)
    with tempfile.TemporaryDirectory() as scratch:
        model = given.model or written_out("everyday", Path(scratch))
        warm_up(model)
        for name in given.parts or parts:
            parts[name](Setting(Path(scratch), given.lives, model, given.rounds, given.released))


if __name__ == "__main__":
    main()
