"""Undoes what spreadsheets and data frames do to ids: `="007"` and `'007` are 007, and `1001.0` is 1001."""

from collections.abc import Callable, Collection

import pyarrow as pa
import pyarrow.compute as pc

from .sources.text_table import may_hold

NAMES = ("policy_id", "payment_id", "id")
# Patterns for SQL's LIKE, one of which every id that is not plain matches.
ODD_SHAPES = ("=%", "'%", "%.0%", "%,0%")

_FORMULA = r'^=(?:[Tt]\()?"([^"]*)"\)?$'
_QUOTED_DIGITS = r"^'(\d[^']*)$"
_WHOLE_FLOAT = r"^(0|[1-9]\d*)[.,](?:0|00|0000+)$"  # Three zeros may be thousands.
_FRACTION = r"^\d+[.,]\d*[1-9]\d*$"


def without_formulas(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """Texts without the `="…"` by which an export keeps a spreadsheet from changing them."""
    return pc.replace_substring_regex(texts, _FORMULA, r"\1") if may_hold(texts, b"=") else texts


def plain_ids(
    ids: pa.ChunkedArray,
    odd_in_book: Collection[str] = (),
    held: Callable[[Collection[str]], Collection[str]] = lambda _: (),
) -> pa.ChunkedArray:
    """Each id as the book spells it, or plainly if the book does not have it.

    `odd_in_book` has the book's ids of the `ODD_SHAPES`, and `held` gives those of some ids that the book has.
    """
    odd = pa.chunked_array([sorted(odd_in_book)], pa.string())
    odd = odd.filter(pc.not_equal(odd, _plain(odd)))
    if not len(odd) and not may_hold(ids, b"='.,"):
        return ids
    plain, meant = _plain(ids), _plain(odd)
    is_changed, is_spelt_oddly = pc.not_equal(ids, plain), pc.is_in(plain, meant)
    # Beside 1001.1 and 1001.2, 1001.0 is no accident.
    has_fractions = pc.any(pc.match_substring_regex(ids, _FRACTION)).as_py() or False
    is_meant = pc.and_(pc.match_substring_regex(ids, _WHOLE_FLOAT), has_fractions)
    in_doubt = pc.unique(plain.filter(pc.or_(is_spelt_oddly, pc.and_(is_changed, is_meant)))).to_pylist()
    is_held_plainly = pc.is_in(plain, pa.array(list(held(in_doubt)) if in_doubt else [], pa.string()))
    otherwise = pc.coalesce(odd.take(pc.index_in(plain, meant)), pc.if_else(is_meant, ids, plain))
    return pc.if_else(pc.is_in(ids, odd), ids, pc.if_else(is_held_plainly, plain, otherwise))


def _plain(ids: pa.ChunkedArray) -> pa.ChunkedArray:
    ids = pc.replace_substring_regex(without_formulas(ids), _QUOTED_DIGITS, r"\1")
    ids = pc.utf8_trim_whitespace(pc.replace_substring_regex(ids, _WHOLE_FLOAT, r"\1"))
    return pc.if_else(pc.equal(ids, ""), None, ids)
