"""The explanation of one policy: all that was believed of it, what was paid and why, and the terms of its reserve."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.kinds import Segment
from backpay_valuation.model.product import FIRST

from ..common.errors import BackpayError, printable
from ..common.output import render
from ..common.tables import as_dates
from ..common.times import close_of
from ..products.catalogue import Products
from ..products.portfolio import Portfolio
from ..valuing import valuation
from ..valuing.differences import differences
from ..valuing.payments import payments_made

Row = dict[str, Any]
_NEGLIGIBLE = 1e-9  # of the largest term

# For each part of the text: its title, and the heading of each column that it shows.
_BELIEVED = {"entered": "entered", "superseded": "superseded"}
_BOTH_TIMES = {"valid_from": "valid_from", "valid_till": "valid_till", **_BELIEVED}
_COSTS = {"probability": "probability", "if_true": "if_true", "amount": "amount"}
_LAYOUTS = {
    "terms": ("Terms: when they held, and when they were believed", {"what": "term", "detail": "value", **_BOTH_TIMES}),
    "history": ("History: when it held, and when it was believed", {"what": "state", **_BOTH_TIMES, "detail": ""}),
    "payments": (
        "Payments: when they were believed",
        {"what": "payment", "valid_from": "paid_on", "amount": "amount", **_BELIEVED, "detail": ""},
    ),
    "paid": (
        "Paid so far",
        {"what": "kind", "valid_from": "from", "valid_till": "till", "amount": "amount", "detail": "because"},
    ),
    "difference": ("Due less what the ledger paid", {"what": "payment", "amount": "amount", "detail": "likely cause"}),
    "reserve": (
        "Reserve: what may be true, and what it would cost",
        {"what": "case", "valid_from": "since", "detail": "payment", **_COSTS},
    ),
}


def explain(known: KnownBook, products: Products, policy: str, day: date) -> pa.Table:
    """The table of `Book.explain`. Its `part` is terms, history, payments, paid, difference or reserve.

    The metadata `summary` has the reserve in a sentence.
    """
    beliefs = known.beliefs().to_pylist()
    portfolio = Portfolio.at_close(known, products, day) if any(row["terms"] for row in beliefs) else None
    if not (portfolio and portfolio.segments):
        raise BackpayError(
            f"The book did not hold policy {policy!r} on {day}. Give a later --as-of. "
            "A policy is held from its `entered` time, or else from the time of its load."
        )
    portfolio.warn_of_doubts(known)
    [segment] = portfolio.segments
    [valued] = valuation.reserve_table(portfolio, valuation.reserve_figures(portfolio)).to_pylist()
    rows = [
        *_believed(beliefs, segment.term_names),
        *_paid(known, products, day),
        *_differences(known, products, day),
        *_reserve(segment, valued["reserve"]),
    ]
    schema = pa.schema(
        dict.fromkeys(("part", "what", "detail"), pa.string())
        | dict.fromkeys(("valid_from", "valid_till"), pa.date32())
        | dict.fromkeys(("entered", "superseded"), pa.timestamp("us", known.time_zone.name))
        | dict.fromkeys(("probability", "if_true", "amount"), pa.float64())
    )
    digits = 2 if max(abs(valued["reserve"]), abs(valued["naive"])) >= 50 or not valued["reserve"] else 6
    summary = (
        f"{segment.model.kind.unit.capitalize()} {policy} ({valued['product']}) at the close of {day}: "
        f"{valued['category']}, with a reserve of {valued['reserve']:,.{digits}f}. "
        f"The naive reserve is {valued['naive']:,.{digits}f}."
    )
    return pa.Table.from_pylist(rows, schema.with_metadata({"summary": summary}))


def part_of(table: pa.Table, part: str) -> pa.Table:
    """The rows of one part of an explanation."""
    return table.filter(pc.field("part") == part)


def as_text(table: pa.Table) -> Iterator[str]:
    """An explanation as text: its summary, and a small table for each part."""
    yield printable(table.schema.metadata[b"summary"].decode()) + "\n"
    for part, (title, columns) in _LAYOUTS.items():
        rows = part_of(table, part)
        if part in ("payments", "difference") and not rows.num_rows:
            continue
        title = "Due so far" if part == "paid" and part_of(table, "difference").num_rows else title
        shown = pa.table({name: _plain_days(rows[column]) for column, name in columns.items()})
        summed = ["amount"] if part in ("paid", "reserve") else []
        text = render(shown, "table", summed, ["if_true", "amount"]) if rows.num_rows else "None.\n"
        yield f"\n{title}\n\n{text}"


def _plain_days(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column of instants as days, if all of them are at midnight. Any other column stays as it is."""
    if not pa.types.is_timestamp(column.type):
        return column
    clock = pc.local_timestamp(column)
    return clock.cast(pa.date32()) if clock.equals(pc.floor_temporal(clock, unit="day")) else column


def _believed(beliefs: list[Row], names: Mapping[str, str]) -> Iterator[Row]:
    """The rows of the parts `terms`, `history` and `payments`. A term that never changed has one row.

    `names` are those under which some terms are shown.
    """
    versions = [
        (row, {names.get(t["key"], t["key"]): t["value"] for t in row["terms"]}) for row in beliefs if row["terms"]
    ]
    for name in dict.fromkeys(name for _, terms in versions for name in terms):
        values = {terms.get(name) for _, terms in versions}
        if len(values) > 1:
            yield from (row | {"part": "terms", "what": name, "detail": terms.get(name)} for row, terms in versions)
        elif values != {None}:
            yield {"part": "terms", "what": name, "detail": values.pop(), "entered": versions[0][0]["entered"]}
    for row in (row for row in beliefs if row["state"]):
        yield row | {"part": "history", "what": row["state"], "detail": "final" if row["final"] else None}
    for row in (row for row in beliefs if row["amount"] is not None):
        yield row | {"part": "payments", "what": row["payment_id"], "detail": row["payment"] or None}


def _paid(known: KnownBook, products: Products, day: date) -> Iterator[Row]:
    """The rows of the part `paid`. Each backpay has the news that brought it."""
    rows = payments_made(known, products, day).to_pylist()
    backpay = Counter(row["from"] for row in rows if row["kind"] == "backpay")
    for row in rows:
        why = _news(known, products, row["from"]) if row["kind"] == "backpay" else None
        if why is not None and backpay[row["from"]] > 1 and row["payment"]:
            why = f"{row['payment']}: {why}"
        period = {"valid_from": row["from"], "valid_till": row["till"]}
        yield {"part": "paid", "what": row["kind"], "detail": why, "amount": row["amount"]} | period


def _differences(known: KnownBook, products: Products, day: date) -> Iterator[Row]:
    """The rows of the part `difference`: what `reconcile` shows of the policy."""
    table = differences(known, products, day)
    for row in [] if table is None else table.to_pylist():
        yield {"part": "difference", "what": row["payment"], "detail": row["cause"], "amount": row["difference"]}


def _news(known: KnownBook, products: Products, day: date) -> str:
    """Says what was learned on a day, or else that a new model or method took effect."""
    before, after = (close_of(day - timedelta(days=days), "", known.time_zone) for days in (1, 0))
    news = []
    for change in known.earlier(after).changes_since(before, with_payments=False).to_pylist():
        period = "".join(f" {word} {change[f'valid_{word}']}" for word in ("from", "till") if change[f"valid_{word}"])
        subject, nothing = ("", "no claim") if change["what"] == "state" else (f"{change['what']} ", "none")
        told = f"{subject}{change['after'] or nothing}{period} (was {change['before'] or nothing})"
        news.append("the policy was entered" if change["what"] == "policy" else told)
    is_new_model = any(version.since == day and not version.changes_method for version in products.versions)
    if is_new_model and not news:
        news.append("a new model took effect")
    return "; ".join([*_new_method(known.earlier(before), products, day), *news])


def _new_method(before: KnownBook, products: Products, day: date) -> Iterator[str]:
    """Names the method that began on a day, if there is one and it changed what had been due."""
    if day not in products.methods or not any(row["terms"] for row in before.beliefs().to_pylist()):
        return
    old = Portfolio.at_close(before, products, day - timedelta(days=1))
    successors = {
        version.model.name: version.model
        for version in products.versions
        if version.changes_method and version.since == day
    }
    new = replace(old, segments=[each.on_basis(successors[each.model.name], each.discount) for each in old.segments])
    if not np.allclose(valuation.paid_to_date(old), valuation.paid_to_date(new), rtol=_NEGLIGIBLE, atol=0):
        yield f"a change of method: method {products.methods[day]} corrects what was due"


def _reserve(segment: Segment, reserve: float) -> Iterator[Row]:
    """The rows of the part `reserve`: for each case that may be true, its probability and what it would cost."""
    terms = segment.reserve_terms(reserve)
    largest = max((abs(term.amount) for term in terms), default=0)
    for case in dict.fromkeys(term.case for term in terms if term.case.probability):
        amounts = {
            f"{term.payment}, {term.kind}": term.amount
            for term in terms
            if term.case == case and abs(term.amount) > _NEGLIGIBLE * largest
        }
        moved = "unreported claim" if case.states == (FIRST,) else "unreported move"
        states = ", then ".join(segment.model.states[state] for state in case.states)
        row: Row = {"part": "reserve", "what": moved if case.has_moved else states}
        row |= {"valid_from": as_dates(np.array([case.since]))[0].as_py(), "probability": case.probability}
        for detail, amount in (amounts or {"nothing": 0.0}).items():
            yield row | {"detail": detail, "if_true": amount / case.probability, "amount": amount}
