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
    writer: BookWriter, input_table: InputTable, versions: Sequence[Vocabulary], options: LoadSettings
) -> LoadPlan:
    """Plans the load of a history. A column `superseded` marks it as versions, and `end_cause` as spells."""
    is_versions, is_spells = ("superseded" in input_table.columns), ("end_cause" in input_table.columns)
    if is_versions and (is_spells or options.extract):
        other = "`end_cause`" if is_spells else "--extract"
        raise InputError(
            f"{input_table.name} has a column `superseded`, so it holds versions. Leave out either that or {other}."
        )
    with ScratchDatabase(writer.before.head.time_zone) as scratch:
        load, columns = (
            LoadPlanner(scratch, writer, input_table, "states", options),
            COLUMNS + _ENDING if is_spells else COLUMNS,
        )
        load.parse(columns, versions)
        if unused := [name for name in input_table.columns if name not in {column.name for column in columns}]:
            load.problems.warnings.append(f"{input_table.name}: a history has no use for {', '.join(unused)}; ignored.")
        if is_spells:
            _spells_as_events(load)
        load.read_stored("policies")
        load.create_incoming()
        _check_rows(load, is_versions)
        if repetition := load.repeated(is_versions):
            return repetition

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
        return load.finished_plan()


def _spells_as_events(load: LoadPlanner) -> None:
    """Checks the spells, and turns each into the event of its onset and the event of its end."""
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
    """Plans a bi-temporal table: its new rows are added, and the supersessions that it reports are recorded."""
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
