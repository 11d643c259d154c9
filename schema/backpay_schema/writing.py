"""Writes one load to a book."""

import io
from collections.abc import Mapping
from datetime import date, datetime

import psycopg
import pyarrow as pa
import pyarrow.compute as pc
from psycopg import sql
from pyarrow import csv

from .reading import Reading, TableName

_ROWS_PER_CHUNK = 50_000


class Writing:
    """A writer's turn. `now` is the time of its load, and `before` reads the book as it was."""

    def __init__(self, connection: psycopg.Connection, before: Reading) -> None:
        self._connection = connection
        self.before = before
        self.now: datetime = connection.execute("SELECT backpay.now()").fetchall()[0][0]

    def earlier_load(self, digest: str) -> int | None:
        query = "SELECT max(id) FROM backpay.loads WHERE digest = %s"
        load: int | None = self._connection.execute(query, [digest]).fetchall()[0][0]
        return load

    def begin_load(self, kind: str, source: str, digest: str) -> int:
        query = (
            "INSERT INTO backpay.loads (id, kind, source, digest, loaded_at, loaded_by) "
            "SELECT coalesce(max(id), 0) + 1, %s, %s, %s, %s, session_user FROM backpay.loads RETURNING id"
        )
        printable = source.encode(errors="replace").decode()
        return int(self._connection.execute(query, [kind, printable, digest, self.now]).fetchall()[0][0])

    def add_model(self, load: int, product: str, effective: date | None, files: Mapping[str, bytes]) -> None:
        self._connection.execute(
            "INSERT INTO backpay.model_versions (entered_by, product, effective) VALUES (%s, %s, %s)",
            [load, product, effective],
        )
        self._connection.cursor().executemany(
            "INSERT INTO backpay.model_files (version, name, content) VALUES (%s, %s, %s)",
            [(load, name, content) for name, content in files.items()],
        )

    def change(self, load: int, table: TableName, added: pa.Table, superseded: pa.Table) -> None:
        """Supersedes rows, given as `id` and `superseded`, and then adds rows."""
        if superseded.num_rows:
            self._connection.execute("CREATE TEMP TABLE ending (id bigint, superseded timestamptz) ON COMMIT DROP")
            self._copy(sql.Identifier("ending"), superseded)
            self._connection.execute("ANALYZE ending")
            self._connection.execute(
                f"UPDATE backpay.{table} AS stored SET superseded = ending.superseded, superseded_by = %s "
                "FROM ending WHERE ending.id = stored.id",
                [load],
            )
        if added.num_rows:
            this_load = pa.repeat(load, added.num_rows)
            ended_by = pc.if_else(added["superseded"].is_valid(), this_load, None)
            rows = added.append_column("entered_by", this_load).append_column("superseded_by", ended_by)
            self._copy(sql.Identifier("backpay", table), rows)

    def _copy(self, table: sql.Identifier, rows: pa.Table) -> None:
        columns = sql.SQL(", ").join(map(sql.Identifier, rows.column_names))
        statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT csv)").format(table, columns)
        in_utc = [pa.timestamp("us") if pa.types.is_timestamp(kind) else kind for kind in rows.schema.types]
        rows = rows.cast(pa.schema(zip(rows.column_names, in_utc, strict=True)))
        with self._connection.cursor().copy(statement) as copy:
            for chunk in rows.to_batches(_ROWS_PER_CHUNK):
                text = io.BytesIO()
                csv.write_csv(chunk, text, csv.WriteOptions(include_header=False))
                copy.write(text.getbuffer())
