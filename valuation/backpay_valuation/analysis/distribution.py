"""The statistics of a reserve whose basis is drawn at random."""

import numpy as np

from ..numerics.arrays import Floats

_PERCENTILES = (0.5, 5, 25, 50, 75, 95, 99.5)


def statistics(reserves: Floats) -> dict[str, float]:
    """The mean of the drawn reserves with its standard error, their standard deviation, and some percentiles."""
    deviation = float(reserves.std(ddof=1))
    return {
        "mean": float(reserves.mean()),
        "standard error of the mean": float(deviation / np.sqrt(len(reserves))),
        "standard deviation": deviation,
        **{f"{percent}%": float(np.percentile(reserves, percent)) for percent in _PERCENTILES},
    }
