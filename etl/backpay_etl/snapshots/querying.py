"""Runs a user's own query on what was known, in DuckDB."""

from collections.abc import Mapping

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..scratch import ScratchDatabase
from .known_book import KnownBook


def query(text: str, known: KnownBook, more: Mapping[str, pa.Table | None]) -> pa.Table:
    """Runs one SELECT on `policies`, `spells`, `payments` and some `more` tables.

    A table is built only if the query `may_read` it, and one of the `more` may be None otherwise.
    """
    own = {"policies": lambda: _policies(known), "spells": lambda: known.spells(None), "payments": known.payments}
    tables = [*own, *more]
    with ScratchDatabase(known.time_zone) as scratch:
        try:
            if [statement.type for statement in duckdb.extract_statements(text)] != [duckdb.StatementType.SELECT]:
                raise InputError("The query must be one SELECT. To change the book, load a file.")
            for name in (name for name in tables if may_read(text, name)):
                scratch.register(name, own[name]() if name in own else more[name])
            return scratch.query(text)
        except duckdb.Error as error:
            raise InputError(f"The query failed: {error}\nThe tables are {', '.join(tables)}.") from None


def may_read(text: str, table: str) -> bool:
    """Whether a query has the name of a table, or may be one that lists them all."""
    return table in text.lower() or "tables" in text.lower()


def _policies(known: KnownBook) -> pa.Table:
    """The terms that are believed, with each further column as a column of its own."""
    terms = known.scratch.fetch("believed_terms", known_at=known.known_at)
    further = {name: pc.map_lookup(terms["extra"], name, "first") for name in known.column_names()}
    return pa.table({name: terms[name] for name in terms.column_names[:-1]} | further)
