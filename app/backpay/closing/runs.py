"""The runs that closing has stored: finds them, and reads their records, models and results."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, fields
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_schema.chain import AMOUNTS, OF_CLAIMS, OF_LEDGER, PARTS
from backpay_schema.reading import BookReader, ModelVersion
from backpay_schema.standing import Status, standings

from ..common.errors import BackpayError
from ..common.tables import with_columns
from ..common.times import as_day, close_of
from ..products.catalogue import Products
from ..products.methods import Methods, as_json, methods_of
from ..products.portfolio import Portfolio
from ..valuing import grouping, prediction
from ..valuing.currencies import ExchangeRates
from .corrections import Corrections

RunName = int | str | date


@dataclass(frozen=True)
class Run:
    """The record of one close: the day that it valued, what it knew and used, and its totals.

    `snapshot` is a digest. `models` is JSON, with the product, load, effective day and digest of each version used.
    `method` is that of the release which closed it. A day before that method began still has the rules of its own.
    """

    id: int
    as_of: date
    known_at: datetime
    snapshot: str
    models: str
    release: str
    method: int
    policies: int
    reserve: Decimal
    naive: Decimal

    @classmethod
    def of(cls, row: dict[str, Any]) -> "Run":
        """The run in a row of the table `runs`."""
        return cls(**{field.name: row[field.name] for field in fields(cls)})


def stored(reading: BookReader) -> list[Run]:
    """The book's runs, in the order in which they were closed."""
    return [Run.of(row) for row in reading.runs.to_pylist()]


def described(versions: Iterable[ModelVersion], methods: Methods) -> str:
    """The text by which a run records its models.

    Stored runs are checked against it, so it must not change. A key that the first release lacked is left out wherever
    it has the value that was then implied.
    """

    def digest(files: dict[str, bytes]) -> str:
        each = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
        return hashlib.sha256(json.dumps(each, sort_keys=True).encode()).hexdigest()

    rows = [
        {"product": v.product, "load": v.load, "effective": v.effective, "digest": digest(v.files)}
        | ({"reading": v.reading} if v.reading != 1 else {})
        | as_json(methods)
        for v in versions
    ]
    return json.dumps(rows, default=str)


def versions_of(run: Run, reading: BookReader) -> list[ModelVersion]:
    """The versions that a run used, as the book holds them now."""
    standing = standings(reading)[run.id]
    return Corrections.of(reading, standing).versions(reading.before_load(standing.load), run.as_of)


def known_to(reading: BookReader, run: Run) -> AbstractContextManager[KnownBook]:
    """The book as a run knew it. No seal kept later loads out of a draft's time, so those are left out by number."""
    standing = standings(reading)[run.id]
    then = reading.before_load(standing.load) if standing.is_prepared else reading
    return Corrections(standing.corrections).book(then, run.known_at)


def products_of(run: Run, reading: BookReader) -> Products:
    """The products with the models and the methods that a run used."""
    return Products.of(versions_of(run, reading), methods_of(reading, run.id))


def rates_of(run: Run, reading: BookReader) -> ExchangeRates | None:
    """The exchange rates by which a run's results were converted, if they were."""
    load = next(row["load"] for row in reading.runs.to_pylist() if row["id"] == run.id)
    return ExchangeRates.stored(reading.written("run_rates", load))


def with_status(reading: BookReader, status: Status) -> list[Run]:
    """The runs that are drafts, or final, or superseded."""
    standing = standings(reading)
    return [run for run in stored(reading) if standing[run.id].status == status]


def final_run(reading: BookReader, day: date, known_at: datetime) -> Run | None:
    """The final run for a day as known at an instant, if there is one."""
    return next((run for run in with_status(reading, "final") if (run.as_of, run.known_at) == (day, known_at)), None)


def find(reading: BookReader, name: RunName, wants_draft: bool = False) -> Run:
    """The run with a number, or the final run of a day, which is the one without hindsight if there is such a one.

    For a command that `wants_draft`, a day names its draft if it has one.
    """
    if str(name).strip().isdecimal():
        matches = [run for run in stored(reading) if run.id == int(str(name))]
    else:
        day = as_day(name if isinstance(name, date) else str(name), "The run is not a number, and")
        matches, drafts = ([run for run in with_status(reading, s) if run.as_of == day] for s in ("final", "draft"))
        matches = [run for run in matches if run.known_at == close_of(day, "", reading.head.time_zone)] or matches
        if drafts and wants_draft:
            matches = drafts
        elif drafts and not matches:
            raise BackpayError(f"There is no final run for {day}. Its latest draft is run {drafts[-1].id}: give that.")
    if len(matches) != 1:
        problem = f"There are several runs for {name}" if matches else f"There is no run {name}"
        raise BackpayError(f"{problem}. Give a number from `backpay runs list`.")
    return matches[0]


def listed(reading: BookReader, numbers: Iterable[int] | None = None) -> pa.Table:
    """The table of `runs list`, for all runs or for some. The `head` of an approved run is that of its approval."""
    runs, zone = reading.runs, pa.timestamp("us", reading.head.time_zone.name)
    if numbers is not None:
        runs = runs.filter(pc.is_in(runs["id"], pa.array(numbers, pa.int64())))
    standing, heads = standings(reading), {link.load: link.head for link in reading.links(with_marks=False)}
    ids, adjusted = runs["id"].to_pylist(), defaultdict[int, Decimal](Decimal)
    for adjustment in reading.acts("adjustments"):
        adjusted[adjustment["run"]] += adjustment["amount"]
    adjustments = pa.array([float(adjusted[run]) for run in ids], pa.float64())
    return pa.table(
        {
            "run": runs["id"],
            "as_of": runs["as_of"],
            "known_at": runs["known_at"].cast(zone),
            "policies": runs["policies"],
            **{name: as_floats(runs[name]) for name in ("reserve", "naive")},
            "closed_at": runs["closed_at"].cast(zone),
            **{name: runs[name] for name in ("closed_by", "release", "method", "models", "snapshot")},
            "head": pa.array([heads.get(standing[run].signed_by or standing[run].load) for run in ids], pa.string()),
            "status": pa.array([standing[run].status for run in ids], pa.string()),
            "adjustments": adjustments,
            "booked": pc.add(as_floats(runs["reserve"]), adjustments),
        }
    )


def shown(reading: BookReader, run: Run, by: grouping.By) -> pa.Table:
    """The table of `runs show`. Its metadata `run` says when and by whom the run was closed."""
    table, rates = _grouped_results(reading, run, by), rates_of(run, reading)
    summary = _summary(reading, run) + (f"\nIts amounts are in {rates}." if rates else "")
    return table.replace_schema_metadata((table.schema.metadata or {}) | {"run": summary})


def _grouped_results(reading: BookReader, run: Run, by: grouping.By) -> pa.Table:
    """The stored results, grouped as `value` groups its own."""
    results = with_floats(reading.results(run.id))
    has_claims = OF_CLAIMS[0] in results.column_names
    is_uncertain = has_claims and prediction.has_parameter_error(products_of(run, reading), run.as_of)
    if by is None and not is_uncertain:
        return grouping.by_category(results)
    if by in ("policy", ["policy"]) and not is_uncertain:
        return grouping.each_policy(results)
    with known_to(reading, run) as known:
        products = products_of(run, reading)
        ids = (Portfolio.at_close(snapshot, products, run.as_of).ids for snapshot in known.partitions())
        if (
            not pa.chunked_array([chunk for each in ids for chunk in each.chunks], pa.string())
            .sort()
            .equals(results["policy_id"])
        ):
            raise BackpayError(f"The results of run {run.id} are not those of its policies. Run `backpay audit`.")
        # Only each claim's own error is stored. The parameters' part follows from the run's snapshot and models.
        results = prediction.with_shifts(results, known, products, run.as_of)
        return grouping.grouped(results, grouping.columns(by, known), known)


def _summary(reading: BookReader, run: Run) -> str:
    """A few lines that say what a run valued, who closed it, what its head is, and how it stands."""
    [row], standing = listed(reading, [run.id]).to_pylist(), standings(reading)[run.id]
    remarks = {"draft": "\nIt is a draft.", "superseded": f"\nIt is superseded, by run {standing.superseded_by}."}
    remark = remarks.get(standing.status, "")
    if row["adjustments"]:
        remark += (
            f"\nThe table leaves out its adjustments of {row['adjustments']:+,.2f}. It books {row['booked']:,.2f}."
        )
    return (
        f"Run {run.id}: as of {run.as_of}, as known at {row['known_at']:%Y-%m-%d %H:%M:%S}. Closed at "
        f"{str(row['closed_at'])[:19]} by {row['closed_by']}, with backpay {run.release}.\nIts head is {row['head']}."
        f"{remark}"
    )


def all_results(reading: BookReader) -> pa.Table:
    """The stored results of all runs, each row with its `run` and `as_of`."""
    tables = [
        PARTS["results"].insert(0, pa.field("as_of", pa.date32())).insert(0, pa.field("run", pa.int64())).empty_table()
    ]
    for run in stored(reading):
        results = reading.results(run.id)
        labels = [pa.repeat(label, results.num_rows) for label in (run.id, run.as_of)]
        tables.append(pa.table([*labels, *results.columns], names=["run", "as_of", *results.column_names]))
    return pa.concat_tables(tables, promote_options="default")


def with_floats(results: pa.Table) -> pa.Table:
    """Stored results in the form in which they were valued: as floats, and without unused columns of claims."""
    results = results.drop(list(OF_CLAIMS)) if results[OF_CLAIMS[0]].null_count == results.num_rows else results
    money = [name for name in (*AMOUNTS, *OF_LEDGER) if name in results.column_names]
    return with_columns(results, {name: as_floats(results[name]) for name in money})


def as_floats(money: pa.ChunkedArray) -> pa.ChunkedArray:
    """Stored decimals as floats. The cast goes through text, since the direct one may miss the nearest float."""
    return money.cast(pa.string()).cast(pa.float64())
