"""Rate tables that formulas can read, and how their probabilities become hazards (Christiansen 2012, section 2.1)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ..numerics.arrays import Floats, Ints
from .classes import Classes
from .clock import INSTANT

# How the probability for a step becomes a hazard. The last three are the paper's (b), (c) and (d).
Spread = Literal["constant force", "end of step", "rate as force", "linear"]

# A probability of 1 has no finite intensity. At this one the exit takes five minutes.
CERTAIN_EXIT = 1e5


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis of a table, such as age. Step i runs from `edges[i]` to `edges[i + 1]`, in years."""

    name: str
    edges: Floats

    def cell(self, position: Floats) -> Ints:
        """The step of each position, counted from 1; 0 lies before the first."""
        return np.searchsorted(self.edges, position + INSTANT, side="right").astype(np.int64)


@dataclass(frozen=True, eq=False)
class Table:
    """A table of probabilities or other values, by age, duration or year, and perhaps by rating class.

    `values` has a border of one cell around the axes' steps, and NaN where the table gives no value. With `classes`,
    the first axis is the number of the policy's class. A select table may have an `ultimate` one.

    Without a `spread`, values are used as they are. With one, the probability q for a step of length h on the last axis
    becomes, at a time s into that step:

        constant force   the hazard -log(1 - q) / h
        rate as force    the hazard q / h
        linear           the hazard q / (h - q * s)
        end of step      the probability q of a move at the step's end
    """

    key: str
    axes: tuple[Axis, ...]
    values: Floats
    spread: Spread | None
    ultimate: "Table | None" = None
    classes: Classes | None = None

    @property
    def clocks(self) -> tuple[Axis, ...]:
        """The axes that a formula gives itself."""
        return self.axes[1:] if self.classes else self.axes

    @property
    def is_select(self) -> bool:
        """Whether the rows are the ages at which the durations begin."""
        return len(self.clocks) == 2 and self.clocks[1].name == "duration"

    def __call__(self, *positions: Floats) -> Floats:
        """The table's value or hazard at a position on each axis."""
        cells = tuple(axis.cell(position) for axis, position in zip(self.axes, positions, strict=True))
        value = self.at_start[cells]
        if self.spread == "linear":
            edges, step = self.axes[-1].edges, cells[-1]
            elapsed = np.where((step > 0) & (step < len(edges)), positions[-1] - edges[step - 1], 0)
            value = value / np.maximum(1 - value * elapsed, value / CERTAIN_EXIT)
        return np.where(np.isnan(sum(positions)), np.nan, value)

    def fault(self, *positions: float) -> str:
        """Why there is no value at a point."""
        names = ["age at the spell's start", "duration"] if self.is_select else [axis.name for axis in self.clocks]
        row = f" for {', '.join(self.classes.rows[int(positions[0])])}" if self.classes else ""
        positions = positions[len(positions) - len(names) :]
        where = " and ".join(f"{name} {position:.5g}" for name, position in zip(names, positions, strict=True))
        extent = " and ".join(f"{a.name} {a.edges[0]:.5g} up to {a.edges[-1]:.5g}" for a in self.clocks)
        return f"{self.key} has no value{row} at {where}; it spans {extent}"

    @cached_property
    def at_start(self) -> Floats:
        """Each cell's result at the start of its step. The border has the constant force of its probability."""
        if self.spread in (None, "end of step"):
            return self.values
        width = np.pad(np.diff(self.axes[-1].edges), 1, mode="edge")
        with np.errstate(divide="ignore"):
            force = np.minimum(-np.log1p(-self.values) / width, CERTAIN_EXIT)
        if self.spread == "linear":
            force[..., 1:-1] = (self.values / width)[..., 1:-1]
        return self.values / width if self.spread == "rate as force" else force
