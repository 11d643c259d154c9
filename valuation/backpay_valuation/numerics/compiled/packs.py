"""A pack hands many arrays and numbers to compiled code as one pointer, so that a call costs next to nothing."""

import operator
from dataclasses import dataclass, fields
from functools import cache, cached_property, partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, models, register_model, unbox

from .quads import QUADS, quad_type

_WORD = ir.IntType(64)
_WORDS_A_FIELD = 7  # an array's address, and its shape


@dataclass(eq=False)
class Pack:
    """The base of dataclasses whose fields are contiguous arrays, numbers and other packs.

    Compiled code reads the fields by name. It may write into the arrays, and keep notes of its own in the numbers.
    """

    def __getstate__(self) -> dict[str, Any]:
        """Addresses stay behind when a pack goes to another process."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _words(self) -> np.ndarray:
        words = np.zeros((len(fields(self)), _WORDS_A_FIELD), dtype=np.int64)
        for row, field in zip(words, fields(self), strict=True):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                assert value.flags.c_contiguous, field.name
                row[: 1 + value.ndim] = value.ctypes.data, *value.shape
            elif isinstance(value, Pack):
                row[0] = value._address
            else:
                row.view(np.float64 if field.type is float else np.int64)[0] = value
        return words

    @cached_property
    def _address(self) -> int:
        return int(self._words.ctypes.data)

    @cached_property
    def _numba_type_(self) -> "_PackType":
        kinds = tuple((field.name, _kind(getattr(self, field.name), field.type)) for field in fields(self))
        return _PackType(type(self).__name__, kinds)


def _kind(value: Any, declared: Any) -> Any:
    if isinstance(value, np.ndarray):
        return _array_kind(value.dtype, value.ndim)
    if isinstance(value, Pack):
        return value._numba_type_
    return types.float64 if declared is float else types.int64


@cache
def _array_kind(dtype: np.dtype[Any], axes: int) -> "_Array":
    """Numba is slow to make the type of an array of records, and a valuation asks for hundreds."""
    item = quad_type if dtype == QUADS else numba.from_dtype(dtype)
    return _Array(item, axes, "C", aligned=item != quad_type)


class _Array(types.Array):
    """An array that is never indexed from its end. Allowing for that would cost a third of the instructions."""

    def copy(self, dtype: Any = None, ndim: Any = None, layout: Any = None, readonly: Any = None) -> "_Array":
        return _Array(dtype or self.dtype, ndim or self.ndim, layout or self.layout, aligned=self.aligned)


register_model(_Array)(models.ArrayModel)


def _index(function: Any, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Unsigned numbers cannot count from the end."""
    array, given, *rest = signature.args
    unsigned = types.UniTuple(types.uintp, len(given)) if isinstance(given, types.BaseTuple) else types.uintp
    plain = types.Array(array.dtype, array.ndim, "C", aligned=array.aligned)
    index = context.cast(builder, values[1], given, unsigned)
    return context.get_function(function, signature.replace(args=(plain, unsigned, *rest)))(
        builder, [values[0], index, *values[2:]]
    )


for _kind_of_index in (types.Integer, types.BaseTuple):
    lower_builtin(operator.getitem, _Array, _kind_of_index)(partial(_index, operator.getitem))
    lower_builtin(operator.setitem, _Array, _kind_of_index, types.Any)(partial(_index, operator.setitem))


class _PackType(types.Type):
    def __init__(self, name: str, kinds: tuple[tuple[str, Any], ...]) -> None:
        self.kinds = kinds
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, self.kinds

    def word(self, builder: Any, pack: Any, name: str, offset: int = 0) -> Any:
        place = [field for field, _ in self.kinds].index(name)
        return builder.gep(pack, [_WORD(place * _WORDS_A_FIELD + offset)])


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PackType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _PackType

    def generic_resolve(self, pack: _PackType, name: str) -> Any:
        return dict(pack.kinds).get(name)


@unbox(_PackType)
def _unbox(_: _PackType, pack: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(pack, "_address")
    pointer = c.builder.inttoptr(c.pyapi.long_as_longlong(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@lower_getattr_generic(_PackType)
def _get(context: Any, builder: Any, kind: _PackType, pack: Any, name: str) -> Any:
    field = dict(kind.kinds)[name]
    if isinstance(field, types.Number):
        return builder.bitcast(builder.load(kind.word(builder, pack, name)), context.get_value_type(field))

    def fixed(offset: int) -> Any:
        word = builder.load(kind.word(builder, pack, name, offset))
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    if isinstance(field, _PackType):
        return builder.inttoptr(fixed(0), _WORD.as_pointer())
    array, shape = context.make_array(field)(context, builder), [fixed(1 + axis) for axis in range(field.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(field.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(fixed(0), array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


@lower_setattr_generic(_PackType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    kind, given = signature.args
    value = context.cast(builder, arguments[1], given, dict(kind.kinds)[name])
    builder.store(builder.bitcast(value, _WORD), kind.word(builder, arguments[0], name))
