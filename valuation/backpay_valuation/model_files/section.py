"""Reads the keys of a TOML file, refusing whatever it would otherwise have to guess."""

import math
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from ..errors import ModelError, suggestion
from ..model.formula import Formula
from ..model.product import BUILT_IN_NAMES
from ..model.table import Table

COMMON_NAMES = frozenset({"age", "duration", "year", "years_covered", "male", "female"})


class TomlSection:
    """One table of keys in a TOML file. Its methods give a key's value in some type, or an error that names the key.

    `source` is the file's name, and `path` the table's own in it. The formulas in it may read the rate `tables` and the
    `parameters`.
    """

    def __init__(self, source: str, path: str, content: Any, tables: Mapping[str, Table] | None = None) -> None:
        self.source, self.path, self.tables = source, path, tables or {}
        self.parameters: Mapping[str, float] = {}
        if not isinstance(content, dict):
            raise ModelError(f"{source}: {path} must be a table of keys, as in [{path}].")
        self.content: dict[str, Any] = content

    @classmethod
    def parse(cls, text: str, source: str) -> "TomlSection":
        """The top of a TOML file."""
        try:
            return cls(source, "", tomllib.loads(text))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ModelError(f"{source} is not valid TOML: {error}. Correct that line.") from None

    def __contains__(self, key: str) -> bool:
        return key in self.content

    def __iter__(self) -> Iterator[str]:
        return iter(self.content)

    def key(self, key: str) -> str:
        """A key's full name for messages, as in `model.toml: interest.rate`."""
        return f"{self.source}: {self._path_to(key)}"

    def error(self, key: str, problem: str) -> ModelError:
        return ModelError(f"{self.key(key)}: {problem}")

    def allow(self, *keys: str) -> "TomlSection":
        """Refuses any key but these, and gives the section back."""
        for key in self:
            if key not in keys:
                raise self.error(key, f"unknown key. {suggestion(key, keys)}")
        return self

    def forbid(self, keys: Iterable[str], problem: str) -> None:
        """Refuses the first of some keys that the section has."""
        for key in keys:
            if key in self:
                raise self.error(key, problem)

    def section(self, key: str) -> "TomlSection":
        """The table under a key, which is empty if the key is missing."""
        return self._inner(self._path_to(key), self.content.get(key, {}))

    def sections(self, key: str) -> list["TomlSection"]:
        """The tables of an array such as [[payment]]."""
        listed = self.content.get(key, [])
        if not isinstance(listed, list):
            raise self.error(key, f"start each one with [[{key}]], in double brackets.")
        return [self._inner(f"{key}[{n}]", content) for n, content in enumerate(listed, 1)]

    def text(self, key: str, example: str) -> str:
        """The text of a key that must be there. The message for a missing one shows the `example`."""
        value = self.content.get(key)
        if not isinstance(value, str) or not value.strip():
            problem = "must be text" if key in self else "is missing"
            raise self.error(key, f'{problem}. Write it as {key} = "{example}".')
        return value.strip()

    def choice(self, key: str, choices: Sequence[str], default: str | None = None) -> str:
        """One of some `choices`. The key must be there unless it has a `default`."""
        if default is not None and key not in self:
            return default
        value = self.text(key, '" or "'.join(choices))
        if value not in choices:
            raise self.error(key, f"{value!r} is not known. {suggestion(value, choices)}")
        return value

    def names(self, key: str) -> list[str]:
        """A list of texts, which is empty if the key is missing."""
        values = self.content.get(key, [])
        if not isinstance(values, list) or not all(isinstance(v, str) and v.strip() for v in values):
            raise self.error(key, f'must be a list of names, as in {key} = ["a", "b"].')
        return [value.strip() for value in values]

    def number(self, key: str, default: float, lowest: float = 0.0, highest: float = math.inf) -> float:
        value = self.content.get(key, default)
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.error(key, f"must be a number without quotes, not {value!r}.")
        if not lowest <= value <= highest:
            bounds = f"{lowest:g} or more" if highest == math.inf else f"between {lowest:g} and {highest:g}"
            raise self.error(key, f"{value} is out of range. Give a number {bounds}.")
        return float(value)

    def flag(self, key: str) -> bool:
        """True or false, and false if the key is missing."""
        if not isinstance(value := self.content.get(key, False), bool):
            raise self.error(key, "must be true or false, without quotes.")
        return value

    def fraction(self, key: str) -> float:
        """A rate between -1 and 1, and 0 if the key is missing. A 3 that was meant as 3% is refused."""
        if abs(self.number(key, 0, -math.inf)) >= 1:
            raise self.error(key, "is 100% or more. Write 3% as 0.03.")
        return self.number(key, 0, -1)

    def state(self, key: str, name: str, states: Sequence[str]) -> int:
        """The number of the state `name`, which is given under a key."""
        if name not in states:
            raise self.error(key, f"{name!r} is not in `states`. {suggestion(name, states)}")
        return states.index(name)

    def formula(self, key: str, built_in: Collection[str] = COMMON_NAMES) -> Formula:
        """A formula or a number. Of the built-in names, it may read only those in `built_in`."""
        value = self.content.get(key)
        text = repr(value) if type(value) in (int, float) else self.text(key, "a formula")
        formula = Formula.parse(self.key(key), text, self.tables).substituted(self.parameters)
        if name := min(formula.names & BUILT_IN_NAMES - set(built_in), default=""):
            raise self.error(key, f"{name!r} has no meaning here. Use {', '.join(sorted(built_in))} or a column.")
        for name, _ in formula.texts:
            if name in (*BUILT_IN_NAMES, *self.parameters, *self.tables):
                raise self.error(key, f'{name!r} is a number, not a text column. Compare one such as sex == "F".')
        if name := min(formula.names & {"inf", "nan"}, default=""):
            raise self.error(key, f"{name} is not a finite number. Correct the formula.")
        return formula

    def _path_to(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key

    def _inner(self, path: str, content: Any) -> "TomlSection":
        inner = TomlSection(self.source, path, content, self.tables)
        inner.parameters = self.parameters
        return inner
