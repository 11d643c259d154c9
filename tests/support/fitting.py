"""Books for fits, drawn by NumPy alone, so that their truth shares no code with the packages."""

from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

START, DAY = np.datetime64("2022-01-01"), "2024-12-31"
YEARS = 1096 / 365.25


def as_days(years):
    return START + np.floor(np.minimum(years, 100) * 365.25).astype(int)


def month_end(days, months=1):
    """The last day of each day's month, or of its run of so many months."""
    month = np.asarray(days, "datetime64[D]").astype("datetime64[M]").astype(int)
    return ((month // months + 1) * months).astype("datetime64[M]").astype("datetime64[D]") - 1


def policies(count, **columns):
    same = {"product": "cover", "sex": "F", "birth_date": "1980-01-01", "cover_end": "2040-01-01", "benefit": "1000"}
    same |= dict.fromkeys(("cover_start", "entered"), str(START))
    return pa.table({"policy_id": np.arange(count)} | {name: [each] * count for name, each in same.items()} | columns)


def events(*kinds, through=DAY):
    """Those entered in time. Each kind is its lives, its state, and the days of its start and of its entry."""
    tables = (
        pa.table(
            {"policy_id": life, "state": np.broadcast_to(state, len(life)), "valid_from": start, "entered": entered}
        )
        for life, state, start, entered in kinds
    )
    return pa.concat_tables(tables).filter(pc.field("entered") <= date.fromisoformat(through))


def fitted(book, write, text, starts, known_at=DAY, **options):
    """Each parameter's row, by name. The fitted model is fitted.toml, beside the files that `write` makes."""
    model = write(text + "[free]\n" + "".join(f"{name} = {value}\n" for name, value in starts.items()))
    table = book.fit(model, model.with_name("fitted.toml"), known_at=known_at, **options)
    return {row["parameter"]: row for row in table.to_pylist()}


def with_values(text, values):
    return text + "[parameters]\n" + "".join(f"{name} = {value}\n" for name, value in values.items())


def misses(found, true, column="estimate"):
    """How many standard errors each estimate is from the truth."""
    return {name: abs(row[column] - true[name]) / row["standard_error"] for name, row in found.items()}
