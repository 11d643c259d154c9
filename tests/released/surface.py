"""Every public function and command, with its parameters."""

import inspect
import typing

import typer.main

import backpay
from backpay import cli


def functions():
    """By name: each parameter's name, whether it may be given by position, and whether it is required."""
    public = {name: getattr(backpay, name) for name in backpay.__all__ if not name.startswith("Backpay")}
    for kind in (backpay.Book, backpay.Model):
        public |= {f"{kind.__name__}.{name}": each for name, each in inspect.getmembers(kind) if name[0] != "_"}
    return {name: list(_arguments(function)) for name, function in public.items()}


def commands(command=None, name="backpay"):
    """The same for the command line."""
    command = command or typer.main.get_command(cli.app)
    found = {name: [[o, not o.startswith("-"), each.required] for each in command.params for o in each.opts]}
    for word, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{name} {word}")
    return found


def _arguments(function):
    for name, each in inspect.signature(function).parameters.items():
        if each.kind is each.VAR_KEYWORD:
            hint = typing.get_type_hints(function)[name] if inspect.isfunction(function) else None
            for options in typing.get_args(hint):
                yield from ([key, False, False] for key in options.__annotations__)
        elif name != "self":
            yield [name, each.kind is each.POSITIONAL_OR_KEYWORD, each.default is each.empty]
