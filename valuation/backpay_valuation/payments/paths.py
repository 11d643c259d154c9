"""Recorded spells, and the paths through the contract's states that they stand for."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..model.clock import INSTANT
from ..model.lives import Lives
from ..model.product import FIRST, ProductModel
from ..numerics.arrays import Bools, Columns, Floats, Ints, ends_run, ranges, starts_run, sums_before


@dataclass(frozen=True)
class _OfLives(Columns):
    """The base of tables whose rows are in order of life."""

    life: Ints

    def of(self, life: Ints) -> Self:
        """The rows of some lives, renumbered from zero."""
        owner, rows = ranges(np.searchsorted(self.life, life), np.searchsorted(self.life, life, side="right"))
        return replace(self[rows], life=owner)


@dataclass(frozen=True)
class Recorded(_OfLives):
    """The spells on record, in order of life and time. `state` indexes the model's `history_states`.

    A spell in a stage is `final` once its adjudication is over. `reported` is when a spell with this start was first
    entered in any stage.
    """

    state: Ints
    start: Floats
    stop: Floats
    final: Bools
    reported: Floats

    def before(self, time: Floats) -> "Recorded":
        """The record without the starts and the ends that lie at or after each life's time."""
        rows = self[self.start < time[self.life]]
        return replace(rows, stop=np.where(rows.stop < time[rows.life], rows.stop, np.inf))


@dataclass(frozen=True)
class Path(_OfLives):
    """Spells in contract states, in order of life and time, with no gaps. Each life's last one never ends.

    A spell's duration counts from `origin`, and its cover is judged at `onset`. Both are its `entry`, unless it
    continues a claim.
    """

    state: Ints
    entry: Floats
    exit: Floats
    origin: Floats
    onset: Floats

    @classmethod
    def entering(cls, life: Ints, state: Ints, entry: Floats) -> "Path":
        """The path of lives that enter some states at some times, each spell with a clock of its own."""
        return cls(life, state, entry, np.where(ends_run(life), np.inf, np.roll(entry, -1)), entry, entry)

    @property
    def next_state(self) -> Ints:
        """The state that follows each spell, or -1 after a life's last."""
        return np.where(ends_run(self.life), -1, np.roll(self.state, -1))

    def spell_at(self, life: Ints, time: Floats, after: bool = False) -> Ints:
        """The row of the spell in which each life was just before each time, or just `after` it."""
        row = np.searchsorted(self.life, life)
        while (ended := self.exit[row] <= time if after else self.exit[row] < time).any():
            row = row + ended
        return row

    def before(self, time: Floats) -> "Path":
        """The path without the moves at or after each life's time."""
        if (is_begun := (self.entry < time[self.life]) | starts_run(self.life)).all():
            return self
        spells = self[is_begun]
        return replace(spells, exit=np.where(ends_run(spells.life), np.inf, spells.exit))

    def onward(self, time: Floats) -> "Path":
        """The spell that each life is in just before its time, and all later ones."""
        return self[self.exit >= time[self.life]]

    def with_claims(self, model: ProductModel) -> "Path":
        """The path in which the spells of one claim share a clock, which stands still until a linked relapse."""
        if model.claim is None:
            return self
        rows = np.flatnonzero(np.isin(self.state, list(model.on_claim_clock)))
        pause = self.entry[rows] - np.roll(self.exit[rows], 1)
        begins = starts_run(self.life[rows]) | (pause > model.claim.link + INSTANT)
        claim, pause = np.cumsum(begins) - 1, np.where(begins, 0, pause)
        origin, onset = self.entry.copy(), self.entry.copy()
        onset[rows] = self.entry[rows][begins][claim]
        origin[rows] = onset[rows] + sums_before(claim, pause) + pause
        return replace(self, origin=origin, onset=onset)


def believed_path(model: ProductModel, lives: Lives, recorded: Recorded, until: Floats) -> Path:
    """The path as it is paid, made of the recorded moves before `until`."""
    return whole_path(model, lives, recorded.before(until), until)


def whole_path(model: ProductModel, lives: Lives, recorded: Recorded, now: Floats) -> Path:
    """The path as it is paid, including the moves that are recorded for after `now`."""
    return path_through(lives, recorded, model.paid_states[recorded.state], now).with_claims(model)


def path_through(lives: Lives, rows: Recorded, states: Ints, now: Floats) -> Path:
    """The path on which each recorded row is spent in the state given for it, and all other time in the first state."""
    opening = np.minimum(np.minimum.reduceat(lives.terms.cover_start, lives.offsets[:-1]), now)
    first_rows = rows[starts_run(rows.life)]
    opening[first_rows.life] = np.minimum(opening[first_rows.life], first_rows.start)
    returns = rows[(ends_run(rows.life) | (rows.stop < np.roll(rows.start, -1))) & np.isfinite(rows.stop)]

    life, entry = np.r_[rows.life, returns.life], np.r_[rows.start, returns.stop]
    state, order = np.r_[states, np.full(len(returns.life), FIRST)], np.lexsort((entry, life))
    openings = np.arange(len(lives)), opening, np.full(len(lives), FIRST)
    life, entry, state = (
        np.insert(first, life[order] + 1, later[order])
        for first, later in zip(openings, (life, entry, state), strict=True)
    )
    moved = starts_run(life, state)
    return Path.entering(life[moved], state[moved], entry[moved])
