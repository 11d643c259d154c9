"""Evaluates a model's formulas on arrays."""

import ast
import operator
from functools import reduce

import numpy as np

_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_FUNCTIONS = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}


class Formula:
    def __init__(self, text):
        self._tree = ast.parse(" ".join(str(text).split()), mode="eval").body
        self.names = {node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name)}

    def __call__(self, names):
        return _evaluate(self._tree, names)


def _evaluate(node, names):
    match node:
        case ast.Constant(value):
            return value if isinstance(value, str) else float(value)
        case ast.Name(name):
            return names[name]
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)](_evaluate(operand, names))
        case ast.BinOp(left, sign, right):
            return _OPERATORS[type(sign)](_evaluate(left, names), _evaluate(right, names))
        case ast.Compare(left, [sign], [right]):
            return 1.0 * _OPERATORS[type(sign)](_evaluate(left, names), _evaluate(right, names))
        case ast.Call(ast.Name(name), arguments):
            function = _FUNCTIONS.get(name) or names[name]
            return function(*(_evaluate(argument, names) for argument in arguments))
    raise NotImplementedError(ast.unparse(node))
