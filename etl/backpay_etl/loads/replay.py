"""Replays events on a timeline. Each overwrites the portion of valid time that it covers, and no more."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Ints = NDArray[np.int64]

NEVER = 4 * 10**18
RETRACTION = -1


@dataclass(frozen=True)
class TimelineRows:
    """Bi-temporal rows as columns of integers. Each says that a `fact` holds on the days [starts, ends) of a timeline.

    key: the number of the timeline, such as one policy's history
    fact: a fingerprint of the row's values, which is equal for rows that say the same
    entered, superseded: the instants between which the row is believed
    origin: the number by which the caller finds the row's values
    is_remainder: 1 for what is left of a row that an event has partly overwritten
    """

    key: Ints
    starts: Ints
    ends: Ints
    fact: Ints
    entered: Ints
    superseded: Ints
    origin: Ints
    is_remainder: Ints

    @classmethod
    def from_arrow(cls, table: pa.Table) -> Self:
        given = {name: table[name].to_numpy().astype(np.int64) for name in table.column_names}
        return cls(**given, superseded=np.full(table.num_rows, NEVER), is_remainder=np.zeros_like(given["key"]))

    def to_arrow(self) -> pa.Table:
        return pa.table({field.name: getattr(self, field.name) for field in fields(self)})

    def __getitem__(self, rows: Ints | NDArray[np.bool_] | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def net(events: TimelineRows) -> TimelineRows:
    """What is left of events that overwrite one another. They are in order of key, and then in the order they apply."""
    rows = replay(events[:0], events, clears=None)
    return rows[rows.superseded == NEVER]


def replay(current: TimelineRows, events: TimelineRows, clears: int | None = RETRACTION) -> TimelineRows:
    """Every version of every row, once some events have been applied to the `current` rows.

    The events are in order of key, and then in the order in which they apply. One that changes nothing leaves no row.
    One whose fact is `clears` empties its portion, and leaves a row that is never believed. Round n applies the nth
    event of every timeline at once.
    """
    turn = np.arange(len(events.key)) - np.searchsorted(events.key, events.key)
    order = np.argsort(turn, kind="stable")
    live, done = current, []
    for rows in np.split(order, np.flatnonzero(np.diff(turn[order])) + 1) if len(order) else []:
        event = events[rows]
        owner = np.searchsorted(event.key, live.key).clip(max=len(rows) - 1)
        busy = event.key[owner] == live.key
        done.append(live[~busy])
        live, ended = _apply(live[busy], owner[busy], event, clears)
        done.append(ended)
    result = TimelineRows.concatenate([*done, live])
    return result[(result.entered < result.superseded) | (result.is_remainder == 0)]


def _apply(
    live: TimelineRows, owner: Ints, event: TimelineRows, clears: int | None
) -> tuple[TimelineRows, TimelineRows]:
    """The rows that stand after one event on each timeline, and those that it ends.

    `owner` has, for each live row, the place of its timeline's event.
    """
    over = event[owner]
    overlap = (np.minimum(live.ends, over.ends) - np.maximum(live.starts, over.starts)).clip(0)
    covered = np.bincount(owner, overlap, len(event.key))
    agreed = np.bincount(owner, overlap * (live.fact == over.fact), len(event.key))
    clearing = np.zeros(len(event.key), dtype=bool) if clears is None else event.fact == clears
    changes = np.where(clearing, covered > 0, agreed < event.ends - event.starts)

    hit = (overlap > 0) & changes[owner]
    old, over = live[hit], over[hit]
    rest = replace(old, entered=over.entered, is_remainder=np.ones_like(old.key))
    before = replace(rest, ends=over.starts)[old.starts < over.starts]
    after = replace(rest, starts=over.ends)[over.ends < old.ends]
    ended = [
        replace(old, superseded=over.entered),
        replace(event, superseded=event.entered)[changes & clearing],
    ]
    return TimelineRows.concatenate([live[~hit], before, after, event[changes & ~clearing]]), TimelineRows.concatenate(
        ended
    )
