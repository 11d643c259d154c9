"""Turns the tables of a snapshot into the arrays that the valuation takes."""

import numpy as np
import pyarrow as pa

from backpay_etl.snapshots.known_book import ViewTables
from backpay_valuation.kinds import Segment, segment_type
from backpay_valuation.model import classes
from backpay_valuation.model.formula import TEXT
from backpay_valuation.model.gaps import with_gaps
from backpay_valuation.model.interest import Discount
from backpay_valuation.model.lives import Lives, Terms
from backpay_valuation.model.product import ProductModel
from backpay_valuation.numerics.arrays import Floats, Ints, ends_run, starts_run
from backpay_valuation.payments.paths import Recorded
from backpay_valuation.reserves.random_payments import RecordedPayments

from ..common.errors import BackpayError
from ..common.tables import as_years, name_policies


def as_segment(
    model: ProductModel, discount: Discount, tables: ViewTables, views: Ints, ids: pa.ChunkedArray
) -> Segment:
    """The segment of the `views` that one model values, with a life for each. `ids` are their policies'."""
    life = np.cumsum(starts_run(tables.terms["view"].to_numpy())) - 1
    till = np.where(ends_run(life), np.inf, as_years(tables.terms, "till"))
    offsets = np.r_[np.flatnonzero(starts_run(life)), len(life)]
    lives = with_gaps(Lives(as_terms(model, tables.terms, life, ids), till, offsets))
    recorded = _as_recorded(model, tables.spells, views, ids)
    claim = np.searchsorted(views, tables.paid["view"].to_numpy())
    paid = RecordedPayments(claim, as_years(tables.paid, "time"), tables.paid["amount"].to_numpy())
    return segment_type(model)(model, discount, lives, recorded, paid, views)


def as_terms(model: ProductModel, rows: pa.Table, life: Ints, ids: pa.ChunkedArray) -> Terms:
    """Rows of policy terms as arrays. It refuses a policy that lacks a column or a class that the model reads."""
    given = columns_read(model, rows)
    columns = {
        name: _text_codes(name, cells) if name.startswith(TEXT) else cells.to_numpy() for name, cells in given.items()
    }
    for name, key in model.columns.items():
        if (missing := np.isnan(columns[name])).any():
            policies = name_policies(ids.take(np.unique(life[missing])))
            raise BackpayError(
                f"{key} reads {name.removeprefix(TEXT)!r}, but there is no such "
                f"{'text' if name.startswith(TEXT) else 'number'} for {policies}. "
                "Correct the formula's spelling, or load the policies with that column."
            )
    for table in model.classes:
        without_class = np.flatnonzero(np.isnan(table(*(columns[TEXT + name] for name in table.columns))))
        if len(without_class):
            row = without_class[0]
            fault = table.fault([given[TEXT + name][row].as_py() for name in table.columns])
            policy = name_policies(ids.take([life[row]]))
            raise BackpayError(f"For {policy}, {fault} Correct its class, or add the row.")
    birth, cover_start, cover_end = (as_years(rows, name) for name in ("birth", "cover_start", "cover_end"))
    return Terms(birth, cover_start, cover_end, columns, life, lambda number: f"policy {ids[number].as_py()!r}")


def columns_read(model: ProductModel, rows: pa.Table) -> dict[str, pa.ChunkedArray]:
    """The columns of some policy terms that the model's formulas read, under the formulas' names for them."""
    return {name: rows[f"term_{place}"] for place, name in enumerate(model.columns)}


def _text_codes(name: str, cells: pa.ChunkedArray) -> Floats:
    """The number that stands for each text, or NaN for an empty cell. Texts repeat, so each is coded once."""
    encoded = cells.combine_chunks().dictionary_encode()
    codes = [classes.code(name.removeprefix(TEXT), text) for text in encoded.dictionary.to_pylist()]
    return np.asarray(np.array([*codes, np.nan])[encoded.indices.fill_null(len(codes)).to_numpy()])


def _as_recorded(model: ProductModel, spells: pa.Table, views: Ints, ids: pa.ChunkedArray) -> Recorded:
    """Recorded spells as arrays. It refuses a state that the model lacks."""
    life = np.searchsorted(views, spells["view"].to_numpy())
    state = spells["code"].to_numpy().astype(np.int64)
    if (state < 0).any():
        row = int(np.argmin(state))
        raise BackpayError(
            f"{model.source} has no state {spells['state'][row].as_py()!r}, which is in the history of "
            f"{name_policies(ids.take(life[row : row + 1]))}. Add it to the model."
        )
    start, stop, reported = (as_years(spells, name) for name in ("start", "stop", "reported"))
    return Recorded(life, state, start, stop, spells["final"].to_numpy().astype(bool), reported)
