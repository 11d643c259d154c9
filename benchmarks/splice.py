"""Reserves the SPLICE claims at quarter 40, beside Mack's chain ladder and what was then paid.

uv run python benchmarks/splice.py CLAIMS.csv PAYMENTS.csv.gz
"""

import sys
import tempfile
import warnings
from pathlib import Path

import chainladder
import duckdb
import pyarrow as pa

import backpay

DAY = "2019-12-31"
PARTS = ("prediction", "process", "parameter")
AGE = "log(0.25 + min(since_occurrence, 8))"
MODEL = f"""\
name = "splice"
kind = "claims"
states = ["unreported", "open", "settled"]
occurrence = {{ since = 2010-01-01, rate = "exp(frequency)" }}

[hazard]
unreported.open = "exp(report + report_age * log(0.01 + min(since_occurrence, 8)))"
open.open = "exp(part + part_age * {AGE} + part_bend * {AGE}**2)"
open.settled = "exp(end + end_age * {AGE} + end_bend * {AGE}**2)"

[[payment]]
on = "open -> open"
mean = "SIZE"
deviation = "spread * SIZE"

[[payment]]
on = "open -> settled"
mean = "LAST"
deviation = "last_spread * LAST"

[free]
frequency = 5
size = 10
last = 10
spread = 1
last_spread = 1
""".replace("SIZE", f"exp(size + size_age * {AGE} + size_bend * {AGE}**2 + trend * (year - 2020))").replace(
    "LAST", f"exp(last + last_age * {AGE} + trend * (year - 2020))"
)
FROM_ZERO = "report report_age part part_age part_bend end end_age end_bend size_age size_bend last_age trend"
TABLES = """
    CREATE MACRO day(quarters) AS DATE '2010-01-01' + floor(quarters * 3652 / 40)::INTEGER;
    CREATE TABLE claims AS SELECT
        claim_no AS claim_id, day(occurrence_time) AS occurred, day(occurrence_time + notidel) AS reported,
        greatest(day(occurrence_time + notidel + setldel), reported + 1) AS settled
    FROM read_csv(getvariable('claims'));
    CREATE TABLE paid AS SELECT
        claim_no AS claim_id, pmt_no AS payment_id, payment_size, payment_inflated,
        if(pmt_no = max(pmt_no) OVER (PARTITION BY claim_no), settled, greatest(day(payment_time), reported + 1))
            AS paid_on
    FROM read_csv(getvariable('payments')) JOIN claims ON claim_id = claim_no;
"""


def compare(folder: Path, data: duckdb.DuckDBPyConnection, column: str) -> None:
    def known(query: str) -> pa.Table:
        return data.execute(f"FROM ({query}) WHERE entered <= '{DAY}'").to_arrow_table()

    (folder / "start.toml").write_text(MODEL + "".join(f"{name} = 0\n" for name in FROM_ZERO.split()))
    with backpay.Book(folder / column) as book:
        book.init()
        book.model_add(folder / "start.toml")
        book.load_claims(known("SELECT claim_id, 'splice' AS product, occurred, reported AS entered FROM claims"))
        moves = "SELECT claim_id, 'open' AS state, reported AS valid_from FROM claims"
        moves += " UNION ALL SELECT claim_id, 'settled', settled FROM claims"
        book.load_history(known(f"SELECT *, valid_from AS entered FROM ({moves})"))
        book.load_payments(
            known(f"SELECT claim_id, payment_id, paid_on, {column} AS amount, paid_on AS entered FROM paid")
        )
        book.fit(folder / "start.toml", folder / "fitted.toml", known_at=DAY)
        reserves = book.value(DAY, model=folder / "fitted.toml")
        frame = book.triangle(DAY).to_pandas()
    mack = chainladder.MackChainladder().fit(
        chainladder.Triangle(frame, origin="origin", development="valuation", columns="paid", cumulative=True)
    )
    [(actual, late)] = data.execute(
        f"SELECT sum({column}), count(DISTINCT claim_id) FILTER (reported > '{DAY}') "
        f"FROM paid JOIN claims USING (claim_id) WHERE paid_on > '{DAY}'"
    ).fetchall()
    print(f"{column}, in millions: paid later {actual / 1e6:.1f}; {late} claims were unreported")
    own, totals = reserves.to_pydict(), reserves.schema.metadata
    error, process, parameter = (float(totals[f"total {name}_error".encode()]) / 1e6 for name in PARTS)
    parts = f"process {process:.1f}, parameters {parameter:.1f}"
    print(f"  backpay {sum(own['reserve']) / 1e6:.1f} ± {error:.1f} ({parts}); {own['claims'][0]:.0f} unreported")
    print(f"  Mack    {mack.ibnr_.sum() / 1e6:.1f} ± {mack.total_mack_std_err_.iloc[0, 0] / 1e6:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch, duckdb.connect() as connection:
        for name, file in zip(("claims", "payments"), sys.argv[1:], strict=True):
            connection.execute(f"SET VARIABLE {name} = $1", [file])
        connection.execute(TABLES)
        for amounts in ("payment_size", "payment_inflated"):
            compare(Path(scratch), connection, amounts)
