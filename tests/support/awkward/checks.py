"""Puts records through a book as a user would. Each check gives what it measured, for every policy."""

import csv
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from backpay import BackpayWarning
from support.brute_force import BruteForce, Pace

from .days import DAY
from .records import Record, draw_record
from .variants import claims_that_end_about_the_close, with_rows_split

CHECKS = [
    "paid_against_brute_force",
    "reserves_against_brute_force",
    "exact_against_brute_force",
    "brute_force_against_itself",
    "splitting_rows",
    "ends_crossing_the_close",
    "cash_flows",
    "movement",
]
CENT = 0.01
# What steps of a whole day may cost the brute force. Only short, frequent sickness comes near it.
_OWN_SHARE_OF_TOLERANCE = 0.5
_EVENT_COLUMNS = ["state", "valid_from", "valid_till", "entered", "final"]
_MOVEMENT_DAYS = 200


def tolerance(reserve, record):
    return 5e-5 * abs(reserve) + 1e-5 * float(record.terms[0]["benefit"])


@dataclass(frozen=True)
class Comparison:
    record: Record
    what: str
    found: float
    expected: float
    allowed: float

    @property
    def share_of_tolerance(self):
        return abs(self.found - self.expected) / self.allowed

    @property
    def holds(self):
        return self.share_of_tolerance <= 1

    def __str__(self):
        return f"{self.what} is {self.found:.4f}, not {self.expected:.4f} ± {self.allowed:.4f}: {self.record}"


class AwkwardBook:
    """Fills an empty book with `count` records for each basis, and their variants. The models lie in `folder`."""

    def __init__(self, book, folder, bases, as_of, seed, count):
        self._book, self._bases, self._as_of = book, bases, as_of
        self.records = [draw_record(basis, as_of, seed, n) for basis in bases.values() for n in range(count)]
        self._split = [with_rows_split(record, as_of) for record in self.records]
        self._crossing = [
            claims
            for record in self.records[::count]
            for claims in claims_that_end_about_the_close(bases[record.product], record, as_of)
        ]
        everyone = [*self.records, *self._split, *(record for claims in self._crossing for record in claims)]
        with _quietly():
            book.init()
            for product in bases:
                book.model_add(folder / f"{product}.toml")
            book.load_policies(_write(folder / "policies.csv", everyone, "terms", self.records[0].terms[0]))
            book.load_history(_write(folder / "history.csv", everyone, "events", _EVENT_COLUMNS))
            self._reserves = _by_policy(book.value(as_of, by="policy"), "reserve")
            self._paid = _by_policy(book.payments(as_of), "amount")

    def _brute_force(self, record, pace=None):
        return BruteForce(self._bases[record.product], record.terms, record.events, self._as_of, pace)

    def paid_against_brute_force(self):
        for record in self.records:
            yield Comparison(record, "paid", self._paid[record.policy_id], self._brute_force(record).paid(), CENT)

    def reserves_against_brute_force(self):
        return self._against_brute_force("reserve", self._reserves)

    def exact_against_brute_force(self):
        with _quietly():
            reserves = _by_policy(self._book.value(self._as_of, by="policy", exact=True), "reserve")
        return self._against_brute_force("exact reserve", reserves)

    def _against_brute_force(self, what, reserves):
        for record, expected in zip(self.records, self._brute_force_reserves, strict=True):
            found, allowed = reserves[record.policy_id], tolerance(expected, record)
            if abs(found - expected) > (1 - _OWN_SHARE_OF_TOLERANCE) * allowed:
                # The brute force's own error could decide the matter, so it is extrapolated away.
                expected = self._extrapolated(record, expected)
            yield Comparison(record, what, found, expected, allowed)

    def _extrapolated(self, record, by_days):
        """The error is of second order, so halving the steps takes away three quarters of it."""
        return (4 * self._brute_force(record, Pace(near=0.5)).reserve() - by_days) / 3

    @cached_property
    def _brute_force_reserves(self):
        return [self._brute_force(record).reserve() for record in self.records]

    def brute_force_against_itself(self):
        for record, by_days in zip(self.records, self._brute_force_reserves, strict=True):
            allowed = _OWN_SHARE_OF_TOLERANCE * tolerance(by_days, record)
            yield Comparison(record, "the brute force", by_days, self._extrapolated(record, by_days), allowed)

    def splitting_rows(self):
        for record, split in zip(self.records, self._split, strict=True):
            for what, figures in (("reserve", self._reserves), ("paid", self._paid)):
                yield Comparison(
                    split, f"{what} after the split", figures[split.policy_id], figures[record.policy_id], CENT
                )

    def ends_crossing_the_close(self):
        """A day more of a claim costs a day's benefit. As much again is allowed for what else that day changes."""
        for claims in self._crossing:
            costs = [self._reserves[record.policy_id] + self._paid[record.policy_id] for record in claims]
            for record, (day_before, cost) in zip(claims[1:], pairwise(costs), strict=True):
                two_days = 2 * float(record.terms[0]["benefit"]) / 365.25
                yield Comparison(record, "cost beside an end a day sooner", cost, day_before, two_days)

    def cash_flows(self):
        with _quietly():
            values = _by_policy(self._book.cashflow(self._as_of, by="policy"), "present_value")
        for record in self.records:
            reserve = self._reserves[record.policy_id]
            yield Comparison(
                record, "value of cash flows", values[record.policy_id], reserve, tolerance(reserve, record)
            )

    def movement(self):
        since = self._as_of - _MOVEMENT_DAYS * DAY
        with _quietly():
            openings = _by_policy(self._book.value(since, by="policy"), "reserve")
            rows = {
                row.pop("policy_id"): row for row in self._book.movement(since, self._as_of, by="policy").to_pylist()
            }
        for record in self.records:
            row, reserve = rows[record.policy_id], self._reserves[record.policy_id]
            lines = [row[name] for name in row if name not in ("product", "closing") and "expected" not in name]
            allowed = tolerance(max(map(abs, lines)), record)
            yield Comparison(record, "opening of the movement", row["opening"], openings[record.policy_id], allowed)
            yield Comparison(record, "closing of the movement", row["closing"], reserve, allowed)
            yield Comparison(record, "sum of the movement", sum(lines), reserve, allowed)


def _quietly():
    # Odd records rightly draw warnings. Their figures must be right all the same.
    return warnings.catch_warnings(action="ignore", category=BackpayWarning)


def _write(file, records, part, columns):
    with file.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, ["policy_id", *columns])
        writer.writeheader()
        writer.writerows({"policy_id": record.policy_id} | row for record in records for row in getattr(record, part))
    return file


def _by_policy(table, column):
    totals = Counter()
    for row in table.to_pylist():
        totals[row["policy_id"]] += row[column]
    return totals
