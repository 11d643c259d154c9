"""The rules by which a model's tables and curves are read. A stored version keeps those that it was stored under."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from backpay_etl.files import cells, first_reading
from backpay_etl.files.mapping import FileMapping
from backpay_valuation.model_files.sheets import FileRequest, SheetContent

from ..common.errors import BackpayError

# A stored version records this. A release that reads the same files otherwise raises it, and keeps the older readings.
READING = 2


# Versions of a model often share their files, and a workbook takes a moment to read.
@lru_cache(maxsize=16)
def read_sheets(content: bytes, request: FileRequest, reading: int) -> Mapping[str, SheetContent]:
    """The typed sheets of a file that a model names, under the rules of one reading."""
    if reading > READING:
        raise BackpayError(f"{request.name} was stored by a newer release. Upgrade backpay to read it.")
    if reading == 1:
        return first_reading.read_sheets(content, request.name)
    conventions: dict[str, Any] = dict(request.conventions)
    return cells.read_sheets(content, request.name, request.header_names, FileMapping(**conventions))


def changed_number(content: bytes, request: FileRequest, reading: int) -> str | None:
    """Words for the first number in a file that an earlier `reading` takes for another than today's does, if any."""
    earlier = read_sheets(content, request, reading)
    for title, sheet in read_sheets(content, request, READING).items():
        for row, (texts, _) in enumerate(zip(sheet.rows, earlier[title].rows, strict=False)):
            for column, text in enumerate(texts):
                then, now = earlier[title].cell(row, column).number, sheet.cell(row, column).number
                if then is not None and now is not None and then != now:
                    return f"{text!r} in {request.name} as {then:g}, not {now:g}"
    return None
