import numpy as np
import pytest
from scipy.linalg import expm

from backpay_valuation.errors import ModelError
from backpay_valuation.model_files.model_file import read_model
from support import annuity
from support.lives import lives, without_claims

CYCLE = """\
name = "cycle"
states = ["well", "ill", "dead"]
interest.force = 0.04
payment = [{while = "ill", amount = "1", cover = "always", until_age = UNTIL}]
hazard.well = {ill = "0.2", dead = "0.01"}
hazard.ill = {well = "30", dead = "0.1"}
"""


@pytest.mark.parametrize("until", [65, np.inf])
def test_a_markov_cycle_agrees_with_the_matrix_exponential(until):
    generator = np.array([[-0.21, 0.2], [30, -30.1]]) - 0.04 * np.eye(2)
    at_end = expm(generator * (until - 40)) if np.isfinite(until) else 0
    expected = np.linalg.solve(generator, at_end - np.eye(2))[0, 1]
    model = read_model(CYCLE.replace("UNTIL", str(until)), "model")
    assert without_claims(model, lives(40, 1, np.inf), exact=True).reserve == pytest.approx([expected], rel=1e-7)
    assert without_claims(model, lives(40, 1, np.inf)).reserve == pytest.approx([expected], rel=2e-5, abs=2e-6)


LIFE_ANNUITY = """\
name = "annuity"
states = ["alive", "dead"]
interest.force = 0
payment = [{while = "alive", amount = "1", cover = "during"}]
hazard.alive.dead = "mortality"
"""


def test_a_continuous_covariate():
    found = without_claims(read_model(LIFE_ANNUITY, "model"), lives(40, 1, 10, mortality=[0.013, 1, 2.5]))
    assert found.reserve == pytest.approx([annuity(mortality, 10) for mortality in (0.013, 1, 2.5)], rel=1e-7)


def test_payments_without_a_finite_value_are_refused():
    with pytest.raises(ModelError, match="no finite value"):
        without_claims(read_model(LIFE_ANNUITY, "model"), lives(40, 1, np.inf, mortality=0))
