"""Interpolates costly functions of an age and of the distance to another date, such as the end of cover.

The plane is cut into strips of age, and each strip along the lines where the functions bend, until a Chebyshev
series fits on every tile. A strip needs one solve for each of its few *anchor* ages. Only strips that hold a life
are fitted, but the tiling depends on the functions alone. So a life's value does not depend on the other lives.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, batches, groups
from ..errors import ModelError
from .quadrature import Rule

RULE = Rule(12, 1e-7)
EXTENT = 128.0  # years, of age and of distance
AGE_STEP = 16.0

_SMALL_VALUE = 0.05  # Values are for amounts of 1. Below this, the error is absolute.
_NEGLIGIBLE = 1e-11
_MOST_HALVINGS = 5
_MOST_CUTS = 8
_MOST_LINES = 2000
_STRIPS_AT_ONCE = 16
_POINTS_AT_ONCE = 4000

# From the numbers of anchors, and distances: (points, components).
Sample = Callable[[Ints, Floats], Floats]
# From anchor ages, and how far each must reach: the functions by their keys.
Solve = Callable[[Floats, Floats], Mapping[int, Sample]]


@dataclass(frozen=True)
class Tiles:
    """A stack of trapezoids. `lines` are their edges, as distances at the strip's two sides.

    `series` is (tile, degree in age, degree in distance, component), and NaN where no series fits.
    """

    lines: Floats
    series: Floats

    def edges(self, across: Floats) -> Floats:
        return self.lines[:, 0] + across[:, None] * (self.lines[:, 1] - self.lines[:, 0])

    def at(self, across: Floats, distance: Floats) -> Floats:
        start, slope = self.lines[:, 0], self.lines[:, 1] - self.lines[:, 0]
        tile, values = np.zeros(len(across), dtype=np.int16), np.empty((len(across), self.series.shape[-1]))
        for line in range(1, len(self.series)):
            tile += start[line] + slope[line] * across < distance
        for points in groups(tile):
            own = int(tile[points[0]])
            series = _shortened(self.series[own])
            ages, distances, _ = series.shape
            series = series.transpose(2, 1, 0).reshape(-1, ages)
            for rows in batches(points, _POINTS_AT_ONCE):
                near, far = (start[line] + slope[line] * across[rows] for line in (own, own + 1))
                along = RULE.basis(((distance[rows] - near) / np.maximum(far - near, 1e-300)).clip(0, 1), distances)
                inner = (series @ RULE.basis(across[rows], ages)).reshape(-1, distances, len(rows))
                values[rows] = np.einsum("cdp,dp->cp", inner, along).T
        return values


@dataclass(frozen=True)
class Strip:
    """The ages from `young` to `old` and the distances up to `depth`, with the `lives` that need them."""

    young: float
    old: float
    depth: float
    lives: Ints
    halvings: int = 0

    @property
    def anchors(self) -> Floats:
        return self.young + (self.old - self.young) * RULE.nodes

    def across(self, age: Floats) -> Floats:
        return (age - self.young) / (self.old - self.young)

    def halves(self, age: Floats) -> list["Strip"]:
        middle, half = (self.young + self.old) / 2, replace(self, halvings=self.halvings + 1)
        younger = age[self.lives] < middle
        both = (
            replace(half, old=middle, lives=self.lives[younger]),
            replace(half, young=middle, lives=self.lives[~younger]),
        )
        return [strip for strip in both if len(strip.lives)]


@dataclass(frozen=True)
class Surface:
    """The functions may bend at `distances`, and where the age at either date is one of `ages`.

    `direction` is 1 if the other date lies ahead and -1 if it is past. A strip reaches to the first of the `depths`
    that a life needs. Tiles narrow toward a distance of zero, down to about the `grain` of their function.
    """

    solve: Solve
    ages: Floats
    distances: Floats
    direction: int
    depths: Sequence[float]
    grain: Callable[[int], float] = lambda _: 16.0

    def fitted(self, age: Floats, reach: Floats) -> Iterator[tuple[Strip, Mapping[int, Tiles]]]:
        """Strips with the tiles of each function. A life is in none if the model cannot be solved around it."""
        strips = list(self._strips(age, reach))
        while strips:
            fitting, strips = strips[:_STRIPS_AT_ONCE], strips[_STRIPS_AT_ONCE:]
            for strip, first, samples in self._solved(fitting):
                found = {key: self._tiles(strip, first, sample, self.grain(key)) for key, sample in samples.items()}
                if all(found.values()):
                    yield strip, {key: tiles for key, tiles in found.items() if tiles}
                else:
                    strips += strip.halves(age)

    def _strips(self, age: Floats, reach: Floats) -> Iterator[Strip]:
        """Within each, no two lines cross. There are none if the lines are too dense to be worth fitting."""
        fits = (age >= 0) & (age < EXTENT) & (reach >= 0) & (reach <= (age if self.direction < 0 else EXTENT))
        inside = np.flatnonzero(fits)
        for alike in groups(np.searchsorted(self.depths, reach[inside]).astype(np.int8)):
            lives = inside[alike]
            depth = self.depths[int(np.searchsorted(self.depths, reach[lives[0]]))]
            if len(self._ages) + len(distances := _distinct(self.distances, depth)) > _MOST_LINES:
                continue
            crossings = self._ages[:, None] - self.direction * distances
            edges = _distinct(np.r_[crossings.ravel(), np.arange(0, EXTENT, AGE_STEP)], EXTENT)
            if len(edges) > _MOST_LINES:
                continue
            strip = np.searchsorted(edges, age[lives], side="right").astype(np.int16) - 1
            for rows in groups(strip):
                yield Strip(edges[strip[rows[0]]], edges[strip[rows[0]] + 1], depth, lives[rows])

    def _solved(self, strips: Sequence[Strip]) -> Iterator[tuple[Strip, int, Mapping[int, Sample]]]:
        """Each strip with the number of its first anchor."""
        age, depth = np.concatenate([s.anchors for s in strips]), np.repeat([s.depth for s in strips], RULE.size)
        try:
            samples = self.solve(age, np.minimum(depth, age) if self.direction < 0 else depth)
        except ModelError:
            # A strip reaches beyond its lives, to ages that the formulas need not cover.
            for half in (strips[: len(strips) // 2], strips[len(strips) // 2 :]) if len(strips) > 1 else ():
                yield from self._solved(half)
        else:
            yield from ((strip, place * RULE.size, samples) for place, strip in enumerate(strips))

    def _tiles(self, strip: Strip, first: int, sample: Sample, grain: float) -> Tiles | None:
        """None if the strip is too wide."""
        lines = self._lines(strip, grain)
        near, far, found = lines[:-1], lines[1:], []
        for cuts in range(_MOST_CUTS + 1):
            lower, upper = (side[:, :1] + np.diff(side) * RULE.nodes for side in (near, far))
            distance = lower[..., None] + (upper - lower)[..., None] * RULE.nodes
            anchor = np.broadcast_to(first + np.arange(RULE.size)[:, None], distance.shape)
            values = sample(anchor.ravel(), distance.ravel()).reshape(*distance.shape, -1)
            series = (RULE.to_series @ (RULE.to_series @ values).swapaxes(1, 2)).swapaxes(1, 2)
            size = np.abs(series) / np.maximum(np.abs(values).max(axis=(1, 2), keepdims=True), _SMALL_VALUE)
            by_age, by_distance = (tail.sum(axis=(1, 2)).max(axis=1) for tail in (size[:, -2:], size[:, :, -2:]))
            rough = by_age + by_distance > RULE.tolerance
            if strip.halvings < _MOST_HALVINGS and (rough & (by_age > 10 * by_distance)).any():
                return None
            series[rough] = np.nan
            cut = rough & (by_age <= 10 * by_distance) & (cuts < _MOST_CUTS)
            found.append((near[~cut], series[~cut]))
            if not cut.any():
                break
            middle = (near[cut] + far[cut]) / 2
            near, far = np.vstack([near[cut], middle]), np.vstack([middle, far[cut]])
        near, series = (np.concatenate(parts) for parts in zip(*found, strict=True))
        order = np.argsort(near.sum(axis=1))
        return Tiles(np.vstack([near[order], lines[-1]]), series[order])

    def _lines(self, strip: Strip, grain: float) -> Floats:
        sides, flat = np.array([strip.young, strip.old]), _distinct(self.distances, strip.depth)
        lines = np.vstack([np.column_stack([flat, flat]), self.direction * (self._ages[:, None] - sides)])
        lines = np.unique(lines.clip(0, np.minimum(strip.depth, sides if self.direction < 0 else EXTENT)), axis=0)
        lines = lines[np.argsort(lines.sum(axis=1))]
        while (wide := np.flatnonzero((middle := lines.mean(axis=1))[1:] > 4 * middle[:-1] + grain)).size:
            near, far = middle[wide], middle[wide + 1]
            share = (np.maximum(far / 3, np.sqrt(near * far) * (far < 16 * near)) - near) / (far - near)
            lines = np.insert(lines, wide + 1, lines[wide] + share[:, None] * (lines[wide + 1] - lines[wide]), axis=0)
        return lines

    @property
    def _ages(self) -> Floats:
        return np.unique(np.r_[self.ages, [0.0] * (self.direction < 0)].round(8))


def _shortened(series: Floats) -> Floats:
    """Without the last degrees along each axis, as far as they are negligible."""
    matters = ~(np.abs(series).max(axis=2) < _NEGLIGIBLE)
    ages, distances = (int(degrees.max(initial=1)) + 1 for degrees in np.nonzero(matters))
    return series[:ages, :distances]


def _distinct(points: Floats, highest: float) -> Floats:
    return np.unique(np.r_[0.0, points.clip(0, highest), highest].round(8))
