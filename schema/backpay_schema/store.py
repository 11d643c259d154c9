"""Transactions on a book: one consistent read, or one load."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from .connection import Database
from .errors import StoreError
from .reading import BookReader
from .revisions import REVISIONS, check_revision
from .writing import BookWriter


class Store:
    """A book's database, which is read and written in whole transactions."""

    def __init__(self, database: Database) -> None:
        self.database = database

    @contextmanager
    def reading(self) -> Iterator[BookReader]:
        """A reader that sees the book as it stands now, whatever is written meanwhile."""
        with self.database.translating(), self.database.connect() as connection:
            check_revision(connection, self.database)
        with self._snapshot() as reading:
            yield reading

    @contextmanager
    def writing(self, upgrade: bool = False) -> Iterator[BookWriter]:
        """A writer of one load, once all earlier writers have finished. If the block raises, nothing is written.

        A load that an earlier release would misread must `upgrade` the book, which that release then refuses.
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
        # Alembic is slow to import, and most commands never need it.
        from .migrate import migrate

        try:
            migrate(self.database, None)
        except StoreError as error:
            raise StoreError(
                f"The book is from an earlier release, and its owner must run `backpay init` to upgrade it. {error}"
            ) from None

    @contextmanager
    def _snapshot(self) -> Iterator[BookReader]:
        with self.database.arrow_connection() as connection:
            yield BookReader(connection)
