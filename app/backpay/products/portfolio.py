"""A portfolio: the policies of a snapshot as arrays, in a segment for each version of a model."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backpay_etl.snapshots.known_book import UNREPORTED, KnownBook
from backpay_valuation.kinds import Segment, segment_type
from backpay_valuation.model import clock
from backpay_valuation.model.checks import columns_to_look_up, unheld_texts

from ..common.errors import BackpayError, warn
from ..common.tables import name_policies
from ..common.times import close_of, on_the_clock
from .catalogue import Products
from .segments import as_segment


@dataclass(frozen=True)
class Portfolio:
    """The business that is valued at the close of `day`, with a row for each of its `ids`.

    The first rows are the snapshot's `views`. A view is what was believed about one policy or claim at one instant,
    and it is one life of a segment. Any further rows are months of unreported claims with random payments.
    """

    day: date
    views: pa.Table
    ids: pa.ChunkedArray
    segments: list[Segment]

    @classmethod
    def at_close(cls, known: KnownBook, products: Products, day: date) -> Self:
        """One view of each policy that the book had on the day, and the months of unreported claims.

        If more is known than was on the day, the segments stand at that later instant.
        """
        last_day_known, now = on_the_clock(known.known_at, known.time_zone)
        held = products.held_at(day)
        close = close_of(day, "--as-of", known.time_zone)
        portfolio = cls._of_views(
            known, held, day, known.closing_views(last_day_known, held.vocabularies, (day, close))
        )
        segments = [each.on_basis(each.model, replace(each.discount, origin=now)) for each in portfolio.segments]
        portfolio = replace(portfolio, segments=segments)
        return portfolio._with_pools(products, now) if known.has_pools else portfolio

    @classmethod
    def over_time(cls, known: KnownBook, products: Products, day: date) -> Self:
        """Every view that was held until the close of the day, from which payments and backpay follow."""
        return cls._of_views(known, products, day, known.changing_views(day, products.vocabularies))

    @classmethod
    def of_movement(cls, known: KnownBook, products: Products, since: date, until: date) -> Self:
        """A view for each point at which the movement values a policy. Claims with random payments have none."""
        views = known.moving_views(close_of(since, "--since", known.time_zone), until, products.vocabularies)
        return cls._of_views(known, products, until, views)

    @property
    def segments_with_lives(self) -> list[Segment]:
        """The segments that have a policy or a reported claim."""
        return [segment for segment in self.segments if len(segment.lives)]

    def ids_of(self, segment: Segment) -> pa.ChunkedArray:
        """The id of each of a segment's lives."""
        return self.ids.take(segment.life_rows)

    def version_of(self, segment: Segment) -> int:
        """The number by which the snapshot knows the model of a segment with lives."""
        return int(self.views["version"][segment.life_rows[0]].as_py())

    def under(self, products: Products) -> Self:
        """The same business under other models for the same products. They may read no further columns."""
        models = {model.name: model for model in products.in_force(self.day)}
        segments = [
            segment.on_basis(models[segment.model.name], products.discount(segment.model.name, self.day))
            for segment in self.segments
        ]
        return replace(self, segments=segments)

    def warn_of_doubts(self, known: KnownBook) -> None:
        """Warns of whatever in the policies, their histories or their models may make the figures wrong."""
        for segment in self.segments_with_lives:
            model, seen = segment.model, segment.lives.terms.columns
            held = {column: known.texts(model.name, column) for column in columns_to_look_up(model, seen)}
            for doubt in unheld_texts(model, held, seen):
                warn(doubt)
        for segment in self.segments_with_lives:
            for doubt, lives in segment.doubts():
                warn(f"For {name_policies(self.ids.take(segment.life_rows[lives]))}, {doubt}.")
            source, dated = segment.model.source, segment.model.interest.dated
            if dated and dated != self.day:
                warn(f"{source} has the curve of {dated}. Its maturities are counted from {self.day} instead.")

    @classmethod
    def _of_views(cls, known: KnownBook, products: Products, day: date, views: pa.Table) -> Self:
        """The portfolio of the views that the snapshot has just made."""
        _warn_of_absent_policies(known, views, day)
        if views["version"].null_count:
            orphans = name_policies(views["policy_id"].filter(views["version"].is_null()))
            raise BackpayError(f"No model is in force for {orphans}. Add one with `backpay model add FILE`.")
        versions, segments = views["version"].to_numpy(), []
        for version in np.flatnonzero(np.bincount(versions)).tolist():
            model, is_own = products.versions[version].model, versions == version
            tables, ids = known.view_tables(version, model.method.reads_ahead), views["policy_id"].filter(is_own)
            segments.append(as_segment(model, products.discount(model.name, day), tables, np.flatnonzero(is_own), ids))
        return cls(day, views, views["policy_id"], segments)

    def _with_pools(self, products: Products, now: float) -> Self:
        """The portfolio with each product's business that has no record yet, valued at the time `now`."""
        segments, ids = {segment.model.name: segment for segment in self.segments}, self.ids.chunks
        until = min(now, clock.close_of(self.day))
        for model in products.in_force(self.day):
            if model.name not in segments:
                discount = replace(products.discount(model.name, self.day), origin=now)
                segments[model.name] = segment_type(model).without_lives(model, discount)
            segment = segments[model.name] = segments[model.name].with_pool(until, first_row=sum(map(len, ids)))
            if months := segment.pool_months:
                ids.append(pa.array([f"{model.name} {UNREPORTED} {month}" for month in months], pa.string()))
        to_value = [segment for segment in segments.values() if not segment.is_empty]
        return replace(self, ids=pa.chunked_array(ids, pa.string()), segments=to_value)


def _warn_of_absent_policies(known: KnownBook, views: pa.Table, day: date) -> None:
    """Warns of policies that a user would expect among the views, but that were entered only later."""
    absent = known.not_yet_entered()
    if absent.num_rows:
        which = "claims were known for" if views.num_rows else "the book did not yet hold"
        warn(
            f"On {day} {which} {name_policies(absent['policy_id'])}, left out here because the terms were first "
            f"entered on {pc.min(absent['first_entered'])} or later. Old policies need an `entered` column, or "
            "--entered."
        )
