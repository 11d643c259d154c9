"""Bi-temporal reserving for life, disability and health insurers.

`Book` holds an insurer's data, and values, closes and explains it. `Model` and `Life` price one life with no database.

Each folder uses only those before it: common, products, valuing, loading, closing, estimating, explaining, pricing,
report. They join the store to the valuation. The actuarial arithmetic is in the package `backpay_valuation`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .common.errors import BackpayError, BackpayWarning

if TYPE_CHECKING:
    from .book import Book
    from .estimating.landmarks import landmark
    from .pricing.life import Life
    from .pricing.model import Model
    from .pricing.simulation import simulate
    from .products.examples import example

__all__ = ["BackpayError", "BackpayWarning", "Book", "Life", "Model", "example", "landmark", "simulate"]

# Imported on first use, so that `backpay --help` needs no numerical or database library.
_HOMES = {
    "Book": ".book",
    "Life": ".pricing.life",
    "Model": ".pricing.model",
    "example": ".products.examples",
    "landmark": ".estimating.landmarks",
    "simulate": ".pricing.simulation",
}


def __getattr__(name: str) -> Any:
    """Imports a public name when it is first used."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
