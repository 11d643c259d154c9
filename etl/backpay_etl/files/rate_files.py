"""Reads a file of exchange rates."""

import pyarrow as pa

from backpay_schema.zones import ZoneRules

from ..scratch import ScratchDatabase
from .columns import ExpectedColumn, parse
from .problems import Problems
from .reader import read
from .sources import Source

_KINDS = {"date": "date", "currency": "text", "rate": "money", "reporting_currency": "text"}
_COLUMNS = [ExpectedColumn(name, kind, needed=True, filled=True) for name, kind in _KINDS.items()]
_FAULTS = {
    "rate <= 0": ("A rate is not above zero", "Give the worth of one unit of `currency` in the reporting currency."),
    "currency = reporting_currency AND rate <> 1": ("A currency is not worth itself", "Give it the rate 1."),
    "count(DISTINCT rate) OVER (PARTITION BY date, currency) > 1": ("A currency has two rates on one day", "Keep one."),
    "reporting_currency <> first(reporting_currency) OVER (ORDER BY line)": (
        "The reporting currency is not that of the first row",
        "Quote all rates in one currency.",
    ),
}


def read_rates(source: Source) -> tuple[pa.Table, Problems]:
    """The rates in order of date, with their currencies in capitals, and what was doubtful in reading them."""
    table = read(source, list(_KINDS))
    problems = Problems(table.name, table.unit)
    with ScratchDatabase(ZoneRules("UTC")) as scratch:
        parse(scratch, table, _COLUMNS, problems)
        problems.refuse_if_any()
        scratch.execute(
            "CREATE TABLE rates AS SELECT line, date, upper(currency) AS currency, rate::DOUBLE AS rate, "
            "upper(reporting_currency) AS reporting_currency FROM parsed"
        )
        for condition, (fault, remedy) in _FAULTS.items():
            detail = "concat_ws(' ', date, currency, rate, reporting_currency) AS detail"
            faulty = f"SELECT line, detail FROM (SELECT line, {detail}, {condition} AS is_bad FROM rates) WHERE is_bad"
            problems.add(scratch.query(faulty), fault, remedy)
        problems.refuse_if_any()
        return scratch.query("SELECT * EXCLUDE (line) FROM rates ORDER BY date"), problems
