"""The findings of an audit."""

from dataclasses import dataclass
from typing import Literal

Check = Literal["chain", "head", "data", "model", "results", "calculation", "exact", "signoff"]


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. `run` is the run whose stored record it concerns, if there is one."""

    subject: str
    check: Check
    passed: bool
    detail: str
    run: int | None = None
