"""The commands that explain the reserves."""

import math
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Context, Option

from ..common.errors import BackpayError
from .terminal import (
    TYPED_FILES,
    AsOf,
    By,
    Db,
    Every,
    Format,
    Output,
    Period,
    Policy,
    Run,
    check_output,
    open_book,
    say,
    say_if_provisional,
    show,
)

app = typer.Typer()

Picture = Annotated[Path | None, Option(metavar="FILE", help="Draw it too, in an .svg, .png or .pdf file.")]


@app.command()
def movement(
    context: Context,
    since: Annotated[str, Option(metavar="DAY|RUN", help="The opening: a day, or a run's number.")],
    until: Annotated[str, Option(metavar="DAY|RUN", help="The closing.")],
    by: By = None,
    policy: Policy = None,
    picture: Picture = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Show why the reserve moved: interest, payments, actual against expected, and changes of basis."""
    from ..explaining.movements import EXPECTED

    check_output(output)
    table = open_book(context, db).movement(since, until, by=by, policy=policy, picture=picture)
    if by is None:
        show(table, style, output, money=table.column_names[1:])
    else:
        first = table.column_names.index("opening")
        keys, lines = table.column_names[:first], [name for name in table.column_names[first:] if name not in EXPECTED]
        shown = [name for name in lines if name in ("opening", "closing") or any(table[name].to_pylist())]
        show(table, style, output, lines, [*keys, *shown], money=lines)


@app.command()
def backtest(
    context: Context,
    since: Annotated[str, Option(metavar="DAY", help="The first valuation.")],
    until: Annotated[str, Option(metavar="DAY", help="The last one.")],
    every: Every = Period.YEAR,
    product: Annotated[str | None, Option(metavar="NAME", help="Only this product.")] = None,
    fail_beyond: Annotated[
        float | None, Option(metavar="Z", help="Exit with 1 if the reserve is off by more standard errors than this.")
    ] = None,
    picture: Picture = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Show whether past reserves held, beside the naive ones, with standard errors and the run-off."""
    from ..explaining.backtests import BY_CHANCE, MONEY, NOISE, martingale_test, verdict

    check_output(output)
    if fail_beyond is not None and not 0 <= fail_beyond < math.inf:
        raise BackpayError(f"--fail-beyond {fail_beyond:g} is not a number of standard errors. Give one such as 3.")
    table = open_book(context, db).backtest(since, until, every=every, product=product, picture=picture)
    show(table, style, output, ("events", *NOISE), money=MONEY)
    say(verdict(table, BY_CHANCE if fail_beyond is None else fail_beyond))
    if fail_beyond is not None and martingale_test(table).fails(fail_beyond):
        raise typer.Exit(1)


@app.command()
def explain(
    context: Context,
    policy: Annotated[str, Option(metavar="ID", help="The policy, or the claim.")],
    as_of: AsOf,
    picture: Picture = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Show one policy's history on both time axes, each backpay with its cause, and each term of its reserve."""
    from ..common.output import write
    from ..explaining.explanation import as_text

    chosen = check_output(output)
    table = open_book(context, db).explain(as_of, policy=policy, picture=picture)
    if (style or chosen) == "table" and chosen not in TYPED_FILES:
        write(as_text(table), output)
        say_if_provisional(table)
    else:
        show(table, style, output)


@app.command()
def report(
    context: Context,
    run: Run,
    files: Annotated[list[Path], Argument(help="An .html file, an .xlsx file, or both.")],
    since: Annotated[
        str | None, Option(metavar="DAY|RUN", help="What to compare with. Default: the run before.")
    ] = None,
    without: Annotated[
        list[str] | None, Option(metavar="PART", help="Skip movement, cashflow or backtest. Repeat it for more.")
    ] = None,
    db: Db = None,
) -> None:
    """Write the report on a run, as a page that needs no network or as a workbook."""
    open_book(context, db).report(run, files, since=since, without=without or ())
    say(f"Wrote {' and '.join(map(str, files))}.")
