"""Writes out the dates that other systems abbreviate: years of two digits, day numbers, timestamps and open ends.

The result is in a form that `dates.year_first` reads. What the file does not settle is never guessed.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta

from .mapping import FileMapping

OPEN_END = "infinity"

_DAY_ZERO = {"excel": "1899-12-30", "excel-1904": "1904-01-01", "sas": "1960-01-01"}
# In a spreadsheet, a smaller number may be a year. SAS counts back from 1960 too, and counts times in seconds.
_SPREADSHEET_DAY = re.compile(r"([3-9]\d{3}|\d{5})([.,]\d+)?", re.ASCII)
_SAS_DAY = re.compile(r"-?\d{1,5}([.,]\d+)?", re.ASCII)
_SAS_SECOND = re.compile(r"\d{9,10}([.,]\d+)?", re.ASCII)
_FIRST_LIKELY_YEAR = 1970

_TIME = r"(?P<time>(?:,? +|t|:|-)\d\d?[:.]\d\d.*)?"
_NO_DATE = re.compile(rf"[0 ./:t-]+|[\N{{EN DASH}}\N{{EM DASH}}]|(0001-?01-?01|0?1[./-]0?1[./-]0001){_TIME}")
# All nines, a day in 9999, and the last of them as each system counts it.
_NO_END = re.compile(
    rf"(9{{4,}}|99+[./-]99[./-]99+|9999[./-]?\d\d[./-]?\d\d|(3112|1231)9999|"
    rf"29(58465|57003|36547|36549|36550)([.,]\d+)?|2537\d{{8}}([.,]\d+)?|"
    rf"9999-\d\d-\d\d|\w+[ ./-]?\w+[ ./-]9999|\d\d[a-z]{{3}}9999){_TIME}"
)
_DOTTED_TIME = re.compile(r"(.*\d)[ t-](\d\d?)\.(\d\d)\.(\d\d)(?:[.,](\d{1,6})\d*)?( ?[ap]m)?( ?[+-]\d\d:\d\d)?")
_COMPACT_TIME = re.compile(r"((?:19|20)\d{6})[ t]?(\d\d)(\d\d)(\d\d)(\.\d+)?(z?)")
_SHORT_NAMED = re.compile(
    rf"(?P<start>\d\d?\.?[ /-]?[a-z]{{3,9}}\.?,?[ /-]?|[a-z]{{3,9}}\.? \d\d?,? )'?(?P<year>\d\d){_TIME}"
)
_SHORT_NUMERIC = (
    re.compile(rf"(?P<first>\d\d?)(?P<mark>[./-]) ?(?P<second>\d\d?)(?P=mark) ?(?P<third>\d\d){_TIME}", re.ASCII),
    re.compile(r"(?P<first>\d\d)(?P<mark>)(?P<second>\d\d)(?P<third>\d\d)(?P<time>)", re.ASCII),
)


@dataclass(frozen=True)
class DateForms:
    """How one file abbreviates its dates.

    day_numbers: what a bare number counts from
    century_from: the first of the hundred years in which a year of two digits lies, if the user has said
    year_is_first: whether 24-01-15 begins with its year. It is None if the file does not show that
    """

    day_numbers: str
    century_from: int | None
    year_is_first: bool | None

    @classmethod
    def settle(cls, texts: Collection[str], mapping: FileMapping, own_day_numbers: str | None) -> "DateForms":
        """The forms that the user has given, or else that the file names or its `texts` show."""
        # A workbook knows which of Excel's counts it has, but not that its numbers came from SAS.
        day_numbers = mapping.day_numbers if mapping.day_numbers == "sas" else own_day_numbers or mapping.day_numbers
        short = [match for text in texts if (match := _short_numeric(_tidied(text))) and not _is_placeholder(text)]
        year_is_first: bool | None = False
        if mapping.date_order:
            year_is_first = mapping.date_order == "ymd"
        elif any(not 0 < int(match["third"]) <= 31 or int(match["second"]) > 12 for match in short):
            year_is_first = False
        elif any(not 0 < int(match["first"]) <= 31 for match in short):
            year_is_first = True
        elif any(match["mark"] in ("-", "") for match in short):
            year_is_first = None
        return cls(day_numbers or "excel", mapping.century_from, year_is_first)

    def written_out(self, text: str, is_end: bool = False) -> str | None:
        """A date with a year of four digits; None for a mark for no date; `OPEN_END`; or else the text as it is."""
        tidy = _tidied(text)
        if _NO_DATE.fullmatch(tidy) and (is_end or tidy != "0" or self.day_numbers != "sas"):
            return None
        if is_end and _NO_END.fullmatch(tidy):
            return OPEN_END
        if counted := self._counted(tidy):
            return counted.isoformat()
        if self.missing_key(text):
            return text
        if match := _SHORT_NAMED.fullmatch(tidy):
            return f"{match['start']}{self._year(match['year'])}{match['time'] or ''}"
        if match := _short_numeric(tidy):
            first, second, third, mark, time = *match.group("first", "second", "third", "mark"), match["time"] or ""
            if self.year_is_first:
                return f"{self._year(first)}-{second}-{third}{time}" if len(first) == 2 else text
            return (mark or "/").join([first, second, self._year(third)]) + time
        return text if tidy == text.lower() else tidy

    def missing_key(self, text: str) -> str | None:
        """The key of the mapping without which a date of a two-digit year cannot be read, if there is one."""
        tidy = _tidied(text)
        is_numeric = _short_numeric(tidy) is not None
        if _is_placeholder(text) or not (is_numeric or _SHORT_NAMED.fullmatch(tidy)):
            return None
        if self.century_from is None:
            return "century_from"
        return "date_order" if is_numeric and self.year_is_first is None else None

    def too_early(self, texts: Collection[str]) -> list[str]:
        """The day numbers among some texts if all lie before 1970, as SAS's do when they are taken for Excel's."""
        days = {text: day for text in texts if (day := self._counted(text)) and not _is_placeholder(text)}
        is_early = self.day_numbers != "sas" and all(day.year < _FIRST_LIKELY_YEAR for day in days.values())
        return list(days) if is_early else []

    def _counted(self, text: str) -> datetime | None:
        """The time that a bare number stands for, if the text is one."""
        is_sas = self.day_numbers == "sas"
        if (_SAS_DAY if is_sas else _SPREADSHEET_DAY).fullmatch(text):
            seconds = 86400 * float(text.replace(",", "."))
        elif is_sas and _SAS_SECOND.fullmatch(text):
            seconds = float(text.replace(",", "."))
        else:
            return None
        return datetime.fromisoformat(_DAY_ZERO[self.day_numbers]) + timedelta(seconds=round(seconds))

    def _year(self, digits: str) -> str:
        assert self.century_from is not None
        return str(self.century_from + (int(digits) - self.century_from) % 100)


def _tidied(text: str) -> str:
    """A text in lower case, with colons in any time of day that DB2, Oracle or a mainframe has written without."""
    text = " ".join(text.lower().split())
    if match := _DOTTED_TIME.fullmatch(text):
        day, hour, minute, second, fraction, half, zone = match.groups("")
        return f"{day} {hour}:{minute}:{second}{fraction and '.'}{fraction}{half}{zone}"
    if match := _COMPACT_TIME.fullmatch(text):
        return "{} {}:{}:{}{}{}".format(*match.groups(""))
    return text


def _short_numeric(text: str) -> re.Match[str] | None:
    return _SHORT_NUMERIC[0].fullmatch(text) or _SHORT_NUMERIC[1].fullmatch(text)


def _is_placeholder(text: str) -> bool:
    return bool(_NO_DATE.fullmatch(tidy := _tidied(text)) or _NO_END.fullmatch(tidy))
