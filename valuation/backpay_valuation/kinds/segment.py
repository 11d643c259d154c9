"""The interface that each kind of product implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ..analysis import safe_side
from ..analysis.cash_flow import CashFlow
from ..analysis.triangles import ClaimOrigins, ClaimPayments
from ..estimation.fit import Fit
from ..estimation.observed import Observed
from ..model.interest import Discount
from ..model.lives import Lives, Terms
from ..model.product import ProductModel
from ..numerics.arrays import Bools, Floats, Ints
from ..payments.backpay import BelievedHistories
from ..payments.paths import Recorded
from ..reserves import knowledge, oddities, projection
from ..reserves.cases import ReserveTerm
from ..reserves.knowledge import Knowledge
from ..reserves.projection import Projection
from ..reserves.random_payments import RecordedPayments
from ..simulation.simulator import Simulation

# The categories of policies, and then those of claims with random payments: open, and unreported.
CATEGORIES = (*knowledge.CATEGORIES, "RBNS", "IBNR")

Simulate = Callable[[ProductModel, Terms, float, np.random.Generator], Simulation]


@dataclass(frozen=True)
class Segment(ABC):
    """One product's business under one version of its model, as arrays. It is valued at the origin of `discount`.

    A life is a policy or a reported claim, with its terms in `lives`, its history in `recorded`, and any payments that
    were loaded for it in `paid`. Lives are independent, so a segment may hold any partition of a product's.

    A segment gives its figures in the order of its `rows`, which are their places in the table of the whole portfolio.
    First come the lives, at `life_rows`, and then any business that has no record yet.
    """

    model: ProductModel
    discount: Discount
    lives: Lives
    recorded: Recorded
    paid: RecordedPayments
    life_rows: Ints

    fit_type: ClassVar[type[Fit]]
    # The names under which the store's columns are shown, where they differ.
    term_names: ClassVar[dict[str, str]]

    # Making segments.

    @classmethod
    def without_lives(cls, model: ProductModel, discount: Discount) -> Self:
        """The segment of a product that has no policy and no reported claim."""
        rows, times = np.zeros(0, np.int64), np.zeros(0)
        lives = Lives.unchanging(Terms(times, times, times, {}, rows))
        recorded = Recorded(rows, rows, times, times, np.zeros(0, bool), times)
        return cls(model, discount, lives, recorded, RecordedPayments(rows, times, times), rows)

    def with_pool(self, until: float, first_row: int) -> Self:
        """The segment with the business until some time that has no record yet, in rows from `first_row` on."""
        return self

    def on_basis(self, model: ProductModel, discount: Discount) -> Self:
        """The same business under another model and curve. The model may read no further columns."""
        return replace(self, model=model, discount=discount)

    def only(self, rows: Ints) -> Self:
        """The part of the segment that is in some rows of the portfolio, which are given in order."""
        life = places_among(self.life_rows, rows)
        paid = self.paid[np.isin(self.paid.life, life)]
        return replace(
            self,
            lives=self.lives[life],
            recorded=self.recorded.of(life),
            paid=replace(paid, life=np.searchsorted(life, paid.life)),
            life_rows=self.life_rows[life],
        )

    # What a segment holds.

    @property
    def rows(self) -> Ints:
        """The place of each of the segment's figures in the table of the whole portfolio."""
        return self.life_rows

    @property
    def pool_months(self) -> Sequence[str]:
        """The month of occurrence, as 2024-12, for each of the `rows` after those of the lives."""
        return []

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to value."""
        return not len(self.lives)

    @cached_property
    def knowledge(self) -> Knowledge:
        """What is known of the lives at the valuation."""
        return Knowledge.of(self.model, self.lives, self.recorded, self.discount)

    def doubts(self) -> Iterator[tuple[str, Ints]]:
        """Each warning that goes with a valuation, with the lives that it concerns."""
        return oddities.doubts(self.knowledge, self.recorded)

    # Reserves.

    @abstractmethod
    def categories(self) -> Ints:
        """Each row's category, as its place in `CATEGORIES`."""

    @abstractmethod
    def reserves(self, exact: bool = False) -> dict[str, Floats]:
        """Each row's `reserve`, its parts `cbni`, `ibnr` and `rbns`, the `naive` reserve, and the kind's own figures.

        If `exact`, the reference solver gives them.
        """

    @abstractmethod
    def variances(self) -> Floats:
        """The variance of each row's present value, given what is known."""

    @abstractmethod
    def cash_flow(self, edges: Floats) -> CashFlow:
        """The payments that are expected in the periods that start at `edges`, and the expected backpay."""

    @abstractmethod
    def reserve_terms(self, reserve: float) -> list[ReserveTerm]:
        """For a segment of one life, the terms of its `reserve`: what may be true, and what each case would cost."""

    @abstractmethod
    def count_for_reference_solver(self) -> int:
        """How many lives the slow reference solver must value, because their hazards are given by bounds."""

    def safe_side_failures(self, other: Discount) -> tuple[Bools, Bools]:
        """Which rows the safe-side test was tried on, and which failed it. The model is one `safe_side.compared`."""
        tested, failed = np.zeros((2, len(self.rows)), dtype=bool)
        if len(self.lives):
            for life, lives in projection.projections(self.knowledge):
                tested[life] = True
                failed[life[safe_side.breaches(lives, other).life]] = True
        return tested, failed

    # Payments.

    @abstractmethod
    def paid_to_date(self) -> Floats:
        """All that is believed to have been paid for each row, with interest to the valuation."""

    @abstractmethod
    def believed_histories(self, policy: Ints, since: Floats, until: Floats) -> list[BelievedHistories]:
        """The histories from which payments and backpay follow. Each life is one belief about a `policy`.

        The belief was held from `since` until `until`. A kind whose payments are loaded has no such histories.
        """

    @abstractmethod
    def claim_origins(self, observed: Observed) -> ClaimOrigins:
        """When each of the lives' claims began, and when it was reported."""

    @abstractmethod
    def claim_payments(
        self, claims: ClaimOrigins, histories: Sequence[BelievedHistories], edges: Floats
    ) -> Iterator[ClaimPayments]:
        """What was paid for claims, for a triangle whose periods have these `edges`.

        `histories` are the product's `believed_histories` over all time, whose policies are this segment's lives.
        """

    # The uncertainty of a fit.

    @staticmethod
    def has_parameter_error(model: ProductModel) -> bool:
        """Whether the model's reserves come with an error for its fitted parameters."""
        return False

    @staticmethod
    def parameters_without_error(model: ProductModel) -> list[str]:
        """The fitted parameters that should count in that error, and cannot for want of a covariance."""
        return []

    @staticmethod
    def fit_notes(names: Sequence[str], covariance: Floats) -> dict[str, object]:
        """What a fitted model file must keep of the estimates' covariance for that error."""
        return {}

    def parameter_shifts(self) -> Floats:
        """How far each row's reserve moves with each independent standard error of the fit: (error, row)."""
        return np.zeros((0, len(self.rows)))

    # A model without a book.

    @staticmethod
    @abstractmethod
    def central_moments(lives: Projection, order: int) -> list[Floats]:
        """For lives in known states: the mean, the variance and the higher central moments of what remains to pay."""

    @staticmethod
    @abstractmethod
    def simulator(model: ProductModel) -> Simulate:
        """The function that simulates the model's histories. A kind that has none refuses."""


def places_among(own: Ints, wanted: Ints) -> Ints:
    """The places in `own` of those `wanted` rows that it has. Both are in order."""
    first = np.searchsorted(own, wanted, "left")
    return np.asarray(first[first < np.searchsorted(own, wanted, "right")])
