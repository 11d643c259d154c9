"""Collects what is wrong with an input, so that one message can list it all."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError

# A row's number is its line in the file. A second row made from that line adds LINES, and a row of our own twice that.
LINES = 10**9
_EXAMPLES = 3


@dataclass(frozen=True)
class Problem:
    """One fault of a file, with its remedy and the rows that show it.

    `rows` has a `line`, which may be null, and a `detail`. The problem is `of_rows` if leaving them out would end it.
    """

    rows: pa.Table
    fault: str
    remedy: str
    of_rows: bool = True

    @classmethod
    def of(cls, rows: pa.Table, fault: str, remedy: str, of_rows: bool = True) -> "Problem":
        """The problem with each row once, in order, under the line of the file from which it was made."""
        number = rows["line"].cast(pa.int64())
        line = pc.if_else(
            pc.less(number, 2 * LINES), pc.subtract(number, pc.multiply(pc.divide(number, LINES), LINES)), None
        )
        faulty = pa.table({"line": line, "detail": rows["detail"].cast(pa.string())})
        faulty = (
            faulty.group_by(["line", "detail"]).aggregate([]).sort_by([("line", "ascending"), ("detail", "ascending")])
        )
        return cls(faulty, fault, remedy, of_rows and not line.null_count)

    def describe(self, unit: str) -> str:
        """The fault, its remedy and a few examples, as they are printed."""
        count = pc.count_distinct(self.rows["line"]).as_py() + self.rows["line"].null_count
        lines = [f"{self.fault} ({count:,} {'row' if count == 1 else 'rows'}). {self.remedy}"]
        for row in self.rows.slice(0, _EXAMPLES).to_pylist():
            place = "" if row["line"] is None else f"{unit} {row['line']}: "
            lines.append(f"    {place}{row['detail']}".replace("\n", "\\n"))
        if self.rows.num_rows > _EXAMPLES:
            lines.append("    …")
        return "\n".join(lines)


class Refusal(InputError):
    """The error that refuses a whole file, and lists all of its problems."""

    def __init__(self, name: str, unit: str, problems: Sequence[Problem]) -> None:
        super().__init__("\n".join([f"Nothing was written, because of {name}:", *(p.describe(unit) for p in problems)]))
        self.problems = problems


class Problems:
    """The problems and warnings that have been found in one file so far."""

    def __init__(self, name: str, unit: str = "line") -> None:
        self._name, self._unit = name, unit
        self._problems: list[Problem] = []
        self.warnings: list[str] = []

    def add(self, rows: pa.Table, fault: str, remedy: str) -> None:
        """Records a fault of some rows, if there are any. Each has a `line`, which may be null, and a `detail`."""
        if rows.num_rows and (problem := Problem.of(rows, fault, remedy)) not in self._problems:
            self._problems.append(problem)

    def leave_open(self, rows: pa.Table, question: str, remedy: str) -> None:
        """Records a question about the whole file, which the user must settle. The rows only show it."""
        if rows.num_rows:
            self._problems.append(Problem.of(rows, question, remedy, of_rows=False))

    def warn(self, rows: pa.Table, doubt: str, remedy: str) -> None:
        """Records a doubt about some rows, which does not stop the load."""
        if rows.num_rows:
            self.warnings.append(f"{self._name}: {Problem.of(rows, doubt, remedy).describe(self._unit)}")

    def refuse_if_any(self) -> None:
        if self._problems:
            raise Refusal(self._name, self._unit, self._problems)

    def refuse_if_open(self) -> None:
        """Refuses the file if a question is open, before rows that may be misread show faults that they do not have."""
        if not all(problem.of_rows for problem in self._problems):
            self.refuse_if_any()
