"""The steps that all loads share: from a sheet, through a plan of changes, to the store.

The plan is made in DuckDB, from the file's rows (`incoming`) and the book's (`stored`). It consists of the
tables `added` and `ending`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

import pyarrow.compute as pc

from backpay_schema.reading import TableName
from backpay_schema.writing import Writing

from . import replay
from .columns import Column, parse
from .problems import Problems
from .reader import Sheet
from .vocabulary import Vocabulary, register_versions
from .workspace import Workspace, micros

# Up to this many policies are looked up by id. For more, reading the whole table is quicker.
_FEW_POLICIES = 20_000


@dataclass(frozen=True)
class Outcome:
    """What a load did. `repeats` is the number of an earlier load of the same rows."""

    rows: int
    added: int = 0
    superseded: int = 0
    repeats: int | None = None
    warnings: Sequence[str] = field(default=())


@dataclass(frozen=True)
class Options:
    """`entered` stamps the rows that lack it. With `late`, rows that come too late are recorded as learned now."""

    entered: datetime | None = None
    late: bool = False


class Load:
    def __init__(
        self, workspace: Workspace, writing: Writing, sheet: Sheet, table: TableName, options: Options
    ) -> None:
        self.workspace, self.sheet, self.table = workspace, sheet, table
        self.problems = Problems(sheet.name, sheet.unit)
        self._writing, self._entered, self.options = writing, options.entered, options
        self._has_delayed_events = False
        seal = writing.before.head.sealed_until
        self._seal = -replay.NEVER if seal is None else micros(seal)
        self._digest = ""

    def parse(self, columns: Sequence[Column], versions: Sequence[Vocabulary]) -> None:
        register_versions(self.workspace, versions)
        parse(self.workspace, self.sheet, columns, self.problems)
        if self._entered is None:
            doubt = "Rows without `entered` are stamped with the time of loading"
            self.problems.warn(self.workspace.fetch("unstamped_among_stamped"), doubt, "Check that this is meant.")

    def read_stored(self, table: TableName) -> None:
        """Creates `stored_policies` or `stored_states`, with at least the rows of the file's policies."""
        named = self.workspace.fetch("named_policies", most=_FEW_POLICIES + 1)["policy_id"].to_pylist()
        rows = self._writing.before.rows(table, named if len(named) <= _FEW_POLICIES else None, exact=True)
        self.workspace.register(f"read_{table}", rows)
        self.workspace.run(f"create_stored_{table}")

    def create_incoming(self) -> None:
        self.workspace.run(f"create_incoming_{self.table}")
        self.workspace.execute(
            "UPDATE incoming SET entered = $stamp WHERE NOT stamped",
            stamp=micros(self._entered or self._writing.now),
        )
        future = self.workspace.fetch("in_the_future", now=micros(self._writing.now))
        self.problems.add(future, "A transaction time lies in the future", "Give the time when the row was learned.")

    def check(self, query: str, fault: str, remedy: str) -> None:
        self.problems.add(self.workspace.fetch(query), fault, remedy)

    def repeated(self, *options: object) -> Outcome | None:
        """The outcome, if the same rows were loaded before with the same options."""
        self.problems.refuse_if_any()
        words = ":".join(map(str, (self.table, self._entered and micros(self._entered), *options)))
        self._digest = self.workspace.fetch("digest", options=words)["digest"][0].as_py()
        earlier = self._writing.earlier_load(self._digest)
        return None if earlier is None else Outcome(len(self.sheet.lines), repeats=earlier)

    def begin_plan(self) -> None:
        self.read_stored(self.table)
        self.workspace.execute(f"CREATE VIEW stored AS FROM stored_{self.table}")
        self.workspace.run("create_floors", seal=self._seal)
        self.workspace.execute("CREATE TABLE load_time AS SELECT $now::BIGINT AS now", now=micros(self._writing.now))
        self.workspace.run("create_empty_plan")

    def find_fresh_events(self, by_start: bool = False) -> None:
        """Creates `fresh`. Events of one instant apply in file order, or else `by_start`."""
        events = replay.Rows.from_arrow(self.workspace.fetch("events_by_instant", by_start=by_start))
        self.workspace.register("netted", replay.net(events).to_arrow())
        self.workspace.run("create_fresh_events")

    def must_learn_now(self) -> bool:
        """Creates `too_late`, and says whether it has rows that are to be recorded as learned now."""
        self.workspace.run("create_too_late")
        return self.options.late and self.workspace.fetch("too_late", seal=self._seal).num_rows > 0

    def learn_events_now(self) -> None:
        """Replaces `fresh`, so that no event in it is too late."""
        self.workspace.run("create_delayed_events")
        events = replay.Rows.from_arrow(self.workspace.fetch("delayed_events"))
        self.workspace.register("surviving", replay.net(events).to_arrow())
        self.workspace.run("learn_events_now", now=micros(self._writing.now))
        self.workspace.execute("DELETE FROM too_late")
        self._has_delayed_events = True

    def check_timing(self) -> None:
        late = self.workspace.fetch("too_late", seal=self._seal)
        remedy = "Give --late to record it as learned now, with its own time kept beside that."
        self.problems.add(late.filter(late["sealed"]), "A new row reaches into sealed time", remedy)
        earlier = "A new row is dated before what the book has already recorded for its policy"
        self.problems.add(late.filter(pc.invert(late["sealed"])), earlier, f"Load files oldest first. {remedy}")
        self.problems.refuse_if_any()

    def plan_events(self) -> None:
        self.check_timing()
        self.workspace.run("create_keys")
        current, events = (
            replay.Rows.from_arrow(self.workspace.fetch(q)) for q in ("current_rows", "events_to_replay")
        )
        self.workspace.register("replayed", replay.replay(current, events).to_arrow())
        self.workspace.run("plan_replayed")
        if self._has_delayed_events:
            self.workspace.run("keep_receipts", now=micros(self._writing.now))

    def create_resulting(self) -> None:
        """Creates `resulting_policies` and `resulting_states`: the book as it would be after this load."""
        other: TableName = "states" if self.table == "policies" else "policies"
        self.workspace.run("create_resulting")
        self.workspace.execute(f"CREATE VIEW resulting_{self.table} AS FROM resulting")
        self.workspace.execute(f"CREATE VIEW resulting_{other} AS SELECT NULL::BIGINT AS line, * FROM stored_{other}")

    def write(self, kind: str) -> Outcome:
        self.problems.refuse_if_any()
        added, superseded = self.workspace.fetch("rows_to_add"), self.workspace.fetch("rows_to_supersede")
        if added.num_rows or superseded.num_rows:
            self._writing.begin_load(kind, self.sheet.name, self._digest)
            self._writing.change(self.table, added, superseded)
        return Outcome(len(self.sheet.lines), added.num_rows, superseded.num_rows, None, self.problems.warnings)
