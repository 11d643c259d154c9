"""The commands that estimate from histories."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Context, Option

from ..common.errors import BackpayError
from .terminal import Db, Format, Output, Seed, as_number, as_pairs, check_output, open_book, say, show

if TYPE_CHECKING:
    from ..estimating.landmarks import LandmarkOptions

app = typer.Typer()

KnownAt = Annotated[str, Option(metavar="TIME", help="Use the book as known at this instant, or at this day's close.")]
Since = Annotated[str | None, Option(metavar="DAY", help="Watch lives from this day on.")]
Until = Annotated[str | None, Option(metavar="DAY", help="Watch lives through this day.")]
FromCoverStart = Annotated[
    bool, Option("--from-cover-start", help="Watch a life even before the book knew its policy.")
]


@app.command()
def fit(
    context: Context,
    model: Annotated[Path, Argument(readable=False, help="A model file with parameters to estimate, under `free`.")],
    fitted: Annotated[Path, Argument(help="The model file to write.")],
    known_at: KnownAt,
    since: Since = None,
    until: Until = None,
    from_cover_start: FromCoverStart = False,
    bootstrap: Annotated[int, Option(metavar="N", help="Take the errors from so many resamples of the policies.")] = 0,
    seed: Seed = 0,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Estimate a model's free parameters from the book, corrected for unreported and undecided claims."""
    check_output(output)
    table = open_book(context, db).fit(
        model,
        fitted,
        known_at=known_at,
        since=since,
        until=until,
        from_cover_start=from_cover_start,
        bootstrap=bootstrap,
        seed=seed,
    )
    show(table, style, output)
    say(f"Wrote {fitted}. `backpay experience --model {fitted}` shows how it fits, and `backpay model add` takes it.")


@app.command()
def experience(
    context: Context,
    known_at: KnownAt,
    model: Annotated[Path | None, Option(metavar="FILE", help="Compare its product with this model instead.")] = None,
    since: Since = None,
    until: Until = None,
    from_cover_start: FromCoverStart = False,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Show actual against expected moves, by age, duration and year."""
    book = open_book(context, db)
    show(
        book.experience(known_at, model=model, since=since, until=until, from_cover_start=from_cover_start),
        style,
        output,
    )


@app.command()
def landmark(
    context: Context,
    at: Annotated[float, Option(metavar="S", help="The time of the landmark.")],
    state: Annotated[str, Option(metavar="K", help="The state at that time.")],
    times: Annotated[str, Option(metavar="T1,T2", help="Later times, or earlier ones.")],
    spells: Annotated[
        Path | None, Argument(readable=False, help="id, from_state, to_state, entry, exit. Default: the book.")
    ] = None,
    duration: Annotated[
        float | None, Option(metavar="U", help="Only those who have been in the state this long.")
    ] = None,
    width: Annotated[float, Option(metavar="H", help="Durations are rounded down to a multiple of this.")] = 1.0,
    where: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Only those with this value.")] = None,
    markov: Annotated[bool, Option("--markov", help="Estimate from everybody, as if the process were Markov.")] = False,
    details: Annotated[bool, Option("--details", help="Add errors, mean times and the Markov estimate.")] = False,
    hazards: Annotated[bool, Option("--hazards", help="Show cumulative hazards instead.")] = False,
    pay: Annotated[
        list[str] | None, Option(metavar="WHEN=AMOUNT", help="Show reserves: sick=12, 'a->b=5' or a@65=9.")
    ] = None,
    rate: Annotated[float, Option(help="The effective interest for each unit of time.")] = 0.0,
    waiting: Annotated[list[str] | None, Option(metavar="STATE=TIME", help="Split off the start of a state.")] = None,
    mapping: Annotated[Path | None, Option(metavar="FILE", help="For a file with other column names.")] = None,
    known_at: Annotated[str | None, Option(metavar="TIME", help="With no file: the book as known then.")] = None,
    scale: Annotated[str, Option(metavar="age|contract", help="With no file: the time scale, in years.")] = "age",
    product: Annotated[str | None, Option(metavar="NAME", help="With no file: if the book has several.")] = None,
    since: Since = None,
    until: Until = None,
    from_cover_start: FromCoverStart = False,
    style: Format = None,
    output: Output = None,
    db: Db = None,
) -> None:
    """Estimate probabilities and reserves for those in a state at a time, with no Markov assumption."""
    from ..estimating import landmarks

    options: LandmarkOptions = {
        "duration": duration,
        "width": width,
        "markov": markov,
        "details": details,
        "hazards": hazards,
    }
    options |= {"where": as_pairs("where", where), "pay": as_pairs("pay", pay), "rate": rate}
    options["waiting"] = {name: as_number(time) for name, time in as_pairs("waiting", waiting).items()}
    asked = [as_number(time) for time in times.split(",")]
    if spells is not None and not (known_at or since or until or product):
        table = landmarks.landmark(spells, at=at, state=state, times=asked, mapping=mapping, **options)
    elif spells is None and known_at:
        table = open_book(context, db).landmark(
            known_at,
            at=at,
            state=state,
            times=asked,
            scale=scale,
            product=product,
            since=since,
            until=until,
            from_cover_start=from_cover_start,
            **options,
        )
    else:
        raise BackpayError("Give either a file of spells, or --known-at and the other options for the book's own.")
    show(table, style, output)
    if people := (table.schema.metadata or {}).get(b"people"):
        say(f"People at the landmark: {int(people):,}.")
