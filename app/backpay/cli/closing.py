"""The commands that close a book, and that prove and keep what was closed."""

import time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Context, Option

from .terminal import AsOf, By, Db, Format, Hindsight, Output, Rates, Run, Style, check_output, open_book, say, show

if TYPE_CHECKING:
    import pyarrow as pa

app = typer.Typer()
runs_app = typer.Typer(no_args_is_help=True, help="List, show and compare the runs that `close` has stored.")
schedule_app = typer.Typer(no_args_is_help=True, help="Close the book by a calendar.")
app.add_typer(runs_app, name="runs")
app.add_typer(schedule_app, name="schedule")

_BRIEF = ["run", "as_of", "known_at", "policies", "reserve", "naive"]
_PAUSE = 60  # seconds


class Calendar(StrEnum):
    """The choices of `schedule set --every`."""

    DAY = "day"
    MONTH = "month"
    QUARTER = "quarter"
    HALF_YEAR = "half-year"
    YEAR = "year"
    NEVER = "never"


@app.command()
def close(
    context: Context,
    as_of: AsOf,
    known_at: Hindsight = None,
    rates: Rates = None,
    draft: Annotated[bool, Option("--draft", help="Store a draft, and seal nothing until it is approved.")] = False,
    supersede: Annotated[
        bool, Option("--supersede", help="Replace the run of a closed day. The old one stays.")
    ] = False,
    reason: Annotated[str | None, Option(metavar="TEXT", help="Why. --supersede needs one.")] = None,
    model: Annotated[
        list[Path] | None, Option(metavar="FILE", help="With --supersede: a corrected model. Repeat it for more.")
    ] = None,
    load: Annotated[
        list[int] | None, Option(metavar="N", help="With --supersede: a later load to take in. Repeat it for more.")
    ] = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Value the book, store the run, and seal time through the day. A seal cannot be undone."""
    check_output(output)
    run = open_book(context, db).close(
        as_of,
        known_at=known_at,
        rates=rates,
        draft=draft,
        supersede=supersede,
        reason=reason,
        model=model or (),
        load=load or (),
    )
    _report(run)
    show(run, style, output, brief=[*_BRIEF, *_standing(run), "head"])


@runs_app.command("list")
def runs_list(context: Context, style: Format = None, output: Output = None, db: Db = None) -> None:
    """List the runs. CSV and JSON add their models and digests."""
    table = open_book(context, db).runs_list()
    show(table, style, output, brief=[*_BRIEF, "closed_at", "closed_by", *_standing(table)])


@runs_app.command("show")
def runs_show(
    context: Context, run: Run, by: By = None, style: Format = None, output: Output = None, db: Db = None
) -> None:
    """Show a run's reserves as they were stored."""
    from ..valuing.grouping import SUMMED

    table = open_book(context, db).runs_show(run, by=by)
    say(table.schema.metadata[b"run"].decode())
    show(table, style, output, SUMMED)


@runs_app.command("compare")
def runs_compare(
    context: Context,
    base: Annotated[str, Argument(help="The run to compare with: its number, or its day.")],
    run: Run,
    by: By = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Show the reserves of two runs side by side, with the change."""
    from ..closing.comparison import SUMMED

    show(open_book(context, db).runs_compare(base, run, by=by), style, output, SUMMED)


@runs_app.command("log")
def runs_log(
    context: Context,
    run: Annotated[str | None, Argument(help="A run's number or day. Default: the whole book.")] = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Show who drafted, adjusted, approved, superseded or reverted, when, and why."""
    show(open_book(context, db).runs_log(run), style, output)


@app.command()
def audit(
    context: Context,
    run: Annotated[str | None, Argument(help="A run's number or day, or an evidence file. Default: all runs.")] = None,
    head: Annotated[str | None, Option("--head", metavar="HEAD", help="A head that `close` printed.")] = None,
    exact: Annotated[
        int | None, Option(metavar="N", help="Value N policies of each run by the reference solver too.")
    ] = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Check that nothing was altered, and value runs again. Exit status 1 if a check fails."""
    findings = open_book(context, db).audit(run, head=head, exact=exact)
    show(findings, style, output)
    if not all(findings["passed"].to_pylist()):
        raise typer.Exit(1)
    caveat = " Only --head can show that the whole chain was not rewritten." if head is None else ""
    say(f"The audit passed.{caveat}")


@app.command()
def evidence(
    context: Context, run: Run, file: Annotated[Path, Argument(help="The zip file to write.")], db: Db = None
) -> None:
    """Write a file with which `audit` can prove a run without the book."""
    open_book(context, db).evidence(run, file)
    say(f"Wrote {file}. It holds every policy's data. To prove it: backpay audit {file} --head HEAD")


@app.command()
def restate(
    context: Context,
    run: Run,
    load: Annotated[list[int], Option(metavar="N", help="A later load that corrects an error. Repeat it for more.")],
    by: By = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Show a run as it would have been with some later loads, beside the original. Writes nothing."""
    from ..valuing.grouping import SUMMED

    table = open_book(context, db).restate(run, load, by=by)
    brief = table.column_names[: table.column_names.index("reserve")]
    show(table, style, output, SUMMED, brief=[*brief, "original", "reserve", "change"])


@schedule_app.command("set")
def schedule_set(
    context: Context,
    every: Annotated[Calendar, Option(case_sensitive=False, help="Close at the end of each of these.")],
    start: Annotated[str | None, Option(metavar="DAY", help="Close the dates from this day on.")] = None,
    year_end: Annotated[int, Option(metavar="MONTH", help="The last month of the fiscal year.")] = 12,
    grace: Annotated[int, Option(metavar="DAYS", help="How long to wait for late files.")] = 0,
    db: Db = None,
) -> None:
    """Keep a closing calendar in the book. It closes nothing yet."""
    show(open_book(context, db).schedule_set(every, start=start, year_end=year_end, grace=grace), None, None)


@schedule_app.command("show")
def schedule_show(context: Context, style: Format = None, output: Output = None, db: Db = None) -> None:
    """Show the calendar, and the next date to be closed."""
    show(open_book(context, db).schedule_show(), style, output)


@schedule_app.command("run")
def schedule_run(
    context: Context,
    loop: Annotated[bool, Option("--loop", help="Keep running, and look again each minute.")] = False,
    db: Db = None,
) -> None:
    """Close every date that is due, in order, and print a line of CSV for each. Safe under cron."""
    from ..closing.sealing import close_due

    book, header = open_book(context, db), True
    while True:
        for run in close_due(book._backend, needs_calendar=not loop):
            _report(run)
            show(run.select([*_BRIEF, "head"]), Style.CSV, None, header=header)
            header = False
        if not loop:
            return
        time.sleep(_PAUSE)


@app.command()
def backup(context: Context, file: Annotated[Path, Argument(help="The zip file to write.")], db: Db = None) -> None:
    """Write the whole book to one file."""
    open_book(context, db).backup(file)
    say(f"Wrote {file}.")


@app.command()
def restore(
    context: Context, file: Annotated[Path, Argument(readable=False, help="A file from `backup`.")], db: Db = None
) -> None:
    """Restore a backup into a new folder, or into a database with no book."""
    open_book(context, db).restore(file)
    say(f"Restored {file}. `backpay audit` proves it.")


def _standing(runs: "pa.Table") -> list[str]:
    """The columns on how some runs stand, unless all are final and unadjusted."""
    is_plain = all(row["status"] == "final" and not row["adjustments"] for row in runs.to_pylist())
    return [] if is_plain else ["status", "adjustments", "booked"]


def _report(run: "pa.Table") -> None:
    """Says whether a close stored a new run."""
    [row] = run.to_pylist()
    day, number, is_new = row["as_of"], row["run"], run.schema.metadata[b"new"] == b"true"
    if row["status"] == "draft":
        done = "Stored a draft" if is_new else "Nothing was written: there is an up-to-date draft"
        say(f"{done} for {day}, as run {number}. `backpay approve {number}` makes it final.")
    elif is_new:
        say(f"Closed {day} as run {number}. Keep its head outside the book, for `backpay audit --head`.")
    else:
        say(f"Nothing was written: {day} was closed before, as run {number}.")
