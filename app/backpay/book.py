"""The public interface: a method for each command."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from types import TracebackType
from typing import Self, Unpack

import pyarrow as pa

from backpay_etl.files.sources import Source
from backpay_etl.loads.policies import ChangeDate
from backpay_etl.scratch import knows_time_zone
from backpay_etl.snapshots import querying
from backpay_etl.snapshots.known_book import KnownBook
from backpay_schema.location import Location
from backpay_schema.reading import BookReader

from .access import Access, last_known
from .closing import audit, runs, schedule
from .closing.balances import Balance
from .closing.restatement import restate
from .common.archives import opened_zip, whole_file
from .common.errors import BackpayError, refusals
from .common.times import Day, Instant, as_day, close_of, is_time_zone
from .estimating import fitting as estimating
from .estimating import landmarks
from .estimating.cohorts import Cohort
from .estimating.fitting import Watch
from .explaining import backtests, explanation, movements
from .explaining.pictures import book as charts
from .explaining.pictures import policy as story
from .explaining.pictures.canvas import check_picture, save
from .explaining.triangles import triangles
from .loading import demo_data
from .loading import loads as loading
from .products.adding import add_model
from .products.catalogue import FilePath, ModelFiles, Products
from .report import report
from .valuing import forecasts, grouping, valuation
from .valuing.checking import data_check
from .valuing.trials import Trial


class Book:
    """Policies, claim histories and models, with all that was ever believed about them.

    `db` is a folder or a postgresql:// URL; by default BACKPAY_DB, or else ./backpay-data. A folder's server
    runs until its last client has gone: leave a `with` block, or drop the Book, to go early. `cluster` is the address
    of a Dask scheduler; by default BACKPAY_CLUSTER, or else the work is done on this machine.

    Days are ISO text or dates. Every method raises BackpayError if it refuses, and then has written nothing.
    An answer about a time has the schema metadata `provisional`: "true" until that time is sealed.
    """

    @refusals()
    def __init__(self, db: FilePath | None = None, *, cluster: str | None = None) -> None:
        self._location = Location(os.fspath(db or os.environ.get("BACKPAY_DB") or "backpay-data"))
        self._access = Access(self._location, cluster or os.environ.get("BACKPAY_CLUSTER") or None)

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
        files = ModelFiles.read(file)
        with self._access.store().writing(upgrade=True) as writing:
            version, added = add_model(writing, files, day, correct)
        held = pa.array([version.effective], pa.date32())
        return pa.table({"product": [version.product], "effective": held, "added": [added]})

    @refusals()
    def load_policies(
        self,
        file: Source,
        *,
        valid_from: Day | None = None,
        correct: bool = False,
        **options: Unpack[loading.Options],
    ) -> pa.Table:
        """Loads policies from a file or a frame, with the options and the result of `load_history`.

        Changed terms without a `valid_from` column hold from `valid_from` or, with `correct`, from inception.
        """
        if correct and valid_from is not None:
            raise BackpayError("--correct changes terms from inception. Give either it or --valid-from.")
        dating = ChangeDate(None if valid_from is None else as_day(valid_from, "--valid-from"), correct)
        return loading.load(self._access.store(), "policies", file, loading.Request(**options), dating)

    @refusals()
    def load_history(self, file: Source, **options: Unpack[loading.Options]) -> pa.Table:
        """Loads a history from a file or a frame: a row of `file, rows, added, superseded, skipped, repeats`.

        entered: when the rows without `entered` were learned
        extract: the file is the whole picture at `entered`, or at the date in its name; `file` may be a folder
        confirm: the extract may drop a large share of the book
        mapping: a mapping file or a dictionary with its keys, or a list of them in which the later ones override
        late: record rows from sealed or earlier time as learned now
        dry_run: write nothing, and give the rows that would be added and superseded
        bad_rows, skip_bad: a CSV file for the bad rows, and whether to load the others
        """
        return loading.load(self._access.store(), "history", file, loading.Request(**options))

    @refusals()
    def load_claims(self, file: Source, **options: Unpack[loading.Options]) -> pa.Table:
        """Loads claims with random payments, as `load_history` loads its file. Their states are a history."""
        return loading.load(self._access.store(), "claims", file, loading.Request(**options))

    @refusals()
    def load_payments(self, file: Source, **options: Unpack[loading.Options]) -> pa.Table:
        """Loads what was paid on such claims, as `load_history` loads its file."""
        return loading.load(self._access.store(), "payments", file, loading.Request(**options))

    @refusals()
    def triangle(
        self, known_at: Instant, *, every: str = "year", year_end: int = 12, product: str | None = None
    ) -> pa.Table:
        """Cumulative payments and reported counts, and the runs' reserves, by period of origin and valuation."""
        return self._access.ask(
            known_at, None, lambda reading, known: triangles(reading, known, every, year_end, product)
        )

    @refusals()
    def check(self, *, known_at: Instant | None = None, years: float = 2, policy: str | None = None) -> pa.Table:
        """What looks wrong in the data as known at a time, or now: `policy_id, problem, date, detail`.

        A claim counts as undecided for long after `years`.
        """
        return self._access.ask(
            known_at, policy, lambda reading, known: data_check(known, Products.in_book(reading), years)
        )

    @refusals()
    def loads(self) -> pa.Table:
        """All that has changed the book, in order: `load, kind, source, loaded_at, loaded_by`."""
        with self._access.reading() as reading:
            return loading.listed(reading)

    @refusals()
    def snapshot(self, known_at: Instant, *, valid_at: Day | None = None, policy: str | None = None) -> pa.Table:
        """The recorded spells as believed at an instant, or at the close of a day."""
        day = None if valid_at is None else as_day(valid_at, "--valid-at")
        return self._access.ask(known_at, policy, lambda _, known: known.spells(day))

    @refusals()
    def changes(self, since: Instant, until: Instant, *, policy: str | None = None) -> pa.Table:
        """Each period for which a policy's state or a term was believed differently at two times."""

        def answer(_: BookReader, known: KnownBook) -> pa.Table:
            if (earlier := close_of(since, "--since", known.time_zone)) > known.known_at:
                raise BackpayError(f"--since {since} is after --until {until}. Swap them.")
            return known.changes_since(earlier)

        return self._access.ask(until, policy, answer, "--until")

    @refusals()
    def sql(self, query: str, *, known_at: Instant | None = None) -> pa.Table:
        """A DuckDB SELECT on `policies` and `spells` as known at a time or now, and `runs`, `results` and `loads`."""

        def answer(reading: BookReader, known: KnownBook) -> pa.Table:
            more = {"runs": runs.listed, "results": runs.all_results, "loads": loading.listed}
            return querying.query(query, known, {name: partial(read, reading) for name, read in more.items()})

        table = self._access.ask(known_at, None, answer)
        return table if re.search("policies|spells|payments", query.lower()) else table.replace_schema_metadata()

    @refusals()
    def payments(self, as_of: Day, *, policy: str | None = None) -> pa.Table:
        """All that was paid through a day: running payments, lump sums, and backpay with its interest."""
        day = as_day(as_of, "--as-of")
        return self._access.value(day, policy, lambda trial, known: valuation.payments(known, trial.products, day))

    @refusals()
    def value(
        self,
        as_of: Day,
        *,
        known_at: Instant | None = None,
        by: grouping.By = None,
        policy: str | None = None,
        model: FilePath | None = None,
        scenario: FilePath | None = None,
        variance: bool = False,
        safe_against: FilePath | None = None,
        exact: bool = False,
    ) -> pa.Table:
        """Reserves at the close of a day: by category, by "policy", or by columns of the policies.

        A later `known_at` gives them with hindsight. `model` values its product as if that file had always been
        the product's only model. A `scenario` adds the `base` reserve and the `change` from it. `safe_against` adds
        `unsafe`: 1 for each policy whose basis fails the safe-side test against that model's. With `exact`,
        the slow reference solver gives the reserves. Nothing is written.
        """
        day = as_day(as_of, "--as-of")
        if known_at is not None and (scenario or variance or safe_against):
            raise BackpayError("--known-at cannot go with --scenario, --variance or --safe-against. Leave one out.")

        def answer(trial: Trial, known: KnownBook) -> pa.Table:
            names = grouping.columns(by, known)
            return grouping.grouped(trial.reserves(known, variance, safe_against, exact), names, known)

        return self._access.value(day, policy, answer, model, scenario, known_at)

    @refusals()
    def cashflow(
        self,
        as_of: Day,
        *,
        every: str = "year",
        by: grouping.By = None,
        policy: str | None = None,
        model: FilePath | None = None,
        scenario: FilePath | None = None,
    ) -> pa.Table:
        """The expected backpay, and the expected payments by month, quarter or year. Both add up to the reserve."""
        day = as_day(as_of, "--as-of")

        def answer(trial: Trial, known: KnownBook) -> pa.Table:
            return forecasts.book_cash_flow(known, trial.shocked(), day, every, by)

        return self._access.value(day, policy, answer, model, scenario)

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
        return self._access.value(
            day, policy, lambda trial, known: trial.distribution(known, draws, seed, each), model, scenario
        )

    @refusals()
    def fit(
        self,
        model: FilePath,
        fitted: FilePath,
        *,
        known_at: Instant,
        since: Day | None = None,
        until: Day | None = None,
        from_cover_start: bool = False,
        bootstrap: int = 0,
        seed: int = 0,
    ) -> pa.Table:
        """Estimates a model's free parameters, and writes it to `fitted`: each estimate, its error, and the naive one.

        Lives are watched from `since` through `until`, and only once the book knew them unless `from_cover_start`.
        """
        watch = Watch.of(since, until, from_cover_start)
        return self._access.study(
            known_at, lambda known, products: estimating.fit(known, products, model, fitted, watch, bootstrap, seed)
        )

    @refusals()
    def experience(
        self,
        known_at: Instant,
        *,
        model: FilePath | None = None,
        since: Day | None = None,
        until: Day | None = None,
        from_cover_start: bool = False,
    ) -> pa.Table:
        """Actual against expected moves by age, duration and year, for lives that are watched as in `fit`."""
        watch = Watch.of(since, until, from_cover_start)
        return self._access.study(
            known_at, lambda known, products: estimating.experience(known, products, watch, model)
        )

    @refusals()
    def landmark(
        self,
        known_at: Instant,
        *,
        at: float,
        state: str,
        times: float | Iterable[float],
        scale: str = "age",
        product: str | None = None,
        since: Day | None = None,
        until: Day | None = None,
        from_cover_start: bool = False,
        **options: Unpack[landmarks.Options],
    ) -> pa.Table:
        """As `backpay.landmark`, for lives that are watched as in `fit`, in years of "age" or of the "contract"."""
        question, watch = landmarks.Question(at, state, times, **options), Watch.of(since, until, from_cover_start)
        return self._access.study(
            known_at,
            lambda known, products: question.answer(
                Cohort.of_book(known, products, watch, scale, product, question.columns)
            ),
        )

    @refusals()
    def close(self, as_of: Day, *, known_at: Instant | None = None) -> pa.Table:
        """Values the book, stores the run, and seals time through the day or `known_at`: its row of `runs_list`."""
        day, store = as_day(as_of, "--as-of"), self._access.store()
        with self._access.working(), store.writing(upgrade=True) as writing:
            number, is_new = runs.close(writing, day, last_known(day, known_at, writing.before.head.time_zone))
        with store.reading() as reading:
            return runs.listed(reading, [number]).replace_schema_metadata({"new": str(is_new).lower()})

    @refusals()
    def runs_list(self) -> pa.Table:
        """A row for each stored run, with the `head` of the chain as it closed."""
        with self._access.reading() as reading:
            return runs.listed(reading)

    @refusals()
    def runs_show(self, run: runs.RunName, *, by: grouping.By = None) -> pa.Table:
        """The stored reserves of a run, given by its number or its day, in the form of `value`."""
        with self._access.reading() as reading:
            found = runs.find(reading, run)
            table = runs.shown(reading, found, by)
            return table.replace_schema_metadata((table.schema.metadata or {}) | {"run": runs.summary(reading, found)})

    @refusals()
    def audit(
        self, run: runs.RunName | FilePath | None = None, *, head: str | None = None, exact: int | None = None
    ) -> pa.Table:
        """Checks the chain, and values one run or all again: a row for each check, which may not have `passed`.

        `run` may be an evidence file, and then no book is needed. `head` is one that was kept from a close.
        So many policies of each run as `exact` says are valued by the reference solver too.
        """
        if exact is not None and (isinstance(exact, bool) or not isinstance(exact, Integral) or exact < 1):
            raise BackpayError(f"--exact {exact!r} is not a number of policies. Give a whole number from 1 up.")
        if isinstance(run, os.PathLike) or (isinstance(run, str) and not re.fullmatch(r"[\d\s/.-]+", run)):
            with opened_zip(Path(run), "evidence") as archive:
                evidence = audit.Evidence.read(archive, str(run))
            with self._access.working():
                return audit.audit_evidence(evidence, head, exact)
        with self._access.working(), self._access.reading() as reading:
            return audit.audit_book(reading, run, head, exact)

    @refusals()
    def evidence(self, run: runs.RunName, file: FilePath) -> None:
        """Writes a zip file with which `audit` can prove a run without the book."""
        with self._access.reading() as reading:
            evidence = audit.evidence_of(reading, runs.find(reading, run))
        audit.require_intact(evidence)
        with whole_file(Path(file)) as stream:
            evidence.write(stream)

    @refusals()
    def restate(self, run: runs.RunName, load: int | Sequence[int], *, by: grouping.By = None) -> pa.Table:
        """A run as it would have been with some later loads and no others, beside the original. Nothing is written."""
        with self._access.working(), self._access.reading() as reading:
            return restate(reading, runs.find(reading, run), load if isinstance(load, Sequence) else [load], by)

    @refusals()
    def movement(
        self,
        since: runs.RunName,
        until: runs.RunName,
        *,
        by: grouping.By = None,
        policy: str | None = None,
        picture: FilePath | None = None,
    ) -> pa.Table:
        """Why the reserve moved between two days or runs: a row for each line or, with `by`, a column."""
        check_picture(picture)
        with self._access.reading() as reading:
            ends = Balance.named(reading, since, "--since", policy), Balance.named(reading, until, "--until", policy)

        def answer(trial: Trial, known: KnownBook) -> pa.Table:
            names = movements.columns(by, known)
            table = movements.between(known, trial.products, *ends)
            save(partial(charts.movement, movements.statement(table)), picture)
            return movements.grouped(table, names, known, trial.products, ends)

        return self._access.value(ends[1].day, policy, answer)

    @refusals()
    def backtest(
        self,
        since: Day,
        until: Day,
        *,
        every: str = "year",
        product: str | None = None,
        picture: FilePath | None = None,
    ) -> pa.Table:
        """For each period, the martingale term of the reserve and of the naive one, with errors; and the run-off."""
        check_picture(picture)
        days = backtests.days_between(as_day(since, "--since"), as_day(until, "--until"), every)
        table = self._access.value(
            days[-1], None, lambda trial, known: backtests.backtest(known, trial.products, days, product)
        )
        save(partial(charts.backtest, table), picture)
        return table

    @refusals()
    def explain(self, as_of: Day, *, policy: str, picture: FilePath | None = None) -> pa.Table:
        """One policy's `terms`, `history` and `payments` on both time axes, what was `paid`, and its `reserve`."""
        check_picture(picture)
        day = as_day(as_of, "--as-of")
        table = self._access.value(
            day, policy, lambda trial, known: explanation.explain(known, trial.products, policy, day)
        )
        save(partial(story.explain, table, day), picture)
        return table

    @refusals()
    def report(
        self,
        run: runs.RunName,
        files: FilePath | Sequence[FilePath],
        *,
        since: runs.RunName | None = None,
        without: str | Sequence[str] = (),
    ) -> None:
        """Writes the report on a run to .html or .xlsx files. It compares with `since`, or with the run before."""
        files = [files] if isinstance(files, str | os.PathLike) else files
        with self._access.working(), self._access.reading() as reading:
            report(reading, runs.find(reading, run), files, since, [without] if isinstance(without, str) else without)

    @refusals()
    def schedule_set(self, every: str, *, start: Day | None = None, year_end: int = 12, grace: int = 0) -> pa.Table:
        """Keeps a calendar in the book: each day, month, quarter or year from `start` on, or "never"."""
        calendar = schedule.checked(str(every), None if start is None else as_day(start, "--start"), year_end, grace)
        with self._access.store().writing() as writing:
            if calendar != writing.before.schedule:
                writing.begin_load("schedule", f"every {every}")
                writing.set_schedule(calendar)
        return self.schedule_show()

    @refusals()
    def schedule_show(self) -> pa.Table:
        """The calendar, with the `next` date to be closed and the day on which it is `due`; no row if there is none."""
        with self._access.reading() as reading:
            return schedule.shown(reading)

    @refusals()
    def schedule_run(self) -> pa.Table:
        """Closes every date that is due, in order, and gives their runs. If one fails, those before it stand."""
        closed = list(self._close_due(needs_calendar=True))
        return pa.concat_tables([self.runs_list().slice(0, 0), *closed])

    @refusals()
    def backup(self, file: FilePath) -> None:
        """Writes the whole book to a zip file."""
        from backpay_schema.backup import backup

        with whole_file(Path(file)) as stream:
            backup(self._location.database(), stream)

    @refusals()
    def restore(self, file: FilePath) -> None:
        """Fills a new folder, or a database with no book, from a backup."""
        from backpay_schema.backup import contents, restore

        with opened_zip(Path(file), "backup") as archive:
            contents(archive, str(file))
            restore(self._location.database(create=True), archive, str(file))

    @refusals()
    def demo(self, *, policies: int = demo_data.POLICIES) -> int:
        """Fills an empty book with simulated policies, closes a few years, and gives their number. Safe to repeat."""
        if policies < 1:
            raise BackpayError("The demo needs at least one policy. Raise --policies.")
        self.init()
        count = demo_data.fill(self._access.store(), self._location.label, policies)
        for day in demo_data.YEAR_ENDS:
            self.close(day)
        return count

    def _close_due(self, needs_calendar: bool) -> Iterator[pa.Table]:
        """Gives each run as it is closed. One that another process closes first is left to that one to give."""
        with refusals(), self._access.reading() as reading:
            if needs_calendar and reading.schedule is None:
                raise BackpayError(
                    "The book has no calendar. Give it one: backpay schedule set --every month --start DAY"
                )
            due = schedule.due(reading)
        for day in due:
            try:
                run = self.close(day)
            except BackpayError as error:
                raise BackpayError(f"{day} was not closed, nor any date after it. {error}") from None
            if run.schema.metadata[b"new"] == b"true":
                yield run
