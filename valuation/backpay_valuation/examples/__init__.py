"""Model and scenario files that ship with the package, and the tables that the models read."""

from importlib.resources import files
from typing import Literal


def shipped(kind: Literal["models", "scenarios"]) -> dict[str, str]:
    """The texts of the example models or scenarios, by name. The first line of each says what it is."""
    return {name.removesuffix(".toml"): content.decode() for name, content in _files(kind, ".toml").items()}


def shipped_tables() -> dict[str, bytes]:
    """The tables and curves that the example models read, by their file names."""
    return _files("models", ".csv")


def _files(folder: str, ending: str) -> dict[str, bytes]:
    listed = sorted(files(__package__).joinpath(folder).iterdir(), key=lambda file: file.name)
    return {file.name: file.read_text(encoding="utf-8").encode() for file in listed if file.name.endswith(ending)}
