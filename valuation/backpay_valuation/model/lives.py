"""Insured lives and their policy terms, as columns."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Bools, Floats, Ints, ranges
from .clock import calendar_year
from .formula import MIDDLE, TEXT, TIME, Formula

_LARGEST = float(np.finfo(float).max)


@dataclass(frozen=True)
class Terms:
    """The terms of policies, with a row for each period in which they stood unchanged.

    columns: the policy columns that formulas read, such as the benefit
    policy, label: the number of each row's policy, and what names that number in a message
    on_calendar: whether months and years follow the calendar. If not, every month is a twelfth of a year.
    gaps: each row's earlier gaps in cover, if any policy was reinstated: (row, gap, start or end), filled up with
        infinity
    """

    birth: Floats
    cover_start: Floats
    cover_end: Floats
    columns: Mapping[str, Floats]
    policy: Ints
    label: Callable[[int], str] = field(default="policy {}".format, repr=False)
    on_calendar: bool = True
    gaps: Floats | None = None

    def __getitem__(self, rows: Ints) -> "Terms":
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self.dates(rows), columns=columns, gaps=None if self.gaps is None else self.gaps[rows])

    def __getstate__(self) -> dict[str, object]:
        """Leaves the label behind when terms go to another process, for it holds every id of the book."""
        return vars(self) | {"label": "policy {}".format}

    def read_by(self, formulas: Iterable[Formula]) -> "Terms":
        """The terms with only the columns that some formulas read, so that rows are quicker to pick."""
        names = {name for formula in formulas for name in formula.names}
        return replace(self, columns={name: values for name, values in self.columns.items() if name in names})

    def years(self, formula: Formula, most: float = np.inf) -> Floats:
        """A number of years that the columns give, such as a waiting period."""
        if isinstance(formula.tree, float) and 0 <= formula.tree <= most:
            return np.full(self.birth.shape, formula.tree)
        rule = f"years run from 0 to {most:g}" if most < np.inf else "years must not be negative"
        return FormulaInputs(self, self.birth, np.zeros_like(self.birth)).checked(formula, 0, most, rule)

    def is_in_gap(self, time: Floats) -> Bools:
        """Whether a time for each row falls between a lapse and a reinstatement."""
        if self.gaps is None:
            return np.zeros(np.shape(time), dtype=bool)
        return np.asarray(((self.gaps[..., 0] <= time[..., None]) & (time[..., None] < self.gaps[..., 1])).any(axis=-1))

    def dates(self, rows: Ints) -> "Terms":
        """Some rows, without their columns."""
        dates = (self.birth[rows], self.cover_start[rows], self.cover_end[rows])
        return Terms(*dates, {}, self.policy[rows], self.label, self.on_calendar)


@dataclass(frozen=True)
class Lives:
    """Insured lives, each with the terms that it has had in turn.

    Life i has the rows `offsets[i]:offsets[i + 1]` of `terms`, in order, each in force until `till`. A life's first
    terms reach back for ever, and its last never end.
    """

    terms: Terms
    till: Floats
    offsets: Ints

    @classmethod
    def unchanging(cls, terms: Terms) -> "Lives":
        """A life for each row of terms, which never change."""
        count = len(terms.birth)
        return cls(terms, np.full(count, np.inf), np.arange(count + 1))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, life: Ints) -> "Lives":
        if len(self.till) == len(self):
            return Lives.unchanging(self.terms[life])
        start, stop = self.offsets[life], self.offsets[life + 1]
        _, rows = ranges(start, stop)
        return Lives(self.terms[rows], self.till[rows], np.r_[0, np.cumsum(stop - start)])

    @cached_property
    def latest(self) -> Terms:
        """The last terms of each life."""
        return self.terms if len(self.till) == len(self) else self.terms[self.offsets[1:] - 1]

    @property
    def changed(self) -> Floats:
        """When each life's terms last changed."""
        return np.where(np.diff(self.offsets) > 1, self.till[self.offsets[1:] - 2], -np.inf)

    def row_at(self, life: Ints, time: Floats) -> Ints:
        """The row of terms in force for each life at each time."""
        row = self.offsets[life]
        while (ended := self.till[row] <= time).any():
            row = row + ended
        return row

    def at(self, life: Ints, time: Floats) -> Terms:
        """The terms in force for each life at each time."""
        return self.terms[self.row_at(life, time)]


class FormulaInputs(dict[str, Floats]):
    """What a formula can read about lives that are `duration` into a spell begun at `entry`.

    Its methods evaluate a formula, and refuse a value that is not valid. The last axis runs over lives. If the first
    runs over the nodes of panels that no switch crosses, giving the inputs in the `middle` of each saves work.
    """

    def __init__(self, terms: Terms, entry: Floats, duration: Floats, **others: Floats) -> None:
        self.terms = terms
        self.time = entry + duration
        self.faulty: Bools | None = None
        self.middle: FormulaInputs | None = None
        super().__init__(terms.columns, duration=duration, age=self.time - terms.birth, **others)

    def __missing__(self, name: str) -> Floats:
        if self.middle is not None and name.startswith(MIDDLE):
            return self.middle[name.removeprefix(MIDDLE)]
        if name == "year":
            return calendar_year(self.time)
        return self.time - self.terms.cover_start if name == "years_covered" else {TIME: self.time}[name]

    def intensity(self, formula: Formula) -> Floats:
        """The values of a hazard, which must be finite and not negative."""
        return self.checked(formula, 0.0, _LARGEST, "an intensity must be finite, not negative")

    def share(self, formula: Formula) -> Floats:
        """The values of a probability, which must lie between 0 and 1."""
        rounding = 1e-12
        return self.checked(formula, -rounding, 1 + rounding, "a probability lies between 0 and 1").clip(0, 1)

    def amount(self, formula: Formula, due: Bools | bool = True) -> Floats:
        """The values of an amount where it is `due`, and zero elsewhere."""
        return self.checked(formula, -_LARGEST, _LARGEST, "an amount must be finite", due)

    def checked(self, formula: Formula, lowest: float, highest: float, rule: str, due: Bools | bool = True) -> Floats:
        """The values of a formula, which must lie from `lowest` to `highest`. The `rule` says so in a refusal."""
        values = (formula if self.middle is None else formula.by_panel)(self)
        values = values if due is True else np.where(due, values, 0.0)
        if self.time.size and not (values.min() >= lowest and values.max() <= highest):
            bad = np.broadcast_to(~((values >= lowest) & (values <= highest)), self.time.shape)
            if self.faulty is None:
                raise self._refusal(formula, values, bad, rule)
            self.faulty |= bad.reshape(-1, len(self.faulty)).any(axis=0)
            values = np.where(bad, 0.0, values)
        return np.broadcast_to(values, self.time.shape)

    def forgiving(self, faulty: Bools | None) -> "FormulaInputs":
        """Makes an invalid value count as zero, and mark its life in `faulty`, for the life may never get that far."""
        self.faulty = faulty
        return self

    def _refusal(self, formula: Formula, values: Floats, bad: Bools, rule: str) -> ModelError:
        """The error that names the first invalid value, its policy, and what to do about it."""
        spot = np.unravel_index(np.argmax(bad), bad.shape)
        point = {name: np.broadcast_to(self[name], bad.shape)[spot] for name in sorted(formula.names)}
        policy = self.terms.label(int(self.terms.policy[spot[-1]]))
        if classes := formula.without_row(point):
            return ModelError(f"{classes.key} has no row for {policy}. Add one, or correct the policy's class.")
        if fault := formula.off_table(point):
            return ModelError(
                f'{fault}. {formula.key} needs it for {policy}. Give the table extend = "flat" to hold its '
                "nearest value, or end the payments sooner."
            )
        inputs = ", ".join(
            f"{name} = {value:.6g}" for name, value in point.items() if not name.startswith((TIME, TEXT))
        )
        where = f" at {inputs}" if inputs else ""
        return ModelError(
            f"{formula.key} gives {np.broadcast_to(values, bad.shape)[spot]:.6g} for {policy}"
            f"{where}, but {rule}. Correct the formula, or bound it with min() or max()."
        )
