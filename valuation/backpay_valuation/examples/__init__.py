"""Model files that ship with the package."""

from importlib.resources import files


def example(name: str) -> str:
    return files(__package__).joinpath(f"{name}.toml").read_text(encoding="utf-8")
