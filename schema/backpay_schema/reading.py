"""Reads a book into Arrow, all from one snapshot of the database."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc
from adbc_driver_manager.dbapi import Connection as ArrowConnection
from psycopg import sql

from .chain import MONEY, PARTS, Link

TableName = Literal["policies", "states", "payments"]
TABLES: tuple[TableName, ...] = ("policies", "states", "payments")

MODEL_FILE = "model.toml"

_BELIEF = "policy_id, valid_from, valid_till, entered, superseded"
_TERMS = "product, birth_date, sex, cover_start, cover_end, extra::text"
_PROVENANCE = "id, source_entered, source_superseded, asserted"
_FOR_LOADING = {
    "policies": f"{_BELIEF}, {_PROVENANCE}, {_TERMS}, benefit::text, premium::text",
    "states": f"{_BELIEF}, {_PROVENANCE}, state, final",
    "payments": f"{_BELIEF}, {_PROVENANCE}, payment_id, amount::text",
}
_FOR_VALUING = {
    "policies": f"{_BELIEF}, {_TERMS}, benefit::float8, premium::float8",
    "states": f"{_BELIEF}, source_entered, state, final",
    "payments": f"{_BELIEF}, payment_id, amount::float8",
}
# This also serves a book that has not been upgraded, and so lacks the column.
_READINGS = """(
    SELECT entered_by, (to_jsonb(model_versions) ->> 'reading')::integer AS reading FROM backpay.model_versions
) AS readings"""
# For each part of the chain: the load that wrote a row, its table and its order.
_WRITTEN: dict[str, tuple[str, str, str]] = {
    "loads": ("id", "backpay.loads", "id"),
    "model_versions": ("entered_by", "backpay.model_versions", "product"),
    "model_versions reading": ("entered_by", f"{_READINGS} WHERE reading IS NOT NULL", "reading"),
    "model_files": ("version", "backpay.model_files", 'name COLLATE "C"'),
    **{table: ("entered_by", f"backpay.{table}", "id") for table in TABLES},
    **{f"{t} superseded": ("superseded_by", f"backpay.{t} WHERE superseded_by <> entered_by", "id") for t in TABLES},
    "schedules": ("entered_by", "backpay.schedules", "every"),
    "runs": ("entered_by", "backpay.runs", "id"),
}
_NOT_MONEY = "-999999999999999999"


@dataclass(frozen=True)
class Head:
    time_zone: str
    sealed_until: datetime | None


@dataclass(frozen=True)
class ModelVersion:
    """`files` holds MODEL_FILE and all that it refers to. With no `effective`, it replaces all earlier versions.

    `reading` numbers the rules by which those files were read when it was stored. Those of the first release are 1.
    """

    load: int
    product: str
    effective: date | None
    source: str
    files: dict[str, bytes]
    reading: int = 1


@dataclass(frozen=True)
class Schedule:
    """Closes each `every` from `start` on, `grace` days after it ends. The fiscal year ends with month `year_end`."""

    every: str
    start: date | None
    year_end: int
    grace: int


class BookReader:
    def __init__(self, connection: ArrowConnection) -> None:
        self._connection = connection
        with connection.cursor() as cursor:
            cursor.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")

    @cached_property
    def head(self) -> Head:
        return Head(**self._query("SELECT time_zone, sealed_until FROM backpay.head").to_pylist()[0])

    @cached_property
    def loads(self) -> pa.Table:
        return self._query("SELECT id, kind, source, digest, loaded_at, loaded_by FROM backpay.loads ORDER BY id")

    @cached_property
    def model_versions(self) -> list[ModelVersion]:
        """In the order in which they were added."""
        files: dict[int, dict[str, bytes]] = {}
        for file in self._query("SELECT version, name, content FROM backpay.model_files").to_pylist():
            files.setdefault(file["version"], {})[file["name"]] = file["content"]
        versions = self._query(
            "SELECT id AS load, product, effective, source, coalesce(readings.reading, 1) AS reading "
            f"FROM backpay.model_versions JOIN {_READINGS} USING (entered_by) "
            "JOIN backpay.loads ON id = entered_by ORDER BY id"
        )
        return [ModelVersion(**version, files=files.get(version["load"], {})) for version in versions.to_pylist()]

    @cached_property
    def schedule(self) -> Schedule | None:
        query = "SELECT every, start, year_end, grace FROM backpay.schedules ORDER BY entered_by DESC LIMIT 1"
        return next((Schedule(**row) for row in self._query(query).to_pylist()), None)

    @cached_property
    def runs(self) -> pa.Table:
        """Each run, with its load, who ran it and when, and the head of the chain that it ends."""
        return self._typed(
            "runs",
            "entered_by AS load, (SELECT loaded_at FROM backpay.loads WHERE id = entered_by) AS closed_at, "
            "(SELECT loaded_by FROM backpay.loads WHERE id = entered_by) AS closed_by, head",
            "backpay.runs LEFT JOIN backpay.links ON load = entered_by ORDER BY id",
        )

    def results(self, run: int) -> pa.Table:
        return self._typed("results", "run", f"backpay.results WHERE run = {run:d} ORDER BY policy_id").drop("run")

    def runs_with_results(self) -> list[int]:
        # Hops along the index, for each run has a row for every policy.
        hops = "SELECT (SELECT min(run) FROM backpay.results WHERE run > found.run) FROM found WHERE run IS NOT NULL"
        query = f"WITH RECURSIVE found (run) AS (SELECT min(run) FROM backpay.results UNION ALL {hops}) TABLE found"
        return list(self._query(query)["run"].drop_null().to_pylist())

    def links(self, with_marks: bool = True) -> list[Link]:
        query = f"SELECT load, digests, head{', marks' * with_marks} FROM backpay.links ORDER BY load"
        return [Link(**row) for row in self._query(query).to_pylist()]

    def last_change(self, load: int) -> datetime:
        """The latest transaction time that a load of a file recorded."""
        times = (
            f"(SELECT max({stamp}) FROM backpay.{table} WHERE {stamp}_by = {load:d})"
            for table in TABLES
            for stamp in ("entered", "superseded")
        )
        latest: datetime = self._query(f"SELECT greatest({', '.join(times)}, '1800-01-01Z')")[0][0].as_py()
        return latest

    @cached_property
    def now(self) -> datetime:
        """By the server's clock."""
        now: datetime = self._query("SELECT backpay.now()")[0][0].as_py()
        return now

    def written(self, part: str, load: int | None = None) -> pa.Table:
        """A part of the chain, as it is stored now, in order of its rows' `load`; or that of one load."""
        owner, source, order = _WRITTEN[part]
        more = f"{owner} AS load" + ", policy_id" * part.endswith("superseded")
        if load is not None:
            source += f" {'AND' if 'WHERE' in source else 'WHERE'} {owner} = {load:d}"
        return self._typed(part, more, f"{source} ORDER BY load, {order}")

    def superseded_by(self, table: TableName, loads: Collection[int]) -> pa.Table:
        """The rows that some loads ended."""
        condition = f"superseded_by = ANY(ARRAY{[int(load) for load in loads]}::integer[]) AND entered < superseded"
        return self._query(f"SELECT {_BELIEF} FROM backpay.{table} WHERE {condition}")

    def policy_columns(self) -> list[str]:
        """The further columns that any policy has."""
        names = self._query("SELECT DISTINCT json_object_keys(extra) AS name FROM backpay.policies ORDER BY name")
        return list(names["name"].to_pylist())

    def rows(self, table: TableName, policies: Collection[str] | None = None, exact: bool = False) -> pa.Table:
        """Every version of the rows of some policies, or of all. `exact` adds provenance, and has money as text."""
        query = f"SELECT {(_FOR_LOADING if exact else _FOR_VALUING)[table]} FROM backpay.{table}"
        if policies is not None:
            query += f" WHERE policy_id = ANY({sql.Literal(list(policies)).as_string()}::text[])"
        return self._query(query + " ORDER BY policy_id" * (not exact))

    def size(self, table: TableName = "policies") -> int:
        """Roughly how many rows a table has."""
        return int(self._query(f"SELECT pg_relation_size('backpay.{table}') / 140")[0][0].as_py())

    def _typed(self, part: str, more: str, source: str) -> pa.Table:
        """A part's columns in their own types, and some `more`."""
        columns = []
        for column in PARTS[part]:
            if part in TABLES and column.name.endswith("superseded"):
                # A later load's supersession belongs to that load's link.
                columns.append(
                    f"CASE WHEN superseded_by <> entered_by THEN NULL ELSE {column.name} END AS {column.name}"
                )
            else:
                columns.append(column.name + "::text" * (column.type in (MONEY, pa.string())))
        rows = self._query(f"SELECT {', '.join(columns)}, {more} FROM {source}")
        for place, column in enumerate(PARTS[part]):
            values = rows.column(place)
            if column.type == MONEY:
                # Whatever was put there behind the guards must be readable, for an audit to report it.
                values = pc.if_else(pc.match_substring_regex(values, r"^-?\d{1,18}(\.\d{1,10})?$"), values, _NOT_MONEY)
            rows = rows.set_column(place, column.name, values.cast(column.type))
        return rows

    def _query(self, query: str) -> pa.Table:
        with self._connection.cursor() as cursor:
            cursor.execute(query)
            return cursor.fetch_arrow_table()
