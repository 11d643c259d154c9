"""SQL for the rows of a bi-temporal table as they stood before some load, and as reverts have left them.

A revert replaces the endings of some rows, and keeps the former ones in `undone_endings`. So each earlier state of a
table can still be rebuilt, for the chain and for drafts.
"""

from collections.abc import Sequence

ENDING = ("superseded", "source_superseded", "superseded_by")

_SEAL = "coalesce(sealed_until, '-infinity')"


def with_first_endings(table: str, columns: Sequence[str], since: int = 0) -> str:
    """The table without what reverts did to its endings, from the load `since` on."""
    ending = (f"CASE WHEN row_id IS NULL THEN stored.{name} ELSE kept.{name} END AS {name}" for name in ENDING)
    return f"""(
        SELECT {", ".join([*(f"stored.{name}" for name in columns if name not in ENDING), *ending])}
        FROM backpay.{table} AS stored LEFT JOIN (
            SELECT DISTINCT ON (row_id) * FROM backpay.undone_endings
            WHERE facts = '{table}' AND entered_by >= {since:d} ORDER BY row_id, entered_by
        ) AS kept ON row_id = id
    ) AS {table}"""


def with_every_ending(table: str, columns: Sequence[str]) -> str:
    """The table with a further row for each ending that a revert has replaced."""
    kept = ", ".join(f"{'kept' if name in ENDING else 'stored'}.{name}" for name in columns)
    return f"""(
        SELECT {", ".join(columns)} FROM backpay.{table}
        UNION ALL
        SELECT {kept} FROM backpay.{table} AS stored
        JOIN backpay.undone_endings AS kept ON facts = '{table}' AND row_id = id
    ) AS {table}"""


def before(table: str, columns: Sequence[str], load: int) -> str:
    """The table as it stood before a load."""
    chosen = (f"CASE WHEN superseded_by < {load:d} THEN {n} END AS {n}" if n in ENDING else n for n in columns)
    source = with_first_endings(table, columns, load)
    return f"(SELECT {', '.join(chosen)} FROM {source} WHERE entered_by < {load:d}) AS {table}"


def without_void_rows(table: str, source: str, load: int) -> str:
    """A `source` of the table's rows, without those that reverts before a load took back in unsealed time."""
    return f"""(
        SELECT * FROM {source} WHERE NOT EXISTS (
            SELECT FROM backpay.reverts
            WHERE reverted = {table}.entered_by AND reverts.entered_by < {load:d} AND entered >= {_SEAL}
        )
    ) AS {table}"""


def for_loading(table: str, columns: Sequence[str], source: str) -> str:
    """A `source` of the table's rows as a load must see them: as if what was reverted had never been believed.

    A corrected file that repeats rows of the reverted one would otherwise be told that the book has those already.
    """
    changed = {
        "entered": "coalesce(entry.loaded_at, entered)",
        "source_entered": "coalesce(entry.loaded_at, source_entered)",
        "superseded": "coalesce(entry.loaded_at, ending.loaded_at, superseded)",
        "asserted": "asserted AND entry.loaded_at IS NULL",
    }
    reverts = "(SELECT reverted, loaded_at FROM backpay.reverts JOIN backpay.loads ON id = entered_by)"
    return f"""(
        SELECT {", ".join(f"{changed.get(name, name)} AS {name}" for name in columns)} FROM {source}
        LEFT JOIN {reverts} AS entry ON entry.reverted = entered_by
        LEFT JOIN {reverts} AS ending ON ending.reverted = superseded_by
    ) AS {table}"""
