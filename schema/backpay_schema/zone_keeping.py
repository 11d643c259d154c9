"""Stores the rules of a book's time zone, and adds those of later editions for the time to come."""

from datetime import timedelta

import psycopg

from . import zones

_STORED = 'SELECT edition, since, utc_offset FROM backpay.zone_rules ORDER BY edition COLLATE "C", since'


def keep_zone_rules(connection: psycopg.Connection) -> None:
    """Brings the stored rules up to the installed edition, if the book has their table and this user may add to it."""
    may_add = "has_table_privilege(to_regclass('backpay.zone_rules'), 'INSERT')"
    [(name, now, is_allowed)] = connection.execute(f"SELECT time_zone, backpay.now(), {may_add} FROM backpay.head")
    if name == "UTC" or not is_allowed:
        return
    connection.execute("SELECT FROM backpay.head FOR UPDATE")
    if not (rows := connection.execute(_STORED).fetchall()):
        changes = list(zones.inherited(name, connection.execute("SELECT as_of, known_at FROM backpay.runs")).changes)
    elif zones.edition() > rows[-1][0]:
        since = now.replace(microsecond=0) + zones.SETTLED + timedelta(days=1)
        changes = zones.published(name).onward(since)
        if changes == zones.ZoneRules.of(name, (row[1:] for row in rows)).onward(since):
            return
    else:
        return
    connection.execute(
        "INSERT INTO backpay.zone_rules SELECT %s, * FROM unnest(%s::timestamptz[], %s::integer[])",
        [zones.edition(), *map(list, zip(*changes, strict=True))],
    )
