"""Loads users' files. It finds them, has the ETL plan their rows, and writes or refuses each file whole."""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import TypedDict

import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.files.mapping import FileMapping, Kind, MappingSource
from backpay_etl.files.problems import Problem, Refusal
from backpay_etl.files.reader import InputTable, read
from backpay_etl.files.sources import Source
from backpay_etl.loads import claims, history, payments, planner, policies
from backpay_etl.loads.bad_rows import bad_lines, bad_rows, plan_good_rows
from backpay_etl.loads.policies import ChangeDate
from backpay_schema.reading import BookReader, TableName
from backpay_schema.store import Store
from backpay_schema.writing import BookWriter
from backpay_valuation.model.product import BUILT_IN_NAMES

from ..common import output
from ..common.errors import BackpayError, refusals, warn
from ..common.tables import with_columns
from ..common.times import Day, Instant, as_day, on_the_clock, start_of
from ..products.catalogue import FilePath, Products

# The source that the book records for all that the demo loads.
DEMO_SOURCE = "the demo's simulated data"

_DAY_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")
_COUNTS = pa.schema(
    {"file": pa.string()} | dict.fromkeys(("rows", "added", "superseded", "skipped", "repeats"), pa.int64())
)
_NAMES = {
    "policies": policies.NAMES,
    "history": history.NAMES,
    "claims": claims.CLAIM_NAMES,
    "payments": payments.NAMES,
}
_TABLES: dict[Kind, TableName] = {
    "policies": "policies",
    "history": "states",
    "claims": "policies",
    "payments": "payments",
}

log = logging.getLogger("backpay")


class LoadOptions(TypedDict, total=False):
    """The keywords that every load takes. `Book.load_history` describes them."""

    entered: Instant | None
    extract: bool
    confirm: bool
    mapping: MappingSource | Sequence[MappingSource] | None
    late: bool
    dry_run: bool
    bad_rows: FilePath | None
    skip_bad: bool


@dataclass(frozen=True)
class LoadRequest:
    """The options of one load, with their defaults. `Book.load_history` describes them."""

    entered: Instant | None = None
    extract: bool = False
    confirm: bool = False
    mapping: MappingSource | Sequence[MappingSource] | None = None
    late: bool = False
    dry_run: bool = False
    bad_rows: FilePath | None = None
    skip_bad: bool = False
    opening: Day | None = None


def change_date(valid_from: Day | None, correct: bool) -> ChangeDate:
    """When changed terms hold from, if their rows do not say: from a day or, if they `correct`, from inception."""
    if correct and valid_from is not None:
        raise BackpayError("--correct changes terms from inception. Give either it or --valid-from.")
    return ChangeDate(None if valid_from is None else as_day(valid_from, "--valid-from"), correct)


def load(store: Store, kind: Kind, source: Source, request: LoadRequest, dating: ChangeDate | None = None) -> pa.Table:
    """Loads a file, a data frame or a folder of extracts, and gives a row of counts for each file."""
    if request.skip_bad and (request.extract or request.bad_rows is None):
        reason = "a row left out of an extract would count as gone" if request.extract else "it needs --bad-rows FILE"
        raise BackpayError(f"--skip-bad cannot be used here: {reason}.")
    given = request.mapping if isinstance(request.mapping, list | tuple) else [request.mapping]
    mapping, names = FileMapping.of(kind, *given), _NAMES[kind]
    done: list[pa.Table] = []
    for each, entered in _files(source, request):
        if (
            request.bad_rows
            and isinstance(each, str | os.PathLike)
            and Path(each).resolve() == Path(request.bad_rows).resolve()
        ):
            raise BackpayError(f"--bad-rows would overwrite {each}. Name another file.")
        log.info("Reading %s", each if isinstance(each, str | os.PathLike) else "the data frame")
        try:
            with refusals():
                done.append(
                    load_sheet(store, kind, read(each, names, mapping), replace(request, entered=entered), dating)
                )
        except BackpayError as error:
            earlier = f"\nThe {len(done)} earlier files are loaded." if done else ""
            raise BackpayError(f"{error}{earlier}") from None
    return pa.concat_tables(done)


def load_sheet(
    store: Store, kind: Kind, sheet: InputTable, request: LoadRequest, dating: ChangeDate | None = None
) -> pa.Table:
    """Loads one table in one transaction, and gives its row of counts or, in a dry run, the changes it would make."""
    with store.writing(upgrade=_needs_upgrade(store, kind, sheet, request)) as writing:
        plan, problems = _planned(writing, kind, sheet, request, dating or ChangeDate())
        if request.bad_rows is not None:
            output.write(output.render(bad_rows(sheet, problems), "csv"), Path(request.bad_rows))
        if plan is None or (problems and not request.skip_bad):
            raise BackpayError(f"{Refusal(sheet.name, sheet.unit, problems)}{_way_out(problems, request)}")
        plans = {_TABLES[kind]: plan}
        if kind == "history" and request.opening is not None:
            vocabularies = Products.of(writing.before.model_versions).vocabularies
            plans["payments"] = payments.plan_opening(
                writing, as_day(request.opening, "--opening"), sheet, vocabularies
            )
        plans = {table: each for table, each in plans.items() if each.added.num_rows or each.superseded.num_rows}
        if not request.dry_run and plans:
            is_demo = DEMO_SOURCE in writing.before.loads["source"].to_pylist()
            writing.begin_load(kind, sheet.name, plan.digest)
            for table, each in plans.items():
                writing.change(table, each.added, each.superseded)
            if is_demo and kind == "policies" and sheet.name != DEMO_SOURCE:
                doubt = (
                    "This book also holds the demo's simulated policies. Keep real ones in a book of their own (--db)."
                )
                plan = replace(plan, warnings=[*plan.warnings, doubt])
    skipped = [f"Left out of {sheet.name}: {problem.describe(sheet.unit)}" for problem in problems]
    for message in (*plan.warnings, *skipped):
        warn(message)
    if request.dry_run:
        return pa.table({"change": pa.array([], pa.string())}) if plan.changes is None else plan.changes
    left_out = len(bad_lines(problems))
    added, superseded = (sum(len(getattr(each, name)) for each in plans.values()) for name in ("added", "superseded"))
    counts = (plan.rows + left_out, added, superseded, left_out, None if plans else plan.repeats)
    return pa.table([[value] for value in (sheet.name, *counts)], schema=_COUNTS)


def listed(reading: BookReader) -> pa.Table:
    """The book's loads in order, with times in its time zone."""
    loads, zone = reading.loads.drop("digest").rename_columns({"id": "load"}), reading.head.time_zone
    return with_columns(loads, {"loaded_at": loads["loaded_at"].cast(pa.timestamp("us", zone.name))})


def _needs_upgrade(store: Store, kind: Kind, sheet: InputTable, request: LoadRequest) -> bool:
    """Whether a table has rows of a policy ledger, and the book is still of a release that could not hold one."""
    if (kind != "payments" and request.opening is None) or request.dry_run:
        return False
    with store.reading() as reading:
        if reading.can_hold_ledger:
            return False
        versions, held = Products.of(reading.model_versions).vocabularies, reading.rows("policies")
    of_claims = pa.array([version.product for version in versions if version.of_claims], pa.string())
    claim_ids = held["policy_id"].filter(pc.is_in(held["product"], of_claims))
    ids = sheet.columns.get("policy_id", claim_ids)
    return request.opening is not None or not pc.all(pc.is_in(ids, claim_ids), min_count=0).as_py()


def _planned(
    writing: BookWriter, kind: Kind, sheet: InputTable, request: LoadRequest, dating: ChangeDate
) -> tuple[planner.LoadPlan | None, list[Problem]]:
    """The rows that a table would add and supersede once its bad rows are set aside, and the problems of those."""
    zone, vocabularies = writing.before.head.time_zone, Products.of(writing.before.model_versions).vocabularies
    entered = None if request.entered is None else start_of(request.entered, "--entered", zone)
    opening = None if request.opening is None else as_day(request.opening, "--opening")
    options = planner.LoadSettings(entered, request.late, request.extract, request.confirm, request.dry_run)
    if request.extract and entered and dating == ChangeDate():
        dating = ChangeDate(on_the_clock(entered, zone)[0])

    def attempt(rows: InputTable) -> planner.LoadPlan:
        # Rows that were set aside as bad have not left the extract.
        chosen = options if rows is sheet else replace(options, confirmed=True)
        if kind == "history":
            return history.plan_history(writing, rows, vocabularies, chosen)
        if kind == "payments":
            return payments.plan_payments(writing, rows, vocabularies, chosen, opening)
        if kind == "claims":
            return claims.plan_claims(writing, rows, vocabularies, BUILT_IN_NAMES, chosen)
        return policies.plan_policies(writing, rows, vocabularies, BUILT_IN_NAMES, chosen, dating)

    return plan_good_rows(sheet, attempt)


def _way_out(problems: Sequence[Problem], request: LoadRequest) -> str:
    """The line that ends a refusal, which says where the bad rows are or how to get them all."""
    if request.bad_rows is not None:
        return f"\nThe {len(bad_lines(problems)):,} rows are in {request.bad_rows}."
    if any(problem.rows.num_rows > 3 and problem.of_rows for problem in problems):
        return "\n--bad-rows FILE writes out every such row."
    return ""


def _files(source: Source, request: LoadRequest) -> list[tuple[Source, Instant | None]]:
    """Each file of a source, with the time at which it was entered. A folder of extracts goes oldest first."""
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    if path and path.is_dir():
        if not request.extract or request.entered or request.dry_run:
            raise BackpayError(
                f"{source} is a folder. Name one file; or give --extract, with no --entered or --dry-run."
            )
        days = {file: _day_in(file) for file in sorted(path.iterdir()) if file.is_file() and file.name[0] not in ".~"}
        if not days or len(set(days.values())) < len(days):
            raise BackpayError(
                f"{source} must hold one extract for each of some days. Keep policies and histories apart."
            )
        return [(file, days[file]) for file in sorted(days, key=lambda file: days[file])]
    if request.extract and request.entered is None:
        return [(source, _day_in(path or Path("The data frame")))]
    return [(source, request.entered)]


def _day_in(file: Path) -> date:
    """The one date in the name of an extract."""
    try:
        [year_month_day] = _DAY_IN_NAME.findall(file.name)
        return date(*map(int, year_month_day))
    except ValueError:
        raise BackpayError(
            f"{file} is an extract, and needs its day. Give --entered DAY, or have one date in its name, as in "
            "claims-2024-12-31.csv."
        ) from None
