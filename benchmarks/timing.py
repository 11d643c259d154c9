"""Makes books, times whole processes on them, and prints ratios."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import psutil
import pyarrow as pa
import pyarrow.csv
from books import DAY

THIS_RELEASE = (sys.executable, "-m", "backpay")


class Cost(NamedTuple):
    """The memory is the most that a process and its workers held."""

    seconds: float
    gigabytes: float = 0.0


@dataclass(frozen=True)
class Commands:
    """The command line of some release, on a book whose server is running."""

    program: Sequence[str]
    url: str

    def run(self, *words: str | Path) -> Cost:
        start, peak, line = time.perf_counter(), 0, [*self.program, "--db", self.url, *words]
        with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            watched, said = psutil.Process(process.pid), ""
            while process.returncode is None:
                with suppress(psutil.Error):
                    peak = max(peak, sum(each.memory_info().rss for each in (watched, *watched.children())))
                with suppress(subprocess.TimeoutExpired):
                    said = process.communicate(timeout=0.1)[1]
        if process.returncode:
            sys.exit(said)
        return Cost(time.perf_counter() - start, peak / 1e9)

    def load(self, name: str, rows: pa.Table) -> Cost:
        with tempfile.TemporaryDirectory() as folder:
            pyarrow.csv.write_csv(rows, Path(folder, "rows.csv"))
            return self.run("load", name, Path(folder, "rows.csv"))

    def value(self, rounds: int) -> Cost:
        return median([self.run("value", "--as-of", DAY) for _ in range(rounds)])


@contextmanager
def new_book(model: Path, *tables: pa.Table, program: Sequence[str] = THIS_RELEASE) -> Iterator[Commands]:
    """With a model, and perhaps policies and their history."""
    with tempfile.TemporaryDirectory() as folder:
        said(program, "--db", folder, "init")
        try:
            book = Commands(program, said(program, "--db", folder, "db", "start").strip())
            book.run("model", "add", model)
            for name, rows in zip(("policies", "history"), tables, strict=False):
                if rows.num_rows:
                    book.load(name, rows)
            yield book
        finally:
            said(program, "--db", folder, "db", "stop")


def said(program: Sequence[str], *words: str | Path) -> str:
    result = subprocess.run([*program, *words], capture_output=True, text=True)
    if result.returncode:
        sys.exit(result.stderr)
    return result.stdout


def timed(work: Callable[[], object]) -> Cost:
    start = time.perf_counter()
    work()
    return Cost(time.perf_counter() - start)


def median(costs: Sequence[Cost]) -> Cost:
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def row(work: str, cost: Cost, against: str, other: Cost, most: float | None = None, most_gigabytes: int = 0) -> None:
    """The last two are targets: for the ratio, and for the memory."""
    ratio = cost.seconds / other.seconds
    memory = f"{cost.gigabytes:.1f} GB" if cost.gigabytes else ""
    verdict = "" if most is None else f"at most {most:g}" + ": MISSED" * (ratio > most)
    if most_gigabytes:
        verdict += f", in {most_gigabytes} GB" + ": MISSED" * (cost.gigabytes > most_gigabytes)
    times = f"{work:44}{cost.seconds:8.3f} s {memory:>7}   {against:20}{other.seconds:8.3f} s"
    print(f"{times}   ratio {ratio:6.2f}   {verdict}".rstrip(), flush=True)
