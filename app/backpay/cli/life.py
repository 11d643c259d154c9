"""The commands that need a model but no book."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from ..common.errors import BackpayError
from .terminal import (
    Draws,
    Each,
    Every,
    Format,
    Output,
    Period,
    Scenario,
    Seed,
    Style,
    as_number,
    say,
    show,
    with_options_of,
)

if TYPE_CHECKING:
    import pyarrow as pa

    from ..pricing.life import Life
    from ..pricing.model import Model

app = typer.Typer()
life_app = typer.Typer(no_args_is_help=True, help="Price and reserve one life, with no book.")
app.add_typer(life_app, name="life")

Times = Annotated[str | None, Option(metavar="T1,T2", help="Years since the start. Default: each year of the term.")]
Durations = Annotated[str | None, Option(metavar="U1,U2", help="Years in the state. Default: 0, or T in the first.")]
OnlyState = Annotated[str | None, Option("--state", metavar="STATE", help="Only this state.")]
StartState = Annotated[
    str | None, Option("--state", metavar="STATE", help="The state at the start. Default: the first.")
]
Duration = Annotated[float, Option(metavar="YEARS", help="How long that state has lasted.")]


def _model_and_life(
    model: Annotated[str, Argument(help="A model file, or the name of an example.")],
    age: Annotated[float, Option(metavar="YEARS", help="At the start of cover.")],
    term: Annotated[float | None, Option(metavar="YEARS", help="The length of cover. Default: no end.")] = None,
    sex: Annotated[str | None, Option(metavar="F|M", help="If the model reads it.")] = None,
    start: Annotated[str | None, Option(metavar="DAY", help="The start of cover, if the model reads `year`.")] = None,
    columns: Annotated[
        list[str] | None,
        Option("--set", metavar="COLUMN=VALUE", help="As in benefit=1000, occupation=manual or premium=equivalence."),
    ] = None,
    scenario: Scenario = None,
    style: Format = None,
    output: Output = None,
) -> tuple["Model", "Life"]:
    """The model and the life that the options describe. Every `life` command has these parameters."""
    from ..pricing.life import Life
    from ..pricing.model import Model

    values: dict[str, Any] = {}
    for name, _, value in (setting.partition("=") for setting in columns or ()):
        name = name.strip().lower()
        if not value or name in ("age", "term", "sex", "start", *values):
            raise BackpayError(
                f"--set {name}: give each column once, as in --set benefit=1000, and --{name} if it has one."
            )
        values[name] = as_number(value)
    return Model(model, scenario=scenario), Life(age, term=term, sex=sex, start=start, **values)


def _for_one_life(command: Callable[..., "pa.Table"]) -> None:
    """Registers a command that takes a model and a life, with the options that describe them."""

    def run(common: dict[str, Any], given: dict[str, Any]) -> None:
        table = command(*_model_and_life(**common), **given)
        show(table, common["style"], common["output"], {"amount", "present_value"} & set(table.column_names))
        if "safe" in table.column_names and not all(table["safe"].to_pylist()):
            say("The test fails. It is only sufficient, so compare the reserves of the two bases too.")
            raise typer.Exit(1)

    life_app.command(command.__name__.replace("_", "-"), help=command.__doc__)(
        with_options_of(_model_and_life, command, 2, run)
    )


@_for_one_life
def premium(
    model: "Model",
    life: "Life",
    column: Annotated[str, Option(metavar="NAME", help="The column to solve for.")] = "premium",
) -> "pa.Table":
    """Show the equivalence premium."""
    import pyarrow as pa

    gross, net = (model.premium(life, column=column, expenses=expenses) for expenses in (True, False))
    return pa.table({"premium": [gross], "net_premium": [net]})


@_for_one_life
def reserves(
    model: "Model", life: "Life", times: Times = None, state: OnlyState = None, durations: Durations = None
) -> "pa.Table":
    """Show the reserve in each state, with the variance of the present value."""
    return model.reserves(life, times=_numbers(times), state=state, durations=_numbers(durations))


@_for_one_life
def sums_at_risk(
    model: "Model", life: "Life", times: Times = None, state: OnlyState = None, durations: Durations = None
) -> "pa.Table":
    """Show what each move would cost."""
    return model.sums_at_risk(life, times=_numbers(times), state=state, durations=_numbers(durations))


@_for_one_life
def probabilities(
    model: "Model", life: "Life", times: Times = None, state: StartState = None, duration: Duration = 0
) -> "pa.Table":
    """Show the probability of being in each state."""
    return model.probabilities(life, times=_numbers(times), state=state, duration=duration)


@_for_one_life
def cashflow(
    model: "Model", life: "Life", every: Every = Period.YEAR, state: StartState = None, duration: Duration = 0
) -> "pa.Table":
    """Show the expected payments by period."""
    return model.cashflow(life, every=every, state=state, duration=duration)


@_for_one_life
def safe_side(
    model: "Model", life: "Life", against: Annotated[str, Option(metavar="MODEL", help="The realistic basis.")]
) -> "pa.Table":
    """Test whether the basis is on the safe side of another. Exit status 1 if it fails."""
    return model.safe_side(life, type(model)(against))


@_for_one_life
def distribution(model: "Model", life: "Life", draws: Draws = 200, seed: Seed = 0, each: Each = False) -> "pa.Table":
    """Show the distribution of the reserve under a random --scenario."""
    return model.distribution(life, draws=draws, seed=seed, each=each)


@app.command()
def example(
    name: Annotated[str | None, Argument(help="Leave it out for a list.")] = None, output: Output = None
) -> None:
    """Write out an example model or scenario, as a starting point."""
    from ..common.output import write
    from ..products import examples

    if output and output.is_file():
        raise BackpayError(f"{output} exists, and may hold your own work. Give --output a new file.")
    if name is None:
        show(examples.listing(), None, output)
    elif output is None:
        write(examples.example(name), None)
    elif tables := examples.write_example(name, output):
        say(f"Its tables are beside it: {', '.join(table.name for table in tables)}.")


@app.command()
def simulate(
    model: Annotated[Path, Argument(readable=False, help="A model file (TOML).")],
    policies: Annotated[Path, Argument(readable=False, help="A file of policies.")],
    until: Annotated[str, Option(metavar="DAY", help="The last day to simulate.")],
    seed: Seed = 0,
    style: Format = None,
    output: Output = None,
) -> None:
    """Simulate a history of events for some policies, as `load history` takes it."""
    from ..pricing import simulation

    show(simulation.simulate(model, policies, until=until, seed=seed), style or (None if output else Style.CSV), output)


def _numbers(text: str | None) -> list[float] | None:
    """The numbers in a list with commas, if one is given."""
    return None if text is None else [as_number(part) for part in text.split(",")]
