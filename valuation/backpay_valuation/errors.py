"""The valuation's one exception, and help for its messages."""

from collections.abc import Iterable
from difflib import get_close_matches


class ModelError(ValueError):
    """A model that cannot be read, or that cannot value the lives it was given."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest choice, or else all of them."""
    known = list(choices)
    close = get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Use one of: {', '.join(known)}."
