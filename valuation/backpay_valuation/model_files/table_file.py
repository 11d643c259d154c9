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
from .joining import ENDS, STARTS, Step, clock, joined, steps, with_rows_settled
from .section import TomlSection
from .sense import check_values, with_ultimate_placed
from .sheets import NamedFile, Opener, Sheet, SheetCell, SheetContent, numbers, word
from .soa import is_from_soa, soa_subtables
from .subtables import HEADER_NAMES, SubTable, read_subtables

_MOST_STEPS = 2000
_WHOLE_STEP = "whole step"
_KEYS = (
    "file",
    "sheet",
    "decimal",
    "encoding",
    "by",
    "column",
    "parts",
    "values",
    "scale",
    "step",
    "durations",
    "rows",
    "ultimate",
    "gaps",
    "spread",
    "extend",
)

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
        read = soa_subtables if is_from_soa(sheet) else read_subtables
        select, *ultimate = (
            Table(key, tuple(grid.axes), _bordered(grid.values, flat, is_probability), spread)
            for grid in _grids(section, read(section, sheet), is_probability, sheet.content.reading)
        )
        return replace(select, ultimate=ultimate[0] if ultimate else None)

    classes, subtables = read_classes(section, sheet)
    if not subtables[0][0].axes:
        if spread == "linear":
            raise section.error("spread", '"linear" needs steps of age or duration. Remove the key.')
        values = _numbers(section, [single_value(of_class[0]) for of_class in subtables], is_probability)
        return Table(key, (_rows(classes),), np.pad(values, 1, constant_values=np.nan), spread, classes=classes)
    grids = [_grids(section, of_class, is_probability, sheet.content.reading) for of_class in subtables]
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


def _grids(section: TomlSection, subtables: list[SubTable], is_probability: bool, reading: int) -> list[_RateGrid]:
    """The values of the sub-tables: one grid, or the select rates and then the ultimate rates."""
    timed, others = joined(section, [with_rows_settled(section, subtable) for subtable in subtables])
    if reading > 1 and is_probability:
        for subtable in others:
            check_values(section, subtable)
    if reading > 1 and len(timed) == 1 and others and (is_probability or "ultimate" in section):
        others = [with_ultimate_placed(section, timed[0], others[0])]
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
        if is_probability and not any(map(str.isdigit, cell.text)):
            raise cell.error(f"{cell.text!r} is ambiguous: it may be 0, or no rate. Write 0, or leave the cell empty.")
        if is_probability and not 0 <= value <= 1:
            raise cell.error(
                f"{cell.text} is not a probability. Correct it, or give {section.path} a `scale` (0.001 for rates "
                'per thousand) or values = "number".'
            )
    return values


def _grid(section: TomlSection, subtables: list[SubTable], is_probability: bool) -> _RateGrid:
    """Joins sub-tables that follow one another in duration, such as weeks, months and years, into one grid."""
    cells_by_steps: dict[tuple[Step, ...], SheetCell] = {}
    names = _axis_names(section, subtables[0])
    for subtable in subtables:
        by_clock = {clock(axis): steps(section, subtable, place) for place, axis in enumerate(subtable.axes)}
        for entry, key in zip(subtable.entries, zip(*(by_clock[name] for name in names), strict=True), strict=True):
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
            sorted({key[n] for key in cells_by_steps if own[0] <= key[n] <= own[-1]}) for n, own in enumerate(given)
        ]
    values, places = np.full([len(own) for own in given], np.nan), [{s: n for n, s in enumerate(g)} for g in given]
    for key, number in zip(filled, _numbers(section, list(filled.values()), is_probability), strict=True):
        values[tuple(place[step] for place, step in zip(places, key, strict=True))] = number
    inside = np.isnan(values) & _between_values(values)
    if inside.any():
        key = tuple(own[index] for own, index in zip(given, np.argwhere(inside)[0], strict=True))
        where = (
            cells_by_steps[key].place
            if key in cells_by_steps
            else f"{section.key('file')}, at {[step[0] for step in key]}"
        )
        raise ModelError(f"{where}: a value is missing between two others. Fill it in.")
    axes = []
    for place, (name, steps_given) in enumerate(zip(names, given, strict=True)):
        edges, values = _without_gaps(section, name, steps_given, values, place, subtables[0], is_probability)
        axes.append(Axis(name, edges))
    return _RateGrid(axes, values)


def _axis_names(section: TomlSection, subtable: SubTable) -> list[str]:
    """The axes in the order that `Table` has them, in which probabilities are for the steps of the last."""
    names = sorted(map(clock, subtable.axes), key=["year", "age", "duration"].index)
    if len(names) > 1 and names not in (["year", "age"], ["age", "duration"]):
        raise section.error("file", f"the table is by {subtable}. Use one axis, or age with duration or calendar year.")
    return names


def _gaps(section: TomlSection, subtable: SubTable, is_probability: bool) -> str | None:
    """How missing years are filled in: as the key `gaps` says, or as an abridged life table needs."""
    gaps = section.choice("gaps", ("flat", "linear", _WHOLE_STEP)) if "gaps" in section else None
    if gaps == _WHOLE_STEP and not (is_probability and subtable.axes == ("age",)):
        raise section.error("gaps", f'"{gaps}" is for probabilities by age alone. Give "flat" or "linear".')
    if not (subtable.is_abridged and is_probability):
        return gaps
    if gaps == "linear":
        raise section.error("gaps", "the table is abridged, and has no yearly rates to join by lines. Remove the key.")
    return _WHOLE_STEP


def _without_gaps(
    section: TomlSection,
    name: str,
    given: list[Step],
    values: Floats,
    place: int,
    subtable: SubTable,
    is_probability: bool,
) -> tuple[Floats, Floats]:
    """The edges of one axis's steps, and the values with any missing years filled in."""
    if len(given) > _MOST_STEPS:
        raise section.error("file", f"the table has more than {_MOST_STEPS} steps of {name}. Use longer steps.")
    starts = np.array([start for start, _ in given])
    breaches = [(before, after) for before, after in pairwise(given) if abs(before[1] - after[0]) > 1e-8]
    if not breaches:
        return np.r_[starts, given[-1][1]], values
    jump = f"the table goes from {name} {breaches[0][0][0]:g} to {breaches[0][1][0]:g}"
    if name == "duration":
        raise section.error(
            "file", f"{jump} years. Give a value for every step, once. If each value is for all the time from its "
            f'label to the next, give durations = "{STARTS}"; if from the one before, "{ENDS}".'
        )  # fmt: skip
    if (gaps := _gaps(section, subtable, is_probability)) is None:
        abridged = f' If each probability is for all the years up to the next age, give "{_WHOLE_STEP}".' * (
            values.ndim == 1
        )
        raise section.error(
            "gaps", f'is missing, and {jump}. Give gaps = "flat" (bands) or "linear", or add the rows.{abridged}'
        )
    widths = np.diff(starts, append=2 * starts[-1] - starts[-2])
    years = np.arange(starts[0], starts[-1] + (widths[-1] if gaps == _WHOLE_STEP else 1))
    if gaps == "linear":
        return np.r_[years, years[-1] + 1], np.apply_along_axis(lambda v: np.interp(years, starts, v), place, values)
    if gaps == _WHOLE_STEP:
        values = 1 - (1 - values) ** (1 / widths)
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
