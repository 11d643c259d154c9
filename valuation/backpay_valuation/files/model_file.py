"""Reads a model file."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import cast, get_args

from ..dates import LEAD, AtYear, Dates, Once, Periodic, dates_of_moves
from ..errors import suggestion
from ..formula import FUNCTIONS, Formula
from ..method import LATEST, Method
from ..model import BUILT_IN_NAMES, FIRST, Cover, Model, Payment, Stage
from . import claims_file
from .cells import Opener, no_files
from .interest_file import read_interest
from .section import COMMON_NAMES, Section
from .table_file import read_tables

DEFAULT_HORIZON = 100.0

_KEYS = (
    "dead",
    "claims",
    "columns",
    "payment",
    "expense",
    "interest",
    "table",
    "hazard",
    "probability",
    "reporting",
    "adjudication",
    "lookup",
)
_REPORTING = COMMON_NAMES | {"delay"}
_ADJUDICATION = COMMON_NAMES | {"since_report", "previous_duration"}
_PERIODIC = {
    f"{period} in {timing}": Periodic(months, lead)
    for period, months in (("monthly", 1), ("quarterly", 3), ("half-yearly", 6), ("yearly", 12))
    for timing, lead in (("advance", 0.0), ("arrears", LEAD))
}


def read_model(
    text: str,
    source: str,
    opener: Opener = no_files,
    free: Mapping[str, float] | None = None,
    method: Method = LATEST,
) -> Model:
    """The model in `text`; messages call it `source`. `opener` gives the cells of the files that it names.

    `free` replaces the values of the free parameters. Those that it lacks stay in the formulas as names.
    """
    root = Section.parse(text, source)
    of_claims = root.choice("kind", ("policies", "claims"), "policies") == "claims"
    root.allow("name", "kind", "states", *(claims_file.KEYS if of_claims else _KEYS), "parameters", "free", "fitted")
    root.tables = read_tables(root.section("table"), opener)
    fixed = _parameters(root.section("parameters"), root.tables)
    starts = _parameters(root.section("free"), [*root.tables, *fixed])
    root.parameters = {**fixed, **(starts if free is None else free)}
    states = tuple(root.names("states"))
    if not states:
        raise root.error("states", 'is missing. List them, as in states = ["active", "disabled", "dead"].')
    model = claims_file.read_claims(root, states, list(starts), opener) if of_claims else _lives(root, states, opener)
    # Histories are read in any letter case, and `retracted` is an instruction there.
    spelt = [name.lower() for name in (*states, *(s for s in model.stages if s not in states), "retracted")]
    for name in (name for name in spelt if spelt.count(name) > 1):
        raise root.error("states", f"{name!r} is reserved or named twice. Give each state a name of its own.")
    return replace(model, free=starts, is_fitted="fitted" in root, method=method)


def _lives(root: Section, states: tuple[str, ...], opener: Opener) -> Model:
    dead = frozenset(root.state("dead", name, states) for name in root.names("dead"))
    if FIRST in dead:
        raise root.error("dead", f"policies start in {states[FIRST]!r}. List a living state first in `states`.")
    hazards, move_dates = _hazards(root, states, dead)
    adjudication, delays = root.section("adjudication"), _reporting(root.section("reporting"), states, hazards, dead)
    model = Model(
        name=root.text("name", "my-product"),
        source=root.source,
        states=states,
        dead=dead,
        payments=(
            *(_payment(section, states) for section in root.sections("payment")),
            *(replace(_payment(section, states), expense=True) for section in root.sections("expense")),
        ),
        interest=read_interest(root.section("interest"), opener),
        hazards=hazards,
        reporting={target: cdf for (origin, target), cdf in delays.items() if origin == FIRST},
        later_reporting={move: cdf for move, cdf in delays.items() if move[0] != FIRST},
        stages=_stages(adjudication, states, dead),
        horizon=adjudication.number("horizon", DEFAULT_HORIZON, highest=1000),
        declared_columns=frozenset(name.lower() for name in root.names("columns")),
        move_dates=move_dates,
        lookup=root.flag("lookup"),
        claims=frozenset(root.state("claims", s, states) for s in root.names("claims")) if "claims" in root else None,
    )
    for name, stage in model.stages.items():
        if stage.within and (outside := model.outcomes(name) - stage.within):
            problem = f"adjudication can end in {states[min(outside)]!r}, so the list must have that state too."
            raise adjudication.section(name).error("given", problem)
    return model


def _hazards(
    root: Section, states: Sequence[str], dead: frozenset[int]
) -> tuple[tuple[dict[int, Formula], ...], dict[tuple[int, int], Dates]]:
    hazards: tuple[dict[int, Formula], ...] = tuple({} for _ in states)
    move_dates = {}
    for section in (root.section("hazard"), root.section("probability")):
        for origin in section:
            state, exits = section.state(origin, origin, states), section.section(origin)
            for name in exits:
                target = exits.state(name, name, states)
                if target == state:
                    raise exits.error(name, "a state cannot move to itself. Remove the key.")
                if state in dead and target not in dead:
                    raise exits.error(name, f"{origin!r} ends the life. Remove the key, or take it out of `dead`.")
                if target in hazards[state]:
                    raise exits.error(name, "the move also has a hazard. Keep one of the two.")
                hazards[state][target] = exits.formula(name)
                if dates := dates_of_moves(hazards[state][target], on_anniversaries=section.path == "probability"):
                    move_dates[state, target] = dates
    return hazards, move_dates


def _parameters(section: Section, taken: Collection[str]) -> dict[str, float]:
    values: dict[str, float] = {}
    for name in section:
        if not name.isidentifier() or name.lower() in (
            *FUNCTIONS,
            *BUILT_IN_NAMES,
            "benefit",
            "premium",
            *taken,
            *values,
        ):
            raise section.error(name, "that name is taken, or formulas cannot spell it. Give the parameter another.")
        values[name.lower()] = section.number(name, 0, -1e100, 1e100)
    return values


def _reporting(
    section: Section, states: Sequence[str], hazards: Sequence[Collection[int]], dead: frozenset[int]
) -> dict[tuple[int, int], Formula]:
    delays = {}
    for name in section:
        state, table = section.state(name, name, states), section.section(name).allow("cdf", "from")
        origin = table.state("from", table.text("from", "state"), states) if "from" in table else FIRST
        if state not in hazards[origin] or state in dead:
            raise section.error(
                name, f"a delay needs a move from {states[origin]!r} to a state that is not in `dead`. "
                f'Add hazard.{states[origin]}.{name}, name another state as from = "state", or remove this table.'
            )  # fmt: skip
        delays[origin, state] = table.formula("cdf", _REPORTING)
    return delays


def _payment(section: Section, states: Sequence[str]) -> Payment:
    section.allow("name", "while", "on", "amount", "cover", "waiting", "max_years", "until_age", "due", "at_year")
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
        amount=_amount(section),
        cover=cover,
        waiting=section.number("waiting", 0, highest=1000),
        max_years=section.number("max_years", math.inf),
        until_age=section.number("until_age", math.inf),
        dates=_dates(section),
    )


def _amount(section: Section) -> Formula:
    amount = section.formula("amount")
    for table in (table for table in amount.tables if table.spread):
        raise section.error("amount", f'{table.key} holds probabilities. For amounts, give it values = "number".')
    return amount


def _dates(section: Section) -> Dates | None:
    given = [key for key in ("on", "due", "at_year") if key in section]
    if len(given) > 1:
        raise section.error(given[1], f"`{given[0]}` already says when this is paid. Remove one of the two.")
    if "at_year" in section:
        return AtYear(section.formula("at_year", ("male", "female")))
    due = section.choice("due", ("continuously", "once", *_PERIODIC), "continuously")
    return Once(section.number("waiting", 0)) if due == "once" else _PERIODIC.get(due)


def _stages(section: Section, states: Sequence[str], dead: frozenset[int]) -> dict[str, Stage]:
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
        listed = isinstance(table.content.get("given"), list)
        stages[name] = Stage(
            pays_as=pays_as,
            moves={move: moves.formula(move, _ADJUDICATION) for move in moves},
            settles={settles.state(s, s, states): settles.formula(s, _ADJUDICATION) for s in settles},
            unchanged=not listed and table.choice("given", ("alive", "unchanged"), "alive") == "unchanged",
            within=frozenset(table.state("given", s, states) for s in table.names("given")) - dead if listed else None,
        )
    return stages
