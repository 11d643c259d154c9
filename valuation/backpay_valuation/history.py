"""From recorded rows to the path of contract states that they stand for."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .arrays import Bools, Columns, Floats, Ints, ends_run, ranges, starts_run
from .lives import Lives
from .model import FIRST, Model


@dataclass(frozen=True)
class _OfLives(Columns):
    life: Ints

    def of(self, life: Ints) -> Self:
        """The rows of some lives, renumbered from zero."""
        owner, rows = ranges(np.searchsorted(self.life, life), np.searchsorted(self.life, life, side="right"))
        return replace(self[rows], life=owner)


@dataclass(frozen=True)
class Recorded(_OfLives):
    """Recorded spells, in order of life and time. `state` indexes the model's `history_states`.

    `reported` is when a spell with this start was first entered in any stage of adjudication.
    """

    state: Ints
    start: Floats
    stop: Floats
    final: Bools
    reported: Floats


@dataclass(frozen=True)
class Path(_OfLives):
    """Spells in contract states, in order of life and time, with no gaps. Each life's last one never ends."""

    state: Ints
    entry: Floats
    exit: Floats

    @property
    def next_state(self) -> Ints:
        return np.where(ends_run(self.life), -1, np.roll(self.state, -1))

    def spell_at(self, life: Ints, time: Floats, after: bool = False) -> Ints:
        """The row of the spell in which each life was just before each time, or just `after` it."""
        row = np.searchsorted(self.life, life)
        while (ended := self.exit[row] <= time if after else self.exit[row] < time).any():
            row = row + ended
        return row


def believed_path(model: Model, lives: Lives, recorded: Recorded, until: Floats) -> Path:
    """The path as paid, from the moves before `until`. A day without a row is spent in the first state."""
    rows = recorded[recorded.start < until[recorded.life]]
    opening = np.minimum(np.minimum.reduceat(lives.terms.cover_start, lives.offsets[:-1]), until)
    first_rows = rows[starts_run(rows.life)]
    opening[first_rows.life] = np.minimum(opening[first_rows.life], first_rows.start)
    gaps = rows[(ends_run(rows.life) | (rows.stop < np.roll(rows.start, -1))) & (rows.stop < until[rows.life])]

    life, entry = np.r_[rows.life, gaps.life], np.r_[rows.start, gaps.stop]
    state, order = np.r_[model.paid_states[rows.state], 0 * gaps.life + FIRST], np.lexsort((entry, life))
    openings = np.arange(len(lives)), opening, np.full(len(lives), FIRST)
    life, entry, state = (
        np.insert(first, life[order] + 1, later[order])
        for first, later in zip(openings, (life, entry, state), strict=True)
    )
    moved = starts_run(life, state)
    life, entry = life[moved], entry[moved]
    return Path(life, state[moved], entry, np.where(ends_run(life), np.inf, np.roll(entry, -1)))
