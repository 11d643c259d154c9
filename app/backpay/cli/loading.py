"""The commands that load files, and that check what was loaded."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Context, Option

from .terminal import Db, Format, Output, Policy, Style, as_pairs, check_output, open_book, say, show, with_options_of

if TYPE_CHECKING:
    import pyarrow as pa

    from ..book import Book

app = typer.Typer()
load_app = typer.Typer(no_args_is_help=True, help="Load a file, in one transaction.")
app.add_typer(load_app, name="load")

Opening = Annotated[str | None, Option(metavar="DAY", help="What fell due before this day was paid in full.")]

_MOST_SHOWN = 40
_PASSED_ON = ("entered", "extract", "confirm", "late", "dry_run", "bad_rows", "skip_bad")
_PAIRS = {"column": "columns", "constant": "constants", "state": "states", "sex": "sexes", "product": "products"}
_SETTINGS = (
    "ignore",
    "row_ids",
    "inclusive_ends",
    "date_order",
    "decimal",
    "sheet",
    "encoding",
    "century_from",
    "day_numbers",
)


def _mapped(*names: str, **keys: Any) -> Any:
    """An option that the help shows under "Mapping"."""
    return Option(*names, rich_help_panel="Mapping", **keys)


def _common(
    context: Context,
    # A missing file is a refusal with a remedy, not wrong usage, so the book checks it.
    file: Annotated[Path, Argument(readable=False, help="CSV, Excel, Parquet or SAS; or a folder of extracts.")],
    entered: Annotated[
        str | None, Option(metavar="TIME", help="When rows without `entered` were learned. Default: now.")
    ] = None,
    extract: Annotated[
        bool, Option("--extract", help="The file is the whole picture at --entered, or on the day in its name.")
    ] = False,
    confirm: Annotated[bool, Option("--confirm", help="The extract may drop a large share of the book.")] = False,
    late: Annotated[bool, Option("--late", help="Record rows from sealed or earlier time as learned now.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Show what would be added and superseded.")] = False,
    bad_rows: Annotated[Path | None, Option(metavar="FILE", help="Write every bad row here, as CSV.")] = None,
    skip_bad: Annotated[bool, Option("--skip-bad", help="Load the good rows. Needs --bad-rows.")] = False,
    mapping: Annotated[Path | None, _mapped(metavar="FILE", help="A file with any of the options below.")] = None,
    column: Annotated[list[str] | None, _mapped(metavar="NAME=HEADER", help="As in policy_id=Contract.")] = None,
    constant: Annotated[list[str] | None, _mapped(metavar="NAME=VALUE", help="A column that the file lacks.")] = None,
    state: Annotated[list[str] | None, _mapped(metavar="CODE=STATE", help="As in D=disabled.")] = None,
    sex: Annotated[list[str] | None, _mapped(metavar="CODE=SEX", help="As in 1=M.")] = None,
    product: Annotated[list[str] | None, _mapped(metavar="CODE=PRODUCT", help="As in IP4=income.")] = None,
    ignore: Annotated[list[str] | None, _mapped(metavar="HEADER", help="A column to leave out.")] = None,
    row_ids: Annotated[str | None, _mapped(metavar="PREFIX", help="Make ids of this and each row's line.")] = None,
    inclusive_ends: Annotated[bool, _mapped("--inclusive-ends", help="An end is the last day of its period.")] = False,
    date_order: Annotated[str | None, _mapped(metavar="dmy|mdy|ymd", help="If the file does not show it.")] = None,
    decimal: Annotated[str | None, _mapped(metavar="point|comma", help="If the file does not show it.")] = None,
    sheet: Annotated[str | None, _mapped(metavar="NAME", help="If several sheets could be meant.")] = None,
    encoding: Annotated[str | None, _mapped(metavar="NAME", help="Of a text file, as in cp1250.")] = None,
    century_from: Annotated[
        str | None, _mapped(metavar="YEAR", help="Years of two digits lie in the hundred years from this one.")
    ] = None,
    day_numbers: Annotated[
        str | None, _mapped(metavar="excel|excel-1904|sas", help="What a bare day number counts from.")
    ] = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Declares the parameters that every load command has. It is never called."""


def _load_command(command: Callable[..., "pa.Table"]) -> None:
    """Registers a load command, with the common options beside its own."""

    def run(common: dict[str, Any], given: dict[str, Any]) -> None:
        keys = {key: as_pairs(option, common[option]) for option, key in _PAIRS.items() if common[option]}
        keys |= {key: common[key] for key in _SETTINGS if common[key] not in (None, False, [], ())}
        options = {name: common[name] for name in _PASSED_ON} | {"mapping": [common["mapping"], keys]}
        style, output = common["style"], common["output"]
        named = check_output(output)
        table = command(open_book(common["context"], common["db"]), common["file"], options, **given)
        if common["dry_run"]:
            _preview(table, style, output, is_for_reading=output is None and (style or named) == "table")
            return
        for counts in table.to_pylist():
            _report(counts, common["bad_rows"])
        if style or output:
            show(table, style, output)

    load_app.command(command.__name__, help=command.__doc__)(with_options_of(_common, command, 3, run))


@_load_command
def policies(
    book: "Book",
    file: Path,
    options: dict[str, Any],
    valid_from: Annotated[str | None, Option(metavar="DAY", help="Changed terms hold from this day.")] = None,
    correct: Annotated[bool, Option("--correct", help="Changed terms hold from inception.")] = False,
) -> "pa.Table":
    """Load policies, or changes to their terms."""
    return book.load_policies(file, valid_from=valid_from, correct=correct, **options)


@_load_command
def history(book: "Book", file: Path, options: dict[str, Any], opening: Opening = None) -> "pa.Table":
    """Load claim histories: versions if there is a `superseded` column, and otherwise events."""
    return book.load_history(file, opening=opening, **options)


@_load_command
def claims(book: "Book", file: Path, options: dict[str, Any]) -> "pa.Table":
    """Load claims with random payments: claim_id, product, occurred."""
    return book.load_claims(file, **options)


@_load_command
def payments(
    book: "Book",
    file: Path,
    options: dict[str, Any],
    opening: Opening = None,
    payment: Annotated[list[str] | None, _mapped(metavar="CODE=NAME", help="As in BEN=benefit.")] = None,
) -> "pa.Table":
    """Load what was paid: policy_id or claim_id, payment_id, paid_on, amount, and perhaps payment."""
    options["mapping"].append({"payment_names": as_pairs("payment", payment)})
    return book.load_payments(file, opening=opening, **options)


@app.command()
def check(
    context: Context,
    known_at: Annotated[
        str | None, Option(metavar="TIME", help="An instant, or a day for its close. Default: now.")
    ] = None,
    years: Annotated[float, Option(min=0, help="After how long an undecided claim is listed.")] = 2,
    policy: Policy = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """List what looks wrong in the book's data. Exit status 1 if anything does."""
    table = open_book(context, db).check(known_at=known_at, years=years, policy=policy)
    show(table, style, output)
    for count in table["problem"].value_counts().to_pylist():
        say(f"{count['counts']:>8,}  {count['values']}")
    if table.num_rows:
        raise typer.Exit(1)
    say("Nothing looks wrong.")


def _preview(changes: "pa.Table", style: Style | None, output: Path | None, is_for_reading: bool) -> None:
    """Shows the changes of a dry run. On a terminal it shows only the first ones."""
    kinds = changes["change"].to_pylist()
    show(changes.slice(0, _MOST_SHOWN) if is_for_reading else changes, style, output)
    rest = " --output FILE lists them all." if is_for_reading and len(kinds) > _MOST_SHOWN else ""
    say(f"Dry run: {kinds.count('add'):,} rows would be added and {kinds.count('supersede'):,} superseded.{rest}")


def _report(counts: dict[str, Any], bad_rows: Path | None) -> None:
    """Says what the load of one file wrote."""
    said = "Nothing was written: the book already has all that {file} says."
    if counts["repeats"]:
        said = "Nothing was written: load {repeats} had the rows of {file}. To apply them anew, change `entered`."
    elif counts["added"] or counts["superseded"]:
        said = "Loaded {file}: {rows:,} read, {added:,} added, {superseded:,} superseded."
    skipped = f" {counts['skipped']:,} bad rows are in {bad_rows}." if counts["skipped"] else ""
    say(said.format(**counts) + skipped)
