"""Transactions on a book: one consistent read, or one load."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psycopg

from .connection import Database
from .errors import StoreError
from .fetching import Fetch, Fetcher
from .reading import BookReader
from .revisions import REVISIONS, check_revision
from .writing import BookWriter
from .zone_keeping import keep_zone_rules

# Every write changes this. Two connections that agree on it see the same book.
_STATE = """
    SELECT concat_ws(' ', turn, (SELECT head FROM backpay.links ORDER BY load DESC LIMIT 1),
        (SELECT max(version_num) FROM backpay.alembic_version))
    FROM backpay.head
"""


class Store:
    """A book's database, which is read and written in whole transactions."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self._fetcher = Fetcher(database)

    @contextmanager
    def reading(self) -> Iterator[BookReader]:
        """A reader that sees the book as it stands now, whatever is written meanwhile."""
        with self.database.transaction() as connection:
            check_revision(connection, self.database)
            server = self.database.conninfo_of(connection)
        with self._fetcher.snapshot(server) as fetch:
            yield BookReader(fetch)

    @contextmanager
    def writing(self, upgrade: bool = False) -> Iterator[BookWriter]:
        """A writer of one load, once all earlier writers have finished. If the block raises, nothing is written.

        A load that an earlier release would misread must `upgrade` the book, which that release then refuses.
        """
        if upgrade:
            self._upgrade()
        with self.database.transaction(writing=True) as connection:
            check_revision(connection, self.database)
            connection.execute("SELECT FROM backpay.head FOR UPDATE")
            # No other writer can commit now, so a second connection sees just what this one does.
            with self._fetcher.snapshot(self.database.conninfo_of(connection)) as fetch, ThreadPoolExecutor(1) as pool:
                self._check_same_book(connection, fetch)
                writing = BookWriter(connection, BookReader(fetch), pool)
                yield writing
                writing.finish()
            keep_zone_rules(connection)

    def _upgrade(self) -> None:
        with self.database.transaction(writing=True) as connection:
            if check_revision(connection, self.database) == REVISIONS[-1]:
                return
        # Alembic is slow to import, and most commands never need it.
        from .migrate import migrate

        try:
            migrate(self.database, None)
        except StoreError as error:
            raise StoreError(
                f"The book is from an earlier release, and its owner must run `backpay init` to upgrade it. {error}"
            ) from None

    def _check_same_book(self, connection: psycopg.Connection, fetch: Fetch) -> None:
        """Refuses to write if one address has led the two connections to servers that differ."""
        if connection.execute(_STATE).fetchall()[0][0] != fetch(_STATE)[0][0].as_py():
            raise StoreError(
                f"Two connections to {self.database.label} see different states of the book, so one has reached a "
                "standby that lags. Nothing was written. Give an address that leads to the primary alone."
            )
