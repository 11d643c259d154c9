"""Invented books for the benchmarks. Each column is drawn by itself, so no two lives are alike."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

DAY, YEAR_BEFORE = "2026-06-30", "2025-06-30"
_OPEN, _PENDING, _PAST = 0.03, 0.01, 0.04  # Shares of the lives, by their claim.

Days = NDArray[np.datetime64]


class Claims(NamedTuple):
    """What a model calls a claim that is reported, one that is awarded, and its end. None if it has no such state."""

    reported: str | None = "reported"
    awarded: str | None = "disabled"
    ended: str | None = "active"


def policies(product: str, count: int) -> pa.Table:
    """With the columns of every example. A smaller book is not the beginning of a larger one."""
    rng, day = np.random.default_rng(1), np.datetime64(DAY)
    birth, start = day - rng.integers(26 * 365, 63 * 365, count), day - rng.integers(7, 2000, count)
    ceasing_age, benefit = rng.choice([60, 65], count), rng.uniform(12_000, 60_000, count).round(2)
    # Cover runs until about the ceasing age. That of one life in ten has run out in the last half year.
    end = birth + (ceasing_age * 365.25).astype(np.int64) - rng.integers(0, 366, count)
    end = np.where(rng.random(count) < 0.1, day - rng.integers(0, 180, count), end)
    return pa.table(
        {
            "policy_id": pc.utf8_lpad(pa.array(np.arange(count)).cast(pa.string()), 8, "0"),
            "product": pa.repeat(product, count),
            "birth_date": birth,
            "sex": rng.choice(["F", "M"], count),
            "cover_start": start,
            "cover_end": np.maximum(end, start + rng.integers(365, 730, count)),
            "benefit": benefit,
            "premium": rng.uniform(130, 2100, count).round(2),
            "occupation": rng.choice(["office", "skilled", "manual"], count),
            "rating": rng.uniform(0.8, 1.6, count).round(6),
            "deferred_weeks": rng.choice([4, 13, 26, 52], count),
            "ceasing_age": ceasing_age,
            "escalation": rng.choice([0, 0.03], count),
            "entered": start,
        }
    )


def with_column(lives: pa.Table, name: str, least: float, most: float) -> pa.Table:
    return lives.append_column(name, pa.array(np.random.default_rng(2).uniform(least, most, len(lives)).round(6)))


def history(lives: pa.Table, states: Claims) -> pa.Table:
    """Open, pending and past claims, with their onsets under cover. All are entered by the valuation day."""
    rng, day, count = np.random.default_rng(3), np.datetime64(DAY), lives.num_rows

    def between(first: Days, last: Days | np.datetime64) -> Days:
        days = np.maximum((last - first).astype(np.int64), 0)
        return np.asarray(first + (rng.random(count) * days).astype(np.int64))

    def soon_after(days: Days, most: int) -> Days:
        return between(days + 1, np.minimum(days + most, day))

    kind = np.searchsorted(np.cumsum([_OPEN, _PENDING, _PAST]), rng.permutation(count) / count, side="right")
    is_open, is_pending, is_past = (kind == number for number in range(3))
    start, last = lives["cover_start"].to_numpy(), np.minimum(lives["cover_end"].to_numpy(), day - 4)
    onset = between(np.where(is_pending, np.maximum(start, last - 180), start) + 1, last)
    report = between(onset + 1, np.minimum(onset + 30, day - 3))
    award = between(report + 1, np.minimum(report + 60, day - 2))
    end = between(award + 1, day - 1)
    events = [
        (states.reported, is_open | is_pending | is_past, onset, report),
        (states.awarded, is_open | is_past, onset, award),
        (states.ended, is_past, end, soon_after(end, 30)),
    ]
    return pa.concat_tables(
        pa.table(
            {"policy_id": lives["policy_id"], "state": pa.repeat(state or "", count)}
            | {"valid_from": since, "entered": entered}
        ).filter(chosen & (state is not None))
        for state, chosen, since, entered in events
    )
