"""Plans the load of policies, and changes to their terms."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from backpay_schema.writing import BookWriter

from ..errors import InputError
from ..files.columns import ExpectedColumn, parse
from ..files.problems import Problems
from ..files.reader import InputTable
from ..scratch import ScratchDatabase
from .planner import LoadPlan, LoadPlanner, LoadSettings
from .vocabulary import Vocabulary, check_columns, check_states, register_versions

COLUMNS = (
    ExpectedColumn("policy_id", "text", needed=True, filled=True),
    ExpectedColumn("product", "text", needed=True, filled=True),
    ExpectedColumn("birth_date", "date", needed=True, filled=True),
    ExpectedColumn("sex", "sex", needed=True),
    ExpectedColumn("cover_start", "date", needed=True, filled=True),
    ExpectedColumn("cover_end", "end_date", needed=True),
    ExpectedColumn("benefit", "money"),
    ExpectedColumn("premium", "money"),
    ExpectedColumn("entered", "instant"),
    ExpectedColumn("valid_from", "date"),
)
NAMES = [column.name for column in COLUMNS]
_COVER_REVERSED = ("`cover_end` is before `cover_start`", "Correct one of them.")


@dataclass(frozen=True)
class ChangeDate:
    """How to date changed terms that lack `valid_from`."""

    valid_from: date | None = None
    correct: bool = False


def plan_policies(
    writing: BookWriter,
    sheet: InputTable,
    versions: Sequence[Vocabulary],
    built_in: Collection[str],
    options: LoadSettings,
    dating: ChangeDate,
) -> LoadPlan:
    _check_names(sheet, built_in)
    with ScratchDatabase(writing.before.head.time_zone) as scratch:
        load = LoadPlanner(scratch, writing, sheet, "policies", options)
        load.parse(COLUMNS, versions, {name for version in versions for name in version.columns})
        load.create_incoming()
        _check_rows(load, versions)
        if outcome := load.repeated(dating.valid_from, dating.correct):
            return outcome

        load.begin_plan()
        load.find_fresh_events(by_start=True)
        _date_terms(load, dating)
        load.plan_events()
        scratch.run("add_newcomers")
        load.read_stored("states")
        load.create_resulting()
        check_columns(scratch, versions, load.problems)
        check_states(scratch, load.problems)
        return load.outcome()


def read_terms(sheet: InputTable, version: Vocabulary, built_in: Collection[str]) -> pa.Table:
    """One product's policies, checked as for a load, in the form of a picture's terms with their `policy_id`."""
    _check_names(sheet, built_in)
    with ScratchDatabase("UTC") as scratch:
        problems = Problems(sheet.name, sheet.unit)
        register_versions(scratch, [version])
        parse(scratch, sheet, COLUMNS, problems, version.columns)
        scratch.run("create_incoming_policies")
        scratch.execute("CREATE VIEW resulting_policies AS SELECT * REPLACE (0 AS entered) FROM incoming")
        problems.add(scratch.fetch("unknown_products"), "The product is not the model's", f"Use {version.product}.")
        problems.add(scratch.fetch("cover_ends_before_it_starts"), *_COVER_REVERSED)
        problems.add(scratch.fetch("repeated_policies"), "A policy has several rows", "Keep one.")
        check_columns(scratch, [version], problems)
        problems.refuse_if_any()
        return scratch.fetch_terms("terms_to_simulate", version.columns)


def _check_names(sheet: InputTable, built_in: Collection[str]) -> None:
    for name in (name for name in sheet.columns if name in built_in):
        raise InputError(
            f"{sheet.name}: the column {name!r} would shadow a built-in name. Rename it, or give --ignore {name}."
        )
    for name in (name for name in sheet.columns if name in ("valid_till", "superseded")):
        raise InputError(
            f"{sheet.name}: policies take no column {name!r}, for terms hold until a later row changes them. "
            "Remove it, and give each change as a row with its `valid_from` and `entered`."
        )


def _check_rows(load: LoadPlanner, versions: Sequence[Vocabulary]) -> None:
    products = ", ".join(sorted({version.product for version in versions})) or "none"
    load.check(
        "unknown_products",
        "The product has no model",
        f"Add one with `backpay model add FILE`, or correct the name. The book has: {products}.",
    )
    misplaced = load.scratch.fetch("products_of_another_kind", of_claims=load.options.of_claims)
    kind = "policies" if load.options.of_claims else "claims"
    load.problems.add(misplaced, f"The product's model is one of {kind}", f"Load these rows with `load {kind}`.")
    load.check("cover_ends_before_it_starts", *_COVER_REVERSED)
    load.check(
        "conflicting_terms",
        "A policy has two rows with different terms",
        "Keep one, or give the change its own `valid_from`.",
    )
    load.problems.warn(load.scratch.fetch("cover_starts_before_birth"), "Cover starts before birth", "Check both.")


def _date_terms(load: LoadPlanner, dating: ChangeDate) -> None:
    scratch, problems = load.scratch, load.problems

    def judge() -> None:
        scratch.run("judge_terms")
        scratch.run("date_terms", valid_from=dating.valid_from)

    judge()
    if load.must_learn_now():
        load.learn_events_now()
        judge()
    if dating.valid_from is None and not dating.correct:
        problems.leave_open(
            scratch.fetch("undated_changes"),
            "Terms have changed, but there is no `valid_from`",
            "Say which is meant: --valid-from DATE for a change from that day, or --correct for one from inception.",
        )
    elif not (load.options.extract or load.options.of_claims):
        problems.warn(
            scratch.fetch("repeated_after_a_change"),
            "Terms repeat the book's, so the date from which they hold stays as it was",
            "To move it, give the row a `valid_from`.",
        )
    dropped = scratch.fetch("dropped_columns", columns=list(load.sheet.columns))
    problems.warn(dropped, "New terms lack a column that the old ones had", "To keep it, load them with it.")
    load.check(
        "product_changes",
        "A policy cannot change product midway",
        "End its cover and load a new policy, or use --correct if the product was wrong from inception.",
    )
