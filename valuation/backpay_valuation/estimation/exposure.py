"""Exposure: the time in which a move could have been seen, and quadrature over that time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.claim_states import claim_states
from ..model.clock import INSTANT
from ..model.formula import Formula
from ..model.lives import FormulaInputs, Lives
from ..model.product import FIRST
from ..model.switches import crossings
from ..numerics.arrays import Floats, Ints, batches, ranges
from ..numerics.quadrature import Rule
from ..thiele.panels import Panels
from .observed import DAY, NO_MOVE, Observed, Stays

# Sampling error dwarfs that of so few nodes.
RULE = Rule(3, 0.0)
_EVERY = 4.0 * np.arange(1, 40)
_EARLY = np.array([0.002, 0.008, 0.03, 0.1, 0.25, 0.5, 1, 2])
_RECENT = np.array([0.02, 0.125, 0.5, 1.5])
_STAYS_PER_CHUNK = 5000


@dataclass(frozen=True)
class Nodes:
    """Quadrature nodes over some exposure: the `stay` of each panel, what formulas read, and the years of each node."""

    stay: Ints
    inputs: FormulaInputs
    weight: Floats


@dataclass(frozen=True)
class Risk:
    """The exposure to one move: the stays in which a move to `target` could have been seen."""

    stays: Stays
    target: int
    lives: Lives
    now: float

    @classmethod
    def of_move(cls, observed: Observed, stays: Stays, origin: int, target: int, corrected: bool) -> "Risk":
        """The part of some stays that is exposed to a move. Moves are known to the day, and are dated at noon."""
        model, some = observed.model, stays[stays.state == origin]
        entry = some.entry + DAY / 2 * ((origin != FIRST) | (some.entry > observed.since[some.life]))
        start, stop = (
            np.maximum(some.start, entry),
            np.minimum(some.stop + DAY / 2 * (some.target != NO_MOVE), observed.now),
        )
        if corrected and target in model.dead and origin in model.reporting:
            # A death brings an unreported claim to light, and those that live on unreported are not seen.
            start = np.maximum(start, some.reported + DAY)
        some = replace(some, entry=entry, start=start, stop=stop)
        if corrected and target in observed.unfiled and origin not in claim_states(model):
            # Of the latest onsets, it is too soon to say whether they will be filed.
            waiting = observed.years(observed.unfiled[target].period, some.life, stop)
            stop = np.minimum(stop, observed.now - np.ceil(waiting / DAY) * DAY)
            some = replace(some, stop=stop, target=np.where(stop < some.stop, NO_MOVE, some.target))
        unseen = some.hidden & (target not in model.dead)
        return cls(some[(stop > start) & ~unseen], target, observed.knowledge.batch.lives, observed.now)

    @property
    def moved(self) -> Ints:
        """The rows of the stays that ended in the move."""
        return np.flatnonzero(self.stays.target == self.target)

    def at(self, stay: Ints, duration: Floats, delay: Floats | None = None) -> FormulaInputs:
        """What formulas read at a duration in each of some stays. The `delay` runs until now, unless it is given."""
        stays = self.stays
        entry, time = stays.entry[stay], stays.entry[stay] + duration
        terms = self.lives.at(stays.life[stay], time.min(axis=0) if time.ndim > 1 else time)
        delay = np.maximum(self.now - time, 0) if delay is None else delay
        history = {"since_report": time - stays.reported[stay], "previous_duration": stays.previous_duration[stay]}
        return FormulaInputs(terms, entry, duration, delay=delay, **history)

    def at_moves(self) -> FormulaInputs:
        """What formulas read at each move that was seen."""
        return self.at(self.moved, (self.stays.stop - self.stays.entry)[self.moved])

    def nodes(self, formulas: Sequence[Formula]) -> Iterator[Nodes]:
        """Nodes over all the stays, in chunks. Panels end where one of the formulas jumps or bends."""
        stays, names = self.stays, {name for formula in formulas for name in formula.names}
        for stay in batches(np.arange(len(stays.life)), _STAYS_PER_CHUNK):
            entry, life = stays.entry[stay], stays.life[stay]
            whole = Panels(np.arange(len(stay)), stays.start[stay] - entry, stays.stop[stay] - entry)
            owner, row = ranges(self.lives.offsets[life], self.lives.offsets[life + 1] - 1)
            points = [(owner, self.lives.till[row] - entry[owner] + INSTANT)]
            graded = {"delay": (self.now - entry, -_RECENT), "duration": (np.zeros_like(entry), _EARLY)}
            # Only a claim of random payments is young enough for these to matter.
            graded["age"] = self.lives.latest.birth[life] - entry, _EARLY
            graded["since_report"] = stays.reported[stay] - entry, _EARLY
            marks = [(whole.lower, _EVERY), *(graded[name] for name in graded if name in names)]
            points += [
                (np.repeat(whole.spell, len(steps)), (origin[:, None] + steps).ravel()) for origin, steps in marks
            ]
            base = whole.cut(points)
            switches = dict.fromkeys(switch for formula in formulas for switch in formula.switches)

            def lines(panel: Ints, duration: Floats, owner: Ints = stay[base.spell]) -> FormulaInputs:
                return self.at(owner[panel], duration)

            cuts = [crossings(switch, lines, base.lower, base.upper) for switch in switches]
            panels = base.cut(cuts) if cuts else base
            inputs = self.at(stay[panels.spell], RULE.points(panels.lower, panels.upper))
            yield Nodes(stay[panels.spell], inputs, RULE.weights[:, None] * (panels.upper - panels.lower))
