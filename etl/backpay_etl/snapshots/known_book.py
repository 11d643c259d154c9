"""The book as it was known at any instant, rebuilt from one consistent read of the store.

A *view* is what was believed about one policy at one instant. A valuation first asks for some views (`closing_views`,
`changing_views` or `moving_views`), and then for their terms and spells (`view_tables`).
"""

import math
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_schema.chain import INSTANT, next_head
from backpay_schema.digests import digest
from backpay_schema.reading import TABLES, BookReader
from backpay_schema.zones import ZoneRules

from ..errors import InputError
from ..loads.vocabulary import Vocabulary, register_versions
from ..scratch import ScratchDatabase

PARTITION_ROWS = 1_200_000
UNREPORTED = "IBNR"  # The category of a pool of unreported claims, and a part of its id.


@dataclass(frozen=True)
class ViewTables:
    """What is believed in the views that one model version values, in order of `view`. Times are days since 1970.

    terms:  view, till, birth, cover_start, cover_end, and a `term_i` for each of the version's columns
    spells: view, state, code (the state's place in the version, or -1), start, stop, final, reported
    paid:   view, time, amount
    """

    terms: pa.Table
    spells: pa.Table
    paid: pa.Table


@dataclass(frozen=True)
class Snapshot:
    """The rows of the store's three bi-temporal tables.

    Those that `KnownBook.snapshot` gives are as they stood at an instant, in an order and in types that depend on
    nothing else.
    """

    policies: pa.Table
    states: pa.Table
    payments: pa.Table

    @property
    def digest(self) -> str:
        """The hash of the rows, which a run stores to prove what it valued."""
        return next_head(next_head(digest(self.policies), digest(self.states)), digest(self.payments))


class KnownBook:
    """A book, or some of its policies, as it was known at the instant `known_at`.

    `rows` are in order of policy, and the `scratch` database has them. A pool stands for the unreported claims of a
    product with random payments, which belong to no row. They must be valued just once, so only the whole book or its
    first partition `has_pools`. What holds for a product as a whole is found from the rows of the `whole_book`.
    """

    def __init__(
        self, scratch: ScratchDatabase, rows: Snapshot, known_at: datetime, time_zone: ZoneRules, has_pools: bool
    ) -> None:
        self.scratch, self.known_at, self.time_zone, self.has_pools = scratch, known_at, time_zone, has_pools
        self.rows = rows
        self._versions: Sequence[Vocabulary] = ()
        self._day = date.max
        self.whole_book = rows

    def earlier(self, known_at: datetime) -> "KnownBook":
        """The same policies as known at an earlier instant. Only one of the two can have views at a time."""
        earlier = KnownBook(self.scratch, self.rows, known_at, self.time_zone, self.has_pools)
        earlier.whole_book = self.whole_book
        return earlier

    def partitions(self) -> Iterator["KnownBook"]:
        """The book in parts that bound the memory, in order of policy. Each part is valid until the next is taken."""
        ids = self.rows.policies["policy_id"]
        count = math.ceil(len(ids) / PARTITION_ROWS)
        if count <= 1:
            yield self
            return
        firsts = sorted({ids[len(ids) * number // count].as_py() for number in range(1, count)})
        tables = vars(self.rows).values()
        edges = [[0, *(bisect_left(t["policy_id"], f, key=_text) for f in firsts), t.num_rows] for t in tables]
        for number in range(len(firsts) + 1):
            rows = Snapshot(*(table[at[number] : at[number + 1]] for table, at in zip(tables, edges, strict=True)))
            with known_book_of(rows, self.known_at, self.time_zone, self.has_pools and number == 0) as part:
                part.whole_book = self.whole_book
                yield part

    def snapshot(self) -> Snapshot:
        """The rows as they stood at `known_at`, with nothing that was entered or superseded later."""
        parts = [
            [part.scratch.fetch(f"canonical_{name}", known_at=self.known_at) for name in TABLES]
            for part in self.partitions()
        ]
        policies, states, payments = map(pa.concat_tables, zip(*parts, strict=True))
        # A snapshot without a policy ledger has the digest that it had before there were any.
        payments = payments.drop("payment") if payments["payment"].null_count == payments.num_rows else payments
        return Snapshot(
            *(table.cast(pa.schema(map(_canonical, table.schema))) for table in (policies, states, payments))
        )

    def changes_since(self, earlier: datetime, with_payments: bool = True) -> pa.Table:
        """Each term, state and payment about which belief has changed since an earlier instant, before and after."""
        queries = ("changes", "changed_payments") if with_payments else ("changes",)
        tables = (self.scratch.fetch(query, since=earlier, until=self.known_at) for query in queries)
        return pa.concat_tables(tables).sort_by("policy_id")

    def payments(self, with_ledger: bool = True) -> pa.Table:
        """What is believed to have been paid: policy_id, payment_id, paid_on, amount, and the ledger's `payment`."""
        return self.scratch.fetch("believed_payments", known_at=self.known_at, with_ledger=with_ledger)

    def openings(self) -> pa.Table:
        """The day from which each product's ledger is believed to run: product, opening."""
        return self.scratch.fetch("believed_openings", known_at=self.known_at)

    def spells(self, valid_at: date | None) -> pa.Table:
        """The spells that are believed, or only those in force on the day `valid_at`."""
        self.scratch.run("create_snapshot_views", known_at=self.known_at)
        return self.scratch.fetch("snapshot", valid_at=valid_at)

    def closing_views(
        self, day: date, versions: Sequence[Vocabulary], held: tuple[date, datetime] | None = None
    ) -> pa.Table:
        """Makes one view of each policy, at the close of a day. The columns are view, policy, policy_id and version.

        `held` is an earlier day and its close. It leaves out the policies that were neither covered nor known by then.
        """
        as_of, close = held or (day, self.known_at)
        return self._views("create_closing_views", day, versions, day=day, as_of=as_of, close=close)

    def changing_views(self, day: date, versions: Sequence[Vocabulary]) -> pa.Table:
        """Makes a view for each belief that has been held about a policy until the close of a day.

        Beside the columns of `closing_views`, `held_from` and `held_till` say when it was held.
        """
        return self._views("create_changing_views", day, versions, day=day, end=(day - date(1970, 1, 1)).days + 1)

    def moving_views(self, since: datetime, day: date, versions: Sequence[Vocabulary]) -> pa.Table:
        """Makes a view for each point at which a movement analysis values a policy.

        Beside the columns of `closing_views`, `instant` is the point's time and `step` says what changed there.
        """
        return self._views("create_moving_views", day, versions, since=since)

    def beliefs(self) -> pa.Table:
        """Every row ever believed, with both its periods. Each has a `state`, `terms`, or a payment's `amount`."""
        return self.scratch.fetch("beliefs", known_at=self.known_at)

    def view_tables(self, version: int, ahead: bool) -> ViewTables:
        """What is believed in those of the latest views that one model version values.

        Spells that begin after the views' day are included only if the method looks `ahead`.
        """
        terms = self.scratch.fetch_terms("terms", self._versions[version].columns, version=version)
        spells = self.scratch.fetch("spells", day=date.max if ahead else self._day, version=version)
        return ViewTables(terms, spells, self.scratch.fetch("paid_by_day", day=self._day, version=version))

    def courses(self, version: int) -> list[pa.Table]:
        """The four tables from which a fit learns when things were entered, for one model version's views.

        They say when each policy was first entered, when each spell was first reported, what was believed of each claim
        in turn, and how much was entered on each day.
        """
        return [
            self.scratch.fetch(query, version=version)
            for query in ("first_entries", "first_reports", "claim_beliefs", "entry_days")
        ]

    def texts(self, product: str, column: str) -> list[str]:
        """The distinct texts that a product's policies hold in a column, in all partitions.

        The list is empty for a single policy and for a later partition, so that the book is spoken for just once.
        """
        if not self.has_pools:
            return []
        self.scratch.register("whole_book", self.whole_book.policies)
        held = self.scratch.fetch("texts_held", product=product, name=column, known_at=self.known_at)
        return list(held["text"].to_pylist())

    def currencies(self) -> dict[str, set[str]]:
        """The currencies that each product's policies name on the last day known, in capitals."""
        held: dict[str, set[str]] = {}
        for row in self.scratch.fetch("currencies", known_at=self.known_at).drop_null().to_pylist():
            held.setdefault(row["product"], set()).add(row["currency"])
        return held

    def column_names(self) -> list[str]:
        """The names of the further columns that policies have, beyond those that backpay knows."""
        return list(self.scratch.fetch("column_names")["name"].to_pylist())

    def column(self, name: str, ids: pa.ChunkedArray) -> pa.ChunkedArray:
        """A column's value for some policies, as in force on the last day known."""
        terms = self.scratch.fetch("terms_in_force", known_at=self.known_at, name=name)
        values = terms[name if name in terms.column_names[:-1] else "other"]
        return values if ids.equals(terms["policy_id"]) else values.take(pc.index_in(ids, terms["policy_id"]))

    def not_yet_entered(self) -> pa.Table:
        """The policies that seem to belong in the views but were entered later: policy_id and first_entered."""
        return self.scratch.fetch("not_yet_entered", known_at=self.known_at, is_first=self.has_pools)

    def _views(self, query: str, day: date, versions: Sequence[Vocabulary], /, **parameters: object) -> pa.Table:
        """Replaces the table `views` by what a named query creates, and gives its rows."""
        self._day, self._versions = day, versions
        register_versions(self.scratch, versions)
        self.scratch.run(query, known_at=self.known_at, **parameters)
        return self.scratch.fetch("views")


@contextmanager
def known_book(
    reader: BookReader, known_at: datetime, policy: str | None = None, or_payee: bool = False, with_cash: bool = True
) -> Iterator[KnownBook]:
    """Reads a book, or one `policy` of it, and gives it as it was known at an instant.

    With `or_payee`, the policy may be one that only the ledger has. The ledger is bulky, and a question that does
    not need it is quicker without `with_cash`.
    """
    chosen = None if policy is None else [policy]
    policies = reader.rows("policies", chosen)
    if policy is not None and not policies.num_rows and not (or_payee and reader.rows("payments", chosen).num_rows):
        if re.search(rf" {UNREPORTED} \d{{4}}-\d\d$", policy):
            raise InputError(f"{policy!r} is a month of unreported claims, and no policy. --by policy shows its row.")
        raise InputError(f"There is no policy {policy!r} in the book. Ids are text: check case and leading zeros.")
    rows = Snapshot(policies, reader.rows("states", chosen), reader.rows("payments", chosen, with_cash=with_cash))
    with known_book_of(rows, known_at, reader.head.time_zone, policy is None) as known:
        if policy is not None and with_cash and (witnesses := reader.ledger_witnesses(known_at)):
            known.whole_book = Snapshot(*(reader.rows(table, witnesses) for table in TABLES))
        yield known


@contextmanager
def known_book_of(
    rows: Snapshot, known_at: datetime, time_zone: ZoneRules, has_pools: bool = True
) -> Iterator[KnownBook]:
    """Gives some rows that have been read already, such as those of an evidence file, as known at an instant."""
    with ScratchDatabase(time_zone) as scratch:
        rows = Snapshot(*map(_in_order, (rows.policies, rows.states, with_payment_names(rows.payments))))
        for name, table in (vars(rows) | {"policies": _numbered(rows.policies)}).items():
            scratch.register(f"read_{name}", table)
        scratch.run("create_book")
        yield KnownBook(scratch, rows, known_at, time_zone, has_pools)


def with_payment_names(payments: pa.Table) -> pa.Table:
    """Rows of payments with the column `payment`, which those of a snapshot lack if it has no policy ledger."""
    if "payment" in payments.column_names:
        return payments
    return payments.append_column("payment", pa.nulls(payments.num_rows, pa.string()))


def _in_order(rows: pa.Table) -> pa.Table:
    ids = rows["policy_id"]
    return rows.sort_by("policy_id") if pc.any(pc.less(ids[1:], ids[:-1])).as_py() else rows


def _numbered(policies: pa.Table) -> pa.Table:
    """The rows of policies with a number for each `policy`, and whether the row `is_only` one of its policy.

    Numbers are far quicker to join and to sort than ids.
    """
    ids, begins = policies["policy_id"], np.ones(policies.num_rows + 1, dtype=bool)
    begins[1:-1] = pc.not_equal(ids[1:], ids[:-1]).to_numpy()
    numbered = policies.append_column("policy", pa.array(np.cumsum(begins[:-1], dtype=np.int32)))
    return numbered.append_column("is_only", pa.array(begins[:-1] & begins[1:]))


def _text(value: pa.Scalar) -> str:
    return str(value.as_py())


def _canonical(column: pa.Field) -> pa.Field:
    """A column's type in a snapshot, which has instants in UTC whatever the book's time zone."""
    return column.with_type(INSTANT) if pa.types.is_timestamp(column.type) else column
