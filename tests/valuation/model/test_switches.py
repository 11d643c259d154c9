"""Where formulas jump or bend, against the solutions of their conditions."""

from math import log, sqrt

import numpy as np
import pytest

from backpay_valuation.model.formula import Formula
from backpay_valuation.model.switches import crossings, until_switch


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("duration > 2.5", 2.5),
        ("min(duration**2, 7)", sqrt(7)),
        ("exp(20 * duration) > 5", log(5) / 20),
        ("1 / (9 - duration) < 0.3", 9 - 1 / 0.3),
        ("duration * 365250.1 > 1e6", 1e6 / 365250.1),
        ("duration + 10 * (duration > 3) > 5", 3),
    ],
)
def test_a_switch_is_found_whether_its_expression_is_straight_curved_or_jumps(text, expected):
    formula, start, end = Formula.parse("test", text), np.array([0.0, 7.0]), np.array([8.0, 8.0])
    assert until_switch([formula], lambda at: {"duration": at}, start, end) == pytest.approx([expected, 8], abs=1e-11)
    line, point = crossings(formula.switches[0], lambda _, at: {"duration": at}, start, end)
    assert (line.tolist(), point.tolist()) == ([0], [pytest.approx(expected, abs=1e-11)])
