"""Invented books for the benchmarks."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay import simulate

DAY = "2024-12-31"
_SIMULATED = 50_000


def book(model: Path, count: int) -> tuple[pa.Table, pa.Table]:
    """Policies and their history. Beyond some, histories repeat, a day earlier each time and for other lives."""
    rng, size = np.random.default_rng(1), min(count, _SIMULATED)
    start = np.datetime64(DAY) - rng.integers(1, 14 * 365, size)
    age, term = rng.integers(20 * 365, 55 * 365, size), rng.integers(365, 30 * 365, size)

    def policies(copy: int) -> pa.Table:
        ids = pc.utf8_lpad(pa.array(np.arange(size) + copy * size).cast(pa.string()), 8, "0")
        terms = {"birth_date": start - age - rng.integers(0, 365, size), "sex": rng.choice(["F", "M"], size)}
        terms |= {"cover_start": start - copy, "cover_end": start + term + rng.integers(0, 365, size)}
        terms |= {
            name: rng.uniform(most / 10, most, size).round(2) for name, most in (("benefit", 4e5), ("premium", 8e3))
        }
        return pa.table({"policy_id": ids, "product": pa.repeat("benchmark", size), **terms, "entered": start - copy})

    copies = [policies(copy) for copy in range(count // size)]
    events = simulate(model, copies[0], until=DAY)
    rows = pc.index_in(events["policy_id"], copies[0]["policy_id"])

    def history(copy: int) -> pa.Table:
        columns = {name: events[name] for name in events.column_names} | {
            "policy_id": copies[copy]["policy_id"].take(rows)
        }
        for name in ("valid_from", "valid_till", "entered"):
            days = columns[name].cast(pa.date32()).cast(pa.int32())
            columns[name] = pc.subtract(days, pa.scalar(copy, pa.int32())).cast(pa.date32())
        return pa.table(columns)

    return pa.concat_tables(copies), pa.concat_tables(map(history, range(len(copies))))
