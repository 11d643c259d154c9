"""Reading 1: how the first release read a model's rate tables and curves.

The versions of a model that it stored are still read this way, or their past figures would change. It takes every
point and every comma in a number as the decimal mark, so a European `1.200` is 1.2. Nothing here may change.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date

from .cells import TypedCell
from .dates import order_shown, year_first
from .sources import delimited, frames, workbook, xtbml
from .sources.text import decode, is_utf8

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_UNITS = {"%": 0.01, "‰": 0.001}
_LIKE_A_DATE = re.compile(r"\d[ ./-]+\w+[ .,/-]+\d|^[A-Za-z]{3}.* \d{4}")
_DAY = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)([ T]00:00(:00(\.0+)?)?Z?)?")


@dataclass(frozen=True, eq=False)
class FirstReadingSheet:
    """One sheet of a file, in which each cell is typed by itself."""

    rows: list[list[str]]
    reading: int = 1
    is_hidden: bool = False
    fault: str | None = None
    warnings: Sequence[str] = ()

    def cell(self, row: int, column: int) -> TypedCell:
        """The cell at a place, counted from 0. It is empty if the row is too short to have one."""
        text = self.rows[row][column] if column < len(self.rows[row]) else ""
        return TypedCell(text, number=_number(text), day=_day(text))


def read_sheets(content: bytes, name: str) -> dict[str, FirstReadingSheet]:
    """A workbook's sheets by their titles. Any other file gives one sheet, with an empty title."""
    sheets = _rows(content, name)
    dates = _dates_year_first({text for rows in sheets.values() for row in rows for text in row})
    return {
        title: FirstReadingSheet([[dates.get(text, text) for text in row] for row in rows])
        for title, rows in sheets.items()
    }


def _rows(content: bytes, name: str) -> dict[str, list[list[str]]]:
    """The texts of each sheet. Any text that is neither UTF-8 nor UTF-16 is taken for cp1252."""
    if content.startswith(workbook.SIGNATURES):
        return workbook.read_stored_values(content, name)
    if content.startswith(frames.PARQUET):
        return {"": frames.read_parquet(content, name).as_sheet().rows}
    text = decode(content, name, None if 0 in content[:2] or is_utf8(content) else "cp1252")
    if text.lstrip().startswith("<"):
        return {"": xtbml.read_sheet(text, name).rows}
    return {"": delimited.read_sheet(text, name, _delimiter(text)).rows}


def _delimiter(text: str) -> str:
    """The first of tab, semicolon and bar that most lines have outside quotes, or else the comma."""
    lines = [line for line in re.sub(r'"[^"]*"', "", text).split("\n") if line.strip()]
    return next((mark for mark in "\t;|" if 2 * sum(mark in line for line in lines) > len(lines)), ",")


def _dates_year_first(texts: Collection[str]) -> dict[str, str]:
    """How to rewrite the texts that are dates. None is rewritten unless together they settle their order."""
    dates = [text for text in texts if _LIKE_A_DATE.search(text[:40])]
    shown = set(map(order_shown, dates))
    if shown >= {"dmy", "mdy"} or ("either" in shown and not shown & {"dmy", "mdy"}):
        return {}
    return {text: plain for text in dates if (plain := year_first(text, "mdy" if "mdy" in shown else "dmy"))}


def _number(text: str) -> float | None:
    plain = text.replace("\N{MINUS SIGN}", "-").rstrip("%‰ \xa0\u202f").replace(",", ".")
    return float(plain) * _UNITS.get(text[-1], 1.0) if _NUMBER.fullmatch(plain) else None


def _day(text: str) -> date | None:
    if not (match := _DAY.fullmatch(text)):
        return None
    try:
        return date(*map(int, match.groups()[:3]))
    except ValueError:
        return None
