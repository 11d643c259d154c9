"""Policies with states: a contract pays for the states that a life is in, and for its moves between them.

The reserve is the transaction-time reserve of Buchardt, Furrer and Sandqvist (2023), in the model of Sandqvist (2023).
"""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from .. import reserves
from ..analysis import triangles
from ..analysis.cash_flow import CashFlow
from ..analysis.triangles import ClaimOrigins, ClaimPayments
from ..estimation.fit import Fit
from ..estimation.observed import Observed
from ..model.product import ProductModel
from ..numerics.arrays import Floats, Ints
from ..payments.backpay import BelievedHistories
from ..payments.contract import flows
from ..reserves import cases, projection
from ..reserves.cases import ReserveTerm
from ..reserves.oddities import claim_onsets
from ..reserves.projection import Projection
from ..simulation.simulator import simulate
from .segment import Segment, Simulate


class PolicySegment(Segment):
    """The policies of one product. Each has a row, which holds the reserve for its unreported claims too."""

    fit_type = Fit
    term_names: ClassVar[dict[str, str]] = {}

    def categories(self) -> Ints:
        return self.knowledge.category

    def reserves(self, exact: bool = False) -> dict[str, Floats]:
        """Policies also have a `revision_probability`: that an undecided spell is not what it is paid as."""
        valued = reserves.value(self.knowledge, exact=exact)
        return {"reserve": valued.reserve, **vars(valued)}

    def variances(self) -> Floats:
        projection.require_one_basis(self.model, "a variance")
        return reserves.variance(self.knowledge)

    def cash_flow(self, edges: Floats) -> CashFlow:
        projection.require_one_basis(self.model, "a cash flow")
        return CashFlow(self.model, *reserves.cash_flow(self.knowledge, edges))

    def reserve_terms(self, reserve: float) -> list[ReserveTerm]:
        return list(cases.terms(self.knowledge))

    def count_for_reference_solver(self) -> int:
        return len(self.lives) if self.model.bounds else 0

    def paid_to_date(self) -> Floats:
        """Backpay keeps what was paid equal to the contract's payments along the believed history."""
        now = self.knowledge.batch.now
        past = flows(self.model, self.lives, self.knowledge.path, np.full_like(now, -np.inf), now, self.discount)
        return past.total(len(self.lives))

    def believed_histories(self, policy: Ints, since: Floats, until: Floats) -> list[BelievedHistories]:
        return [BelievedHistories(self.model, self.discount, self.lives, self.recorded, policy, since, until)]

    def claim_origins(self, observed: Observed) -> ClaimOrigins:
        """A claim is reported when its first spell is first entered."""
        onsets = claim_onsets(self.model, self.recorded.before(self.knowledge.batch.now))
        return ClaimOrigins(onsets.life, onsets.start, observed.reported(onsets.life, onsets.start))

    def claim_payments(
        self, claims: ClaimOrigins, histories: Sequence[BelievedHistories], edges: Floats
    ) -> Iterator[ClaimPayments]:
        return triangles.benefits_paid(claims, histories, edges)

    @staticmethod
    def central_moments(lives: Projection, order: int) -> list[Floats]:
        return projection.central_moments(lives, order)

    @staticmethod
    def simulator(model: ProductModel) -> Simulate:
        return simulate
