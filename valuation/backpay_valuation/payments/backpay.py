"""The transaction-time cash flow, with its backpay: Buchardt, Furrer and Sandqvist (2023), section 4.

While a belief about the history stands, the insurer pays along it. When the belief changes at t,

    backpay = the value at t of the payments until t along the new history - the same along the old one

So what was paid, with interest, always equals the payments along the believed history (Sandqvist 2023, (2.1)).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..model.clock import INSTANT
from ..model.interest import Discount
from ..model.lives import Lives
from ..model.product import ProductModel
from ..numerics.arrays import Bools, Columns, Floats, Ints, ends_run, starts_run
from .contract import flows
from .paths import Recorded, believed_path

KINDS = ("backpay", "lump", "running")
BACKPAY, LUMP, RUNNING = range(3)

_ROUNDING = 1e-10  # A change this small, relative to the payments compared, is no backpay.


@dataclass(frozen=True)
class BelievedHistories:
    """Histories that the insurer believed for a time, under one model.

    Each row of `lives` is one belief about a `policy`, which was held from `since` until `until`.
    """

    model: ProductModel
    discount: Discount
    lives: Lives
    recorded: Recorded
    policy: Ints
    since: Floats
    until: Floats


@dataclass(frozen=True)
class Entries(Columns):
    """Lines of the ledger of payments made, each of one of the KINDS.

    `payment` is the number of the model's payment, or -1 for backpay. `rate` is a running payment's amount a year.
    """

    policy: Ints
    kind: Ints
    payment: Ints
    start: Floats
    stop: Floats
    rate: Floats
    amount: Floats


def ledger(beliefs: Iterable[BelievedHistories]) -> Entries:
    """All that was paid before the discount's origin, in order of policy and time."""
    parts = [Entries(*np.empty((3, 0), np.int64), *np.empty((4, 0)))]
    entries = Entries.concatenate(parts + [part for held in beliefs for part in _entries(held)])
    is_backpay = entries.kind == BACKPAY
    entries = Entries.concatenate([_net(entries[is_backpay]), _joined(entries[~is_backpay])])
    return entries[np.lexsort((entries.payment, entries.kind, entries.start, entries.policy))]


def _entries(held: BelievedHistories) -> Iterable[Entries]:
    """What was paid while each belief stood, and the two halves of the backpay as it began and ended."""
    model = replace(held.model, payments=tuple(payment for payment in held.model.payments if not payment.expense))
    lives, count = held.lives, len(held.lives)
    path = believed_path(model, lives, held.recorded, held.until)
    due = flows(model, lives, path, held.since, held.until)
    kind = np.where(due.stop > due.start, RUNNING, LUMP)
    yield Entries(held.policy[due.life], kind, due.payment, due.start, due.stop, due.rate, due.value)

    # A belief takes over all its past payments when it begins, and hands them back when it ends.
    for sign, time in ((1, held.since), (-1, held.until)):
        past = flows(model, lives, path, np.full(count, -np.inf), time, held.discount)
        amount = sign * past.total(count) / held.discount(time)
        size = replace(past, value=np.abs(past.value)).total(count)
        backpay = Entries(held.policy, np.full(count, BACKPAY), np.full(count, -1), time, time, size, amount)
        yield backpay[time < held.discount.origin]


def _net(backpay: Entries) -> Entries:
    """Nets the halves of backpay for each policy and instant, and drops what is only rounding.

    Here `rate` holds the size of the payments that were compared.
    """
    backpay = backpay[np.lexsort((backpay.start, backpay.policy))]
    net = _summed(backpay, starts_run(backpay.policy, backpay.start))
    return net[np.abs(net.amount) > _ROUNDING * net.rate]


def _joined(due: Entries) -> Entries:
    """Joins the pieces of a running payment that a change of belief did not affect."""
    due = due[due.amount != 0]
    due = due[np.lexsort((due.start, due.payment, due.kind, due.policy))]
    first = starts_run(due.policy, due.kind, due.payment, np.nan_to_num(due.rate))
    return _summed(due, first | (due.kind == LUMP) | (due.start > np.roll(due.stop, 1) + INSTANT))


def _summed(entries: Entries, first: Bools) -> Entries:
    """Merges each run of entries into one. `first` marks the entry with which a run starts."""
    run = np.cumsum(first) - 1
    amount = np.bincount(run, entries.amount).astype(np.float64)
    return replace(entries[first], stop=entries.stop[ends_run(run)], amount=amount)
