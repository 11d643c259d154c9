"""The transaction-time reserve of each life, in its parts."""

from dataclasses import dataclass, replace

import numpy as np

from . import workers
from .arrays import Bools, Floats, Ints, groups
from .history import Path
from .model import FIRST
from .open_claims import ALIVE, OpenClaims, open_truths
from .situation import Situation
from .solver.batch import Batch
from .solver.conditional import Conditional
from .solver.quadrature import GAUSS
from .solver.tables import Tables
from .solver.unreported import unreported
from .solver.worst_case import prospective

_PORTIONS_IN_A_TASK = 5
_WORTH_A_FIT = 30_000  # lives
MANY_LIVES = 200_000
_CBNI, _IBNR, _RBNS, _NAIVE, _REVISION = range(5)


@dataclass(frozen=True)
class Reserves:
    """A row for each life."""

    cbni: Floats
    ibnr: Floats
    rbns: Floats
    naive: Floats
    revision_probability: Floats

    @property
    def reserve(self) -> Floats:
        return self.cbni + self.ibnr + self.rbns


def value(situation: Situation, *, tabulate: bool = True) -> Reserves:
    """Without `tabulate`, every life is solved on its own, which is slower and serves as a check."""
    whole, current, claims = _Share.of(situation), situation.current, situation.claims
    model, figures = situation.book.model, _no_figures(len(current.state))
    left = np.array([bool(model.payments_from(state)) for state in range(len(model.states))])[current.state]
    left[claims.life] = True
    shares: list[tuple[Ints, bool | None]] = []
    for later_only in (False, True) if tabulate else ():
        tables = whole.tables(later_only)
        if len(life := np.flatnonzero(whole.usable(tables) & left if left.any() else left)):
            shares += [(some, later_only) for some in tables.shares(life)]
            left[life] = False
    shares += [(life, None) for life in whole.book.portions(np.flatnonzero(left), _PORTIONS_IN_A_TASK)]
    tasks = ((whole[life], later_only) for life, later_only in shares)
    for (life, _), found in zip(shares, workers.each(_figures, tasks, len(left) > MANY_LIVES), strict=True):
        figures[:, life] = found
    return Reserves(*figures)


def wants_lookup(situation: Situation) -> bool:
    """Whether the model's `lookup` would spare enough lives from being solved one by one."""
    book = situation.book
    if book.model.lookup or book.model.development or len(book.now) < _WORTH_A_FIT or book.rule is GAUSS:
        return False

    def looked_up(lookup: bool) -> int:
        whole = replace(_Share.of(situation), book=replace(book, model=replace(book.model, lookup=lookup)))
        return int((whole.usable(whole.tables(False)) | whole.usable(whole.tables(True))).sum())

    return looked_up(True) - looked_up(False) >= _WORTH_A_FIT


def expected_backpay(situation: Situation) -> Floats:
    """For each payment, the part of the lives' reserve that is for the past: the reserve if nothing more fell due."""
    book = situation.book
    pasts = (replace(book.model, payments=(replace(p, ends=book.discount.origin),)) for p in book.model.payments)
    return np.array([value(replace(situation, book=replace(book, model=past))).reserve.sum() for past in pasts])


@dataclass(frozen=True)
class _Share:
    """Lives in their current spells. `path` is that of the lives with open claims, numbered as those are."""

    book: Batch
    state: Ints
    entry: Floats
    claims: OpenClaims
    path: Path

    @classmethod
    def of(cls, situation: Situation) -> "_Share":
        current, claims = situation.current, situation.claims
        return cls(situation.book, current.state, current.entry, claims, situation.path.of(claims.life))

    def __getitem__(self, life: Ints) -> "_Share":
        """The lives come in order."""
        place = np.searchsorted(life, self.claims.life)
        rows = np.flatnonzero(life[place.clip(max=len(life) - 1)] == self.claims.life)
        claims = replace(self.claims[rows], life=place[rows])
        return _Share(self.book[life], self.state[life], self.entry[life], claims, self.path.of(rows))

    @property
    def is_undecided(self) -> Bools:
        found = np.zeros(len(self.state), dtype=bool)
        found[self.claims.life] = True
        return found

    @property
    def is_silent(self) -> Bools:
        return np.asarray((self.state == FIRST) & ~self.is_undecided)

    def tables(self, later_only: bool) -> Tables:
        since = np.where(self.is_silent & bool(self.book.model.reporting), self.entry, np.nan)
        since[self.claims.life] = self.claims.onset
        return Tables(self.book, self.state, since, later_only)

    def usable(self, tables: Tables) -> Bools:
        model, usable = self.book.model, tables.usable(self.is_undecided)
        stages = [model.stages.get(name) for name in model.history_states]
        is_special = np.array([bool(stage and (stage.within or stage.unchanged)) for stage in stages])
        usable[self.claims.life[is_special[self.claims.stage] | (self.claims.died != ALIVE)]] = False
        return usable


def _no_figures(count: int) -> Floats:
    figures = np.zeros((5, count))
    figures[_REVISION] = np.nan
    return figures


def _figures(task: tuple[_Share, bool | None]) -> Floats:
    """The flag is `later_only` for lives of one cell, and None for lives that no table holds."""
    share, later_only = task
    if later_only is None:
        return _solved(share)
    figures, tables = np.full((5, len(share.state)), np.nan), share.tables(later_only)
    is_listed = share.is_silent & (not later_only)
    if is_listed.any():
        naive = np.einsum("lp->l", tables.classic)
        odds, cost = tables.unreported() if share.book.model.reporting else (0 * naive, 0 * naive)
        figures[_CBNI], figures[_IBNR], figures[_RBNS], figures[_NAIVE] = (
            naive / (1 + odds),
            cost / (1 + odds),
            0,
            naive,
        )
        figures[:, ~is_listed] = np.nan
    for life, batch in tables.batches(np.flatnonzero(~is_listed)):
        figures[:, life] = _solved(replace(share[life], book=batch))
    if len(failed := np.flatnonzero(np.isnan(figures[:_REVISION].sum(axis=0)))):
        figures[:, failed] = _solved(share[failed])
    return figures


def _solved(share: _Share) -> Floats:
    book, claims, is_silent = share.book, share.claims, share.is_silent
    figures, is_left = _no_figures(len(share.state)), np.ones(len(share.state), dtype=bool)
    naive, odds, cost = figures[_NAIVE], *np.zeros((2, len(share.state)))
    for life in book.portions(np.flatnonzero(is_silent)) if book.model.reporting else ():
        # Sandqvist (2023), Theorem 3.4.
        conditional, places = Conditional(book[life], share.entry[life]), np.arange(len(life))
        found = unreported(conditional, places, share.entry[life])
        odds[life], cost[life], is_left[life] = found.odds, found.cost.sum(axis=1), False
        naive[life] = conditional.prospective.reserve(FIRST, places, share.entry[life]).sum(axis=1)
    for state in (state for state in np.unique(share.state).tolist() if book.model.payments_from(state)):
        for life in book.portions(np.flatnonzero(is_left & (share.state == state))):
            naive[life] = prospective(book[life]).reserve(state, np.arange(len(life)), share.entry[life]).sum(axis=1)
    figures[_CBNI], figures[_IBNR] = np.where(is_silent, naive, 0) / (1 + odds), cost / (1 + odds)
    figures[_RBNS] = np.where(is_silent, 0, naive)
    figures[_RBNS, claims.life[claims.died == ALIVE]] = 0
    for rows in (rows for alike in groups(claims.stage, claims.died) for rows in book.portions(alike)):
        life = claims.life[rows]
        _, reserve, figures[_REVISION, life] = open_truths(book[life], share.path.of(rows), claims[rows])
        figures[_RBNS, life] += reserve.sum(axis=1)
    return figures
