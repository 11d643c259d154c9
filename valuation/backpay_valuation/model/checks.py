"""Finds faults in a model before any policy is valued with it."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from difflib import get_close_matches

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Floats
from .classes import code, nearest
from .formula import TEXT, Formula
from .product import BUILT_IN_NAMES, ProductModel

_USUAL_NAMES = sorted(BUILT_IN_NAMES | {"benefit", "premium"})


def likely_meant(name: str) -> str | None:
    """The usual name of which this one looks like a misspelling, if there is one."""
    if name.startswith(TEXT) or name in (*_USUAL_NAMES, "wage") or name.rstrip("s_0123456789") in _USUAL_NAMES:
        return None
    close = get_close_matches(name, _USUAL_NAMES, n=3, cutoff=0.6)
    return next((usual for usual in close if _one_slip_apart(name, usual)), None)


def check_names(model: ProductModel, stored_columns: Callable[[], Collection[str]]) -> None:
    """Refuses a likely misspelling, unless the model or the book has a column of that name."""
    for name, key in model.columns.items():
        if name not in model.declared_columns and (meant := likely_meant(name)) and name not in stored_columns():
            raise ModelError(
                f"{key}: {name!r} is not a built-in name. Did you mean {meant!r}? "
                f'If it is a column of your policies, put columns = ["{name}"] at the top of the file.'
            )


def columns_to_look_up(model: ProductModel, seen: Mapping[str, Floats]) -> set[str]:
    """The columns in which a formula names a text that none of the policies `seen` so far holds."""
    return {column for column, _ in _unseen_texts(model, seen)}


def unheld_texts(model: ProductModel, held: Mapping[str, Sequence[str]], seen: Mapping[str, Floats]) -> Iterator[str]:
    """A warning for each text in a formula that no policy holds. `held` has all texts of the `columns_to_look_up`."""
    for (column, text), key in _unseen_texts(model, seen).items():
        if (texts := held[column]) and all(code(column, each) != code(column, text) for each in texts):
            yield f"{key}: no policy of {model.name} has the {column} {text!r}. {nearest(text, texts)}"


def _unseen_texts(model: ProductModel, seen: Mapping[str, Floats]) -> dict[tuple[str, str], str]:
    """Each column and text that a formula names and the policies `seen` lack, with the key of that formula."""
    return {
        (column, text): formula.key
        for formula in model.formulas()
        for column, text in formula.texts
        if not np.any(seen.get(TEXT + column, np.nan) == code(column, text))
    }


def reporting_doubts(model: ProductModel) -> Iterator[str]:
    """Warns where a model has delays or cycles that `unreported = "one"` does not value."""
    if not model.kind.has_reporting_delays or model.unreported == "any":
        return
    for (origin, target), cdf in model.later_reporting.items():
        yield (
            f"{cdf.key}: reserves ignore the delay of {model.states[origin]} -> {model.states[target]}, for "
            'unreported = "one" values only moves from the first state. Give unreported = "any" to value it.'
        )
    has_cycle = any(state in model.after(state) for state in range(len(model.states)))
    if (has_cycle or model.stages) and not model.states_unreported:
        yield (
            f"{model.source} has {'a cycle of states' if has_cycle else 'adjudication'}, so it matters how many moves "
            'may be unreported. Under [reporting], give unreported = "any", or "one" to keep the default.'
        )


def probe(model: ProductModel) -> Iterator[str]:
    """Tries the formulas at working ages. It refuses one that is never valid, and warns of one that is not always."""
    if not model.kind.has_ages:
        return
    axes = np.meshgrid([0.0, 1.0], np.arange(20, 66.0, 5), [0.01, 0.1, 0.5, 1, 2, 5, 10], indexing="ij")
    male, age, years = axes
    values: dict[str, Floats] = dict.fromkeys(BUILT_IN_NAMES - {"year"}, np.asarray(years))
    values |= {"male": male, "female": 1 - male, "age": age}
    amounts = [payment.amount for payment in model.payments]
    cdfs = [*model.reporting.values(), *model.later_reporting.values()]
    shares = [*cdfs, *(model.hazards[origin][target] for origin, target in model.move_dates)]
    for formula in (formula for formula in model.formulas() if formula.names <= values.keys()):
        result = np.broadcast_to(formula(values), age.shape)
        valid, rule = np.isfinite(result), "an amount must be finite"
        if formula in shares:
            valid, rule = np.abs(result - 0.5) <= 0.5 + 1e-12, "a probability lies between 0 and 1"
        elif formula not in amounts and any(formula in payment.formulas for payment in model.payments):
            valid, rule = result >= 0, "years must not be negative"
        elif formula not in amounts:
            valid, rule = valid & (result >= 0), "an intensity must be finite, not negative"
        if formula in cdfs and valid.all() and (np.diff(result) < -1e-12).any():
            raise ModelError(f"{formula.key} falls as `delay` grows. Give the share known by then, which rises.")
        # A table need not span these ages.
        valid |= np.isnan(result) & bool(formula.tables)
        if not valid.all():
            fault = f"{_example(formula, result, values, int(np.argmin(valid)))}, but {rule}"
            if not valid.any():
                raise ModelError(f"{fault}. Correct the formula, or bound it with min() or max().")
            yield f"{fault}. A valuation that reaches that point will be refused."


def _example(formula: Formula, result: Floats, values: dict[str, Floats], spot: int) -> str:
    """A formula's value at one point, and what it read there, for a message."""
    inputs = ", ".join(f"{name} = {values[name].flat[spot]:g}" for name in sorted(formula.names))
    where = f" at {inputs}" if inputs else ""
    return f"{formula.key} gives {result.flat[spot]:.6g}{where}"


def _one_slip_apart(typed: str, meant: str) -> bool:
    """Whether two words differ by one letter added, dropped or changed, or by two letters swapped."""
    while typed and meant and typed[0] == meant[0]:
        typed, meant = typed[1:], meant[1:]
    swapped = typed[:2] == meant[1::-1] and typed[2:] == meant[2:]
    return swapped or typed[1:] in (meant, meant[1:]) or typed == meant[1:]
