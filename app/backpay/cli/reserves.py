"""The commands that ask a book for figures."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Context, Option

from .terminal import (
    AsOf,
    By,
    Db,
    Draws,
    Each,
    Every,
    Format,
    Hindsight,
    Output,
    Period,
    Policy,
    Rates,
    Scenario,
    Seed,
    check_output,
    open_book,
    say,
    show,
)

app = typer.Typer()

TrialModel = Annotated[Path | None, Option(metavar="FILE", help="Value its product by this model instead.")]


@app.command()
def snapshot(
    context: Context,
    known_at: Annotated[str, Option(metavar="TIME", help="An instant, or a day for its close.")],
    valid_at: Annotated[str | None, Option(metavar="DAY", help="Only the spells that cover this day.")] = None,
    policy: Policy = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Show the recorded spells as they were believed at some time."""
    show(open_book(context, db).snapshot(known_at, valid_at=valid_at, policy=policy), style, output)


@app.command()
def changes(
    context: Context,
    since: Annotated[str, Option(metavar="TIME", help="An instant, or a day for its close.")],
    until: Annotated[str, Option(metavar="TIME", help="A later one.")],
    policy: Policy = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Show what came to be believed differently between two times, by policy."""
    show(open_book(context, db).changes(since, until, policy=policy), style, output)


@app.command()
def sql(
    context: Context,
    query: Annotated[str, Argument(help="A SELECT on policies, spells, payments, openings, runs, results and loads.")],
    known_at: Annotated[str | None, Option(metavar="TIME", help="For policies and spells. Default: now.")] = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Query a snapshot and the stored runs, in DuckDB."""
    show(open_book(context, db).sql(query, known_at=known_at), style, output)


@app.command()
def payments(
    context: Context,
    as_of: AsOf,
    policy: Policy = None,
    split: Annotated[bool, Option("--split", help="Give each payment's backpay a row, even with no ledger.")] = False,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Show all that fell due so far: running payments, lump sums and backpay."""
    show(open_book(context, db).payments(as_of, policy=policy, split=split), style, output, totals=["amount"])


@app.command()
def reconcile(
    context: Context,
    as_of: AsOf,
    policy: Policy = None,
    tolerance: Annotated[float, Option(metavar="X", help="Leave out differences up to this, beyond rounding.")] = 0.005,
    by: By = None,
    causes: Annotated[bool, Option("--causes", help="Add the likely cause to CSV and JSON too.")] = False,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Show who was underpaid or overpaid: what was due, less what the ledger paid, and the likely cause."""
    from ..valuing.differences import SUMMED

    causes = causes or ((style or check_output(output)) == "table" and not by)
    table = open_book(context, db).reconcile(as_of, policy=policy, tolerance=tolerance, by=by, causes=causes)
    show(table, style, output, SUMMED)
    if not table.num_rows:
        say("There are no differences.")


@app.command()
def value(
    context: Context,
    as_of: AsOf,
    known_at: Hindsight = None,
    by: By = None,
    policy: Policy = None,
    model: TrialModel = None,
    scenario: Scenario = None,
    variance: Annotated[bool, Option("--variance", help="Add the variance of the present value.")] = False,
    safe_against: Annotated[
        Path | None, Option(metavar="FILE", help="Test each policy's basis for the safe side of this model's.")
    ] = None,
    exact: Annotated[bool, Option("--exact", help="Use the slow reference solver for the reserves.")] = False,
    rates: Rates = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Show the reserves, beside the naive ones. Writes nothing to the book."""
    from ..valuing.grouping import SUMMED

    table = open_book(context, db).value(
        as_of,
        known_at=known_at,
        by=by,
        policy=policy,
        model=model,
        scenario=scenario,
        variance=variance,
        safe_against=safe_against,
        exact=exact,
        rates=rates,
    )
    show(table, style, output, SUMMED)
    metadata = table.schema.metadata
    if rates:
        say(f"The amounts are in {metadata[b'rates'].decode()}.")
    if variance and b"currencies" not in metadata:
        say(f"The total has a standard deviation of {sum(table['variance'].to_pylist()) ** 0.5:,.2f}.")
    if safe_against and (failed := sum(filter(None, table["unsafe"].to_pylist()))):
        say(f"The test fails for {failed:,} of the policies. `backpay life safe-side` shows where it does for a life.")
        raise typer.Exit(1)


@app.command()
def cashflow(
    context: Context,
    as_of: AsOf,
    every: Every = Period.YEAR,
    by: By = None,
    policy: Policy = None,
    model: TrialModel = None,
    scenario: Scenario = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Show the expected payments by period, and the expected backpay. Their present value is the reserve."""
    table = open_book(context, db).cashflow(as_of, every=every, by=by, policy=policy, model=model, scenario=scenario)
    show(table, style, output, ["amount", "present_value"])


@app.command()
def triangle(
    context: Context,
    known_at: Annotated[str, Option(metavar="TIME", help="An instant, or a day for its close.")],
    every: Every = Period.YEAR,
    year_end: Annotated[int, Option(metavar="MONTH", help="The last month of the fiscal year.")] = 12,
    product: Annotated[str | None, Option(metavar="NAME", help="Only this product.")] = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Show development triangles in long form: paid, reported, and the reserves of stored runs."""
    show(open_book(context, db).triangle(known_at, every=every, year_end=year_end, product=product), style, output)


@app.command()
def distribution(
    context: Context,
    as_of: AsOf,
    scenario: Annotated[str, Option(metavar="FILE|NAME", help="A scenario with random variables.")],
    draws: Draws = 200,
    seed: Seed = 0,
    each: Each = False,
    policy: Policy = None,
    model: TrialModel = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Show the distribution of the book's reserve under random hazards."""
    book = open_book(context, db)
    show(
        book.distribution(as_of, scenario, draws=draws, seed=seed, each=each, policy=policy, model=model), style, output
    )
