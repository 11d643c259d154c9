"""Model and scenario files that ship with the package."""

import re
from importlib.resources import files
from typing import Literal


def shipped(kind: Literal["models", "scenarios"]) -> dict[str, str]:
    """The texts by name. The first line of each says what it is."""
    return {
        file.name.removesuffix(".toml"): file.read_text(encoding="utf-8")
        for file in found
        if file.name.endswith(".toml")
    }


def tables_of(name: str) -> dict[str, bytes]:
    """The files that a model reads. Their names begin with its own."""
    found = sorted(files(__package__).joinpath("models").iterdir(), key=lambda file: file.name)
    return {file.name: file.read_bytes() for file in found if re.fullmatch(rf"{re.escape(name)}-\w+\.csv", file.name)}
