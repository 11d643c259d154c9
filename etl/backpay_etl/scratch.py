"""The scratch database in which loads are planned and snapshots are rebuilt, and its named queries."""

import errno
import os
import re
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache
from importlib.resources import files
from types import TracebackType
from typing import Any, Self

import duckdb
import pyarrow as pa
from duckdb.func import PythonUDFType

from backpay_schema.zones import Micros, ZoneRules

from .errors import InputError

TEXT = "$"  # Before the name of a column that a model reads as text.
_FIXED = ("product", "sex", "male", "female", "benefit", "premium")
_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "memory_limit": "1500MB",  # Beyond this it works on disk.
}


@cache
def _queries() -> dict[str, str]:
    """The queries of the `sql` folder, by the names in their `-- name:` lines."""
    scripts = [script for script in files(__package__).joinpath("sql").iterdir() if script.name.endswith(".sql")]
    queries: dict[str, str] = {}
    for script in scripts:
        _heading, *parts = re.split(r"^-- name: (\w+)\n", script.read_text(encoding="utf-8"), flags=re.MULTILINE)
        queries.update(zip(parts[::2], parts[1::2], strict=True))
    return queries


class ScratchDatabase:
    """A DuckDB database in memory, which lasts for one piece of work and spills to a temporary folder.

    Queries turn days into instants with the macros `day_of` and `instant_of`, and never with a cast, for DuckDB's own
    rules of the time zone may differ from the book's.
    """

    def __init__(self, time_zone: ZoneRules) -> None:
        self._spill = tempfile.TemporaryDirectory(prefix="backpay-work-")
        self._connection = duckdb.connect(config=_SETTINGS | {"temp_directory": self._spill.name})
        self._connection.execute("SET enable_progress_bar = false; SET Calendar = 'gregorian'; SET TimeZone = 'UTC'")
        _use_zone(self._connection, time_zone)
        self.run("macros")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._connection.close()
        self._spill.cleanup()
        if isinstance(error, duckdb.IOException) and os.strerror(errno.ENOSPC) in str(error):
            raise InputError(
                f"The disk of the temporary folder {tempfile.gettempdir()} is full. Nothing was written. "
                "Free some space there, or set TMPDIR to a folder with more."
            ) from None

    def register(self, name: str, table: pa.Table) -> None:
        """Lets queries read an Arrow table under a name, without copying it."""
        self._connection.register(name, table)

    def run(self, name: str, /, **parameters: Any) -> None:
        """Runs the statements of a named query."""
        self.execute(_queries()[name], **parameters)

    def fetch(self, name: str, /, **parameters: Any) -> pa.Table:
        """The rows of a named query."""
        return self.query(_queries()[name], **parameters)

    def fetch_terms(self, name: str, columns: Sequence[str], /, **parameters: Any) -> pa.Table:
        """The rows of a named query, with a column `term_i` for each of the policy `columns` that a model reads.

        Those take the place of the query's `{terms}`. The query must have a list `others`, of what each policy holds in
        the further columns `$keys`.
        """
        names = [column.removeprefix(TEXT) for column in columns]
        keys = [name for name in dict.fromkeys(names) if name not in _FIXED]
        terms = []
        for place, column in enumerate(columns):
            other = f"others[{keys.index(names[place]) + 1}]" if names[place] in keys else "NULL::VARCHAR"
            if column.startswith(TEXT):
                terms.append(f"term_text($name_{place}, product, sex, benefit, premium, {other}) AS term_{place}")
            else:
                terms.append(f"coalesce(term($name_{place}, sex, benefit, premium, {other}), 'nan') AS term_{place}")
        parameters |= {f"name_{place}": name for place, name in enumerate(names)}
        return self.query(_queries()[name].replace("{terms}", ", ".join(terms)), keys=keys, **parameters)

    def execute(self, sql: str, /, **parameters: Any) -> None:
        self._connection.execute(sql, parameters)

    def query(self, sql: str, /, **parameters: Any) -> pa.Table:
        return self._connection.sql(sql, params=parameters).to_arrow_table()


def micros(instant: datetime) -> int:
    """An instant as microseconds since 1970, which is how the queries of a load hold it."""
    return (instant - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)


def _by_rules(convert: Callable[[Micros], Micros]) -> Callable[[pa.ChunkedArray], pa.Array]:
    """A conversion of microseconds, as a function on the columns that DuckDB hands over."""
    return lambda column: pa.array(convert(column.to_numpy()))


def _use_zone(connection: duckdb.DuckDBPyConnection, zone: ZoneRules) -> None:
    """Gives a database the functions `to_clock` and `from_clock`, with which the macros follow the book's rules."""
    for name, convert in (("to_clock", zone.to_clock), ("from_clock", zone.from_clock)):
        if zone.is_utc:
            connection.execute(f"CREATE MACRO {name}(number) AS number")
        else:
            connection.create_function(name, _by_rules(convert), ["BIGINT"], "BIGINT", type=PythonUDFType.ARROW)
    # This only labels results, and serves a user's own query. DuckDB may not know a new zone yet.
    with suppress(duckdb.Error):
        connection.execute("SET TimeZone = $zone", {"zone": zone.name})
