"""The report as one HTML file, with no script and nothing to fetch."""

import base64
from collections.abc import Callable, Sequence
from datetime import date
from importlib.resources import files
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from ..common.errors import printable
from ..explaining.pictures.canvas import rendered
from .reported_run import ReportedRun, spelled
from .sections import ReportSection


def write(run: ReportedRun, sections: Sequence[ReportSection], stream: IO[bytes]) -> None:
    """Writes the report as a page, with its key figures above the sections."""
    import jinja2

    decimals = run.decimals

    def money(amount: float, sign: str = "") -> str:
        return f"{amount:{sign}z,.{decimals}f}".replace("-", "\N{MINUS SIGN}")

    reserve, naive = run.record["reserve"], run.record["naive"]
    figures = {"Reserve": money(reserve)}
    if run.closing.adjustments.num_rows:
        figures |= {"Manual adjustments": money(run.record["adjustments"], "+"), "Booked": money(run.record["booked"])}
    if opening := run.opening:
        change = reserve - pc.sum(opening.results["reserve"], min_count=0).as_py()
        figures[f"Change since {spelled(opening.day)}"] = money(change, "+")
    figures["Beyond the naive reserve"] = money(reserve - naive, "+")
    text = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(text, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    shown = [_shown(section, money) for section in sections]
    page = template.render(title=run.title, subtitle=printable(run.subtitle), figures=figures, sections=shown)
    stream.write(page.encode())


def _shown(section: ReportSection, money: Callable[[float], str]) -> dict[str, Any]:
    """A section as the page's template takes it, with its cells as text and its chart as an image."""

    def text(value: object) -> str:
        if isinstance(value, float):
            return money(value)
        if isinstance(value, date):
            return spelled(value).replace(" ", "\N{NO-BREAK SPACE}")
        return f"{value:,}" if isinstance(value, int) else printable(str(value or ""))

    table = next((each for each in (section.brief, section.table) if each is not None), pa.table({}))
    is_number = [pa.types.is_floating(kind) or pa.types.is_integer(kind) for kind in table.schema.types]
    strong = {place % table.num_rows for place in section.strong}
    rows = [list(zip(map(text, row.values()), is_number, strict=True)) for row in table.to_pylist()]
    return {
        "id": section.title.lower().replace(" ", "-"),
        "title": section.title,
        "lead": section.lead.split("`"),
        "chart": section.chart and base64.b64encode(rendered(section.chart)).decode(),
        "headings": list(zip(table.column_names, is_number, strict=True)),
        "rows": [(cells, place in strong) for place, cells in enumerate(rows)],
        "notes": list(map(printable, section.notes)),
    }
