"""Replays some later loads onto a snapshot, as if they had come at its last instant and no other load had."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_schema.reading import BookReader, TableName

from ..loads import replay
from ..scratch import ScratchDatabase, micros
from .known_book import Snapshot


def restated(snapshot: Snapshot, known_at: datetime, reading: BookReader, loads: Sequence[int]) -> Snapshot:
    with ScratchDatabase(reading.head.time_zone) as scratch:
        tables: dict[TableName, pa.Table] = {"policies": snapshot.policies, "states": snapshot.states}
        policies, states = (
            _replayed(scratch, rows, micros(known_at), *_later(reading, name, loads)) for name, rows in tables.items()
        )
    # No reserve depends on what has been paid.
    return Snapshot(policies, states, snapshot.payments)


def _later(reading: BookReader, table: TableName, loads: Sequence[int]) -> tuple[pa.Table, pa.Table]:
    """The rows that the loads entered, and those that they superseded."""
    added = pa.concat_tables(reading.written(table, load) for load in loads)
    retracts = pc.equal(added["state"], "retracted") if table == "states" else pa.repeat(False, added.num_rows)
    return added.append_column("retracts", retracts), reading.superseded_by(table, loads)


def _replayed(scratch: ScratchDatabase, original: pa.Table, now: int, added: pa.Table, ended: pa.Table) -> pa.Table:
    numbers = np.arange(1, 1 + original.num_rows + added.num_rows)
    scratch.register("original", original.append_column("number", pa.array(numbers[: original.num_rows])))
    scratch.register("later_rows", added.append_column("number", pa.array(numbers[original.num_rows :])))
    scratch.register("later_endings", ended)
    scratch.run("create_restated")
    current = replay.TimelineRows.from_arrow(scratch.fetch("restating_rows"))
    events = replay.TimelineRows.from_arrow(scratch.fetch("restating_events", now=now))
    scratch.register("replayed", replay.replay(current, events).to_arrow())
    return scratch.fetch("restated_rows", now=now).select(original.column_names).cast(original.schema)
