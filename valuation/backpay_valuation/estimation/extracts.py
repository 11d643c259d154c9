"""Finds the days on which a history was entered in bulk, as by month-end extracts.

What is entered on such a day was learned at some time since the one before: it is interval-censored. The store does
not say how a file was made, and a log of events may itself be put together from extracts, so the entries must show it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d
from scipy.special import bdtrc, gammaincc

from ..numerics.arrays import Bools, Floats, Ints

_BY_CHANCE = 1e-6
_STRAY_SHARE = 0.1  # Corrections between two extracts may come to this share of the later one.
_SHORTEST_GAP = 6  # days; weekends and holidays are part of a delay
_NEIGHBOURS = 11
_MONTH = 30  # days
_MONDAY = 3  # An ordinary day may bring the news of so many.


@dataclass(frozen=True)
class Extracts:
    """The days on which a history was entered in bulk, counted from 1970.

    Each extract holds what was learned after the day `previous`, through its own `day`. The first of a book has minus
    infinity as its previous day. If the extracts `end_the_book`, nothing is known of the time since the last.
    """

    day: Floats
    previous: Floats
    end_the_book: bool = False

    @classmethod
    def none(cls) -> "Extracts":
        return cls(np.empty(0), np.empty(0))

    @classmethod
    def among(cls, days: Ints, counts: Ints) -> "Extracts":
        """Finds the extracts among the ascending `days` of entry, given how many unrelated things each day brought.

        A day is an extract if news that came day by day would hardly fall so thick after so long a gap. In a small book
        no single day shows that, but a run of them does.
        """
        if not len(days):
            return cls.none()
        earlier = np.r_[0, np.cumsum(counts)]
        first_stray = np.searchsorted(earlier, earlier[:-1] - _STRAY_SHARE * counts)
        previous, strays = np.r_[-np.inf, days][first_stray], earlier[:-1] - earlier[first_stray]
        gap = np.where(np.isinf(previous), _MONTH, days - previous)

        def chance(share: Floats) -> Floats:
            """The chance that so many fall on the last day. The first makes it a day of entry, and is no evidence."""
            thick = np.where(counts > 1, bdtrc(counts - 2, counts - 1 + strays, share.clip(max=1)), 1.0)
            return np.where(gap < _SHORTEST_GAP, 1.0, thick / np.where(_is_month_end(days), _MONTH, 1))

        # Fisher's method joins the chances of neighbouring days.
        surprise = convolve1d(-np.log(chance(1 / gap).clip(1e-300)), np.ones(_NEIGHBOURS), mode="constant")
        is_in_run = gammaincc(_NEIGHBOURS, maximum_filter1d(surprise, _NEIGHBOURS)) < _BY_CHANCE
        is_alike = (counts > _STRAY_SHARE * maximum_filter1d(counts, 2 * _NEIGHBOURS - 1)) & (gap >= _SHORTEST_GAP)
        chosen = np.flatnonzero((chance(_MONDAY / gap) < _BY_CHANCE) | (is_in_run & is_alike))
        day = days[chosen].astype(np.float64)
        end_the_book = bool(len(chosen)) and counts[chosen[-1] + 1 :].sum() <= _STRAY_SHARE * counts[chosen[-1]]
        return cls(day, np.maximum(previous[chosen], np.r_[-np.inf, day[:-1]]), bool(end_the_book))

    def __len__(self) -> int:
        return len(self.day)

    def around(self, day: Floats) -> tuple[Floats, Floats, Bools]:
        """For each day of entry: the last day before its news, the day by which that had come, and if by an extract."""
        place = np.searchsorted(self.day, day)
        previous, last = np.r_[self.previous, np.inf][place], np.r_[self.day, np.inf][place]
        is_within = previous < day
        return np.where(is_within, previous, day - 1), np.where(is_within, last, day), is_within


def _is_month_end(days: Ints) -> Bools:
    today, tomorrow = ((days + ahead).astype("datetime64[D]").astype("datetime64[M]") for ahead in (0, 1))
    return np.asarray(today != tomorrow)
