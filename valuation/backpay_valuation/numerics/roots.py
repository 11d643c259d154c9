"""Roots of many functions at once, by SciPy's bracketing method."""

from collections.abc import Callable

import numpy as np

from .arrays import Floats, Ints

_TOLERANCE = 1e-12


def first_zero(function: Callable[[Ints, Floats], Floats], lower: Floats, upper: Floats) -> Floats:
    """The point in each interval at which a function crosses zero, or jumps across it. NaN if it does neither.

    `function` takes the numbers of some intervals and a point in each.

    >>> first_zero(lambda which, x: x**2 - np.array([4, 9, 100])[which], np.zeros(3), np.full(3, 5.0)).round(9).tolist()
    [2.0, 3.0, nan]
    """
    if not len(lower):
        return np.empty(0)
    from scipy.optimize.elementwise import find_root  # This takes half a second, which most commands are spared.

    def at(point: Floats, which: Floats) -> Floats:
        return function(which.astype(np.int64), point)

    which = np.arange(len(lower), dtype=np.float64)
    with np.errstate(all="ignore"):
        return np.asarray(find_root(at, (lower, upper), args=(which,), tolerances={"xatol": _TOLERANCE}).x)
