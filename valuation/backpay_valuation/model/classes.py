"""Rating classes: policy columns that hold text, such as an occupation, and the rows of tables that they pick.

Formulas read a text as a number, its code, so that all columns are alike to them.
"""

import hashlib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from ..numerics.arrays import Floats

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d\d?)?", re.ASCII)
# Single letters stay as they are, for F and N may well be two classes.
_FLAGS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_SEXES = {"male": "m", "female": "f"}
_MOST_LISTED = 12


def code(column: str, text: str) -> float:
    """The number that stands for a text, however it is spelt. It has 52 bits, so a float holds it exactly."""
    digest = hashlib.blake2b(_plain(column, text).encode(errors="replace"), digest_size=8).digest()
    return float(int.from_bytes(digest) >> 12)


def nearest(text: str, known: Sequence[str]) -> str:
    """The end of a message about a text that is not among the known ones."""
    spellings = {each.casefold(): each for each in known}
    if close := get_close_matches(text.casefold(), spellings, n=1):
        return f"Did you mean {spellings[close[0]]!r}?"
    listed = sorted(spellings.values())
    more = ", …" if len(listed) > _MOST_LISTED else ""
    return f"It has {', '.join(map(repr, listed[:_MOST_LISTED]))}{more}."


@dataclass(frozen=True, eq=False)
class Classes:
    """The rating classes of a table. Each of its `rows` is a class, with a text for each of the policy `columns`."""

    key: str
    columns: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]

    def __call__(self, *codes: Floats) -> Floats:
        """The number of each policy's row, from 0, or NaN if it has none."""
        keys, order = self._sorted
        wanted = _joined(codes)
        place = np.searchsorted(keys, wanted).clip(0, len(keys) - 1)
        return np.where(keys[place] == wanted, order[place], np.nan)

    def fault(self, texts: Sequence[str]) -> str | None:
        """Why a policy with these texts has no row, if it has none."""
        codes = [code(column, text) for column, text in zip(self.columns, texts, strict=True)]
        if not np.isnan(self(*np.array(codes))):
            return None
        values = " and ".join(f"{column} {text!r}" for column, text in zip(self.columns, texts, strict=True))
        for place, text in enumerate(texts):
            if codes[place] not in self._codes[place]:
                return f"{self.key} has no row for {values}. {nearest(text, [row[place] for row in self.rows])}"
        return f"{self.key} has no row for {values}."

    @cached_property
    def _codes(self) -> list[Floats]:
        return [np.array([code(column, row[place]) for row in self.rows]) for place, column in enumerate(self.columns)]

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, Floats]:
        keys = _joined(self._codes)
        return np.sort(keys), np.argsort(keys).astype(np.float64)


def _joined(codes: Sequence[Floats]) -> np.ndarray:
    """Hashes the codes of several columns into one key. The arithmetic wraps around on purpose."""
    key = np.zeros((), dtype=np.uint64)
    with np.errstate(over="ignore", invalid="ignore"):
        for column in codes:
            key = key * np.uint64(0x9E3779B97F4A7C15) + np.asarray(column).astype(np.uint64)
    return key


def _plain(column: str, text: str) -> str:
    """One spelling for all the ways of writing a text, such as "1.0" and "1", or "Male" and "M"."""
    text = unicodedata.normalize("NFC", text.strip().casefold())
    if _NUMBER.fullmatch(text):
        return f"{(Decimal(text) + 0).normalize():f}"
    return (_SEXES if column == "sex" else _FLAGS).get(text, text)
