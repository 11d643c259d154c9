"""The steps that all loads share, from an input table to a plan of changes for the store.

The plan is made in DuckDB by comparing the file's rows (`incoming`) with the book's (`stored`). It consists of the
table `added`, of new rows, and the table `ending`, of stored rows that are superseded. `sql/loading.sql` has the
queries.
"""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from backpay_schema.chain import next_head
from backpay_schema.digests import digest
from backpay_schema.reading import TableName
from backpay_schema.writing import BookWriter

from ..files.columns import ExpectedColumn, parse
from ..files.ids import ODD_SHAPES, plain_ids
from ..files.problems import Problems
from ..files.reader import InputTable
from ..scratch import ScratchDatabase, micros
from . import replay
from .vocabulary import Vocabulary, register_versions

# Policies are looked up by id while that is quicker than reading the whole table.
_LOOKED_UP_SHARE, _MOST_LOOKED_UP = 0.3, 1_000_000

# An extract that drops more than this share of what the book holds, and at least this many, needs confirming.
_LARGE_SHARE, _LARGE_COUNT = 0.2, 5
_LOSSES = {"states": "retract {} spells", "policies": "end the cover of {} policies", "payments": "cancel {} payments"}

log = logging.getLogger("backpay")


@dataclass(frozen=True)
class LoadSettings:
    """The options of a load.

    entered: the time of the rows that give none, and the day of an extract
    late: rows that come too late for their own time are recorded as learned now, and not refused
    extract: the file is the whole picture on one day, so what it lacks has ended
    confirmed: an extract may end a large part of the book
    shown: the plan lists its changes, for a dry run
    of_claims: the rows are claims with random payments, not policies
    """

    entered: datetime | None = None
    late: bool = False
    extract: bool = False
    confirmed: bool = False
    shown: bool = False
    of_claims: bool = False


@dataclass(frozen=True)
class LoadPlan:
    """What a load is to write: the rows to be `added`, and those to be `superseded`.

    rows: the number of rows in the file
    digest: the hash of the file's content and the options, by which a repeated load is known
    repeats: the number of an earlier load with that digest. Then nothing is to be written
    changes: the plan as a table for the user, if it was asked for
    """

    rows: int
    digest: str
    added: pa.Table
    superseded: pa.Table
    repeats: int | None = None
    warnings: Sequence[str] = ()
    changes: pa.Table | None = None


class LoadPlanner:
    """Plans one load to one `table` of the store. Its methods are the steps, which each kind of load calls in turn."""

    def __init__(
        self,
        scratch: ScratchDatabase,
        writer: BookWriter,
        input_table: InputTable,
        table: TableName,
        options: LoadSettings,
    ) -> None:
        self.scratch, self.input_table, self.table, self.options = scratch, input_table, table, options
        self.problems = Problems(input_table.name, input_table.unit)
        self._writer, self._entered = writer, options.entered
        seal = writer.before.head.sealed_until
        self._seal = -replay.NEVER if seal is None else micros(seal)
        self._digest, self._has_delayed_events = "", False

    def parse(
        self, columns: Sequence[ExpectedColumn], versions: Sequence[Vocabulary], numbers: Collection[str] | None = None
    ) -> None:
        """Creates `parsed`, the file's rows in their types. `numbers` names the further columns that formulas read."""
        log.info("Checking %s rows", f"{len(self.input_table.lines):,}")
        input_table, stamps = self.input_table, {"entered", "end_entered"} & self.input_table.columns.keys()
        if self.options.extract and stamps:
            self.problems.warnings.append(
                f"{input_table.name}: an extract is known from its own day on; `entered` is ignored."
            )
            input_table = replace(
                input_table, columns={name: cells for name, cells in input_table.columns.items() if name not in stamps}
            )
        input_table = self._with_the_books_ids(input_table, [column.name for column in columns])
        register_versions(self.scratch, versions)
        parse(self.scratch, input_table, columns, self.problems, numbers)
        if self._entered is None:
            doubt = "Rows without `entered` are stamped with the time of loading"
            self.problems.warn(self.scratch.fetch("unstamped_among_stamped"), doubt, "Check that this is meant.")

    def _with_the_books_ids(self, input_table: InputTable, names: Collection[str]) -> InputTable:
        """The table with its ids as the book spells them, and otherwise without what a spreadsheet has added."""
        book, columns = self._writer.before, dict(input_table.columns)
        for name in ("policy_id", "payment_id"):
            if name in names and (written := columns.get(name)) is not None:
                columns[name] = plain_ids(written, book.ids_like(name, ODD_SHAPES), partial(book.ids_among, name))
                if (first := pc.index(pc.equal(written, columns[name]), False).as_py()) >= 0:
                    example = f"{written[first].as_py()!r} is read as {columns[name][first].as_py()!r}"
                    self.problems.warnings.append(f"{input_table.name}: the id {example}, and others like it likewise.")
        return replace(input_table, columns=columns)

    def read_stored(self, table: TableName) -> None:
        """Creates `stored_policies`, `stored_states` or `stored_payments`, with at least the file's policies."""
        book, named = self._writer.before, None
        if (most := min(int(book.size(table) * _LOOKED_UP_SHARE), _MOST_LOOKED_UP)) and not self.options.extract:
            named = self.scratch.fetch("named_policies", most=most + 1)["policy_id"]
        rows = book.rows(table, None if named is None or len(named) > most else named.to_pylist(), exact=True)
        self.scratch.register(f"read_{table}", rows)
        self.scratch.run(f"create_stored_{table}")

    def create_incoming(self) -> None:
        """Creates `incoming`, the file's rows in the form of stored ones, each with its time of entry."""
        self.scratch.run(f"create_incoming_{self.table}")
        self.scratch.execute(
            "UPDATE incoming SET entered = $stamp WHERE NOT stamped",
            stamp=micros(self._entered or self._writer.now),
        )
        future = self.scratch.fetch("in_the_future", now=micros(self._writer.now))
        self.problems.add(future, "A transaction time lies in the future", "Give the time when the row was learned.")

    def check(self, query: str, fault: str, remedy: str) -> None:
        """Records a fault for the rows that a named query finds."""
        self.problems.add(self.scratch.fetch(query), fault, remedy)

    def repeated(self, *options: object) -> LoadPlan | None:
        """An empty plan if the same rows were loaded before with the same options, and otherwise None."""
        self.problems.refuse_if_any()
        entered = None if self._entered is None else micros(self._entered)
        settings = ":".join(map(str, (self.table, entered, self.options.extract, *options)))
        content = self.scratch.fetch("content_of_policies" if self.table == "policies" else "content")
        self._digest = next_head(settings, digest(content))
        if (earlier := self._writer.earlier_load(self._digest)) is None:
            return None
        return LoadPlan(
            len(self.input_table.lines), self._digest, pa.table({}), pa.table({}), earlier, self.input_table.warnings
        )

    def begin_plan(self) -> None:
        """Reads the book's rows, completes an extract, and creates a plan with no changes."""
        log.info("Comparing them with the book")
        self.read_stored(self.table)
        self.scratch.execute(f"CREATE VIEW stored AS FROM stored_{self.table}")
        self.scratch.execute(f"CREATE VIEW read_rows AS FROM read_{self.table}")
        times = {"now": micros(self._writer.now), "stamp": micros(self._entered or self._writer.now)}
        self.scratch.execute("CREATE TABLE load_time AS SELECT $now::BIGINT AS now, $stamp::BIGINT AS stamp", **times)
        if self.options.extract:
            self._complete_extract()
        if self.table == "policies":
            self.scratch.run("set_aside_newcomers", seal=self._seal)
        self.scratch.run("create_floors", seal=self._seal)
        self.scratch.run("create_empty_plan")

    def _complete_extract(self) -> None:
        """Adds to `incoming` what an extract says by leaving things out. A large loss must be confirmed."""
        self.scratch.run(f"complete_{self.table}_extract")
        lost = self.scratch.fetch("lost_to_extract")
        if lost.num_rows >= _LARGE_COUNT and lost.num_rows > _LARGE_SHARE * (held := lost["held"][0].as_py()):
            fault = "The extract would " + _LOSSES[self.table].format(f"{lost.num_rows:,} of the book's {held:,}")
            remedy = "An extract is the whole picture. If this one is complete, give --confirm."
            if self.options.confirmed:
                return
            if self.options.shown:
                self.problems.warn(lost, fault, remedy)
            else:
                self.problems.leave_open(lost, fault, remedy)

    def find_fresh_events(self, by_start: bool = False) -> None:
        """Creates `fresh`, the events that the book does not have yet.

        Events of one instant apply in the order of the file, or with `by_start` in the order of their valid time.
        """
        events = replay.TimelineRows.from_arrow(self.scratch.fetch("events_by_instant", by_start=by_start))
        self.scratch.register("netted", replay.net(events).to_arrow())
        self.scratch.run("create_fresh_events")

    def must_learn_now(self) -> bool:
        """Creates `too_late`, and says whether it has rows that are to be recorded as learned now."""
        self.scratch.run("create_too_late")
        return self.options.late and self.scratch.fetch("too_late", seal=self._seal).num_rows > 0

    def learn_events_now(self) -> None:
        """Replaces the events in `fresh` that are too late by their net effect, entered now."""
        self.scratch.run("create_delayed_events")
        events = replay.TimelineRows.from_arrow(self.scratch.fetch("delayed_events"))
        self.scratch.register("surviving", replay.net(events).to_arrow())
        self.scratch.run("learn_events_now", now=micros(self._writer.now))
        self.scratch.execute("DELETE FROM too_late")
        self._has_delayed_events = True

    def check_timing(self) -> None:
        """Refuses rows that reach into sealed time, or before what the book has recorded for their policy."""
        late = self.scratch.fetch("too_late", seal=self._seal)
        remedy = "Give --late to record it as learned now, with its own time kept beside that."
        self.problems.leave_open(late.filter(late["sealed"]), "A new row reaches into sealed time", remedy)
        earlier = "A new row is dated before what the book has already recorded for its policy"
        self.problems.leave_open(late.filter(pc.invert(late["sealed"])), earlier, f"Load files oldest first. {remedy}")
        self.problems.refuse_if_any()

    def plan_events(self) -> None:
        """Fills the plan by replaying the `fresh` events on the rows that are believed now."""
        self.check_timing()
        self.scratch.run("create_keys")
        current, events = (
            replay.TimelineRows.from_arrow(self.scratch.fetch(q)) for q in ("current_rows", "events_to_replay")
        )
        self.scratch.register("replayed", replay.replay(current, events).to_arrow())
        self.scratch.run("plan_replayed")
        if self._has_delayed_events:
            self.scratch.run("keep_receipts", now=micros(self._writer.now))

    def create_resulting(self) -> None:
        """Creates `resulting_policies` and `resulting_states`: the book as it would be after this load."""
        other: TableName = "states" if self.table == "policies" else "policies"
        self.scratch.run("create_resulting")
        self.scratch.execute(f"CREATE VIEW resulting_{self.table} AS FROM resulting")
        self.scratch.execute(f"CREATE VIEW resulting_{other} AS SELECT NULL::BIGINT AS line, * FROM stored_{other}")

    def finished_plan(self) -> LoadPlan:
        """The plan as rows for the store, unless a problem has been found."""
        self.problems.refuse_if_any()
        self.scratch.run("create_planned", shown=self.options.shown)
        if self.table != "states":
            self.scratch.run(f"finish_{self.table}")
        added, superseded = self.scratch.fetch("rows_to_add"), self.scratch.fetch("rows_to_supersede")
        changes = self.scratch.query("FROM planned") if self.options.shown else None
        return LoadPlan(
            len(self.input_table.lines), self._digest, added, superseded, None, self.problems.warnings, changes
        )
