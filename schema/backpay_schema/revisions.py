"""The revisions of the schema that this release understands, and the one that a database has."""

import psycopg

from .connection import Database
from .errors import StoreError

REVISIONS = ("0001", "0002")


def check_revision(connection: psycopg.Connection, database: Database) -> str:
    """The revision of a book that this release can use. An earlier one can be read, and loaded to, as it is."""
    revision = stored_revision(connection)
    if revision is None:
        raise no_book(database.label)
    if revision not in REVISIONS:
        raise newer_book(database)
    return revision


def stored_revision(connection: psycopg.Connection) -> str | None:
    """The revision that a database's schema has, or None if it holds no book."""
    if connection.execute("SELECT to_regclass('backpay.alembic_version')").fetchall() == [(None,)]:
        return None
    return str(connection.execute("SELECT max(version_num) FROM backpay.alembic_version").fetchall()[0][0])


def no_book(label: str) -> StoreError:
    """The error for a place that holds no book."""
    return StoreError(f"There is no book in {label}. Run `backpay init` to create one, or name another with --db.")


def newer_book(database: Database) -> StoreError:
    """The error for a book whose schema is of a later release."""
    return StoreError(f"The book in {database.label} was written by a newer release. Upgrade backpay to open it.")
