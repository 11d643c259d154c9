"""Creates a book, or brings it up to this release's schema."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg
from alembic import command
from alembic.config import Config
from sqlalchemy import Connection, NullPool, create_engine, insert, select, text
from sqlalchemy.exc import DBAPIError

from .connection import FOR_WRITING, Database
from .errors import StoreError
from .revisions import REVISIONS, newer_book, stored_revision
from .tables import SCHEMA, head
from .zone_keeping import keep_zone_rules

OLDEST_SERVER = 15
_MIGRATION_LOCK = 0x6261636B706179  # "backpay"


def migrate(database: Database, time_zone: str | None) -> bool:
    """Creates or upgrades a book in one transaction, and says whether there was anything to do."""
    with migrating(database) as (connection, driver):
        revision = stored_revision(driver)
        if revision != REVISIONS[-1]:
            upgrade(connection, REVISIONS[-1])
        if revision is None:
            connection.execute(insert(head).values(time_zone=time_zone or "UTC"))
        elif time_zone not in (None, kept := connection.scalar(select(head.c.time_zone))):
            raise StoreError(
                f"The book keeps its time in {kept}, and that never changes. "
                "Leave out the time zone, or start a new book."
            )
        keep_zone_rules(driver)
    return revision != REVISIONS[-1]


@contextmanager
def migrating(database: Database) -> Iterator[tuple[Connection, psycopg.Connection]]:
    """A transaction in which no other migration runs, as SQLAlchemy's connection and as psycopg's.

    The database must hold a book that this release understands, or none.
    """
    engine = create_engine("postgresql+psycopg://", creator=lambda: database.connect(writing=True), poolclass=NullPool)
    with database.translating(DBAPIError), engine.begin() as connection:
        driver = connection.connection.driver_connection
        assert isinstance(driver, psycopg.Connection)
        _check_server(driver)
        driver.execute(FOR_WRITING)
        connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
        if stored_revision(driver) not in (None, *REVISIONS):
            raise newer_book(database)
        yield connection, driver


def upgrade(connection: Connection, revision: str) -> None:
    """Runs the migrations up to a revision."""
    # Even with IF NOT EXISTS, creating a schema takes a right that its owner may lack.
    if connection.scalar(text("SELECT to_regnamespace(:name)"), {"name": SCHEMA}) is None:
        connection.execute(text(f"CREATE SCHEMA {SCHEMA}"))
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
    command.upgrade(config, revision)


def _check_server(connection: psycopg.Connection) -> None:
    if (major := connection.info.server_version // 10_000) < OLDEST_SERVER:
        raise StoreError(f"The server runs PostgreSQL {major}. Use version {OLDEST_SERVER} or later.")
    if (encoding := connection.info.parameter_status("server_encoding")) not in ("UTF8", "SQL_ASCII"):
        raise StoreError(f"The database stores text as {encoding}. Use one created with ENCODING 'UTF8'.")
