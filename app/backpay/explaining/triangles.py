"""Development triangles, in long form."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import UNREPORTED, KnownBook
from backpay_schema.reading import BookReader
from backpay_valuation.errors import suggestion
from backpay_valuation.estimation.observed import Observed
from backpay_valuation.model import clock
from backpay_valuation.model.product import FIRST, ProductModel
from backpay_valuation.model.scenario import claim_states
from backpay_valuation.numerics.arrays import Floats, Ints, ordered, starts_run
from backpay_valuation.payments.backpay import BACKPAY, BelievedHistories, ledger
from backpay_valuation.payments.contract import flows
from backpay_valuation.payments.paths import believed_path
from backpay_valuation.reserves.oddities import claim_onsets

from ..closing import runs
from ..common.errors import BackpayError
from ..common.times import close_of, on_the_clock
from ..estimating.fitting import Watch
from ..products.catalogue import Products
from ..products.portfolio import Part, Portfolio, as_dates, as_years
from ..valuing.forecasts import months_in

_COLUMNS = pa.schema(
    {"product": pa.string(), "origin": pa.date32(), "valuation": pa.date32(), "development": pa.int64()}
    | {"paid": pa.float64(), "reported": pa.int64(), "reserve": pa.float64()}
)
_MOST_PERIODS = 1200


@dataclass(frozen=True)
class _Claims:
    """In order of life and onset."""

    life: Ints
    onset: Floats
    reported: Floats

    def origin(self, life: Ints, time: Floats) -> Floats:
        """The onset of each life's last claim by a time, or else of its first; with no claim, the time itself."""
        lives, onsets = np.r_[self.life, -1], np.r_[self.onset, 0]
        last = np.searchsorted(ordered(self.life, self.onset), ordered(life, time), side="right") - 1
        row = np.where(lives[last] == life, last, last + 1)
        return np.where(lives[row] == life, onsets[row], time)


def triangles(reading: BookReader, known: KnownBook, every: str, year_end: int, product: str | None) -> pa.Table:
    products, months = Products.in_book(reading), months_in(every)
    if year_end not in range(1, 13):
        raise BackpayError(f"--year-end {year_end} is not a month. Give the fiscal year's last month, from 1 to 12.")
    if product is not None and product not in products.names:
        raise BackpayError(f"The book has no product {product!r}. {suggestion(product, products.names)}")
    day, now = on_the_clock(known.known_at, known.time_zone)
    parts, tables = Watch(from_cover_start=True).parts(known, products, product), [_COLUMNS.empty_table()]
    over_time = None if all(part.model.development for part, _ in parts) else Portfolio.over_time(known, products, day)
    for part, observed in parts:
        claims, development = _claims(part, observed), part.model.development
        edges = _edges(
            claims.onset.min(initial=min(development.since, now) if development else now), now, months, year_end
        )
        paid = _recorded(part, claims) if development or not over_time else _benefits(part, over_time, claims, edges)
        cells = (
            [_by_period(edges, *payments) for payments in paid],
            _by_period(edges, claims.onset, claims.reported, 1.0),
        )
        figures = sum(cells[0], 0 * cells[1]).cumsum(axis=1), cells[1].cumsum(axis=1).astype(np.int64)
        origin, valuation = np.triu_indices(len(edges) - 1)
        reserve = _reserves(reading, known, part, claims, edges)[origin, valuation]
        labels = [
            pa.repeat(part.model.name, len(origin)),
            as_dates(edges[origin]),
            as_dates(edges[valuation + 1] - 1e-6),
        ]
        columns = [*labels, (valuation - origin + 1) * months, *(figure[origin, valuation] for figure in figures)]
        tables.append(pa.table([*columns, pa.array(reserve, from_pandas=True)], schema=_COLUMNS))
    return pa.concat_tables(tables)


def _edges(first: float, now: float, months: int, year_end: int) -> Floats:
    """Of the periods from the one that holds `first`, as far as they have ended."""
    month = int(clock.day_of(np.array([first])).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)[0])
    starts = month - (month - year_end) % months + months * np.arange(_MOST_PERIODS + 2)
    edges = starts.astype("datetime64[M]").astype("datetime64[D]").astype(np.float64) / clock.DAYS_PER_YEAR
    if edges[-1] <= now:
        raise BackpayError(f"The triangle would have more than {_MOST_PERIODS:,} periods. Give a longer --every.")
    return np.asarray(edges[edges <= now + clock.INSTANT])


def _by_period(edges: Floats, origin: Floats, time: Floats, amount: Floats | float) -> Floats:
    row, column = (np.searchsorted(edges, each + clock.INSTANT, side="right").clip(1) - 1 for each in (origin, time))
    cells = np.zeros((len(edges), len(edges)))
    np.add.at(cells, (row, np.maximum(row, column)), amount)
    return cells[:-1, :-1]


def _claims(part: Part, observed: Observed) -> _Claims:
    """A claim of random payments is reported as it leaves the first state, and any other as it is first entered."""
    if not part.model.development:
        onsets = claim_onsets(part.model, part.recorded.before(part.knowledge.batch.now))
        return _Claims(onsets.life, onsets.start, observed.reported(onsets.life, onsets.start))
    later = part.knowledge.path[part.knowledge.path.state != FIRST]
    reported, first = np.full(len(part.views), np.inf), later[starts_run(later.life)]
    reported[first.life] = first.entry
    return _Claims(np.arange(len(reported)), part.lives.latest.birth, reported)


def _recorded(part: Part, claims: _Claims) -> Iterator[tuple[Floats, Floats, Floats]]:
    yield claims.onset[part.paid.life], part.paid.time, part.paid.amount


def _benefits(
    part: Part, over_time: Portfolio, claims: _Claims, edges: Floats
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """The origin, time and amount of what was paid for claims, backpay included."""
    views = over_time.views
    policy = pc.index_in(views["policy_id"], part.ids).fill_null(-1).to_numpy()
    since, until = as_years(views, "held_from"), as_years(views, "held_till")
    beliefs = []
    for each in (each for each in over_time.parts if each.model.name == part.model.name):
        if not len(life := np.unique(each.recorded.life)):
            continue
        recorded, view = replace(each.recorded, life=np.searchsorted(life, each.recorded.life)), each.views[life]
        held = BelievedHistories(
            _benefits_of(each.model), each.discount, each.lives[life], recorded, policy[view], since[view], until[view]
        )
        beliefs.append(held)
        path = believed_path(held.model, held.lives, recorded, held.until)
        for start, stop in pairwise(edges):
            due = flows(held.model, held.lives, path, np.maximum(held.since, start), np.minimum(held.until, stop))
            yield claims.origin(held.policy[due.life], due.start), due.start, due.value
    entries = ledger(beliefs)
    entries = entries[entries.kind == BACKPAY]
    yield claims.origin(entries.policy, entries.start), entries.start, entries.amount


def _benefits_of(model: ProductModel) -> ProductModel:
    sick = claim_states(model)
    return replace(model, payments=tuple(p for p in model.payments if not p.expense and sick & {p.state, p.target}))


def _reserves(reading: BookReader, known: KnownBook, part: Part, claims: _Claims, edges: Floats) -> Floats:
    """From the runs without hindsight at the periods' ends; NaN where there is none."""
    cells = np.full((len(edges) - 1,) * 2, np.nan)
    for run in map(runs.Run.of, reading.runs.to_pylist()):
        end = np.flatnonzero(np.abs(edges[1:] - clock.close_of(run.as_of)) < clock.INSTANT)
        if not len(end) or run.known_at != close_of(run.as_of, "", known.time_zone):
            continue
        results = runs.with_floats(reading.results(run.id))
        results = results.filter(pc.equal(results["product"], part.model.name))
        pools = results.filter(pc.equal(results["category"], UNREPORTED))
        months = np.array(
            [clock.start_of(date.fromisoformat(f"{name[-7:]}-01")) for name in pools["policy_id"].to_pylist()]
        )
        life = pc.index_in(results["policy_id"], part.ids).fill_null(-1).to_numpy()
        time = np.full(len(life), edges[end[0] + 1] - 1e-6)
        origins, amounts = (
            np.r_[claims.origin(life, time), months],
            np.r_[results["rbns"].to_numpy(), pools["ibnr"].to_numpy()],
        )
        cells[:, end[0]] = _by_period(edges, origins, origins, amounts).sum(axis=1)
    return cells
