"""Builds the rate tables that a model's [table.NAME] sections describe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import cast, get_args
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import ModelError
from ..model.classes import Classes
from ..model.formula import FUNCTIONS
from ..model.product import BUILT_IN_NAMES
from ..model.table import Axis, Spread, Table
from ..numerics.arrays import Floats
from .classes import read_classes, single_value
from .section import TomlSection
from .sheets import NamedFile, Opener, Sheet, SheetCell, SheetContent, numbers, word
from .subtables import HEADER_NAMES, STEPS, SubTable, duration_label, read_subtables

_MOST_STEPS = 2000
_KEYS = (
    "file",
    "sheet",
    "decimal",
    "by",
    "column",
    "parts",
    "values",
    "scale",
    "step",
    "ultimate",
    "gaps",
    "spread",
    "extend",
)

Step = tuple[float, float]

# A command reads each version of a model many times, and its tables take most of that time. They never change.
_BUILT: WeakKeyDictionary[SheetContent, dict[tuple[str, str, str], Table]] = WeakKeyDictionary()


@dataclass(frozen=True)
class _RateGrid:
    """The values of a table for the steps of its axes, with NaN where it has none."""

    axes: list[Axis]
    values: Floats


def read_tables(section: TomlSection, opener: Opener) -> dict[str, Table]:
    """A model's tables, by the names in lower case by which its formulas call them."""
    tables: dict[str, Table] = {}
    for name in section:
        if not name.isidentifier() or name.lower() in (*FUNCTIONS, *BUILT_IN_NAMES, *tables):
            raise section.error(name, "formulas cannot call a table that. Give it a name of its own, such as qx.")
        tables[name.lower()] = _table(section.section(name).allow(*_KEYS), opener)
    return tables


def _table(section: TomlSection, opener: Opener) -> Table:
    """The table of one [table.NAME] section, with its ultimate rates and its classes if it has them."""
    header_names = (*HEADER_NAMES, *map(word, section.names("by")))
    sheet = NamedFile.open(opener, section, section.text("file", "mortality.csv"), header_names).chosen_sheet()
    built, settings = _BUILT.setdefault(sheet.content, {}), (section.source, section.path, repr(section.content))
    if settings not in built:
        built[settings] = _table_of_sheet(section, sheet)
    return built[settings]


def _table_of_sheet(section: TomlSection, sheet: Sheet) -> Table:
    is_probability = section.choice("values", ("probability", "number"), "probability") == "probability"
    if "spread" in section and not is_probability:
        raise section.error("spread", "only probabilities are spread over their steps. Remove the key.")
    spread = cast(Spread, section.choice("spread", get_args(Spread), "constant force")) if is_probability else None
    flat = section.choice("extend", ("error", "flat"), "error") == "flat"

    key = f"{section.source}: {section.path}"
    if "by" not in section:
        select, *ultimate = (
            Table(key, tuple(grid.axes), _bordered(grid.values, flat, is_probability), spread)
            for grid in _grids(section, read_subtables(section, sheet), is_probability)
        )
        return replace(select, ultimate=ultimate[0] if ultimate else None)

    classes, subtables = read_classes(section, sheet)
    if not subtables[0][0].axes:
        if spread == "linear":
            raise section.error("spread", '"linear" needs steps of age or duration. Remove the key.')
        values = _numbers(section, [single_value(of_class[0]) for of_class in subtables], is_probability)
        return Table(key, (_rows(classes),), np.pad(values, 1, constant_values=np.nan), spread, classes=classes)
    grids = [_grids(section, of_class, is_probability) for of_class in subtables]
    for row, of_class in zip(classes.rows, grids, strict=True):
        if len(of_class) != len(grids[0]) or len(of_class[0].axes) != len(grids[0][0].axes):
            unlike = f"{', '.join(row)} and {', '.join(classes.rows[0])}"
            raise section.error("file", f"only one of {unlike} has both select and ultimate rates. Add the others.")
    parts = (_stacked(section, part, flat, is_probability) for part in zip(*grids, strict=True))
    select, *ultimate = (Table(key, (_rows(classes), *p.axes), p.values, spread, classes=classes) for p in parts)
    return replace(select, ultimate=ultimate[0] if ultimate else None)


def _rows(classes: Classes) -> Axis:
    """The axis that has a step for each class."""
    return Axis("class", np.arange(len(classes.rows) + 1.0))


def _grids(section: TomlSection, subtables: list[SubTable], is_probability: bool) -> list[_RateGrid]:
    """The values of the sub-tables: one grid, or the select rates and then the ultimate rates."""
    timed = [subtable for subtable in subtables if set(subtable.axes) - {"age", "calendar"}]
    others = [subtable for subtable in subtables if subtable not in timed]
    follows = not timed or not others or (others[0].axes == ("age",) and "age" in timed[0].axes)
    if len(others) > 1 or not follows:
        raise _alternatives(section, subtables)
    grids = [_grid(section, part, is_probability) for part in (timed, others) if part]
    return grids if len(grids) == 1 else [_continued(section, *grids), grids[1]]


def _stacked(section: TomlSection, grids: Sequence[_RateGrid], flat: bool, is_probability: bool) -> _RateGrid:
    """The classes' values in one grid, on axes that span them all. Each class is extended past its edges by itself."""
    axes = []
    for own in zip(*(grid.axes for grid in grids), strict=True):
        edges = np.unique(np.concatenate([axis.edges for axis in own]))
        if own[0].name != "duration":
            edges = np.arange(edges[0], edges[-1] + 1)
        if any(
            axis.name != own[0].name or np.ptp(np.searchsorted(edges, axis.edges)) >= len(axis.edges) for axis in own
        ):
            raise section.error("file", f"the classes have different steps of {own[0].name}. Give them all the same.")
        axes.append(Axis(own[0].name, edges))
    values = np.full((len(grids) + 2, *(len(axis.edges) + 1 for axis in axes)), np.nan)
    for row, grid in enumerate(grids, 1):
        cells = (own.cell(np.r_[-np.inf, axis.edges]) for own, axis in zip(grid.axes, axes, strict=True))
        values[row] = _bordered(grid.values, flat, is_probability)[np.ix_(*cells)]
    return _RateGrid(axes, values)


def _numbers(section: TomlSection, cells: list[SheetCell], is_probability: bool) -> Floats:
    """The values of some cells, times the key `scale`. A probability outside [0, 1] is refused."""
    values: Floats = np.array(numbers(cells)) * section.number("scale", 1)
    for cell, value in zip(cells, values, strict=True):
        if is_probability and not 0 <= value <= 1:
            raise cell.error(
                f"{cell.text} is not a probability. Correct it, or give {section.path} a `scale` (0.001 for rates "
                'per thousand) or values = "number".'
            )
    return values


def _grid(section: TomlSection, subtables: list[SubTable], is_probability: bool) -> _RateGrid:
    """Joins sub-tables that follow one another in duration, such as weeks, months and years, into one grid."""
    cells_by_steps: dict[tuple[Step, ...], SheetCell] = {}
    names, latest = _axis_names(section, subtables[0]), -np.inf
    for subtable in subtables:
        steps = {_clock(axis): _steps(section, subtable, place) for place, axis in enumerate(subtable.axes)}
        if sorted(steps) != sorted(names) or min(steps[names[-1]])[0] < latest - 1e-9:
            raise _alternatives(section, subtables)
        latest = max(steps[names[-1]])[1]
        for entry, key in zip(subtable.entries, zip(*(steps[name] for name in names), strict=True), strict=True):
            if cells_by_steps.setdefault(key, entry[-1]) is not entry[-1]:
                raise entry[-1].error(
                    f"repeats the labels of {cells_by_steps[key].place}. Keep one, or name its class in `by`."
                )
    filled = {key: cell for key, cell in cells_by_steps.items() if cell.text}
    if not filled:
        raise next(iter(cells_by_steps.values())).error("the table has no values. Fill it in.")
    given = [sorted({key[place] for key in filled}) for place in range(len(names))]
    if "gaps" not in section:
        # A step that is listed but left empty is a missing value, not a gap.
        given = [
            sorted({key[n] for key in cells_by_steps if steps[0] <= key[n] <= steps[-1]})
            for n, steps in enumerate(given)
        ]
    values, places = np.full([len(steps) for steps in given], np.nan), [{s: n for n, s in enumerate(g)} for g in given]
    for key, number in zip(filled, _numbers(section, list(filled.values()), is_probability), strict=True):
        values[tuple(place[step] for place, step in zip(places, key, strict=True))] = number
    inside = np.isnan(values) & _between_values(values)
    if inside.any():
        key = tuple(steps[index] for steps, index in zip(given, np.argwhere(inside)[0], strict=True))
        where = (
            cells_by_steps[key].place
            if key in cells_by_steps
            else f"{section.key('file')}, at {[step[0] for step in key]}"
        )
        raise ModelError(f"{where}: a value is missing between two others. Fill it in.")
    axes = []
    for place, (name, steps_given) in enumerate(zip(names, given, strict=True)):
        edges, values = _without_gaps(section, name, steps_given, values, place)
        axes.append(Axis(name, edges))
    return _RateGrid(axes, values)


def _clock(axis: str) -> str:
    """The built-in name of formulas along which a sub-table's axis runs."""
    return {"age": "age", "calendar": "year"}.get(axis, "duration")


def _axis_names(section: TomlSection, subtable: SubTable) -> list[str]:
    """The axes in the order that `Table` has them, in which probabilities are for the steps of the last."""
    names = sorted(map(_clock, subtable.axes), key=["year", "age", "duration"].index)
    if len(names) > 1 and names not in (["year", "age"], ["age", "duration"]):
        raise section.error("file", f"the table is by {subtable}. Use one axis, or age with duration or calendar year.")
    return names


def _steps(section: TomlSection, subtable: SubTable, place: int) -> list[Step]:
    """For each entry of a sub-table, the start and the end in years of its step on one axis."""
    axis, labels = subtable.axes[place], [entry[place] for entry in subtable.entries]
    if _clock(axis) != "duration":
        starts = [number + subtable.age_shift for number in numbers(labels)]
        for label, start in zip(labels, starts, strict=True):
            if start % 1 or not 0 <= start < 3000:
                raise label.error(f"{label.text} is not a whole number of years. Give a row for each year.")
        return [(start, start + 1) for start in starts]
    unit = axis if axis in STEPS else section.choice("step", list(STEPS), "year")
    read = [duration_label(label) for label in labels]
    # Durations count completed steps if they start at 0, and otherwise name the step: the first, the second.
    first = min(number for _, number in read) if subtable.first_duration is None else subtable.first_duration
    if first > 1 and axis == "duration" and not read[0][0]:
        raise labels[0].error(f"durations start at {first}, so their meaning is open. Name them, as in 'year 3'.")
    return [
        (round((n - (first > 0)) * STEPS[u or unit], 12), round((n + (first == 0)) * STEPS[u or unit], 12))
        for u, n in read
    ]


def _without_gaps(
    section: TomlSection, name: str, steps: list[Step], values: Floats, place: int
) -> tuple[Floats, Floats]:
    """The edges of one axis's steps, and the values with any missing years filled in as the key `gaps` says."""
    if len(steps) > _MOST_STEPS:
        raise section.error("file", f"the table has more than {_MOST_STEPS} steps of {name}. Use longer steps.")
    starts = np.array([start for start, _ in steps])
    breaches = [(before, after) for before, after in pairwise(steps) if before[1] != after[0]]
    if not breaches:
        return np.r_[starts, steps[-1][1]], values
    jump = f"the table goes from {name} {breaches[0][0][0]:g} to {breaches[0][1][0]:g}"
    if name == "duration":
        raise section.error("file", f"{jump} years. Give a value for every step, once.")
    if "gaps" not in section:
        raise section.error("gaps", f'is missing, and {jump}. Give gaps = "flat" (bands) or "linear", or add the rows.')
    years = np.arange(starts[0], steps[-1][1])
    if section.choice("gaps", ("flat", "linear")) == "linear":
        return np.r_[years, years[-1] + 1], np.apply_along_axis(lambda v: np.interp(years, starts, v), place, values)
    return np.r_[years, years[-1] + 1], values.take(np.searchsorted(starts, years, side="right") - 1, axis=place)


def _continued(section: TomlSection, select: _RateGrid, ultimate: _RateGrid) -> _RateGrid:
    """Continues each row of a select table with the ultimate rates of the ages that it goes on to."""
    (ages, durations), [attained] = select.axes, ultimate.axes
    if durations.edges[-1] % 1:
        raise section.error("file", "the select period must be a whole number of years, for ultimate rates to follow.")
    later = np.arange(durations.edges[-1] + 1, attained.edges[-1] - ages.edges[0] + 1)
    edges = np.r_[durations.edges, later]
    values = np.pad(select.values, ((0, 0), (0, len(later))), constant_values=np.nan)
    onward = np.pad(ultimate.values, 1, constant_values=np.nan)[attained.cell(ages.edges[:-1, None] + edges[:-1])]
    ended = np.isnan(values) & ~_between_values(values) & ~np.isnan(values).cumprod(axis=1).astype(bool)
    return _RateGrid([ages, Axis("duration", edges)], np.where(ended & np.isclose(np.diff(edges), 1), onward, values))


def _bordered(values: Floats, flat: bool, is_probability: bool) -> Floats:
    """The values with a border on each side for all that lies beyond: NaN, or the nearest value if they extend `flat`.

    After a probability of 1 no one is left, so that value always holds.
    """
    values = np.pad(values, 1, constant_values=np.nan)
    held = _held(values)
    if not flat:
        return np.where(np.isnan(values) & (held == 1) & is_probability, 1.0, values)
    values = _held(held[..., ::-1])[..., ::-1]
    return _held(_held(values.T)[..., ::-1])[..., ::-1].T.copy()


def _held(values: Floats) -> Floats:
    """Fills each empty cell with the last value before it in its row."""
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[-1])), axis=-1)
    return np.take_along_axis(values, last, axis=-1)


def _between_values(values: Floats) -> np.ndarray:
    """Which cells have a value at or before them in their row, and one at or after them."""
    return ~np.isnan(_held(values)) & ~np.isnan(_held(values[..., ::-1])[..., ::-1])


def _alternatives(section: TomlSection, subtables: list[SubTable]) -> ModelError:
    """The error for sub-tables that are alternatives to one another, which lists them."""
    listed = "; ".join(f"{number}: {subtable}" for number, subtable in enumerate(subtables, 1))
    return section.error("parts", f"the sub-tables do not follow one another ({listed}). Choose, as in parts = [1].")
