"""Lives for testing the valuation without a store."""

import numpy as np

from backpay_valuation.model.interest import Discount
from backpay_valuation.model.lives import Lives, Terms
from backpay_valuation.payments.paths import Recorded
from backpay_valuation.reserves import value
from backpay_valuation.reserves.knowledge import Knowledge

NOW = 55.0  # the start of 2025, near enough


def lives(age, covered_for, cover_left, **columns):
    age, covered_for, cover_left, *values = np.broadcast_arrays(
        *np.atleast_1d(age, covered_for, cover_left, *columns.values())
    )
    columns = {name: column.astype(float) for name, column in zip(columns, values, strict=True)}
    return Lives.unchanging(Terms(NOW - age, NOW - covered_for, NOW + cover_left, columns, np.arange(len(age))))


def claim_free(model, lives):
    numbers, times = np.empty(0, int), np.empty(0)
    recorded = Recorded(numbers, numbers, times, times, np.empty(0, bool), times)
    return Knowledge.of(model, lives, recorded, Discount.at(NOW, [(0, model.interest)]))


def without_claims(model, lives, **options):
    return value(claim_free(model, lives), **options)
