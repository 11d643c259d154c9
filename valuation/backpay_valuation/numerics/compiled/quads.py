"""A quad is four numbers that the processor works on at once, in the lanes of one vector register.

In compiled code, quads add, subtract, multiply and divide with one another and with plain numbers, lane by lane.
"""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

QUADS = np.dtype([("lanes", np.float64, 4)])  # an array of this type holds quads

if TYPE_CHECKING:

    class Quad:
        def __add__(self, other: "Quad | float") -> "Quad": ...
        def __sub__(self, other: "Quad | float") -> "Quad": ...
        def __mul__(self, other: "Quad | float") -> "Quad": ...
        def __truediv__(self, other: "Quad | float") -> "Quad": ...
        def __radd__(self, other: float) -> "Quad": ...
        def __rsub__(self, other: float) -> "Quad": ...
        def __rmul__(self, other: float) -> "Quad": ...
        def __rtruediv__(self, other: float) -> "Quad": ...
        def __neg__(self) -> "Quad": ...
        def __getitem__(self, lane: int) -> float: ...

else:
    Quad = object


class _QuadType(types.Type):
    def __init__(self) -> None:
        super().__init__("Quad")


quad_type = _QuadType()
_DOUBLES, _WHOLES = ir.VectorType(ir.DoubleType(), 4), ir.VectorType(ir.IntType(64), 4)
_FUSED = ("contract",)  # A product and a sum may be one instruction.


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _QuadType) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _instruction(result: Any, emit: Callable[..., Any]) -> Any:
    """A function of quads, from the LLVM instructions that `emit` writes. A plain number fills all four lanes."""

    def typed(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            lanes = (
                value if kind == quad_type else _filled(builder, context.cast(builder, value, kind, types.float64))
                for value, kind in zip(values, kinds, strict=True)
            )
            return emit(builder, *lanes)

        return result(*kinds), generate

    by_count = (
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
        lambda _, a, b, c, d: typed(a, b, c, d),
    )
    return intrinsic(by_count[emit.__code__.co_argcount - 2])


def _shuffled(builder: Any, one: Any, other: Any, *lanes: int) -> Any:
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(ir.IntType(32), 4), lanes))


def _filled(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_DOUBLES, None), number, ir.IntType(32)(0))
    return _shuffled(builder, first, first, 0, 0, 0, 0)


def _built_in(name: str) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v4f64"), [a])

    return _instruction(quad_type, emit)


def _folded(builder: Any, one: Any, other: Any, first: tuple[int, ...], second: tuple[int, ...]) -> Any:
    return builder.fadd(_shuffled(builder, one, other, *first), _shuffled(builder, one, other, *second))


def _total(builder: Any, a: Any) -> Any:
    halves = _folded(builder, a, a, (0, 1, 2, 3), (2, 3, 0, 1))
    return builder.fadd(*(builder.extract_element(halves, ir.IntType(32)(lane)) for lane in (0, 1)))


def _totals(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    pairs = (_folded(builder, *two, (0, 4, 2, 6), (1, 5, 3, 7)) for two in ((a, b), (c, d)))
    return _folded(builder, next(pairs), next(pairs), (0, 1, 4, 5), (2, 3, 6, 7))


def _gathered(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return _shuffled(builder, _shuffled(builder, a, b, 0, 5, 2, 3), _shuffled(builder, c, d, 0, 1, 2, 7), 0, 1, 6, 7)


def _within(builder: Any, a: Any, lowest: Any, highest: Any) -> Any:
    holds = builder.and_(builder.fcmp_ordered(">=", a, lowest), builder.fcmp_ordered("<=", a, highest))
    return builder.icmp_unsigned("==", builder.bitcast(holds, ir.IntType(4)), ir.IntType(4)(15))


def _power_of_two(builder: Any, whole: Any) -> Any:
    # Adding 2**52 leaves a whole number in the lowest bits, from which it is shifted into the exponent.
    bits = builder.bitcast(builder.fadd(whole, ir.Constant(_DOUBLES, [2.0**52 + 1023] * 4)), _WHOLES)
    return builder.bitcast(builder.shl(bits, ir.Constant(_WHOLES, [52] * 4)), _DOUBLES)


def _exponent(builder: Any, a: Any) -> Any:
    bits = builder.lshr(builder.bitcast(a, _WHOLES), ir.Constant(_WHOLES, [52] * 4))
    raised = builder.bitcast(builder.or_(bits, ir.Constant(_WHOLES, [0x433 << 52] * 4)), _DOUBLES)
    return builder.fsub(raised, ir.Constant(_DOUBLES, [2.0**52 + 1023] * 4))


def _chosen(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


quad: Callable[[float, float, float, float], Quad] = _instruction(quad_type, _gathered)
filled: Callable[[float], Quad] = _instruction(quad_type, lambda _, a: a)
total: Callable[[Quad], float] = _instruction(types.float64, _total)
totals: Callable[[Quad, Quad, Quad, Quad], Quad] = _instruction(quad_type, _totals)  # a lane for each one's total
within: Callable[[Quad, float, float], bool] = _instruction(types.boolean, _within)  # every lane; never if undefined
if_less: Callable[[Quad | float, Quad | float, Quad | float, Quad | float], Quad] = _instruction(quad_type, _chosen)
power_of_two: Callable[[Quad], Quad] = _instruction(quad_type, _power_of_two)
exponent: Callable[[Quad], Quad] = _instruction(quad_type, _exponent)  # floor(log2) of positive numbers
sqrt: Callable[[Quad], Quad] = _built_in("sqrt")
floor: Callable[[Quad], Quad] = _built_in("floor")
absolute: Callable[[Quad], Quad] = _built_in("fabs")


def _operator(functions: tuple[Any, ...], name: str) -> None:
    operation = _instruction(quad_type, lambda builder, a, b: getattr(builder, name)(a, b, flags=_FUSED))
    for function in functions:
        _register(function, lambda a, b: (lambda a, b: operation(a, b)) if quad_type in (a, b) else None)


def _register(function: Any, implementation: Callable[..., Any]) -> None:
    overload(function, jit_options={"forceinline": True, "_nrt": False}, strict=False)(implementation)


@intrinsic
def _lane(_: Any, a: Any, lane: Any) -> Any:
    return types.float64(a, types.intp), lambda _, builder, __, values: builder.extract_element(*values)


_operator((operator.add, operator.iadd), "fadd")
_operator((operator.sub, operator.isub), "fsub")
_operator((operator.mul, operator.imul), "fmul")
_operator((operator.truediv, operator.itruediv), "fdiv")
_register(operator.neg, lambda a: (lambda a: a * -1.0) if a == quad_type else None)
_register(operator.getitem, lambda a, lane: (lambda a, lane: _lane(a, lane)) if a == quad_type else None)
