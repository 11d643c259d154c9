"""Plans the load of policies, and changes to their terms."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date

import pyarrow as pa

from backpay_schema.writing import BookWriter
from backpay_schema.zones import ZoneRules

from ..errors import InputError
from ..files.columns import ExpectedColumn, parse
from ..files.ids import plain_ids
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
    """From when changed terms hold if their row does not say: from `valid_from`, or with `correct` for all time."""

    valid_from: date | None = None
    correct: bool = False


def plan_policies(
    writer: BookWriter,
    input_table: InputTable,
    versions: Sequence[Vocabulary],
    built_in: Collection[str],
    options: LoadSettings,
    change_date: ChangeDate,
) -> LoadPlan:
    """Plans the load of policies. `built_in` has the names of formulas, which no column may have."""
    _check_names(input_table, built_in)
    with ScratchDatabase(writer.before.head.time_zone) as scratch:
        load = LoadPlanner(scratch, writer, input_table, "policies", options)
        load.parse(COLUMNS, versions, {name for version in versions for name in version.columns})
        load.create_incoming()
        _check_rows(load, versions)
        if repetition := load.repeated(change_date.valid_from, change_date.correct):
            return repetition

        load.begin_plan()
        load.find_fresh_events(by_start=True)
        _date_changes(load, change_date)
        load.plan_events()
        scratch.run("add_newcomers")
        load.read_stored("states")
        load.create_resulting()
        check_columns(scratch, versions, load.problems)
        check_states(scratch, load.problems)
        return load.finished_plan()


def read_terms(input_table: InputTable, version: Vocabulary, built_in: Collection[str]) -> pa.Table:
    """One product's policies, checked as for a load but not stored: `policy_id`, and `ViewTables.terms`."""
    _check_names(input_table, built_in)
    with ScratchDatabase(ZoneRules("UTC")) as scratch:
        problems = Problems(input_table.name, input_table.unit)
        register_versions(scratch, [version])
        if (ids := input_table.columns.get("policy_id")) is not None:
            input_table = replace(input_table, columns=input_table.columns | {"policy_id": plain_ids(ids)})
        parse(scratch, input_table, COLUMNS, problems, version.columns)
        scratch.run("create_incoming_policies")
        scratch.execute("CREATE VIEW resulting_policies AS SELECT * REPLACE (0 AS entered) FROM incoming")
        problems.add(scratch.fetch("unknown_products"), "The product is not the model's", f"Use {version.product}.")
        problems.add(scratch.fetch("cover_ends_before_it_starts"), *_COVER_REVERSED)
        problems.add(scratch.fetch("repeated_policies"), "A policy has several rows", "Keep one.")
        check_columns(scratch, [version], problems)
        problems.refuse_if_any()
        return scratch.fetch_terms("terms_to_simulate", version.columns)


def _check_names(input_table: InputTable, built_in: Collection[str]) -> None:
    """Refuses a column with a name that formulas keep for themselves, or that only a history can have."""
    if shadowing := [name for name in input_table.columns if name in built_in]:
        raise InputError(
            f"{input_table.name}: the column {shadowing[0]!r} would shadow a built-in name. "
            f"Rename it, or give --ignore {shadowing[0]}."
        )
    if ends := [name for name in input_table.columns if name in ("valid_till", "superseded")]:
        raise InputError(
            f"{input_table.name}: policies take no column {ends[0]!r}, for terms hold until a later row changes them. "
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


def _date_changes(load: LoadPlanner, change_date: ChangeDate) -> None:
    """Gives each changed row the day from which it holds, and drops the rows that repeat the book's terms."""
    scratch, problems = load.scratch, load.problems

    def judge() -> None:
        scratch.run("judge_terms")
        scratch.run("date_terms", valid_from=change_date.valid_from)

    judge()
    if load.must_learn_now():
        load.learn_events_now()
        judge()
    if change_date.valid_from is None and not change_date.correct:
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
    dropped = scratch.fetch("dropped_columns", columns=list(load.input_table.columns))
    problems.warn(dropped, "New terms lack a column that the old ones had", "To keep it, load them with it.")
    load.check(
        "product_changes",
        "A policy cannot change product midway",
        "End its cover and load a new policy, or use --correct if the product was wrong from inception.",
    )
