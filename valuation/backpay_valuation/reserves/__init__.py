"""The transaction-time reserve: the expected value of all payments given what is known, less those already made.

That is Remark 5.6 of Buchardt, Furrer and Sandqvist (2023). What is known gives each life its branches and its
weights: `no_claim` and `silence` those of a life whose record is decided, and `open_claims` those of the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, groups, totals
from ..contract import Flows, accrued
from ..situation import CBNR, Situation
from . import no_claim, open_claims, silence
from .branching import Branching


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


def value(situation: Situation, *, exact: bool = False) -> Reserves:
    """By the engine or, if `exact`, by the slow reference solver."""
    count, is_cbnr = len(situation.category), situation.category == CBNR
    reserve, cbni, naive = np.zeros((3, count))
    revision_probability = np.full(count, np.nan)
    for branching in branchings(situation):
        lives, branches, found = branching.lives, branching.branches, branching.tallies(exact)
        reserve[lives] += totals(branches.life, branches.probability * branching.owed(found), len(lives))
        believed = np.flatnonzero(branches.was_paid)
        naive[lives[branches.life[believed]]] = found.classic[believed]
        cbni[lives[branches.life[believed]]] = (found.stayed_share * found.classic)[believed]
        if branching.revision_probability is not None:
            revision_probability[lives] = branching.revision_probability
    owing = unpaid(situation).total(count)
    cbni, ibnr, rbns = np.where(is_cbnr, cbni, 0), np.where(is_cbnr, reserve - cbni, 0), np.where(is_cbnr, 0, reserve)
    return Reserves(cbni, ibnr, rbns + owing, naive + owing, revision_probability)


def variance(situation: Situation) -> Floats:
    """Of each life's present value, given what is known: that within each branch, and that between them."""
    variances = np.zeros(len(situation.category))
    for branching in branchings(situation):
        branches, found, count = branching.branches, branching.tallies(squares=True), len(branching.lives)
        owed = branching.owed(found)
        spread = (owed - totals(branches.life, branches.probability * owed, count)[branches.life]) ** 2
        variances[branching.lives] += totals(branches.life, branches.probability * (found.variance + spread), count)
    return variances


def cash_flow(situation: Situation, edges: Floats) -> tuple[Floats, Floats]:
    """The lives' payments in the periods that start at `edges`, and the backpay that is expected for the time before.

    They are (period, payment, nominal or discounted) and (payment). The discounted ones add up to the reserve.
    """
    flows, due = np.zeros((len(edges) + 1, len(situation.book.model.payments), 2)), unpaid(situation)
    for branching in branchings(situation):
        flows += branching.cash_flow(edges)
    period = np.searchsorted(edges, due.start, side="right") - 1
    np.add.at(flows, (period, due.payment), np.column_stack([due.rate, due.value]))
    return flows[:-1], flows[-1, :, 1]


def unpaid(situation: Situation) -> Flows:
    """What has accrued along the believed paths, and falls due at the close of its period."""
    book = situation.book
    return accrued(book.model, book.lives, situation.path, book.now, book.discount)


def branchings(situation: Situation) -> Iterator[Branching]:
    """Every life that may yet pay or be paid anything. One whose claim was undecided at its death is in two."""
    book, current, claims = situation.book, situation.current, situation.claims
    model, is_decided = book.model, np.ones(len(current.state), dtype=bool)
    is_decided[claims.life[claims.is_alive]] = False
    for state in (state for state in range(len(model.states)) if model.payments_from(state)):
        if len(lives := np.flatnonzero(is_decided & (current.state == state))):
            weights = silence.weights(model, [state]) if model.unreported == "any" else no_claim.weights(model, state)
            yield Branching.believed(lives, book[lives], weights, state, current.entry[lives])
    for rows in groups(claims.stage, claims.died):
        yield open_claims.branching(book[claims.life[rows]], situation.path.of(claims.life[rows]), claims[rows])
