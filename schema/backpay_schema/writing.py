"""Writes one load to a book, and links it into the chain."""

import getpass
import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from datetime import date, datetime
from functools import cached_property
from typing import Any

import psycopg
import pyarrow as pa
import pyarrow.compute as pc
from psycopg import sql

from . import binary_rows
from .chain import PARTS, Link, PartDigest, as_part, as_results, first_head, parts_of_results
from .reading import BookReader, ModelVersion, Schedule, TableName

_ROWS_PER_CHUNK = 20_000

log = logging.getLogger("backpay")


class BookWriter:
    """Writes one load in one transaction, while no one else can write.

    `now` is the time of the load, and `before` reads the book as it was. Call `begin_load`, and then one of the methods
    that add to it.
    """

    def __init__(self, connection: psycopg.Connection, before: BookReader, hashing: Executor) -> None:
        self._connection = connection
        self.before = before
        self.now: datetime = self._one("SELECT backpay.now()")
        self._load = 0
        self._hashing, self._parts = hashing, dict[str, Future[PartDigest]]()

    def earlier_load(self, digest: str) -> int | None:
        """The number of the latest load with this digest of its content, if there is one.

        None counts from a reverted load up to its revert, for each may have left out rows that are now gone.
        """
        load: int | None = self._one("SELECT max(id) FROM backpay.loads WHERE digest = %s", digest)
        is_undone = any(each["reverted"] <= (load or 0) < each["load"] for each in self.before.acts("reverts"))
        return None if is_undone else load

    @cached_property
    def who(self) -> str:
        """Who acts: the login, or the operating system's user where all share the embedded server's own login."""
        is_shared = "current_setting('backpay.shared_login', true) = session_user AND rolsuper"
        if self._one(f"SELECT {is_shared} FROM pg_roles WHERE rolname = session_user"):
            return _printable(_account())
        return str(self._one("SELECT session_user"))

    def begin_load(self, kind: str, source: str, digest: str = "") -> int:
        """Records the load, with who made it and when, and gives its number."""
        self._load = int(self._one("SELECT coalesce(max(id), 0) + 1 FROM backpay.loads"))
        who = _printable(f"{_account()} (database user {self._one('SELECT session_user')})")
        load = {"id": self._load, "kind": kind, "source": _printable(source), "digest": digest}
        self._insert("loads", [load | {"loaded_at": self.now, "loaded_by": who}])
        return self._load

    def add_model(self, product: str, effective: date | None, files: Mapping[str, bytes], reading: int) -> None:
        """Stores a version of a model, with its files and the number of the rules by which they are read."""
        version = {"product": product, "effective": effective}
        self._insert("model_versions", [version], entered_by=self._load, reading=reading)
        self._link("model_versions reading", pa.table({"reading": [reading]}))
        self._insert(
            "model_files", [{"name": name, "content": files[name]} for name in sorted(files)], version=self._load
        )

    def set_schedule(self, schedule: Schedule) -> None:
        self._insert("schedules", [vars(schedule)], entered_by=self._load)

    def add_act(self, table: str, reason: str | None, **columns: object) -> None:
        """Stores the row of one of the ACTS, with who acts and why."""
        self._insert(table, [columns | {"who": self.who, "reason": reason}], entered_by=self._load)

    def add_corrected_models(self, versions: Sequence[ModelVersion]) -> None:
        """Stores the models that a superseding run was given."""
        if versions:
            self._insert("corrected_models", files_of_models(versions), entered_by=self._load)

    def keep_endings(self, endings: pa.Table) -> None:
        """Stores the endings that a revert is about to replace."""
        rows = as_part("undone_endings", endings).sort_by([("facts", "ascending"), ("row_id", "ascending")])
        self._link("undone_endings", rows)
        rows = rows.set_column(rows.num_columns - 1, "superseded_by", rows["superseded_by"].cast(pa.int32()))
        this_load = pa.repeat(pa.scalar(self._load, pa.int32()), rows.num_rows)
        self._copy(sql.Identifier("backpay", "undone_endings"), rows.append_column("entered_by", this_load))

    def seal_through(self, known_at: datetime) -> None:
        """Seals an instant and all time before it."""
        moved = "greatest(sealed_until, %s + interval '1 microsecond')"
        self._connection.execute(f"UPDATE backpay.head SET sealed_until = {moved}", [known_at])

    def add_run(self, run: Mapping[str, Any], results: pa.Table) -> None:
        """Stores a run with its results in order of policy. It must be a draft, or its time must be sealed."""
        self._insert("runs", [run], entered_by=self._load)
        results = as_results(results)
        for part, rows in (parts_of_results(results) | self.before.head.time_zone.part(run["known_at"])).items():
            self._link(part, rows)
        self._copy(
            sql.Identifier("backpay", "results"),
            results.append_column("run", pa.repeat(pa.scalar(run["id"], pa.int32()), len(results))),
        )

    def add_rates(self, rates: Sequence[Mapping[str, Any]]) -> None:
        """Stores the exchange rates of the load's run, in order of currency."""
        self._insert("run_rates", list(rates), entered_by=self._load)

    def change(self, table: TableName, added: pa.Table, superseded: pa.Table) -> None:
        """Ends the belief in the `superseded` rows, which are in order of `id`, and then stores the `added` ones.

        In a revert, a row whose `superseded` is empty is believed again.
        """
        self._link(table, added)
        self._link(f"{table} superseded", superseded.filter(superseded["superseded"].is_valid()))
        if superseded.num_rows:
            self._connection.execute(
                "CREATE TEMP TABLE ending "
                '(id bigint, superseded timestamptz, source_superseded timestamptz, policy_id text COLLATE "C") '
                "ON COMMIT DROP"
            )
            self._copy(sql.Identifier("ending"), superseded)
            self._connection.execute("ANALYZE ending")
            self._connection.execute(
                f"UPDATE backpay.{table} AS stored SET superseded = ending.superseded, "
                "superseded_by = CASE WHEN ending.superseded IS NOT NULL THEN %s END, "
                "source_superseded = ending.source_superseded FROM ending "
                "WHERE (ending.policy_id, ending.id) = (stored.policy_id, stored.id)",
                [self._load],
            )
            self._connection.execute("DROP TABLE ending")
        if added.num_rows:
            this_load = pa.repeat(pa.scalar(self._load, pa.int32()), added.num_rows)
            ended_by = pc.if_else(added["superseded"].is_valid(), this_load, None)
            rows = as_part(table, added).append_column("entered_by", this_load).append_column("superseded_by", ended_by)
            if table == "payments":
                self._link("payments payment", added.filter(added["payment"].is_valid()))
                rows = rows.append_column("payment", added["payment"])
            self._copy(sql.Identifier("backpay", table), rows)

    def finish(self) -> None:
        """Adds the load's link to the hash chain, if a load was begun."""
        if self._load:
            previous = self._one("SELECT (SELECT head FROM backpay.links ORDER BY load DESC LIMIT 1)")
            parts = {name: hashed.result() for name, hashed in self._parts.items()}
            link = Link.of(self._load, parts, previous or first_head(self.before.head.time_zone.name))
            query = "INSERT INTO backpay.links (load, digests, head, marks) VALUES (%s, %s, %s, %b)"
            self._connection.execute(query, [link.load, link.digests, link.head, link.marks])

    def _link(self, part: str, rows: pa.Table) -> None:
        """Makes some rows a part of the load's link. They are hashed in a thread while the server stores them."""
        self._parts[part] = self._hashing.submit(PartDigest.of, part, rows)

    def _one(self, query: str, *parameters: object) -> Any:
        """The one value that a query gives."""
        return self._connection.execute(query, parameters).fetchall()[0][0]

    def _insert(self, table: str, rows: list[Mapping[str, Any]], **keys: int) -> None:
        """Stores and links a few rows. `keys` are further columns, which the chain does not cover."""
        self._link(table, pa.Table.from_pylist(rows, PARTS[table]))
        names = [*rows[0], *keys]
        statement = f"INSERT INTO backpay.{table} ({', '.join(names)}) VALUES ({', '.join(['%s'] * len(names))})"
        self._connection.cursor().executemany(statement, [[*row.values(), *keys.values()] for row in rows])

    def _copy(self, table: sql.Identifier, rows: pa.Table) -> None:
        """Stores many rows by a binary COPY. Each chunk is encoded while the server takes the one before."""
        rows = rows.select([place for place, column in enumerate(rows.columns) if column.null_count < len(column)])
        if not rows.num_rows:
            return
        columns = sql.SQL(", ").join(map(sql.Identifier, rows.column_names))
        statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT binary)").format(table, columns)

        def chunk(start: int) -> list[pa.Buffer]:
            some = rows.slice(start, _ROWS_PER_CHUNK).combine_chunks()
            return [binary_rows.encoded(batch) for batch in some.to_batches() if batch.num_rows]

        with self._connection.cursor().copy(statement) as copy, ThreadPoolExecutor(1) as encoder:
            coming = encoder.submit(chunk, 0)
            copy.write(binary_rows.HEADER)
            for start in range(0, rows.num_rows, _ROWS_PER_CHUNK):
                done = 100 * start // rows.num_rows // 10 * 10
                log.info("Writing %s rows%s", f"{rows.num_rows:,}", f": {done}%" if done else "")
                buffers, coming = coming.result(), encoder.submit(chunk, start + _ROWS_PER_CHUNK)
                for buffer in buffers:
                    copy.write(memoryview(buffer))
            copy.write(binary_rows.TRAILER)


def files_of_models(versions: Sequence[ModelVersion]) -> list[Mapping[str, Any]]:
    """The rows of `corrected_models` for some versions, in the order in which they are hashed."""
    return [
        {"product": each.product, "name": name, "source": _printable(each.source), "reading": each.reading}
        | {"content": each.files[name]}
        for each in sorted(versions, key=lambda version: version.product)
        for name in sorted(each.files)
    ]


def _account() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):
        return "unknown"


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode()
