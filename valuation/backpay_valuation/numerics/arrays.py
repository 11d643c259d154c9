"""Array types, and the few array idioms that the package shares.

Ragged data is held flat: beside the values, an `owner` column says to which group each row belongs.
"""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


class Columns:
    """Base of dataclasses whose fields are arrays of one length, so that they index like one array."""

    def __getitem__(self, rows: Ints | Bools) -> Self:
        record: Any = self
        return replace(record, **{f.name: getattr(self, f.name)[rows] for f in fields(record)})  # type: ignore[no-any-return]

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        """The rows of several tables, one after another."""
        record: Any = cls
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(record)))


def starts_run(*keys: NDArray[Any]) -> Bools:
    """Marks each row whose keys differ from those of the row before."""
    first = np.ones(len(keys[0]), dtype=bool)
    first[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return first


def ends_run(*keys: NDArray[Any]) -> Bools:
    """Marks each row whose keys differ from those of the row after."""
    return np.roll(starts_run(*keys), -1)


def groups(*keys: NDArray[Any]) -> Iterator[Ints]:
    """The row numbers of each distinct combination of keys."""
    if len(keys[0]):
        order = np.lexsort(keys[::-1])
        yield from np.split(order, np.flatnonzero(starts_run(*(key[order] for key in keys)))[1:])


def batches(rows: Ints, size: int) -> Iterator[Ints]:
    """The rows in consecutive parts of at most `size`."""
    for start in range(0, len(rows), size):
        yield rows[start : start + size]


def ranges(start: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Every integer of every range, after the number of the range that each came from.

    >>> [part.tolist() for part in ranges(np.array([5, 0]), np.array([7, 1]))]
    [[0, 0, 1], [5, 6, 0]]
    """
    count = stop - start
    owner = np.repeat(np.arange(len(start)), count)
    return owner, np.arange(len(owner)) + (start - np.cumsum(count) + count)[owner]


def ordered(owner: Ints, position: Floats) -> NDArray[np.complex128]:
    """Keys that sort by owner and then by position, exactly, as complex numbers do."""
    keys = np.empty(len(owner), dtype=np.complex128)
    keys.real, keys.imag = owner, position
    return keys


def sums_before(owner: Ints, values: Floats, backward: bool = False) -> Floats:
    """For each row, the sum of its owner's earlier rows or, `backward`, of the later ones.

    Each owner is summed by itself, so that no other owner's rounding enters its sums.
    """
    if backward:
        return sums_before(owner[::-1], values[::-1])[::-1]
    first = starts_run(owner)
    run = np.cumsum(first) - 1
    place = np.arange(len(owner)) - np.flatnonzero(first)[run]
    rows = np.zeros((int(first.sum()), int(place.max(initial=0)) + 2))
    rows[run, place + 1] = values
    return np.asarray(rows.cumsum(axis=1)[run, place])


def padded(owner: Ints, values: Floats, count: int) -> Floats:
    """A row of values for each owner, filled up with infinity. The owners come in order."""
    place = np.arange(len(owner)) - np.searchsorted(owner, owner)
    rows = np.full((count, int(place.max(initial=0)) + 1), np.inf)
    rows[owner, place] = values
    return rows


def count_until(rows: Floats, row: Ints, value: Floats) -> Ints:
    """How many entries of each chosen row are at most `value`. The rows ascend."""
    width = rows.shape[1]
    flat, base, count = rows.ravel(), row * width - 1, np.zeros(len(row), dtype=np.int64)
    for bit in reversed(range(width.bit_length())):
        trial = np.minimum(count + (1 << bit), width)
        count = np.where(flat[base + trial] <= value, trial, count)
    return count


def sums_by(owner: Ints, values: Floats, count: int) -> Floats:
    """The sum of each owner's rows, along the first axis. The owners come in order."""
    sums, first = np.zeros((count, *values.shape[1:])), np.flatnonzero(starts_run(owner))
    if len(first):
        sums[owner[first]] = np.add.reduceat(values, first, axis=0)
    return sums


def totals(owner: Ints, values: Floats, count: int) -> Floats:
    """The sum of each owner's values, for at least `count` owners in any order."""
    return np.bincount(owner, values, count).astype(np.float64)
