"""The commands that set up a book: its server, its models, and the demo."""

import logging
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Context, Option

from .terminal import Db, Format, Output, open_book, say, show

app = typer.Typer()
db_app = typer.Typer(no_args_is_help=True, help="Start or stop the embedded PostgreSQL server.")
model_app = typer.Typer(no_args_is_help=True, help="Store the models of products.")
app.add_typer(model_app, name="model")
app.add_typer(db_app, name="db")

# A missing file is a refusal with a remedy, not wrong usage, so the book checks it.
ModelFile = Annotated[Path, Argument(readable=False, help="A model file (TOML).")]


@app.command()
def demo(
    context: Context,
    policies: Annotated[int | None, Option(min=1, metavar="N", help="How many to simulate. Default: 2000.")] = None,
    report: Annotated[Path, Option(metavar="FILE", help="Where to write the report.")] = Path("backpay-demo.html"),
    db: Db = None,
) -> None:
    """Simulate a book, close a few years, and write a report."""
    from ..report import check_files
    from .tour import tour

    check_files([report])
    book = open_book(context, db)
    logging.getLogger("backpay").setLevel(logging.WARNING)
    say("Simulating a book, and closing four years…")
    count = book.demo() if policies is None else book.demo(policies=policies)
    if policies not in (None, count):
        say(f"The book already holds a demo of {count:,} policies. For another size, give --db a new folder.")
    for text in tour(book, count, db or context.obj[0], report):
        print(text, end="", flush=True)


@app.command()
def init(
    context: Context,
    time_zone: Annotated[
        str | None, Option(metavar="ZONE", help="Where days begin and end, for good. Default: UTC.")
    ] = None,
    roles: Annotated[
        bool, Option("--roles", help="On a shared server, add roles for reading, loading, preparing and approving.")
    ] = False,
    db: Db = None,
) -> None:
    """Create the book, or migrate it to this release."""
    book = open_book(context, db)
    say("The book is ready." if book.init(time_zone=time_zone) else "The book is up to date.")
    if roles:
        names = book._backend.grant_roles()
        say(f"Its roles are {', '.join(names)}. Give each login its own, as in: GRANT {names[-1]} TO LOGIN")


@db_app.command("start")
def db_start(context: Context, db: Db = None) -> None:
    """Keep the server up for other tools, and print a URL that psql takes."""
    print(open_book(context, db).db_start())


@db_app.command("stop")
def db_stop(context: Context, db: Db = None) -> None:
    """Stop the server, once no command uses it."""
    stopped = open_book(context, db).db_stop()
    say("The server is stopped." if stopped else "The server is in use, and will stop with its last client.")


@model_app.command("add")
def model_add(
    context: Context,
    file: ModelFile,
    effective: Annotated[str | None, Option(metavar="DAY", help="When a later version starts. Default: today.")] = None,
    correct: Annotated[bool, Option("--correct", help="Replace the product's model for all dates.")] = False,
    db: Db = None,
) -> None:
    """Store a version of a product's model. The first covers all dates."""
    [version] = open_book(context, db).model_add(file, effective=effective, correct=correct).to_pylist()
    held = f"{version['product']}, " + (f"from {version['effective']}" if version["effective"] else "from inception")
    if version["added"]:
        say(f"Stored {file} as the model of {held}.")
    else:
        say(f"Nothing was written: {file} was stored before, for {held}. To return to it, give a new --effective day.")


@app.command()
def loads(context: Context, style: Format = None, output: Output = None, db: Db = None) -> None:
    """List all that has changed the book, in order."""
    show(open_book(context, db).loads(), style, output)
