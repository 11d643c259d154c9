"""Tests a table of probabilities for sense, and asks where its figures contradict the way that it would be read."""

import re
from dataclasses import replace

import numpy as np

from .section import TomlSection
from .subtables import AFTER_THE_ROW, AT_ENTRY, ULTIMATE_AGES, SubTable, duration_label

_WORKING_AGES, _MIDDLE_AGES, _OLD_AGES = (20, 60), (30, 70), (80, 95)
# At working ages, disabled lives die at up to a sixth a year, and other lives at far less.
_MOST_MORTALITY, _MOST_OF_ANY_KIND = 0.3, 0.5
# Where selection ends, published mortality changes by a factor within the first range, and most within the second.
_NO_JUMP, _SMOOTH = (0.5, 2.5), (0.9, 1.6)


def check_values(section: TomlSection, subtable: SubTable) -> None:
    """Refuses values that are no yearly probabilities by the look of them, unless the key `values` says so."""
    if "values" in section or subtable.axes not in (("age",), ("age", "calendar"), ("calendar", "age")):
        return
    place = subtable.axes.index("age")
    points = [(entry[place].content.number, entry[-1].content.number) for entry in subtable.entries]
    ages, values = np.array(points, dtype=float).T * [[1], [section.number("scale", 1)]]
    young, old = (_median(values[(ages >= low) & (ages <= high)]) for low, high in (_WORKING_AGES, _OLD_AGES))
    if subtable.is_mortality and (young > _MOST_MORTALITY or 0 < old <= young):
        doubt = f"are about {young:.3g} at working ages, which no mortality is"
        doubt = doubt if young > _MOST_MORTALITY else "do not rise with age, as mortality does"
    elif young > _MOST_OF_ANY_KIND and old > 0 and len(ages) > 20:
        doubt = f"are about {young:.3g} at working ages, as few yearly probabilities are"
    elif re.search(r"\bmonthly\b[\w ]*\brates\b", subtable.description.lower()):
        doubt = "are called monthly, but would be read as yearly"
    else:
        return
    if not young > 1:  # These get a message of their own, which names a cell.
        raise section.error(
            "values", f"is missing, and the table's values {doubt}. For survivors, factors or the like, give "
            'values = "number" and convert them in the formula. If they are yearly probabilities, give '
            'values = "probability".'
        )  # fmt: skip


def with_ultimate_placed(section: TomlSection, select: SubTable, ultimate: SubTable) -> SubTable:
    """The ultimate rates at the ages that they are for. If the select rates do not run into them, a key must say."""
    if ultimate.age_shift is not None or select.axes not in (("age", "duration"), ("age", "year")):
        return ultimate
    labels = [duration_label(entry[1]) for entry in select.entries]
    if section.content.get("step", "year") != "year" or any(unit not in (None, "year") for unit, _ in labels):
        return ultimate
    last = max(number for _, number in labels)
    period = last + (min(number for _, number in labels) == 0)
    if "ultimate" in section:
        return replace(ultimate, age_shift=period * (section.choice("ultimate", ULTIMATE_AGES) == AFTER_THE_ROW))

    onward = {age.content.number: rate.content.number for age, rate in ultimate.entries}
    ends = [
        (age.number() - (period - 1) * select.is_by_attained_age, rate.content.number)
        for (age, _, rate), (_, number) in zip(select.entries, labels, strict=True)
        if number == last and _MIDDLE_AGES[0] <= age.number() <= _MIDDLE_AGES[1]
    ]
    jump, shifted = (
        _median(np.array([(onward.get(age + later) or np.nan) / rate for age, rate in ends if rate]))
        for later in (period, 0)
    )
    is_cured = _SMOOTH[0] < shifted < _SMOOTH[1]
    if not (jump < _NO_JUMP[0] or jump > _NO_JUMP[1]) or not (is_cured or select.is_mortality):
        return ultimate
    if is_cured and section.content.get("rows") == AT_ENTRY:
        return replace(ultimate, age_shift=period)
    raise section.error(
        "ultimate", f"is missing, and the rates jump by a factor of {jump:.2g} where selection ends. If the ultimate "
        f'rates are listed by age at entry, each for the age {period} years later, give ultimate = "{AFTER_THE_ROW}". '
        f'If the jump is real, give ultimate = "{ULTIMATE_AGES[0]}".'
    )  # fmt: skip


def _median(values: np.ndarray) -> float:
    """The median of those values that are numbers, or NaN if none is."""
    return float(np.median(known)) if len(known := values[np.isfinite(values)]) else np.nan
