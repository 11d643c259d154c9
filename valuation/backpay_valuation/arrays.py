"""Array types and the few array idioms that the package shares."""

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
    for start in range(0, len(rows), size):
        yield rows[start : start + size]


def ranges(start: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Every integer of every range, with the number of the range that it came from."""
    count = stop - start
    owner = np.repeat(np.arange(len(start)), count)
    return owner, np.arange(len(owner)) + (start - np.cumsum(count) + count)[owner]


def totals(owner: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(owner, values, count).astype(np.float64)
