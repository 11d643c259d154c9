"""Breaks one life's reserve down by what may be true of it, by payment, and into backpay and future payments."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import Floats
from ..thiele.branches import PathWeights
from .branched_lives import BranchedLives
from .knowledge import Knowledge
from .rbns import arrears
from .transaction_time import branch_lives, unpaid
from .verdicts import NONE, Verdicts


@dataclass(frozen=True)
class Case:
    """One thing that may be true: that some `states` held in turn from `since`.

    If it `has_moved`, the case is instead that the one state has been left since then, and that this is unreported.
    """

    states: tuple[int, ...]
    since: float
    probability: float
    has_moved: bool = False


@dataclass(frozen=True)
class ReserveTerm:
    """What one payment adds to the reserve in one case. The `amount` is weighted by the case's probability.

    Its `kind` is "backpay", "future", or "accrued" for what is earned whatever is true, but not yet paid.
    """

    case: Case
    payment: str
    kind: str
    amount: float


def terms(knowledge: Knowledge) -> Iterator[ReserveTerm]:
    """The terms that add up to the reserve of the one life in `knowledge`."""
    model, current = knowledge.batch.model, knowledge.current
    cases = [*_of_the_past(knowledge), *(case for each in branch_lives(knowledge) for case in _cases(each, knowledge))]
    nothing = Case((int(current.state[0]),), float(current.entry[0]), 1.0), np.zeros((2, len(model.payments)))
    for case, amounts in cases or [nothing]:
        for name in dict.fromkeys(payment.name for payment in model.payments):
            future, backpay = amounts[:, [payment.name == name for payment in model.payments]].sum(axis=1)
            yield from (ReserveTerm(case, name, "backpay", backpay), ReserveTerm(case, name, "future", future))
    due, path = unpaid(knowledge), knowledge.path
    for number in np.unique(due.payment).tolist():
        payment, value = model.payments[number], float(due.value[due.payment == number].sum())
        case = Case((payment.state,), float(path.entry[path.state == payment.state][-1]), 1.0)
        yield ReserveTerm(case, payment.name, "accrued", value)


def _of_the_past(knowledge: Knowledge) -> Iterator[tuple[Case, Floats]]:
    """A case for each verdict that brings only backpay, with its amounts: (future or past, payment)."""
    verdicts = knowledge.verdicts[~knowledge.verdicts.is_open]
    for row, backpay in enumerate(arrears(knowledge, verdicts)):
        yield _verdict(verdicts, row), np.stack([np.zeros_like(backpay), verdicts.probability[row] * backpay])


def _cases(group: BranchedLives, knowledge: Knowledge) -> Iterator[tuple[Case, Floats]]:
    """The cases among a life's branches, each with its amounts: (future or past, payment).

    A verdict is one case, together with all that is recorded to follow it.
    """
    branches, now = group.branches, group.batch.now
    if group.verdict is not None:
        for row in np.setdiff1d(group.verdict, [NONE]).tolist():
            yield _verdict(knowledge.verdicts, row), group.cash_flow(now, group.verdict == row)[..., 1]
        return
    values, rows = group.solve(), np.arange(len(branches.life))
    present = Case((int(branches.state[0]),), float(knowledge.current.entry[0]), float(values.stayed_share[0]))
    unmoved = replace(group, weights=PathWeights(), branches=replace(branches, start=np.maximum(branches.start, now)))
    lasting = present.probability * unmoved.cash_flow(now, rows == 0)[..., 1]
    yield present, lasting
    if group.weights.recorded:
        moved = replace(present, since=float(branches.start[0]), probability=1 - present.probability, has_moved=True)
        yield moved, group.cash_flow(now, rows == 0)[..., 1] - lasting
    for row, reached in enumerate(group.reached(values.lasts).tolist()[1:], 1):
        later = Case((int(branches.state[row]),), float(branches.start[row]), reached)
        yield later, group.cash_flow(now, rows == row)[..., 1]


def _verdict(verdicts: Verdicts, row: int) -> Case:
    states = tuple(state for state in verdicts.states[row].tolist() if state != NONE)
    return Case(states, float(verdicts.since[row]), float(verdicts.probability[row]))
