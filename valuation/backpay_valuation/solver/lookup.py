"""Reads the values and the curves of lives off a surface."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from .curves import Curves
from .surface import RULE, Strip, Surface, Tiles


@dataclass(frozen=True)
class Fitted:
    """The strips that lives of some ages need."""

    strips: list[tuple[Strip, Mapping[int, Tiles]]]
    age: Floats
    direction: int

    @classmethod
    def of(cls, surface: Surface, age: Floats, reach: Floats) -> "Fitted":
        """A life whose `reach` is NaN needs none."""
        return cls(list(surface.fitted(age, reach)), age, surface.direction)

    def values(self, key: int, distance: Floats, components: int) -> Floats:
        """A function's first components at each life's distance; NaN if that is, or if no series fits."""
        values = np.full((len(self.age), components), np.nan)
        for strip, tiles in self.strips:
            life, wanted = strip.lives[~np.isnan(distance[strip.lives])], tiles[key].series[..., :components]
            values[life] = replace(tiles[key], series=wanted).at(strip.across(self.age[life]), distance[life])
        return values

    def fits(self, keys: Collection[int]) -> Bools:
        """The lives for which some functions fit at every distance."""
        found = np.zeros(len(self.age), dtype=bool)
        for strip, tiles in self.strips:
            found[strip.lives] = all(np.isfinite(each.series).all() for key, each in tiles.items() if key in keys)
        return found

    def curves(self, keys: Collection[int], life: Ints, origin: Floats, scale: Floats) -> dict[int, Curves]:
        """For lives that fit, the functions in time, with their `origin` at a distance of zero."""
        place = np.full(len(self.age), -1, dtype=np.int32)
        place[life], found = np.arange(len(life)), {}
        held = [(rows[rows >= 0], *each) for each in self.strips if ((rows := place[each[0].lives]) >= 0).any()]
        for key in held[0][2].keys() & keys:
            pieces = max(len(tiles[key].series) for _, _, tiles in held)
            edges, series = Curves.blank(RULE, len(life), pieces, scale.shape[1])
            for rows, strip, tiles in held:
                across, own = strip.across(self.age[life[rows]]), tiles[key]
                # Curves have their latest piece first, and each piece runs forward in time.
                times = origin[rows, None] + self.direction * own.edges(across)[:, :: -self.direction]
                forward = own.series[:: -self.direction] * float(self.direction) ** np.arange(RULE.size)[:, None]
                edges[rows, 1 : 1 + len(own.lines)] = -times
                mixed = np.tensordot(RULE.basis(across), forward, (0, 1))
                series[rows, 1 : len(own.lines)] = mixed * scale[rows, None, None]
            found[key] = Curves(RULE, edges, series)
        return found
