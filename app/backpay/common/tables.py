"""Small conversions between Arrow tables and the valuation's arrays."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_valuation.model.clock import DAYS_PER_YEAR, day_of
from backpay_valuation.numerics.arrays import Floats

from .errors import BackpayError

_MOST_NAMED = 5


def as_dates(times: Floats) -> pa.Array:
    """The day in which each of the valuation's times falls. An infinite time has none."""
    endless = np.isinf(times)
    return pa.array(day_of(np.where(endless, 0, times)).astype(np.int32), pa.date32(), mask=endless)


def as_years(table: pa.Table, days: str) -> Floats:
    """A column of days since 1970, as the valuation's times."""
    return np.asarray(table[days].to_numpy(), dtype=np.float64) / DAYS_PER_YEAR


def with_columns(table: pa.Table, columns: Mapping[str, Floats | pa.Array]) -> pa.Table:
    """The table with some columns replaced in their places, and any new ones at its end."""
    return pa.table({**dict(zip(table.column_names, table.columns, strict=True)), **columns})


def with_metadata(table: pa.Table, more: Mapping[str, str]) -> pa.Table:
    """The table with more metadata in its schema."""
    return table.replace_schema_metadata({**(table.schema.metadata or {}), **more})


def amounts_of(ids: pa.ChunkedArray, by_policy: pa.Table, column: str) -> Floats:
    """The amount that a table has for each of some policies, or zero for one that it lacks."""
    return np.asarray(by_policy[column].take(pc.index_in(ids, by_policy["policy_id"])).fill_null(0).to_numpy())


def name_policies(ids: Sequence[pa.Scalar]) -> str:
    """Some policies as a message names them: "policy 'A'", or "7 policies ('A', 'B', 'C', 'D', 'E', …)"."""
    first = ", ".join(repr(policy.as_py()) for policy in ids[:_MOST_NAMED])
    if len(ids) == 1:
        return f"policy {first}"
    return f"{len(ids):,} policies ({first}{', …' if len(ids) > _MOST_NAMED else ''})"


def require_finite(amounts: Floats, ids: pa.ChunkedArray) -> None:
    """Refuses amounts that are infinite or not numbers, and names their policies."""
    if not np.isfinite(amounts).all():
        faulty = name_policies(pc.unique(ids.filter(~np.isfinite(amounts))))
        raise BackpayError(f"The model gives no finite value for {faulty}. Check the dates and amounts.")
