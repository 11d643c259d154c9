"""Transactions on a book: one consistent read, or one load."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import psycopg

from .connection import Database
from .errors import StoreError
from .reading import BookReader
from .writing import BookWriter

REVISIONS = ("0001", "0002")


class Store:
    def __init__(self, database: Database) -> None:
        self.database = database

    @contextmanager
    def reading(self) -> Iterator[BookReader]:
        with self.database.translating(), self.database.connect() as connection:
            check_revision(connection, self.database)
        with self._snapshot() as reading:
            yield reading

    @contextmanager
    def writing(self, upgrade: bool = False) -> Iterator[BookWriter]:
        """Waits for its turn. All is written if the block ends without an error, and otherwise nothing.

        Whatever an earlier release would misread must `upgrade` the book, which that release then refuses.
        """
        if upgrade:
            self._upgrade()
        with self.database.translating(), self.database.connect() as connection:
            check_revision(connection, self.database)
            connection.execute("SELECT FROM backpay.head FOR UPDATE")
            # No other writer can commit now, so a second connection sees just what this one does.
            with self._snapshot() as reading, ThreadPoolExecutor(1) as hashing:
                writing = BookWriter(connection, reading, hashing)
                yield writing
                writing.finish()

    def _upgrade(self) -> None:
        with self.database.translating(), self.database.connect() as connection:
            if check_revision(connection, self.database) == REVISIONS[-1]:
                return
        from .migrate import migrate

        try:
            migrate(self.database, None)
        except StoreError as error:
            raise StoreError(
                f"The book is from an earlier release, and its owner must run `backpay init` to upgrade it. {error}"
            ) from None

    @contextmanager
    def _snapshot(self) -> Iterator[BookReader]:
        with self.database.translating(), closing(self.database.connect_for_arrow()) as connection:
            yield BookReader(connection)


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
