"""Reads a book into Arrow, all from one snapshot of the database."""

from collections.abc import Callable, Collection
from copy import copy
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from typing import Any, Literal, Self

import pyarrow as pa
import pyarrow.compute as pc
from psycopg import sql

from . import past_rows
from .chain import ACTS, MONEY, OF_LEDGER, PARTS, Link
from .zones import ZoneRules, inherited

TableName = Literal["policies", "states", "payments"]
TABLES: tuple[TableName, ...] = ("policies", "states", "payments")

MODEL_FILE = "model.toml"
OPENINGS = ""  # The `policy_id` of the rows of payments that are the openings of ledgers.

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
    "payments payment": ("entered_by", "backpay.payments WHERE payment IS NOT NULL", "id"),
    "schedules": ("entered_by", "backpay.schedules", "every"),
    "runs": ("entered_by", "backpay.runs", "id"),
}
_GOVERNANCE = {act: ("entered_by", f"backpay.{act}", "who") for act in ACTS} | {
    "corrected_models": ("entered_by", "backpay.corrected_models", 'product COLLATE "C", name COLLATE "C"'),
    "run_rates": ("entered_by", "backpay.run_rates", "currency"),
    "undone_endings": ("entered_by", "backpay.undone_endings", 'facts COLLATE "C", row_id'),
}
_AFTER_ALL_LOADS = 2**31 - 1
_NOT_MONEY = "-999999999999999999"  # Stands for a stored amount that is no number.
_BYTES_PER_ROW = 140


@dataclass(frozen=True)
class BookHead:
    """What holds for a book as a whole: its time zone, and the instant before which nothing more may be entered."""

    time_zone: ZoneRules
    sealed_until: datetime | None


@dataclass(frozen=True)
class ModelVersion:
    """A version of a product's model as it is stored, under the number of its `load`.

    `files` holds MODEL_FILE and all that it names. A version with no `effective` day replaces all earlier ones.
    `reading` numbers the rules by which the files were read when it was stored: those of the first release are 1.
    """

    load: int
    product: str
    effective: date | None
    source: str
    files: dict[str, bytes]
    reading: int = 1


@dataclass(frozen=True)
class Schedule:
    """When a book is closed unattended: at the end of `every` period from `start` on, after `grace` days.

    The fiscal year ends with the month `year_end`.
    """

    every: str
    start: date | None
    year_end: int
    grace: int


class BookReader:
    """Reads a book in one read-only transaction, so that all its answers are of the same moment."""

    def __init__(self, fetch: Callable[[str], pa.Table]) -> None:
        self._query, self._before, self._acts = fetch, _AFTER_ALL_LOADS, dict[str, list[dict[str, Any]]]()

    def before_load(self, load: int) -> Self:
        """A reader whose `rows` and `model_versions` are those that the book had before a load."""
        earlier = copy(self)
        earlier._before = load
        vars(earlier).pop("model_versions", None)
        return earlier

    def acts(self, table: str) -> list[dict[str, Any]]:
        """The rows of one of the ACTS in order, each with its `load`."""
        if table not in self._acts:
            self._acts[table] = self.written(table).to_pylist()
        return self._acts[table]

    @property
    def demands_approval(self) -> bool:
        """Whether every close must be a draft that another person approves."""
        return any(switch["is_on"] for switch in self.acts("approval_switches")[-1:])

    def corrected_models(self, load: int) -> list[ModelVersion]:
        """The models that a superseding run was given in its load, each of which holds at all dates."""
        versions: dict[str, ModelVersion] = {}
        for file in self.written("corrected_models", load).to_pylist():
            version = ModelVersion(load, file["product"], None, file["source"], {}, file["reading"])
            versions.setdefault(version.product, version).files[file["name"]] = file["content"]
        return list(versions.values())

    @cached_property
    def _is_governed(self) -> bool:
        """Whether the book has the tables of a governed close, which one of the first release lacks."""
        return bool(self._query("SELECT to_regclass('backpay.reverts') IS NOT NULL")[0][0].as_py())

    @cached_property
    def head(self) -> BookHead:
        query = (
            "SELECT time_zone, sealed_until, to_regclass('backpay.zone_rules') IS NOT NULL AS ruled FROM backpay.head"
        )
        [(name, sealed_until, has_rules)] = self._tuples(query)
        if name == "UTC":
            return BookHead(ZoneRules(name), sealed_until)
        stored = "SELECT since, utc_offset FROM backpay.zone_rules ORDER BY edition, since"
        if has_rules and (changes := self._tuples(stored)):
            return BookHead(ZoneRules.of(name, changes), sealed_until)
        return BookHead(inherited(name, self._tuples("SELECT as_of, known_at FROM backpay.runs")), sealed_until)

    @cached_property
    def loads(self) -> pa.Table:
        """Every load, in order: each file, model, schedule and close that was written."""
        return self._query("SELECT id, kind, source, digest, loaded_at, loaded_by FROM backpay.loads ORDER BY id")

    @cached_property
    def model_versions(self) -> list[ModelVersion]:
        """Every version of every model, in the order in which they were added, but for those that were taken back."""
        chosen = f"id < {self._before:d}"
        if undone := [each["reverted"] for each in self.acts("reverts") if each["load"] < self._before]:
            chosen += f" AND NOT (id = ANY(ARRAY{undone}) AND backpay.is_void(model_versions))"
        files: dict[int, dict[str, bytes]] = {}
        for file in self._query("SELECT version, name, content FROM backpay.model_files").to_pylist():
            files.setdefault(file["version"], {})[file["name"]] = file["content"]
        versions = self._query(
            "SELECT id AS load, product, effective, source, coalesce(readings.reading, 1) AS reading "
            f"FROM backpay.model_versions JOIN {_READINGS} USING (entered_by) "
            f"JOIN backpay.loads ON id = entered_by WHERE {chosen} ORDER BY id"
        )
        return [ModelVersion(**version, files=files.get(version["load"], {})) for version in versions.to_pylist()]

    @cached_property
    def schedule(self) -> Schedule | None:
        """The schedule that was set last, if any was."""
        query = "SELECT every, start, year_end, grace FROM backpay.schedules ORDER BY entered_by DESC LIMIT 1"
        return next((Schedule(**row) for row in self._query(query).to_pylist()), None)

    @cached_property
    def runs(self) -> pa.Table:
        """Each run, with its load, and who ran it and when."""
        return self._typed(
            "runs",
            "entered_by AS load, (SELECT loaded_at FROM backpay.loads WHERE id = entered_by) AS closed_at, "
            "(SELECT loaded_by FROM backpay.loads WHERE id = entered_by) AS closed_by",
            "backpay.runs ORDER BY id",
        )

    def results(self, run: int) -> pa.Table:
        """The stored results of a run, in order of policy."""
        source = f"backpay.results WHERE run = {run:d}"
        results = self._typed("results", "run", f"{source} ORDER BY policy_id").drop("run")
        has_balances = f"SELECT 1 FROM {source} AND coalesce({', '.join(OF_LEDGER)}) IS NOT NULL LIMIT 1"
        if self.can_hold_ledger and self._query(has_balances).num_rows:
            balances = self._typed("results ledger", "run", f"{source} ORDER BY policy_id")
            for name in OF_LEDGER:
                results = results.append_column(name, balances[name])
        return results

    @cached_property
    def can_hold_ledger(self) -> bool:
        """Whether the book has the columns of the policy ledger, which one of the first release lacks."""
        column = "attrelid = 'backpay.payments'::regclass AND attname = 'payment'"
        return bool(self._query(f"SELECT 1 FROM pg_attribute WHERE {column}").num_rows)

    def ledger_witnesses(self, known_at: datetime) -> list[str]:
        """A few ids whose rows say all that holds for each product's ledger as a whole, if the book has a ledger.

        They are the empty id of the openings, each product's first policy and first history, and a policy for each
        payment that the product's ledger names.
        """
        any_row = "SELECT 1 FROM backpay.payments WHERE payment IS NOT NULL LIMIT 1"
        if not self.can_hold_ledger or not self._query(any_row).num_rows:
            return []
        believed = f"tstzrange(entered, superseded) @> '{known_at.isoformat()}'::timestamptz"
        witnesses = self._query(f"""
            WITH products AS (
                SELECT DISTINCT ON (policy_id) policy_id, product FROM {self._source("policies")} WHERE {believed}
                ORDER BY policy_id, valid_from DESC NULLS LAST
            )
            SELECT min(policy_id) FROM {self._source("payments")} JOIN products USING (policy_id) WHERE {believed}
            GROUP BY product, payment
            UNION (
                SELECT DISTINCT ON (product) policy_id FROM {self._source("states")} JOIN products USING (policy_id)
                ORDER BY product, entered
            )
            UNION (SELECT DISTINCT ON (product) policy_id FROM {self._source("policies")} ORDER BY product, entered)
        """)
        return [OPENINGS, *witnesses[0].to_pylist()]

    def runs_with_results(self) -> list[int]:
        """The numbers of the runs that have rows of results."""
        # Hops along the index, for each run has a row for every policy.
        hops = "SELECT (SELECT min(run) FROM backpay.results WHERE run > found.run) FROM found WHERE run IS NOT NULL"
        query = f"WITH RECURSIVE found (run) AS (SELECT min(run) FROM backpay.results UNION ALL {hops}) TABLE found"
        return list(self._query(query)["run"].drop_null().to_pylist())

    def links(self, with_marks: bool = True) -> list[Link]:
        """The links of the hash chain, in order. The marks of their rows are bulky, and can be left out."""
        columns = "load, digests, head, marks" if with_marks else "load, digests, head"
        query = f"SELECT {columns} FROM backpay.links ORDER BY load"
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
        """The present instant by the server's clock."""
        now: datetime = self._query("SELECT backpay.now()")[0][0].as_py()
        return now

    def written(self, part: str, load: int | None = None) -> pa.Table:
        """The rows of one part of the chain as they are stored now, in order of the `load` that wrote them.

        Given a `load`, it has the rows of that load alone.
        """
        if part == "payments payment" and not self.can_hold_ledger:
            return PARTS[part].append(pa.field("load", pa.int32())).empty_table()
        if part in _GOVERNANCE and not self._is_governed:
            return PARTS[part].append(pa.field("load", pa.int32())).empty_table()
        owner, source, order = (_WRITTEN | _GOVERNANCE)[part]
        if part in TABLES and self.acts("reverts"):
            source = past_rows.with_first_endings(part, self._columns(part))
        elif part.endswith(" superseded"):
            source = f"{self._with_every_ending(part.split()[0])} WHERE superseded_by <> entered_by"
        more = f"{owner} AS load, policy_id" if part.endswith("superseded") else f"{owner} AS load"
        if load is not None:
            source += f" {'AND' if 'WHERE' in source.rpartition(')')[2] else 'WHERE'} {owner} = {load:d}"
        return self._typed(part, more, f"{source} ORDER BY load, {order}")

    def superseded_by(self, table: TableName, loads: Collection[int]) -> pa.Table:
        """The periods of the rows that some loads superseded."""
        condition = f"superseded_by = ANY(ARRAY{[int(load) for load in loads]}::integer[]) AND entered < superseded"
        columns = f"{_BELIEF}, payment_id" if table == "payments" else _BELIEF
        return self._query(f"SELECT {columns} FROM {self._with_every_ending(table)} WHERE {condition}")

    def stored_rows(self, table: TableName, condition: str) -> pa.Table:
        """The rows of a table that meet a condition in SQL, in the form in which a load adds them."""
        absent = () if self.can_hold_ledger else ("payment",)
        more = ", ".join(name for name in self._columns(table) if name not in (*PARTS[table].names, *absent))
        return self._typed(table, more, f"backpay.{table} WHERE {condition} ORDER BY id")

    def loads_reaching(self, known_at: datetime, since: int) -> list[int]:
        """The loads after `since` that entered or superseded a row at an instant, or before it."""
        instant = f"'{known_at.isoformat()}'"
        queries = (
            f"SELECT {stamp}_by FROM backpay.{table} WHERE {stamp}_by > {since:d} AND {stamp} <= {instant}"
            for table in TABLES
            for stamp in ("entered", "superseded")
        )
        return sorted(self._query(" UNION ".join(queries))[0].to_pylist())

    def select(self, query: str) -> pa.Table:
        """The rows of a query, for the other modules of this package."""
        return self._query(query)

    def policy_columns(self) -> list[str]:
        """The names of the further columns that any policy has, beyond those that backpay knows."""
        names = self._query(
            f"SELECT DISTINCT json_object_keys(extra) AS name FROM {self._source('policies')} ORDER BY name"
        )
        return list(names["name"].to_pylist())

    def rows(
        self, table: TableName, policies: Collection[str] | None = None, exact: bool = False, with_cash: bool = True
    ) -> pa.Table:
        """Every row that a table has ever held for some policies, or for all.

        For valuing, the rows are in order of policy and money is a float. With `exact`, for loading, they are in no
        order, have their provenance, and have money as text. Unless `with_cash`, the ledger has only its openings.
        """
        columns = (_FOR_LOADING if exact else _FOR_VALUING)[table]
        if table == "payments":
            columns += ", payment" if self.can_hold_ledger else ", NULL::text AS payment"
        query = f"SELECT {columns} FROM {self._source(table, exact)} WHERE true"
        if policies is not None:
            query += f" AND policy_id = ANY({sql.Literal(list(policies)).as_string()}::text[])"
        if table == "payments" and not with_cash and self.can_hold_ledger:
            query += f" AND (payment IS NULL OR policy_id = '{OPENINGS}')"
        return self._query(query if exact else f"{query} ORDER BY policy_id")

    def ids_like(self, column: Literal["policy_id", "payment_id"], patterns: Collection[str]) -> list[str]:
        """The ids of policies or of payments that match any of some patterns for LIKE."""
        return self._ids(column, " OR ".join(f"{column} LIKE {sql.Literal(each).as_string()}" for each in patterns))

    def ids_among(self, column: Literal["policy_id", "payment_id"], ids: Collection[str]) -> list[str]:
        """Those of some ids of policies or of payments that the book has."""
        return self._ids(column, f"{column} = ANY({sql.Literal(list(ids)).as_string()}::text[])")

    def _ids(self, column: str, condition: str) -> list[str]:
        table = "policies" if column == "policy_id" else "payments"
        return list(self._query(f"SELECT DISTINCT {column} FROM backpay.{table} WHERE {condition}")[column].to_pylist())

    def size(self, table: TableName = "policies") -> int:
        """Roughly how many rows a table has."""
        return int(self._query(f"SELECT pg_relation_size('backpay.{table}') / {_BYTES_PER_ROW}")[0][0].as_py())

    def _source(self, table: str, for_loading: bool = False) -> str:
        """SQL for the rows of a table that count."""
        source, columns = f"backpay.{table}", self._columns(table)
        if self._before < _AFTER_ALL_LOADS:
            source = past_rows.before(table, columns, self._before)
        if self.acts("reverts"):
            source = past_rows.without_void_rows(table, source, self._before)
            source = past_rows.for_loading(table, columns, source) if for_loading else source
        return source

    def _with_every_ending(self, table: str) -> str:
        return past_rows.with_every_ending(table, self._columns(table)) if self.acts("reverts") else f"backpay.{table}"

    def _columns(self, table: str) -> list[str]:
        """All columns of a bi-temporal table: those of its parts in the chain, and the loads that wrote a row."""
        names = (name for part in PARTS if part.split()[0] == table for name in PARTS[part].names)
        return [*dict.fromkeys(names), "entered_by", "superseded_by"]

    def _tuples(self, query: str) -> list[Any]:
        return [tuple(row.values()) for row in self._query(query).to_pylist()]

    def _typed(self, part: str, more: str, source: str) -> pa.Table:
        """The columns of a part of the chain from `source`, in the types that are hashed, and then some `more`."""
        columns = []
        for column in PARTS[part]:
            if part in TABLES and column.name.endswith("superseded"):
                # A later load's supersession belongs to that load's link.
                columns.append(
                    f"CASE WHEN superseded_by <> entered_by THEN NULL ELSE {column.name} END AS {column.name}"
                )
            else:
                columns.append(f"{column.name}::text" if column.type in (MONEY, pa.string()) else column.name)
        rows = self._query(f"SELECT {', '.join(columns)}, {more} FROM {source}")
        for place, column in enumerate(PARTS[part]):
            values = rows.column(place)
            if column.type == MONEY:
                # Whatever was put there behind the guards must be readable, for an audit to report it.
                values = pc.if_else(pc.match_substring_regex(values, r"^-?\d{1,18}(\.\d{1,10})?$"), values, _NOT_MONEY)
            rows = rows.set_column(place, column.name, values.cast(column.type))
        return rows
