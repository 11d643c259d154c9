"""What is known of lives at a valuation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Columns, Floats, Ints, ends_run, groups
from .history import Path, Recorded, believed_path
from .interest import Discount
from .lives import Lives
from .model import FIRST, Model
from .solver.batch import Batch

ALIVE = -1
CATEGORIES = ("CBNR", "RBNSi", "RBNSr", "settled")
CBNR, RBNS_I, RBNS_R, SETTLED = range(4)


@dataclass(frozen=True)
class OpenClaims(Columns):
    """Spells in a stage of adjudication that run from `onset` until `seen`: the present, or the life's end.

    `died` is the state that ended the life, or ALIVE.
    """

    life: Ints
    stage: Ints
    onset: Floats
    reported: Floats
    seen: Floats
    died: Ints

    @property
    def is_alive(self) -> Bools:
        return np.equal(self.died, ALIVE)


@dataclass(frozen=True)
class Situation:
    """`current` is each life's last spell. `overtaken` lives have an undecided spell that a later one follows."""

    book: Batch
    path: Path
    current: Path
    claims: OpenClaims
    category: Ints
    overtaken: Ints

    @classmethod
    def of(
        cls, model: Model, lives: Lives, recorded: Recorded, discount: Discount, now: Floats | None = None
    ) -> "Situation":
        """At `discount.origin`, or at each life's own `now`, given the terms and the spells that were known then."""
        now = np.full(len(lives), discount.origin) if now is None else now
        recorded = recorded[recorded.start < now[recorded.life]]
        path = believed_path(model, lives, recorded, now)
        current = path[ends_run(path.life)]
        claims, overtaken = _undecided(model, recorded, path, now)
        absorbing = np.array([not exits for exits in model.hazards])
        category = np.select([current.state == FIRST, absorbing[current.state]], [CBNR, SETTLED], RBNS_R)
        category[claims.life] = np.where(model.paid_states[claims.stage] == FIRST, RBNS_I, RBNS_R)
        return cls(Batch(model, lives, discount, now), path, current, claims, category, overtaken)

    def doubts(self) -> Iterator[tuple[str, Ints]]:
        """Each thing that a user should check, with the lives that it concerns."""
        model, moved = self.book.model, self.path.next_state >= 0
        moves, targets = self.path[moved], self.path.next_state[moved]
        for rows in groups(moves.state, targets):
            origin, target = int(moves.state[rows[0]]), int(targets[rows[0]])
            if target not in model.hazards[origin]:
                move = f"the history has the move {model.states[origin]} -> {model.states[target]}"
                yield (
                    f"{move}, which the model calls impossible; valued from the current state",
                    np.unique(moves.life[rows]),
                )
        if len(self.overtaken):
            yield (
                "an undecided spell is followed by another, and is taken as decided the way it is paid",
                self.overtaken,
            )


def _undecided(model: Model, recorded: Recorded, path: Path, times: Floats) -> tuple[OpenClaims, Ints]:
    """The claims still open, and the lives with an undecided spell that a later spell has overtaken."""
    stages = [model.stages.get(name) for name in model.history_states]
    rows = recorded[np.array([stage is not None for stage in stages])[recorded.state] & ~recorded.final]
    now = times[rows.life]
    running = rows.stop >= now
    following = path.state[path.spell_at(rows.life, np.minimum(rows.stop, now), after=True)]
    last = path.state[ends_run(path.life)][rows.life]
    ended = ~running & np.isin(following, list(model.dead)) & np.isin(last, list(model.dead))
    is_open = (running | ended) & ends_run(rows.life)
    seen, died = np.minimum(rows.stop, now), np.where(ended, following, ALIVE)
    claims = OpenClaims(rows.life, rows.state, rows.start, rows.reported, seen, died)[is_open]
    # Where only the label is in doubt, it is final once the spell ends.
    closes_itself = np.array([stage is not None and (stage.unchanged or bool(stage.within)) for stage in stages])
    return claims, np.unique(rows.life[~is_open & ~closes_itself[rows.state]])
