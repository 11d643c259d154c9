"""The demo's book: simulated policies with income protection, closed at four year ends."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.files.reader import read
from backpay_etl.snapshots.known_book import known_book
from backpay_schema.store import Store
from backpay_valuation.model import clock
from backpay_valuation.model.product import ProductModel

from .closing.sealing import CloseRequest, close
from .closing.signing import approve
from .common.backend import Backend
from .common.errors import BackpayError
from .common.tables import with_columns
from .common.times import close_of
from .loading.loads import DEMO_SOURCE, LoadRequest, load_sheet
from .pricing.simulation import simulated_history
from .products.adding import add_model
from .products.catalogue import ModelFiles, Products
from .products.examples import example_files
from .valuing.payments import payments_made

YEAR_ENDS = tuple(date(year, 12, 31) for year in range(2021, 2025))
POLICIES = 2000
_SEED = 2024
_OPENING = date(2024, 1, 1)  # of the ledger
_OF_CLOSING = ("close", "schedule", "adjust", "approve", "approval")  # Kinds of load that bring no data.
_CURVE, _RISE = "everyday-curve.csv", 0.005
_CEASING_AGE = 65
_PREMIUM_RATE = 0.07  # of the benefit


def build(backend: Backend, policies: int) -> int:
    """Creates the book, fills it and closes its years, as far as that is not done. It gives the number of policies."""
    if policies < 1:
        raise BackpayError("The demo needs at least one policy. Raise --policies.")
    backend.migrate(None)
    count = _fill(backend.store(), backend.location.label, policies)
    for day in YEAR_ENDS:
        # The last year is signed off in two steps, as a team would do it.
        [run] = close(backend, day, CloseRequest(draft=day == YEAR_ENDS[-1])).to_pylist()
        if run["status"] == "draft":
            approve(backend, run["run"], "The demo's year end")
    return count


def _fill(store: Store, label: str, policies: int) -> int:
    """Loads the simulated model, policies, history and ledger, and gives the number of policies.

    A book that holds a demo keeps its number of policies, and one with other data is refused.
    """
    with store.reading() as reading:
        loads = [load for load in reading.loads.to_pylist() if load["kind"] not in _OF_CLOSING]
        if any(load["source"] != DEMO_SOURCE for load in loads):
            raise BackpayError(
                f"The book in {label} holds your own data, which simulated policies would distort. "
                "Give the demo a book of its own: backpay demo --db backpay-demo"
            )
        count = int(pc.count_distinct(reading.rows("policies")["policy_id"]).as_py() or policies)
        if reading.runs.num_rows:
            return count
    first = example_files("everyday", DEMO_SOURCE)
    for files, effective in ((first, None), (_with_higher_rates(first), YEAR_ENDS[-1])):
        with store.writing() as writing:
            add_model(writing, files, effective, False)
    terms, history = (replace(read(table, ()), name=DEMO_SOURCE) for table in _simulated(first.parse(), count))
    load_sheet(store, "policies", terms, LoadRequest())
    load_sheet(store, "history", history, LoadRequest())
    with store.reading() as reading, known_book(reading, close_of(YEAR_ENDS[-1], "", reading.head.time_zone)) as known:
        due = payments_made(known, Products.in_book(reading), YEAR_ENDS[-1], split=True)
    ledger = replace(read(_simulated_ledger(due), ()), name=DEMO_SOURCE)
    load_sheet(store, "payments", ledger, LoadRequest(opening=_OPENING))
    return count


def _with_higher_rates(model: ModelFiles) -> ModelFiles:
    """The model with a higher curve. It takes effect at the last close, so that its movement has a change of curve."""
    heading, *rows = model.files[_CURVE].decode().splitlines()
    raised = (f"{maturity},{float(rate) + _RISE:.5f}" for maturity, rate in (row.split(",") for row in rows))
    return replace(model, files=model.files | {_CURVE: "\n".join([heading, *raised]).encode()})


def _simulated(model: ProductModel, count: int) -> tuple[pa.Table, pa.Table]:
    """Simulated policies and their history. The same count always gives the same book."""
    rng = np.random.default_rng(_SEED)
    # Sales slow down over six years.
    start = np.datetime64("2019-01-01") + (6 * 365 * np.linspace(0, 1, count) ** 2).astype(np.int64)
    birth = start - rng.integers(25 * 365, 55 * 365, count)
    benefit, rating = 1000 * rng.integers(12, 60, count), rng.choice([1, 1.25, 1.5], count, p=[0.8, 0.15, 0.05])
    policies = pa.table(
        {
            "policy_id": [f"SIM{number:06d}" for number in range(1, count + 1)],
            "product": pa.repeat(model.name, count),
            "birth_date": birth,
            "sex": rng.choice(["F", "M"], count),
            "cover_start": start,
            "cover_end": birth + int(_CEASING_AGE * clock.DAYS_PER_YEAR),
            "benefit": benefit,
            "premium": 12 * np.round(_PREMIUM_RATE * benefit * rating / 12),
            "occupation": rng.choice(["office", "skilled", "manual"], count),
            "rating": rating,
            # Each combination of these terms costs a moment in every valuation, so there are few.
            "deferred_weeks": rng.choice([4, 13], count),
            "ceasing_age": np.full(count, _CEASING_AGE),
            "escalation": np.full(count, 0.03),
            "entered": start,
        }
    )
    return policies, simulated_history(model, policies, YEAR_ENDS[-1], _SEED)


def _simulated_ledger(due: pa.Table) -> pa.Table:
    """A ledger of the benefits that fell due since its opening, with a few faults if there are claims enough."""
    rows = due.filter((pc.field("payment") == "benefit") & (pc.field("from") >= _OPENING)).to_pylist()
    ledger = [
        {"policy_id": row["policy_id"], "paid_on": row["from"], "amount": round(row["amount"], 2)} for row in rows
    ]
    spoilt: set[str] = set()

    def spoil(fits: Callable[[dict[str, Any]], bool]) -> list[dict[str, Any]]:
        """The ledger's row for the first amount that fits, of a policy that has no fault yet, if there is one."""
        found = [paid for row, paid in zip(rows, ledger, strict=True) if row["policy_id"] not in spoilt and fits(row)]
        spoilt.update(paid["policy_id"] for paid in found[:1])
        return found[:1]

    # Backpay is forgotten, a clawback too, a month is paid twice, and December is paid in January.
    for paid in spoil(lambda row: row["kind"] == "backpay" and row["amount"] > 0):
        paid["amount"] = 0.0
    for paid in spoil(lambda row: row["kind"] == "backpay" and row["amount"] < 0):
        paid["amount"] = 0.0
    twice = spoil(lambda row: row["kind"] == "lump" and row["from"].month == 6)
    for paid in spoil(lambda row: row["kind"] == "lump" and row["from"] == YEAR_ENDS[-1]):
        paid["paid_on"] += timedelta(days=2)
    schema = pa.schema({"policy_id": pa.string(), "paid_on": pa.date32(), "amount": pa.float64()})
    table = pa.Table.from_pylist([paid for paid in ledger + twice if paid["amount"]], schema)
    numbers = pa.array([f"PAY{number:06d}" for number in range(1, table.num_rows + 1)], pa.string())
    return with_columns(
        table, {"payment_id": numbers, "entered": table["paid_on"], "payment": pa.repeat("benefit", len(table))}
    )
