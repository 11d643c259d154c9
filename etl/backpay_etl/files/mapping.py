"""How a user's file says what backpay needs to know: its own column names, codes and conventions."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal, get_args

from ..errors import InputError
from .sources.text import decode, is_encoding, read_bytes
from .sources.text_table import column_name

Kind = Literal["policies", "history", "claims", "payments"]
MappingSource = str | os.PathLike[str] | Mapping[str, Any]

_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "day_numbers": ("excel", "excel-1904", "sas"),
}
_TABLES = ("columns", "constants", "states", "sexes", "products", "payment_names")


@dataclass(frozen=True)
class FileMapping:
    """How to read a user's file: the options of `backpay load`, or the keys of a mapping file.

    `columns` and `constants` are keyed by backpay's names, and the other tables by the file's codes.
    The conventions, from `date_order` on, are None unless the user has had to settle them.
    """

    columns: dict[str, str] = field(default_factory=dict)
    constants: dict[str, str] = field(default_factory=dict)
    states: dict[str, str] = field(default_factory=dict)
    sexes: dict[str, str] = field(default_factory=dict)
    products: dict[str, str] = field(default_factory=dict)
    payment_names: dict[str, str] = field(default_factory=dict)
    ignore: list[str] = field(default_factory=list)
    row_ids: str | None = None
    inclusive_ends: bool = False
    date_order: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    century_from: int | None = None
    day_numbers: str | None = None

    @classmethod
    def of(cls, kind: Kind, *sources: MappingSource | None) -> "FileMapping":
        """Merges mapping files and dictionaries, of which later ones override earlier ones.

        In each, the keys in the table named for the `kind` of load override those at the top.
        """
        settings: dict[str, Any] = {}
        for source in (source for source in sources if source is not None):
            name, keys = (
                ("the mapping", source) if isinstance(source, Mapping) else (str(source), _parsed(Path(source)))
            )
            common = {key: value for key, value in keys.items() if key not in get_args(Kind)}
            for key, value in (*common.items(), *_table(name, kind, keys.get(kind, {})).items()):
                checked = _checked(name, key, value)
                settings[key] = settings.get(key, {}) | checked if key in _TABLES else checked
        if name := min(settings.get("columns", {}).keys() & settings.get("constants", {}).keys(), default=""):
            raise InputError(f"The mapping gives {name!r} both a column and a constant. Keep one.")
        return cls(**settings)


def code(text: str) -> str:
    """The form in which codes are compared: in lower case, and without the `.0` of a whole number."""
    return text.strip().lower().removesuffix(".0")


def _parsed(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(read_bytes(path), str(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from None


def _table(name: str, key: str, value: object) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name}: {key} must be a table of keys, as in [{key}].")
    return value


def _checked(name: str, key: str, value: Any) -> Any:
    """The value of one key of a mapping, checked, with its names and codes in the form in which they are compared."""
    known = [entry.name for entry in fields(FileMapping)]
    if key not in known:
        close = get_close_matches(str(key), [*known, *get_args(Kind)], 1)
        raise InputError(
            f"{name}: {key}: unknown key. " + (f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(known)}.")
        )
    if key in _TABLES:
        table: dict[str, str] = {}
        for word, meaning in _table(name, key, value).items():
            if not isinstance(meaning, str | int | float | date):
                raise InputError(f"{name}: {key}.{word} must be one value. Put quotes around a key with a point in it.")
            plain = column_name(str(word)) if key in ("columns", "constants") else code(str(word))
            if table.setdefault(plain, str(meaning).strip()) != str(meaning).strip():
                raise InputError(
                    f"{name}: {key} gives {word!r} two meanings, for letter case does not count. Keep one."
                )
        return table
    if key in _CHOICES and value not in _CHOICES[key]:
        raise InputError(f"{name}: {key} is {value!r}. Give {' or '.join(map(repr, _CHOICES[key]))}.")
    if key == "encoding" and not (isinstance(value, str) and is_encoding(value)):
        raise InputError(f"{name}: encoding is {value!r}. Give one that Python names, such as cp1250 or shift_jis.")
    if key == "century_from":
        if not re.fullmatch(r"1[89]\d\d|20\d\d", str(value)):
            raise InputError(f"{name}: century_from is {value!r}. Give a year from 1800 to 2099, such as 1940.")
        return int(value)
    kind, example = {"ignore": (list, '["age"]'), "inclusive_ends": (bool, "true")}.get(key, (str, '"text"'))
    if not isinstance(value, kind):
        raise InputError(f"{name}: {key} cannot be {value!r}. Write it as {key} = {example}.")
    return [column_name(str(column)) for column in value] if isinstance(value, list) else value
