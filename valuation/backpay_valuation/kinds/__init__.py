"""The two kinds of product, as two implementations of one interface.

    segment.py    the interface, `Segment`: one product's business under one version of its model
    policies.py   policies with states
    claims.py     claims with random payments

Whoever values, pays, projects, explains or fits calls the interface, and does not ask which kind it has. A new figure
is a new method of `Segment`.
"""

from ..model.kinds import CLAIMS_WITH_RANDOM_PAYMENTS, POLICIES_WITH_STATES, ProductKind
from ..model.product import ProductModel
from .claims import ClaimSegment
from .policies import PolicySegment
from .segment import Segment

__all__ = ["Segment", "segment_type"]

_SEGMENT_TYPES: dict[ProductKind, type[Segment]] = {
    POLICIES_WITH_STATES: PolicySegment,
    CLAIMS_WITH_RANDOM_PAYMENTS: ClaimSegment,
}


def segment_type(model: ProductModel) -> type[Segment]:
    """The implementation for a model's kind of product."""
    return _SEGMENT_TYPES[model.kind]
