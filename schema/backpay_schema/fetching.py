"""Fetches the rows of queries as Arrow columns: by the bulk driver, ADBC, or else by psycopg's COPY."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

import adbc_driver_manager
import adbc_driver_postgresql
import psycopg
import pyarrow as pa
from adbc_driver_manager import AdbcConnection, AdbcDatabase, AdbcStatement
from pyarrow import csv

from .connection import FOR_READING, Database

Fetch = Callable[[str], pa.Table]

_TYPES = {"bool": pa.bool_(), "int2": pa.int16(), "int4": pa.int32(), "int8": pa.int64(), "float8": pa.float64()}
_TYPES |= {"date": pa.date32(), "timestamptz": pa.timestamp("us", "UTC"), "timestamp": pa.timestamp("us")}
_BYTES_PER_BATCH = 1 << 24

log = logging.getLogger("backpay")


class Fetcher:
    """Opens snapshots of a database.

    The bulk driver reads the server's whole catalogue of types when it is set up, which takes longer than most queries.
    So it is kept for each server, though with no session there. It is None for a server that it cannot log in to.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._drivers: dict[str, AdbcDatabase | None] = {}

    @contextmanager
    def snapshot(self, conninfo: str) -> Iterator[Fetch]:
        """A function that answers queries from one snapshot of a server that psycopg has just logged in to."""
        with self._database.translating(), ExitStack() as cleanup:
            if bulk := self._bulk_connection(conninfo):
                cleanup.callback(_leave, bulk)
                _execute(bulk, f"BEGIN; {FOR_READING}")
                yield partial(self._in_bulk, bulk)
            else:
                connection = psycopg.connect(conninfo, prepare_threshold=None)
                cleanup.callback(_leave, connection)
                connection.execute(FOR_READING)
                yield partial(_by_copy, connection)

    def _bulk_connection(self, conninfo: str) -> AdbcConnection | None:
        """A connection by the bulk driver, or None. Its own libpq lacks some ways to log in, such as Kerberos."""
        if conninfo not in self._drivers:
            try:
                self._drivers[conninfo] = adbc_driver_postgresql.connect(conninfo)
            except adbc_driver_manager.Error:
                self._drivers[conninfo] = None
                log.info("The bulk driver cannot log in, so reading by the slower psycopg", extra={"now": True})
        driver = self._drivers[conninfo]
        return None if driver is None else AdbcConnection(driver)

    def _in_bulk(self, connection: AdbcConnection, query: str) -> pa.Table:
        # A failure amid the rows reaches us through Arrow.
        with self._database.translating(OSError, pa.ArrowInvalid), AdbcStatement(connection) as statement:
            statement.set_sql_query(query)
            stream, _ = statement.execute_query()
            with pa.RecordBatchReader.from_stream(stream) as rows:
                return rows.read_all()


def _execute(connection: AdbcConnection, statements: str) -> None:
    """Runs statements without preparing them, which a pooler allows only within a transaction."""
    with AdbcStatement(connection) as statement:
        statement.set_sql_query(statements)
        statement.execute_update()


def _leave(connection: AdbcConnection | psycopg.Connection) -> None:
    """Ends a snapshot, so that a pooler can use its session again. What was read stands even if the server has gone."""
    with suppress(adbc_driver_manager.Error, psycopg.Error):
        if isinstance(connection, psycopg.Connection):
            connection.rollback()
        else:
            _execute(connection, "ROLLBACK")
    connection.close()


def _by_copy(connection: psycopg.Connection, query: str) -> pa.Table:
    """The rows of a query, in the types that the bulk driver gives."""
    described = connection.execute(f"SELECT * FROM ({query}) AS query LIMIT 0").description or []
    kinds = [column.type_display for column in described]
    schema = pa.schema((str(place), _TYPES.get(kind, pa.string())) for place, kind in enumerate(kinds))
    tables, lines = [schema.empty_table()], bytearray()
    with connection.cursor().copy(f"COPY ({query}) TO STDOUT (FORMAT csv, FORCE_QUOTE *, NULL 'null')") as rows:
        for row in rows:
            lines += row
            if len(lines) > _BYTES_PER_BATCH:
                tables.append(_parsed(lines, schema))
                lines = bytearray()
    columns = pa.concat_tables([*tables, *([_parsed(lines, schema)] if lines else [])]).columns
    for place in (place for place, kind in enumerate(kinds) if kind == "bytea"):
        texts = columns[place].to_pylist()
        columns[place] = pa.array([text and bytes.fromhex(text.removeprefix("\\x")) for text in texts], pa.binary())
    return pa.table(columns, names=[column.name for column in described])


def _parsed(lines: bytearray, schema: pa.Schema) -> pa.Table:
    """Whole rows of CSV, in which every value is quoted and a bare `null` is none."""
    return csv.read_csv(
        pa.py_buffer(lines),
        csv.ReadOptions(column_names=schema.names, block_size=len(lines) + 1),
        csv.ParseOptions(newlines_in_values=True),
        csv.ConvertOptions(
            column_types=schema,
            null_values=["null"],
            true_values=["t"],
            false_values=["f"],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
