"""Interpolates a costly function of age and of the distance to another date, such as the end of cover.

The plane is cut along the lines where the function bends, and then into tiles on which a Chebyshev series
fits. Only tiles that hold a point are fitted, but the tiling itself depends on the function alone. So a
point's value does not depend on which other points are asked for.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..arrays import Floats, Ints, groups
from ..errors import ModelError
from .quadrature import Rule

RULE = Rule(10, 1e-7)
EXTENT = 128.0  # years, of age and of distance

_SMALL_VALUE = 0.05  # Values are for amounts of 1. Below this, the error is absolute.
_MOST_FAILURES = 6
_AGE_STEP = 16.0

# Values at ages and distances: (points, components).
Function = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Tile:
    """A trapezoid. `near` and `far` are its distances at the `young` and the `old` edge."""

    young: float
    old: float
    near: Floats
    far: Floats
    points: Ints
    failures: int = 0

    def nodes(self) -> tuple[Floats, Floats]:
        near, far = (side[0] + (side[1] - side[0]) * RULE.nodes[:, None] for side in (self.near, self.far))
        age = self.young + (self.old - self.young) * RULE.nodes
        return np.repeat(age, RULE.size), (near + (far - near) * RULE.nodes).ravel()

    def position(self, age: Floats, distance: Floats) -> tuple[Floats, Floats]:
        """Where the tile's points lie in it, from 0 to 1 along each axis."""
        across = (age[self.points] - self.young) / (self.old - self.young)
        near, far = (side[0] + (side[1] - side[0]) * across for side in (self.near, self.far))
        return across, ((distance[self.points] - near) / np.maximum(far - near, 1e-300)).clip(0, 1)

    def split_age(self, age: Floats) -> list["Tile"]:
        middle, near, far = (self.young + self.old) / 2, self.near.mean(), self.far.mean()
        younger = age[self.points] < middle
        left = np.array([self.near[0], near]), np.array([self.far[0], far]), self.points[younger]
        right = np.array([near, self.near[1]]), np.array([far, self.far[1]]), self.points[~younger]
        return [Tile(self.young, middle, *left, self.failures), Tile(middle, self.old, *right, self.failures)]

    def split_distance(self, age: Floats, distance: Floats, share: float) -> list["Tile"]:
        line = self.near + share * (self.far - self.near)
        nearer = self.position(age, distance)[1] < share
        return [
            replace(self, far=line, points=self.points[nearer]),
            replace(self, near=line, points=self.points[~nearer]),
        ]


@dataclass(frozen=True)
class Surface:
    """The function may bend at `distances`, and where the age now or at the other date is one of `ages`.

    `direction` is 1 if the other date lies ahead and -1 if it is past. Tiles narrow toward a distance of
    zero, down to about `grain`.
    """

    function: Function
    components: int
    ages: Floats
    distances: Floats
    direction: int
    grain: float

    def __call__(self, age: Floats, distance: Floats) -> Floats:
        """The function at each point; NaN where it cannot be interpolated."""
        values = np.full((len(age), self.components), np.nan)
        tiles = list(self._smooth_tiles(age, distance))
        while tiles := [part for tile in tiles for part in self._graded(tile, age, distance)]:
            fitting, tiles = tiles, []
            for tile, samples in zip(fitting, self._sample(fitting), strict=True):
                series = np.einsum("am,bn,mnc->abc", RULE.to_series, RULE.to_series, samples, optimize=True)
                size = np.abs(series) / np.maximum(np.abs(samples).max(axis=(0, 1)), _SMALL_VALUE)
                by_age, by_distance = size[-2:].sum(axis=(0, 1)).max(), size[:, -2:].sum(axis=(0, 1)).max()
                if by_age + by_distance <= RULE.tolerance:
                    across, along = (RULE.basis(x) for x in tile.position(age, distance))
                    inner = (across.T @ series.reshape(RULE.size, -1)).reshape(-1, RULE.size, self.components)
                    values[tile.points] = np.einsum("pbc,bp->pc", inner, along)
                elif tile.failures < _MOST_FAILURES and np.isfinite(samples).all():
                    failed = replace(tile, failures=tile.failures + 1)
                    halves = failed.split_distance(age, distance, 0.5)
                    tiles += failed.split_age(age) if by_age > by_distance else halves
        return values

    def _smooth_tiles(self, age: Floats, distance: Floats) -> Iterator[Tile]:
        """Strips of age within which no two lines cross, each cut along the lines."""
        distances = _distinct(self.distances)
        crossings = self.ages[:, None] - self.direction * distances[:-1]
        edges = _distinct(np.r_[crossings.ravel(), np.arange(0, EXTENT, _AGE_STEP)])
        inside = np.flatnonzero((age >= 0) & (age < EXTENT) & (distance >= 0) & (distance < EXTENT))
        strip = np.searchsorted(edges, age[inside], side="right") - 1
        for rows in groups(strip):
            points, sides = inside[rows], edges[strip[rows[0]] :][:2]
            sloping = self.direction * (np.unique(self.ages.round(8))[:, None] - sides)
            sloping = sloping[(sloping.mean(axis=1) > 0) & (sloping.mean(axis=1) < EXTENT)].clip(0, EXTENT)
            lines = np.vstack([np.column_stack([distances, distances]), sloping])
            for near, far in pairwise(lines[np.argsort(lines.mean(axis=1))]):
                limit = far[0] + (far[1] - far[0]) * (age[points] - sides[0]) / (sides[1] - sides[0])
                within = distance[points] <= limit
                yield Tile(sides[0], sides[1], near, far, points[within])
                points = points[~within]

    def _graded(self, tile: Tile, age: Floats, distance: Floats) -> Iterator[Tile]:
        near, far = tile.near.mean(), tile.far.mean()
        if not len(tile.points):
            return
        if far <= 4 * near + self.grain:
            yield tile
            return
        cut = max(far / 3, np.sqrt(near * far) if far < 16 * near else 0)
        for part in tile.split_distance(age, distance, (cut - near) / (far - near)):
            yield from self._graded(part, age, distance)

    def _sample(self, tiles: list[Tile]) -> Floats:
        """The function at each tile's nodes, or NaN on a tile where the model breaks down."""
        shape = (len(tiles), RULE.size, RULE.size, self.components)
        try:
            return self.function(*np.hstack([tile.nodes() for tile in tiles])).reshape(shape)
        except ModelError:
            # A tile reaches beyond its lives, to ages that the formulas need not cover.
            if len(tiles) == 1:
                return np.full(shape, np.nan)
            half = len(tiles) // 2
            return np.concatenate([self._sample(tiles[:half]), self._sample(tiles[half:])])


def _distinct(points: Floats) -> Floats:
    return np.unique(np.r_[0.0, points.clip(0, EXTENT), EXTENT].round(8))
