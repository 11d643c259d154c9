"""Model and scenario files that ship with the package."""

from importlib.resources import files
from typing import Literal


def shipped(kind: Literal["models", "scenarios"]) -> dict[str, str]:
    """The texts by name. The first line of each says what it is."""
    found = sorted(files(__package__).joinpath(kind).iterdir(), key=lambda file: file.name)
    return {file.name.removesuffix(".toml"): file.read_text(encoding="utf-8") for file in found}
