"""Rewrites a sheet's dates year first. The order of day and month is settled for the whole file, or not at all."""

import re
from collections import defaultdict
from collections.abc import Collection
from datetime import datetime, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from .problems import Problems
from .reader import InputTable

_PLAIN = r"^\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d(:?\d\d)?)?)?$"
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
# Days since 1900 as spreadsheets count them: 1908 to 2173, and the last day. A smaller number may be a year.
_SERIAL = re.compile(r"([3-9]\d{3}|\d{5}|2958465)([.,]\d+)?", re.ASCII)
_SERIAL_ZERO = datetime.fromisoformat("1899-12-30")


def with_plain_dates(sheet: InputTable, names: Collection[str], problems: Problems) -> dict[str, pa.ChunkedArray]:
    """Those of some columns that had to be rewritten. What is no date stays as it is."""
    columns = {name: sheet.columns[name] for name in names if name in sheet.columns}
    others = {name: _not_plain(values) for name, values in columns.items()}
    order = sheet.mapping.date_order or _settled_order(sheet, others, problems)
    rewritten = {}
    for name, texts in others.items():
        if texts:
            plain = pa.array([_year_first(text, order) or text for text in texts])
            rewritten[name] = pc.coalesce(plain.take(pc.index_in(columns[name], pa.array(texts))), columns[name])
    return rewritten


def _not_plain(values: pa.ChunkedArray) -> list[str]:
    distinct = pc.unique(values).drop_null()
    return list(distinct.filter(pc.invert(pc.match_substring_regex(distinct, _PLAIN))).to_pylist())


def plain_dates(texts: Collection[str]) -> dict[str, str]:
    """For a small file with no fixed columns: its dates year first, if they settle their order. Numbers stay."""
    dates = [text for text in texts if re.search(r"\d[ ./-]+\w+[ .,/-]+\d|^[A-Za-z]{3}.* \d{4}", text[:40])]
    shown = set(map(_order_shown, dates))
    if shown >= {"dmy", "mdy"} or ("either" in shown and not shown & {"dmy", "mdy"}):
        return {}
    return {text: plain for text in dates if (plain := _year_first(text, "mdy" if "mdy" in shown else "dmy"))}


def _order_shown(text: str) -> str | None:
    """Dates with points are day first unless one shows otherwise, as they are wherever points are the custom."""
    # The last day is a system's own mark for "no end", and need not be in the order of the file's dates.
    if (found := _OPEN_ORDER.fullmatch(text.lower())) and found["year"] != "9999":
        first, second = int(found["first"]), int(found["second"])
        if min(first, second) <= 12 < max(first, second) <= 31:
            return "dmy" if first > 12 else "mdy"
        if first != second and max(first, second) <= 12 and found["mark"] != ".":
            return "either"
    return None


def _settled_order(sheet: InputTable, texts: dict[str, list[str]], problems: Problems) -> str:
    shown: dict[str | None, dict[str, list[str]]] = defaultdict(dict)
    for name, distinct in texts.items():
        for text in distinct:
            shown[_order_shown(text)].setdefault(name, []).append(text)

    def rows(order: str) -> pa.Table:
        chosen = ((sheet.columns[name], pa.array(found)) for name, found in shown[order].items())
        return pa.concat_tables(sheet.rows(pc.is_in(values, found), values) for values, found in chosen)

    if shown["dmy"] and shown["mdy"]:
        remedy = "Write all dates one way. --date-order dmy or mdy lists those that do not fit."
        for order, other in (("dmy", "month"), ("mdy", "day")):
            problems.leave_open(
                rows(order),
                f"Dates are {'day' if other == 'month' else 'month'} first, and others {other} first",
                remedy,
            )
    elif shown["either"] and not (shown["dmy"] or shown["mdy"]):
        remedy = "Give --date-order dmy if 1/3/2020 is 1 March, or --date-order mdy if it is 3 January."
        problems.leave_open(rows("either"), "No date shows whether the day or the month comes first", remedy)
    return "mdy" if shown["mdy"] else "dmy"


def _year_first(text: str, order: str) -> str | None:
    text = " ".join(text.lower().split())
    if _SERIAL.fullmatch(text):
        return (_SERIAL_ZERO + timedelta(seconds=round(86400 * float(text.replace(",", "."))))).isoformat()
    if found := _OPEN_ORDER.fullmatch(text):
        day_first = found["first"] == "31" if found["year"] == "9999" else order == "dmy"
        day, month = found.group("first", "second") if day_first else found.group("second", "first")
    elif found := next(filter(None, (pattern.fullmatch(text) for pattern in _FIXED_ORDERS)), None):
        day, month = found.group("day", "month")
        month = next((str(number) for number, name in enumerate(_MONTHS, 1) if name.startswith(month)), month)
    else:
        return None
    try:
        plain = datetime.fromisoformat(f"{found['year']}-{month:0>2}-{day:0>2}").date().isoformat()
    except ValueError:
        return None
    if found["hour"] is None:
        return plain
    hour = int(found["hour"]) % 12 + 12 * (found["half"] == "pm") if found["half"] else int(found["hour"])
    zone = "Z" if found["zone"] in ("z", "utc", "gmt") else found["zone"] or ""
    return f"{plain} {hour:02}{found['rest'].replace(',', '.')}{zone}"
