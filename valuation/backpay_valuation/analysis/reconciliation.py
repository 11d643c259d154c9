"""Compares what fell due with the cash in a ledger.

An *account* is what one policy is owed under one name. Its number is `policy * len(names) + the name's place`.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.payment_names import payment_names, premium_names
from ..model.product import ProductModel
from ..numerics import workers
from ..numerics.arrays import Bools, Columns, Floats, Ints, batches, totals
from ..payments.backpay import BACKPAY, BelievedHistories, Entries, entries_of, net_backpay

HALF_A_CENT = 0.005
AS_ONE = ""  # The name of the account in which a product's benefits are reconciled as one.

_FLOAT_ERROR = 1e-7  # A difference of just the tolerance must not pass it by the last bits of its sums.
_AT_ONCE = 20_000  # Beliefs. Each may have hundreds of instalments.


@dataclass(frozen=True)
class Cash(Columns):
    """The rows of a ledger. `time` is the start of the day on which each was paid."""

    account: Ints
    time: Floats
    amount: Floats


@dataclass(frozen=True)
class Dues(Columns):
    """Amounts that fell due, each of one of the kinds of `payments.backpay` and from `start` to `stop`.

    `instalments` is the number of amounts in it that a ledger may have rounded.
    """

    account: Ints
    kind: Ints
    start: Floats
    stop: Floats
    amount: Floats
    instalments: Floats

    @classmethod
    def none(cls) -> "Dues":
        return cls(*np.empty((2, 0), np.int64), *np.empty((4, 0)))


@dataclass(frozen=True)
class Accounts:
    """Says to which account each payment of each policy belongs.

    names: those of all payments, after AS_ONE
    product: the number of each policy's product
    places: for each product and name, the place of the account's name, or -1 if the product's ledger leaves it out
    opening: for each product, the time before which all that fell due counts as paid
    """

    names: Sequence[str]
    product: Ints
    places: Ints
    opening: Floats

    @classmethod
    def of(
        cls,
        product: Ints,
        models: Sequence[Sequence[ProductModel]],
        in_ledger: Sequence[Collection[str]],
        opening: Floats,
    ) -> "Accounts":
        """The accounts of some policies, from each product's `models` and the names that are `in_ledger` for it."""
        named = [name for names in in_ledger for name in sorted(names)]
        names = list(dict.fromkeys([AS_ONE, *payment_names(model for each in models for model in each), *named]))
        places = np.full((len(models), len(names)), -1)
        for number, (own_models, own_names) in enumerate(zip(models, in_ledger, strict=True)):
            premiums = premium_names(own_models)
            for place, name in enumerate(names):
                if AS_ONE in own_names and name not in premiums:
                    places[number, place] = 0
                elif name in own_names:
                    places[number, place] = place
        return cls(names, product, places, opening)

    def __len__(self) -> int:
        return len(self.product) * len(self.names)

    def number(self, policy: Ints, name: Ints) -> Ints:
        """The account of each policy's payment, or -1 if it has none."""
        place = self.places[self.product[policy], name]
        return np.where(place < 0, -1, policy * len(self.names) + place)

    def policy(self, account: Ints) -> Ints:
        """The policy that each account belongs to."""
        return account // len(self.names)

    def opens(self, policy: Ints) -> Floats:
        """The time of the opening for each policy."""
        return np.asarray(self.opening[self.product[policy]])

    def by_policy(self, amounts: Floats) -> Floats:
        """Each policy's sum of an amount that is given for each account."""
        return np.asarray(amounts.reshape(-1, len(self.names)).sum(axis=1))

    def cash(self, policy: Ints, name: Ints, time: Floats, amount: Floats) -> Cash:
        """The rows of a ledger in their accounts. Those before the opening are left out, for all that is settled."""
        cash = Cash(self.number(policy, name), time, amount)
        return cash[(time >= self.opens(policy)) & (cash.account >= 0)]

    def covered(self, held: BelievedHistories) -> BelievedHistories:
        """Some beliefs under a model that has only the payments that the ledger of any of their policies names."""
        is_named = np.any(self.places[np.unique(self.product[held.policy])] >= 0, axis=0).tolist()
        payments = (each for each in held.model.payments if not each.expense and is_named[self.names.index(each.name)])
        return replace(held, model=replace(held.model, payments=tuple(payments)))


@dataclass(frozen=True)
class AccountBalances:
    """For each account since its opening: what fell `due`, what was `paid`, and the `rounding` that is allowed."""

    due: Floats
    paid: Floats
    rounding: Floats

    @classmethod
    def of(cls, accounts: Accounts, beliefs: Sequence[BelievedHistories], cash: Cash) -> "AccountBalances":
        due, instalments = np.zeros((2, len(accounts)))
        for part in dues(accounts, beliefs):
            np.add.at(due, part.account, part.amount)
            np.add.at(instalments, part.account, part.instalments)
        return cls(due, totals(cash.account, cash.amount, len(accounts)), HALF_A_CENT * instalments)

    def differs(self, tolerance: float = HALF_A_CENT) -> Bools:
        """Whether each account's difference is more than rounding and a tolerance explain."""
        return np.asarray(np.abs(self.due - self.paid) > self.rounding + tolerance + _FLOAT_ERROR)

    def outstanding(self) -> tuple[Floats, Floats]:
        """What is payable on each account, and what is recoverable."""
        difference = np.where(self.differs(), self.due - self.paid, 0)
        return np.maximum(difference, 0), np.maximum(-difference, 0)


def dues(accounts: Accounts, beliefs: Sequence[BelievedHistories], since: float | None = None) -> Iterator[Dues]:
    """All that fell due on the accounts since their opening, or `since` a time, in parts that bound the memory."""

    def of_some(task: tuple[BelievedHistories, Ints]) -> list[Entries]:
        some = task[0][task[1]]
        start = accounts.opens(some.policy) if since is None else np.full(len(some.policy), since)
        return list(entries_of(some, accounts.names, start))

    def in_accounts(entries: Entries) -> Dues:
        account = accounts.number(entries.policy, entries.name)
        due = Dues(account, entries.kind, entries.start, entries.stop, entries.amount, entries.instalments)
        return due if (is_kept := (account >= 0) & (entries.amount != 0)).all() else due[is_kept]

    covered = [held for held in map(accounts.covered, beliefs) if held.model.payments]
    tasks = ((held, life) for held in covered for life in batches(held.may_be_paid(), _AT_ONCE))
    halves = [Entries.none()]
    # NumPy lets go of the interpreter's lock for arrays of this size. A cluster would cost more than it saves.
    with workers.using(None):
        for running, *backpay in workers.in_threads(of_some, tasks):
            halves += backpay
            yield in_accounts(running)
    yield in_accounts(net_backpay(Entries.concatenate(halves)))


def due_by_account(accounts: Accounts, beliefs: Sequence[BelievedHistories], since: float | None = None) -> Floats:
    """The sum of the `dues` for each account."""
    due = np.zeros(len(accounts))
    for part in dues(accounts, beliefs, since):
        np.add.at(due, part.account, part.amount)
    return due


def due_by_kind(accounts: Accounts, beliefs: Sequence[BelievedHistories], since: float) -> Floats:
    """What fell due after a time and after the opening: (running payments or backpay, account)."""
    due = np.zeros((2, len(accounts)))
    for part in dues(replace(accounts, opening=np.maximum(accounts.opening, since)), beliefs):
        np.add.at(due, ((part.kind == BACKPAY).astype(np.int64), part.account), part.amount)
    return due


def of_policies(beliefs: Sequence[BelievedHistories], policy: Ints) -> list[BelievedHistories]:
    """The beliefs about some policies."""
    return [held[life] for held in beliefs if len(life := np.flatnonzero(np.isin(held.policy, policy)))]
