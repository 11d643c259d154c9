"""Turns formulas into operations that the compiled engine runs. What reads no clock is a constant of the policy."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from ..model.clock import INSTANT
from ..model.formula import FUNCTIONS, TIME, Call, Formula, Node
from ..model.table import Table
from ..numerics.arrays import Floats
from .compiled import layout
from .compiled.layout import SLOTS

# What a payment that accrues reads instead of the plain clocks.
BY_CALENDAR = {"age": "@birthdays", "duration": "@claim years", "years_covered": "@policy years"}
_CLOCKS = dict(
    zip((TIME, "age", "duration", "years_covered", "delay", "year", *BY_CALENDAR.values()), layout.CLOCKS, strict=True)
)

_CODES: dict[Callable[..., Any], int] = {
    np.add: layout.ADD,
    np.subtract: layout.SUBTRACT,
    np.multiply: layout.MULTIPLY,
    np.divide: layout.DIVIDE,
    np.power: layout.POWER,
    np.minimum: layout.LEAST,
    np.maximum: layout.MOST,
    np.exp: layout.EXP,
    np.log: layout.LOG,
    np.sqrt: layout.SQRT,
    FUNCTIONS["floor"]: layout.FLOOR,
    np.where: layout.WHERE,
}
# A bit for each of less, equal and greater.
_OUTCOMES: dict[Callable[..., Any], int] = {
    np.less: 1,
    np.equal: 2,
    np.less_equal: 3,
    np.greater: 4,
    np.not_equal: 5,
    np.greater_equal: 6,
}
# How an expression moves within a panel.
CONSTANT, STEPWISE, LINEAR, CURVED = range(4)


@lru_cache(maxsize=10_000)
def shape(node: Node) -> int:
    """How an expression moves within a panel: CONSTANT, STEPWISE, LINEAR or CURVED."""
    if not isinstance(node, Call):
        return LINEAR if node in _CLOCKS else CONSTANT
    shapes, function = [shape(argument) for argument in node.arguments], node.function
    if max(shapes) <= STEPWISE:
        return max(shapes)
    if isinstance(function, Table):
        return CURVED if function.spread == "linear" else STEPWISE
    if function in _OUTCOMES or function is FUNCTIONS["floor"]:
        return STEPWISE
    is_sum = function in (np.add, np.subtract) and set(shapes) <= {CONSTANT, LINEAR}
    is_multiple = function is np.multiply and sorted(shapes) == [CONSTANT, LINEAR]
    return LINEAR if is_sum or is_multiple else CURVED


def gathered(node: Node) -> Node:
    """The same expression, in which each sum and each product has at most one constant.

    So a linear predictor of many columns is one constant, and lives that share its value share a cell.
    """
    if not isinstance(node, Call) or shape(node) == CONSTANT:
        return node
    if node.function in (np.add, np.subtract, np.positive):
        return _regrouped(np.add, list(_summands(node)))
    if node.function in (np.multiply, np.divide, np.negative):
        return _regrouped(np.multiply, list(factors(node)))
    return Call(node.function, tuple(map(gathered, node.arguments)))


def _summands(node: Node) -> Iterator[Node]:
    match node:
        case Call(np.add | np.positive, arguments):
            for argument in arguments:
                yield from _summands(argument)
        case Call(np.subtract, (first, second)):
            yield from _summands(first)
            yield from (Call(np.negative, (summand,)) for summand in _summands(second))
        case _:
            yield node


def factors(node: Node) -> Iterator[Node]:
    """The factors of a product. A divisor is the factor 1 / x."""
    match node:
        case Call(np.multiply, arguments):
            for argument in arguments:
                yield from factors(argument)
        case Call(np.divide, (above, below)) if above != 1.0:
            yield from factors(above)
            yield Call(np.divide, (1.0, below))
        case Call(np.negative, (argument,)):
            yield -1.0
            yield from factors(argument)
        case _:
            yield node


def _regrouped(function: np.ufunc, parts: list[Node]) -> Node:
    if len(parts) == 1 and isinstance(only := parts[0], Call) and only.function is np.divide:
        return Call(np.divide, tuple(map(gathered, only.arguments)))
    constants = [part for part in parts if shape(part) == CONSTANT]
    moving = [gathered(part) for part in parts if shape(part) != CONSTANT]
    return folded(function, [folded(function, constants), *moving] if constants else moving)


def folded(function: np.ufunc, parts: list[Node]) -> Node:
    """The sum or the product of some parts, as a balanced tree."""
    if len(parts) < 2:
        return parts[0] if parts else float(function.identity)
    half = len(parts) // 2
    return Call(function, (folded(function, parts[:half]), folded(function, parts[half:])))


def constants_in(node: Node) -> Iterator[Node]:
    """The largest parts of an expression that read no clock."""
    if shape(node) == CONSTANT:
        yield node
    elif isinstance(node, Call):
        for argument in node.arguments:
            yield from constants_in(argument)


def evaluated(node: Node, constants: Mapping[Node, Floats], clocks: Mapping[str, Floats]) -> Floats:
    """The value of an expression in NumPy, given the values of its constants and clocks."""
    if shape(node) == CONSTANT:
        return constants[node]
    if not isinstance(node, Call):
        return clocks[str(node)]
    return np.asarray(node.function(*(evaluated(each, constants, clocks) for each in node.arguments)), np.float64)


def names(node: Node) -> frozenset[str]:
    """The columns and clocks that an expression reads."""
    return Formula("", node).names


def switches(node: Node) -> Iterator[tuple[Node, tuple[float, ...]]]:
    """Each expression at whose levels a formula jumps or bends. One that itself moves by steps adds nothing."""
    clocks = {calendar: plain for plain, calendar in BY_CALENDAR.items()}
    by_calendar = {plain: calendar for calendar, plain in clocks.items() if calendar in names(node)}
    for switch in Formula("", node).substituted(clocks).switches:
        expression = gathered(switch.expression.substituted(by_calendar).tree)
        if shape(expression) >= LINEAR:
            yield expression, switch.levels


def calendar_clock(node: Node) -> int | None:
    """The one calendar clock that a linear expression reads; -1 if it reads none, and None if it mixes clocks."""
    read = [_CLOCKS[name] for name in names(node) if name in _CLOCKS]
    if max(read) < layout.YEAR:
        return -1
    return read[0] if len(read) == 1 else None


@dataclass
class Assembler:
    """Collects the operations of all of a model's programs. Until the end, constant i is the operand -1 - i."""

    operations: list[tuple[int, ...]] = field(default_factory=list)
    axes: list[tuple[int, ...]] = field(default_factory=list)
    numbers: list[np.ndarray] = field(default_factory=list)
    constants: dict[Node, int] = field(default_factory=dict)
    registers: int = len(_CLOCKS)
    clocks: int = 0  # a bit for each that the present program reads
    _next: int = len(_CLOCKS)
    _done: dict[Node, int] = field(default_factory=dict)
    _tables: dict[Table, list[tuple[int, ...]]] = field(default_factory=dict)

    def new_program(self, runs_beside_others: bool) -> None:
        """Programs that never run at once use the same registers."""
        self._next, self.clocks = self.registers if runs_beside_others else len(_CLOCKS), 0

    def new_block(self) -> int:
        """Begins operations that run without those before them, and gives the number of the first."""
        self._done = {}
        return len(self.operations)

    def store(self, numbers: Any) -> int:
        """Keeps some numbers in the plan, and gives the place of the first."""
        self.numbers.append(np.ravel(np.asarray(numbers, dtype=np.float64)))
        return sum(map(len, self.numbers[:-1]))

    def operand(self, node: Node) -> int:
        """Adds the operations that work out an expression, and gives the register of its value."""
        if shape(node) == CONSTANT:
            return -1 - self.constants.setdefault(node, len(self.constants))
        if not isinstance(node, Call):
            self.clocks |= 1 << _CLOCKS[str(node)]
            return _CLOCKS[str(node)] * SLOTS
        if node not in self._done:
            arguments = [self.operand(argument) for argument in node.arguments]
            code, detail = self._code(node)
            self._done[node], self._next = self._next * SLOTS, self._next + 1
            self.registers = max(self.registers, self._next)
            self.operations.append((code, self._done[node], *(arguments * 3)[:3], detail))
        return self._done[node]

    def _code(self, node: Call) -> tuple[int, int]:
        function = node.function
        if isinstance(function, Table):
            self.axes += self._axes_of(function)
            return layout.TABLE, len(self.axes) - len(function.axes)
        if function in _OUTCOMES:
            return layout.COMPARE, _OUTCOMES[function]
        return layout.STEP_POWER if function is np.power and shape(node) == STEPWISE else _CODES[function], 0

    def _axes_of(self, table: Table) -> list[tuple[int, ...]]:
        if table not in self._tables:
            values = np.ascontiguousarray(table.at_start)
            first, last = self.store(values), table.axes[-1]
            self._tables[table] = [
                (
                    self.store([-np.inf, *(axis.edges - INSTANT), np.inf]),
                    len(axis.edges),
                    stride // 8,
                    first,
                    axis is last,
                    table.spread == "linear",
                )
                for axis, stride in zip(table.axes, values.strides, strict=True)
            ]
        return self._tables[table]
