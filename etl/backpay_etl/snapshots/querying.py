"""Runs a user's own query on what was known, in DuckDB."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..scratch import ScratchDatabase
from .known_book import KnownBook

_READING_NODES = ("SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE")
_READING_FUNCTIONS = re.compile(
    r"(read|parquet|duckdb|pragma)_\w+|glob|sniff_csv|range|generate_series|unnest|repeat|json_each|json_tree|query_table"
)
_ONE_SELECT = "The query must be one SELECT, which writes nothing. Give --output to keep its result."


def query(text: str, known: KnownBook, more: Mapping[str, pa.Table | None]) -> pa.Table:
    """Runs one SELECT on `policies`, `spells`, `payments`, `openings` and some `more` tables.

    A table is built only if the query `may_read` it, and one of the `more` may be None otherwise.
    """
    own: dict[str, Callable[[], pa.Table]] = {
        "policies": lambda: _policies(known),
        "spells": lambda: known.spells(None),
        "payments": known.payments,
    }
    own |= {"openings": known.openings}
    tables = [*own, *more]
    with ScratchDatabase(known.time_zone) as scratch:
        try:
            if [statement.type for statement in duckdb.extract_statements(text)] != [duckdb.StatementType.SELECT]:
                raise InputError(f"{_ONE_SELECT} To change the book, load a file.")
            _keep_from_writing(scratch, text)
            for name in (name for name in tables if may_read(text, name)):
                scratch.register(name, own[name]() if name in own else more[name])
            return scratch.query(text)
        except duckdb.Error as error:
            raise InputError(f"The query failed: {error}\nThe tables are {', '.join(tables)}.") from None


def _keep_from_writing(scratch: ScratchDatabase, text: str) -> None:
    """Refuses a query that has another statement within it, such as a COPY.

    Some table functions write files too. So only a query whose functions are all known just to read may touch any.
    """
    nodes, functions = list[str](), list[str]()

    def note(part: dict[str, Any]) -> dict[str, Any]:
        if isinstance(kind := part.get("type"), str) and kind.endswith("_NODE"):
            nodes.append(kind)
        elif kind == "TABLE_FUNCTION":
            functions.append(part["function"].get("function_name", "").lower())
        return part

    tree = json.loads(scratch.query("SELECT json_serialize_sql($text)", text=text)[0][0].as_py(), object_hook=note)
    if any(node not in _READING_NODES for node in nodes):
        raise InputError(_ONE_SELECT)
    if tree["error"] or not all(map(_READING_FUNCTIONS.fullmatch, functions)):
        scratch.execute("SET enable_external_access = false")
    scratch.execute("SET lock_configuration = true")


def may_read(text: str, table: str) -> bool:
    """Whether a query has the name of a table, or may be one that lists them all."""
    return table in text.lower() or "tables" in text.lower()


def _policies(known: KnownBook) -> pa.Table:
    """The terms that are believed, with each further column as a column of its own."""
    terms = known.scratch.fetch("believed_terms", known_at=known.known_at)
    further = {name: pc.map_lookup(terms["extra"], name, "first") for name in known.column_names()}
    return pa.table({name: terms[name] for name in terms.column_names[:-1]} | further)
