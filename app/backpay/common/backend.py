"""Where a book is stored, and where its work is done."""

import os
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from backpay_schema.location import Location
from backpay_schema.reading import BookReader
from backpay_schema.roles import grant_roles
from backpay_schema.store import Store
from backpay_schema.zones import is_time_zone

from .archives import opened_zip, whole_file
from .cluster import working_on
from .errors import BackpayError


@dataclass(frozen=True)
class Backend:
    """A book's database, and the address of the Dask scheduler that values it, if there is one."""

    location: Location
    cluster: str | None

    def store(self) -> Store:
        """The book's store. An embedded server is started if it is not running."""
        return self.location.store()

    def reading(self) -> AbstractContextManager[BookReader]:
        """One consistent read of the store, which lasts for the `with` block."""
        return self.store().reading()

    def working(self) -> AbstractContextManager[None]:
        """Gives the work of the `with` block to the cluster, or else to this machine's cores."""
        return working_on(self.cluster)

    def migrate(self, time_zone: str | None) -> bool:
        """Creates the book or brings its schema up to date, and says whether anything changed."""
        from backpay_schema.migrate import migrate  # Alembic is slow to import, and few commands need it.

        if time_zone is not None and not is_time_zone(time_zone):
            raise BackpayError(f"{time_zone!r} is not a time zone. Give an IANA name, such as Europe/Copenhagen.")
        return migrate(self.location.database(create=True), time_zone)

    def grant_roles(self) -> list[str]:
        """Gives the roles for reading, loading, preparing and approving their rights, and lists them."""
        return grant_roles(self.location.database())

    def backup(self, file: str | os.PathLike[str]) -> None:
        """Writes the whole book to a zip file."""
        from backpay_schema.backup import backup

        with whole_file(Path(file)) as stream:
            backup(self.location.database(), stream)

    def restore(self, file: str | os.PathLike[str]) -> None:
        """Fills a database that has no book from a backup. A bad file is refused before any database is made."""
        from backpay_schema.backup import contents, restore

        with opened_zip(Path(file), "backup") as archive:
            contents(archive, str(file))
            restore(self.location.database(create=True), archive, str(file))
