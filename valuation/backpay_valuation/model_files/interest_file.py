"""Reads a model's [interest]: a flat rate or a curve of spot rates, and the rates at which the past accrues."""

import math
import re
from dataclasses import replace
from datetime import date
from itertools import pairwise, takewhile

import numpy as np

from ..errors import ModelError, suggestion
from ..model.clock import day_of, start_of
from ..model.interest import Forces, Interest
from ..numerics.arrays import Floats
from .section import TomlSection
from .sheets import DATED_FILE_KEYS, NamedFile, Opener, Sheet, SheetCell, numbers, value_column, word

_EIOPA_SHEETS = {False: "RFR_spot_no_VA", True: "RFR_spot_with_VA"}
_MATURITY = ("maturity", "term", "years", "year")
_DATE = ("date", "from", "valid from")
_ACCRUAL_KEYS = tuple(f"accrual_{key}" for key in DATED_FILE_KEYS)
_CURVE_KEYS = ("sheet", "decimal", "column", "country", "volatility_adjustment", "extend")


def read_interest(section: TomlSection, opener: Opener) -> Interest:
    """The interest of a model. Unless `accrual` says otherwise, the past accrues at the shortest rate of the curve."""
    section.allow("force", "rate", "curve", "accrual", "encoding", *_CURVE_KEYS, *_ACCRUAL_KEYS)
    if sum(key in section for key in ("force", "rate", "curve")) != 1:
        raise section.error("rate", "give [interest] either `rate` (annual effective), `force` or `curve`.")
    if "curve" in section:
        curve, dated = _curve(section, opener)
    else:
        section.forbid(_CURVE_KEYS, "belongs to a `curve`. Remove it.")
        force = section.fraction("force") if "force" in section else math.log1p(section.fraction("rate"))
        curve, dated = Forces(np.zeros(1), np.array([force])), None
    if isinstance(section.content.get("accrual"), str):
        return Interest(curve, _realised(section, opener), dated)
    section.forbid(_ACCRUAL_KEYS, "belongs to a file in `accrual`. Remove it.")
    accrual = math.log1p(section.fraction("accrual")) if "accrual" in section else float(curve.forces[0])
    return Interest(curve, Forces.flat(accrual), dated)


def _curve(section: TomlSection, opener: Opener) -> tuple[Forces, date | None]:
    """The forward forces of interest of a curve, and the day that it is for if the file is EIOPA's.

    Spot rates r are annual effective. Between the maturities s and t the force is constant, at (t log(1 + r_t) - s
    log(1 + r_s)) / (t - s).
    """
    file, dated = NamedFile.open(opener, section, section.text("curve", "curve.csv"), _MATURITY), None
    if _EIOPA_SHEETS[False] in file.sheets:
        adjusted = section.flag("volatility_adjustment")
        if "sheet" in section:
            raise section.error("sheet", "EIOPA's other sheets hold stale values. Use `volatility_adjustment` instead.")
        labels, cells, dated = _eiopa(section, file.sheet(_EIOPA_SHEETS[adjusted]))
    else:
        problem = f"{file.name} is not EIOPA's workbook of term structures. Choose a `column` instead."
        section.forbid(("country", "volatility_adjustment"), problem)
        sheet = file.chosen_sheet()
        header, columns = sheet.header(_MATURITY)
        rows, times = sheet.body(header, columns.values()), columns.pop(next(n for n in _MATURITY if n in columns))
        chosen = value_column(section, sheet, columns, rows)
        labels, cells = ([sheet.cell(row, column) for row in rows] for column in (times, chosen))
    maturities = np.array(numbers(labels))
    for label, years in zip(labels, maturities, strict=True):
        if not 0 < years <= 1000:
            raise label.error(f"{label.text} is not a maturity. Give years from the valuation date, above 0.")
    order = _ascending(labels, maturities)
    edges, growth = np.r_[0, maturities[order]], np.r_[0, (_forces(cells) * maturities)[order]]
    curve = Forces(edges[:-1], np.diff(growth) / np.diff(edges))
    if section.choice("extend", ("error", "flat"), "error") == "flat":
        return curve, dated
    gap = f"{section.key('curve')}: a payment lies beyond the last maturity, {edges[-1]:g} years."
    return replace(curve, end=edges[-1], gap=f'{gap} Give extend = "flat" to hold the last forward rate.'), dated


def _eiopa(section: TomlSection, sheet: Sheet) -> tuple[list[SheetCell], list[SheetCell], date | None]:
    """The maturities and the spot rates of one `country` in a sheet of EIOPA's workbook, and their day."""
    first = next((row for row in range(3, len(sheet.rows)) if "1" in sheet.rows[row][:2]), None)
    header = next((row for row, cells in enumerate(sheet.rows[:5]) if "Euro" in cells), None)
    if first is None or header is None:
        raise ModelError(f"{sheet.name} is not laid out as EIOPA's are. Save the curve as columns maturity and rate.")
    times = sheet.rows[first].index("1")
    countries = {word(name): column for column, name in enumerate(sheet.rows[header]) if name and column > times}
    country = word(section.text("country", "Euro"))
    if country not in countries:
        raise section.error("country", f"{sheet.name} has no such curve. {suggestion(country, countries)}")
    rows = list(takewhile(lambda row: sheet.cell(row, times).text, range(first, len(sheet.rows))))
    code = re.search(r"_(\d\d?)_(\d\d?)_(\d{4})_", sheet.cell(header + 1, countries[country]).text)
    dated = date(*map(int, code.groups()[::-1])) if code else None
    return [sheet.cell(row, times) for row in rows], [sheet.cell(row, countries[country]) for row in rows], dated


def dated_values(section: TomlSection, key: str, column: str, opener: Opener) -> tuple[Floats, list[SheetCell]]:
    """The dates of the file that a `key` names, as times in order, and the cell of a `column` that holds from each."""
    name = section.text(key, f"{key}.csv")
    if re.fullmatch(r"[\d.,%+-]+", name):
        raise section.error(key, "must be the name of a file; a number has no quotes.")
    file = NamedFile.open(opener, section, name, (*_DATE, column), prefix=f"{key}_")
    sheet = file.sheet(file.visible[0])
    header, columns = sheet.header(_DATE)
    rows, days = sheet.body(header, columns.values()), columns[next(name for name in _DATE if name in columns)]
    if column not in columns:
        raise ModelError(f"{sheet.name} has no column {column!r}. Give each date the {column} that holds from it.")
    labels = [sheet.cell(row, days) for row in rows]
    starts = np.array([start_of(label.day()) for label in labels])
    order = _ascending(labels, starts)
    return starts[order], [sheet.cell(rows[place], columns[column]) for place in order]


def _realised(section: TomlSection, opener: Opener) -> Forces:
    """The forces of interest at which the past accrued, from the file that `accrual` names."""
    starts, cells = dated_values(section, "accrual", "rate", opener)
    first = day_of(starts[:1]).astype("datetime64[D]")[0]
    gap = (
        f"{section.key('accrual')}: the file starts on {first}, but a payment or an unreported claim from before "
        "then must accrue. Add a row for the earliest start of cover."
    )
    return Forces(starts, _forces(cells), gap=gap)


def _forces(cells: list[SheetCell]) -> Floats:
    """The force of interest, log(1 + r), for the annual effective rate r in each cell."""
    rates = numbers(cells)
    for cell, rate in zip(cells, rates, strict=True):
        if abs(rate) >= 1:
            raise cell.error(f"{cell.text} is 100% or more. Write 3% as 0.03, or with its % sign.")
    return np.array([math.log1p(rate) for rate in rates])


def _ascending(labels: list[SheetCell], values: Floats) -> np.ndarray:
    """The order that sorts the values of some labels. Two equal values are refused."""
    order = np.argsort(values, kind="stable")
    for earlier, later in pairwise(order):
        if values[earlier] == values[later]:
            raise labels[later].error(f"repeats {labels[earlier].place}. Keep one of the two.")
    return order
