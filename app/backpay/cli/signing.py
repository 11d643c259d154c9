"""The commands by which a team signs off a close, and takes a wrong load back."""

from enum import StrEnum
from typing import Annotated

import typer
from typer import Argument, Context, Option

from .terminal import Db, Format, Output, check_output, open_book, say, show

app = typer.Typer()

Draft = Annotated[str, Argument(help="A draft's number, or its day.")]
Reason = Annotated[str, Option(metavar="TEXT", help="Why. It is kept in the chain.")]
Remark = Annotated[str | None, Option("--reason", metavar="TEXT", help="Why. It is kept in the chain.")]

_BRIEF = ["run", "as_of", "status", "reserve", "adjustments", "booked"]


class OnOrOff(StrEnum):
    """The choices of `approval`."""

    ON = "on"
    OFF = "off"


@app.command()
def adjust(
    context: Context,
    run: Draft,
    amount: Annotated[str, Option(metavar="X", help="What to add to the reserve. It may be negative.")],
    reason: Reason,
    product: Annotated[str | None, Option(metavar="NAME", help="It is for this product.")] = None,
    policy: Annotated[str | None, Option(metavar="ID", help="It is for this policy.")] = None,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Add a manual adjustment to a draft. It stays apart from the model's figures."""
    check_output(output)
    row = open_book(context, db).adjust(run, amount=amount, reason=reason, product=product, policy=policy)
    show(row, style, output, brief=_BRIEF)


@app.command()
def approve(
    context: Context, run: Draft, reason: Remark = None, style: Format = None, output: Output = None, db: Db = None
) -> None:
    """Make a draft final, and seal time through its day. This cannot be undone."""
    check_output(output)
    row = open_book(context, db).approve(run, reason=reason)
    say(f"Approved run {row['run'][0]}. Keep its head outside the book, for `backpay audit --head`.")
    show(row, style, output, brief=[*_BRIEF, "head"])


@app.command()
def approval(
    context: Context,
    switch: Annotated[OnOrOff | None, Argument(case_sensitive=False, help="Leave it out to see which holds.")] = None,
    reason: Remark = None,
    db: Db = None,
) -> None:
    """Demand that every close is a draft, which another person than its preparer approves."""
    if open_book(context, db).approval(None if switch is None else switch == OnOrOff.ON, reason=reason):
        say("Approval is on: every close is a draft, which another person must approve.")
    else:
        say("Approval is off: a close is final at once, unless it is given --draft.")


@app.command()
def revert(
    context: Context,
    load: Annotated[int, Argument(help="A number from `backpay loads`.")],
    reason: Reason,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Undo the load of a file or a model, by a new load. Sealed answers stay."""
    check_output(output)
    table = open_book(context, db).revert(load, reason=reason)
    [row] = table.to_pylist()
    say(f"Reverted load {load}, by load {row['load']}.")
    if row["reversed_now"]:
        say(
            "What it did in sealed time stays there, and is reversed from now on. To correct a closed day too: "
            f"backpay close --as-of DAY --supersede --load {row['load']} --reason TEXT"
        )
    show(table, style, output)
