"""Rows in the binary format of PostgreSQL's COPY, which the server takes much faster than text.

The package pgpq does the same, but has no wheel for Linux on Arm.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .chain import MONEY

HEADER, TRAILER = b"PGCOPY\n\xff\r\n\0" + bytes(8), b"\xff\xff"

_NULL = b"\xff" * 4
_DAYS_TO_2000 = 10_957  # The server's epoch, from Arrow's.
_BASE, _DIGITS, _FRACTION_DIGITS = 10_000, 8, 3  # A numeric's digits have four decimal places each.
_NEGATIVE = 0x4000


def encoded(rows: pa.RecordBatch) -> pa.Buffer:
    """The bytes of some rows. Each column must have the very type of its column in the database."""
    count = rows.num_columns.to_bytes(2, "big")
    lines = pc.binary_join_element_wise(count, *(_fields(column).fill_null(_NULL) for column in rows.columns), b"")
    return lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()]


def _fields(column: pa.Array) -> pa.Array:
    """The field for each value: its length in bytes, and then those bytes."""
    if pa.types.is_string(column.type):
        lengths = _as_bytes(pc.binary_length(column).fill_null(0).to_numpy().astype(">i4"))
        return pc.binary_join_element_wise(lengths, column.cast(pa.binary()), b"")
    values = _values(column).reshape(len(column), -1)
    fields = np.empty(len(column), [("length", ">i4"), ("value", values.dtype.newbyteorder(">"), values.shape[1:])])
    fields["length"], fields["value"] = values[0].nbytes, values
    return pc.if_else(column.is_valid(), _as_bytes(fields), None) if column.null_count else _as_bytes(fields)


def _values(column: pa.Array) -> NDArray[np.generic]:
    """The values of a column that is not text, as the numbers by which the server represents them."""
    if column.type == MONEY:
        return _numerics(column)
    if column.type == pa.date32():
        column = pc.subtract(column.cast(pa.int32()), pa.scalar(_DAYS_TO_2000, pa.int32()))
    elif pa.types.is_timestamp(column.type):
        column = pc.subtract(column.cast(pa.timestamp("us")).cast(pa.int64()), _DAYS_TO_2000 * 86_400 * 10**6)
    elif pa.types.is_boolean(column.type):
        column = column.cast(pa.int8())
    return np.asarray(column.fill_null(0).to_numpy())


def _numerics(money: pa.Array) -> NDArray[np.int16]:
    """Each amount as the server's `numeric`: the count of digits, the place of the first, sign, scale and digits.

    All have the same count, for the server trims zeros.
    """
    size = pc.abs(money).fill_null(pa.scalar(0, MONEY))
    words = np.frombuffer(size.buffers()[1], "<u4")[4 * size.offset :][: 4 * len(size)].reshape(-1, 4)
    # The 28 decimal places fit in three of the four words.
    limbs, numerics = words.T[2::-1].astype(np.int64), np.empty((4 + _DIGITS, len(size)), np.int16)
    last_digit = 10 ** (MONEY.scale - 4 * (_FRACTION_DIGITS - 1))
    for place, divisor in enumerate([last_digit, *[_BASE] * (_DIGITS - 1)], 1):
        remainder = np.zeros(len(size), np.int64)
        for limb in limbs:
            limb[:], remainder = np.divmod((remainder << 32) + limb, divisor)
        numerics[-place] = remainder * (_BASE // divisor)
    numerics[0], numerics[1], numerics[3] = _DIGITS, _DIGITS - _FRACTION_DIGITS - 1, MONEY.scale
    numerics[2] = np.asarray(pc.less(money, pa.scalar(0, MONEY)).fill_null(False)) * _NEGATIVE
    return numerics.T


def _as_bytes(values: NDArray[np.generic]) -> pa.Array:
    fixed = pa.Array.from_buffers(pa.binary(values.itemsize), len(values), [None, pa.py_buffer(values.tobytes())])
    return fixed.cast(pa.binary())
