"""The command line. Each command calls the method of `Book` or `Model` with the same name."""

from typing import Annotated

import typer

from . import closing, estimating, explaining, life, loading, reserves, setting_up, signing
from .process import tune
from .terminal import Db, run

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
_PANELS = {
    setting_up: "Set up",
    loading: "Load",
    reserves: "Ask",
    closing: "Close and prove",
    signing: "Sign off",
    explaining: "Explain",
    estimating: "Estimate",
    life: "Without a book",
}
for module, panel in _PANELS.items():
    app.add_typer(module.app)
    for command in (*module.app.registered_commands, *module.app.registered_groups):
        command.rich_help_panel = panel


def main() -> None:
    """Runs the command `backpay`."""
    tune()
    run(lambda: app(prog_name="backpay"))


def _print_version(asked: bool) -> None:
    """Prints the version and exits, if `--version` was given."""
    if asked:
        from importlib.metadata import version

        print(f"backpay {version('backpay')}")
        raise typer.Exit


@app.callback()
def backpay(
    context: typer.Context,
    db: Db = None,
    cluster: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Value and fit on this Dask scheduler. Default: BACKPAY_CLUSTER."),
    ] = None,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Reserves as known on any date, counting unreported claims, undecided claims and backpay."""
    context.obj = db, cluster
