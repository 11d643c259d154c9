"""Measures each ratio of docs/figures.md side by side.

uv run --with jact python benchmarks/speed.py [--policies N] [commands] [requests] [recovery] [models] [explaining]
"""

import argparse
import compileall
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import psycopg
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from books import DAY, book

import backpay

HERE = Path(__file__).parent
MODEL, RECOVERY = HERE / "model.toml", HERE / "recovery.toml"
PLAIN_TABLES = {
    "policies": "policy_id text, product text, birth_date date, sex text, cover_start date, cover_end date, "
    "benefit numeric, premium numeric, entered timestamptz",
    "history": "policy_id text, state text, valid_from date, valid_till date, entered timestamptz, final boolean",
}


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def row(work: str, taken: float, against: str, other: float, note: str = "") -> None:
    print(f"{work:30}{taken:8.3f} s   {against:24}{other:8.3f} s   ratio {taken / other:5.1f}   {note}", flush=True)


def command(url: str, *words: str | Path) -> tuple[float, float]:
    """The seconds of a whole process, and the most gigabytes that it and its workers held."""
    start, peak = time.perf_counter(), 0
    line = [sys.executable, "-m", "backpay", "--db", url, *words]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        watched, said = psutil.Process(process.pid), ""
        while process.returncode is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (watched, *watched.children())))
            with suppress(subprocess.TimeoutExpired):
                said = process.communicate(timeout=0.1)[1]
    if process.returncode:
        sys.exit(said)
    return time.perf_counter() - start, peak / 1e9


@contextmanager
def new_book(model: Path, *tables: pa.Table) -> Iterator[tuple[backpay.Book, str]]:
    with tempfile.TemporaryDirectory() as folder, backpay.Book(Path(folder, "book")) as made:
        made.init()
        made.model_add(model)
        for load, table in zip((made.load_policies, made.load_history), tables, strict=False):
            load(table)
        try:
            yield made, made.db_start()
        finally:
            made.db_stop()


def commands(folder: Path, count: int) -> None:
    policies, history = book(MODEL, count)
    claims = len(history.filter(pc.field("state") != "dead")["policy_id"].unique())
    print(f"{count:,} policies, {claims:,} with claims, {history.num_rows:,} events")
    for name, table in zip(PLAIN_TABLES, (policies, history), strict=True):
        pyarrow.csv.write_csv(table, folder / f"{name}.csv")
    with new_book(MODEL) as (_, url), psycopg.connect(url, autocommit=True) as connection:

        def copy_in() -> None:
            for table, columns in PLAIN_TABLES.items():
                connection.execute(f"CREATE TABLE public.{table} ({columns})")
                with connection.cursor().copy(f"COPY public.{table} FROM STDIN (FORMAT csv, HEADER)") as copy:
                    copy.write((folder / f"{table}.csv").read_bytes())

        def copy_out() -> None:
            for table in PLAIN_TABLES:
                with connection.cursor().copy(f"COPY public.{table} TO STDOUT") as copy:
                    sum(map(len, copy))

        plain = seconds(copy_in)
        taken, memory = zip(*(command(url, "load", name, folder / f"{name}.csv") for name in PLAIN_TABLES), strict=True)
        row("load, both files", sum(taken), "COPY FROM", plain, f"{max(memory):.1f} GB")
        connection.execute("VACUUM ANALYZE")
        rounds = [(*command(url, "value", "--as-of", DAY), seconds(copy_out)) for _ in range(3)]
        value, peak, plain = map(statistics.median, zip(*rounds, strict=True))
        row("value", value, "COPY TO STDOUT", plain, f"{peak:.1f} GB")
        by_policy = ["value", "--as-of", DAY, "--by", "policy", "--output", str(folder / "reserves.csv")]
        for name, words in {
            "value by policy, to CSV": by_policy,
            "close": ["close", "--as-of", DAY],
            "audit": ["audit", "1"],
        }.items():
            spent, peak = command(url, *words)
            row(name, spent, "value", value, f"{peak:.1f} GB")


def requests(_: Path, count: int) -> None:
    """The same thousand policies are asked about in both books."""
    policies, history = book(MODEL, count)
    few = policies.slice(0, 10_000)
    small = few, history.filter(pc.is_in(history["policy_id"], few["policy_id"]))
    ids = few["policy_id"].to_pylist()[::10]
    with new_book(MODEL, policies, history) as (large, _url), new_book(MODEL, *small) as (little, _url):

        def day(of: backpay.Book, number: int) -> None:
            events = {
                "state": ["reported", "disabled"][number % 2],
                "valid_from": DAY,
                "entered": f"2025-01-{number + 1}",
            }
            of.load_history(pa.table({"policy_id": ids} | {name: [cell] * len(ids) for name, cell in events.items()}))

        asked: dict[str, Callable[[backpay.Book, int], object]] = {
            "one policy's snapshot": lambda of, number: of.snapshot(DAY, policy=ids[number]),
            "one policy's reserve": lambda of, number: of.value(DAY, policy=ids[number]),
            "a day's 1,000 events": day,
        }
        for name, ask in asked.items():
            rounds = [[seconds(partial(ask, of, number)) for of in (large, little)] for number in range(9)]
            taken, other = map(statistics.median, zip(*rounds, strict=True))
            row(name, taken, "in a book of 10,000", other)


def recovery(_: Path, count: int) -> None:
    """Errors are shares of the benefit, against lives that are solved one by one."""
    from jact_recovery import solver

    policies, history = book(RECOVERY, 100_000)
    with new_book(RECOVERY, policies, history) as (made, url):
        taken = statistics.median(command(url, "value", "--as-of", DAY)[0] for _ in range(3))
        warm = statistics.median(seconds(lambda: made.value(DAY)) for _ in range(3))
        reserve = made.value(DAY, by="policy")["reserve"].to_numpy()
    close = np.datetime64(DAY) + 1
    age = (close - policies["birth_date"].to_numpy()).astype(float) / 365.25
    term = (policies["cover_end"].to_numpy() - close).astype(float) / 365.25
    is_active = ~pc.is_in(policies["policy_id"], history["policy_id"]).to_numpy()
    some = np.flatnonzero(is_active & (term > 0) & (age > 27))[:300]
    lives = age[some], term[some], policies["benefit"].to_numpy()[some], policies["premium"].to_numpy()[some]
    solve, model = solver(), backpay.Model(RECOVERY)
    theirs, jact = solve(*lives), seconds(lambda: solve(*lives)) / len(some)
    alone = (backpay.Life(x, term=n, benefit=b, premium=p) for x, n, b, p in zip(*lives, strict=True))
    exact = [model.reserves(life, times=0, state="active")["reserve"][0].as_py() for life in alone]
    errors = [np.abs((found - exact) / lives[2]).max() for found in (theirs, reserve[some])]
    print(f"recovery, jact: {1e6 * jact:,.0f} µs a life, error {errors[0]:.0e}")
    for name, each in (("whole process", taken / 1e5), ("open Book", warm / 1e5)):
        print(f"recovery, {name}: {1e6 * each:.1f} µs a life, {jact / each:,.0f} times as fast, error {errors[1]:.0e}")


def models(folder: Path, _: int) -> None:
    """The cost of a life where the tables hold less, or nothing, or take long to fit."""
    base, (policies, history) = MODEL.read_text(), book(MODEL, 1_000_000)
    policies = policies.append_column("bmi", pa.array(np.random.default_rng(2).uniform(18, 35, policies.num_rows)))
    (folder / "curve.csv").write_text("maturity,rate\n" + "".join(f"{n},{0.03 - 0.01 / n}\n" for n in range(1, 151)))
    curve = base.replace("rate = 0.025", 'curve = "curve.csv"\ninterest.accrual = 0.02')
    stepped = curve.replace("*age", "*floor(age)")
    variants = {
        "as above": (base, 50_000),
        "bmi in the hazard of onset": (base.replace("- 7.7", "- 8.4 + 0.03*bmi"), 50_000),
        "bmi in that of reactivation": (base.replace("(0.8 -", "(1.5 - 0.03*bmi -"), 10_000),
        "recovery to the first state": (base.replace("disabled.reactivated", "disabled.active"), 5_000),
        "a curve of interest": (curve, 2_000),
        "the same, with lookup": (f"lookup = true\n{curve}", 1_000_000),
        "a curve, and rates by whole age": (stepped, 2_000),
        "the same, with lookup too": (f"lookup = true\n{stepped}", 1_000_000),
    }
    for name, (text, count) in variants.items():
        (folder / "variant.toml").write_text(text)
        some = policies.slice(0, count)
        events = history.filter(pc.is_in(history["policy_id"], some["policy_id"]))
        with new_book(folder / "variant.toml", some, events) as (_made, url):
            taken, peak = command(url, "value", "--as-of", DAY)
            print(f"{name:34}{1e3 * taken / count:8.3f} ms a life, of {count:,}   {peak:.1f} GB", flush=True)


def explaining(_: Path, __: int) -> None:
    """The cost of a life in the parts of a report that are valued again."""
    count, before = 10_000, str(np.datetime64(DAY) - 365)
    policies, history = book(MODEL, 50_000)
    some = policies.slice(0, count)
    with new_book(MODEL, some, history.filter(pc.is_in(history["policy_id"], some["policy_id"]))) as (made, _url):
        works = {
            "a year's movement": partial(made.movement, before, DAY),
            "a year's back-test": partial(made.backtest, before, DAY),
            "the cash flow": partial(made.cashflow, DAY),
        }
        for name, work in works.items():
            print(f"{name:30}{1e3 * seconds(work) / count:8.3f} ms a life, of {count:,}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (commands, requests, recovery, models, explaining)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--policies", type=int, default=1_000_000, help="a multiple of 50,000")
    given = parser.parse_args()
    warnings.simplefilter("ignore", backpay.BackpayWarning)
    for package in ("app", "etl", "schema", "valuation"):
        compileall.compile_dir(HERE.parent / package, quiet=1)  # As an installer would.
    for name in given.parts or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch), given.policies)
