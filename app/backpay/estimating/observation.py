"""The period in which a study observes lives, and what the book saw of them in it."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from backpay_etl.snapshots.known_book import KnownBook
from backpay_valuation.estimation.extracts import Extracts
from backpay_valuation.estimation.observed import ClaimBeliefs, Observed, Reports
from backpay_valuation.kinds import Segment
from backpay_valuation.model import clock

from ..common.errors import BackpayError
from ..common.tables import as_years
from ..common.times import Day, as_day, on_the_clock
from ..products.catalogue import Products
from ..products.portfolio import Portfolio


class ObservedProduct(NamedTuple):
    """One product's lives, their ids, and what was observed of them."""

    segment: Segment
    ids: pa.ChunkedArray
    observed: Observed


@dataclass(frozen=True)
class ObservationWindow:
    """The days on which lives are observed: from `since` through `until`.

    A life is observed only once the book knew its policy, unless `from_cover_start`.
    """

    since: date | None = None
    until: date | None = None
    from_cover_start: bool = False

    @classmethod
    def of(cls, since: Day | None, until: Day | None, from_cover_start: bool) -> Self:
        """The window that a user's arguments give."""
        first = None if since is None else as_day(since, "--since")
        last = None if until is None else as_day(until, "--until")
        return cls(first, last, from_cover_start)

    def observe(self, known: KnownBook, products: Products, product: str | None = None) -> list[ObservedProduct]:
        """What the book saw of one product, or of each that has lives. It refuses if there are none."""
        portfolio = Portfolio.at_close(known, products, last_day_known(known))
        segments = [each for each in portfolio.segments_with_lives if product in (None, each.model.name)]
        if not segments:
            of_product = f" of {product}" if product else ""
            raise BackpayError(f"The book knew no policy{of_product} then. Give a later --known-at.")
        return [
            ObservedProduct(each, portfolio.ids_of(each), self._observed(known, each, portfolio.version_of(each)))
            for each in segments
        ]

    def _observed(self, known: KnownBook, segment: Segment, version: int) -> Observed:
        """A segment's histories, with the times at which the book learned of each policy, move and decision."""
        entries, reports, beliefs, by_day = known.courses(version)
        extracts = Extracts.among(*(by_day[name].to_numpy().astype(np.int64) for name in ("day", "count")))
        entered = clock.day_of(as_years(entries, "entered")) / clock.DAYS_PER_YEAR
        since = np.maximum(segment.lives.latest.cover_start, clock.start_of(self.since) if self.since else -np.inf)
        if not self.from_cover_start:
            since = np.maximum(since, entered)
        until = min(clock.close_of(self.until) if self.until else np.inf, segment.discount.origin)
        first_reports = Reports(
            np.searchsorted(segment.life_rows, reports["view"].to_numpy()),
            *(as_years(reports, name) for name in ("start", "reported", "restated")),
        )
        claim_beliefs = ClaimBeliefs(
            np.searchsorted(segment.life_rows, beliefs["view"].to_numpy()),
            as_years(beliefs, "onset"),
            as_years(beliefs, "time"),
            beliefs["state"].to_numpy().astype(np.int64),
            *(beliefs[name].to_numpy().astype(bool) for name in ("final", "has_end")),
        )
        return Observed(
            segment.knowledge, segment.recorded, since, until, entered, first_reports, claim_beliefs, extracts
        )


def last_day_known(known: KnownBook) -> date:
    """The day of the last instant that a snapshot knows."""
    return on_the_clock(known.known_at, known.time_zone)[0]
