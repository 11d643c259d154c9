"""Settles the order of day and month in a file's dates, and rewrites them year first.

The order is settled for the whole file by the dates that can be read only one way. If there are none, or they disagree,
a date such as 1/3/2020 is refused: it is never guessed.
"""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from datetime import datetime
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from .date_forms import DateForms
from .problems import Problems
from .reader import InputTable

_PLAIN = r"^[12]\d{3}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d(:?\d\d)?)?)?$"
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME = (
    r"(?:(?:,? +|t|:)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?) *(?P<half>[ap]m)? *"
    r"(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?"
)
_OPEN_ORDER = re.compile(
    rf"(?P<first>\d\d?)(?P<mark>[./-]) ?(?P<second>\d\d?)(?P=mark) ?(?P<year>\d{{4}}){_TIME}", re.ASCII
)
_FIXED_ORDERS = [
    re.compile(pattern + _TIME, re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})[./-](?P<month>\d\d?)[./-](?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<day>\d\d?)\.?[ /-]?(?P<month>[a-z]{3,9})\.?,?[ /-]?(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
# When these happened. All of them lie before 1970 only if their day numbers are misread.
_EVENTS = ("valid_from", "cover_start", "entered", "paid_on", "date")
_QUESTIONS = {
    "century_from": (
        "A year has two digits",
        "Give --century-from 1940 if all years lie in the hundred from 1940, or write a year of four digits.",
    ),
    "date_order": (
        "No date shows whether the year comes first or last",
        "Give --date-order ymd if 24-01-15 is 15 January 2024, or else dmy or mdy.",
    ),
}


@dataclass(frozen=True)
class DateOrder:
    """The order of day and month in a file's dates, by its `name`: "dmy" or "mdy".

    The file has not settled it if it `is_mixed`, with dates in both orders, or if it `is_unshown`: some date could be
    in either order, and none shows which.
    """

    name: str
    is_mixed: bool = False
    is_unshown: bool = False

    def doubt_about(self, text: str) -> str | None:
        """Why a text cannot be read as a date in this file, if that is for want of a settled order."""
        if self.is_unshown and order_shown(text) == "either":
            return "is ambiguous: no date in the file shows whether the day or the month comes first"
        if self.is_mixed and year_first(text, "dmy") != year_first(text, "mdy"):
            return "is ambiguous: some dates in the file are day first, and others month first"
        return None


def settle_date_order(texts: Iterable[str], given: str | None) -> DateOrder:
    """The order that the user has `given`, or else the one that the dates among some texts show."""
    if given and given != "ymd":
        return DateOrder(given)
    shown = set(map(order_shown, texts))
    return DateOrder(
        "mdy" if "mdy" in shown else "dmy",
        is_mixed=shown >= {"dmy", "mdy"},
        is_unshown="either" in shown and not shown & {"dmy", "mdy"},
    )


def order_shown(text: str) -> str | None:
    """The order that one date shows: "dmy" for 31/1/2020, "mdy" for 1/31/2020, and "either" for 1/3/2020.

    It is None if the order does not matter, and for 1.3.2020, which is day first wherever points are the custom.
    """
    # The last day is a system's own mark for "no end", and need not be in the order of the file's dates.
    if (match := _OPEN_ORDER.fullmatch(text.lower())) and match["year"] != "9999":
        first, second = int(match["first"]), int(match["second"])
        if min(first, second) <= 12 < max(first, second) <= 31:
            return "dmy" if first > 12 else "mdy"
        if first != second and max(first, second) <= 12 and match["mark"] != ".":
            return "either"
    return None


def with_plain_dates(
    table: InputTable, names: Collection[str], ends: Collection[str], problems: Problems
) -> dict[str, pa.ChunkedArray]:
    """Those of the named columns whose dates had to be rewritten year first. A text that is no date stays as it is.

    The columns among them that are `ends` may be open.
    """
    columns = {name: table.columns[name] for name in names if name in table.columns}
    unusual = {name: _not_plain(values) for name, values in columns.items()}
    forms = DateForms.settle(set(chain(*unusual.values())), table.mapping, table.as_found.day_numbers)
    full = {name: {text: forms.written_out(text, name in ends) for text in texts} for name, texts in unusual.items()}
    order = settle_date_order(filter(None, chain(*(own.values() for own in full.values()))), table.mapping.date_order)

    def rows_with(is_chosen: Callable[[str, str], bool]) -> pa.Table:
        """The rows with a text that is chosen, by what it is in the file and what it is when written out."""
        rows = [pa.table({"line": table.lines[:0], "detail": pa.array([], pa.string())})]
        for name, texts in full.items():
            if chosen := [text for text, written in texts.items() if written and is_chosen(text, written)]:
                rows.append(table.rows(pc.is_in(columns[name], pa.array(chosen)), columns[name]))
        return pa.concat_tables(rows)

    def rows_showing(shown: str) -> pa.Table:
        return rows_with(lambda _, written: order_shown(written) == shown)

    for key, (question, remedy) in _QUESTIONS.items():
        unread = {text for own in full.values() for text in own if own[text] == text and forms.missing_key(text) == key}
        # A stray text of this shape among good dates is a bad row, and no question about the file.
        is_stray = 100 * (rows := rows_with(lambda text, _: text in unread)).num_rows < len(table.lines)  # noqa: B023
        (problems.add if is_stray else problems.leave_open)(rows, question, remedy)
    events = [text for name in _EVENTS for text in unusual.get(name, ())]
    if not table.mapping.day_numbers and (early := set(forms.too_early(events))):
        problems.leave_open(
            rows_with(lambda text, _: text in early),
            "Counted as Excel counts, the day numbers all lie before 1970",
            "Give --day-numbers sas if they count from 1960, or --day-numbers excel if they are that early.",
        )
    if order.is_mixed:
        remedy = "Write all dates one way. --date-order dmy or mdy lists those that do not fit."
        problems.leave_open(rows_showing("dmy"), "Dates are day first, and others month first", remedy)
        problems.leave_open(rows_showing("mdy"), "Dates are month first, and others day first", remedy)
    if order.is_unshown:
        remedy = "Give --date-order dmy if 1/3/2020 is 1 March, or --date-order mdy if it is 3 January."
        problems.leave_open(rows_showing("either"), "No date shows whether the day or the month comes first", remedy)
    rewritten = {}
    for name, texts in full.items():
        if texts:
            plain = [written and (year_first(written, order.name) or written) for written in texts.values()]
            places = pc.index_in(columns[name], pa.array(list(texts)))
            rewritten[name] = pc.if_else(places.is_valid(), pa.array(plain, pa.string()).take(places), columns[name])
    return rewritten


def _not_plain(values: pa.ChunkedArray) -> list[str]:
    """The distinct texts that are not already dates or times in the form of ISO 8601."""
    distinct = pc.unique(values).drop_null()
    return list(distinct.filter(pc.invert(pc.match_substring_regex(distinct, _PLAIN))).to_pylist())


def year_first(text: str, order: str) -> str | None:
    """A date, with any time of day, in the form of ISO 8601; or None if the text is no date."""
    text = " ".join(text.lower().split())
    if match := _OPEN_ORDER.fullmatch(text):
        day_first = match["first"] == "31" if match["year"] == "9999" else order == "dmy"
        day, month = match.group("first", "second") if day_first else match.group("second", "first")
    elif match := next(filter(None, (pattern.fullmatch(text) for pattern in _FIXED_ORDERS)), None):
        day, month = match.group("day", "month")
        month = next((str(number) for number, name in enumerate(_MONTHS, 1) if name.startswith(month)), month)
    else:
        return None
    try:
        plain = datetime.fromisoformat(f"{match['year']}-{month:0>2}-{day:0>2}").date().isoformat()
    except ValueError:
        return None
    if match["hour"] is None:
        return plain
    hour = int(match["hour"]) % 12 + 12 * (match["half"] == "pm") if match["half"] else int(match["hour"])
    zone = "Z" if match["zone"] in ("z", "utc", "gmt") else match["zone"] or ""
    return f"{plain} {hour:02}{match['rest'].replace(',', '.')}{zone}"
