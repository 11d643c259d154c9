"""Cubics on the interval from -1 to 1, as quads.

A cubic is held either as its `values` at the four Gauss-Legendre nodes, or as its `series` in the Legendre
polynomials. A measure is held as `masses` at the nodes, or as its `moments`: its integrals of those polynomials.
"""

import numpy as np
from numpy.polynomial import legendre

from .compiling import inlined
from .quads import Quad, quad, total, totals

_Z, _W = legendre.leggauss(4)
_TO_SERIES = np.linalg.inv(legendre.legvander(_Z, 3))
_TO_INTEGRAL = legendre.legvander(_Z, 4) @ legendre.legint(_TO_SERIES, lbnd=-1)

_Z0, _Z1, _Z2, _Z3 = _Z.tolist()
_W0, _W1, _W2, _W3 = (_W / 2).tolist()
_Matrix = tuple[tuple[float, ...], ...]
_SERIES: _Matrix = tuple(map(tuple, _TO_SERIES.T.tolist()))
_MASSES: _Matrix = tuple(map(tuple, _TO_SERIES.tolist()))
_SO_FAR: _Matrix = tuple(map(tuple, (_TO_INTEGRAL / _W).T.tolist()))
_POWERS: _Matrix = tuple(map(tuple, np.linalg.inv(np.vander(_Z, increasing=True)).tolist()))


@inlined
def _column(matrix: _Matrix, place: int) -> Quad:
    return quad(matrix[place][0], matrix[place][1], matrix[place][2], matrix[place][3])


@inlined
def _times(matrix: _Matrix, x: Quad) -> Quad:
    return (_column(matrix, 0) * x[0] + _column(matrix, 1) * x[1]) + (
        _column(matrix, 2) * x[2] + _column(matrix, 3) * x[3]
    )


@inlined
def nodes() -> Quad:
    """The four Gauss nodes, as shares of the way through the interval."""
    return quad(_Z0, _Z1, _Z2, _Z3) * 0.5 + 0.5


@inlined
def weights() -> Quad:
    """The weights of the Gauss nodes, which add up to 1."""
    return quad(_W0, _W1, _W2, _W3)


@inlined
def series_of(values: Quad) -> Quad:
    """The Legendre series of the cubic that has these values at the nodes."""
    return _times(_SERIES, values)


@inlined
def masses_of(moments: Quad) -> Quad:
    """The masses at the nodes that have these Legendre moments."""
    return _times(_MASSES, moments)


@inlined
def so_far(masses: Quad) -> Quad:
    """At each node, how much of a smooth measure lies before it."""
    return _times(_SO_FAR, masses)


@inlined
def value_at(series: Quad, z: Quad) -> Quad:
    """The values of a cubic at four points."""
    square = z * z
    return series[0] + series[1] * z + series[2] * (1.5 * square - 0.5) + series[3] * (z * (2.5 * square - 1.5))


@inlined
def mean_until(series: Quad, z: Quad) -> Quad:
    """The integral of a cubic from -1 to some points, as if the interval's width were 1."""
    square = z * z
    higher = series[1] * 0.25 + series[2] * (0.25 * z) + series[3] * (0.3125 * square - 0.0625)
    return series[0] * 0.5 * (z + 1.0) + (square - 1.0) * higher


@inlined
def moments_of(masses: Quad, z: Quad) -> Quad:
    """The Legendre moments of masses at any four points."""
    square = z * z
    return totals(masses, masses * z, masses * (1.5 * square - 0.5), masses * (z * (2.5 * square - 1.5)))


@inlined
def density_of(moments: Quad, width: float) -> Quad:
    """The series of the cubic that has these moments over an interval of some width."""
    return moments * quad(1.0, 3.0, 5.0, 7.0) * (1 / width)


@inlined
def mass_at(z: float) -> Quad:
    """The masses that stand for a unit at one point: they give every cubic its value there."""
    return (_column(_POWERS, 0) + z * _column(_POWERS, 1)) + z * z * (_column(_POWERS, 2) + z * _column(_POWERS, 3))


@inlined
def mass_until(z: float) -> Quad:
    """Up to a constant, the masses that stand for a density of one half until a point."""
    lower = _column(_POWERS, 0) * (1 / 2) + z * (_column(_POWERS, 1) * (1 / 4))
    return z * (lower + z * z * (_column(_POWERS, 2) * (1 / 6) + z * (_column(_POWERS, 3) * (1 / 8))))


@inlined
def powers_between(a: Quad, b: Quad) -> tuple[Quad, Quad, Quad]:
    """The means of the first three powers over four intervals."""
    mean, squares = (a + b) * 0.5, a * a + b * b
    return mean, (squares + a * b) * (1 / 3), mean * squares * 0.5


@inlined
def masses_from(sums: Quad, powers: tuple[Quad, Quad, Quad]) -> Quad:
    """The masses that stand for four sums, each spread evenly over an interval with those `powers`."""
    return masses_of_power_moments(totals(sums, sums * powers[0], sums * powers[1], sums * powers[2]))


@inlined
def masses_of_power_moments(moments: Quad) -> Quad:
    """The masses at the nodes whose integrals of 1, z, z**2 and z**3 are given."""
    return _times(_POWERS, moments)


@inlined
def power_moments(masses: Quad, points: Quad) -> Quad:
    """The integrals of 1, x, x**2 and x**3, for masses at any four points."""
    first = masses * points
    return totals(masses, first, first * points, first * (points * points))


@inlined
def masses_of_powers(middle: float, width: float) -> tuple[Quad, Quad, Quad, Quad]:
    """The masses at the nodes of an interval of x that a unit of each of the `power_moments` stands for."""
    pace = 2 / width
    z, linear, square, cube = -middle * pace, _column(_POWERS, 1), _column(_POWERS, 2), _column(_POWERS, 3)
    return (
        mass_at(z),
        (linear + z * (2.0 * square + z * (3.0 * cube))) * pace,
        (square + z * (3.0 * cube)) * (pace * pace),
        cube * (pace * pace * pace),
    )


@inlined
def dot(one: Quad, other: Quad) -> float:
    return total(one * other)


@inlined
def roughness(series: Quad) -> float:
    """How far a function is from being resolved by four nodes."""
    return abs(series[3]) + 0.05 * abs(series[2])


@inlined
def dots(one: Quad, a: Quad, b: Quad, c: Quad, d: Quad) -> Quad:
    """The dot products of one quad with four others."""
    return totals(one * a, one * b, one * c, one * d)
