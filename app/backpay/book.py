"""The public interface to a book: a method for each command. The work itself is done in the folders beside it."""

import os
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from types import TracebackType
from typing import Self, Unpack

import pyarrow as pa

from backpay_etl.files.sources import Source
from backpay_schema.location import Location

from . import demo, report
from .closing import acts, audit, comparison, restatement, reverting, runs, schedule, sealing, signing
from .closing.runs import RunName
from .common.backend import Backend
from .common.errors import refusals
from .common.times import Day, Instant, as_day
from .estimating import fitting, landmarks
from .estimating.landmarks import LandmarkOptions, LandmarkQuery
from .estimating.observation import ObservationWindow
from .explaining import commands, queries, triangles
from .loading import loads
from .loading.loads import LoadOptions, LoadRequest
from .products import adding
from .products.catalogue import FilePath
from .valuing import cash_flows, checking, currencies, differences, distributions, payments, trials
from .valuing.enquiry import as_known, for_estimation, for_valuation
from .valuing.grouping import By
from .valuing.trials import TrialBasis


class Book:
    """An insurer's policies, claim histories and models, with all that was ever believed about them.

    `db` is a folder or a postgresql:// URL; by default BACKPAY_DB, or else ./backpay-data. A folder's server
    runs until its last client has gone: leave a `with` block, or drop the Book, to go early. `cluster` is the address
    of a Dask scheduler; by default BACKPAY_CLUSTER, or else the work is done on this machine.

    Days are ISO text or dates. Every method raises BackpayError if it refuses, and then has written nothing.
    An answer about a time has the schema metadata `provisional`: "true" until that time is sealed.

    The methods' examples follow one another, and build one small book. Its product pays 100 a day during disability,
    which lasts two years on average, and there is no interest. So a disabled life's reserve is 73,050. One active life
    in ten becomes disabled before its policy ends, so an active life's reserve is 7,305.

    >>> from pathlib import Path
    >>> book = Book("my-book")
    """

    @refusals()
    def __init__(self, db: FilePath | None = None, *, cluster: str | None = None) -> None:
        location = Location(os.fspath(db or os.environ.get("BACKPAY_DB") or "backpay-data"))
        self._backend = Backend(location, cluster or os.environ.get("BACKPAY_CLUSTER") or None)

    def __enter__(self) -> Self:
        return self

    @refusals()
    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._backend.location.close()

    # Setting up.

    @refusals()
    def init(self, *, time_zone: str | None = None, roles: bool = False) -> bool:
        """Creates the book, in UTC by default, or migrates it. It gives False if the book was up to date.

        With `roles`, a shared server gets a role each for reading, loading, preparing and approving.

        >>> book.init(), book.init()
        (True, False)
        """
        changed = self._backend.migrate(time_zone)
        if roles:
            self._backend.grant_roles()
        return changed

    @refusals()
    def db_start(self) -> str:
        """Keeps the embedded server up for other tools, and gives its URL.

        >>> book.db_start()
        'postgresql://...'
        """
        return self._backend.location.keep_running()

    @refusals()
    def db_stop(self) -> bool:
        """Stops the embedded server. It gives False if other clients use it, and then it stops with the last of them.

        >>> book.db_stop()
        True
        """
        return self._backend.location.stop()

    @refusals()
    def model_add(self, file: FilePath, *, effective: Day | None = None, correct: bool = False) -> pa.Table:
        """Stores a version of a model, and gives one row of `product, effective, added`.

        The first version covers all dates, as does one given with `correct`. Others hold from `effective`, by
        default today.

        >>> _ = Path("income.toml").write_text('''
        ... name = "income"
        ... states = ["active", "disabled", "ended"]
        ... claims = ["disabled"]
        ... interest.rate = 0
        ... hazard = {active.disabled = 0.1, active.ended = 0.9, disabled.ended = 0.5}
        ... payment = [{while = "disabled", amount = "benefit", cover = "onset"}]
        ... ''')
        >>> book.model_add("income.toml").to_pylist()
        [{'product': 'income', 'effective': None, 'added': True}]
        """
        return adding.add_model_file(self._backend, file, effective, correct)

    # Loading.

    @refusals()
    def load_policies(
        self, file: Source, *, valid_from: Day | None = None, correct: bool = False, **options: Unpack[LoadOptions]
    ) -> pa.Table:
        """Loads policies from a file or a frame, with the options and the result of `load_history`.

        Changed terms without a `valid_from` column hold from `valid_from` or, with `correct`, from inception.

        >>> _ = Path("policies.csv").write_text('''
        ... policy_id,product,birth_date,sex,cover_start,cover_end,benefit,premium
        ... A,income,1980-01-01,F,2023-01-01,,36525,0
        ... B,income,1980-01-01,M,2023-01-01,,36525,0
        ... ''')
        >>> book.load_policies("policies.csv", entered="2023-01-01")["added"].to_pylist()
        [2]
        """
        change_date = loads.change_date(valid_from, correct)
        return loads.load(self._backend.store(), "policies", file, LoadRequest(**options), change_date)

    @refusals()
    def load_history(self, file: Source, *, opening: Day | None = None, **options: Unpack[LoadOptions]) -> pa.Table:
        """Loads a history from a file or a frame, and gives a row of `file, rows, added, superseded, skipped, repeats`.

        entered: when the rows without `entered` were learned
        extract: the file is the whole picture at `entered`, or at the date in its name; `file` may be a folder
        confirm: the extract may drop a large share of the book
        mapping: a mapping file or a dictionary with its keys, or a list of them in which the later ones override
        late: record rows from sealed or earlier time as learned now
        dry_run: write nothing, and give the rows that would be added and superseded
        bad_rows, skip_bad: a CSV file for the bad rows, and whether to load the others
        opening: what fell due before this day was paid in full, so a first extract brings no backpay

        The insurer learns on 21 December that B has been disabled since the 1st:

        >>> _ = Path("history.csv").write_text('''
        ... policy_id,state,valid_from,valid_till,entered
        ... B,disabled,2024-12-01,,2024-12-21
        ... ''')
        >>> book.load_history("history.csv")["added"].to_pylist()
        [1]
        """
        return loads.load(self._backend.store(), "history", file, LoadRequest(**options, opening=opening))

    @refusals()
    def load_claims(self, file: Source, **options: Unpack[LoadOptions]) -> pa.Table:
        """Loads claims with random payments, as `load_history` loads its file. Their states are a history.

        >>> _ = Path("accident.toml").write_text('''
        ... name = "accident"
        ... kind = "claims"
        ... states = ["unreported", "settled"]
        ... occurrence = {since = 2025-01-01, rate = 10}
        ... hazard = {unreported.settled = 4}
        ... payment = [{on = "unreported -> settled", mean = 1000, deviation = 500}]
        ... ''')
        >>> _ = book.model_add("accident.toml")
        >>> _ = Path("claims.csv").write_text('''
        ... claim_id,product,occurred
        ... C,accident,2025-02-01
        ... ''')
        >>> book.load_claims("claims.csv", entered="2025-03-01")["added"].to_pylist()
        [1]
        """
        return loads.load(self._backend.store(), "claims", file, LoadRequest(**options))

    @refusals()
    def load_payments(self, file: Source, *, opening: Day | None = None, **options: Unpack[LoadOptions]) -> pa.Table:
        """Loads what was paid on policies, or on claims with random payments, as `load_history` loads its file.

        What fell due to policies before the day `opening` counts as paid in full.

        >>> _ = Path("payments.csv").write_text('''
        ... claim_id,payment_id,paid_on,amount
        ... C,1,2025-03-01,1300
        ... ''')
        >>> book.load_payments("payments.csv", entered="2025-03-01")["added"].to_pylist()
        [1]
        """
        return loads.load(self._backend.store(), "payments", file, LoadRequest(**options, opening=opening))

    @refusals()
    def loads(self) -> pa.Table:
        """Lists all that has changed the book, in order: `load, kind, source, loaded_at, loaded_by`.

        >>> book.loads()["kind"].to_pylist()
        ['model', 'policies', 'history', 'model', 'claims', 'payments']
        """
        with self._backend.reading() as reading:
            return loads.listed(reading)

    @refusals()
    def check(self, *, known_at: Instant | None = None, years: float = 2, policy: str | None = None) -> pa.Table:
        """Lists what looks wrong in the data as known at a time, or now: `policy_id, problem, date, detail`.

        A claim counts as undecided for long after `years`.

        >>> book.check(known_at="2024-12-31").num_rows
        0
        """
        with as_known(self._backend, known_at, policy, with_cash=False) as enquiry:
            return enquiry.answer(checking.data_check(enquiry.known, enquiry.products, years))

    # Asking what was known.

    @refusals()
    def snapshot(self, known_at: Instant, *, valid_at: Day | None = None, policy: str | None = None) -> pa.Table:
        """Gives the recorded spells as they were believed at an instant, or at the close of a day.

        >>> [book.snapshot(day)["state"].to_pylist() for day in ("2024-12-20", "2024-12-21")]
        [[], ['disabled']]
        """
        day = None if valid_at is None else as_day(valid_at, "--valid-at")
        with as_known(self._backend, known_at, policy, with_cash=False) as enquiry:
            return enquiry.answer(enquiry.known.spells(day))

    @refusals()
    def changes(self, since: Instant, until: Instant, *, policy: str | None = None) -> pa.Table:
        """Gives each period for which a policy's state or a term was believed differently at two times.

        >>> book.changes("2024-12-20", "2024-12-21").select(["policy_id", "valid_from", "after"]).to_pylist()
        [{'policy_id': 'B', 'valid_from': datetime.date(2024, 12, 1), 'after': 'disabled'}]
        """
        with as_known(self._backend, until, policy, "--until") as enquiry:
            return enquiry.answer(queries.changes_between(enquiry.known, since, until))

    @refusals()
    def sql(self, query: str, *, known_at: Instant | None = None) -> pa.Table:
        """Runs a DuckDB SELECT on `policies` and `spells` as known at a time or now, and `runs`, `results` and `loads`.

        >>> book.sql("SELECT count(*) AS women FROM policies WHERE sex = 'F'").to_pylist()
        [{'women': 1}]
        """
        with as_known(self._backend, known_at) as enquiry:
            return queries.run_query(enquiry, query)

    @refusals()
    def triangle(
        self, known_at: Instant, *, every: str = "year", year_end: int = 12, product: str | None = None
    ) -> pa.Table:
        """Gives cumulative payments and reported counts, and the runs' reserves, by period of origin and valuation.

        >>> [cell] = book.triangle("2024-12-31").to_pylist()
        >>> cell["origin"].year, cell["reported"], round(cell["paid"])
        (2024, 1, 3100)
        """
        with as_known(self._backend, known_at, with_cash=False) as enquiry:
            return enquiry.answer(triangles.book_triangles(enquiry.reading, enquiry.known, every, year_end, product))

    # Valuing.

    @refusals()
    def payments(self, as_of: Day, *, policy: str | None = None, split: bool = False) -> pa.Table:
        """Gives all that was paid through a day: running payments, lump sums, and backpay with its interest.

        With `split`, or once the book has a ledger, each payment's backpay is a row of its own.

        B was owed 20 days when the claim became known, and has been paid for 11 since:

        >>> [(row["kind"], round(row["amount"])) for row in book.payments("2024-12-31").to_pylist()]
        [('backpay', 2000), ('running', 1100)]
        """
        day = as_day(as_of, "--as-of")
        with for_valuation(self._backend, day, policy) as enquiry:
            table = payments.payments_made(enquiry.known, enquiry.products, day, split)
            return enquiry.answer(currencies.marked(table, enquiry.known))

    @refusals()
    def reconcile(
        self,
        as_of: Day,
        *,
        policy: str | None = None,
        tolerance: float = 0.005,
        by: By = None,
        causes: bool = False,
    ) -> pa.Table:
        """Gives each difference between what was due and what the ledger paid, with its likely `causes` if asked.

        The columns are `policy_id, payment, due, paid, difference`. B has had the 11 days, and not the 20 before:

        >>> _ = Path("ledger.csv").write_text('''
        ... policy_id,payment_id,paid_on,amount,entered
        ... B,1,2024-12-31,1100,2024-12-31
        ... ''')
        >>> _ = book.load_payments("ledger.csv")
        >>> [(round(row["difference"]), row["cause"]) for row in book.reconcile("2024-12-31", causes=True).to_pylist()]
        [(2000, 'backpay not yet paid')]
        """
        return differences.reconcile(self._backend, as_day(as_of, "--as-of"), policy, tolerance, by, causes)

    @refusals()
    def value(
        self,
        as_of: Day,
        *,
        known_at: Instant | None = None,
        by: By = None,
        policy: str | None = None,
        model: FilePath | None = None,
        scenario: FilePath | None = None,
        variance: bool = False,
        safe_against: FilePath | None = None,
        exact: bool = False,
        rates: Source | None = None,
    ) -> pa.Table:
        """Gives the reserves at the close of a day: by category, by "policy", or by columns of the policies.

        A later `known_at` gives them with hindsight. `model` values its product as if that file had always been
        the product's only model. It or a `scenario` adds the `base` reserve and the `change`. `safe_against` adds
        `unsafe`: 1 for each policy whose basis fails the safe-side test against that model's. With `exact`,
        the slow reference solver gives the reserves. `rates` is a file of exchange rates. Nothing is written.

        >>> [(row["policy_id"], round(row["reserve"])) for row in book.value("2024-12-31", by="policy").to_pylist()]
        [('A', 7305), ('B', 73050)]
        """
        day = as_day(as_of, "--as-of")
        trials.check_hindsight(known_at, scenario, variance, safe_against)
        with for_valuation(self._backend, day, policy, known_at) as enquiry:
            basis = TrialBasis.of(enquiry.products, day, model, scenario)
            return enquiry.answer(trials.reserves_on(basis, enquiry.known, by, variance, safe_against, exact, rates))

    @refusals()
    def cashflow(
        self,
        as_of: Day,
        *,
        every: str = "year",
        by: By = None,
        policy: str | None = None,
        model: FilePath | None = None,
        scenario: FilePath | None = None,
    ) -> pa.Table:
        """Gives the expected backpay, and the expected payments in `every` period. They add up to the reserve.

        B can expect 73,050 * (1 - exp(-0.5 * 365 / 365.25)) in the next year:

        >>> flows = book.cashflow("2024-12-31", policy="B")
        >>> round(flows["amount"][0].as_py()), round(sum(flows["present_value"].to_pylist()))
        (28728, 73050)
        """
        day = as_day(as_of, "--as-of")
        with for_valuation(self._backend, day, policy, with_cash=False) as enquiry:
            products = TrialBasis.of(enquiry.products, day, model, scenario).under_scenario()
            return enquiry.answer(cash_flows.book_cash_flow(enquiry.known, products, day, every, by))

    @refusals()
    def distribution(
        self,
        as_of: Day,
        scenario: FilePath,
        *,
        draws: int = distributions.DRAWS,
        seed: int = 0,
        each: bool = False,
        policy: str | None = None,
        model: FilePath | None = None,
    ) -> pa.Table:
        """Gives the statistics of the total reserve under a random scenario, or its value in `each` draw.

        >>> first = book.distribution("2024-12-31", "random-hazards", draws=2).to_pylist()[0]
        >>> first["statistic"], round(first["reserve"])
        ('base', 80355)
        """
        day = as_day(as_of, "--as-of")
        with for_valuation(self._backend, day, policy, with_cash=False) as enquiry:
            basis = TrialBasis.of(enquiry.products, day, model, scenario)
            return enquiry.answer(distributions.book_distribution(enquiry.known, basis, draws, seed, each))

    # Estimating.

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
        """Estimates a model's free parameters, and writes the model with them to `fitted`.

        The table has each estimate, its standard error, and the naive estimate. Lives are observed from `since`
        through `until`, and only once the book knew them unless `from_cover_start`.

        One onset in 731 + 700 active days is a hazard of 0.255 a year:

        >>> text = Path("income.toml").read_text().replace("0.1", '"onset"')
        >>> _ = Path("free.toml").write_text(text + "free = {onset = 0.1}")
        >>> round(book.fit("free.toml", "fitted.toml", known_at="2024-12-31")["estimate"][0].as_py(), 3)
        0.255
        """
        window = ObservationWindow.of(since, until, from_cover_start)
        with for_estimation(self._backend, known_at) as enquiry:
            return enquiry.answer(fitting.fit(enquiry.known, enquiry.products, model, fitted, window, bootstrap, seed))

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
        """Gives actual against expected moves by age, duration and year, for lives that are observed as in `fit`.

        The model expects 0.1 onsets a year in those 731 + 700 days:

        >>> first = book.experience("2024-12-31").to_pylist()[0]
        >>> first["move"], first["by"], first["actual"], round(first["expected"], 2)
        ('active -> disabled', 'age', 1.0, 0.39)
        """
        window = ObservationWindow.of(since, until, from_cover_start)
        with for_estimation(self._backend, known_at) as enquiry:
            return enquiry.answer(fitting.actual_against_expected(enquiry.known, enquiry.products, window, model))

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
        **options: Unpack[LandmarkOptions],
    ) -> pa.Table:
        """Estimates as `backpay.landmark` does, for lives that are observed as in `fit`.

        Times are years of "age" or of the "contract". Of the two who were active at 44, one is disabled at 44.99:

        >>> book.landmark("2024-12-31", at=44, state="active", times=44.99)["probability"].to_pylist()
        [0.5, 0.5, 0.0]
        """
        query, window = LandmarkQuery(at, state, times, **options), ObservationWindow.of(since, until, from_cover_start)
        with for_estimation(self._backend, known_at) as enquiry:
            return enquiry.answer(landmarks.of_book(enquiry.known, enquiry.products, query, window, scale, product))

    # Closing and proving.

    @refusals()
    def close(
        self,
        as_of: Day,
        *,
        known_at: Instant | None = None,
        rates: Source | None = None,
        draft: bool = False,
        supersede: bool = False,
        reason: str | None = None,
        model: FilePath | Sequence[FilePath] = (),
        load: int | Sequence[int] = (),
    ) -> pa.Table:
        """Values the book, stores the run, and seals time through the day or `known_at`.

        It gives the run's row of `runs_list`. A `draft` seals nothing until it is approved. With `supersede` and a
        `reason`, the run replaces that of a closed day, and may have a corrected `model` or some later `load`.
        `rates` is a file of exchange rates, which the run keeps.

        >>> [round(book.close(day)["reserve"][0].as_py()) for day in ("2023-12-31", "2024-12-31")]
        [14610, 80355]
        """
        models = [model] if isinstance(model, str | os.PathLike) else model or ()
        numbers = [] if load is None else load if isinstance(load, Sequence) else [load]
        request = sealing.CloseRequest(known_at, draft, supersede, reason, models, numbers, rates)
        return sealing.close(self._backend, as_day(as_of, "--as-of"), request)

    @refusals()
    def runs_list(self) -> pa.Table:
        """Gives a row for each stored run, with the `head` of the chain as it closed.

        >>> [(row["run"], str(row["as_of"])) for row in book.runs_list().to_pylist()]
        [(1, '2023-12-31'), (2, '2024-12-31')]
        """
        with self._backend.reading() as reading:
            return runs.listed(reading)

    @refusals()
    def runs_show(self, run: RunName, *, by: By = None) -> pa.Table:
        """Gives the stored reserves of a run, named by its number or its day, in the form of `value`.

        >>> [(row["category"], round(row["reserve"])) for row in book.runs_show(2).to_pylist()]
        [('CBNR', 7305), ('RBNSr', 73050)]
        """
        with self._backend.reading() as reading:
            return runs.shown(reading, runs.find(reading, run), by)

    @refusals()
    def audit(
        self, run: RunName | FilePath | None = None, *, head: str | None = None, exact: int | None = None
    ) -> pa.Table:
        """Checks the chain, and values one run or all again. It gives a row for each check, which `passed` or not.

        `run` may be an evidence file, and then no book is needed. `head` is one that was kept from a close.
        So many policies of each run as `exact` says are valued by the reference solver too.

        >>> all(book.audit()["passed"].to_pylist())
        True
        """
        return audit.audit(self._backend, run, head, exact)

    @refusals()
    def evidence(self, run: RunName, file: FilePath) -> None:
        """Writes a zip file with which `audit` can prove a run without the book.

        >>> book.evidence(2, "run-2.zip")
        >>> all(Book().audit("run-2.zip")["passed"].to_pylist())
        True
        """
        audit.write_evidence(self._backend, run, Path(file))

    @refusals()
    def restate(self, run: RunName, load: int | Sequence[int], *, by: By = None) -> pa.Table:
        """Gives a run as it would have been with some later loads and no others, beside the original.

        Nothing is written. Here the benefits turn out to have been twice as large all along:

        >>> _ = Path("doubled.csv").write_text(Path("policies.csv").read_text().replace("36525", "73050"))
        >>> _ = book.load_policies("doubled.csv", correct=True)
        >>> [round(change) for change in book.restate(1, book.loads().num_rows, by="policy")["change"].to_pylist()]
        [7305, 7305]
        """
        with self._backend.working(), self._backend.reading() as reading:
            numbers = load if isinstance(load, Sequence) else [load]
            return restatement.restate(reading, runs.find(reading, run), numbers, by)

    @refusals()
    def schedule_set(self, every: str, *, start: Day | None = None, year_end: int = 12, grace: int = 0) -> pa.Table:
        """Keeps a closing calendar: each day, month, quarter, half-year or year from `start` on, or "never".

        >>> book.schedule_set("quarter", start="2100-01-01", grace=10)["next"].to_pylist()
        [datetime.date(2100, 3, 31)]
        """
        schedule.store(self._backend, str(every), None if start is None else as_day(start, "--start"), year_end, grace)
        return self.schedule_show()

    @refusals()
    def schedule_show(self) -> pa.Table:
        """Gives the calendar, if there is one, with the `next` date to be closed and the day on which it is `due`.

        >>> book.schedule_show()["due"].to_pylist()
        [datetime.date(2100, 4, 11)]
        """
        with self._backend.reading() as reading:
            return schedule.shown(reading)

    @refusals()
    def schedule_run(self) -> pa.Table:
        """Closes every date that is due, in order, and gives their runs. If one fails, those before it stand.

        >>> book.schedule_run().num_rows
        0
        """
        closed = list(sealing.close_due(self._backend, needs_calendar=True))
        return pa.concat_tables([self.runs_list().slice(0, 0), *closed])

    @refusals()
    def backup(self, file: FilePath) -> None:
        """Writes the whole book to a zip file.

        >>> book.backup("backup.zip")
        """
        self._backend.backup(file)

    @refusals()
    def restore(self, file: FilePath) -> None:
        """Fills a new folder, or a database with no book, from a backup.

        >>> with Book("my-copy") as copy:
        ...     copy.restore("backup.zip")
        ...     copy.runs_list()["head"] == book.runs_list()["head"]
        True
        """
        self._backend.restore(file)

    # Signing off.

    @refusals()
    def approval(self, on: bool | None = None, *, reason: str | None = None) -> bool:
        """Switches the demand that every close is a draft, which another person approves. It gives whether it is on.

        >>> book.approval(True), book.approval(), book.approval(False, reason="I work alone")
        (True, True, False)
        """
        if on is not None:
            signing.switch(self._backend, on, reason)
            return on
        with self._backend.reading() as reading:
            return reading.demands_approval

    @refusals()
    def adjust(
        self,
        run: RunName,
        *,
        amount: float | Decimal | str,
        reason: str,
        product: str | None = None,
        policy: str | None = None,
    ) -> pa.Table:
        """Adds a manual adjustment to a draft, for the book, a product or a policy. It gives the row of `runs_list`.

        >>> draft = book.close("2024-06-30", draft=True)["run"][0].as_py()
        >>> round(book.adjust(draft, amount=390, reason="A claim in the post")["booked"][0].as_py())
        15000
        """
        return signing.adjust(self._backend, run, amount, reason, product, policy)

    @refusals()
    def approve(self, run: RunName, *, reason: str | None = None) -> pa.Table:
        """Makes a draft final and seals its time, unless what it read has changed. It gives the row of `runs_list`.

        >>> book.approve(draft)["status"].to_pylist()
        ['final']
        """
        return signing.approve(self._backend, run, reason)

    @refusals()
    def revert(self, load: int, *, reason: str) -> pa.Table:
        """Undoes the load of a file or a model by a new one, and gives `load, reverted, taken_back, reversed_now`.

        Rows of unsealed time are taken back as if they had never come. Those of sealed time are reversed from now on.

        >>> doubled = book.loads()["source"].to_pylist().index("doubled.csv") + 1
        >>> _ = book.revert(doubled, reason="The benefits were right")
        >>> book.sql("SELECT max(benefit) AS benefit FROM policies").to_pylist()
        [{'benefit': 36525.0}]
        """
        return reverting.revert(self._backend, load, reason)

    @refusals()
    def runs_log(self, run: RunName | None = None) -> pa.Table:
        """Lists who drafted, adjusted, approved, superseded or reverted, when and why: for one run, or for the book.

        >>> book.runs_log("2024-06-30")["action"].to_pylist()
        ['draft', 'adjust', 'approve']
        """
        with self._backend.reading() as reading:
            return acts.listed(reading, None if run is None else runs.find(reading, run).id)

    @refusals()
    def runs_compare(self, base: RunName, run: RunName, *, by: By = None) -> pa.Table:
        """Gives the reserves of two runs as `base` and `reserve`, and the `change`: by category, or by any columns.

        >>> [(row["sex"], round(row["change"])) for row in book.runs_compare(1, 2, by="sex").to_pylist()]
        [('F', 0), ('M', 65745)]
        """
        with self._backend.reading() as reading:
            return comparison.compare(reading, runs.find(reading, base), runs.find(reading, run), by)

    # Explaining.

    @refusals()
    def movement(
        self,
        since: RunName,
        until: RunName,
        *,
        by: By = None,
        policy: str | None = None,
        picture: FilePath | None = None,
    ) -> pa.Table:
        """Shows why the reserve moved between two days or runs, with a row for each line or, with `by`, a column.

        >>> lines = {row["line"]: round(row["amount"]) for row in book.movement(1, 2).to_pylist()}
        >>> [lines[name] for name in ("Opening reserve", "Benefits paid", "Change in payable", "Closing reserve")]
        [14610, -1100, -2000, 80355]
        """
        return commands.movement(self._backend, since, until, by, policy, picture)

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
        """Gives the run-off, and for each period the martingale terms of the reserve and the naive one, with errors.

        With no interest, the term is what was paid plus the growth of the reserve, 3,100 + 80,355 - 14,610:

        >>> round(book.backtest("2023-12-31", "2024-12-31")["martingale"][-1].as_py())
        68845
        """
        return commands.backtest(self._backend, since, until, every, product, picture)

    @refusals()
    def explain(self, as_of: Day, *, policy: str, picture: FilePath | None = None) -> pa.Table:
        """Gives one policy's `terms`, `history` and `payments` on both time axes, what was `paid`, and its `reserve`.

        >>> rows = book.explain("2024-12-31", policy="B").to_pylist()
        >>> [(round(row["amount"]), row["detail"]) for row in rows if row["what"] == "backpay"]
        [(2000, 'disabled from 2024-12-01 (was no claim)')]
        """
        return commands.explain(self._backend, as_of, policy, picture)

    @refusals()
    def report(
        self,
        run: RunName,
        files: FilePath | Sequence[FilePath],
        *,
        since: RunName | None = None,
        without: str | Sequence[str] = (),
    ) -> None:
        """Writes the report on a run to .html or .xlsx files. It compares with `since`, or with the run before.

        >>> book.report(2, "report.html")
        >>> "80,355" in Path("report.html").read_text(encoding="utf-8")
        True
        """
        files = [files] if isinstance(files, str | os.PathLike) else files
        without = [without] if isinstance(without, str) else without
        with self._backend.working(), self._backend.reading() as reading:
            report.write_report(reading, runs.find(reading, run), files, since, without)

    @refusals()
    def demo(self, *, policies: int = demo.POLICIES) -> int:
        """Fills an empty book with simulated policies, closes a few years, and gives the number of policies.

        It is safe to repeat, and refuses a book with other data:

        >>> book.demo()
        Traceback (most recent call last):
        backpay.common.errors.BackpayError: The book in ... holds your own data, ...
        """
        return demo.build(self._backend, policies)
