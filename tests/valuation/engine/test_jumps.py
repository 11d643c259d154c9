"""Models with many narrow jumps, against a backward recursion on a fine grid."""

import numpy as np
import pytest

from backpay_valuation.model.batch import Batch
from backpay_valuation.model.interest import Discount
from backpay_valuation.model_files.model_file import read_model
from backpay_valuation.thiele.prospective import Prospective
from support.lives import NOW, lives
from support.pricing import model_text

STEP = 0.001
AGES, DURATIONS = (
    np.round(np.random.default_rng(n).uniform(*span, 40), 3) for n, span in enumerate([(45, 65), (0, 10)])
)


def by_recursion(age):
    middles = np.arange(STEP / 2, 65 - age, STEP)

    def windows(points, starts):
        return ((points[:, None] > starts) & (points[:, None] < starts + 0.01)).sum(axis=1)

    dying, recovering = 0.05 + 2 * windows(age + middles, AGES), 0.3 + 5 * windows(middles, DURATIONS)
    active, sick, staying = 0.0, np.zeros(len(middles) + 1), np.exp(-0.08 * STEP)
    for step in reversed(range(len(middles))):
        force = recovering[: step + 1] + dying[step] + 0.03
        lasting, later, sooner = np.exp(-force * STEP), sick, active
        for _ in range(2):
            sick = lasting * later[1:] + (1 - lasting) / force * (1 + recovering[: step + 1] * (active + sooner) / 2)
            sooner = staying * active + 0.05 / 0.08 * (1 - staying) * (sick[0] + later[0]) / 2
        active = sooner
    return active


@pytest.mark.parametrize("window", ["({0} > {1}) * ({0} < {1} + 0.01)", "({0} - {1} > 0) * ({0} - {1} < 0.01)"])
def test_jumps_in_age_and_duration_are_not_all_crossed(window):
    def windows(clock, starts):
        return " + ".join(window.format(clock, start) for start in starts)

    leaving = {
        "active": f"0.3 + 5 * ({windows('duration', DURATIONS)})",
        "dead": f"0.05 + 2 * ({windows('age', AGES)})",
    }
    hazard, benefit = {"active": {"sick": 0.05}, "sick": leaving}, ("sick", 1, {"until_age": 65})
    model = read_model(model_text("active sick dead", hazard, benefit), "model")
    solver = Prospective(Batch(model, lives(55.0, 1, 99), Discount.flat(NOW, 0.03), np.array([NOW])))
    assert solver.reserve(0, np.array([0]), np.array([NOW])).sum() == pytest.approx(by_recursion(55), 2e-5, 2e-6)
    pieces = solver.curves(1).between(np.array([0]), np.array([NOW]), np.array([NOW + 10]))[1]
    assert len(pieces) < 300
