"""The server is the independent reader of what we encode."""

import random
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa

from backpay_schema import binary_rows
from backpay_schema.chain import INSTANT, MONEY


def stored(sql, kinds, rows):
    names, columns = ", ".join(f"c{n}" for n in range(len(kinds))), (f"c{n} {kind}" for n, kind in enumerate(kinds))
    sql.execute(f"CREATE TEMP TABLE copied (place serial, {', '.join(columns)})")
    with sql.cursor().copy(f"COPY copied ({names}) FROM STDIN (FORMAT binary)") as copy:
        for part in (binary_rows.HEADER, binary_rows.encoded(rows).to_pybytes(), binary_rows.TRAILER):
            copy.write(part)
    return sql.execute(f"SELECT {names} FROM copied ORDER BY place").fetchall()


def test_money_of_every_size_arrives_exactly(book, sql):
    rng = random.Random(1)
    # Zeros in any group of digits, at either end or between, are where such encoders go wrong.
    texts = ["".join(rng.choice("0000123456789") for _ in range(size)) for size in range(1, 29) for _ in range(40)]
    texts += ["9" * 28, *(f"1{'0' * zeros}{end}" for zeros in range(27) for end in "01")]
    amounts = [None, *(Decimal(f"{sign}{text}e-10") for text in texts for sign in "+-"), None]
    rows = pa.record_batch([pa.array(amounts, MONEY)], ["amount"])[3:]
    assert stored(sql, ["numeric(28, 10)"], rows) == [(amount,) for amount in amounts[3:]]


def test_every_other_type_arrives_exactly(book, sql):
    kinds = {"text": pa.string(), "date": pa.date32(), "timestamptz": INSTANT, "boolean": pa.bool_()}
    kinds |= {"integer": pa.int32(), "bigint": pa.int64(), "float8": pa.float64()}
    rows = [
        (None,) * len(kinds),
        ("", date(1800, 1, 1), datetime(1800, 1, 1, 0, 0, 0, 1, UTC), False, -(2**31), -(2**63), -1e-300),
        (None,) * len(kinds),
        ('æ\\N",\n', date(9999, 12, 31), datetime(9998, 1, 2, 3, 4, 5, 6, UTC), True, 2**31 - 1, 2**63 - 1, 0.1),
    ]
    batch = pa.record_batch(list(zip(*rows, strict=True)), pa.schema(kinds))
    assert stored(sql, kinds, batch[1:]) == rows[1:]
