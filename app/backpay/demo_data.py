"""The simulated book that `demo` loads."""

from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa

from backpay_etl.reader import Sheet, read

from .examples import example
from .products import ModelFiles
from .simulation import simulated_history

SOURCE = "the demo's simulated data"
YEAR_ENDS = (date(2023, 12, 31), date(2024, 12, 31))
POLICIES = 5000
_SEED = 2024


def demo_model() -> ModelFiles:
    return ModelFiles.of(example("danish"), SOURCE)


def demo_sheets(count: int) -> tuple[Sheet, Sheet]:
    """Policies and their history. The same count always gives the same book."""
    model, rng = demo_model().parse(), np.random.default_rng(_SEED)
    start = np.datetime64("2019-01-01") + rng.integers(0, 3 * 365, count)
    policies = pa.table(
        {
            "policy_id": [f"SIM{number:06d}" for number in range(1, count + 1)],
            "product": pa.repeat(model.name, count),
            "birth_date": start - rng.integers(25 * 365, 60 * 365, count),
            "sex": rng.choice(["F", "M"], count),
            "cover_start": start,
            "cover_end": start + rng.integers(4 * 365, 8 * 365, count),
            "benefit": 1000 * rng.integers(120, 420, count),
            "entered": start,
        }
    )
    history = simulated_history(model, policies, YEAR_ENDS[-1], _SEED)
    return replace(read(policies, ()), name=SOURCE), replace(read(history, ()), name=SOURCE)
