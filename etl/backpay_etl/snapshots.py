"""Rebuilds what was known at any moment, from one consistent read of the store."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime

import pyarrow as pa
import pyarrow.compute as pc

from backpay_schema.chain import INSTANT, next_head
from backpay_schema.digests import digest
from backpay_schema.reading import TABLES, Reading

from .errors import InputError
from .vocabulary import Vocabulary, register_versions
from .workspace import Workspace


@dataclass(frozen=True)
class Picture:
    """The views that one model version values. Times are days since 1970, and `view` orders the tables.

    terms:  view, till, birth, cover_start, cover_end, and `numbers` for the version's columns
    spells: view, state, code (the state's place in the version, or -1), start, stop, final, reported
    paid:   view, time, amount
    """

    terms: pa.Table
    spells: pa.Table
    paid: pa.Table


@dataclass(frozen=True)
class Snapshot:
    """The rows of the store as they stood at an instant, in an order and in types that depend on nothing else."""

    policies: pa.Table
    states: pa.Table
    payments: pa.Table

    @property
    def digest(self) -> str:
        return next_head(next_head(digest(self.policies), digest(self.states)), digest(self.payments))


class Rollback:
    """A view is what was believed about one policy at one instant. `known_at` is the last instant that counts."""

    def __init__(self, workspace: Workspace, known_at: datetime, time_zone: str, is_whole: bool = True) -> None:
        self.workspace, self.known_at, self.time_zone, self.is_whole = workspace, known_at, time_zone, is_whole
        self._versions: Sequence[Vocabulary] = ()
        self._day = date.max

    def earlier(self, known_at: datetime) -> "Rollback":
        """It shares the workspace, which holds the views of one of the two at a time."""
        return Rollback(self.workspace, known_at, self.time_zone, self.is_whole)

    def snapshot(self) -> Snapshot:
        tables = (self.workspace.fetch(f"canonical_{name}", known_at=self.known_at) for name in TABLES)
        return Snapshot(*(table.cast(pa.schema(map(_canonical, table.schema))) for table in tables))

    def changes_since(self, earlier: datetime) -> pa.Table:
        tables = (
            self.workspace.fetch(query, since=earlier, until=self.known_at) for query in ("changes", "changed_payments")
        )
        return pa.concat_tables(tables).sort_by("policy_id")

    def payments(self) -> pa.Table:
        """What is believed to have been paid on claims: policy_id, payment_id, paid_on, amount."""
        return self.workspace.fetch("believed_payments", known_at=self.known_at)

    def spells(self, valid_at: date | None) -> pa.Table:
        self.workspace.run("create_snapshot_views", known_at=self.known_at)
        return self.workspace.fetch("snapshot", valid_at=valid_at)

    def closing_views(
        self, day: date, versions: Sequence[Vocabulary], held: tuple[date, datetime] | None = None
    ) -> pa.Table:
        """A view of each policy at the close of a day: view, policy_id, version.

        `held`, an earlier day and its close, leaves out the policies that were neither covered nor known by then.
        """
        as_of, close = held or (day, self.known_at)
        return self._views("create_closing_views", day, versions, as_of=as_of, close=close)

    def changing_views(self, day: date, versions: Sequence[Vocabulary]) -> pa.Table:
        """Every view held until the close of a day: also `policy`, a number, and `held_from` and `held_till`."""
        return self._views("create_changing_views", day, versions, end=(day - date(1970, 1, 1)).days + 1)

    def picture(self, version: int) -> Picture:
        self.workspace.run("choose_version", version=version)
        terms = self.workspace.fetch("terms", day=self._day, columns=list(self._versions[version].columns))
        spells, paid = (
            self.workspace.fetch(query, day=self._day, version=version) for query in ("spells", "paid_by_day")
        )
        return Picture(terms, spells, paid)

    def courses(self, version: int) -> list[pa.Table]:
        """For one version's views: when each policy and each spell were first entered, and how each claim went."""
        return [
            self.workspace.fetch(query, version=version)
            for query in ("first_entries", "first_reports", "claim_beliefs")
        ]

    def column_names(self) -> list[str]:
        """The further columns that policies have."""
        return list(self.workspace.fetch("column_names")["name"].to_pylist())

    def column(self, name: str, ids: pa.ChunkedArray | None = None) -> pa.ChunkedArray:
        """A policy column's value in each closing view, or for some `ids`."""
        terms = self.workspace.fetch("terms_in_force", day=self._day, name=name)
        values = terms[name if name in terms.column_names[1:-1] else "other"]
        return (
            values
            if ids is None or ids.equals(terms["policy_id"])
            else values.take(pc.index_in(ids, terms["policy_id"]))
        )

    def not_yet_entered(self) -> pa.Table:
        """Policies left out of the views that a user would expect in them: policy_id, first_entered."""
        return self.workspace.fetch("not_yet_entered", known_at=self.known_at)

    def _views(self, query: str, day: date, versions: Sequence[Vocabulary], **parameters: object) -> pa.Table:
        self._day, self._versions = day, versions
        register_versions(self.workspace, versions)
        self.workspace.run(query, known_at=self.known_at, day=day, **parameters)
        return self.workspace.fetch("views")


@contextmanager
def rollback(reading: Reading, known_at: datetime, policy: str | None = None) -> Iterator[Rollback]:
    chosen = None if policy is None else [policy]
    policies = reading.rows("policies", chosen)
    if policy is not None and not policies.num_rows:
        raise InputError(f"There is no policy {policy!r} in the book. Ids are text: check case and leading zeros.")
    rows = Snapshot(policies, reading.rows("states", chosen), reading.rows("payments", chosen))
    with rollback_of(rows, known_at, reading.head.time_zone) as known:
        known.is_whole = policy is None
        yield known


@contextmanager
def rollback_of(rows: Snapshot, known_at: datetime, time_zone: str) -> Iterator[Rollback]:
    with Workspace(time_zone) as workspace:
        for name, table in vars(rows).items():
            workspace.register(f"read_{name}", table)
        workspace.run("create_book")
        yield Rollback(workspace, known_at, time_zone)


def _canonical(column: pa.Field) -> pa.Field:
    return column.with_type(INSTANT) if pa.types.is_timestamp(column.type) else column
