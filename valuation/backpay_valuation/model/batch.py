"""A batch of lives with all that a solver needs to value them: their model, their discounting and the time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.arrays import Floats, Ints, batches
from ..numerics.quadrature import GAUSS_4, GAUSS_6, GAUSS_12, Rule
from .dates import ByPeriod, Periodic, StepEnds
from .interest import Discount
from .lives import FormulaInputs, Lives
from .product import ProductModel

# Enough lives to keep NumPy busy, and few enough that a step's arrays stay near the processor.
_LIVES = {GAUSS_12: 200, GAUSS_6: 100, GAUSS_4: 40}
_MANY_JUMPS = 32


@dataclass(frozen=True)
class Batch:
    """Lives under one model and one discount. Each has its own `now`, which parts its past from its future."""

    model: ProductModel
    lives: Lives
    discount: Discount
    now: Floats

    def __getitem__(self, life: Ints) -> "Batch":
        return Batch(self.model, self.lives[life], self.discount, self.now[life])

    def portions(self, rows: Ints) -> Iterator[Ints]:
        """The rows in portions of as many lives as the reference solver takes at once."""
        return batches(rows, _LIVES[self.rule])

    @cached_property
    def rule(self) -> Rule:
        """The quadrature rule that suits the model: the shorter the time between its steps, the fewer the nodes."""
        model = self.model
        dates = [*(payment.dates for payment in model.payments), *model.move_dates.values()]
        if any(isinstance(date, Periodic | ByPeriod) and date.share < 0.5 for date in dates):
            return GAUSS_4
        formulas = (formula for state in range(len(model.states)) for formula in model.formulas_of(state))
        steps = self.has_many_jumps or any(switch.repeats for formula in formulas for switch in formula.switches)
        dated = any(isinstance(date, Periodic | ByPeriod | StepEnds) for date in dates)
        return (
            GAUSS_6
            if steps or dated or model.bounds or model.kind.needs_short_panels or len(self.discount.knots) > 12
            else GAUSS_12
        )

    @cached_property
    def has_many_jumps(self) -> bool:
        """Whether the formulas jump so often that the solver cannot follow every pair of an age and a duration."""
        formulas = (formula for state in range(len(self.model.states)) for formula in self.model.formulas_of(state))
        return sum(formula.thresholds for formula in formulas) > _MANY_JUMPS

    @cached_property
    def typical_amounts(self) -> Floats:
        """The size of each life's payments, against which errors are measured: (lives, payments)."""
        sizes = np.ones((len(self.lives), len(self.model.payments)))
        for index, payment in enumerate(self.model.payments):
            duration = payment.limits(self.lives.latest)[0] + 0.5
            size = np.abs(payment.amount(FormulaInputs(self.lives.latest, self.now - duration, duration)))
            sizes[:, index] = np.where(np.isfinite(size) & (size > 0), size, 1.0)
        return sizes
