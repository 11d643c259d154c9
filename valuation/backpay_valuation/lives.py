"""Insured lives and their policy terms, as columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from .arrays import Bools, Floats, Ints, ranges
from .clock import calendar_year
from .errors import ModelError
from .formula import Formula


@dataclass(frozen=True)
class Terms:
    """Policy terms, a row for each period. `policy` numbers the rows' policies for `label`, in messages."""

    birth: Floats
    cover_start: Floats
    cover_end: Floats
    columns: Mapping[str, Floats]
    policy: Ints
    label: Callable[[int], str] = field(default=str, repr=False)

    def __getitem__(self, rows: Ints) -> "Terms":
        columns = {name: values[rows] for name, values in self.columns.items()}
        dates = (self.birth[rows], self.cover_start[rows], self.cover_end[rows])
        return Terms(*dates, columns, self.policy[rows], self.label)


@dataclass(frozen=True)
class Lives:
    """Life i has the rows `offsets[i]:offsets[i + 1]` of `terms`, in order, each in force until `till`.

    A life's first terms reach back for ever, and its last never end.
    """

    terms: Terms
    till: Floats
    offsets: Ints

    @classmethod
    def unchanging(cls, terms: Terms) -> "Lives":
        count = len(terms.birth)
        return cls(terms, np.full(count, np.inf), np.arange(count + 1))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, life: Ints) -> "Lives":
        start, stop = self.offsets[life], self.offsets[life + 1]
        _, rows = ranges(start, stop)
        return Lives(self.terms[rows], self.till[rows], np.r_[0, np.cumsum(stop - start)])

    @property
    def latest(self) -> Terms:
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
        return self.terms[self.row_at(life, time)]


class Moment(dict[str, Floats]):
    """What a formula can read about lives that are `duration` into a spell begun at `entry`.

    The last axis runs over lives.
    """

    def __init__(self, terms: Terms, entry: Floats, duration: Floats, **others: Floats) -> None:
        self.terms = terms
        self.time = entry + duration
        super().__init__(terms.columns, duration=duration, age=self.time - terms.birth, **others)

    def __missing__(self, name: str) -> Floats:
        if name != "year":
            raise KeyError(name)
        self[name] = calendar_year(self.time)
        return self[name]

    def intensity(self, formula: Formula) -> Floats:
        return self._checked(formula, 0.0, np.finfo(float).max, "an intensity must be finite, not negative")

    def share(self, formula: Formula) -> Floats:
        rounding = 1e-12
        return self._checked(formula, -rounding, 1 + rounding, "a share lies between 0 and 1").clip(0, 1)

    def amount(self, formula: Formula, due: Bools) -> Floats:
        """The amount where it is due, else zero."""
        values = np.where(due, formula(self), 0.0)
        if not np.isfinite(values).all():
            raise self._refusal(formula, values, ~np.isfinite(values), "an amount must be finite")
        return values

    def _checked(self, formula: Formula, lowest: float, highest: float, rule: str) -> Floats:
        values = formula(self)
        if self.time.size and not (values.min() >= lowest and values.max() <= highest):
            raise self._refusal(formula, values, ~((values >= lowest) & (values <= highest)), rule)
        return np.broadcast_to(values, self.time.shape)

    def _refusal(self, formula: Formula, values: Floats, bad: Bools, rule: str) -> ModelError:
        shape = self.time.shape
        spot = np.unravel_index(np.argmax(np.broadcast_to(bad, shape)), shape)
        inputs = ", ".join(f"{n} = {np.broadcast_to(self[n], shape)[spot]:.6g}" for n in sorted(formula.names))
        return ModelError(
            f"{formula.key} gives {np.broadcast_to(values, shape)[spot]:.6g} "
            f"for policy {self.terms.label(int(self.terms.policy[spot[-1]]))}{inputs and ' at ' + inputs}, "
            f"but {rule}. Correct the formula, or bound it with min() or max()."
        )
