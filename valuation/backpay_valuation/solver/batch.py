"""A batch of lives under one model, seen from one moment each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..interest import Discount
from ..lives import Lives, Moment
from ..model import Model

# Enough lives to keep NumPy busy, and few enough that a step's arrays stay in the processor's cache.
BATCH_SIZE = 500


@dataclass(frozen=True)
class Batch:
    """`now` parts each life's past from its future."""

    model: Model
    lives: Lives
    discount: Discount
    now: Floats

    def __getitem__(self, life: Ints) -> "Batch":
        return Batch(self.model, self.lives[life], self.discount, self.now[life])

    @cached_property
    def typical_amounts(self) -> Floats:
        """The size of each life's payments, against which errors are measured: (lives, payments)."""
        sizes = np.ones((len(self.lives), len(self.model.payments)))
        for index, payment in enumerate(self.model.payments):
            duration = np.full(len(self.lives), payment.waiting + 0.5)
            size = np.abs(payment.amount(Moment(self.lives.latest, self.now - duration, duration)))
            sizes[:, index] = np.where(np.isfinite(size) & (size > 0), size, 1.0)
        return sizes
