"""Formulas in model files: parsed to a tree of NumPy operations, never run as Python."""

import ast
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from .arrays import Floats
from .errors import ModelError, suggestion

MAX_LENGTH = 4000
MAX_DEPTH = 100

# The names that move with time; all others are constant while a policy's terms stand.
CLOCKS = frozenset({"age", "duration", "year", "delay", "since_report"})

Values: TypeAlias = Mapping[str, Floats]


@dataclass(frozen=True)
class Call:
    function: np.ufunc
    arguments: tuple["Node", ...]


Node: TypeAlias = float | str | Call

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
FUNCTIONS: dict[str, np.ufunc] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "min": np.minimum,
    "max": np.maximum,
}
_TESTS = frozenset(_COMPARISONS.values())
_BRANCHING = _TESTS | {np.minimum, np.maximum}


@dataclass(frozen=True)
class Formula:
    """An expression, with the place in its model file (`key`) for messages."""

    key: str
    tree: Node

    @classmethod
    def parse(cls, key: str, text: str) -> "Formula":
        if len(text) > MAX_LENGTH:
            raise ModelError(f"{key}: the formula is longer than {MAX_LENGTH} characters. Shorten it.")
        line = " ".join(text.lower().split())
        try:
            if "#" in line:
                raise ValueError("'#' has no meaning in a formula; put comments outside the quotes.")
            return cls(key, _translate(ast.parse(line, mode="eval").body, depth=0))
        except SyntaxError as error:
            near = line[max((error.offset or 1) - 1, 0) :][:20] or line[-20:]
            raise ModelError(
                f"{key}: cannot read the formula near {near!r}. "
                "Check the brackets, write * for each product, and use a decimal point."
            ) from None
        except (ValueError, OverflowError) as error:
            raise ModelError(f"{key}: {error}") from None
        except (RecursionError, MemoryError):
            raise ModelError(f"{key}: the formula is nested too deeply. Simplify it.") from None

    def __call__(self, values: Values) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(_evaluate(self.tree, values), dtype=np.float64)

    @cached_property
    def names(self) -> frozenset[str]:
        return _names(self.tree)

    @cached_property
    def varies(self) -> bool:
        return bool(self.names & CLOCKS)

    @cached_property
    def switches(self) -> tuple["Formula", ...]:
        """Expressions that change sign where this one jumps or bends in time."""
        gaps = (
            Call(np.subtract, node.arguments)
            for node in _walk(self.tree)
            if isinstance(node, Call) and node.function in _BRANCHING and _names(node) & CLOCKS
        )
        return tuple(replace(self, tree=gap) for gap in dict.fromkeys(gaps))

    def factorised(self) -> tuple["Formula", "Formula"]:
        """The formula as a size, which is constant in time, times a shape."""
        factors = list(_factors(self.tree))
        size = _product([factor for factor in factors if not _names(factor) & CLOCKS])
        shape = _product([factor for factor in factors if _names(factor) & CLOCKS])
        return replace(self, tree=size), replace(self, tree=shape)


def _translate(node: ast.expr, depth: int) -> Node:
    if depth > MAX_DEPTH:
        raise ValueError(f"the formula is nested more than {MAX_DEPTH} operations deep. Simplify it.")

    def inner(*children: ast.expr) -> tuple[Node, ...]:
        return tuple(_translate(child, depth + 1) for child in children)

    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name) if name not in FUNCTIONS:
            return name
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return Call(_OPERATORS[type(op)], inner(operand))
        case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
            return Call(_OPERATORS[type(op)], inner(left, right))
        case ast.BinOp(op=ast.BitXor()):
            raise ValueError("write ** for a power, not ^.")
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _COMPARISONS for op in ops):
            pairs = zip(ops, pairwise(inner(left, *rest)), strict=True)
            return _product([Call(_COMPARISONS[type(op)], pair) for op, pair in pairs])
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _apply(name, inner(*arguments))
        case ast.Tuple():
            raise ValueError("a comma only separates the arguments of min and max. Use a decimal point.")
    raise ValueError(
        f"{ast.unparse(node)[:40]!r} is not allowed. "
        f"Use numbers, names, + - * / **, comparisons, and the functions {', '.join(FUNCTIONS)}."
    )


def _apply(name: str, arguments: tuple[Node, ...]) -> Node:
    if name not in FUNCTIONS:
        raise ValueError(f"there is no function {name!r}. {suggestion(name, FUNCTIONS)}")
    function = FUNCTIONS[name]
    if function.nin == 1:
        if len(arguments) != 1:
            raise ValueError(f"{name} takes one argument. Write decimals with a point.")
        return Call(function, arguments)
    if len(arguments) < 2:
        raise ValueError(f"{name} needs two or more arguments.")
    return _fold(function, list(arguments))


def _fold(function: np.ufunc, nodes: list[Node]) -> Node:
    if len(nodes) > MAX_DEPTH:
        raise ValueError(f"the formula chains more than {MAX_DEPTH} terms. Simplify it.")
    pair: Callable[[Node, Node], Node] = lambda left, right: Call(function, (left, right))  # noqa: E731
    return reduce(pair, nodes)


def _product(factors: list[Node]) -> Node:
    return _fold(np.multiply, factors) if factors else 1.0


def _factors(node: Node) -> Iterator[Node]:
    match node:
        case Call(np.multiply, arguments):
            for argument in arguments:
                yield from _factors(argument)
        case Call(np.divide, (above, below)):
            yield from _factors(above)
            yield Call(np.divide, (1.0, below))
        case Call(np.negative, (argument,)):
            yield -1.0
            yield from _factors(argument)
        case _:
            yield node


def _walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Call):
        for argument in node.arguments:
            yield from _walk(argument)


def _names(node: Node) -> frozenset[str]:
    return frozenset(leaf for leaf in _walk(node) if isinstance(leaf, str))


def _evaluate(node: Node, values: Values) -> Any:
    if isinstance(node, Call):
        arguments = [_evaluate(argument, values) for argument in node.arguments]
        result = node.function(*arguments)
        if node.function in _TESTS:
            # A comparison with an undefined side is undefined, not false.
            return np.where(np.isnan(arguments[0]) | np.isnan(arguments[1]), np.nan, result)
        return result
    return values[node] if isinstance(node, str) else node
