"""Reads a model file (TOML), refusing whatever it would otherwise have to guess."""

import math
import tomllib
from collections.abc import Collection, Iterator, Sequence
from typing import Any, cast, get_args

from .errors import ModelError, suggestion
from .formula import Formula
from .interest import Interest
from .model import BUILT_IN_NAMES, FIRST, Cover, Model, Payment, Stage

DEFAULT_HORIZON = 100.0

_COMMON = frozenset({"age", "duration", "year", "male", "female"})
_REPORTING = _COMMON | {"delay"}
_ADJUDICATION = _COMMON | {"since_report", "previous_duration"}


class _Section:
    """A TOML table that knows its place in the file."""

    def __init__(self, source: str, path: str, content: Any) -> None:
        self.source, self.path = source, path
        if not isinstance(content, dict):
            raise ModelError(f"{source}: {path} must be a table of keys, as in [{path}].")
        self.content: dict[str, Any] = content

    def __contains__(self, key: str) -> bool:
        return key in self.content

    def __iter__(self) -> Iterator[str]:
        return iter(self.content)

    def key(self, key: str) -> str:
        return f"{self.source}: {self.path}{self.path and '.'}{key}"

    def error(self, key: str, problem: str) -> ModelError:
        return ModelError(f"{self.key(key)}: {problem}")

    def allow(self, *keys: str) -> "_Section":
        for key in self:
            if key not in keys:
                raise self.error(key, f"unknown key. {suggestion(key, keys)}")
        return self

    def section(self, key: str) -> "_Section":
        return _Section(self.source, f"{self.path}{self.path and '.'}{key}", self.content.get(key, {}))

    def text(self, key: str, example: str) -> str:
        value = self.content.get(key)
        if not isinstance(value, str) or not value.strip():
            problem = "must be text" if key in self else "is missing"
            raise self.error(key, f'{problem}. Write it as {key} = "{example}".')
        return value.strip()

    def choice(self, key: str, choices: Sequence[str]) -> str:
        value = self.text(key, '" or "'.join(choices))
        if value not in choices:
            raise self.error(key, f"{value!r} is not known. {suggestion(value, choices)}")
        return value

    def names(self, key: str) -> list[str]:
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

    def state(self, key: str, name: str, states: Sequence[str]) -> int:
        if name not in states:
            raise self.error(key, f"{name!r} is not in `states`. {suggestion(name, states)}")
        return states.index(name)

    def formula(self, key: str, built_in: Collection[str] = _COMMON) -> Formula:
        value = self.content.get(key)
        text = repr(value) if type(value) in (int, float) else self.text(key, "a formula")
        formula = Formula.parse(self.key(key), text)
        for name in sorted(formula.names & BUILT_IN_NAMES - set(built_in)):
            raise self.error(key, f"{name!r} has no meaning here. Use {', '.join(sorted(built_in))} or a column.")
        for name in sorted(formula.names & {"inf", "nan"}):
            raise self.error(key, f"{name} is not a finite number. Correct the formula.")
        return formula


def read_model(text: str, source: str) -> Model:
    """The model in `text`; messages call it `source`."""
    try:
        root = _Section(source, "", tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ModelError(f"{source} is not valid TOML: {error}. Correct that line.") from None
    root.allow("name", "states", "dead", "columns", "payment", "interest", "hazard", "reporting", "adjudication")
    states = tuple(root.names("states"))
    if not states:
        raise root.error("states", 'is missing. List them, as in states = ["active", "disabled", "dead"].')
    dead = frozenset(root.state("dead", name, states) for name in root.names("dead"))
    if FIRST in dead:
        raise root.error("dead", f"policies start in {states[FIRST]!r}. List a living state first in `states`.")
    hazards = _hazards(root.section("hazard"), states, dead)
    adjudication = root.section("adjudication")
    model = Model(
        name=root.text("name", "my-product"),
        source=source,
        states=states,
        dead=dead,
        payments=_payments(root, states),
        interest=_interest(root.section("interest")),
        hazards=hazards,
        reporting=_reporting(root.section("reporting"), states, set(hazards[FIRST]) - dead),
        stages=_stages(adjudication, states, dead),
        horizon=adjudication.number("horizon", DEFAULT_HORIZON, highest=1000),
        declared_columns=frozenset(name.lower() for name in root.names("columns")),
    )
    # Histories are read in any letter case, and `retracted` is an instruction there.
    spelt = [name.lower() for name in (*states, *(s for s in model.stages if s not in states), "retracted")]
    for name in (name for name in spelt if spelt.count(name) > 1):
        raise root.error("states", f"{name!r} is reserved or named twice. Give each state a name of its own.")
    return model


def _interest(section: _Section) -> Interest:
    section.allow("force", "rate", "accrual")
    if ("force" in section) == ("rate" in section):
        raise section.error("rate", "give [interest] either `rate` (annual effective) or `force`.")

    def fraction(key: str) -> float:
        if abs(section.number(key, 0, -math.inf)) >= 1:
            raise section.error(key, "is 100% or more. Write 3% as 0.03.")
        return section.number(key, 0, -1)

    force = fraction("force") if "force" in section else math.log1p(fraction("rate"))
    return Interest(force, math.log1p(fraction("accrual")) if "accrual" in section else force)


def _hazards(section: _Section, states: Sequence[str], dead: frozenset[int]) -> tuple[dict[int, Formula], ...]:
    hazards: tuple[dict[int, Formula], ...] = tuple({} for _ in states)
    for origin in section:
        state, exits = section.state(origin, origin, states), section.section(origin)
        for name in exits:
            target = exits.state(name, name, states)
            if target == state:
                raise exits.error(name, "a state cannot move to itself. Remove the key.")
            if state in dead and target not in dead:
                raise exits.error(name, f"{origin!r} ends the life. Remove the key, or take it out of `dead`.")
            hazards[state][target] = exits.formula(name)
    return hazards


def _reporting(section: _Section, states: Sequence[str], reportable: set[int]) -> dict[int, Formula]:
    delays = {}
    for name in section:
        state = section.state(name, name, states)
        if state not in reportable:
            raise section.error(
                name, f"a delay needs a move from {states[FIRST]!r} to a state that is not in `dead`. "
                f"Add hazard.{states[FIRST]}.{name}, or remove this table."
            )  # fmt: skip
        table = section.section(name).allow("cdf")
        delays[state] = table.formula("cdf", _REPORTING)
    return delays


def _payments(root: _Section, states: Sequence[str]) -> tuple[Payment, ...]:
    tables = root.content.get("payment", [])
    if not isinstance(tables, list):
        raise root.error("payment", "start each payment with [[payment]], in double brackets.")
    return tuple(_payment(_Section(root.source, f"payment[{n}]", t), states) for n, t in enumerate(tables, 1))


def _payment(section: _Section, states: Sequence[str]) -> Payment:
    section.allow("name", "while", "on", "amount", "cover", "waiting", "max_years", "until_age")
    if ("while" in section) == ("on" in section):
        raise section.error("while", 'give either while = "state" or on = "state -> state".')
    cover = cast(Cover, section.choice("cover", get_args(Cover)))
    if "while" in section:
        state, target = section.state("while", section.text("while", "state"), states), None
    else:
        move = [name.strip() for name in section.text("on", "a -> b").split("->")]
        if len(move) != 2 or move[0] == move[1]:
            raise section.error("on", 'name two different states, as in on = "a -> b".')
        state, target = (section.state("on", name, states) for name in move)
        if state == FIRST and cover == "onset":
            cover = "during"  # The claim's spell is the one entered, and it begins as the sum falls due.
    return Payment(
        name=section.text("name", "annuity") if "name" in section else section.path,
        state=state,
        target=target,
        amount=section.formula("amount"),
        cover=cover,
        waiting=section.number("waiting", 0, highest=1000),
        max_years=section.number("max_years", math.inf),
        until_age=section.number("until_age", math.inf),
    )


def _stages(section: _Section, states: Sequence[str], dead: frozenset[int]) -> dict[str, Stage]:
    names = [name for name in section if name != "horizon"]
    stages = {}
    for name in names:
        if not isinstance(section.content[name], dict):
            raise section.error(name, f"unknown key. Use `horizon`, or a table [adjudication.{name}].")
        table = section.section(name).allow("pays_as", "moves", "settles", "given")
        moves, settles = table.section("moves"), table.section("settles")
        for move in moves:
            if move not in names or move == name:
                raise moves.error(move, f"must name another [adjudication] table. {suggestion(move, names)}")
        pays_as = table.state("pays_as", table.text("pays_as", states[FIRST]), states)
        if name in states and states.index(name) in dead:
            raise section.error(name, "a state in `dead` is known at once. Give the doubtful state another name.")
        stages[name] = Stage(
            pays_as=pays_as,
            moves={move: moves.formula(move, _ADJUDICATION) for move in moves},
            settles={settles.state(s, s, states): settles.formula(s, _ADJUDICATION) for s in settles},
            unchanged="given" in table and table.choice("given", ("alive", "unchanged")) == "unchanged",
        )
    return stages
