"""Builds the tables that a model's [table.NAME] sections describe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import cast, get_args

import numpy as np

from ..errors import ModelError
from ..model.classes import Classes
from ..model.formula import FUNCTIONS
from ..model.product import BUILT_IN_NAMES
from ..model.table import Axis, Spread, Table
from ..numerics.arrays import Floats
from .blocks import STEPS, Block, duration_label, read_blocks
from .cells import Cell, Opener, Sheet, numbers
from .classes import read_classes, single_value
from .section import TomlSection

_MOST_STEPS = 2000
_KEYS = ("file", "sheet", "by", "column", "parts", "values", "scale", "step", "ultimate", "gaps", "spread", "extend")

Step = tuple[float, float]


@dataclass(frozen=True)
class _Grid:
    """Values by the steps of some axes, with NaN where there is none."""

    axes: list[Axis]
    values: Floats


def read_tables(section: TomlSection, opener: Opener) -> dict[str, Table]:
    tables: dict[str, Table] = {}
    for name in section:
        if not name.isidentifier() or name.lower() in (*FUNCTIONS, *BUILT_IN_NAMES, *tables):
            raise section.error(name, "formulas cannot call a table that. Give it a name of its own, such as qx.")
        tables[name.lower()] = _table(section.section(name).allow(*_KEYS), opener)
    return tables


def _table(section: TomlSection, opener: Opener) -> Table:
    file = section.text("file", "mortality.csv")
    sheet = Sheet.chosen(section, file, opener(file))
    is_probability = section.choice("values", ("probability", "number"), "probability") == "probability"
    if "spread" in section and not is_probability:
        raise section.error("spread", "only probabilities are spread over their steps. Remove the key.")
    spread = cast(Spread, section.choice("spread", get_args(Spread), "constant force")) if is_probability else None
    flat = section.choice("extend", ("error", "flat"), "error") == "flat"

    key = f"{section.source}: {section.path}"
    if "by" not in section:
        select, *ultimate = (
            Table(key, tuple(grid.axes), _bordered(grid.values, flat, is_probability), spread)
            for grid in _grids(section, read_blocks(section, sheet), is_probability)
        )
        return replace(select, ultimate=ultimate[0] if ultimate else None)

    classes, blocks = read_classes(section, sheet)
    if not blocks[0][0].axes:
        if spread == "linear":
            raise section.error("spread", '"linear" needs steps of age or duration. Remove the key.')
        values = _numbers(section, [single_value(of_class[0]) for of_class in blocks], is_probability)
        return Table(key, (_rows(classes),), np.pad(values, 1, constant_values=np.nan), spread, classes=classes)
    grids = [_grids(section, of_class, is_probability) for of_class in blocks]
    for row, of_class in zip(classes.rows, grids, strict=True):
        if len(of_class) != len(grids[0]) or len(of_class[0].axes) != len(grids[0][0].axes):
            unlike = f"{', '.join(row)} and {', '.join(classes.rows[0])}"
            raise section.error("file", f"only one of {unlike} has both select and ultimate rates. Add the others.")
    parts = (_stacked(section, part, flat, is_probability) for part in zip(*grids, strict=True))
    select, *ultimate = (Table(key, (_rows(classes), *p.axes), p.values, spread, classes=classes) for p in parts)
    return replace(select, ultimate=ultimate[0] if ultimate else None)


def _rows(classes: Classes) -> Axis:
    return Axis("class", np.arange(len(classes.rows) + 1.0))


def _grids(section: TomlSection, blocks: list[Block], is_probability: bool) -> list[_Grid]:
    """The table, and its ultimate rates if it has any."""
    timed = [block for block in blocks if set(block.axes) - {"age", "calendar"}]
    others = [block for block in blocks if block not in timed]
    follows = not timed or not others or (others[0].axes == ("age",) and "age" in timed[0].axes)
    if len(others) > 1 or not follows:
        raise _alternatives(section, blocks)
    grids = [_grid(section, part, is_probability) for part in (timed, others) if part]
    return grids if len(grids) == 1 else [_continued(section, *grids), grids[1]]


def _stacked(section: TomlSection, grids: Sequence[_Grid], flat: bool, is_probability: bool) -> _Grid:
    """The classes' values, with their borders, on axes that span them all. Each class is extended by itself."""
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
    return _Grid(axes, values)


def _numbers(section: TomlSection, cells: list[Cell], is_probability: bool) -> Floats:
    values: Floats = np.array(numbers(cells)) * section.number("scale", 1)
    for cell in (cell for cell, value in zip(cells, values, strict=True) if is_probability and not 0 <= value <= 1):
        raise cell.error(
            f"{cell.text} is not a probability. Correct it, or give {section.path} a `scale` (0.001 for rates "
            'per thousand) or values = "number".'
        )
    return values


def _grid(section: TomlSection, blocks: list[Block], is_probability: bool) -> _Grid:
    """Joins sub-tables that follow one another in duration."""
    found: dict[tuple[Step, ...], Cell] = {}
    names, latest = _axis_names(section, blocks[0]), -np.inf
    for block in blocks:
        steps = {_clock(axis): _steps(section, block, place) for place, axis in enumerate(block.axes)}
        if sorted(steps) != sorted(names) or min(steps[names[-1]])[0] < latest - 1e-9:
            raise _alternatives(section, blocks)
        latest = max(steps[names[-1]])[1]
        for entry, key in zip(block.entries, zip(*(steps[name] for name in names), strict=True), strict=True):
            if found.setdefault(key, entry[-1]) is not entry[-1]:
                raise entry[-1].error(f"repeats the labels of {found[key].place}. Keep one, or name its class in `by`.")
    filled = {key: cell for key, cell in found.items() if cell.text}
    if not filled:
        raise next(iter(found.values())).error("the table has no values. Fill it in.")
    given = [sorted({key[place] for key in filled}) for place in range(len(names))]
    if "gaps" not in section:
        # A step that is listed but left empty is a missing value, not a gap.
        given = [sorted({key[n] for key in found if steps[0] <= key[n] <= steps[-1]}) for n, steps in enumerate(given)]
    values, places = np.full([len(steps) for steps in given], np.nan), [{s: n for n, s in enumerate(g)} for g in given]
    for key, number in zip(filled, _numbers(section, list(filled.values()), is_probability), strict=True):
        values[tuple(place[step] for place, step in zip(places, key, strict=True))] = number
    inside = np.isnan(values) & _between_values(values)
    for spot in np.argwhere(inside)[:1]:
        key = tuple(steps[index] for steps, index in zip(given, spot, strict=True))
        where = found[key].place if key in found else f"{section.key('file')}, at {[step[0] for step in key]}"
        raise ModelError(f"{where}: a value is missing between two others. Fill it in.")
    axes = []
    for place, (name, steps_given) in enumerate(zip(names, given, strict=True)):
        edges, values = _without_gaps(section, name, steps_given, values, place)
        axes.append(Axis(name, edges))
    return _Grid(axes, values)


def _clock(axis: str) -> str:
    return {"age": "age", "calendar": "year"}.get(axis, "duration")


def _axis_names(section: TomlSection, block: Block) -> list[str]:
    """In the order of `Table`: its last axis is the one whose steps the probabilities are for."""
    names = sorted(map(_clock, block.axes), key=["year", "age", "duration"].index)
    if len(names) > 1 and names not in (["year", "age"], ["age", "duration"]):
        raise section.error("file", f"the table is by {block}. Use one axis, or age with duration or calendar year.")
    return names


def _steps(section: TomlSection, block: Block, place: int) -> list[Step]:
    axis, labels = block.axes[place], [entry[place] for entry in block.entries]
    if _clock(axis) != "duration":
        starts = numbers(labels)
        for label in (label for label, start in zip(labels, starts, strict=True) if start % 1 or not 0 <= start < 3000):
            raise label.error(f"{label.text} is not a whole number of years. Give a row for each year.")
        return [(start, start + 1) for start in starts]
    unit = axis if axis in STEPS else section.choice("step", list(STEPS), "year")
    read = [duration_label(label) for label in labels]
    # Durations count completed steps if they start at 0, and otherwise name the step: the first, the second.
    first = min(number for _, number in read) if block.first_duration is None else block.first_duration
    if first > 1 and axis == "duration" and not read[0][0]:
        raise labels[0].error(f"durations start at {first}, so their meaning is open. Name them, as in 'year 3'.")
    return [
        (round((n - (first > 0)) * STEPS[u or unit], 12), round((n + (first == 0)) * STEPS[u or unit], 12))
        for u, n in read
    ]


def _without_gaps(
    section: TomlSection, name: str, steps: list[Step], values: Floats, place: int
) -> tuple[Floats, Floats]:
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


def _continued(section: TomlSection, select: _Grid, ultimate: _Grid) -> _Grid:
    """Continues each row of a select table with the ultimate rates of the ages that it goes on to."""
    (ages, durations), [attained] = select.axes, ultimate.axes
    if durations.edges[-1] % 1:
        raise section.error("file", "the select period must be a whole number of years, for ultimate rates to follow.")
    later = np.arange(durations.edges[-1] + 1, attained.edges[-1] - ages.edges[0] + 1)
    edges = np.r_[durations.edges, later]
    values = np.pad(select.values, ((0, 0), (0, len(later))), constant_values=np.nan)
    onward = np.pad(ultimate.values, 1, constant_values=np.nan)[attained.cell(ages.edges[:-1, None] + edges[:-1])]
    ended = np.isnan(values) & ~_between_values(values) & ~np.isnan(values).cumprod(axis=1).astype(bool)
    return _Grid([ages, Axis("duration", edges)], np.where(ended & np.isclose(np.diff(edges), 1), onward, values))


def _bordered(values: Floats, flat: bool, is_probability: bool) -> Floats:
    """Extends the values as the model says. After a probability of 1 no one is left, so that one always holds."""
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
    return ~np.isnan(_held(values)) & ~np.isnan(_held(values[..., ::-1])[..., ::-1])


def _alternatives(section: TomlSection, blocks: list[Block]) -> ModelError:
    listed = "; ".join(f"{number}: {block}" for number, block in enumerate(blocks, 1))
    return section.error("parts", f"the sub-tables do not follow one another ({listed}). Choose, as in parts = [1].")
