"""What the commands share: their common options, and where data and messages go."""

import inspect
import logging
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Collection, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..common.archives import can_write
from ..common.errors import BackpayError, BackpayWarning, printable

if TYPE_CHECKING:
    import pyarrow as pa

    from ..book import Book


class Style(StrEnum):
    """The choices of `--format`."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"


class Period(StrEnum):
    """The choices of `--every`."""

    MONTH = "month"
    QUARTER = "quarter"
    HALF_YEAR = "half-year"
    YEAR = "year"


TYPED_FILES = ("xlsx", "parquet")  # These endings settle the format, whatever --format says.
_DB_HELP = "A folder or a postgresql:// URL. Default: BACKPAY_DB, or else ./backpay-data."
_STYLE_HELP = "Default: as the --output file's ending says, or else table."
_BY_HELP = "Group by policy, category or columns of the policies. Part several by commas, or repeat it."

Db = Annotated[str | None, typer.Option("--db", metavar="BOOK", help=_DB_HELP)]
Format = Annotated[Style | None, typer.Option("--format", case_sensitive=False, help=_STYLE_HELP)]
Output = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write to this .csv, .json, .xlsx, .parquet or text file.")
]
AsOf = Annotated[str, typer.Option(metavar="DAY", help="The day at whose close to stand, such as 2024-12-31.")]
By = Annotated[list[str] | None, typer.Option(metavar="COLUMNS", help=_BY_HELP)]
Hindsight = Annotated[
    str | None,
    typer.Option("--known-at", metavar="TIME", help="Value with hindsight, knowing all until this later time."),
]
Rates = Annotated[Path | None, typer.Option(metavar="FILE", help="Convert to one currency by these dated rates.")]
Run = Annotated[str, typer.Argument(help="A run's number, or its day.")]
Policy = Annotated[str | None, typer.Option(metavar="ID", help="Only this policy.")]
Scenario = Annotated[str | None, typer.Option(metavar="FILE|NAME", help="Change the basis by a scenario.")]
Every = Annotated[Period, typer.Option(case_sensitive=False, help="The length of a period.")]
Draws = Annotated[int, typer.Option(metavar="N", help="How many bases to draw.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
Each = Annotated[bool, typer.Option("--each", help="Show every draw instead of their statistics.")]


def with_options_of(
    shared: Callable[..., Any],
    own: Callable[..., Any],
    skipped: int,
    action: Callable[[dict[str, Any], dict[str, Any]], None],
) -> Callable[..., None]:
    """A command with the parameters of `shared`, and those of `own` after the first `skipped`.

    It calls `action` with the arguments for each of the two.
    """
    common, rest = inspect.signature(shared).parameters, list(inspect.signature(own).parameters.values())[skipped:]

    def command(**given: Any) -> None:
        action({name: given.pop(name) for name in common}, given)

    parameters = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in (*common.values(), *rest)]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def as_number(text: str) -> Any:
    """The number in a text. Any other text is passed on for the library to refuse."""
    try:
        return float(text)
    except ValueError:
        return text.strip()


def as_pairs(option: str, given: list[str] | None) -> dict[str, str]:
    """The KEY=VALUE pairs of a repeated option, as a dictionary."""
    pairs: dict[str, str] = {}
    for key, mark, value in (pair.partition("=") for pair in given or ()):
        if not mark or pairs.setdefault(key, value) != value:
            raise BackpayError(f"--{option} {key}: give each once, with an = sign. Repeat --{option} for another.")
    return pairs


def open_book(context: typer.Context, db: str | None) -> "Book":
    """Opens the book for as long as the command runs. --db may stand before the command or after it."""
    from ..book import Book

    default, cluster = context.obj
    return context.with_resource(Book(db or default, cluster=cluster))


def show(
    table: "pa.Table",
    style: Style | None,
    file: Path | None,
    totals: Collection[str] = (),
    brief: Sequence[str] = (),
    header: bool = True,
    money: Collection[str] = (),
) -> None:
    """Writes a table to a file or to standard output, and says if it is provisional.

    Aligned text sums the columns in `totals`, and shows only the `brief` ones if there are any.
    """
    from ..common.output import pieces, write, write_typed

    named = check_output(file)
    if file and named in TYPED_FILES:
        write_typed(table, named, file)
    else:
        chosen = style or named
        text = pieces(table.select(brief) if brief and chosen == "table" else table, chosen, totals, money)
        write(text if header else "".join(text).partition("\n")[2], file)
    say_if_provisional(table)


def say_if_provisional(table: "pa.Table") -> None:
    """Tells the user if a table is about time that is not sealed."""
    if (table.schema.metadata or {}).get(b"provisional") == b"true":
        say("This answer is provisional: its time is not sealed, so a later load may change it.")


def check_output(file: Path | None) -> str:
    """Refuses an output file that cannot be written, and gives the format that its name asks for."""
    ending = "" if file is None else file.suffix.lower().removeprefix(".")
    if ending in ("xls", "xlsm", "xlsb", "ods"):
        raise BackpayError(f"Cannot write {file} in that format. Name a .csv, .json, .xlsx, .parquet or .txt file.")
    if file and not can_write(file):
        raise BackpayError(f"Cannot write {file}. Give --output a file in a folder that exists and can be written.")
    return ending if ending in ("csv", "json", *TYPED_FILES) else "table"


def say(message: str) -> None:
    """Writes a message to standard error, so that standard output has only data."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


class Progress(logging.Handler):
    """A log handler that says each new stage of the work, once the command has run long enough for the user to wonder.

    After each message it is silent for as long again. A record with the attribute `now` is always said, at once.
    """

    def __init__(self, patience: float = 3.0) -> None:
        super().__init__()
        self._patience, self._silent_until, self._last = patience, time.monotonic() + patience, ""

    def emit(self, record: logging.LogRecord) -> None:
        """Says a record's message, if it is new and one is due."""
        is_due = getattr(record, "now", False) or time.monotonic() >= self._silent_until
        if is_due and record.getMessage() != self._last:
            self._last, self._silent_until = record.getMessage(), time.monotonic() + self._patience
            say(f"{self._last}…")


def run(commands: Callable[[], Any]) -> None:
    """Runs the command line, so that a refusal is a message and exit status 1."""
    # An orderly exit lets the embedded server stop.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
    warnings.simplefilter("always", BackpayWarning)
    warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
    log, progress = logging.getLogger("backpay"), Progress()
    logging.getLogger("psycopg").setLevel(logging.ERROR)  # Its warnings of a lost connection repeat our message.
    log.setLevel(logging.INFO)
    log.addHandler(progress)
    try:
        try:
            commands()
        finally:
            log.removeHandler(progress)
            sys.stdout.flush()
    except BackpayError as error:
        say(f"Error: {error}")
        sys.exit(1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
