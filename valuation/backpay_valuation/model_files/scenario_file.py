"""Reads a scenario file: changes to a model's hazards, amounts and interest."""

from typing import cast, get_args

from ..errors import suggestion
from ..model.formula import FUNCTIONS, TEXT, Formula
from ..model.product import BUILT_IN_NAMES
from ..model.scenario import AHEAD, BASE, GROUPS, Randomness, Scenario
from .section import COMMON_NAMES, TomlSection


def read_scenario(text: str, source: str) -> Scenario:
    """The scenario in `text`, which messages call `source`."""
    root = TomlSection.parse(text, source)
    if "states" in root:
        raise root.error("states", "this is a model, not a scenario. To value by another model, use --model.")
    root.allow("name", "hazard", "amount", "interest", "random")
    variables, section, amounts = root.section("random"), root.section("hazard"), root.section("amount")
    for name in variables:
        if not name.isidentifier() or name.lower() in (BASE, AHEAD, *FUNCTIONS, *BUILT_IN_NAMES):
            raise variables.error(name, "formulas cannot call a variable that. Give it a name of its own.")
    random = {name.lower(): cast(Randomness, variables.choice(name, get_args(Randomness))) for name in variables}
    hazards: dict[str | tuple[str, str], tuple[Formula, ...]] = {}
    for key in section:
        if isinstance(section.content[key], dict):
            hazards |= {(key, target): _formulas(section.section(key), target) for target in section.section(key)}
        elif key in GROUPS:
            hazards[key] = _formulas(section, key)
        else:
            raise section.error(key, f"is no group, nor a move such as active.dead. {suggestion(key, GROUPS)}")
    shift = root.section("interest").allow("shift").fraction("shift")
    changed = {name: _formula(amounts, name) for name in amounts}
    if not (hazards or changed or "interest" in root):
        raise root.error("hazard", 'is missing, so nothing changes. Add a line such as death = "1.15 * base".')

    formulas = [*(formula for both in hazards.values() for formula in both), *changed.values()]
    known = sorted({BASE, AHEAD, *COMMON_NAMES, *random})
    for formula in formulas:
        if name := min((name for name in formula.names.difference(known) if not name.startswith(TEXT)), default=""):
            raise root.error(
                formula.key.removeprefix(f"{source}: "), f"{name!r} is not known. {suggestion(name, known)}"
            )
    for name in random:
        if not any(name in formula.names for formula in formulas):
            raise variables.error(name, "no formula reads it. Use it, or remove it.")
    return Scenario(source, hazards, changed, shift, random)


def _formulas(section: TomlSection, key: str) -> tuple[Formula, ...]:
    """The formula for a hazard, or the two that bound it from below and above."""
    given = section.content[key]
    if not isinstance(given, list):
        return (_formula(section, key),)
    if len(given) != 2:
        raise section.error(key, 'bounds are two formulas, as in ["0.8 * base", "1.25 * base"].')
    return tuple(_formula(TomlSection(section.source, section.path, {key: bound}), key) for bound in given)


def _formula(section: TomlSection, key: str) -> Formula:
    """A scenario's formula. A bare number is refused, for it could be a factor or the new value."""
    if type(number := section.content[key]) in (int, float):
        raise section.error(
            key, f'could be a factor or the new value. Write "{number} * base", or "{number}" in quotes.'
        )
    return section.formula(key)
