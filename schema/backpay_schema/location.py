"""Where a book is: on a server given by URL, or in a folder with a server of its own."""

import re
import weakref
from pathlib import Path
from typing import TYPE_CHECKING

from .connection import Database
from .errors import StoreError
from .revisions import no_book
from .store import Store

if TYPE_CHECKING:
    from .embedded.server import EmbeddedServer


class Location:
    """The place that `--db` names: a URL, or a folder whose embedded server is started when it is needed."""

    def __init__(self, place: str) -> None:
        self._place = place
        self._server: EmbeddedServer | None = None
        self._remote: Database | None = None
        self._latest: Store | None = None
        if scheme := re.match(r"postgres(ql)?(\+\w+)?://", place):
            self._remote = Database.at("postgresql://" + place[scheme.end() :])
        elif "://" in place or re.search(r"^postgres(ql)?:|\b(host|dbname|password)=", place):
            raise StoreError("A database must be given as postgresql://user:password@host:5432/name, or a folder.")
        else:
            self._server = _embedded(Path(place).expanduser().absolute())
            weakref.finalize(self, self._server.detach)

    @property
    def label(self) -> str:
        return self._remote.label if self._remote else f"the folder {self._place}"

    def database(self, create: bool = False) -> Database:
        """The database at this place. A folder that has none is given one only with `create`."""
        if self._remote is not None:
            return self._remote
        # The URL changes whenever the server is started again.
        return Database.at(self._own_server(create).attach(), self.label)

    def store(self) -> Store:
        """The store of the book at this place."""
        database = self.database()
        if self._latest is None or self._latest.database != database:
            self._latest = Store(database)
        return self._latest

    def keep_running(self) -> str:
        """Starts the embedded server so that it outlasts this process, and gives its URL."""
        return self._own_server(create=True).attach(keep=True)

    def stop(self) -> bool:
        """Stops the embedded server, and says whether it has. If not, it stops when its last client leaves."""
        server = self._own_server(create=False)
        server.detach()
        return server.release()

    def close(self) -> None:
        """Lets go of the embedded server, which stops if this was its last client."""
        if self._server is not None:
            self._server.detach()

    def _own_server(self, create: bool) -> "EmbeddedServer":
        if self._server is None:
            raise StoreError(f"The server of {self.label} is not backpay's to start or stop. Give --db a folder.")
        if not create and not self._server.exists:
            raise no_book(self.label)
        return self._server


def _embedded(folder: Path) -> "EmbeddedServer":
    try:
        from .embedded.server import EmbeddedServer
    except ImportError:
        raise StoreError("The embedded server needs Linux or macOS. Give --db a postgresql:// URL.") from None
    return EmbeddedServer(folder)
