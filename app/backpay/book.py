"""The public interface: a method for each command."""

import os
from contextlib import AbstractContextManager
from datetime import date, datetime
from types import TracebackType
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.history import load_history
from backpay_etl.loading import Outcome
from backpay_etl.policies import Dating, load_policies
from backpay_etl.reader import Sheet, Source, column_name, read
from backpay_etl.snapshots import Rollback, rollback
from backpay_etl.workspace import knows_time_zone
from backpay_schema.location import Location
from backpay_schema.reading import Reading
from backpay_schema.store import Store
from backpay_valuation.errors import suggestion
from backpay_valuation.model import BUILT_IN_NAMES

from . import demo_data, forecasts, valuing
from .errors import BackpayError, refusals, warn
from .models import add_model
from .portfolio import Portfolio
from .products import FilePath, ModelFiles, Products
from .times import Day, Instant, as_day, close_of, is_time_zone, start_of, today
from .trials import Trial

_TERMS = ("product", "birth_date", "sex", "cover_start", "cover_end", "benefit", "premium")


class Book:
    """Policies, claim histories and models, with all that was ever believed about them.

    `db` is a folder or a postgresql:// URL; by default BACKPAY_DB, or else ./backpay-data. A folder's server
    runs until its last client has gone: leave a `with` block, or drop the Book, to go early.

    Days are ISO text or dates. Every method raises BackpayError if it refuses, and then has written nothing.
    """

    @refusals()
    def __init__(self, db: FilePath | None = None) -> None:
        self._location = Location(os.fspath(db or os.environ.get("BACKPAY_DB") or "backpay-data"))

    def __enter__(self) -> Self:
        return self

    @refusals()
    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._location.close()

    @refusals()
    def init(self, *, time_zone: str | None = None) -> bool:
        """Creates the book, in UTC by default, or migrates it. False if it was up to date."""
        from backpay_schema.migrate import migrate

        if time_zone is not None and not (is_time_zone(time_zone) and knows_time_zone(time_zone)):
            raise BackpayError(f"{time_zone!r} is not a time zone. Give an IANA name, such as Europe/Copenhagen.")
        return migrate(self._location.database(create=True), time_zone)

    @refusals()
    def db_start(self) -> str:
        """Keeps the embedded server up for other tools, and gives its URL."""
        return self._location.keep_running()

    @refusals()
    def db_stop(self) -> bool:
        """Stops the embedded server. False if other clients use it: then it stops with the last of them."""
        return self._location.stop()

    @refusals()
    def model_add(self, file: FilePath, *, effective: Day | None = None, correct: bool = False) -> pa.Table:
        """Stores a version of a model: one row of `product, effective, added`.

        The first version covers all dates, as does one given with `correct`. Others hold from `effective`, by
        default today.
        """
        if correct and effective is not None:
            raise BackpayError("--correct replaces a model for all dates. Give either it or --effective.")
        day = None if effective is None else as_day(effective, "--effective")
        return self._add_model(ModelFiles.read(file), day, correct)

    @refusals()
    def load_policies(
        self,
        file: Source,
        *,
        entered: Instant | None = None,
        valid_from: Day | None = None,
        correct: bool = False,
    ) -> pa.Table:
        """Loads policies from a file or a frame: one row of `rows, added, superseded, repeats`.

        Changed terms without a `valid_from` column hold from `valid_from` or, with `correct`, from inception.
        """
        if correct and valid_from is not None:
            raise BackpayError("--correct changes terms from inception. Give either it or --valid-from.")
        day = None if valid_from is None else as_day(valid_from, "--valid-from")
        return self._load_policies(read(file), entered, day, correct)

    @refusals()
    def load_history(self, file: Source, *, entered: Instant | None = None) -> pa.Table:
        """Loads versions or events from a file or a frame: one row of `rows, added, superseded, repeats`."""
        return self._load_history(read(file), entered)

    @refusals()
    def snapshot(self, known_at: Instant, *, valid_at: Day | None = None, policy: str | None = None) -> pa.Table:
        """The recorded spells as believed at an instant, or at the close of a day."""
        day = None if valid_at is None else as_day(valid_at, "--valid-at")
        with self._store().reading() as reading:
            instant = close_of(known_at, "--known-at", reading.head.time_zone)
            with rollback(reading, instant, policy) as known:
                return known.spells(day)

    @refusals()
    def payments(self, as_of: Day, *, policy: str | None = None) -> pa.Table:
        """All that was paid through a day: running payments, lump sums, and backpay with its interest."""
        day = as_day(as_of, "--as-of")
        with self._store().reading() as reading, _at_close(reading, day, policy) as known:
            return valuing.payments(Portfolio.over_time(known, Products.of(reading.model_versions), day))

    @refusals()
    def value(
        self,
        as_of: Day,
        *,
        by: str | None = None,
        policy: str | None = None,
        model: FilePath | None = None,
        scenario: FilePath | None = None,
        variance: bool = False,
        safe_against: FilePath | None = None,
    ) -> pa.Table:
        """Reserves at the close of a day: by category, by "policy", or by a column of the policies.

        `model` values its product as if that file had always been the product's only model. A `scenario` adds the
        `base` reserve and the `change` from it. `safe_against` adds `unsafe`: 1 for each policy whose basis fails
        the safe-side test against that model's. Nothing is written.
        """
        day = as_day(as_of, "--as-of")
        with self._store().reading() as reading, _at_close(reading, day, policy) as known:
            column = None if by is None else _grouping(by, known)
            trial = Trial.of(Products.of(reading.model_versions), day, model, scenario)
            by_policy = trial.reserves(known, variance, safe_against)
            if column == "policy":
                return by_policy
            keys = by_policy["category"] if column is None else known.column(column)
            return valuing.totals_by(column or "category", keys, by_policy)

    @refusals()
    def cashflow(
        self,
        as_of: Day,
        *,
        every: str = "year",
        policy: str | None = None,
        model: FilePath | None = None,
        scenario: FilePath | None = None,
    ) -> pa.Table:
        """The expected backpay, and the expected payments by month, quarter or year. Both add up to the reserve."""
        day = as_day(as_of, "--as-of")
        with self._store().reading() as reading, _at_close(reading, day, policy) as known:
            trial = Trial.of(Products.of(reading.model_versions), day, model, scenario)
            return forecasts.book_cash_flow(Portfolio.at_close(known, trial.shocked(), day), every)

    @refusals()
    def distribution(
        self,
        as_of: Day,
        scenario: FilePath,
        *,
        draws: int = forecasts.DRAWS,
        seed: int = 0,
        each: bool = False,
        policy: str | None = None,
        model: FilePath | None = None,
    ) -> pa.Table:
        """The total reserve under a random scenario: its statistics, or its value in `each` draw."""
        day = as_day(as_of, "--as-of")
        with self._store().reading() as reading, _at_close(reading, day, policy) as known:
            trial = Trial.of(Products.of(reading.model_versions), day, model, scenario)
            return trial.distribution(known, draws, seed, each)

    @refusals()
    def demo(self, *, policies: int = demo_data.POLICIES) -> int:
        """Fills an empty book with simulated policies and claims, and gives their number. Harmless to repeat."""
        if policies < 1:
            raise BackpayError("The demo needs at least one policy. Raise --policies.")
        self.init()
        with self._store().reading() as reading:
            if set(reading.loads["source"].to_pylist()) - {demo_data.SOURCE}:
                raise BackpayError(
                    f"The book in {self._location.label} holds your own data, which simulated policies would "
                    "distort. Give the demo a book of its own: backpay demo --db backpay-demo"
                )
            count = pc.count_distinct(reading.rows("policies")["policy_id"]).as_py() or policies
        terms, history = demo_data.demo_sheets(count)
        self._add_model(demo_data.demo_model(), None, False)
        self._load_policies(terms, None, None, False)
        self._load_history(history, None)
        return int(count)

    def _store(self) -> Store:
        return Store(self._location.database())

    def _add_model(self, files: ModelFiles, effective: date | None, correct: bool) -> pa.Table:
        with self._store().writing() as writing:
            version, added = add_model(writing, files, effective, correct)
        day = pa.array([version.effective], pa.date32())
        return pa.table({"product": [version.product], "effective": day, "added": [added]})

    def _load_policies(self, sheet: Sheet, entered: Instant | None, valid_from: date | None, correct: bool) -> pa.Table:
        with self._store().writing() as writing:
            book = writing.before
            dating = Dating(_stamp(entered, book), valid_from, correct)
            outcome = load_policies(
                writing, sheet, Products.of(book.model_versions).vocabularies, BUILT_IN_NAMES, dating
            )
            is_demo = demo_data.SOURCE in book.loads["source"].to_pylist()
        if outcome.added and is_demo and sheet.name != demo_data.SOURCE:
            warn("This book also holds the demo's simulated policies. Keep real ones in a book of their own (--db).")
        return _reported(outcome)

    def _load_history(self, sheet: Sheet, entered: Instant | None) -> pa.Table:
        with self._store().writing() as writing:
            book = writing.before
            outcome = load_history(writing, sheet, Products.of(book.model_versions).vocabularies, _stamp(entered, book))
        return _reported(outcome)


def _stamp(entered: Instant | None, book: Reading) -> datetime | None:
    return None if entered is None else start_of(entered, "--entered", book.head.time_zone)


def _reported(outcome: Outcome) -> pa.Table:
    for message in outcome.warnings:
        warn(message)
    counts = {name: getattr(outcome, name) for name in ("rows", "added", "superseded", "repeats")}
    return pa.table({name: pa.array([count], pa.int64()) for name, count in counts.items()})


def _at_close(reading: Reading, day: date, policy: str | None) -> AbstractContextManager[Rollback]:
    if day > today(reading.head.time_zone):
        warn(f"{day} is in the future. The figures assume that nothing more is learned until then.")
    return rollback(reading, close_of(day, "--as-of", reading.head.time_zone), policy)


def _grouping(by: str, known: Rollback) -> str | None:
    """The policy column that `by` names, or "policy", or None for the category."""
    name = column_name(by)
    if name in ("policy", "policy_id"):
        return "policy"
    if name in valuing.SUMMED:
        raise BackpayError(f"--by {by}: the result has a column of that name. Rename the policies' column.")
    if name in _TERMS or name in known.column_names():
        return name
    if name != "category":
        choices = ["policy", "category", *_TERMS, *known.column_names()]
        raise BackpayError(f"--by {by}: the policies have no such column. {suggestion(name, choices)}")
    return None
