"""Reads a book into Arrow, all from one snapshot of the database."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from typing import Literal

import pyarrow as pa
from adbc_driver_manager.dbapi import Connection as ArrowConnection
from psycopg import sql

TableName = Literal["policies", "states"]

MODEL_FILE = "model.toml"

_BELIEF = "policy_id, valid_from, valid_till, entered, superseded"
_TERMS = "product, birth_date, sex, cover_start, cover_end, extra::text"
_PROVENANCE = "id, source_entered, asserted"
_FOR_LOADING = {
    "policies": f"{_BELIEF}, {_PROVENANCE}, {_TERMS}, benefit::text, premium::text",
    "states": f"{_BELIEF}, {_PROVENANCE}, state, final",
}
_FOR_VALUING = {
    "policies": f"{_BELIEF}, {_TERMS}, benefit::float8, premium::float8",
    "states": f"{_BELIEF}, source_entered, state, final",
}


@dataclass(frozen=True)
class Head:
    time_zone: str
    sealed_until: datetime | None


@dataclass(frozen=True)
class ModelVersion:
    """`files` holds MODEL_FILE and all that it refers to. With no `effective`, it replaces all earlier versions."""

    load: int
    product: str
    effective: date | None
    source: str
    files: dict[str, bytes]


class Reading:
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
            "SELECT id AS load, product, effective, source "
            "FROM backpay.model_versions JOIN backpay.loads ON id = entered_by ORDER BY id"
        )
        return [ModelVersion(**version, files=files[version["load"]]) for version in versions.to_pylist()]

    def policy_columns(self) -> list[str]:
        """The further columns that any policy has."""
        names = self._query("SELECT DISTINCT jsonb_object_keys(extra) AS name FROM backpay.policies ORDER BY name")
        return list(names["name"].to_pylist())

    def rows(self, table: TableName, policies: Collection[str] | None = None, exact: bool = False) -> pa.Table:
        """Every version of the rows of some policies, or of all. `exact` adds provenance, and has money as text."""
        query = f"SELECT {(_FOR_LOADING if exact else _FOR_VALUING)[table]} FROM backpay.{table}"
        if policies is not None:
            query += f" WHERE policy_id = ANY({sql.Literal(list(policies)).as_string()}::text[])"
        return self._query(query)

    def _query(self, query: str) -> pa.Table:
        with self._connection.cursor() as cursor:
            cursor.execute(query)
            return cursor.fetch_arrow_table()
