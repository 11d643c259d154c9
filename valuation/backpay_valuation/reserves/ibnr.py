"""No claim is reported, and at most one may have occurred: Sandqvist (2023), Theorem 3.4.

An onset at s is unreported at t with the chance 1 - cdf(t - s). The `cdf` counts death as a report, so the life is
then known to be alive, and the onset is worth E[payments | alive at t].
"""

from ..model.product import FIRST, ProductModel
from ..thiele.branches import PathWeights


def weights(model: ProductModel, state: int) -> PathWeights:
    """For a life that is believed to be in a state. Only in the first is that belief in doubt."""
    if state != FIRST or not model.reporting:
        return PathWeights()
    onsets = {(FIRST, target): cdf for target, cdf in model.reporting.items()}
    return PathWeights(onsets, PathWeights.survival(model), given_survival=True)
