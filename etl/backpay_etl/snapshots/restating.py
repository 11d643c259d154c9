"""The snapshot for a restatement: what a run would have seen if some later loads had come in time."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_schema.reading import BookReader, TableName

from ..loads import replay
from ..scratch import ScratchDatabase, micros
from .known_book import Snapshot, with_payment_names


def restated(snapshot: Snapshot, known_at: datetime, reader: BookReader, loads: Sequence[int]) -> Snapshot:
    """A snapshot with some later `loads` replayed on it, as if they had come at `known_at` and no other load had."""
    with ScratchDatabase(reader.head.time_zone) as scratch:
        tables: dict[TableName, pa.Table] = {"policies": snapshot.policies, "states": snapshot.states}
        policies, states = (
            _replayed(scratch, rows, micros(known_at), *_later(reader, name, loads)) for name, rows in tables.items()
        )
        return Snapshot(policies, states, _with_later_payments(scratch, snapshot.payments, known_at, reader, loads))


def _with_later_payments(
    scratch: ScratchDatabase, original: pa.Table, known_at: datetime, reader: BookReader, loads: Sequence[int]
) -> pa.Table:
    """The payments of a snapshot, with the last word that some later loads have on each.

    No reserve depends on what has been paid, but what is payable and recoverable does.
    """
    added = reader.stored_rows("payments", f"entered_by = ANY(ARRAY{[int(load) for load in loads]}::integer[])")
    ended = reader.superseded_by("payments", loads)
    if not added.num_rows and not ended.num_rows:
        return original
    original = with_payment_names(original)
    for name, table in {"original": original, "later_rows": added, "later_endings": ended}.items():
        scratch.register(name, table)
    rows = scratch.fetch("restated_payments", now=known_at)
    return rows.select(original.column_names).cast(original.schema)


def _later(reader: BookReader, table: TableName, loads: Sequence[int]) -> tuple[pa.Table, pa.Table]:
    """The rows that the loads entered, and those that they superseded."""
    added = pa.concat_tables(reader.written(table, load) for load in loads)
    retracts = pc.equal(added["state"], "retracted") if table == "states" else pa.repeat(False, added.num_rows)
    return added.append_column("retracts", retracts), reader.superseded_by(table, loads)


def _replayed(scratch: ScratchDatabase, original: pa.Table, now: int, added: pa.Table, ended: pa.Table) -> pa.Table:
    """One table of a snapshot, once the rows that later loads `added` and `ended` are applied at the instant `now`."""
    numbers = np.arange(1, 1 + original.num_rows + added.num_rows)
    scratch.register("original", original.append_column("number", pa.array(numbers[: original.num_rows])))
    scratch.register("later_rows", added.append_column("number", pa.array(numbers[original.num_rows :])))
    scratch.register("later_endings", ended)
    scratch.run("create_restated")
    current = replay.TimelineRows.from_arrow(scratch.fetch("restating_rows"))
    events = replay.TimelineRows.from_arrow(scratch.fetch("restating_events", now=now))
    scratch.register("replayed", replay.replay(current, events).to_arrow())
    return scratch.fetch("restated_rows", now=now).select(original.column_names).cast(original.schema)
