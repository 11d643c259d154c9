"""Limits of size that no real file comes near. A file beyond one is refused before it can use up the memory."""

from ...errors import InputError

MOST_BYTES = 4_000_000_000  # of a file, also once it is unzipped
MOST_MODEL_BYTES = 50_000_000  # of a model file, and of each table or curve that it names
MOST_WORKBOOK_BYTES = 1_000_000_000  # once it is unpacked
MOST_WORKBOOK_CELLS = 50_000_000  # in a sheet, from A1 to its last value
MOST_CELLS = 1_000_000_000  # in Parquet, which can hold them in a few bytes
MOST_COLUMNS = 1000
MOST_CHARACTERS = 10_000  # in a field
MOST_ID_CHARACTERS = 200
MOST_EXPANSION = 300  # for a zipped file of over 100 MB


def check(count: int, limit: int, unit: str, name: str, remedy: str = "Split it into several files") -> None:
    """Refuses the file `name` if it has more than `limit` of some `unit`."""
    if count > limit:
        raise InputError(f"{name} has more than the limit of {limit:,} {unit}. {remedy}.")


def once_unzipped(size: int, most_bytes: int) -> int:
    """The limit for a zipped file of some size. A small file that unzips a thousandfold is no table."""
    return min(most_bytes, max(size * MOST_EXPANSION, 10**8))


def check_columns(count: int, name: str) -> None:
    check(count, MOST_COLUMNS, "columns", name, "Leave out those that are not needed")
