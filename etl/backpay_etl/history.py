"""Loads a history: a bi-temporal table of versions, or a log of events."""

from collections.abc import Sequence

from backpay_schema.writing import Writing

from .columns import Column
from .loading import Load, Options, Outcome
from .reader import Sheet
from .vocabulary import Vocabulary, check_states
from .workspace import Workspace

COLUMNS = (
    Column("policy_id", "text", needed=True, filled=True),
    Column("state", "text", needed=True, filled=True),
    Column("valid_from", "date", needed=True, filled=True),
    Column("valid_till", "end_date"),
    Column("entered", "instant"),
    Column("superseded", "end_instant"),
    Column("final", "flag"),
)


def load_history(writing: Writing, sheet: Sheet, versions: Sequence[Vocabulary], options: Options) -> Outcome:
    is_versions = "superseded" in sheet.columns
    with Workspace(writing.before.head.time_zone) as workspace:
        load = Load(workspace, writing, sheet, "states", options)
        load.parse(COLUMNS, versions)
        if unused := [name for name in sheet.columns if name not in {column.name for column in COLUMNS}]:
            load.problems.warnings.append(f"{sheet.name}: a history has no use for {', '.join(unused)}; ignored.")
        load.read_stored("policies")
        load.create_incoming()
        _check_rows(load, is_versions)
        if outcome := load.repeated(is_versions):
            return outcome

        load.begin_plan()
        if is_versions:
            _plan_versions(load)
        else:
            load.find_fresh_events()
            if load.must_learn_now():
                load.learn_events_now()
            load.plan_events()
            load.create_resulting()
        check_states(workspace, load.problems)
        return load.write("history")


def _check_rows(load: Load, is_versions: bool) -> None:
    load.check("unknown_policies", "The policy is unknown", "Load it first with `load policies`, or correct its id.")
    load.check("unknown_states", "The state is unknown", "Correct it, or add it to the product's model.")
    load.check(
        "empty_periods",
        "`valid_till` is not after `valid_from`",
        "Give the first day after the spell as its end, or leave an open end empty.",
    )
    load.check("superseded_before_entered", "`superseded` is before `entered`", "Correct one of them.")
    if is_versions:
        load.workspace.run("drop_repeated_versions")
        load.check(
            "overlapping_versions",
            "Two versions overlap: both are believed at once for the same day",
            "Supersede the earlier one, or drop the `superseded` column to load the rows as events.",
        )


def _plan_versions(load: Load) -> None:
    load.workspace.run("match_versions")
    load.check(
        "superseded_differently",
        "A row was superseded at another time than the book records",
        "The past cannot change: give the book's time, or leave the row out.",
    )
    load.workspace.run("plan_versions")
    if load.must_learn_now():
        load.workspace.run("learn_versions_now")
    load.check_timing()
    load.create_resulting()
    load.check(
        "overlapping_the_book",
        "A new version overlaps one that is in the book",
        "Include the stored row with its `superseded`, or drop that column to load the rows as events.",
    )
