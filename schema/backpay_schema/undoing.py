"""Undoes a load of rows, in whichever bi-temporal tables it wrote.

What the load did in unsealed time is taken back: its rows are never believed, and those that it superseded stand
again. What it did in sealed time stays, and is reversed now: its rows end, and the others are entered anew.
"""

from datetime import datetime

import pyarrow as pa
import pyarrow.compute as pc
from psycopg import sql

from .chain import INSTANT, PARTS
from .reading import TABLES, BookReader, TableName
from .writing import BookWriter


def loads_built_on(book: BookReader, load: int) -> list[int]:
    """The later loads that superseded a load's rows, wrote over the periods that it changed, or need its policies."""
    queries = []
    for table in TABLES:
        touched = f"(SELECT * FROM backpay.{table} AS this WHERE {_is_own(table, load)} OR superseded_by = {load:d})"
        queries += [
            f"SELECT superseded_by FROM {touched} AS touched",
            f"""SELECT later.entered_by FROM {touched} AS touched JOIN backpay.{table} AS later USING ({_key(table)})
                WHERE daterange(later.valid_from, later.valid_till) && daterange(touched.valid_from, touched.valid_till)
            """,
            f"""SELECT entered_by FROM backpay.{table} WHERE policy_id IN (
                SELECT policy_id FROM backpay.policies WHERE entered_by = {load:d}
                EXCEPT SELECT policy_id FROM backpay.policies WHERE superseded_by = {load:d} AND entered_by < {load:d}
            )""",
        ]
    found = book.select(f"SELECT * FROM ({' UNION '.join(queries)}) AS found (load) WHERE load > {load:d}")
    undone = {revert[name] for revert in book.acts("reverts") for name in ("load", "reverted")}
    return sorted(set(found["load"].to_pylist()) - undone)


def loads_of_product(book: BookReader, product: str) -> list[int]:
    """The loads that entered policies of a product."""
    query = f"SELECT DISTINCT entered_by FROM backpay.policies WHERE product = {sql.Literal(product).as_string()}"
    return list(book.select(query)[0].to_pylist())


def undo(writer: BookWriter, load: int) -> tuple[int, int]:
    """Writes the rows of a revert, and counts those that are taken back and those that are reversed now."""
    book, now = writer.before, _literal(writer.now)
    seal = _literal(book.head.sealed_until) if book.head.sealed_until else "'-infinity'"
    plans = {}
    for table in TABLES:
        endings = book.select(f"""
            SELECT
                id, policy_id, '{table}' AS facts, superseded, source_superseded, superseded_by,
                CASE
                    WHEN entered_by = {load:d} AND entered >= {seal} THEN entered
                    WHEN {_is_own(table, load)} THEN {now}
                END AS ends
            FROM backpay.{table} AS this
            WHERE superseded IS NULL AND {_is_own(table, load)}
                OR superseded_by = {load:d} AND superseded >= {seal} AND (entered_by < {load:d} OR entered < superseded)
            ORDER BY id
        """)
        ended_for_good = f"superseded_by = {load:d} AND entered_by < {load:d} AND superseded < {seal}"
        plans[table] = endings, _entered_anew(book.stored_rows(table, ended_for_good), writer.now)

    former = pa.concat_tables(endings for endings, _ in plans.values()).rename_columns({"id": "row_id"})
    writer.keep_endings(former.filter(former["superseded"].is_valid()))
    for table, (endings, added) in plans.items():
        if endings.num_rows or added.num_rows:
            columns = {"id": endings["id"], "superseded": endings["ends"].cast(INSTANT)}
            columns |= {"source_superseded": pa.nulls(endings.num_rows, INSTANT), "policy_id": endings["policy_id"]}
            writer.change(table, added, pa.table(columns))
    ended_now = former.filter(pc.equal(former["ends"].cast(INSTANT), pa.scalar(writer.now, INSTANT))).num_rows
    return former.num_rows - ended_now, ended_now + sum(added.num_rows for _, added in plans.values())


def _is_own(table: TableName, load: int) -> str:
    """The condition that the row `this` is a load's, or is the copy of one that an earlier revert entered anew."""
    return f"""(this.entered_by = {load:d} OR this.entered_by IN (SELECT entered_by FROM backpay.reverts) AND EXISTS (
        SELECT FROM backpay.{table} AS first
        WHERE first.policy_id = this.policy_id AND first.entered_by = {load:d} AND first.id < this.id
            AND ({_key(table, "first.")}, first.valid_from, first.valid_till, first.source_entered) IS NOT DISTINCT FROM
                ({_key(table, "this.")}, this.valid_from, this.valid_till, this.source_entered)
            AND first.superseded_by IN (SELECT reverted FROM backpay.reverts)
    ))"""


def _key(table: TableName, prefix: str = "") -> str:
    """The columns that name one timeline of a table."""
    return ", ".join(prefix + name for name in PARTS[table].names if name.endswith("_id"))


def _entered_anew(rows: pa.Table, now: datetime) -> pa.Table:
    """Copies of some rows, which are believed from an instant on."""
    never = pa.nulls(rows.num_rows, INSTANT)
    columns = {"entered": pa.repeat(pa.scalar(now, INSTANT), rows.num_rows), "asserted": pa.repeat(True, rows.num_rows)}
    columns |= {"superseded": never, "source_superseded": never}
    return pa.table({name: columns.get(name, rows[name]) for name in rows.column_names})


def _literal(instant: datetime) -> str:
    return f"'{instant.isoformat()}'::timestamptz"
