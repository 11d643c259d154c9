"""Puts a table's labels on the axes of time, and settles which of its sub-tables follow one another."""

import os
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..errors import ModelError
from .section import TomlSection
from .sheets import numbers
from .subtables import AT_ENTRY, ATTAINED, STEPS, SubTable, duration_label

Step = tuple[float, float]

STARTS, ENDS = "start of step", "end of step"


def clock(axis: str) -> str:
    """The built-in name of formulas along which a sub-table's axis runs."""
    return {"age": "age", "calendar": "year"}.get(axis, "duration")


def joined(section: TomlSection, subtables: list[SubTable]) -> tuple[list[SubTable], list[SubTable]]:
    """The sub-tables by duration, in order, and the one that is not, if any. Alternatives are refused."""
    if (parts := _following(section, subtables)) is None:
        raise _alternatives(section, subtables)
    return parts


def with_rows_settled(section: TomlSection, subtable: SubTable) -> SubTable:
    """A sub-table that knows what its rows are: from the key `rows`, which it may require, or else from its header."""
    if sorted(map(clock, subtable.axes)) != ["age", "duration"]:
        return subtable
    if "rows" in section:
        return replace(subtable, is_by_attained_age=section.choice("rows", (AT_ENTRY, ATTAINED)) == ATTAINED)
    if subtable.has_open_rows:
        raise section.error(
            "rows", f'is missing, and files of this layout are used both ways. Give rows = "{AT_ENTRY}" if a life '
            f'stays in its row, as q[x]+t does, or rows = "{ATTAINED}" if it moves down a row each year, as q[x-t]+t '
            "does. The publication says which: AM92 and the other select tables of the 92 series are by attained age."
        )  # fmt: skip
    return subtable


def steps(section: TomlSection, subtable: SubTable, place: int) -> list[Step]:
    """For each entry of a sub-table, the start and the end in years of its step on one axis."""
    axis, labels = subtable.axes[place], [entry[place] for entry in subtable.entries]
    if clock(axis) == "duration":
        return _durations(section, subtable, place)
    starts = [number + (subtable.age_shift or 0) for number in numbers(labels)]
    for label, start in zip(labels, starts, strict=True):
        if start % 1 or not 0 <= start < 3000:
            raise label.error(f"{label.text} is not a whole number of years. Give a row for each year.")
    if subtable.is_by_attained_age:
        durations = _durations(section, subtable, 1 - place)
        if any(end - start > 1 + 1e-9 for start, end in durations) or set(np.diff(np.unique(starts))) - {1}:
            raise section.error("rows", "a table by attained age needs a rate for each age and each year. Add them.")
        starts = [age - int(start + 1e-9) for age, (start, _) in zip(starts, durations, strict=True)]
    return [(start, start + 1) for start in starts]


def _durations(section: TomlSection, subtable: SubTable, place: int) -> list[Step]:
    axis, labels = subtable.axes[place], [entry[place] for entry in subtable.entries]
    unit = axis if axis in STEPS else section.choice("step", list(STEPS), "year")
    read = [duration_label(label) for label in labels]
    if subtable.stride:
        return [(round(n * STEPS[unit], 12), round((n + subtable.stride) * STEPS[unit], 12)) for _, n in read]
    if "durations" in section:
        times = [round(n * STEPS[u or unit], 12) for u, n in read]
        return _between(times, STEPS[read[0][0] or unit], section.choice("durations", (STARTS, ENDS)) == STARTS)
    # Durations count completed steps if they start at 0, and otherwise name the step: the first, the second.
    first = min(number for _, number in read) if subtable.first_duration is None else subtable.first_duration
    if first > 1 and axis == "duration" and not read[0][0]:
        raise labels[0].error(
            f"durations start at {first}, so their meaning is open. Name them, as in 'year 3', or give "
            f'{section.path}.durations = "{ENDS}" if {first} is the step that ends then, or else "{STARTS}".'
        )
    return [
        (round((n - (first > 0)) * STEPS[u or unit], 12), round((n + (first == 0)) * STEPS[u or unit], 12))
        for u, n in read
    ]


def _between(times: list[float], unit: float, are_starts: bool) -> list[Step]:
    """The steps that start or end at some times. The last or the first is as long as its neighbour."""
    edges = sorted(set(times))
    widths = np.diff(edges).tolist() or [unit]
    edges = (
        [*edges, round(edges[-1] + widths[-1], 9)] if are_starts else [max(round(edges[0] - widths[0], 9), 0), *edges]
    )
    by_label = {step[not are_starts]: step for step in pairwise(edges)}
    return [by_label[time] for time in times]


def _following(section: TomlSection, subtables: list[SubTable]) -> tuple[list[SubTable], list[SubTable]] | None:
    """What `joined` gives, or None if the sub-tables are alternatives."""
    runs: list[SubTable] = []
    for subtable in subtables:
        if runs and _goes_on_in_age(runs[-1], subtable):
            runs[-1] = replace(runs[-1], entries=[*runs[-1].entries, *subtable.entries])
        else:
            runs.append(subtable)
    timed = [subtable for subtable in runs if "duration" in map(clock, subtable.axes)]
    others = [subtable for subtable in runs if "duration" not in map(clock, subtable.axes)]
    if len(others) > 1 or (timed and others and not (others[0].axes == ("age",) and "age" in timed[0].axes)):
        return None
    latest = -np.inf
    for number, subtable in enumerate(timed if len(timed) > 1 else ()):
        clocks = list(map(clock, subtable.axes))
        own = steps(section, subtable, clocks.index("duration"))
        if number and timed[number - 1].stride and not subtable.stride:
            # After the quarters, their year is given once more as a whole.
            later = [
                (entry, step) for entry, step in zip(subtable.entries, own, strict=True) if step[1] > latest + 1e-9
            ]
            timed[number], own = replace(subtable, entries=[entry for entry, _ in later]), [step for _, step in later]
        if not own or sorted(clocks) != sorted(map(clock, timed[0].axes)) or min(own)[0] < latest - 1e-9:
            return None
        latest = max(own)[1]
    return timed, others


def _leave_a_gap(section: TomlSection, timed: list[SubTable]) -> bool:
    """Whether any of some sub-tables by duration begins later than the one before it ends."""
    spans = [steps(section, each, list(map(clock, each.axes)).index("duration")) for each in timed if len(timed) > 1]
    return any(min(later)[0] > max(earlier)[1] + 1e-9 for earlier, later in pairwise(spans))


def _goes_on_in_age(earlier: SubTable, later: SubTable) -> bool:
    """Whether a sub-table has the same axes and durations as the one before it, and only greater ages."""
    if earlier.axes != later.axes or "age" not in later.axes or not later.part:
        return False
    return all(
        earlier.labels(n)[-1:] < later.labels(n)[:1] if axis == "age" else earlier.labels(n) == later.labels(n)
        for n, axis in enumerate(later.axes)
    )


def _alternatives(section: TomlSection, subtables: list[SubTable]) -> ModelError:
    """The error for sub-tables that are alternatives. It lists them, and suggests the first with all that follow it."""
    chain = subtables[:1]
    for subtable in subtables[1:]:
        if (parts := _following(section, [*chain, subtable])) and not _leave_a_gap(section, parts[0]):
            chain.append(subtable)
    shared = os.path.commonprefix([subtable.description.split() for subtable in subtables])  # noqa: RUF071
    listed = "".join(
        f"\n    {subtable.part}: {' '.join([*subtable.description.split()[len(shared) :], f'({subtable})'])}"
        for subtable in subtables
    )
    choice = f"Choose, as in parts = {[subtable.part for subtable in chain]}."
    return section.error("parts", f"the sub-tables do not follow one another. {choice} {' '.join(shared)}{listed}")
