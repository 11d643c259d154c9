"""Bi-temporal reserving for life, disability and health insurers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import BackpayError, BackpayWarning

if TYPE_CHECKING:
    from .book import Book
    from .examples import example
    from .landmarks import landmark
    from .life import Life
    from .pricing import Model
    from .simulation import simulate

__all__ = ["BackpayError", "BackpayWarning", "Book", "Life", "Model", "example", "landmark", "simulate"]

# Imported on first use, so that `backpay --help` needs no numerical or database library.
_HOMES = {
    "Book": ".book",
    "Life": ".life",
    "Model": ".pricing",
    "example": ".examples",
    "landmark": ".landmarks",
    "simulate": ".simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
