"""XTbML, the XML in which the Society of Actuaries publishes its tables."""

import re
from xml.etree import ElementTree

from ...errors import InputError
from .text import is_encoding, is_utf8
from .text_table import TextSheet


def declared_encoding(content: bytes) -> str | None:
    """The encoding that an XML file declares, unless it is good UTF-8."""
    match = re.match(rb"<\?xml[^>]*encoding=.([\w-]+)", content)
    return match[1].decode() if match and is_encoding(match[1].decode()) and not is_utf8(content) else None


def read_sheet(text: str, name: str) -> TextSheet:
    """The file's tables, laid out as they are in the Society's CSV files."""
    try:
        if "<!DOCTYPE" in text:
            raise ElementTree.ParseError("it declares a document type")
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is not XTbML: {error}. Download the table again.") from None
    if not (tables := root.findall("{*}Table")):
        raise InputError(f"{name} is XML, but has no XTbML table. Give a table from the Society of Actuaries.")
    rows = [["Content Type:", root.findtext(".//{*}ContentType", "").strip()]]
    for table in tables:
        values: dict[str, dict[str, str]] = {}
        for axis in table.iterfind("{*}Values/{*}Axis"):
            for cell in axis.iterfind(".//{*}Y"):
                row, column = (axis.attrib["t"], cell.get("t", "")) if "t" in axis.attrib else (cell.get("t", ""), "1")
                if column.strip() in values.setdefault(row.strip(), {}):
                    raise InputError(f"{name} has two values at {row} and {column}. Download the table again.")
                values[row.strip()][column.strip()] = (cell.text or "").strip()
        columns = list(dict.fromkeys(column for cells in values.values() for column in cells))
        rows += [
            ["Table #"],
            ["Table Description:", " ".join(table.findtext(".//{*}TableDescription", "").split())],
            ["Scaling Factor:", table.findtext(".//{*}ScalingFactor", "0").strip()],
            ["->id:", *(axis.get("id", "") for axis in table.iterfind(".//{*}AxisDef"))],
            ["Row\\Column", *columns],
            *([row, *(cells.get(column, "") for column in columns)] for row, cells in values.items()),
        ]
    return TextSheet(rows, has_decimal_point=True)
