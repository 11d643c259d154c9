"""Backups: a whole book in one zip file of CSV tables, which any supported server can take."""

import json
import zipfile
from typing import IO

from psycopg import sql

from .connection import Database
from .errors import StoreError
from .migrate import migrating, upgrade
from .revisions import REVISIONS, check_revision, stored_revision
from .tables import SCHEMA, metadata
from .zone_keeping import keep_zone_rules

FORMAT = "backpay backup"
_MANIFEST = "manifest.json"
_BLOCK = 1 << 20
_COLUMNS = f"""
    SELECT relname::text, attname::text FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid
    WHERE relnamespace = '{SCHEMA}'::regnamespace
"""


def backup(database: Database, file: IO[bytes]) -> None:
    """Writes a backup. It reads one snapshot of the database, so loads may go on meanwhile."""
    with database.transaction() as connection:
        revision = check_revision(connection, database)
        # A book that has not been upgraded is copied as it is, so the release that made it can restore it.
        present = set(connection.execute(_COLUMNS))
        tables = {t.name: [c.name for c in t.columns if (t.name, c.name) in present] for t in metadata.sorted_tables}
        tables = {name: columns for name, columns in tables.items() if columns}
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(_MANIFEST, json.dumps({"format": FORMAT, "revision": revision, "tables": tables}))
            for name, columns in tables.items():
                entry = archive.open(f"{name}.csv", "w", force_zip64=True)
                with entry, connection.cursor().copy(_copy(name, columns, "TO STDOUT")) as rows:
                    block = bytearray()
                    for row in rows:
                        block += row
                        if len(block) > _BLOCK:
                            entry.write(block)
                            block.clear()
                    entry.write(block)


def restore(database: Database, archive: zipfile.ZipFile, name: str) -> None:
    """Restores a backup in one transaction, into a database with no book or an empty one, and upgrades it."""
    revision, tables = contents(archive, name)
    with migrating(database) as (connection, driver):
        present_revision = stored_revision(driver)
        if present_revision is not None:
            driver.execute("SELECT FROM backpay.head FOR UPDATE")
            if driver.execute("SELECT FROM backpay.loads LIMIT 1").rowcount:
                raise StoreError(f"There is a book in {database.label} already. Give --db a new folder or database.")
        # Migrations only add tables and optional columns, so an empty book of a later revision takes the rows too.
        if present_revision is None or present_revision < revision:
            upgrade(connection, revision)
        for table, columns in tables.items():
            target = sql.Identifier(SCHEMA, table)
            # The guards judge a load against the present, which old loads could not pass.
            driver.execute(sql.SQL("ALTER TABLE {0} DISABLE TRIGGER USER; DELETE FROM {0}").format(target))
            with (
                archive.open(f"{table}.csv") as entry,
                driver.cursor().copy(_copy(table, columns, "FROM STDIN")) as rows,
            ):
                while block := entry.read(_BLOCK):
                    rows.write(block)
            driver.execute(sql.SQL("ALTER TABLE {0} ENABLE TRIGGER USER; ANALYZE {0}").format(target))
            if "id" in columns:
                numbering = sql.SQL("SELECT setval(pg_get_serial_sequence({}, 'id'), max(id)) FROM {}")
                driver.execute(numbering.format(target.as_string(driver), target))
        upgrade(connection, REVISIONS[-1])
        if "zone_rules" not in tables:
            # An empty book may have had those of another zone.
            triggers = "ALTER TABLE backpay.zone_rules {} TRIGGER USER"
            driver.execute(f"{triggers.format('DISABLE')}; DELETE FROM backpay.zone_rules; {triggers.format('ENABLE')}")
        keep_zone_rules(driver)


def contents(archive: zipfile.ZipFile, name: str) -> tuple[str, dict[str, list[str]]]:
    """The revision of a backup's schema, and the columns of each of its tables."""
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] != FORMAT:
        raise StoreError(f"{name} is not a backup. Give a file that `backpay backup` wrote.")
    if manifest["revision"] not in REVISIONS:
        raise StoreError(f"{name} was written by a newer release. Upgrade backpay to restore it.")
    return manifest["revision"], manifest["tables"]


def _copy(table: str, columns: list[str], direction: str) -> sql.Composed:
    names = sql.SQL(", ").join(map(sql.Identifier, columns))
    return sql.SQL(f"COPY {{}} ({{}}) {direction} (FORMAT csv, HEADER)").format(sql.Identifier(SCHEMA, table), names)
