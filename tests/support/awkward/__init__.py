"""Small, awkward records, drawn from a seed, and the checks that backpay must pass on them."""

from .checks import CHECKS, AwkwardBook
from .days import VALUATION_DAYS
from .products import PRODUCTS, bases
from .records import draw_record

__all__ = ["CHECKS", "PRODUCTS", "VALUATION_DAYS", "AwkwardBook", "bases", "draw_record"]
