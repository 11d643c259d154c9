"""Collects what is wrong with an input, so that one message can list it all."""

import pyarrow as pa

from .errors import InputError

_EXAMPLES = 3


class Problems:
    def __init__(self, name: str, unit: str = "line") -> None:
        self._name, self._unit = name, unit
        self._found: list[str] = []
        self.warnings: list[str] = []

    def add(self, rows: pa.Table, fault: str, remedy: str) -> None:
        """`rows` has a `line`, which may be null, and a `detail` for each row at fault."""
        if rows.num_rows:
            self._found.append(self._describe(rows, fault, remedy))

    def warn(self, rows: pa.Table, doubt: str, remedy: str) -> None:
        if rows.num_rows:
            self.warnings.append(f"{self._name}: {self._describe(rows, doubt, remedy)}")

    def refuse_if_any(self) -> None:
        if self._found:
            raise InputError("\n".join([f"Nothing was written, because of {self._name}:", *self._found]))

    def _describe(self, rows: pa.Table, fault: str, remedy: str) -> str:
        first = rows.sort_by([("line", "ascending"), ("detail", "ascending")]).slice(0, _EXAMPLES).to_pylist()
        lines = [f"{fault} ({rows.num_rows:,} {'row' if rows.num_rows == 1 else 'rows'}). {remedy}"]
        for row in first:
            place = "" if row["line"] is None else f"{self._unit} {row['line']}: "
            lines.append(f"    {place}{row['detail']}")
        return "\n".join(lines + ["    …"] * (rows.num_rows > _EXAMPLES))
