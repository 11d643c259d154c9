"""The exponential, the logarithm and powers of quads, good to about 1e-13."""

import math

from .compiling import compiled, inlined
from .quads import Quad, exponent, floor, if_less, power_of_two, quad, within

_LOG_TWO = math.log(2)


@inlined
def exp(x: Quad) -> Quad:
    """2**k times Taylor's series in what remains."""
    k = floor(x * (1 / _LOG_TWO) + 0.5)
    r = x - k * _LOG_TWO
    r2 = r * r
    r4 = r2 * r2
    lower = 1.0 + r + r2 * (1 / 2 + r * (1 / 6)) + r4 * (1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040)))
    series = lower + r4 * r4 * (1 / 40320 + r * (1 / 362880) + r2 * (1 / 3628800 + r * (1 / 39916800)))
    return if_less(x, -708.0, 0.0, if_less(709.0, x, math.inf, series * power_of_two(k)))


@compiled
def log(x: Quad) -> Quad:
    """k log 2, plus the series of 2 artanh in what remains."""
    if not within(x, 1e-300, 1e300):
        return quad(math.log(x[0]), math.log(x[1]), math.log(x[2]), math.log(x[3]))
    k = exponent(x * math.sqrt(2))
    m = x * power_of_two(-k)
    s = (m - 1.0) / (m + 1.0)
    s2 = s * s
    s4 = s2 * s2
    upper = 1 / 9 + s2 * (1 / 11) + s4 * (1 / 13 + s2 * (1 / 15))
    return k * _LOG_TWO + 2.0 * s * (1.0 + s2 * (1 / 3) + s4 * (1 / 5 + s2 * (1 / 7) + s4 * upper))


@compiled
def power(base: Quad, to: Quad) -> Quad:
    if within(base, 1e-300, 1e300) and within(to, -1e300, 1e300):
        return exp(to * log(base))
    return quad(base[0] ** to[0], base[1] ** to[1], base[2] ** to[2], base[3] ** to[3])
