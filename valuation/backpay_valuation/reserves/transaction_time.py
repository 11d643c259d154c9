"""The transaction-time reserve: the expected value of all payments given what is known, less those already made.

That is Remark 5.6 of Buchardt, Furrer and Sandqvist (2023). What is known gives each life its branches and its
weights: `decided` those of a life whose present spell is certain, by `no_claim` or `silence`, and `open_claims` those
of the others. An undecided spell of the past adds its expected backpay.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Floats, starts_run, totals
from ..payments.contract import Flows, accrued
from . import decided, rbns
from .branched_lives import BranchedLives
from .knowledge import CBNR, Knowledge
from .undecided import ALIVE
from .verdicts import Verdicts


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


def value(knowledge: Knowledge, *, exact: bool = False) -> Reserves:
    """By the engine or, if `exact`, by the slow reference solver."""
    count, is_cbnr = len(knowledge.category), knowledge.category == CBNR
    reserve, cbni, naive = np.zeros((3, count))
    for branching in branch_lives(knowledge):
        lives, found = branching.lives, branching.solve(exact)
        classic = branching.naive(found)
        reserve[lives] += branching.reserve(found)
        naive[lives] += classic
        cbni[lives] += branching.unmoved(found) * classic
    verdicts, backpay = _past_verdicts(knowledge)
    reserve += totals(verdicts.life, verdicts.probability * backpay.sum(axis=1), count)
    owing = unpaid(knowledge).total(count)
    return Reserves(
        cbni=np.where(is_cbnr, cbni, 0),
        ibnr=np.where(is_cbnr, reserve - cbni, 0),
        rbns=np.where(is_cbnr, 0, reserve) + owing,
        naive=naive + owing,
        revision_probability=_revision_probability(knowledge),
    )


def variance(knowledge: Knowledge) -> Floats:
    """Of each life's present value, given what is known: that within each branch, and that between them."""
    verdicts, backpay = _past_verdicts(knowledge)
    cluster, owed = verdicts.cluster, backpay.sum(axis=1)
    spread = (owed - totals(cluster, verdicts.probability * owed, 0)[cluster]) ** 2
    variances = totals(verdicts.life, verdicts.probability * spread, len(knowledge.category))
    for branching in branch_lives(knowledge):
        variances[branching.lives] += branching.variance(branching.solve(squares=True))
    return variances


def cash_flow(knowledge: Knowledge, edges: Floats) -> tuple[Floats, Floats]:
    """The lives' payments in the periods that start at `edges`, and the backpay that is expected for the time before.

    They are (period, payment, nominal or discounted) and (payment). The discounted ones add up to the reserve.
    """
    flows, due = np.zeros((len(edges) + 1, len(knowledge.batch.model.payments), 2)), unpaid(knowledge)
    for branching in branch_lives(knowledge):
        flows += branching.cash_flow(edges)
    verdicts, backpay = _past_verdicts(knowledge)
    flows[-1, :, 1] += verdicts.probability @ backpay
    period = np.searchsorted(edges, due.start, side="right") - 1
    np.add.at(flows, (period, due.payment), np.column_stack([due.rate, due.value]))
    return flows[:-1], flows[-1, :, 1]


def unpaid(knowledge: Knowledge) -> Flows:
    """What has accrued along the believed paths, and falls due at the close of its period."""
    batch = knowledge.batch
    return accrued(batch.model, batch.lives, knowledge.path, batch.now, batch.discount)


def branch_lives(knowledge: Knowledge) -> Iterator[BranchedLives]:
    """Every life that may yet pay or be paid anything. One whose claim was undecided at its death is in two."""
    verdicts, is_decided = knowledge.verdicts, np.ones(len(knowledge.batch.now), dtype=bool)
    is_decided[verdicts.life[verdicts.is_open & (verdicts.died == ALIVE)]] = False
    yield from decided.branch_lives(knowledge, is_decided)
    yield from rbns.branch_lives(knowledge)


def _past_verdicts(knowledge: Knowledge) -> tuple[Verdicts, Floats]:
    """Those that only bring backpay, and that backpay by payment."""
    verdicts = knowledge.verdicts[~knowledge.verdicts.is_open]
    return verdicts, rbns.arrears(knowledge, verdicts)


def _revision_probability(knowledge: Knowledge) -> Floats:
    """That some undecided spell of a life turns out not to be what it is paid as."""
    undecided, probability = knowledge.undecided, np.full(len(knowledge.batch.now), np.nan)
    as_paid = knowledge.chances[np.arange(len(undecided.life)), knowledge.batch.model.paid_states[undecided.stage]]
    first = np.flatnonzero(starts_run(undecided.life))
    probability[undecided.life[first]] = 1 - np.multiply.reduceat(as_paid, first)
    return probability
