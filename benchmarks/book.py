"""Loads and values a simulated book, and compares each with PostgreSQL moving the same rows.

uv run python benchmarks/book.py [POLICIES]
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psycopg
import pyarrow as pa
import pyarrow.csv

from backpay import Book, simulate

MODEL = Path(__file__).with_name("model.toml")
DAY = "2024-12-31"
PLAIN_TABLES = {
    "policies": "policy_id text, product text, birth_date date, sex text, cover_start date, cover_end date, "
    "benefit numeric, premium numeric, entered timestamptz",
    "history": "policy_id text, state text, valid_from date, valid_till date, entered timestamptz, final boolean",
}


def policies(count: int) -> pa.Table:
    rng = np.random.default_rng(1)
    start = np.datetime64(DAY) - rng.integers(1, 15 * 365, count)
    return pa.table(
        {
            "policy_id": [f"{number:08d}" for number in range(count)],
            "product": pa.repeat("benchmark", count),
            "birth_date": start - rng.integers(20 * 365, 55 * 365, count),
            "sex": rng.choice(["F", "M"], count),
            "cover_start": start,
            "cover_end": start + rng.integers(365, 30 * 365, count),
            "benefit": rng.uniform(50_000, 400_000, count).round(2),
            "premium": rng.uniform(500, 8000, count).round(2),
            "entered": start,
        }
    )


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compare(folder: Path, url: str) -> None:
    def backpay(*words: str | Path) -> None:
        subprocess.run([sys.executable, "-m", "backpay", "--db", url, *words], check=True, capture_output=True)

    def load() -> None:
        for table in PLAIN_TABLES:
            backpay("load", table, folder / f"{table}.csv")

    with psycopg.connect(url, autocommit=True) as connection:

        def copy_in() -> None:
            for table, columns in PLAIN_TABLES.items():
                connection.execute(f"CREATE TABLE public.{table} ({columns})")
                with connection.cursor().copy(f"COPY public.{table} FROM STDIN (FORMAT csv, HEADER)") as copy:
                    copy.write((folder / f"{table}.csv").read_bytes())

        def copy_out() -> None:
            for table in PLAIN_TABLES:
                with connection.cursor().copy(f"COPY public.{table} TO STDOUT") as copy:
                    sum(map(len, copy))

        for name, work, baseline in (
            ("load", load, copy_in),
            ("value", lambda: backpay("value", "--as-of", DAY), copy_out),
            ("payments", lambda: backpay("payments", "--as-of", DAY, "--output", folder / "paid.csv"), copy_out),
        ):
            taken, plain = seconds(work), seconds(baseline)
            print(f"{name:9}{taken:7.2f} s   COPY {plain:5.2f} s   ratio {taken / plain:6.1f}")


def main(count: int) -> None:
    with tempfile.TemporaryDirectory() as scratch, Book(Path(scratch, "book")) as book:
        terms = policies(count)
        history = simulate(MODEL, terms, until=DAY)
        pyarrow.csv.write_csv(terms, Path(scratch, "policies.csv"))
        pyarrow.csv.write_csv(history, Path(scratch, "history.csv"))
        claimed = history.to_pydict()
        claims = {
            policy for policy, state in zip(claimed["policy_id"], claimed["state"], strict=True) if state != "dead"
        }
        print(f"{count:,} policies, {len(claims):,} with claims, {history.num_rows:,} events")
        book.init()
        book.model_add(MODEL)
        try:
            compare(Path(scratch), book.db_start())
        finally:
            book.db_stop()


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
