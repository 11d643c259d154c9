"""Connects to PostgreSQL, one transaction at a time.

Nothing here outlasts a transaction on the server, neither a setting nor a prepared statement. So a pooler may give
each transaction another session.
"""

import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import adbc_driver_manager
import psycopg
from psycopg.abc import ConnDict
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from .errors import StoreError
from .failures import explained

# Nothing in the client's environment or the server's defaults may change what is read or written.
_SETTINGS = """
    SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = 'ISO'; SET LOCAL extra_float_digits = 3;
    SET LOCAL standard_conforming_strings = on; SET LOCAL bytea_output = 'hex';
    SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0;
    SELECT set_config('transaction_timeout', '0', true) WHERE current_setting('transaction_timeout', true) <> '0'
"""
FOR_READING = f"SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY; {_SETTINGS}"
# A pooled session would otherwise number new rows from what it kept of an earlier load.
FOR_WRITING = f"SET TRANSACTION ISOLATION LEVEL READ COMMITTED; DISCARD SEQUENCES; {_SETTINGS}"

_ROOT_CERTIFICATES = (
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
)


@dataclass
class Database:
    """A PostgreSQL database and the way to connect to it. Messages call it by its `label`, which has no password."""

    label: str
    conninfo: str = field(repr=False)
    _has_written: bool = field(default=False, init=False, repr=False, compare=False)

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
        keys.setdefault("keepalives_idle", "60")  # Or a firewall may drop the connection while a close computes.
        keys["client_encoding"] = "UTF8"
        keys |= _system_roots(keys)
        return cls(label or f"database {keys.get('dbname', '')} on {place}", make_conninfo("", **keys))

    @contextmanager
    def transaction(self, writing: bool = False) -> Iterator[psycopg.Connection]:
        """A connection for one transaction, which either writes or reads one snapshot."""
        with self.translating(), self.connect(writing) as connection:
            connection.execute(FOR_WRITING if writing else FOR_READING)
            yield connection

    def connect(self, writing: bool) -> psycopg.Connection:
        """A connection to the primary. Only a reader may get a standby: if the URL asks for one, or no primary is up.

        A standby may lag, so whoever has written goes on reading from the primary.
        """

        def to(kind: str) -> psycopg.Connection:
            return psycopg.connect(self.conninfo, target_session_attrs=kind, prepare_threshold=None)

        if writing or self._has_written:
            connection, self._has_written = to("read-write"), True
            return connection
        keys = conninfo_to_dict(self.conninfo)
        wanted = _setting(keys, "target_session_attrs") or "any"
        if wanted == "any" and "," in _setting(keys, "host") + _setting(keys, "hostaddr"):
            try:
                return to("read-write")
            except psycopg.OperationalError:
                pass
        return to(wanted)

    def conninfo_of(self, connection: psycopg.Connection) -> str:
        """The way to the very server that a connection has reached, among all that the URL lists."""
        info = connection.info
        return make_conninfo(
            self.conninfo, host=info.host, hostaddr=info.hostaddr, port=info.port, target_session_attrs="any"
        )

    @contextmanager
    def translating(self, *wrappers: type[Exception]) -> Iterator[None]:
        """Turns the drivers' errors, and those of some `wrappers` around them, into `StoreError`."""
        caught: tuple[type[Exception], ...] = (psycopg.Error, adbc_driver_manager.Error, *wrappers)
        try:
            yield
        except caught as wrapped:
            raise explained(getattr(wrapped, "orig", wrapped), self.label) from None


def _setting(keys: ConnDict, name: str) -> str:
    """A key of the URL, or else the environment variable that stands for it."""
    return str(keys.get(name) or os.environ.get(f"PG{name.replace('_', '').upper()}", ""))


def _system_roots(keys: ConnDict) -> ConnDict:
    """The keys that stand for `sslrootcert=system`. The drivers' own OpenSSL looks for roots where it was built."""
    is_left_to_openssl = "SSL_CERT_FILE" in os.environ or "SSL_CERT_DIR" in os.environ
    # The driver refuses a weaker mode with the system's roots, and must go on doing so.
    is_verified = _setting(keys, "sslmode") in ("", "verify-full")
    if _setting(keys, "sslrootcert") == "system" and is_verified and not is_left_to_openssl:
        for file in (*_ROOT_CERTIFICATES, ssl.get_default_verify_paths().cafile):
            if file and Path(file).is_file():
                return {"sslrootcert": file, "sslmode": "verify-full"}
    return {}


def _is_garbled(keys: ConnDict) -> bool:
    """Whether an unescaped @ or / has left part of the password in another key, from where it would be shown."""
    host, port, name = (str(keys.get(key, "")) for key in ("host", "port", "dbname"))
    return "@" in name or ("@" in host and not host.startswith("/")) or not set(port) <= set("0123456789,")
