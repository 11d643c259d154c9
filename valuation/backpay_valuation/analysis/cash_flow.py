"""Expected cash flows, by period and by the name of the payment."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Self

import numpy as np

from ..model.clock import DAYS_PER_YEAR
from ..model.product import ProductModel
from ..numerics.arrays import Columns, Floats, Ints
from ..payments.contract import Flows
from ..reserves import projection
from ..reserves.projection import Projection

YEARS_SHOWN = 150  # What falls due later goes into one last period.
_NEGLIGIBLE = 1e-11  # of a payment's largest amount in any period


@dataclass(frozen=True)
class ExpectedPayments(Columns):
    """The entries of a cash flow that are not negligible. `payment` is a place in `CashFlow.names`.

    The `amount` of the last period, which has no end, is NaN: the solver stops where nothing of value is left, and
    that may be before the last payment.
    """

    period: Ints
    payment: Ints
    amount: Floats
    present_value: Floats


@dataclass(frozen=True)
class CashFlow:
    """The payments that some lives are expected to bring. Their present values add up to the reserve.

    `future` has the axes (period, payment of the model, nominal or discounted). `backpay` is what each payment is
    expected to owe for the time before the valuation.
    """

    model: ProductModel
    future: Floats
    backpay: Floats

    @classmethod
    def of_projections(cls, model: ProductModel, lives: Iterable[Projection], edges: Floats) -> Self:
        """The cash flow of lives whose past is not in doubt, in the periods that start at `edges`."""
        return cls(model, projection.cash_flow(model, lives, edges), np.zeros(len(model.payments)))

    def with_accrued(self, accrued: Flows, edges: Floats) -> Self:
        """With what has been earned already, in the periods in which it falls due."""
        future = self.future.copy()
        period = np.searchsorted(edges, accrued.start, side="right") - 1
        np.add.at(future, (period, accrued.payment), np.column_stack([accrued.rate, accrued.value]))
        return replace(self, future=future)

    @property
    def names(self) -> list[str]:
        """The names of the model's payments. Payments of one name are shown as one."""
        return list(dict.fromkeys(payment.name for payment in self.model.payments))

    def expected_payments(self) -> ExpectedPayments:
        """The future payments, by period and name."""
        flows = self._by_name(self.future)
        largest = np.abs(flows[:-1, :, 0]).max(axis=0)
        period, payment = np.nonzero(np.abs(flows[..., 0]) > _NEGLIGIBLE * largest)
        amount, present_value = flows[period, payment].T
        return ExpectedPayments(period, payment, np.where(period == len(flows) - 1, np.nan, amount), present_value)

    def expected_backpay(self) -> tuple[Ints, Floats]:
        """The places in `names` of the payments that are expected to bring backpay, and its amounts."""
        [owed] = self._by_name(self.backpay[None])
        payment = np.flatnonzero(np.abs(owed) > _NEGLIGIBLE * np.abs(self.future).max(initial=0))
        return payment, owed[payment]

    def _by_name(self, amounts: Floats) -> Floats:
        """Adds up the payments of one name. The second axis runs over the model's payments."""
        names = self.names
        sums = np.zeros((len(amounts), len(names), *amounts.shape[2:]))
        for place, payment in enumerate(self.model.payments):
            sums[:, names.index(payment.name)] += amounts[:, place]
        return sums


def calendar_periods(day: date, months: int) -> Floats:
    """The starts of the calendar periods of so many months after a day. The first period may be a part of one."""
    first_day = np.datetime64(day + timedelta(days=1))
    first_month = first_day.astype("datetime64[M]").astype(np.int64) // months * months
    starts = (first_month + np.arange(0, 12 * YEARS_SHOWN + 1, months)).astype("datetime64[M]")
    return np.asarray(np.maximum(starts.astype("datetime64[D]"), first_day).astype(np.float64) / DAYS_PER_YEAR)
