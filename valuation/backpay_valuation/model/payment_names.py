"""The names by which cash is classified. A payment is a premium or a benefit whatever the sign of one amount of it."""

from collections.abc import Iterable

import numpy as np

from .formula import Call, Node
from .product import Payment, ProductModel


def payment_names(models: Iterable[ProductModel]) -> list[str]:
    """The names of what some models pay to the insured or take from them, each once. Expenses are not among them."""
    return list(dict.fromkeys(payment.name for model in models for payment in model.payments if not payment.expense))


def premium_names(models: Iterable[ProductModel]) -> set[str]:
    """The names of the payments that are premiums."""
    return {payment.name for model in models for payment in model.payments if _is_premium(payment)}


def _is_premium(payment: Payment) -> bool:
    """Whether a payment is called a premium, or its amount is written as a negative one."""
    return not payment.expense and (payment.name.lower() in ("premium", "premiums") or _sign(payment.amount.tree) < 0)


def _sign(node: Node) -> int:
    """The sign with which an amount is written, if every column, clock and table is positive.

    A sum has the sign of its first term, as in `benefit - offset` and `-premium + discount`.
    """
    if not isinstance(node, Call):
        return 1 if isinstance(node, str) else int(np.sign(node))
    signs = [_sign(argument) for argument in node.arguments]
    if node.function is np.negative:
        return -signs[0]
    if node.function in (np.multiply, np.divide):
        return signs[0] * signs[1]
    if node.function is np.subtract:
        return signs[0] or -signs[1]
    if node.function in (np.add, np.positive, np.minimum, np.maximum):
        return next((sign for sign in signs if sign), 0)
    return 1
