"""The reserve of a life with no reported claim, CBNR = CBNI + IBNR: Sandqvist (2023), Theorem 3.4.

Such a life is "covered but not reported" (CBNR). Either it is truly active (CBNI, "covered but not incurred"), or it
fell ill at some time s and has not yet said so (IBNR, "incurred but not reported"). At the valuation at t,

    CBNI = V_a(t) * p_aa(0, t) / P
    IBNR = the integral over s of  p_aa(0, s) * mu_ai(s) * I(s, t) * cost(s) / P

    I(s, t) = 1 - cdf(t - s)
    cost(s) = E[payments from s on | an onset at s, and alive at t] - the payments made as active from s to t
    P       = p_aa(0, t) + the integral over s of  p_aa(0, s) * mu_ai(s) * I(s, t)

V_a is the classic reserve, p_aa the chance of staying active, mu_ai the hazard of an onset, and P the chance that
nothing has been reported. Time 0 is the start of the present spell, and all payments are valued at t. The `cdf`
counts an onset as known at death at the latest, so the IBNR-factor I needs no further chance of survival.

`path_weights` states which paths count and what each weighs. The solvers in `engine/` and `thiele/` do the integrals,
and `split` parts their result. With `unreported = "any"`, the weights are those of `silence.py` instead.
"""

from ..model.product import FIRST, ProductModel
from ..numerics.arrays import Floats
from ..thiele.branches import PathWeights


def path_weights(model: ProductModel) -> PathWeights:
    """The weights of Theorem 3.4: an onset weighs I(s, t), and what follows it is valued given survival until t."""
    if not model.reporting:
        return PathWeights()
    onsets = {(FIRST, target): cdf for target, cdf in model.reporting.items()}
    return PathWeights(recorded=onsets, unrecorded=PathWeights.survival(model), given_survival=True)


def split(reserve: Floats, classic: Floats, still_active: Floats) -> tuple[Floats, Floats]:
    """CBNI and IBNR, from the whole reserve, the `classic` one, and the chance p_aa(0, t) / P of being active still."""
    cbni = still_active * classic
    return cbni, reserve - cbni
