"""The reserve of a past day s, given what is known at a later time t.

It is the later reserve plus what has been paid since, all valued on the day:

    V(s | t) = v(s, t) * (V(t) + P(t)) - P(s)

Here v(s, t) discounts from t to s, and P(u) is all that had been paid by u, with interest to u.
"""

from collections.abc import Mapping

import numpy as np

from ..numerics.arrays import Bools, Floats


def with_hindsight(
    later: Mapping[str, Floats], paid_later: Floats, paid_then: Floats, discount_factor: Floats, has_no_claim: Bools
) -> dict[str, Floats]:
    """The figures of the `later` valuation, taken back to the day.

    What was paid in between counts as CBNI for a policy that still `has_no_claim`, and as RBNS for any other.
    """
    paid_since = discount_factor * paid_later - paid_then
    added = {
        "reserve": paid_since,
        "cbni": np.where(has_no_claim, paid_since, 0),
        "ibnr": np.zeros_like(paid_since),
        "rbns": np.where(has_no_claim, 0, paid_since),
        "naive": paid_since,
    }
    figures = {**later, **{name: discount_factor * later[name] + paid for name, paid in added.items()}}
    if "prediction_error" in later:
        figures["prediction_error"] = discount_factor * later["prediction_error"]
    return figures
