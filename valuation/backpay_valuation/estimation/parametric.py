"""A formula at fixed points, as a function of its free parameters, with its exact derivatives."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..model.formula import Call, Formula, Node
from ..model.lives import FormulaInputs
from ..numerics.arrays import Floats

Parameters: TypeAlias = Mapping[str, float]
Slopes: TypeAlias = dict[str, Any]

# The derivative by each argument, from the result and the arguments. Any other function is a step.
_PARTIALS: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda *_: 1.0, lambda *_: 1.0),
    np.subtract: (lambda *_: 1.0, lambda *_: -1.0),
    np.multiply: (lambda _, a, b: b, lambda _, a, b: a),
    np.divide: (lambda _, a, b: 1 / b, lambda y, a, b: -y / b),
    np.power: (lambda y, a, b: np.where(a == 0, b == 1, b * y / a), lambda y, a, b: np.where(a == 0, 0, y * np.log(a))),
    np.negative: (lambda *_: -1.0,),
    np.positive: (lambda *_: 1.0,),
    np.exp: (lambda y, a: y,),
    np.log: (lambda y, a: 1 / a,),
    np.sqrt: (lambda y, a: 0.5 / y,),
    np.minimum: (lambda y, a, b: 1.0 * (a <= b), lambda y, a, b: 1.0 * (a > b)),
    np.maximum: (lambda y, a, b: 1.0 * (a >= b), lambda y, a, b: 1.0 * (a < b)),
}


def added(formulas: Sequence[Formula]) -> Formula:
    """The sum of some formulas, under the key of the first. Adding by halves keeps the tree shallow."""
    if len(formulas) == 1:
        return formulas[0]
    halves = formulas[: len(formulas) // 2], formulas[len(formulas) // 2 :]
    return Formula(formulas[0].key, Call(np.add, tuple(added(half).tree for half in halves)))


@dataclass(frozen=True)
class ParametricFormula:
    """A formula at fixed points of the data, as a function of its free parameters.

    Every part that no free parameter enters is worked out once, and kept in `fixed`. Derivatives are exact, by the
    chain rule along the formula's tree.
    """

    formula: Formula
    fixed: Mapping[str, Floats]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, formula: Formula, inputs: FormulaInputs, free: Collection[str]) -> "ParametricFormula":
        """Fixes the `inputs` of a formula, and leaves the names that are `free`."""
        fixed: dict[Node, tuple[str, Floats]] = {}
        shared: dict[int, Node] = {}

        def folded(node: Node) -> Node:
            if id(node) not in shared:
                shared[id(node)] = fold(node)
            return shared[id(node)]

        def fold(node: Node) -> Node:
            part = Formula(formula.key, node)
            if part.names.isdisjoint(free):
                if node not in fixed:
                    fixed[node] = f"@{len(fixed)}", part(inputs)
                return fixed[node][0]
            return Call(node.function, tuple(map(folded, node.arguments))) if isinstance(node, Call) else node

        return cls(Formula(formula.key, folded(formula.tree)), dict(fixed.values()), inputs.time.shape)

    def __call__(self, parameters: Parameters) -> Floats:
        values: dict[str, Any] = {**parameters, **self.fixed}
        return np.broadcast_to(self.formula(values), self.shape)

    def with_slopes(self, parameters: Parameters, names: list[str]) -> tuple[Floats, Floats]:
        """The values, and their derivatives by some parameters along a new first axis."""
        with np.errstate(all="ignore"):
            value, slopes = self._differentiate(self.formula.tree, parameters, names, dict.fromkeys(self._recurring()))
        by_name = [np.broadcast_to(slopes.get(name, 0.0), self.shape) for name in names]
        return np.broadcast_to(value, self.shape), np.stack(by_name)

    def _differentiate(
        self, node: Node, parameters: Parameters, names: list[str], done: dict[int, tuple[Any, Slopes] | None]
    ) -> tuple[Any, Slopes]:
        """A node's value and its derivatives by name. `done` keeps those of the parts that recur."""
        if known := done.get(id(node)):
            return known
        if not isinstance(node, Call):
            name = str(node)
            leaf = self.fixed[name] if name in self.fixed else np.float64(parameters[name])
            return leaf, ({name: 1.0} if name in names else {})
        arguments, inner = zip(*(self._differentiate(a, parameters, names, done) for a in node.arguments), strict=True)
        value, slopes = np.asarray(node.function(*arguments), dtype=np.float64), Slopes()
        for partial, by_name in zip(_PARTIALS.get(node.function, ()), inner, strict=False):
            if by_name:
                factor = partial(value, *arguments)
                slopes |= {name: slopes.get(name, 0.0) + factor * slope for name, slope in by_name.items()}
        if id(node) in done:
            done[id(node)] = value, slopes
        return value, slopes

    def _recurring(self) -> set[int]:
        """The ids of the parts that the tree holds more than once."""
        seen: set[int] = set()
        again, left = set(), [self.formula.tree]
        while left:
            if isinstance(node := left.pop(), Call):
                if id(node) in seen:
                    again.add(id(node))
                else:
                    seen.add(id(node))
                    left += node.arguments
        return again
