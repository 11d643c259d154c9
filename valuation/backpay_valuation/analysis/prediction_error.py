"""The prediction error of claims with random payments: that of the process, and that of the fitted parameters.

Claims are independent given the parameters, so their process errors add in their squares: Hesselager (1994), (4.7)
and (4.9). A wrong parameter moves all their reserves at once, and the delta method gives that part. If `shift[e, i]`
is how far the reserve of row i moves with the independent standard error e of the fit, then for a group of rows

    process error^2    = sum over i of error[i]^2
    parameter error^2  = sum over e of (sum over i of shift[e, i])^2
    prediction error^2 = process error^2 + parameter error^2
"""

from collections.abc import Iterable

import numpy as np

from ..numerics.arrays import Floats, Ints, totals

ERRORS = ("prediction_error", "process_error", "parameter_error")


def errors_by_group(process_error: Floats, shifts: Iterable[Floats], group: Ints, count: int) -> dict[str, Floats]:
    """The three `ERRORS` of each of `count` groups, from each row's process error and shifts.

    NaN marks a row that has no such figure, and a group with no row that has.
    """

    def sums(values: Floats) -> Floats:
        return totals(group, np.where(np.isnan(values), 0, values), count)

    def counts(values: Floats) -> Ints:
        return np.bincount(group[~np.isnan(values)], minlength=count)

    process_variance, has_claims = sums(process_error * process_error), counts(process_error) > 0
    parameter_variance, is_fitted = np.zeros(count), np.zeros(count, dtype=bool)
    for shift in shifts:
        parameter_variance += sums(shift) ** 2
        is_fitted |= counts(shift) > 0
    return {
        "prediction_error": np.where(has_claims, np.sqrt(process_variance + parameter_variance), np.nan),
        "process_error": np.where(has_claims, np.sqrt(process_variance), np.nan),
        "parameter_error": np.where(is_fitted, np.sqrt(parameter_variance), np.nan),
    }
