"""Hands snapshots to the valuation, and turns its results into tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots import Picture, Rollback
from backpay_valuation import reserves
from backpay_valuation.arrays import Floats, Ints, ends_run
from backpay_valuation.clock import DAYS_PER_YEAR, day_of
from backpay_valuation.history import Recorded
from backpay_valuation.ledger import KINDS, Beliefs, ledger
from backpay_valuation.lives import Lives, Terms
from backpay_valuation.model import Model

from .errors import BackpayError, warn
from .products import Products

AMOUNTS = ("reserve", "cbni", "ibnr", "rbns", "naive")
SUMMED = ("policies", *AMOUNTS, "gap")


@dataclass(frozen=True)
class _Part:
    """The views that one model version values."""

    model: Model
    views: Ints
    ids: pa.ChunkedArray
    lives: Lives
    recorded: Recorded


def reserves_by_policy(rollback: Rollback, products: Products, day: date) -> pa.Table:
    views = rollback.closing_views(day, products.vocabularies)
    figures = {name: np.full(views.num_rows, np.nan) for name in (*AMOUNTS, "revision_probability")}
    category = np.zeros(views.num_rows, dtype=np.int64)
    for part in _parts(rollback, products, views, day):
        found = reserves.value(part.model, part.lives, part.recorded, products.discount(part.model.name, day))
        _require_finite(found.reserve + found.naive, part.ids)
        category[part.views] = found.category
        for name, column in figures.items():
            column[part.views] = getattr(found, name)
        for doubt, lives in found.doubts.items():
            warn(f"For {_named(part.ids.take(lives))}, {doubt}.")
    names = pa.array([version.model.name for version in products.versions], pa.string())
    labels = {
        "policy_id": views["policy_id"],
        "product": names.take(views["version"]),
        "category": pa.array(reserves.CATEGORIES).take(category),
    }
    # Adding zero turns -0.0 into 0.0.
    return pa.table(labels | {name: pa.array(column + 0.0, mask=np.isnan(column)) for name, column in figures.items()})


def totals_by(name: str, keys: pa.ChunkedArray, by_policy: pa.Table) -> pa.Table:
    """Sums in the order of the policies, so that they come out the same to the last bit."""
    distinct = pc.unique(keys).sort()
    group = pc.index_in(keys, distinct).to_numpy()
    sums = {amount: np.bincount(group, by_policy[amount].to_numpy()).astype(np.float64) for amount in AMOUNTS}
    return pa.table({name: distinct, "policies": np.bincount(group), **sums, "gap": sums["reserve"] - sums["naive"]})


def payments(rollback: Rollback, products: Products, day: date) -> pa.Table:
    views = rollback.changing_views(day, products.vocabularies)
    policy = views["policy"].to_numpy()
    since, until = _years(views, "held_from"), _years(views, "held_till")
    entries = ledger(
        Beliefs(
            part.model,
            products.discount(part.model.name, day),
            part.lives,
            part.recorded,
            policy[part.views],
            since[part.views],
            until[part.views],
        )
        for part in _parts(rollback, products, views, day)
    )
    ids = views["policy_id"].take(np.searchsorted(policy, entries.policy))
    _require_finite(entries.amount, ids)
    days = {"from": as_dates(entries.start), "till": as_dates(entries.stop)}
    return pa.table({"policy_id": ids, "kind": pa.array(KINDS).take(entries.kind), **days, "amount": entries.amount})


def as_dates(times: Floats) -> pa.Array:
    endless = np.isinf(times)
    return pa.array(day_of(np.where(endless, 0, times)).astype(np.int32), pa.date32(), mask=endless)


def as_terms(model: Model, rows: pa.Table, life: Ints, ids: pa.ChunkedArray) -> Terms:
    numbers = pc.list_flatten(rows["numbers"]).to_numpy().reshape(rows.num_rows, len(model.columns))
    columns = {name: np.ascontiguousarray(numbers[:, place]) for place, name in enumerate(model.columns)}
    for name, key in model.columns.items():
        if (missing := np.isnan(columns[name])).any():
            raise BackpayError(
                f"{key} reads {name!r}, but there is no such number for {_named(ids.take(np.unique(life[missing])))}. "
                "Correct the formula's spelling, or load the policies with that column."
            )
    birth, cover_start, cover_end = (_years(rows, name) for name in ("birth", "cover_start", "cover_end"))
    return Terms(birth, cover_start, cover_end, columns, life, lambda number: f"policy {ids[number].as_py()!r}")


def _parts(rollback: Rollback, products: Products, views: pa.Table, day: date) -> Iterator[_Part]:
    _warn_of_absent_policies(rollback, views, day)
    if views["version"].null_count:
        orphans = views["policy_id"].filter(views["version"].is_null())
        raise BackpayError(f"No model is in force for {_named(orphans)}. Add one with `backpay model add FILE`.")
    versions = views["version"].to_numpy()
    for version in np.unique(versions).tolist():
        model, chosen = products.versions[version].model, np.flatnonzero(versions == version)
        picture, ids = rollback.picture(version), views["policy_id"].take(chosen)
        life = np.searchsorted(chosen, picture.terms["view"].to_numpy())
        till = np.where(ends_run(life), np.inf, _years(picture.terms, "till"))
        lives = Lives(
            as_terms(model, picture.terms, life, ids), till, np.searchsorted(life, np.arange(len(chosen) + 1))
        )
        yield _Part(model, chosen, ids, lives, _recorded(model, picture, chosen, ids))


def _recorded(model: Model, picture: Picture, views: Ints, ids: pa.ChunkedArray) -> Recorded:
    spells = picture.spells
    life, state = (
        np.searchsorted(views, spells["view"].to_numpy()),
        spells["code"].to_numpy().astype(np.int64),
    )
    if (state < 0).any():
        row = int(np.argmin(state))
        raise BackpayError(
            f"{model.source} has no state {spells['state'][row].as_py()!r}, which is in the history of "
            f"{_named(ids.take(life[row : row + 1]))}. Add it to the model."
        )
    start, stop, reported = (_years(spells, name) for name in ("start", "stop", "reported"))
    return Recorded(life, state, start, stop, spells["final"].to_numpy().astype(bool), reported)


def _warn_of_absent_policies(rollback: Rollback, views: pa.Table, day: date) -> None:
    absent = rollback.not_yet_entered()
    if absent.num_rows:
        which = "claims were known for" if views.num_rows else "the book did not yet hold"
        warn(
            f"On {day} {which} {_named(absent['policy_id'])}, left out here because the terms were first entered "
            f"on {pc.min(absent['first_entered'])} or later. Old policies need an `entered` column, or --entered."
        )


def _require_finite(amounts: Floats, ids: pa.ChunkedArray) -> None:
    if not np.isfinite(amounts).all():
        faulty = pc.unique(ids.filter(~np.isfinite(amounts)))
        raise BackpayError(f"The model gives no finite value for {_named(faulty)}. Check the dates and amounts.")


def _years(table: pa.Table, days: str) -> Floats:
    return np.asarray(table[days].to_numpy(), dtype=np.float64) / DAYS_PER_YEAR


def _named(ids: Sequence[pa.Scalar]) -> str:
    first = ", ".join(repr(policy.as_py()) for policy in ids[:5])
    return f"policy {first}" if len(ids) == 1 else f"{len(ids):,} policies ({first}{', …' * (len(ids) > 5)})"
