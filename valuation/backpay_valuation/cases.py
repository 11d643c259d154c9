"""The terms of one life's reserve: for each thing that may be true, what each payment then owes and will cost."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .model import FIRST, Payment
from .open_claims import ALIVE, open_truths
from .situation import CBNR, Situation
from .solver.conditional import Conditional
from .solver.prospective import Prospective
from .solver.unreported import unreported

_ONLY = np.zeros(1, dtype=np.int64)


@dataclass(frozen=True)
class Case:
    """That `state` has held from `since`; or, with no state, that a claim has begun since then and is unreported."""

    state: int | None
    since: float
    probability: float


@dataclass(frozen=True)
class Term:
    """`amount` is weighted by the case's probability. It is backpay if it `is_past`."""

    case: Case
    payment: str
    is_past: bool
    amount: float


def terms(situation: Situation) -> Iterator[Term]:
    """Reserves are linear in the payments, so each is valued alone: whole, and as if it ended now."""
    book = situation.book

    def alone(*payments: Payment) -> list[tuple[Case, float]]:
        return list(_cases(replace(situation, book=replace(book, model=replace(book.model, payments=payments)))))

    for name in dict.fromkeys(payment.name for payment in book.model.payments):
        payments = [payment for payment in book.model.payments if payment.name == name]
        pasts = alone(*(replace(payment, ends=book.discount.origin) for payment in payments))
        for (case, whole), (_, past) in zip(alone(*payments), pasts, strict=True):
            yield Term(case, name, True, past)
            yield Term(case, name, False, whole - past)


def _cases(situation: Situation) -> Iterator[tuple[Case, float]]:
    book, claims, current = situation.book, situation.claims, situation.current
    model, state, entry = book.model, int(current.state[0]), float(current.entry[0])
    classic = float(Prospective(book).reserve(state, _ONLY, current.entry).sum()) if model.payments_from(state) else 0.0
    if len(claims.life):
        truths, parts, _ = open_truths(book, situation.path, claims)
        outcomes = sorted(model.outcomes(model.history_states[claims.stage[0]]))
        for outcome, probability in zip(outcomes, truths.probability.tolist(), strict=True):
            yield Case(outcome, float(claims.onset[0]), probability), float(parts[0, outcome])
        if claims.died[0] != ALIVE:
            yield Case(state, entry, 1.0), classic
    elif situation.category[0] == CBNR and model.reporting:
        found = unreported(Conditional(book, current.entry), _ONLY, current.entry)
        stayed = 1 / (1 + float(found.odds[0]))
        yield Case(FIRST, entry, stayed), stayed * classic
        yield Case(None, entry, 1 - stayed), stayed * float(found.cost.sum())
    else:
        yield Case(state, entry, 1.0), classic
