"""Plans the load of policies, and changes to their terms."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from backpay_schema.writing import Writing

from ..errors import InputError
from ..files.columns import Column, parse
from ..files.problems import Problems
from ..files.reader import Sheet
from ..workspace import Workspace
from .loading import Load, LoadSettings, Outcome
from .vocabulary import Vocabulary, check_columns, check_states, register_versions

COLUMNS = (
    Column("policy_id", "text", needed=True, filled=True),
    Column("product", "text", needed=True, filled=True),
    Column("birth_date", "date", needed=True, filled=True),
    Column("sex", "sex", needed=True),
    Column("cover_start", "date", needed=True, filled=True),
    Column("cover_end", "end_date", needed=True),
    Column("benefit", "money"),
    Column("premium", "money"),
    Column("entered", "instant"),
    Column("valid_from", "date"),
)
NAMES = [column.name for column in COLUMNS]
_COVER_REVERSED = ("`cover_end` is before `cover_start`", "Correct one of them.")


@dataclass(frozen=True)
class Dating:
    """How to date changed terms that lack `valid_from`."""

    valid_from: date | None = None
    correct: bool = False


def plan_policies(
    writing: Writing,
    sheet: Sheet,
    versions: Sequence[Vocabulary],
    built_in: Collection[str],
    options: LoadSettings,
    dating: Dating,
) -> Outcome:
    _check_names(sheet, built_in)
    with Workspace(writing.before.head.time_zone) as workspace:
        load = Load(workspace, writing, sheet, "policies", options)
        load.parse(COLUMNS, versions, {name for version in versions for name in version.columns})
        load.create_incoming()
        _check_rows(load, versions)
        if outcome := load.repeated(dating.valid_from, dating.correct):
            return outcome

        load.begin_plan()
        load.find_fresh_events(by_start=True)
        _date_terms(load, dating)
        load.plan_events()
        workspace.run("add_newcomers")
        load.read_stored("states")
        load.create_resulting()
        check_columns(workspace, versions, load.problems)
        check_states(workspace, load.problems)
        return load.outcome()


def read_terms(sheet: Sheet, version: Vocabulary, built_in: Collection[str]) -> pa.Table:
    """One product's policies, checked as for a load, in the form of a picture's terms with their `policy_id`."""
    _check_names(sheet, built_in)
    with Workspace("UTC") as workspace:
        problems = Problems(sheet.name, sheet.grid.unit)
        register_versions(workspace, [version])
        parse(workspace, sheet, COLUMNS, problems, version.columns)
        workspace.run("create_incoming_policies")
        workspace.execute("CREATE VIEW resulting_policies AS SELECT * REPLACE (0 AS entered) FROM incoming")
        problems.add(workspace.fetch("unknown_products"), "The product is not the model's", f"Use {version.product}.")
        problems.add(workspace.fetch("cover_ends_before_it_starts"), *_COVER_REVERSED)
        problems.add(workspace.fetch("repeated_policies"), "A policy has several rows", "Keep one.")
        check_columns(workspace, [version], problems)
        problems.refuse_if_any()
        return workspace.fetch_terms("terms_to_simulate", version.columns)


def _check_names(sheet: Sheet, built_in: Collection[str]) -> None:
    for name in (name for name in sheet.columns if name in built_in):
        raise InputError(
            f"{sheet.name}: the column {name!r} would shadow a built-in name. Rename it, or give --ignore {name}."
        )
    for name in (name for name in sheet.columns if name in ("valid_till", "superseded")):
        raise InputError(
            f"{sheet.name}: policies take no column {name!r}, for terms hold until a later row changes them. "
            "Remove it, and give each change as a row with its `valid_from` and `entered`."
        )


def _check_rows(load: Load, versions: Sequence[Vocabulary]) -> None:
    products = ", ".join(sorted({version.product for version in versions})) or "none"
    load.check(
        "unknown_products",
        "The product has no model",
        f"Add one with `backpay model add FILE`, or correct the name. The book has: {products}.",
    )
    misplaced = load.workspace.fetch("products_of_another_kind", of_claims=load.options.of_claims)
    kind = "policies" if load.options.of_claims else "claims"
    load.problems.add(misplaced, f"The product's model is one of {kind}", f"Load these rows with `load {kind}`.")
    load.check("cover_ends_before_it_starts", *_COVER_REVERSED)
    load.check(
        "conflicting_terms",
        "A policy has two rows with different terms",
        "Keep one, or give the change its own `valid_from`.",
    )
    load.problems.warn(load.workspace.fetch("cover_starts_before_birth"), "Cover starts before birth", "Check both.")


def _date_terms(load: Load, dating: Dating) -> None:
    workspace, problems = load.workspace, load.problems

    def judge() -> None:
        workspace.run("judge_terms")
        workspace.run("date_terms", valid_from=dating.valid_from)

    judge()
    if load.must_learn_now():
        load.learn_events_now()
        judge()
    if dating.valid_from is None and not dating.correct:
        problems.leave_open(
            workspace.fetch("undated_changes"),
            "Terms have changed, but there is no `valid_from`",
            "Say which is meant: --valid-from DATE for a change from that day, or --correct for one from inception.",
        )
    elif not (load.options.extract or load.options.of_claims):
        problems.warn(
            workspace.fetch("repeated_after_a_change"),
            "Terms repeat the book's, so the date from which they hold stays as it was",
            "To move it, give the row a `valid_from`.",
        )
    dropped = workspace.fetch("dropped_columns", columns=list(load.sheet.columns))
    problems.warn(dropped, "New terms lack a column that the old ones had", "To keep it, load them with it.")
    load.check(
        "product_changes",
        "A policy cannot change product midway",
        "End its cover and load a new policy, or use --correct if the product was wrong from inception.",
    )
