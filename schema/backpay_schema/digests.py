"""Digests of tables, which depend on their values alone and on no library's format."""

import hashlib
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Marks = NDArray[np.uint32]

_ODD = np.uint64(0x9E3779B97F4A7C15)
_ROWS_PER_CHUNK = 20_000


def digest(table: pa.Table) -> str:
    """SHA-256 of the row count and each column: its name, which rows have a value, and those values."""
    sha256 = hashlib.sha256(f"{table.num_rows}\n".encode())
    for name, column in zip(table.column_names, table.columns, strict=True):
        sha256.update(f"{name}\n".encode())
        for block in _blocks(column):
            sha256.update(block.data)
    return sha256.hexdigest()


def marks(table: pa.Table) -> Marks:
    """A short checksum of each row. Marks prove nothing: they only point to the rows that spoil a digest."""
    checksums = np.zeros(table.num_rows, dtype=np.uint64)
    for start in range(0, table.num_rows, _ROWS_PER_CHUNK):
        mark = checksums[start : start + _ROWS_PER_CHUNK]
        for column in table.slice(start, _ROWS_PER_CHUNK).columns:
            present, words, *content = _blocks(column)
            for word in (present, *words.reshape(len(mark), -1).T, *(_sums(words, data) for data in content)):
                mark += word.astype(np.uint64)
                mark *= _ODD
                mark ^= mark >> np.uint64(29)
    return (checksums >> np.uint64(32)).astype("<u4")


def _blocks(column: pa.ChunkedArray) -> Iterator[NDArray[np.generic]]:
    """The bytes that stand for a column: which rows have a value, and then the values.

    A value is a little-endian word of 64 bits, or two for a decimal. Text has a word for each length, and then its
    bytes.
    """
    yield np.ascontiguousarray(column.is_valid().to_numpy(), dtype=np.uint8)
    kind = column.type
    if pa.types.is_string(kind) or pa.types.is_binary(kind):
        values = column.cast(pa.large_binary()).fill_null(b"").combine_chunks()
        offsets = np.frombuffer(values.buffers()[1], "<i8")[values.offset : values.offset + len(values) + 1]
        yield np.diff(offsets)
        yield np.frombuffer(values.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]
    elif pa.types.is_decimal(kind):
        values = column.fill_null(pa.scalar(0, kind)).combine_chunks()
        yield np.frombuffer(values.buffers()[1] or b"", "<i8")[2 * values.offset : 2 * (values.offset + len(values))]
    elif pa.types.is_floating(kind):
        yield np.ascontiguousarray(column.fill_null(0.0).to_numpy(), dtype="<f8").view("<i8")
    else:
        whole = column.cast(pa.int32()) if pa.types.is_date(kind) else column
        yield np.ascontiguousarray(pc.fill_null(whole.cast(pa.int64()), 0).to_numpy(), dtype="<i8")


def _sums(lengths: NDArray[np.generic], content: NDArray[np.generic]) -> NDArray[np.uint64]:
    """The sum of each text's bytes, weighted by their places in it."""
    ends = np.cumsum(lengths, dtype=np.int64)
    starts = np.r_[0, ends[:-1]]
    place = (np.arange(len(content)) - np.repeat(starts, ends - starts) + 1).astype(np.uint64) * _ODD
    running = np.r_[np.uint64(0), np.cumsum((place ^ (place >> np.uint64(29))) * content.astype(np.uint64))]
    return np.asarray(running[ends] - running[starts], dtype=np.uint64)
