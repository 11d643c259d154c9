"""The transaction-time reserve: Buchardt, Furrer and Sandqvist (2023), Remark 5.6.

    reserve = E[the value of all payments along the true history | what is known] - the value of what was paid

`value` computes it in three steps. What is known gives each life its *branches*, the things that may be true of it, and
a weight for each path that it may have taken unseen: see `ibnr.py` for a life with no reported claim, `rbns.py` for one
with an undecided claim, and `silence.py`. A solver then values the branches. Last, the undecided spells that lie wholly
in the past add their expected backpay.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Floats, starts_run, totals
from ..payments.contract import Flows, accrued
from . import decided, ibnr, rbns
from .branched_lives import BranchedLives
from .knowledge import CBNR, Knowledge
from .undecided import ALIVE
from .verdicts import Verdicts


@dataclass(frozen=True)
class Reserves:
    """The parts of the reserve, with a row for each life.

    cbni, ibnr: the two parts of the reserve of a life with no reported claim
    rbns: the reserve of any other life, and what has accrued but is not yet paid
    naive: the classic reserve, which takes the record as true and complete
    revision_probability: the chance that an undecided spell is decided otherwise than it is paid, or NaN without one
    """

    cbni: Floats
    ibnr: Floats
    rbns: Floats
    naive: Floats
    revision_probability: Floats

    @property
    def reserve(self) -> Floats:
        """The whole reserve of each life."""
        return self.cbni + self.ibnr + self.rbns


def value(knowledge: Knowledge, *, exact: bool = False) -> Reserves:
    """The reserve of each life, by the engine or, if `exact`, by the slow reference solver."""
    count, is_cbnr = len(knowledge.category), knowledge.category == CBNR
    reserve, naive, unmoved = np.zeros((3, count))
    for group in branch_lives(knowledge):
        values = group.solve(exact)
        reserve[group.lives] += group.reserve(values)
        naive[group.lives] += group.naive(values)
        unmoved[group.lives] += group.unmoved(values)
    verdicts, backpay = _past_verdicts(knowledge)
    reserve += totals(verdicts.life, verdicts.probability * backpay.sum(axis=1), count)
    owing = unpaid(knowledge).total(count)
    not_incurred, not_reported = ibnr.split(reserve, naive, unmoved)
    return Reserves(
        cbni=np.where(is_cbnr, not_incurred, 0),
        ibnr=np.where(is_cbnr, not_reported, 0),
        rbns=np.where(is_cbnr, 0, reserve) + owing,
        naive=naive + owing,
        revision_probability=_revision_probability(knowledge),
    )


def variance(knowledge: Knowledge) -> Floats:
    """The variance of each life's present value, given what is known: within its branches plus between them."""
    verdicts, backpay = _past_verdicts(knowledge)
    cluster, owed = verdicts.cluster, backpay.sum(axis=1)
    spread = (owed - totals(cluster, verdicts.probability * owed, 0)[cluster]) ** 2
    variances = totals(verdicts.life, verdicts.probability * spread, len(knowledge.category))
    for group in branch_lives(knowledge):
        variances[group.lives] += group.variance(group.solve(squares=True))
    return variances


def cash_flow(knowledge: Knowledge, edges: Floats) -> tuple[Floats, Floats]:
    """The lives' expected payments in the periods that start at `edges`, and the backpay expected for the time before.

    The first has the shape (period, payment, nominal or discounted), and the second (payment). The discounted payments
    and the backpay add up to the reserve.
    """
    flows, due = np.zeros((len(edges) + 1, len(knowledge.batch.model.payments), 2)), unpaid(knowledge)
    for group in branch_lives(knowledge):
        flows += group.cash_flow(edges)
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
    """The lives that may yet pay or be paid anything, in groups that can be solved together.

    A life whose claim was undecided at its death is in two groups: one for that claim, and one for the time since.
    """
    verdicts, is_decided = knowledge.verdicts, np.ones(len(knowledge.batch.now), dtype=bool)
    is_decided[verdicts.life[verdicts.is_open & (verdicts.died == ALIVE)]] = False
    yield from decided.branch_lives(knowledge, is_decided)
    yield from rbns.branch_lives(knowledge)


def _past_verdicts(knowledge: Knowledge) -> tuple[Verdicts, Floats]:
    """The verdicts that cannot change the future, and the backpay that each would bring: (verdict, payment)."""
    verdicts = knowledge.verdicts[~knowledge.verdicts.is_open]
    return verdicts, rbns.arrears(knowledge, verdicts)


def _revision_probability(knowledge: Knowledge) -> Floats:
    """The chance that some undecided spell of each life turns out not to be what it is paid as."""
    undecided, probability = knowledge.undecided, np.full(len(knowledge.batch.now), np.nan)
    as_paid = knowledge.chances[np.arange(len(undecided.life)), knowledge.batch.model.paid_states[undecided.stage]]
    first = np.flatnonzero(starts_run(undecided.life))
    probability[undecided.life[first]] = 1 - np.multiply.reduceat(as_paid, first)
    return probability
