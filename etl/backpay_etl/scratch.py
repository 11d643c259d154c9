"""An in-memory DuckDB database that runs the named queries of the `sql` folder."""

import re
import tempfile
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import cache
from importlib.resources import files
from types import TracebackType
from typing import Any, Self

import duckdb
import pyarrow as pa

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
    scripts = [script for script in files(__package__).joinpath("sql").iterdir() if script.name.endswith(".sql")]
    text = "\n".join(script.read_text(encoding="utf-8") for script in scripts)
    parts = re.split(r"^-- name: (\w+)\n", text, flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


class ScratchDatabase:
    """Dates and times without an offset are read in the book's time zone."""

    def __init__(self, time_zone: str) -> None:
        self._spill = tempfile.TemporaryDirectory(prefix="backpay-work-")
        self._connection = duckdb.connect(config=_SETTINGS | {"temp_directory": self._spill.name})
        self._connection.execute("SET enable_progress_bar = false; SET Calendar = 'gregorian'")
        self._connection.execute("SET TimeZone = $zone", {"zone": time_zone})
        self.run("macros")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._connection.close()
        self._spill.cleanup()

    def register(self, name: str, table: pa.Table) -> None:
        self._connection.register(name, table)

    def run(self, name: str, /, **parameters: Any) -> None:
        self.execute(_queries()[name], **parameters)

    def fetch(self, name: str, /, **parameters: Any) -> pa.Table:
        return self.query(_queries()[name], **parameters)

    def fetch_terms(self, name: str, columns: Sequence[str], /, **parameters: Any) -> pa.Table:
        """With a column `term_i` for each that formulas read, in place of the query's `{terms}`.

        The query lists, as `others`, what a policy has in the further columns `$keys`.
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
    return (instant - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)


def knows_time_zone(name: str) -> bool:
    with duckdb.connect(config=_SETTINGS) as connection:
        return bool(connection.execute("FROM pg_timezone_names() WHERE name = $1", [name]).fetchall())
