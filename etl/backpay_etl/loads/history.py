"""Plans the load of a history: versions, events, spells with their causes of ending, or an extract."""

from collections.abc import Sequence

from backpay_schema.writing import BookWriter

from ..errors import InputError
from ..files.columns import ExpectedColumn
from ..files.reader import InputTable
from ..scratch import ScratchDatabase
from .planner import LoadPlan, LoadPlanner, LoadSettings
from .vocabulary import Vocabulary, check_states

COLUMNS = (
    ExpectedColumn("policy_id", "text", needed=True, filled=True),
    ExpectedColumn("state", "text", needed=True, filled=True),
    ExpectedColumn("valid_from", "date", needed=True, filled=True),
    ExpectedColumn("valid_till", "end_date"),
    ExpectedColumn("entered", "instant"),
    ExpectedColumn("superseded", "end_instant"),
    ExpectedColumn("final", "flag"),
)
_ENDING = (ExpectedColumn("end_cause", "text"), ExpectedColumn("end_entered", "instant"))
NAMES = ["claim_id", *(column.name for column in (*COLUMNS, *_ENDING))]


def plan_history(
    writing: BookWriter, sheet: InputTable, versions: Sequence[Vocabulary], options: LoadSettings
) -> LoadPlan:
    is_versions, is_spells = ("superseded" in sheet.columns), ("end_cause" in sheet.columns)
    if is_versions and (is_spells or options.extract):
        other = "`end_cause`" if is_spells else "--extract"
        raise InputError(
            f"{sheet.name} has a column `superseded`, so it holds versions. Leave out either that or {other}."
        )
    with ScratchDatabase(writing.before.head.time_zone) as scratch:
        load, columns = LoadPlanner(scratch, writing, sheet, "states", options), COLUMNS + _ENDING * is_spells
        load.parse(columns, versions)
        if unused := [name for name in sheet.columns if name not in {column.name for column in columns}]:
            load.problems.warnings.append(f"{sheet.name}: a history has no use for {', '.join(unused)}; ignored.")
        if is_spells:
            _spells_as_events(load)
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
        check_states(scratch, load.problems)
        return load.outcome()


def _spells_as_events(load: LoadPlanner) -> None:
    load.check(
        "cause_without_end",
        "A spell has a cause of ending but no end",
        "Give its end, or map the cause to `continues`.",
    )
    load.check("end_without_cause", "A spell has an end but no cause", "Give the state that followed, or `continues`.")
    load.scratch.run("create_spells")
    load.check("overlapping_spells", "Two spells overlap", "End the earlier one by the onset of the later.")
    load.scratch.run("spells_as_events")


def _check_rows(load: LoadPlanner, is_versions: bool) -> None:
    load.check("unknown_policies", "The policy is unknown", "Load it first with `load policies`, or correct its id.")
    load.check(
        "unknown_states", "The state is unknown", "Correct it, or map the file's code, as in --state D=disabled."
    )
    load.check(
        "empty_periods",
        "`valid_till` is not after `valid_from`",
        "Give the first day after the spell as its end, or --inclusive-ends if the file has its last day.",
    )
    load.check("superseded_before_entered", "`superseded` is before `entered`", "Correct one of them.")
    if load.options.extract:
        load.check("overlapping_extract", "The extract has two states for one day", "Keep one.")
    if is_versions:
        load.scratch.run("drop_repeated_versions")
        load.check(
            "overlapping_versions",
            "Two versions overlap: both are believed at once for the same day",
            "Supersede the earlier one, or drop the `superseded` column to load the rows as events.",
        )


def _plan_versions(load: LoadPlanner) -> None:
    load.scratch.run("match_versions")
    load.check(
        "superseded_differently",
        "A row was superseded at another time than the book records",
        "The past cannot change: give the book's time, or leave the row out.",
    )
    load.scratch.run("plan_versions")
    if load.must_learn_now():
        load.scratch.run("learn_versions_now")
    load.check_timing()
    load.create_resulting()
    load.check(
        "overlapping_the_book",
        "A new version overlaps one that is in the book",
        "Include the stored row with its `superseded`, or drop that column to load the rows as events.",
    )
