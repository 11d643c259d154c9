"""The tour of the simulated book that `backpay demo` prints."""

import shlex
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import pyarrow.compute as pc

from ..book import Book
from ..common.output import render
from ..demo import YEAR_ENDS
from ..valuing.grouping import SUMMED

_AROUND = 3  # Payments shown on each side of the backpay.
_LEGEND = """\
CBNR: no claim reported.  RBNSi: a claim awaits its decision.  RBNSr: benefits have run.  settled: lapsed or dead.
reserve = cbni (future claims) + ibnr (unreported claims) + rbns (reported claims).
naive values only the state being paid; gap is what that would miss.
"""


def tour(book: Book, policies: int, db: str | None, report: Path) -> Iterator[str]:
    """The tour's text in pieces: a claim's story, two years' reserves, the ledger, the report, and what to try."""
    [product] = book.runs_show(YEAR_ENDS[-1], by="product")["product"].to_pylist()
    yield (
        f"This book is SIMULATED: {policies:,} made-up {'life' if policies == 1 else 'lives'} with income protection. "
        f"`backpay example {product}` shows the basis.\n\n"
    )
    policy, paid_on = _largest_backpay(book)
    if paid_on is None:
        yield "No claim in so small a book has brought backpay. Try more --policies, in a new folder (--db).\n\n"
    else:
        yield from _one_claim(book, policy, paid_on)
    before, last = YEAR_ENDS[-2:]
    for day in (before, last):
        yield f"Reserves as closed on {day}\n\n{render(book.runs_show(day), 'table', SUMMED)}\n"
    yield _LEGEND
    if book.sql("FROM payments LIMIT 1").num_rows:
        yield "\nWhere the ledger did not pay what was due: a few faults are planted in it\n\n"
        yield render(book.reconcile(last, causes=True), "table")
    if (steps := book.runs_log(last)).num_rows:
        yield "\nThe last close was a draft, and was then approved. With `approval on`, that takes a second person\n\n"
        yield render(steps.select(["action", "run", "who", "reason"]), "table")
    yield "\nWriting the report…\n"
    book.report(last, report)
    yield f"Open {report} to see why the reserve moved, and whether the model held.\n"
    where = "" if db is None else f" --db {'URL' if '://' in db else shlex.quote(db)}"
    commands = (
        f"explain --as-of {last} --policy {policy}",
        f"reconcile --as-of {last} --by cause",
        f"movement --since {before} --until {last}",
        f"value --as-of {last} --by policy --output reserves.csv",
        f"snapshot --known-at {before} --valid-at {before}",
        "audit",
    )
    yield "\nThe book stays in place. Try next (in a checkout, after `uv run`):\n\n"
    yield "".join(f"  backpay {command}{where}\n" for command in commands)


def _largest_backpay(book: Book) -> tuple[str, date | None]:
    """The policy and the day of the largest backpay, preferring a claim that is still running."""
    paid, spells = book.payments(YEAR_ENDS[-1]), book.snapshot(YEAR_ENDS[-1], valid_at=YEAR_ENDS[-1])
    running = spells.filter(pc.field("state") == "disabled")["policy_id"].to_pylist()
    backpay = paid.filter(pc.field("kind") == "backpay").to_pylist()
    largest = max(backpay, key=lambda row: (row["policy_id"] in running, row["amount"]), default=None)
    return (largest["policy_id"], largest["from"]) if largest else ("SIM000001", None)


def _one_claim(book: Book, policy: str, paid_on: date) -> Iterator[str]:
    """The story of a claim: its history before and after the revision, and the payments around its backpay."""
    for day in (paid_on - timedelta(days=1), paid_on):
        spells = book.snapshot(day, policy=policy)
        yield f"Policy {policy} as known on {day}\n\n"
        yield f"{render(spells, 'table')}\n" if spells.num_rows else "No claim is known.\n\n"
    paid = book.payments(YEAR_ENDS[-1], policy=policy)
    row = pc.index(pc.and_(pc.equal(paid["kind"], "backpay"), pc.equal(paid["from"], paid_on)), True).as_py()
    yield "The revision brought backpay, with interest. Premiums came before it, and benefits follow\n\n"
    yield f"{render(paid[max(row - _AROUND, 0) : row + _AROUND + 1], 'table')}\n"
