"""The transaction-time reserve of each life, in its parts."""

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Bools, Floats, Ints
from .history import Path
from .model import FIRST
from .open_claims import ALIVE, open_truths
from .situation import CBNR, Situation
from .solver.batch import Batch
from .solver.conditional import Conditional
from .solver.tables import Tables
from .solver.unreported import unreported
from .solver.worst_case import prospective


@dataclass(frozen=True)
class Reserves:
    """A row for each life."""

    cbni: Floats
    ibnr: Floats
    rbns: Floats
    naive: Floats
    revision_probability: Floats

    @property
    def reserve(self) -> Floats:
        return self.cbni + self.ibnr + self.rbns


def value(situation: Situation, *, tabulate: bool = True) -> Reserves:
    """Without `tabulate`, every life is solved on its own, which is slower and serves as a check."""
    book, current, count = situation.book, situation.current, len(situation.category)
    tables, silent = Tables(book, current, tabulate), np.flatnonzero(situation.category == CBNR)
    naive, (cbni, ibnr) = tables.classic(), np.zeros((2, count))
    odds, expected = _unreported(book, silent, current.entry, tables, naive)
    _fill_classic(book, current, naive)
    cbni[silent], ibnr[silent] = naive[silent] / (1 + odds), expected / (1 + odds)

    rbns, revision_probability = np.where(situation.category == CBNR, 0, naive), np.full(count, np.nan)
    rbns[situation.claims.life[situation.claims.died == ALIVE]] = 0
    for claims, batch, path in situation.open_claims():
        _, reserve, revision_probability[claims.life] = open_truths(batch, path, claims)
        rbns[claims.life] += reserve
    return Reserves(cbni, ibnr, rbns, naive, revision_probability)


def expected_backpay(situation: Situation) -> Floats:
    """For each payment, the part of the lives' reserve that is for the past: the reserve if nothing more fell due."""
    book = situation.book
    pasts = (replace(book.model, payments=(replace(p, ends=book.discount.origin),)) for p in book.model.payments)
    return np.array([value(replace(situation, book=replace(book, model=past))).reserve.sum() for past in pasts])


def _fill_classic(book: Batch, current: Path, reserve: Floats) -> None:
    """Solves for the classic reserves that are still NaN."""
    left: Bools = np.isnan(reserve)
    reserve[left] = 0
    for state in np.unique(current.state[left]).tolist():
        if book.model.payments_from(state):
            for life in book.portions(np.flatnonzero(left & (current.state == state))):
                values = prospective(book[life]).reserve(state, np.arange(len(life)), current.entry[life])
                reserve[life] = values.sum(axis=1)


def _unreported(book: Batch, silent: Ints, since: Floats, tables: Tables, classic: Floats) -> tuple[Floats, Floats]:
    """The odds of an unreported onset, and those odds times its cost: Sandqvist (2023), Theorem 3.4.

    Solving for a life gives its `classic` reserve too, which is filled in if it is NaN.
    """
    if not book.model.reporting:
        return np.zeros(len(silent)), np.zeros(len(silent))
    odds, expected = tables.unreported(silent)
    for rows in book.portions(np.flatnonzero(np.isnan(odds))):
        life = silent[rows]
        conditional, unsolved = Conditional(book[life], since[life]), np.flatnonzero(np.isnan(classic[life]))
        found = unreported(conditional, np.arange(len(life)), since[life])
        if len(unsolved):
            values = conditional.prospective.reserve(FIRST, unsolved, since[life[unsolved]])
            classic[life[unsolved]] = values.sum(axis=1)
        odds[rows], expected[rows] = found.odds, found.cost.sum(axis=1)
    return odds, expected
