"""Reads a model file of the kind "claims": claims that occur at some rate, and bring random payments as they move."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from datetime import date, datetime

import numpy as np

from ..errors import suggestion
from ..model.clock import close_of, start_of
from ..model.formula import TIME, Call, Formula, Node
from ..model.interest import Forces, Interest
from ..model.product import FIRST, NEARBY, Development, Payment, ProductModel
from ..model.table import Axis, Table
from ..numerics.arrays import Floats
from .interest_file import dated_values, read_interest
from .section import TomlSection
from .sheets import DATED_FILE_KEYS, Opener, numbers

KEYS = ("occurrence", "interest", "table", "hazard", "payment")
_EXPOSURE_KEYS = tuple(f"exposure_{key}" for key in DATED_FILE_KEYS)
_ROUNDING = 1e-6
_CLOCKS = {"since_occurrence": "age", "duration": "duration", "year": "year"}


def read_claims(root: TomlSection, states: tuple[str, ...], free: Sequence[str], opener: Opener) -> ProductModel:
    """The model, with a nearby one for each independent error of its fitted parameters.

    Those of the `free` parameters that `root` has no values for stay in the formulas as names.
    """
    model, nearby = _at_parameters(root, states, free, opener), []
    assert model.development is not None
    names, directions = _errors_of_fit(root, [name for name in free if name in root.parameters])
    for direction in directions:
        moved, steps = copy(root), dict(zip(names, (NEARBY * direction).tolist(), strict=True))
        moved.parameters = {name: value + steps.get(name, 0) for name, value in root.parameters.items()}
        nearby.append(_at_parameters(moved, states, free, opener))
    return replace(model, development=replace(model.development, uncertain=tuple(names), nearby=tuple(nearby)))


def _errors_of_fit(root: TomlSection, free: Sequence[str]) -> tuple[list[str], Floats]:
    """The names of the free parameters in `[fitted.covariance]`, and their independent errors.

    The errors are the rows of a matrix E for which E'E is that covariance.
    """
    note = root.content.get("fitted")
    if not isinstance(note, dict) or "covariance" not in note:
        return [], np.empty((0, 0))
    section, remedy = root.section("fitted"), "Remove the table, and fit the model again."
    rows = section.section("covariance").content
    for name, row in rows.items():
        is_row = isinstance(row, list) and len(row) == len(rows)
        if not is_row or not all(type(cell) in (int, float) and abs(cell) < 1e200 for cell in row):
            raise section.error(f"covariance.{name}", f"must list a number for each of the table's rows. {remedy}")
    kept = [place for place, name in enumerate(rows) if name.lower() in free]
    covariance = np.array(list(rows.values()), np.float64).reshape(len(rows), len(rows))[np.ix_(kept, kept)]
    # Parameters differ in size by many powers of ten, and their correlations do not.
    size = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1))
    correlation = covariance / np.outer(size, size)
    strengths, directions = np.linalg.eigh(correlation)
    if not np.allclose(correlation, correlation.T) or strengths.min(initial=0) < -_ROUNDING:
        raise section.error("covariance", f"is not symmetric, or gives some sum a negative variance. {remedy}")
    names = [name.lower() for name in rows if name.lower() in free]
    return names, (directions * np.sqrt(strengths.clip(0))).T[strengths > 0] * size


def _at_parameters(root: TomlSection, states: tuple[str, ...], free: Sequence[str], opener: Opener) -> ProductModel:
    """The model at the values that `root` has for its parameters."""

    def formula(section: TomlSection, key: str, names: dict[str, Node] | None = None) -> Formula:
        parsed, names = section.formula(key, ("duration", "year", "age")), names or dict(_CLOCKS)
        if name := min(parsed.names - {*names, *free}, default=""):
            raise section.error(
                key, f"{name!r} has no meaning for a claim here. {suggestion(name, [*names, *root.parameters])}"
            )
        return parsed.substituted(names)

    rates = {}
    for origin in (section := root.section("hazard")):
        for target in (exits := section.section(origin)):
            move = section.state(origin, origin, states), exits.state(target, target, states)
            if move[1] == FIRST:
                raise exits.error(target, f"{states[FIRST]!r} holds the unreported claims, so no move leads to it.")
            rates[move] = formula(exits, target)
    amounts, payments, variances = {}, [], []
    for section in root.sections("payment"):
        ends = [
            name.strip() for name in section.allow("name", "on", "mean", "deviation").text("on", "a -> b").split("->")
        ]
        j, k = (section.state("on", name, states) for name in (ends[0], ends[-1]))
        if len(ends) != 2 or (j, k) not in rates or (j, k) in amounts:
            raise section.error("on", 'name a move that has a hazard and no other payment, as in on = "a -> b".')
        mean = formula(section, "mean")
        amounts[j, k] = mean, formula(section, "deviation") if "deviation" in section else Formula(mean.key, 0.0)
        payment = Payment(section.text("name", "") if "name" in section else " -> ".join(ends), j, k, mean, "always")
        trees = [mean.tree, Call(np.power, (amounts[j, k][1].tree, 2.0))]
        if j == k:
            # Payments that leave the state as it is are a compound Poisson flow.
            trees[1] = Call(np.add, (trees[1], Call(np.power, (mean.tree, 2.0))))
            trees, payment = (
                [Call(np.multiply, (rates[j, k].tree, tree)) for tree in trees],
                replace(payment, target=None),
            )
        payments.append(replace(payment, amount=Formula(mean.key, trees[0])))
        variances.append(replace(payment, amount=Formula(amounts[j, k][1].key, trees[1])))

    occurrence = root.section("occurrence").allow("since", "until", "rate", "exposure", *_EXPOSURE_KEYS)
    since = start_of(_day(occurrence, "since"))
    names: dict[str, Node] = {"year": "year"}
    if "exposure" in occurrence:
        names["exposure"] = _exposure(occurrence, since, opener)
    else:
        occurrence.forbid(_EXPOSURE_KEYS, "belongs to a file in `exposure`. Remove it.")
    until = close_of(_day(occurrence, "until")) if "until" in occurrence else np.inf
    repeats = {j: rate for (j, k), rate in rates.items() if j == k}
    no_interest = Interest(Forces(np.zeros(1), np.zeros(1)), Forces.flat(0.0))
    return ProductModel(
        name=root.text("name", "my-product"),
        source=root.source,
        states=states,
        dead=frozenset(),
        payments=tuple(payments),
        interest=read_interest(root.section("interest"), opener) if "interest" in root else no_interest,
        hazards=tuple({k: rate for (j, k), rate in rates.items() if j == state != k} for state in range(len(states))),
        reporting={},
        stages={},
        horizon=0,
        claims=frozenset(range(1, len(states))),
        development=Development(formula(occurrence, "rate", names), since, until, repeats, amounts, tuple(variances)),
    )


def _day(section: TomlSection, key: str) -> date:
    day = section.content.get(key)
    try:
        day = date.fromisoformat(day) if isinstance(day, str) else day
    except ValueError:
        day = None
    if not isinstance(day, date) or isinstance(day, datetime) or not 1800 <= day.year < 9999:
        raise section.error(key, f"must be a day, as in {key} = 2020-01-01.")
    return day


def _exposure(section: TomlSection, since: float, opener: Opener) -> Node:
    """The function of calendar time that the file of exposure gives, as a part of a formula."""
    starts, cells = dated_values(section, "exposure", "exposure", opener)
    if starts[0] > since:
        raise section.error("exposure", "the file starts after `since`. Add a row for that day.")
    values = np.array(numbers(cells))
    return Call(
        Table(section.key("exposure"), (Axis("time", np.r_[starts, 1e6]),), np.pad(values, 1, "edge"), None), (TIME,)
    )
