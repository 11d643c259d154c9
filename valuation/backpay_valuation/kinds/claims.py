"""Claims with random payments: a claim moves between states, and each move may bring a payment of random size.

The reserves are those of Hesselager (1994), whose formulas are in `reserves.random_payments`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from ..analysis.cash_flow import CashFlow
from ..analysis.triangles import ClaimOrigins, ClaimPayments
from ..errors import ModelError
from ..estimation.fit import ClaimsFit
from ..estimation.observed import Observed
from ..model.clock import day_of
from ..model.interest import Discount
from ..model.product import FIRST, ProductModel
from ..numerics.arrays import Floats, Ints, starts_run, totals
from ..payments.backpay import BelievedHistories
from ..reserves import projection, random_payments
from ..reserves.cases import Case, ReserveTerm
from ..reserves.knowledge import SETTLED
from ..reserves.projection import Projection
from ..reserves.random_payments import UnreportedPool, development_of
from .segment import CATEGORIES, Segment, Simulate, places_among

_OPEN, _UNREPORTED = CATEGORIES.index("RBNS"), CATEGORIES.index("IBNR")


@dataclass(frozen=True)
class ClaimSegment(Segment):
    """The claims of one product. Each reported claim has a row, and so has each month of the unreported `pool`.

    A claim is held as a life that was born when the claim occurred.
    """

    pool: UnreportedPool | None = None
    pool_rows: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    fit_type = ClaimsFit
    term_names: ClassVar[dict[str, str]] = {"birth_date": "occurred", "cover_start": "occurred"}

    def with_pool(self, until: float, first_row: int) -> Self:
        pool = UnreportedPool(self.model, self.discount, until)
        return replace(self, pool=pool, pool_rows=first_row + np.arange(len(pool.edges) - 1))

    def on_basis(self, model: ProductModel, discount: Discount) -> Self:
        pool = None if self.pool is None else UnreportedPool(model, discount, self.pool.until)
        return replace(self, model=model, discount=discount, pool=pool)

    def only(self, rows: Ints) -> Self:
        """The months that are taken from the pool must be neighbours."""
        months = places_among(self.pool_rows, rows)
        pool = self.pool.months(months[0], months[-1]) if self.pool and len(months) else None
        return replace(super().only(rows), pool=pool, pool_rows=self.pool_rows[months])

    @property
    def rows(self) -> Ints:
        return np.concatenate([self.life_rows, self.pool_rows])

    @property
    def pool_months(self) -> Sequence[str]:
        if self.pool is None:
            return []
        return [str(month) for month in day_of(self.pool.edges[:-1]).astype("datetime64[D]").astype("datetime64[M]")]

    @property
    def is_empty(self) -> bool:
        return not len(self.lives) and self.pool is None

    def doubts(self) -> Iterator[tuple[str, Ints]]:
        yield from super().doubts()
        if len(without_state := np.flatnonzero(self.knowledge.current.state == FIRST)):
            yield f"no state is loaded; valued as {self.model.states[FIRST]!r}", without_state

    def categories(self) -> Ints:
        categories = np.full(len(self.rows), _UNREPORTED)
        if len(self.lives):
            categories[self._reported] = np.where(self.knowledge.category == SETTLED, SETTLED, _OPEN)
        return categories

    def reserves(self, exact: bool = False) -> dict[str, Floats]:
        """Claims also have their expected number, `claims`, and the `prediction_error` of their process.

        The reference solver always gives them.
        """
        rbns, ibnr, variance = np.zeros((3, len(self.rows)))
        count = np.ones(len(self.rows))
        if len(self.lives):
            mean, square = random_payments.moments(self.model, self.discount, *self._present_spells)
            rbns[self._reported], variance[self._reported] = mean, np.maximum(square - mean**2, 0)
        if self.pool:
            count[self._unreported], ibnr[self._unreported], variance[self._unreported] = self.pool.totals()
        amounts = {"reserve": rbns + ibnr, "cbni": np.zeros_like(rbns), "ibnr": ibnr, "rbns": rbns, "naive": rbns}
        return amounts | {"claims": count, "prediction_error": np.sqrt(variance)}

    def variances(self) -> Floats:
        variances = np.zeros(len(self.rows))
        if len(self.lives):
            variances[self._reported] = random_payments.variances(self.knowledge)
        if self.pool:
            _, _, variances[self._unreported] = self.pool.totals()
        return variances

    def cash_flow(self, edges: Floats) -> CashFlow:
        return CashFlow.of_projections(self.model, self._projections(), edges)

    def reserve_terms(self, reserve: float) -> list[ReserveTerm]:
        """A claim's state is certain, so its reserve has one term."""
        _, state, entry = self._present_spells
        return [ReserveTerm(Case((int(state[0]),), entry[0], 1.0), "payments", "future", reserve)]

    def count_for_reference_solver(self) -> int:
        """There are none, for `reserves` refuses claims whose hazards are given by bounds."""
        return 0

    def paid_to_date(self) -> Floats:
        return totals(self.paid.life, self.paid.amount * self.discount(self.paid.time), len(self.rows))

    def believed_histories(self, policy: Ints, since: Floats, until: Floats) -> list[BelievedHistories]:
        return []

    def claim_origins(self, observed: Observed) -> ClaimOrigins:
        """A claim is reported as it leaves the first state."""
        path = self.knowledge.path
        later = path[path.state != FIRST]
        first = later[starts_run(later.life)]
        reported = np.full(len(self.lives), np.inf)
        reported[first.life] = first.entry
        occurred = self.lives.latest.birth
        return ClaimOrigins(np.arange(len(self.lives)), occurred, reported, development_of(self.model).since)

    def claim_payments(
        self, claims: ClaimOrigins, histories: Sequence[BelievedHistories], edges: Floats
    ) -> Iterator[ClaimPayments]:
        yield ClaimPayments(claims.onset[self.paid.life], self.paid.time, self.paid.amount)

    def cost_of_new_claims(self, since: float) -> Floats:
        """For each row, the expected cost of the claims that occurred after a time. Only the pool's months have one."""
        cost = np.zeros(len(self.rows))
        if self.pool:
            cost[self._unreported] = self.pool.cost_since(since)
        return cost

    @staticmethod
    def has_parameter_error(model: ProductModel) -> bool:
        return bool(development_of(model).nearby)

    @staticmethod
    def parameters_without_error(model: ProductModel) -> list[str]:
        return [name for name in model.free if model.is_fitted and name not in development_of(model).uncertain]

    @staticmethod
    def fit_notes(names: Sequence[str], covariance: Floats) -> dict[str, object]:
        return {"covariance": dict(zip(names, covariance.tolist(), strict=True))}

    def parameter_shifts(self) -> Floats:
        shifts = np.zeros((len(development_of(self.model).nearby), len(self.rows)))
        if len(shifts) and len(self.lives):
            shifts[:, self._reported] = random_payments.shifts(self.model, self.discount, *self._present_spells)
        if len(shifts) and self.pool:
            shifts[:, self._unreported] = self.pool.shifts()
        return shifts

    @staticmethod
    def central_moments(lives: Projection, order: int) -> list[Floats]:
        return random_payments.central_moments(lives, order)

    @staticmethod
    def simulator(model: ProductModel) -> Simulate:
        raise ModelError(f"{model.source} is a model of claims, which `simulate` does not take. Give one of policies.")

    @property
    def _reported(self) -> slice:
        """Where the reported claims are among the segment's figures."""
        return slice(len(self.lives))

    @property
    def _unreported(self) -> slice:
        """Where the pool's months are among the segment's figures."""
        return slice(len(self.lives), None)

    @property
    def _present_spells(self) -> tuple[Floats, Ints, Floats]:
        """When each reported claim occurred, the state that it is in, and when it entered that state."""
        current = self.knowledge.current
        return self.lives.latest.birth, current.state, current.entry

    def _projections(self) -> Iterator[Projection]:
        """The reported claims and then the unreported ones, in the portions that the reference solver takes."""
        if len(self.lives):
            yield from (claims for _, claims in projection.projections(self.knowledge))
        if self.pool:
            yield from self.pool.projections()
