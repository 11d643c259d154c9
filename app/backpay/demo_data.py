"""The simulated book that `demo` loads."""

from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.reader import read
from backpay_schema.store import Store
from backpay_valuation.model import Model

from . import loading
from .errors import BackpayError
from .examples import example
from .models import add_model
from .products import ModelFiles
from .simulation import simulated_history

SOURCE = "the demo's simulated data"
YEAR_ENDS = tuple(date(year, 12, 31) for year in range(2021, 2025))
POLICIES = 2000
_SEED = 2024


def fill(store: Store, label: str, policies: int) -> int:
    """The number of policies, which stays what it was if the book holds a demo."""
    with store.reading() as reading:
        sources = {load["source"] for load in reading.loads.to_pylist() if load["kind"] not in ("close", "schedule")}
        if sources - {SOURCE}:
            raise BackpayError(
                f"The book in {label} holds your own data, which simulated policies would distort. "
                "Give the demo a book of its own: backpay demo --db backpay-demo"
            )
        count = int(pc.count_distinct(reading.rows("policies")["policy_id"]).as_py() or policies)
    first = ModelFiles.of(example("danish"), SOURCE)
    # Rates rise at the last close, so that its movement has a change of curve.
    last = ModelFiles.of(example("danish").replace("force = 0.02", "force = 0.025"), SOURCE)
    for files, effective in ((first, None), (last, YEAR_ENDS[-1])):
        with store.writing() as writing:
            add_model(writing, files, effective, False)
    terms, history = (replace(read(table, ()), name=SOURCE) for table in _simulated(first.parse(), count))
    loading.load_sheet(store, "policies", terms, loading.Request())
    loading.load_sheet(store, "history", history, loading.Request())
    return count


def _simulated(model: Model, count: int) -> tuple[pa.Table, pa.Table]:
    """Policies and their history. The same count always gives the same book."""
    rng = np.random.default_rng(_SEED)
    # Sales slow down over six years.
    start = np.datetime64("2019-01-01") + (6 * 365 * np.linspace(0, 1, count) ** 2).astype(np.int64)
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
    return policies, simulated_history(model, policies, YEAR_ENDS[-1], _SEED)
