"""Where a book is: on a server given by URL, or in a folder with a server of its own."""

import re
import weakref
from pathlib import Path
from typing import TYPE_CHECKING

from .connection import Database
from .errors import StoreError
from .revisions import no_book

if TYPE_CHECKING:
    from .embedded.server import Server


class Location:
    def __init__(self, place: str) -> None:
        self._place = place
        self._server: Server | None = None
        self._remote: Database | None = None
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
        if self._remote is not None:
            return self._remote
        return Database.at(self._own_server(create).attach(), self.label)

    def keep_running(self) -> str:
        """The URL of the embedded server, which then stays up."""
        return self._own_server(create=True).attach(keep=True)

    def stop(self) -> bool:
        """Whether the embedded server has stopped; if not, it does when its last client leaves."""
        server = self._own_server(create=False)
        server.detach()
        return server.release()

    def close(self) -> None:
        if self._server is not None:
            self._server.detach()

    def _own_server(self, create: bool) -> "Server":
        if self._server is None:
            raise StoreError(f"The server of {self.label} is not backpay's to start or stop. Give --db a folder.")
        if not create and not self._server.exists:
            raise no_book(self.label)
        return self._server


def _embedded(folder: Path) -> "Server":
    try:
        from .embedded.server import Server
    except ImportError:
        raise StoreError("The embedded server needs Linux or macOS. Give --db a postgresql:// URL.") from None
    return Server(folder)
