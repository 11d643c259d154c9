"""The transaction-time cash flow, with its backpay: Buchardt, Furrer and Sandqvist (2023), section 4.

While a belief about the history stands, the insurer pays along it. When the belief changes at t,

    backpay = the value at t of the payments until t along the new history - the same along the old one

So what was paid, with interest, always equals the payments along the believed history (Sandqvist 2023, (2.1)).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.clock import INSTANT
from ..model.interest import Discount
from ..model.lives import Lives
from ..model.payment_names import payment_names
from ..model.product import FIRST, ProductModel
from ..numerics.arrays import Bools, Columns, Floats, Ints, ends_run, starts_run, totals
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

    def __getitem__(self, life: Ints) -> "BelievedHistories":
        columns = self.policy[life], self.since[life], self.until[life]
        return BelievedHistories(self.model, self.discount, self.lives[life], self.recorded.of(life), *columns)

    def taken_over(self, time: float) -> "BelievedHistories":
        """The histories of a book that went live at a time. What it believed then had been paid as it fell due."""
        held = self[np.flatnonzero(self.until >= time - INSTANT)]
        return replace(held, since=np.where(held.since < time - INSTANT, -np.inf, held.since))

    def may_be_paid(self) -> Ints:
        """The beliefs along which anything may be paid. Without a record, a life never leaves the first state."""
        if any(payment.state == FIRST and payment.target is None for payment in self.model.payments):
            return np.arange(len(self.policy))
        return np.unique(self.recorded.life)


@dataclass(frozen=True)
class Entries(Columns):
    """Amounts that fell due, each of one of the KINDS.

    payment: the number of the model's payment, or -1 for backpay
    name: the place of the payment's name in a list of them
    rate: a running payment's amount a year
    instalments: how many amounts of the contract it stands for
    """

    policy: Ints
    kind: Ints
    payment: Ints
    name: Ints
    start: Floats
    stop: Floats
    rate: Floats
    amount: Floats
    instalments: Floats

    @classmethod
    def none(cls) -> "Entries":
        return cls(*np.empty((4, 0), np.int64), *np.empty((5, 0)))


def fallen_due(beliefs: Sequence[BelievedHistories], by_name: bool = False) -> tuple[Entries, list[str]]:
    """All that fell due before the discount's origin, in order of policy and time, and the names of its payments.

    The backpay of one instant is one entry or, `by_name`, one for each payment.
    """
    names, due, halves = payment_names(held.model for held in beliefs), [Entries.none()], [Entries.none()]
    for held in beliefs:
        running, *own_halves = entries_of(held, names, np.full(len(held.policy), -np.inf))
        due.append(running)
        halves += own_halves
    backpay = net_backpay(Entries.concatenate(halves))
    if not by_name:
        backpay, names = _as_one(backpay, names)
    entries = Entries.concatenate([backpay, _joined(Entries.concatenate(due), by_name)])
    return entries[np.lexsort((entries.payment, entries.kind, entries.start, entries.policy))], names


def entries_of(held: BelievedHistories, names: Sequence[str], start: Floats) -> Iterator[Entries]:
    """What fell due while each belief stood, and then the two halves of the backpay as it began and ended.

    What fell due before each belief's `start` is left out.
    """
    model = replace(held.model, payments=tuple(payment for payment in held.model.payments if not payment.expense))
    name = np.array([names.index(payment.name) for payment in model.payments], dtype=np.int64)
    path = believed_path(model, held.lives, held.recorded, held.until)
    due = flows(model, held.lives, path, np.minimum(np.maximum(held.since, start), held.until), held.until)
    kind = np.where(due.stop > due.start, RUNNING, LUMP)
    labels = held.policy[due.life], kind, due.payment, name[due.payment]
    yield Entries(*labels, due.start, due.stop, due.rate, due.value, np.ones(len(kind)))

    # A belief takes over all its past payments when it begins, and hands them back when it ends.
    for sign, times in ((1, held.since), (-1, held.until)):
        counts = np.isfinite(times) & (times >= start - INSTANT) & (times < held.discount.origin)
        if not len(life := np.flatnonzero(counts)):
            continue
        time = times[life]
        past = flows(model, held.lives[life], path.of(life), time - np.inf, time, held.discount)
        cell, cells = past.life * len(names) + name[past.payment], len(life) * len(names)
        value, size, count = (
            totals(cell, each, cells) for each in (past.value, np.abs(past.value), 1.0 * (past.value != 0))
        )
        kept = np.flatnonzero(size)
        owner, place = np.divmod(kept, len(names))
        labels = held.policy[life[owner]], np.full(len(kept), BACKPAY), np.full(len(kept), -1), place
        time = time[owner]
        yield Entries(*labels, time, time, size[kept], sign * value[kept] / held.discount(time), sign * count[kept])


def net_backpay(halves: Entries) -> Entries:
    """Nets the halves of backpay for each policy, instant and name, and drops what is only rounding.

    Here `rate` holds the size of the payments that were compared.
    """
    halves = halves[np.lexsort((halves.name, halves.start, halves.policy))]
    net = _summed(halves, starts_run(halves.policy, halves.start, halves.name))
    net = net[np.abs(net.amount) > _ROUNDING * net.rate]
    return replace(net, instalments=np.maximum(np.abs(net.instalments), 1))


def _as_one(backpay: Entries, names: Sequence[str]) -> tuple[Entries, list[str]]:
    """Nets the backpay of each policy and instant over all payments. The names gain one for each such combination."""
    first, places = starts_run(backpay.policy, backpay.start), {name: place for place, name in enumerate(names)}
    starts, stops = np.flatnonzero(first), np.flatnonzero(np.roll(first, -1)) + 1
    net, own = _summed(backpay, first), backpay.name.tolist()
    for row in np.flatnonzero(stops - starts > 1):
        joined = " + ".join(names[place] for place in own[starts[row] : stops[row]])
        net.name[row] = places.setdefault(joined, len(places))
    return net[np.abs(net.amount) > _ROUNDING * net.rate], list(places)


def _joined(due: Entries, by_name: bool) -> Entries:
    """Joins the pieces of a running payment that a change of belief did not affect."""
    due = due[due.amount != 0]
    due = due[np.lexsort((due.start, due.payment, due.kind, due.policy))]
    first = starts_run(due.policy, due.kind, due.payment, due.name * by_name, np.nan_to_num(due.rate))
    return _summed(due, first | (due.kind == LUMP) | (due.start > np.roll(due.stop, 1) + INSTANT))


def _summed(entries: Entries, first: Bools) -> Entries:
    """Merges each run of entries into one. `first` marks the entry with which a run starts."""
    run = np.cumsum(first) - 1
    amount, instalments = totals(run, entries.amount, 0), totals(run, entries.instalments, 0)
    return replace(entries[first], stop=entries.stop[ends_run(run)], amount=amount, instalments=instalments)
