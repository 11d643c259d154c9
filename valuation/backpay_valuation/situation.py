"""What is known of lives at a valuation, and what may therefore be true of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Floats, Ints, ends_run, groups
from .history import Path, Recorded, believed_path
from .interest import Discount
from .lives import Lives
from .model import FIRST, Model
from .open_claims import ALIVE, OpenClaims, open_truths
from .solver.batch import Batch
from .solver.conditional import Conditional
from .solver.course import Truths
from .solver.panels import Cuts
from .solver.unreported import unreported

CATEGORIES = ("CBNR", "RBNSi", "RBNSr", "settled")
CBNR, RBNS_I, RBNS_R, SETTLED = range(4)


@dataclass(frozen=True)
class Outlook:
    """Lives that are solved together. Until now, each is known to have stayed `within` some states.

    `silent` lives are believed to be in the first state, and may have an unreported onset.
    """

    batch: Batch
    known: Truths
    within: frozenset[int]
    silent: bool = False

    @classmethod
    def certain(cls, batch: Batch, state: Ints, entry: Floats) -> "Outlook":
        sure = np.ones(len(state))
        return cls(
            batch, Truths(np.arange(len(state)), state, entry, batch.now, sure, sure, 0 * sure), batch.model.living
        )

    @property
    def earliest(self) -> Floats:
        """For each life, the time from which its path is in doubt."""
        earliest = self.batch.now.copy()
        np.minimum.at(earliest, self.known.life, self.known.entry if self.silent else self.known.start)
        return earliest

    def truths(self, cuts: Sequence[Cuts] = ()) -> tuple[Truths, Truths]:
        """The truths with a probability of their own, and the unreported onsets at nodes between `cuts`."""
        known = self.known
        if not self.silent:
            return known, known[known.life[:0]]
        found = unreported(Conditional(self.batch, known.entry), known.life, known.entry, cuts)
        course, share, onsets = found.course, 1 / (1 + found.odds), []
        for state, mass in found.onsets.items():
            owed = sum(course.on_exit(state).values(), 0 * mass) - found.paid.sum(axis=1)[course.life]
            possible = (mass > 0) & (found.alive[state] > 0)
            life, time = np.broadcast_to(course.life, mass.shape)[possible], course.time[possible]
            chances = (mass[possible] * share[life], found.alive[state][possible])
            onsets.append(Truths(life, 0 * life + state, time, time, *chances, owed[possible]))
        return replace(known, probability=share), Truths.concatenate(onsets)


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

    def open_claims(self) -> Iterator[tuple[OpenClaims, Batch, Path]]:
        """The open claims, in portions that share a stage and the way that their lives ended, if they did."""
        for alike in groups(self.claims.stage, self.claims.died):
            for rows in self.book.portions(alike):
                claims = self.claims[rows]
                yield claims, self.book[claims.life], self.path.of(claims.life)

    def outlooks(self) -> Iterator[tuple[Ints, Outlook]]:
        """Every life once, in portions."""
        model = self.book.model
        for claims, batch, path in self.open_claims():
            within = model.stages[model.history_states[claims.stage[0]]].within
            yield claims.life, Outlook(batch, open_truths(batch, path, claims)[0], within or model.living)
        others = np.delete(np.arange(len(self.category)), self.claims.life)
        for alike in groups(self.current.state[others]):
            for life in self.book.portions(others[alike]):
                outlook = Outlook.certain(self.book[life], self.current.state[life], self.current.entry[life])
                yield life, replace(outlook, silent=bool(model.reporting and self.category[life[0]] == CBNR))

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
