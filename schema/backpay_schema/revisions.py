"""The revisions of the schema that this release understands, and the one that a database has."""

import psycopg

from .connection import Database
from .errors import StoreError

REVISIONS = ("0001", "0002")


def check_revision(connection: psycopg.Connection, database: Database) -> str:
    """The book's revision. An earlier one can be read, and loaded to, as it is."""
    found = stored_revision(connection)
    if found is None:
        raise no_book(database.label)
    if found not in REVISIONS:
        raise newer_book(database)
    return found


def stored_revision(connection: psycopg.Connection) -> str | None:
    if connection.execute("SELECT to_regclass('backpay.alembic_version')").fetchall() == [(None,)]:
        return None
    return str(connection.execute("SELECT max(version_num) FROM backpay.alembic_version").fetchall()[0][0])


def no_book(label: str) -> StoreError:
    return StoreError(f"There is no book in {label}. Run `backpay init` to create one, or name another with --db.")


def newer_book(database: Database) -> StoreError:
    return StoreError(f"The book in {database.label} was written by a newer release. Upgrade backpay to open it.")
