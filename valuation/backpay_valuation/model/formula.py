"""The formulas of model files, which are parsed to a tree of NumPy operations and never run as Python."""

import ast
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from ..errors import ModelError, suggestion
from ..numerics.arrays import Floats, Ints
from .classes import Classes, code
from .clock import INSTANT
from .table import Table

MAX_LENGTH = 4000
MAX_DEPTH = 100
FEW_SWITCHES = 8  # More than these count as steps, like those of a table.

TIME = "@time"  # No formula can spell this name, so no column can have it.
TEXT = "$"  # Before the name of a column that is read as text. Its values are those of `classes.code`.
MIDDLE = "@middle "  # Before a clock that is read in the middle of a panel.

# The names that move with time; all others are constant while a policy's terms stand.
CLOCKS = frozenset({"age", "duration", "year", "years_covered", "delay", "since_report", TIME})

Values: TypeAlias = Mapping[str, Floats]


@dataclass(frozen=True)
class Call:
    """A function or a table applied to its arguments. A formula's tree is made of calls, numbers and names."""

    function: Callable[..., Any]
    arguments: tuple["Node", ...]


Node: TypeAlias = float | str | Call


def _floor(value: Floats) -> Floats:
    """Rounds down, but counts a value within an instant of a whole number as that number."""
    return np.floor(value + INSTANT)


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
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "floor": _floor,
    "min": np.minimum,
    "max": np.maximum,
}
_QUOTED = re.compile("\"[^\"]*\"|'[^']*'")
_TESTS = frozenset(_COMPARISONS.values())
_EXTREMES = frozenset({np.minimum, np.maximum})


@dataclass(frozen=True)
class Formula:
    """An expression in a model file, such as a hazard or an amount, which can be evaluated on arrays.

    `key` is its place in the file, for messages. `texts` are the columns that it compares with a text, each with that
    text as written.

    >>> Formula.parse("hazard", "0.01 * (1 + (age > 50))")({"age": np.array([40.0, 60.0])}).tolist()
    [0.01, 0.02]
    """

    key: str
    tree: Node
    texts: tuple[tuple[str, str], ...] = field(default=(), compare=False)

    @classmethod
    def parse(cls, key: str, text: str, tables: Mapping[str, Table] | None = None) -> "Formula":
        """Reads a formula that may call some `tables`, or refuses it with a message that starts with its key."""
        if len(text) > MAX_LENGTH:
            raise ModelError(f"{key}: the formula is longer than {MAX_LENGTH} characters. Shorten it.")
        # Texts are set aside as written, and stand in the line as their numbers.
        quoted = [match[1:-1] for match in _QUOTED.findall(text)]
        line = " ".join(_QUOTED.sub(lambda match: f"'{quoted.index(match[0][1:-1])}'", text).lower().split())
        try:
            if "#" in line:
                raise ValueError("'#' has no meaning in a formula; put comments outside the quotes.")
            texts = _Texts(quoted)
            tree = texts.visit(ast.parse(line, mode="eval").body)
            return cls(key, _translate(tree, tables or {}, depth=0), tuple(texts.compared))
        except SyntaxError as error:
            near = line[max((error.offset or 1) - 1, 0) :][:20] or line[-20:]
            near = re.sub(r"'(\d+)'", lambda match: f'"{quoted[int(match[1])]}"', near)
            raise ModelError(
                f"{key}: cannot read the formula near {near!r}. "
                "Check the brackets and quotes, write * for each product, and use a decimal point."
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
        """The clocks, columns and parameters that the formula reads."""
        return _names(self.tree)

    @cached_property
    def varies(self) -> bool:
        """Whether the formula reads a clock, and so changes with time."""
        return bool(self.names & CLOCKS)

    @cached_property
    def is_stepwise(self) -> bool:
        """Whether the formula is constant between its switches."""
        return _is_stepwise(self.tree)

    @cached_property
    def by_panel(self) -> "Formula":
        """A quicker form for panels that no switch crosses, whose stepwise parts are read only in each MIDDLE."""
        middles: dict[str, Node] = {name: MIDDLE + name for name in CLOCKS}

        def rebuilt(node: Node) -> Node:
            if _is_stepwise(node):
                return replace(self, tree=node).substituted(middles).tree
            return Call(node.function, tuple(map(rebuilt, node.arguments))) if isinstance(node, Call) else node

        return replace(self, tree=rebuilt(self.tree))

    @cached_property
    def tables(self) -> tuple[Table, ...]:
        """The tables that the formula reads."""
        return tuple(dict.fromkeys(call.function for call in _calls(self.tree) if isinstance(call.function, Table)))

    @cached_property
    def classes(self) -> tuple[Classes, ...]:
        """The rating classes of the tables that the formula reads."""
        return tuple(dict.fromkeys(call.function for call in _calls(self.tree) if isinstance(call.function, Classes)))

    @cached_property
    def switches(self) -> tuple["Switch", ...]:
        """The conditions under which the formula jumps or bends as time passes."""
        in_time = (switch for call in _calls(self.tree) for switch in _switches(call) if _names(switch[0]) & CLOCKS)
        return tuple(Switch(replace(self, tree=tree), levels) for tree, levels in _merged(dict.fromkeys(in_time)))

    @cached_property
    def thresholds(self) -> int:
        """How many times the formula compares a clock with something."""
        return sum(call.function in _TESTS | _EXTREMES and bool(_names(call) & CLOCKS) for call in _calls(self.tree))

    def without_row(self, values: Values) -> Classes | None:
        """The table that has no row for one policy's values, if there is one."""
        return next((c for c in self.classes if np.isnan(c(*(values[TEXT + name] for name in c.columns)))), None)

    def off_table(self, values: Values) -> str | None:
        """A message about the table that has no value for these inputs, if there is one."""
        for call in _calls(self.tree):
            if isinstance(call.function, Table):
                point = [replace(self, tree=argument)(values) for argument in call.arguments]
                if np.isfinite(point).all() and np.isnan(call.function(*point)):
                    return call.function.fault(*map(float, point))
        return None

    def substituted(self, trees: Mapping[str, Node]) -> "Formula":
        """The formula with some trees in the place of some of its names."""

        def rebuilt(node: Node) -> Node:
            if isinstance(node, Call):
                return Call(node.function, tuple(map(rebuilt, node.arguments)))
            return trees.get(node, node) if isinstance(node, str) else node

        return replace(self, tree=rebuilt(self.tree))


@dataclass(frozen=True)
class Switch:
    """Where a formula jumps or bends: as `expression` crosses one of `levels`, or a whole number if there are none."""

    expression: Formula
    levels: tuple[float, ...]

    @property
    def repeats(self) -> bool:
        """Whether there are many levels, as for the steps of a table."""
        return len(self.levels) != 1

    def rank(self, value: Floats) -> Ints:
        """The number of the first level above each value."""
        if self.levels:
            return np.searchsorted(self.levels, value, side="right").astype(np.int64)
        return np.asarray(np.floor(np.nan_to_num(value).clip(-1e15, 1e15)) + 1, dtype=np.int64)

    def level(self, rank: Ints) -> Floats:
        """The level with each number."""
        return np.take(self.levels, rank, mode="clip") if self.levels else rank.astype(np.float64)


def _switches(call: Call) -> Iterator[tuple[Node, tuple[float, ...]]]:
    """The expressions and levels at which one call jumps or bends."""
    if isinstance(call.function, Table):
        yield from zip(call.arguments, (tuple(axis.edges.tolist()) for axis in call.function.axes), strict=True)
    elif call.function is _floor:
        yield call.arguments[0], ()
    elif call.function in _TESTS | _EXTREMES:
        yield Call(np.subtract, call.arguments), (0.0,)


def _is_stepwise(node: Node) -> bool:
    """Whether a tree is constant between its switches."""
    if not isinstance(node, Call):
        return node not in CLOCKS
    is_step_table = isinstance(node.function, Table) and node.function.spread != "linear"
    if not (is_step_table or node.function is _floor or node.function in _TESTS):
        return all(map(_is_stepwise, node.arguments))
    # Only along a straight line is no step missed. The calendar year is not quite straight beside another clock.
    clocks = [_names(part) & CLOCKS for part in (node.arguments if is_step_table else [node])]
    return all(map(_is_straight, node.arguments)) and all("year" not in each or len(each) == 1 for each in clocks)


def _is_straight(node: Node) -> bool:
    """Whether a tree is linear in the clocks."""
    match node:
        case Call(np.add | np.subtract | np.negative, arguments):
            return all(map(_is_straight, arguments))
        case Call(np.multiply | np.divide, (line, factor)) if not _names(factor) & CLOCKS:
            return _is_straight(line)
        case Call(np.multiply, (factor, line)) if not _names(factor) & CLOCKS:
            return _is_straight(line)
    return isinstance(node, str) or not _names(node) & CLOCKS


def _merged(switches: Iterable[tuple[Node, tuple[float, ...]]]) -> Iterator[tuple[Node, tuple[float, ...]]]:
    """Merges many comparisons of one expression with numbers into one switch, like the steps of a table."""
    alike: dict[Node, dict[Node, float]] = {}
    for tree, levels in switches:
        if levels == (0.0,) and isinstance(tree, Call) and not all(map(_names, tree.arguments)):
            expression, number = sorted(tree.arguments, key=lambda side: not _names(side))
            alike.setdefault(expression, {})[tree] = float(Formula("", number)({}))
        else:
            yield tree, levels
    for expression, thresholds in alike.items():
        if len(thresholds) > FEW_SWITCHES:
            yield expression, tuple(sorted(set(thresholds.values())))
        else:
            yield from ((tree, (0.0,)) for tree in thresholds)


class _Texts(ast.NodeTransformer):
    """Turns each comparison of a column with a text into one of two codes."""

    def __init__(self, quoted: list[str]) -> None:
        self._quoted = quoted
        self.compared: list[tuple[str, str]] = []

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        sides = [node.left, *node.comparators]
        match sides, node.ops:
            case (
                [ast.Name(id=column), ast.Constant(value=str(place))]
                | [ast.Constant(value=str(place)), ast.Name(id=column)],
                [ast.Eq() | ast.NotEq()],
            ) if place.isdecimal() and int(place) < len(self._quoted):
                text = self._quoted[int(place)]
                self.compared.append((column, text))
                return ast.Compare(ast.Name(TEXT + column), node.ops, [ast.Constant(code(column, text))])
        return self.generic_visit(node)


def _translate(node: ast.expr, tables: Mapping[str, Table], depth: int) -> Node:
    """Turns Python's syntax tree into a formula's, and refuses all that a formula may not contain."""
    if depth > MAX_DEPTH:
        raise ValueError(f"the formula is nested more than {MAX_DEPTH} operations deep. Simplify it.")

    def inner(*children: ast.expr) -> tuple[Node, ...]:
        return tuple(_translate(child, tables, depth + 1) for child in children)

    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name) if name in tables:
            if tables[name].clocks:
                raise ValueError(f"{name} is a table. Write {_usage(name, tables[name])}.")
            return _look_up(name, tables[name], ())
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
            if name not in (*FUNCTIONS, *tables):
                raise ValueError(f"there is no function or table {name!r}. {suggestion(name, (*FUNCTIONS, *tables))}")
            return (
                _look_up(name, tables[name], inner(*arguments)) if name in tables else _apply(name, inner(*arguments))
            )
        case ast.Constant(value=str()) | ast.Compare(ops=[ast.In() | ast.NotIn()]):
            raise ValueError(
                'a text is not allowed there. Compare a column with it by == or !=, as in (occupation == "manual"). '
                "For one of several texts, add such comparisons."
            )
        case ast.Tuple():
            raise ValueError("a comma only separates the arguments of a function. Use a decimal point.")
    raise ValueError(
        f"{ast.unparse(node)[:40]!r} is not allowed. "
        f"Use numbers, names, + - * / **, comparisons, and the functions {', '.join(FUNCTIONS)}."
    )


def _apply(name: str, arguments: tuple[Node, ...]) -> Node:
    """The tree of a call to one of the FUNCTIONS."""
    function = FUNCTIONS[name]
    if function not in _EXTREMES:
        if len(arguments) != 1:
            raise ValueError(f"{name} takes one argument. Write decimals with a point.")
        return Call(function, arguments)
    if len(arguments) < 2:
        raise ValueError(f"{name} needs two or more arguments.")
    return _fold(function, list(arguments))


def _look_up(name: str, table: Table, arguments: tuple[Node, ...]) -> Node:
    """The tree of a look-up in a table, with the arguments put in the order of its axes."""
    row = (Call(table.classes, tuple(TEXT + column for column in table.classes.columns)),) if table.classes else ()
    if len(arguments) == 1 and table.ultimate:
        return Call(table.ultimate, (*row, *arguments))
    if len(arguments) != len(table.clocks):
        picked = " The columns in `by` pick the row by themselves." if row else ""
        raise ValueError(f"write {_usage(name, table)}, with the table's own axes.{picked}")
    if table.is_select:
        return Call(table, (*row, Call(np.subtract, arguments), arguments[1]))
    return Call(table, (*row, *arguments[::-1]))


def _usage(name: str, table: Table) -> str:
    """How a table is called, for a message."""
    return f"{name}({', '.join(sorted(axis.name for axis in table.clocks))})" if table.clocks else name


def _fold(function: Callable[..., Any], nodes: list[Node]) -> Node:
    """Joins nodes from left to right by a function of two arguments."""
    if len(nodes) > MAX_DEPTH:
        raise ValueError(f"the formula chains more than {MAX_DEPTH} terms. Simplify it.")
    tree = nodes[0]
    for node in nodes[1:]:
        tree = Call(function, (tree, node))
    return tree


def _product(factors: list[Node]) -> Node:
    return _fold(np.multiply, factors) if factors else 1.0


def _walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Call):
        for argument in node.arguments:
            yield from _walk(argument)


def _calls(node: Node) -> Iterator[Call]:
    return (call for call in _walk(node) if isinstance(call, Call))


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
