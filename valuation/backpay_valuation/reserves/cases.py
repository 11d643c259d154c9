"""The terms of one life's reserve: for each thing that may be true, what each payment then owes and will cost."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..branches import Weights
from ..situation import Situation
from . import branchings, unpaid
from .branching import Branching


@dataclass(frozen=True)
class Case:
    """That `state` has held from `since`; or, if it `has_moved`, that it has been left since then, unreported."""

    state: int
    since: float
    probability: float
    has_moved: bool = False


@dataclass(frozen=True)
class Term:
    """`amount` is weighted by the case's probability. It is `backpay`, `future`, or `accrued` whatever is true."""

    case: Case
    payment: str
    kind: str
    amount: float


def terms(situation: Situation) -> Iterator[Term]:
    model, current = situation.book.model, situation.current
    found = [each for branching in branchings(situation) for each in _cases(branching, situation.claims.onset)]
    for case, amounts in found or [
        (Case(int(current.state[0]), float(current.entry[0]), 1.0), np.zeros((2, len(model.payments))))
    ]:
        for name in dict.fromkeys(payment.name for payment in model.payments):
            future, backpay = amounts[:, [payment.name == name for payment in model.payments]].sum(axis=1)
            yield from (Term(case, name, "backpay", backpay), Term(case, name, "future", future))
    due, path = unpaid(situation), situation.path
    for number, value in zip(due.payment.tolist(), due.value.tolist(), strict=True):
        payment = model.payments[number]
        yield Term(
            Case(payment.state, float(path.entry[path.state == payment.state][-1]), 1.0), payment.name, "accrued", value
        )


def _cases(branching: Branching, onset: Floats) -> Iterator[tuple[Case, Floats]]:
    """Each with (future or past, payment)."""
    branches = branching.branches

    def amounts(alone: Branching, row: int) -> Floats:
        chosen = replace(alone.branches, probability=branches.probability * (np.arange(len(branches.life)) == row))
        return replace(alone, branches=chosen).cash_flow(branching.batch.now)[..., 1]

    for row in np.flatnonzero(branches.probability).tolist():
        state, probability = int(branches.state[row]), float(branches.probability[row])
        if branching.settled is not None:
            yield Case(state, float(onset[0]), probability), amounts(branching, row)
            continue
        stayed, entry = float(branching.tallies().stayed_share[row]), branches.entry
        lasting = stayed * amounts(Branching.believed(branching.lives, branching.batch, Weights(), state, entry), row)
        yield Case(state, float(entry[row]), stayed), lasting
        if branching.weights.recorded:
            yield Case(state, float(entry[row]), 1 - stayed, has_moved=True), amounts(branching, row) - lasting
