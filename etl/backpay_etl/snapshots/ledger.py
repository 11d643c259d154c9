"""What was known of the policy ledger: how far it reaches for each product, and its cash."""

from dataclasses import dataclass
from datetime import date, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from backpay_schema.reading import OPENINGS

from .known_book import KnownBook


@dataclass(frozen=True)
class LedgerScope:
    """How far a product's ledger reaches.

    payments: the names of the payments that its rows settle. An empty name stands for the benefits as one
    opening: the day before which all that fell due counts as paid, if one was given
    first_policy, first_history: the days on which the book first learned of the product's policies and claims
    """

    payments: frozenset[str]
    opening: date | None
    first_policy: date
    first_history: date | None

    @property
    def takeover(self) -> date | None:
        """The day on which a book with an opening took over the past, which had been paid as it fell due.

        That is the day of the first histories, if they came on the opening day or its eve. Otherwise it is the day of
        the first policies.
        """
        if self.opening is None:
            return None
        is_extract = self.first_history in (self.opening, self.opening - timedelta(days=1))
        return self.first_history if is_extract else self.first_policy


def ledger_scopes(known: KnownBook) -> dict[str, LedgerScope]:
    """The scope of each product's ledger. It is empty if no row of a ledger is known, and no opening."""
    whole = known.whole_book
    if not pc.any(_is_believed(whole.payments, known)).as_py():
        return {}
    for name, rows in vars(whole).items():
        known.scratch.register(f"whole_{name}", rows)
    rows = known.scratch.fetch("ledger_scope", known_at=known.known_at).to_pylist()
    return {row.pop("product"): LedgerScope(**row | {"payments": frozenset(row["payments"])}) for row in rows}


def ledger_cash(known: KnownBook, until: date) -> pa.Table:
    """What is believed to have been paid through a day, in order of policy: `policy_id, payment, paid_on, amount`."""
    rows = known.rows.payments
    is_cash = pc.and_(pc.not_equal(rows["policy_id"], OPENINGS), pc.less_equal(rows["valid_from"], until))
    cash = rows.select(["policy_id", "payment", "valid_from", "amount"]).rename_columns({"valid_from": "paid_on"})
    return cash.filter(pc.and_(pc.and_(is_cash, pc.not_equal(rows["amount"], 0)), _is_believed(rows, known)))


def _is_believed(payments: pa.Table, known: KnownBook) -> pa.ChunkedArray:
    """Whether each row of payments is one of the ledger that is believed."""
    now = pa.scalar(known.known_at, payments["entered"].type)
    stands = pc.and_(pc.less_equal(payments["entered"], now), pc.greater(payments["superseded"], now).fill_null(True))
    return pc.and_(stands, payments["payment"].is_valid())
