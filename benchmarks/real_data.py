"""Fits two public data sets, and compares each fit with what needs no model.

uv run python benchmarks/real_data.py FREPTFTEMPDIS.csv.gz MPOXDAT.csv
"""

import re
import sys
import tempfile
import tomllib
import warnings
from datetime import date
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.csv

import backpay

RECIPE = Path(__file__).parents[1] / "docs" / "own-files.md"
RECOVERY = """\
name = "temporary"
states = ["active", "sick", "recovered", "disabled", "lost"]
claims = ["sick"]
interest.rate = 0
hazard.sick.recovered = "lasting + early * (1 - exp(-duration / rise)) / (1 + duration / fall)"
free = { lasting = 2, early = 40, rise = 0.01, fall = 0.05 }
"""
DELAY = """\
name = "mpox"
states = ["well", "ill"]
interest.rate = 0
hazard.well.ill = "1"
reporting.ill.cdf = "1 - exp(-(365.25 * delay / days)**shape)"
free = { days = 5, shape = 1 }
"""
DAYS = (7, 14, 30, 90, 180, 365, 730)


def recovery(folder: Path, data: Path) -> None:
    """The share not yet recovered, with other ends of a spell taken as censoring."""
    (folder / "mapping.toml").write_text(re.findall(r"file=mapping.toml\n(.*?)```", RECIPE.read_text(), re.DOTALL)[0])
    (folder / "start.toml").write_text(RECOVERY)
    with backpay.Book(folder / "french") as book:
        book.init()
        book.model_add(folder / "start.toml")
        for load in (book.load_policies, book.load_history):
            load(data, mapping=folder / "mapping.toml", skip_bad=True, bad_rows=folder / "bad.csv")
        book.fit(folder / "start.toml", folder / "fitted.toml", known_at="2009-01-01")
    query = """
        SELECT
            row_number() OVER () AS id, 'sick' AS from_state,
            if(JobComebackType = 'recovered', 'recovered', NULL) AS to_state,
            greatest(EntryDate - OccurDate, 0) AS entry, ExitDate + 1 - OccurDate AS exit
        FROM read_csv($1)
    """
    spells: pa.Table = duckdb.connect().execute(query, [str(data)]).to_arrow_table()
    observed = backpay.landmark(spells, at=0, state="sick", times=DAYS, markov=True).to_pylist()[::2]
    model, life = backpay.Model(folder / "fitted.toml"), backpay.Life(40)
    fitted = model.probabilities(life, state="sick", times=[day / 365.25 for day in DAYS]).to_pylist()[1::5]
    print(tomllib.loads((folder / "fitted.toml").read_text())["free"])
    for day, own, seen in zip(DAYS, fitted, observed, strict=True):
        print(f"{day:4} days: fitted {own['probability']:.4f}, observed {seen['probability']:.4f}")


def delays(folder: Path, data: Path) -> None:
    (folder / "start.toml").write_text(DELAY)
    cases = pyarrow.csv.read_csv(data).select(["dx_date", "dx_report_date"])
    person = {"product": "mpox", "birth_date": "1980-01-01", "sex": "", "cover_start": "2022-01-01", "cover_end": ""}
    with backpay.Book(folder / "mpox") as book:
        book.init()
        book.model_add(folder / "start.toml")
        book.load_policies(
            cases, entered="2022-01-01", mapping={"row_ids": "", "constants": person, "ignore": cases.column_names}
        )
        columns = {"valid_from": "dx_date", "entered": "dx_report_date"}
        book.load_history(cases, mapping={"row_ids": "", "columns": columns, "constants": {"state": "ill"}})
        for cut in (date(2022, 7, 20), date(2022, 7, 27), date(2022, 8, 3), date(2022, 8, 10)):
            scale, shape = book.fit(folder / "start.toml", folder / "fitted.toml", known_at=cut).to_pylist()
            [predicted] = tomllib.loads((folder / "fitted.toml").read_text())["fitted"]["unreported"].values()
            later = sum(row["dx_date"] <= cut < row["dx_report_date"] for row in cases.to_pylist())
            print(
                f"{cut}: known {len(book.snapshot(cut))}, scale {scale['estimate']:.2f} (naive {scale['naive']:.2f}), "
                f"shape {shape['estimate']:.2f}; unreported: predicted {predicted:.0f}, came later {later}"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", backpay.BackpayWarning)
    with tempfile.TemporaryDirectory() as scratch:
        recovery(Path(scratch), Path(sys.argv[1]))
        delays(Path(scratch), Path(sys.argv[2]))
