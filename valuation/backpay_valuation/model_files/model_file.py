"""Reads a model file: a product's states, payments, hazards, reporting delays and adjudication.

docs/models.md describes the keys.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Literal, cast, get_args

from ..errors import suggestion
from ..model.dates import LEAD, AtYear, ClaimDates, Dates, MonthEnd, Once, Periodic, dates_of_moves
from ..model.formula import FUNCTIONS, Formula
from ..model.method import LATEST, Method
from ..model.product import BUILT_IN_NAMES, FIRST, LONGEST_WAITING, Claim, Cover, Payment, ProductModel, Stage
from . import claims_file
from .interest_file import read_interest
from .section import COMMON_NAMES, TomlSection
from .sheets import Opener, no_files
from .table_file import read_tables

DEFAULT_HORIZON = 100.0

_KEYS = (
    "dead",
    "claims",
    "claim",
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
_OF_POLICY = ("male", "female")
_PERIODIC = {
    f"{period} in {timing}": (months, timing == "arrears")
    for period, months in (("monthly", 1), ("quarterly", 3), ("half-yearly", 6), ("yearly", 12))
    for timing in ("advance", "arrears")
}


def read_model(
    text: str,
    source: str,
    opener: Opener = no_files,
    free: Mapping[str, float] | None = None,
    method: Method = LATEST,
) -> ProductModel:
    """The model in `text`, which messages call `source`. `opener` gives the cells of the files that it names.

    `free` replaces the values of the free parameters. Those that it lacks stay in the formulas as names.
    """
    root = TomlSection.parse(text, source)
    of_claims = root.choice("kind", ("policies", "claims"), "policies") == "claims"
    root.allow("name", "kind", "states", *(claims_file.KEYS if of_claims else _KEYS), "parameters", "free", "fitted")
    root.tables = read_tables(root.section("table"), opener)
    fixed = _parameters(root.section("parameters"), root.tables)
    starts = _parameters(root.section("free"), [*root.tables, *fixed])
    root.parameters = {**fixed, **(starts if free is None else free)}
    states = tuple(root.names("states"))
    if not states:
        raise root.error("states", 'is missing. List them, as in states = ["active", "disabled", "dead"].')
    if of_claims:
        model = claims_file.read_claims(root, states, list(starts), opener)
    else:
        model = _model_of_policies(root, states, opener, method)
    # Histories are read in any letter case, and `retracted` is an instruction there.
    spelt = [name.lower() for name in (*states, *(s for s in model.stages if s not in states), "retracted")]
    for name in spelt:
        if spelt.count(name) > 1:
            raise root.error("states", f"{name!r} is reserved or named twice. Give each state a name of its own.")
    return replace(model, free=starts, is_fitted="fitted" in root, method=method)


def _model_of_policies(root: TomlSection, states: tuple[str, ...], opener: Opener, method: Method) -> ProductModel:
    """A model of the kind "policies", in which lives move between states and are paid by the state they are in."""
    dead = frozenset(root.state("dead", name, states) for name in root.names("dead"))
    if FIRST in dead:
        raise root.error("dead", f"policies start in {states[FIRST]!r}. List a living state first in `states`.")
    root.flag("lookup")  # Older models have it. It has no effect.
    hazards, move_dates = _hazards(root, states, dead, method)
    adjudication, reporting = root.section("adjudication"), root.section("reporting")
    delays = _reporting(reporting, states, hazards, dead)
    unreported = reporting.choice("unreported", ("one", "any")) if _chooses_unreported(reporting) else None
    model = ProductModel(
        name=root.text("name", "my-product"),
        source=root.source,
        states=states,
        dead=dead,
        payments=(
            *(_payment(section, states, move_dates, method) for section in root.sections("payment")),
            *(
                replace(_payment(section, states, move_dates, method), expense=True)
                for section in root.sections("expense")
            ),
        ),
        interest=read_interest(root.section("interest"), opener),
        hazards=hazards,
        reporting={target: cdf for (origin, target), cdf in delays.items() if origin == FIRST},
        later_reporting={move: cdf for move, cdf in delays.items() if move[0] != FIRST},
        stages=_stages(adjudication, states, dead),
        horizon=adjudication.number("horizon", DEFAULT_HORIZON, highest=1000),
        declared_columns=frozenset(name.lower() for name in root.names("columns")),
        move_dates=move_dates,
        unreported=cast(Literal["one", "any"], unreported or "one"),
        states_unreported=unreported is not None,
        claims=frozenset(root.state("claims", s, states) for s in root.names("claims")) if "claims" in root else None,
        claim=_claim(root.section("claim"), states, dead) if "claim" in root else None,
    )
    for origin, target in move_dates:
        if origin in model.on_claim_clock:
            problem = f"{states[origin]!r} has a dated move to {states[target]!r}, and a claim's states can have none."
            raise root.section("claim").error("states", f"{problem} Write it under [hazard], as an intensity.")
    for name, stage in model.stages.items():
        if stage.within and (outside := model.outcomes(name) - stage.within):
            problem = f"adjudication can end in {states[min(outside)]!r}, so the list must have that state too."
            raise adjudication.section(name).error("given", problem)
    return model


def _claim(section: TomlSection, states: Sequence[str], dead: frozenset[int]) -> Claim:
    """The [claim] section: the states that share one clock of duration, and how soon a relapse resumes it."""
    names = section.allow("states", "link").names("states")
    if not names:
        raise section.error("states", 'is missing. List the states of one claim, as in ["disabled", "partial"].')
    for name in names:
        if section.state("states", name, states) in (FIRST, *dead):
            raise section.error("states", f"a claim cannot hold {name!r}, which is the first state or dead. Remove it.")
    return Claim(tuple(dict.fromkeys(names)), section.number("link", 0, highest=1000))


def _hazards(
    root: TomlSection, states: Sequence[str], dead: frozenset[int], method: Method
) -> tuple[tuple[dict[int, Formula], ...], dict[tuple[int, int], Dates]]:
    """For each state, the formula of its move to each other; and the dates of the moves that are made only on some."""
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
                if dates := dates_of_moves(
                    hazards[state][target], section.path == "probability", method.counts_birthdays
                ):
                    move_dates[state, target] = dates
    return hazards, move_dates


def _parameters(section: TomlSection, taken: Collection[str]) -> dict[str, float]:
    """The numbers of [parameters] or [free], by their names in lower case."""
    values: dict[str, float] = {}
    for name in section:
        reserved = (*FUNCTIONS, *BUILT_IN_NAMES, "benefit", "premium", *taken, *values)
        if not name.isidentifier() or name.lower() in reserved:
            raise section.error(name, "that name is taken, or formulas cannot spell it. Give the parameter another.")
        values[name.lower()] = section.number(name, 0, -1e100, 1e100)
    return values


def _chooses_unreported(reporting: TomlSection) -> bool:
    """Whether `unreported` is the choice of a rule, and not the table of a state with that name."""
    return "unreported" in reporting and not isinstance(reporting.content["unreported"], dict)


def _reporting(
    section: TomlSection, states: Sequence[str], hazards: Sequence[Collection[int]], dead: frozenset[int]
) -> dict[tuple[int, int], Formula]:
    """The distribution function of the reporting delay, for each move that has one."""
    delays: dict[tuple[int, int], Formula] = {}
    for name in section:
        if name == "unreported" and _chooses_unreported(section):
            continue
        if name not in states and not isinstance(section.content[name], dict):
            raise section.error(name, 'unknown key. Use `unreported`, or a table such as [reporting."a -> b"].')
        if name not in states and "->" in name:
            (origin, target), table = _move(section, name, name, states), section.section(name).allow("cdf")
        else:
            target, table = section.state(name, name, states), section.section(name).allow("cdf", "from")
            origin = table.state("from", table.text("from", "state"), states) if "from" in table else FIRST
        if target not in hazards[origin] or target in dead:
            raise section.error(
                name, f"a delay needs a move from {states[origin]!r} to a state that is not in `dead`. "
                f"Add hazard.{states[origin]}.{states[target]}, name another move as "
                f'[reporting."state -> {states[target]}"], or remove this table.'
            )  # fmt: skip
        if (origin, target) in delays:
            raise section.error(name, f"{states[origin]} -> {states[target]} already has a delay. Keep one of the two.")
        delays[origin, target] = table.formula("cdf", _REPORTING)
    return delays


def _move(section: TomlSection, key: str, text: str, states: Sequence[str]) -> tuple[int, int]:
    """The numbers of the two states in a move that is written "a -> b"."""
    names = [name.strip() for name in text.split("->")]
    if len(names) != 2 or names[0] == names[1]:
        raise section.error(key, 'name two different states, as in "a -> b".')
    return section.state(key, names[0], states), section.state(key, names[1], states)


def _payment(
    section: TomlSection, states: Sequence[str], move_dates: Collection[tuple[int, int]], method: Method
) -> Payment:
    """One [[payment]] or [[expense]]: paid `while` a life is in a state, or `on` its move to another."""
    section.allow(
        "name", "while", "on", "amount", "cover", "waiting", "max_years", "until_age", "due", "dates", "at_year"
    )
    if ("while" in section) == ("on" in section):
        raise section.error("while", 'give either while = "state" or on = "state -> state".')
    cover = cast(Cover, section.choice("cover", get_args(Cover)))
    if "while" in section:
        state, target = section.state("while", section.text("while", "state"), states), None
    else:
        state, target = _move(section, "on", section.text("on", "a -> b"), states)
        if state == FIRST and cover == "onset":
            cover = "during"  # The claim's spell is the one entered, and it begins as the sum falls due.
    return Payment(
        name=section.text("name", "annuity") if "name" in section else section.path,
        state=state,
        target=target,
        amount=_amount(section),
        cover=cover,
        waiting=_limit(section, "waiting", 0, LONGEST_WAITING),
        max_years=_limit(section, "max_years", math.inf),
        until_age=_limit(section, "until_age", math.inf),
        dates=_dates(section, method.counts_birthdays),
        on_birthdays=method.counts_birthdays and (state, target) in move_dates,
        excludes_gaps=method.excludes_gaps,
    )


def _limit(section: TomlSection, key: str, default: float, most: float = math.inf) -> Formula:
    """A payment's `waiting`, `max_years` or `until_age`: years, or a formula of policy columns that gives them."""
    if not isinstance(section.content.get(key), str):
        return Formula(section.key(key), section.number(key, default, highest=most))
    formula = section.formula(key, _OF_POLICY)
    for table in formula.tables:
        if table.spread:
            raise section.error(key, f'{table.key} holds probabilities. For years, give it values = "number".')
    if formula.names:
        return formula
    if not 0 <= (years := float(formula({}))) <= most:
        raise section.error(key, f"gives {years:g}, which is out of range. Give years from 0 to {min(most, 1000):g}.")
    return replace(formula, tree=years)


def _amount(section: TomlSection) -> Formula:
    amount = section.formula("amount")
    for table in amount.tables:
        if table.spread:
            raise section.error("amount", f'{table.key} holds probabilities. For amounts, give it values = "number".')
    return amount


def _dates(section: TomlSection, counts_birthdays: bool) -> Dates | None:
    """The dates on which a payment is due, or None if it is paid continuously or on a move."""
    given = [key for key in ("on", "due", "at_year") if key in section]
    if len(given) > 1:
        raise section.error(given[1], f"`{given[0]}` already says when this is paid. Remove one of the two.")
    due = section.choice("due", ("continuously", "once", "month end", *_PERIODIC), "continuously")
    if section.choice("dates", ("policy", "claim"), "policy") == "claim":
        if due not in _PERIODIC:
            raise section.error(
                "dates", 'only instalments count from the claim. Give due = "monthly in arrears" or the like, '
                "or remove the key."
            )  # fmt: skip
        return ClaimDates(*_PERIODIC[due])
    if "at_year" in section:
        return AtYear(section.formula("at_year", _OF_POLICY), counts_birthdays=counts_birthdays)
    if due in _PERIODIC:
        months, in_arrears = _PERIODIC[due]
        return Periodic(months, LEAD if in_arrears else 0.0, counts_birthdays=counts_birthdays)
    return {"once": Once(counts_birthdays=counts_birthdays), "month end": MonthEnd()}.get(due)


def _stages(section: TomlSection, states: Sequence[str], dead: frozenset[int]) -> dict[str, Stage]:
    """The [adjudication] tables: the stages in which a reported claim awaits its decision, by name."""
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
