"""Times `reconcile` on a book with five ledger rows for each policy, against `value` on that book without a ledger.

    python benchmarks/reconcile.py [--policies 1000000] [--rounds 3]

The ledger has every benefit and premium since an opening, which is chosen to give that many rows. One policy in a
thousand has a wrong amount, and `reconcile` must find just those.
"""

import argparse
import csv
import io
import sys
import tempfile
import warnings
from datetime import date
from pathlib import Path

import books
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from timing import THIS_RELEASE, median, new_book, row, said

from backpay import Book

_ROWS_PER_POLICY, _POLICIES_PER_FAULT = 5, 1000
_AT_ONCE = 100_000  # Policies. All that ever fell due to a million would not fit in memory.


def due_lately(model: Path, lives: pa.Table, history: pa.Table) -> pa.Table:
    """What fell due in the last year, from books of a part of the policies each."""
    parts = []
    for start in range(0, lives.num_rows, _AT_ONCE):
        some = lives.slice(start, _AT_ONCE)
        events = history.filter(pc.is_in(history["policy_id"], some["policy_id"]))
        with new_book(model, some, events) as commands, warnings.catch_warnings(action="ignore"):
            due = Book(commands.url).payments(books.DAY, split=True)
        parts.append(due.filter(pc.field("from") > date.fromisoformat(books.YEAR_BEFORE)))
    return pa.concat_tables(parts)


def ledger_of(due: pa.Table, count: int) -> tuple[pa.Table, date, set[str]]:
    """A ledger of at least so many rows, its opening, and the policies whose amounts are wrong."""
    opening = np.sort(due["from"].to_numpy())[-min(count, due.num_rows)].item()
    due = due.filter(pc.field("from") >= opening)
    is_wrong = np.arange(due.num_rows) % (_ROWS_PER_POLICY * _POLICIES_PER_FAULT) == 0
    columns = {"policy_id": due["policy_id"], "payment_id": np.arange(due.num_rows), "payment": due["payment"]}
    columns |= {"paid_on": due["from"], "entered": due["from"]}
    amounts = (due["amount"].to_numpy() + 10 * is_wrong).round(2)
    return pa.table(columns | {"amount": amounts}), opening, set(due["policy_id"].filter(is_wrong).to_pylist())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--policies", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    lives = books.policies("everyday", options.policies)
    history = books.history(lives, books.Claims())
    with tempfile.TemporaryDirectory() as folder:
        model, file = Path(folder, "model.toml"), Path(folder, "ledger.csv")
        said(THIS_RELEASE, "example", "everyday", "--output", model)
        ledger, opening, wrong = ledger_of(due_lately(model, lives, history), _ROWS_PER_POLICY * options.policies)
        pyarrow.csv.write_csv(ledger, file)
        print(f"{options.policies:,} policies, and {ledger.num_rows:,} ledger rows from {opening} on", flush=True)
        with new_book(model, lives, history) as book:
            del lives, history, ledger
            book.value(1)
            value = book.value(options.rounds)
            row("load the ledger", book.run("load", "payments", file, "--opening", str(opening)), "value", value)
            reconcile = "reconcile", "--as-of", books.DAY
            found = csv.DictReader(io.StringIO(said(THIS_RELEASE, "--db", book.url, *reconcile, "--format", "csv")))
            if {each["policy_id"] for each in found} != wrong:
                sys.exit("reconcile did not find just the policies whose amounts are wrong.")
            cost = median([book.run(*reconcile) for _ in range(options.rounds)])
            row("reconcile, with causes", cost, "value", value, most=3)
            row("value, with payable and recoverable", book.value(options.rounds), "value", value)


if __name__ == "__main__":
    main()
