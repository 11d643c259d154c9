"""Connects to PostgreSQL, and turns its drivers' errors into messages."""

import os
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field

import adbc_driver_manager
import adbc_driver_postgresql.dbapi
import psycopg
from adbc_driver_manager.dbapi import Connection as ArrowConnection
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from .errors import StoreError

# Nothing in the client's environment or the server's defaults may change what is read or written.
_SESSION = (
    "SET TimeZone = 'UTC'",
    "SET DateStyle = 'ISO'",
    "SET extra_float_digits = 3",
    "SET standard_conforming_strings = on",
    "SET default_transaction_isolation = 'read committed'",
)


@dataclass
class Database:
    """A PostgreSQL database and the way to connect to it. Messages call it by its `label`, which has no password."""

    label: str
    conninfo: str = field(repr=False)
    _first_for_arrow: ArrowConnection | None = field(default=None, init=False, repr=False, compare=False)

    @classmethod
    def at(cls, url: str, label: str | None = None) -> "Database":
        """The database at a URL, which is checked but not yet connected to."""
        try:
            keys = conninfo_to_dict(url)
        except psycopg.Error:
            # The driver's own message would repeat the URL, password and all.
            keys = None
        if keys is None or _is_garbled(keys):
            raise StoreError(
                "The database URL cannot be read. Write it as postgresql://user:password@host:5432/name, "
                "with any of @ : / ? % in the password percent-encoded."
            )
        place = ":".join(str(keys[key]) for key in ("host", "port") if keys.get(key)) or "the default host"
        keys.setdefault("connect_timeout", os.environ.get("PGCONNECT_TIMEOUT", "10"))
        keys.setdefault("application_name", "backpay")
        keys["client_encoding"] = "UTF8"
        return cls(label or f"database {keys.get('dbname', '')} on {place}", make_conninfo("", **keys))

    def connect(self) -> psycopg.Connection:
        """A connection for statements and for writing."""
        with self.translating():
            connection = psycopg.connect(self.conninfo)
            connection.execute("; ".join(_SESSION))
            connection.commit()
            return connection

    @contextmanager
    def arrow_connection(self) -> Iterator[ArrowConnection]:
        """A new connection that gives the rows of a query as Arrow columns, which is far quicker for many.

        The driver reads the server's whole catalogue of types for its first connection, which takes longer than most
        queries. So later ones are cloned from the first, which keeps that catalogue but no session on the server.
        """
        with self.translating(), ExitStack() as cleanup:
            if self._first_for_arrow is None:
                connection: ArrowConnection = adbc_driver_postgresql.dbapi.connect(self.conninfo, autocommit=True)
                cleanup.callback(connection.adbc_connection.close)
                weakref.finalize(self, connection.close)
                self._first_for_arrow = connection
            else:
                connection = cleanup.enter_context(closing(self._first_for_arrow.adbc_clone()))
                connection.adbc_connection.set_autocommit(True)
            with connection.cursor() as cursor:
                for setting in _SESSION:
                    cursor.execute(setting)
            yield connection

    @contextmanager
    def translating(self, *wrappers: type[Exception]) -> Iterator[None]:
        """Turns the drivers' errors, and those of some `wrappers` around them, into `StoreError`."""
        caught: tuple[type[Exception], ...] = (psycopg.Error, adbc_driver_manager.Error, *wrappers)
        try:
            yield
        except caught as wrapped:
            error = getattr(wrapped, "orig", wrapped)
            reason = str(error).strip().splitlines()[0].removeprefix("connection failed: ").rstrip(".")
            if isinstance(error, psycopg.IntegrityError | psycopg.DataError):
                raise StoreError(f"The store refused the change: {reason}. Nothing was written.") from None
            if isinstance(error, psycopg.errors.InsufficientPrivilege):
                raise StoreError(
                    f"This login lacks the rights in {self.label}: {reason}. Nothing was written. Ask the book's owner "
                    "to do it, or for a role that may."
                ) from None
            raise StoreError(
                f"Cannot use {self.label}: {reason}. Check that the server is running, that --db or BACKPAY_DB "
                "names it, and that this user has the rights; then run the command again."
            ) from None


def _is_garbled(keys: psycopg.abc.ConnDict) -> bool:
    """Whether an unescaped @ or / has left part of the password in another key, from where it would be shown."""
    host, port, name = (str(keys.get(key, "")) for key in ("host", "port", "dbname"))
    return "@" in name or ("@" in host and not host.startswith("/")) or not set(port) <= set("0123456789,")
