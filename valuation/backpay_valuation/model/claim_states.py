"""Which of a model's states count as sick. Scenarios, fits, checks and the movement all need to know."""

import numpy as np

from ..numerics.arrays import Floats
from .classes import code
from .formula import CLOCKS, TEXT
from .product import FIRST, ProductModel


def claim_states(model: ProductModel) -> frozenset[int]:
    """The states that count as sick: the model's `claims`, or else the living states that bring a benefit."""
    if model.claims is not None:
        return model.claims
    # A premium is told from a benefit by its sign, for a life of 50 in the first class with every column at 1.
    usual: dict[str, Floats] = dict.fromkeys([*model.columns, *CLOCKS], np.ones(1)) | {"age": np.full(1, 50.0)}
    for classes in model.classes:
        usual |= {
            TEXT + name: np.full(1, code(name, t)) for name, t in zip(classes.columns, classes.rows[0], strict=True)
        }
    benefits = (p for p in model.payments if not p.expense and not (p.amount(usual) < 0).any())
    paying = frozenset(p.state if p.target is None else p.target for p in benefits)
    return (paying | model.on_claim_clock) & model.living - {FIRST}
