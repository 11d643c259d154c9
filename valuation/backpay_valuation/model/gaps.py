"""Gaps in cover, each of which runs from a lapse to the day from which a reinstatement holds."""

from dataclasses import replace

import numpy as np

from ..numerics.arrays import padded, ranges
from .lives import Lives


def with_gaps(lives: Lives) -> Lives:
    """The lives, with each row of terms given the gaps before it. Renewing cover that had run out leaves no gap."""
    if len(lives.till) == len(lives):
        return lives
    cover_end, since = lives.terms.cover_end, np.roll(lives.till, 1)
    is_lapsed, is_reinstated = np.zeros((2, len(since)), dtype=bool)
    # The last row of a life never ends, so a row with a finite `since` has one before it.
    row = lives.offsets[:-1][np.diff(lives.offsets) > 1] + 1
    while len(row):
        # A later end that is already past only corrects the day of the lapse.
        restores = cover_end[row] > np.maximum(cover_end[row - 1], since[row])
        is_lapsed[row] = (cover_end[row] < cover_end[row - 1]) | (is_lapsed[row - 1] & ~restores)
        is_reinstated[row] = is_lapsed[row - 1] & restores & (cover_end[row - 1] < since[row])
        row = row[np.isfinite(lives.till[row])] + 1
    if not len(reinstated := np.flatnonzero(is_reinstated)):
        return lives
    gap, row = ranges(reinstated, lives.offsets[np.searchsorted(lives.offsets, reinstated, side="right")])
    order = np.argsort(row, kind="stable")
    edges = (cover_end[reinstated - 1], since[reinstated])
    gaps = np.stack([padded(row[order], edge[gap[order]], len(since)) for edge in edges], axis=-1)
    return replace(lives, terms=replace(lives.terms, gaps=gaps))
