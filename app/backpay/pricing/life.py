"""One insured life, which has an age and a term in place of dates."""

import math
from collections.abc import Mapping
from datetime import date

import numpy as np

from backpay_valuation.model import classes, clock
from backpay_valuation.model.formula import TEXT
from backpay_valuation.model.lives import Lives, Terms
from backpay_valuation.model.product import BUILT_IN_NAMES, ProductModel
from backpay_valuation.numerics.arrays import Floats

from ..common.arguments import as_number
from ..common.errors import BackpayError
from ..common.times import Day, as_day

EQUIVALENCE = "equivalence"
_SEXES = {"m": 1.0, "male": 1.0, "f": 0.0, "female": 0.0}


class Life:
    """A life of exactly `age` at the start of its cover, which lasts `term` years or for good.

    Further keywords are the policy's columns, such as `benefit=24_000` or `occupation="manual"`. One may be
    "equivalence", for the value that makes the reserve at the start zero. `start` is the first day of cover, if the
    model reads `year`.

    >>> Life(40, term=25, benefit=24_000)
    <Life aged 40, term 25, {'benefit': 24000.0, 'term': 25.0}>
    """

    def __init__(
        self,
        age: float,
        *,
        term: float | None = None,
        sex: str | None = None,
        start: Day | None = None,
        **columns: float | str,
    ) -> None:
        self._age = as_number(age, "age", 0, 200)
        self._term = math.inf if term is None else as_number(term, "term", 0, 1000)
        self._start = None if start is None else as_day(start, "--start")
        given = {name.strip().lower(): value for name, value in columns.items()}
        if built_in := sorted(given.keys() & BUILT_IN_NAMES):
            raise BackpayError(
                f"{built_in[0]!r} is a built-in name, not a column. Give the life's age, sex or start instead."
            )
        self._balanced = [name for name, value in given.items() if value == EQUIVALENCE]
        if len(self._balanced) > 1:
            raise BackpayError(f"Only one column can be set by equivalence. Give {self._balanced[1]} a number.")
        self._columns: dict[str, float | str] = {
            name: value if isinstance(value, str) and name not in ("benefit", "premium") else as_number(value, name)
            for name, value in given.items()
            if name not in self._balanced
        }
        if term is not None:
            self._columns["term"] = self._term
        if sex is not None:
            if (male := _SEXES.get(str(sex).strip().lower())) is None:
                raise BackpayError(f"The sex {sex!r} is not known. Give F or M.")
            self._columns |= {"male": male, "female": 1 - male, "sex": "M" if male else "F"}

    def __repr__(self) -> str:
        return f"<Life aged {self._age:g}, term {self._term:g}, {self._columns}>"

    @property
    def _origin(self) -> float:
        """The start of cover, as a time of the valuation. Any day serves if the model does not read the year."""
        return clock.start_of(self._start or date(2000, 1, 1))

    def _copies(self, model: ProductModel, count: int, columns: Mapping[str, Floats | float]) -> Lives:
        """So many copies of the life, with the columns that a model reads.

        `columns` override the life's own, and may differ between the copies.
        """
        own, values = {"product": model.name, **self._columns}, dict(columns)
        for column, key in ((column, key) for column, key in model.columns.items() if column not in columns):
            name, is_text = column.removeprefix(TEXT), column.startswith(TEXT)
            if name not in own:
                options = {"male": "--sex", "female": "--sex", "sex": "--sex", "term": "--term"}
                option = options.get(name, f"--set {name}={'TEXT' if is_text else 'NUMBER'}")
                balance = f" or --set {name}={EQUIVALENCE}" if name == "premium" else ""
                raise BackpayError(f"{key} reads {name!r}, which the life lacks. Give {option}{balance}.")
            values[column] = classes.code(name, str(own[name])) if is_text else as_number(own[name], name)
        for table in model.classes:
            if fault := table.fault([str(own[name]) for name in table.columns]):
                raise BackpayError(f"For the life, {fault} Correct its class, or add the row.")
        if not self._start and (dated := [formula for formula in model.formulas() if "year" in formula.names]):
            raise BackpayError(f"{dated[0].key} reads the calendar year. Give --start, the first day of cover.")
        start = np.full(count, self._origin)
        dates = (start - self._age, start, start + self._term)
        filled = {name: value + np.zeros(count) for name, value in values.items()}
        return Lives.unchanging(
            Terms(*dates, filled, np.zeros(count, np.int64), lambda _: "the life", on_calendar=False)
        )
