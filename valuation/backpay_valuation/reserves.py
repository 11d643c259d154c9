"""The transaction-time reserve of each life, in its parts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints, ends_run, groups
from .history import Path, Recorded, believed_path
from .interest import Discount
from .lives import Lives
from .model import FIRST, Model
from .open_claims import ALIVE, OpenClaims, open_truths
from .solver.batch import Batch
from .solver.conditional import Conditional
from .solver.tables import Tables
from .solver.unreported import unreported
from .solver.worst_case import prospective

CATEGORIES = ("CBNR", "RBNSi", "RBNSr", "settled")
CBNR, RBNS_I, RBNS_R, SETTLED = range(4)


@dataclass(frozen=True)
class Reserves:
    """A row for each life. `doubts` pairs each thing that a user should check with the lives it concerns."""

    category: Ints
    cbni: Floats
    ibnr: Floats
    rbns: Floats
    naive: Floats
    revision_probability: Floats
    doubts: dict[str, Ints]

    @property
    def reserve(self) -> Floats:
        return self.cbni + self.ibnr + self.rbns


def value(model: Model, lives: Lives, recorded: Recorded, discount: Discount, *, tabulate: bool = True) -> Reserves:
    """Reserves at `discount.origin`, given the terms and the spells that were known then.

    Without `tabulate`, every life is solved on its own, which is slower and serves as a check.
    """
    count, now = len(lives), np.full(len(lives), discount.origin)
    book = Batch(model, lives, discount, now)
    recorded = recorded[recorded.start < discount.origin]
    path = believed_path(model, lives, recorded, now)
    current = path[ends_run(path.life)]
    claims, overtaken = _undecided(model, recorded, path, discount.origin)

    absorbing = np.array([not exits for exits in model.hazards])
    category = np.select([current.state == FIRST, absorbing[current.state]], [CBNR, SETTLED], RBNS_R)
    category[claims.life] = np.where(model.paid_states[claims.stage] == FIRST, RBNS_I, RBNS_R)

    tables = Tables(book, current, tabulate)
    naive = _classic(book, current, tables)
    cbni, ibnr = np.zeros((2, count))
    silent = np.flatnonzero(category == CBNR)
    odds, expected = _unreported(book, silent, current.entry, tables)
    cbni[silent], ibnr[silent] = naive[silent] / (1 + odds), expected / (1 + odds)

    rbns, revision_probability = np.where(category == CBNR, 0, naive), np.full(count, np.nan)
    rbns[claims.life[claims.died == ALIVE]] = 0
    for alike in groups(claims.stage, claims.died):
        for rows in book.portions(alike):
            life = claims.life[rows]
            _, reserve, revision_probability[life] = open_truths(book[life], path.of(life), claims[rows])
            rbns[life] += reserve
    doubts = dict(_impossible_moves(model, path))
    if len(overtaken):
        doubts["an undecided spell is followed by another, and is taken as decided the way it is paid"] = overtaken
    return Reserves(category, cbni, ibnr, rbns, naive, revision_probability, doubts)


def _undecided(model: Model, recorded: Recorded, path: Path, now: float) -> tuple[OpenClaims, Ints]:
    """The claims still open, and the lives with an undecided spell that a later spell has overtaken."""
    stages = [model.stages.get(name) for name in model.history_states]
    rows = recorded[np.array([stage is not None for stage in stages])[recorded.state] & ~recorded.final]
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


def _classic(book: Batch, current: Path, tables: Tables) -> Floats:
    reserve = tables.classic()
    left: Bools = np.isnan(reserve)
    reserve[left] = 0
    for state in np.unique(current.state[left]).tolist():
        if book.model.payments_from(state):
            for life in book.portions(np.flatnonzero(left & (current.state == state))):
                values = prospective(book[life]).reserve(state, np.arange(len(life)), current.entry[life])
                reserve[life] = values.sum(axis=1)
    return reserve


def _unreported(book: Batch, silent: Ints, since: Floats, tables: Tables) -> tuple[Floats, Floats]:
    """The odds of an unreported onset, and those odds times its cost: Sandqvist (2023), Theorem 3.4."""
    if not book.model.reporting:
        return np.zeros(len(silent)), np.zeros(len(silent))
    odds, expected = tables.unreported(silent)
    for rows in book.portions(np.flatnonzero(np.isnan(odds))):
        life = silent[rows]
        found = unreported(Conditional(book[life], since[life]), np.arange(len(life)), since[life])
        odds[rows], expected[rows] = found.odds, found.cost.sum(axis=1)
    return odds, expected


def _impossible_moves(model: Model, path: Path) -> Iterator[tuple[str, Ints]]:
    moves = path[path.next_state >= 0]
    targets = path.next_state[path.next_state >= 0]
    for rows in groups(moves.state, targets):
        origin, target = int(moves.state[rows[0]]), int(targets[rows[0]])
        if target not in model.hazards[origin]:
            move = f"{model.states[origin]} -> {model.states[target]}"
            doubt = f"the history has the move {move}, which the model calls impossible; valued from the current state"
            yield doubt, np.unique(moves.life[rows])
