"""Hands a snapshot to the valuation: its policies as arrays, in a part for each version of a model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import UNREPORTED, KnownBook, ViewTables
from backpay_valuation.model import clock
from backpay_valuation.model.checks import columns_to_look_up, unheld_texts
from backpay_valuation.model.classes import code as text_code
from backpay_valuation.model.clock import DAYS_PER_YEAR, day_of
from backpay_valuation.model.formula import TEXT
from backpay_valuation.model.gaps import with_gaps
from backpay_valuation.model.interest import Discount
from backpay_valuation.model.lives import Lives, Terms
from backpay_valuation.model.product import FIRST, ProductModel
from backpay_valuation.numerics.arrays import Floats, Ints, ends_run, starts_run
from backpay_valuation.payments.paths import Recorded
from backpay_valuation.reserves.knowledge import Knowledge
from backpay_valuation.reserves.oddities import doubts
from backpay_valuation.reserves.random_payments import Paid, Pool

from ..common.errors import BackpayError, warn
from ..common.times import close_of, on_the_clock
from .catalogue import Products


@dataclass(frozen=True)
class Part:
    """The views that one model version values."""

    version: int
    model: ProductModel
    discount: Discount
    views: Ints
    ids: pa.ChunkedArray
    lives: Lives
    recorded: Recorded
    paid: Paid

    @cached_property
    def knowledge(self) -> Knowledge:
        return Knowledge.of(self.model, self.lives, self.recorded, self.discount)

    def __getitem__(self, life: Ints) -> "Part":
        paid = self.paid[np.isin(self.paid.life, life)]
        paid = replace(paid, life=np.searchsorted(life, paid.life))
        lives, recorded = self.lives[life], self.recorded.of(life)
        return replace(self, views=self.views[life], ids=self.ids.take(life), lives=lives, recorded=recorded, paid=paid)


@dataclass(frozen=True)
class Portfolio:
    """Views of policies, valued at the close of `day`.

    The last views stand for unreported claims with random payments: one for each month of each of the `pools`.
    """

    day: date
    views: pa.Table
    parts: list[Part]
    pools: Sequence[tuple[Pool, Ints]] = ()
    doubts: Sequence[str] = ()

    @classmethod
    def at_close(cls, rollback: KnownBook, products: Products, day: date) -> "Portfolio":
        """One view of each policy. With hindsight, each part's knowledge is that of the later instant."""
        close, known_at = close_of(day, "--as-of", rollback.time_zone), rollback.known_at
        seen_on, now = on_the_clock(known_at, rollback.time_zone)
        views = rollback.closing_views(seen_on, products.held_at(day).vocabularies, (day, close))
        portfolio = cls._of(rollback, products.held_at(day), day, views)
        parts = [replace(part, discount=replace(part.discount, origin=now)) for part in portfolio.parts]
        ids, pools = views["policy_id"].chunks, []
        for model in (model for model in products.in_force(day) if model.development and rollback.has_pools):
            pool = Pool(model, replace(products.discount(model.name, day), origin=now), min(now, clock.close_of(day)))
            months = day_of(pool.edges[:-1]).astype("datetime64[D]").astype("datetime64[M]")
            pools.append((pool, sum(map(len, ids)) + np.arange(len(months))))
            ids.append(pa.array([f"{model.name} {UNREPORTED} {month}" for month in months], pa.string()))
        unheld = [
            doubt
            for part in parts
            for doubt in unheld_texts(
                part.model,
                {
                    c: rollback.texts(part.model.name, c)
                    for c in columns_to_look_up(part.model, part.lives.terms.columns)
                },
                part.lives.terms.columns,
            )
        ]
        return cls(day, pa.table({"policy_id": pa.chunked_array(ids, pa.string())}), parts, pools, unheld)

    def checked(self) -> "Portfolio":
        """Warns of whatever the user should check."""
        for doubt in self.doubts:
            warn(doubt)
        for part in self.parts:
            for doubt, lives in doubts(part.knowledge, part.recorded):
                warn(f"For {named(part.ids.take(lives))}, {doubt}.")
            if part.model.development and (waiting := part.knowledge.current.state == FIRST).any():
                first = part.model.states[FIRST]
                warn(f"For {named(part.ids.filter(waiting))}, no state is loaded; valued as {first!r}.")
            if (dated := part.model.interest.dated) and dated != self.day:
                warn(
                    f"{part.model.source} has the curve of {dated}. Its maturities are counted from {self.day} instead."
                )
        return self

    @classmethod
    def over_time(cls, rollback: KnownBook, products: Products, day: date) -> "Portfolio":
        """Every view that was held until the close of the day."""
        return cls._of(rollback, products, day, rollback.changing_views(day, products.vocabularies))

    @classmethod
    def moving(cls, rollback: KnownBook, products: Products, since: date, until: date) -> "Portfolio":
        """A view at each point of a movement. Claims with random payments have none."""
        views = rollback.moving_views(close_of(since, "--since", rollback.time_zone), until, products.vocabularies)
        return cls._of(rollback, products, until, views)

    def only(self, views: Ints) -> "Portfolio":
        """With some of its views, given in order. Of a pool, they must be neighbouring months."""

        def among(own: Ints) -> Ints:
            first, last = (np.searchsorted(own, views, side) for side in ("left", "right"))
            return np.asarray(first[first < last])

        parts = [part[life] for part in self.parts if len(life := among(part.views))]
        pools = [(pool.months(some[0], some[-1]), own[some]) for pool, own in self.pools if len(some := among(own))]
        return replace(self, parts=parts, pools=pools)

    def under(self, products: Products) -> "Portfolio":
        """On other bases for the same versions, which may read no further columns."""
        models = (products.held_at(self.day).versions[part.version].model for part in self.parts)
        parts = [
            replace(p, model=m, discount=products.discount(m.name, self.day))
            for p, m in zip(self.parts, models, strict=True)
        ]
        now_in_force = {model.name: model for model in products.in_force(self.day)}
        pools = [
            (Pool(now_in_force[pool.model.name], products.discount(pool.model.name, self.day), pool.until), views)
            for pool, views in self.pools
        ]
        return replace(self, parts=parts, pools=pools)

    @classmethod
    def _of(cls, rollback: KnownBook, products: Products, day: date, views: pa.Table) -> "Portfolio":
        _warn_of_absent_policies(rollback, views, day)
        if views["version"].null_count:
            orphans = views["policy_id"].filter(views["version"].is_null())
            raise BackpayError(f"No model is in force for {named(orphans)}. Add one with `backpay model add FILE`.")
        return cls(day, views, list(_parts(rollback, products, views, day)))


def as_dates(times: Floats) -> pa.Array:
    endless = np.isinf(times)
    return pa.array(day_of(np.where(endless, 0, times)).astype(np.int32), pa.date32(), mask=endless)


def as_years(table: pa.Table, days: str) -> Floats:
    return np.asarray(table[days].to_numpy(), dtype=np.float64) / DAYS_PER_YEAR


def as_terms(model: ProductModel, rows: pa.Table, life: Ints, ids: pa.ChunkedArray) -> Terms:
    given = {name: rows[f"term_{place}"] for place, name in enumerate(model.columns)}
    columns = {
        name: _codes(name, cells) if name.startswith(TEXT) else cells.to_numpy() for name, cells in given.items()
    }
    for name, key in model.columns.items():
        if (missing := np.isnan(columns[name])).any():
            raise BackpayError(
                f"{key} reads {name.removeprefix(TEXT)!r}, but there is no such "
                f"{'text' if name.startswith(TEXT) else 'number'} for {named(ids.take(np.unique(life[missing])))}. "
                "Correct the formula's spelling, or load the policies with that column."
            )
    for classes in model.classes:
        for row in np.flatnonzero(np.isnan(classes(*(columns[TEXT + name] for name in classes.columns))))[:1]:
            fault = classes.fault([given[TEXT + name][row].as_py() for name in classes.columns])
            raise BackpayError(f"For {named(ids.take([life[row]]))}, {fault} Correct its class, or add the row.")
    birth, cover_start, cover_end = (as_years(rows, name) for name in ("birth", "cover_start", "cover_end"))
    return Terms(birth, cover_start, cover_end, columns, life, lambda number: f"policy {ids[number].as_py()!r}")


def _codes(name: str, cells: pa.ChunkedArray) -> Floats:
    """Texts repeat, and each is coded once."""
    coded = cells.combine_chunks().dictionary_encode()
    codes = [text_code(name.removeprefix(TEXT), each) for each in coded.dictionary.to_pylist()]
    return np.asarray(np.array([*codes, np.nan])[coded.indices.fill_null(len(codes)).to_numpy()])


def named(ids: Sequence[pa.Scalar]) -> str:
    first = ", ".join(repr(policy.as_py()) for policy in ids[:5])
    return f"policy {first}" if len(ids) == 1 else f"{len(ids):,} policies ({first}{', …' * (len(ids) > 5)})"


def _parts(rollback: KnownBook, products: Products, views: pa.Table, day: date) -> Iterator[Part]:
    versions = views["version"].to_numpy()
    for version in np.flatnonzero(np.bincount(versions)).tolist():
        model, chosen = products.versions[version].model, np.flatnonzero(versions == version)
        picture, ids = (
            rollback.view_tables(version, model.method.reads_ahead),
            views["policy_id"].filter(versions == version),
        )
        life = np.cumsum(starts_run(picture.terms["view"].to_numpy())) - 1
        till = np.where(ends_run(life), np.inf, as_years(picture.terms, "till"))
        offsets = np.r_[np.flatnonzero(starts_run(life)), len(life)]
        lives, recorded = (
            with_gaps(Lives(as_terms(model, picture.terms, life, ids), till, offsets)),
            _recorded(model, picture, chosen, ids),
        )
        paid = Paid(
            np.searchsorted(chosen, picture.paid["view"].to_numpy()),
            as_years(picture.paid, "time"),
            picture.paid["amount"].to_numpy(),
        )
        yield Part(version, model, products.discount(model.name, day), chosen, ids, lives, recorded, paid)


def _recorded(model: ProductModel, picture: ViewTables, views: Ints, ids: pa.ChunkedArray) -> Recorded:
    spells = picture.spells
    life, state = (
        np.searchsorted(views, spells["view"].to_numpy()),
        spells["code"].to_numpy().astype(np.int64),
    )
    if (state < 0).any():
        row = int(np.argmin(state))
        raise BackpayError(
            f"{model.source} has no state {spells['state'][row].as_py()!r}, which is in the history of "
            f"{named(ids.take(life[row : row + 1]))}. Add it to the model."
        )
    start, stop, reported = (as_years(spells, name) for name in ("start", "stop", "reported"))
    return Recorded(life, state, start, stop, spells["final"].to_numpy().astype(bool), reported)


def _warn_of_absent_policies(rollback: KnownBook, views: pa.Table, day: date) -> None:
    absent = rollback.not_yet_entered()
    if absent.num_rows:
        which = "claims were known for" if views.num_rows else "the book did not yet hold"
        warn(
            f"On {day} {which} {named(absent['policy_id'])}, left out here because the terms were first entered "
            f"on {pc.min(absent['first_entered'])} or later. Old policies need an `entered` column, or --entered."
        )
