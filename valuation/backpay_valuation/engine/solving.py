"""Answers a question about many lives: finds their cells, and solves them on all the cores."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from ..errors import ModelError
from ..model.batch import Batch
from ..model.clock import INSTANT
from ..model.dates import LEAD, AtYear, Once
from ..model.interest import NOMINAL
from ..model.lives import Lives, Terms
from ..model_files.model_file import read_model
from ..numerics import workers
from ..numerics.arrays import Floats, Ints, batches, ranges
from ..thiele import conditional
from ..thiele.branches import Branches, BranchValues, PathWeights
from . import workspace
from .cells import Cell, cells
from .compiled import layout
from .compiled.layout import Policies
from .compiled.lives import run
from .kernels import build_kernels
from .plan import Compiled, compile_model, roles
from .sharing import Shared, served_states

_LIVES_WITH_KERNEL, _LIVES_WITHOUT = (4000, 32000), 1000  # in one task
_SOON, _CLAIM_AHEAD = 1.5, 0.5  # years
_MANY_ALONE = 5000
_CAUSES = (
    "a claim has a dated move, or instalments that are not monthly, or are in advance on its own dates",
    "a claim reads a table by calendar year, or continuous columns that cannot be interpolated. Round them",
)
_MOST_ROOM = 4096 * 8**4  # panels

log = logging.getLogger("backpay")


@dataclass(frozen=True)
class Outputs:
    """What to find beyond the branches' means.

    squares: their mean squares
    periods: the payments in the periods that start at these times, weighted by the branches' probabilities
    until: for each branch, what staying in it from now until then is expected to cost
    """

    squares: bool = False
    periods: Floats | None = None
    until: Floats | None = None


@dataclass(frozen=True)
class Answer:
    """What the engine finds for some branches.

    `flows` are (period, payment, nominal or discounted). Their last period is the past, less what `was_paid`.

    `later` is the classic reserve at the end of each stay, and `costs` each move's hazard times its sum at risk.
    """

    tallies: BranchValues
    later: Floats
    costs: Floats
    flows: Floats


@dataclass(frozen=True)
class _Task:
    """Some lives that one thread solves, with all that it needs."""

    batch: Batch
    weights: PathWeights
    spells: layout.Records
    first_spell: Ints
    squares: bool
    periods: Floats
    compiled: Compiled
    shared: Shared | None = None
    cell: Cell | None = None

    def __getitem__(self, life: Ints) -> "_Task":
        rows = self.rows(life)
        first_spell = np.r_[0, np.cumsum(self.first_spell[life + 1] - self.first_spell[life])]
        return replace(self, batch=self.batch[life], spells=self.spells[rows], first_spell=first_spell)

    def rows(self, life: Ints) -> Ints:
        """The rows of the spells of some lives."""
        return (
            life
            if len(self.spells) == len(self.batch.now)
            else ranges(self.first_spell[life], self.first_spell[life + 1])[1]
        )


def warm_up() -> None:
    """Loads the machine code, or compiles it, by asking about no lives."""
    model, none = read_model('name = "none"\nstates = ["a"]\ninterest.rate = 0', ""), np.empty(0)
    compiled = compile_model(model, [layout.UNENTERED], PathWeights())
    lives = workspace.policies(compiled, Lives.unchanging(Terms(none, none, none, {}, np.empty(0, np.int64))), none)
    run(layout.FIND_ENDS, compiled.plan, workspace.work(compiled, lives, workspace.money(NOMINAL)), 0)


def solve(batch: Batch, weights: PathWeights, branches: Branches, question: Outputs = Outputs()) -> Answer:
    """Values the branches of some lives. Every life must have a branch in each of the same states."""
    model, count = batch.model, len(batch.now)
    if model.bounds:
        raise ModelError("The scenario gives bounds, and this needs one basis. Give each hazard one formula.")
    first_spell = np.searchsorted(branches.life, np.arange(count + 1))
    role = roles(model, set(branches.state[: first_spell[1]].tolist()), weights)
    shared = None if question.squares or weights.died is not None else Shared.of(model, role)
    spells = np.empty(len(branches.life), layout.SPELL)
    for name in ("state", "was_paid", "entry", "start", "stop", "probability", "onset"):
        spells[name] = getattr(branches, name)
    spells["until"] = -np.inf if question.until is None else question.until
    compiled = compile_model(model, role, weights, shared.sources if shared else ())
    periods = np.empty(0) if question.periods is None else question.periods
    whole = _Task(batch, weights, spells, first_spell, question.squares, periods, compiled, shared)

    parts = list(_parts(whole, branches))
    alone = sum(len(life) for life, cell in parts if cell is None)
    if alone >= _MANY_ALONE and not question.squares and weights.died is None and served_states(model, role):
        cause = _CAUSES[shared is not None]
        log.warning(
            f"%s lives share no kernel, and may each take up to 50 ms: in %s, {cause}",
            f"{alone:,}",
            model.source,
            extra={"now": True},
        )
    tasks = (replace(whole[life], cell=cell) for life, cell in parts)
    tallies, costs = np.zeros(len(spells), layout.TALLY), np.zeros((len(spells), max(map(len, model.hazards))))
    flows, done = np.zeros((len(periods) + 1, len(model.payments), 2)), 0
    for (life, _), (sums, risks, payments, failed) in zip(parts, workers.in_threads(_solve, tasks), strict=True):
        rows = whole.rows(life)
        tallies[rows], costs[rows] = sums, risks
        flows += payments
        for some in batch.portions(np.sort(life[failed])):
            _by_reference(whole, branches, some, tallies, question)
        done += len(life)
        log.info("Solving %s lives: %d%%", f"{count:,}", 10 * done // count * 10)
    return Answer(
        BranchValues(*(tallies[column.name] for column in fields(BranchValues))), tallies["later"], costs, flows
    )


def _parts(whole: _Task, branches: Branches) -> Iterator[tuple[Ints, Cell | None]]:
    """Parts the lives into tasks, each with the cell that its lives share, if any."""
    terms, is_left = whole.batch.lives.latest, np.ones(len(whole.batch.now), dtype=bool)
    if whole.shared:
        is_born = np.minimum.reduceat(branches.start, whole.first_spell[:-1]) >= terms.birth
        # Each task builds its kernel, so a large book has large tasks.
        most = np.clip(len(is_left) // 16, *_LIVES_WITH_KERNEL)
        for cell in cells(whole.shared, terms, np.flatnonzero(is_born & (whole.batch.now < terms.birth + 1000))):
            is_left[cell.lives] = False
            for rows in np.array_split(np.arange(len(cell.lives)), -(-len(cell.lives) // most)):
                yield cell.lives[rows], replace(cell, lives=rows[:0], blend=cell.blend[rows])
    yield from ((life, None) for life in batches(np.flatnonzero(is_left), _LIVES_WITHOUT))


def _by_reference(whole: _Task, branches: Branches, life: Ints, tallies: layout.Records, question: Outputs) -> None:
    """The engine met a value that is not valid. The reference names it, or finds that the lives never get so far."""
    rows, batch = whole.rows(life), whole.batch[life]
    values = conditional.branch_values(
        batch, whole.weights, replace(branches[rows], life=np.searchsorted(life, branches.life[rows]))
    )
    if question.squares or question.periods is not None or question.until is not None:
        terms = batch.lives.latest
        raise ModelError(
            f"{batch.model.source}: a hazard, an amount or the curve is not valid at a time that "
            f"{terms.label(int(terms.policy[0]))} has almost no chance to reach. Give the tables and the curve "
            'extend = "flat", and bound the formulas with min() or max().'
        )
    log.info("Some lives meet invalid values that they hardly reach, and go to the slow reference solver")
    for column in fields(BranchValues):
        tallies[column.name][rows] = getattr(values, column.name)


def _solve(task: _Task) -> tuple[layout.Records, Floats, Floats, Ints]:
    """The tallies, the costs, the flows, and the lives that failed."""
    lives, kernels = _policies(task), workspace.NO_KERNELS
    is_endless = np.isnan(lives.end)
    lives.end[is_endless] = lives.now[is_endless]
    if task.shared and task.cell:
        lives, kernels = replace(lives, blend=task.cell.blend), build_kernels(task.batch, task.shared, task.cell, lives)
    until = lives.end.max() + np.diff(kernels.ages).max(initial=0)
    died = -1 if task.weights.died is None else task.weights.died
    money = workspace.money(task.batch.discount, task.periods, min(task.spells["start"].min(), lives.now.min()), until)
    work = workspace.work(task.compiled, lives, money, kernels)
    work = replace(
        work, died=died, divides=task.weights.given_survival, squares=task.squares, itemises=len(task.periods) > 0
    )
    done = run(layout.SOLVE_LIVES, task.compiled.plan, work, 0)
    while done < len(lives.now):
        if len(work.course.piece) < _MOST_ROOM:
            work = workspace.with_more_room(task.compiled, work)
        else:
            work.statuses[done], done = layout.NO_ROOM, done + 1
        done = run(layout.SOLVE_LIVES, task.compiled.plan, work, done)
    failed = np.flatnonzero((work.statuses != layout.SOLVED) | is_endless)
    if task.cell and len(failed):
        rows = task.rows(failed)
        work.tallies[rows], work.costs[rows], flows, still = _solve(replace(task[failed], cell=None))
        return work.tallies, work.costs, work.flows + flows, failed[still]
    return work.tallies, work.costs, work.flows, failed


def _policies(task: _Task) -> Policies:
    """The lives, with the times after which nothing is of value. The end of one whose payments have none is NaN."""
    batch, model, terms = task.batch, task.batch.model, task.batch.lives.latest
    lives, now = workspace.policies(task.compiled, batch.lives, batch.now), batch.now
    limits, ends, lingering = lives.limits[batch.lives.offsets[1:] - 1], now.copy(), np.zeros(len(now))
    entries = np.full((len(model.states), len(now)), -np.inf)
    latest = np.maximum(now, np.maximum.reduceat(task.spells["entry"], task.first_spell[:-1]))
    for number, payment in enumerate(model.payments if task.weights.died is None else ()):
        waiting, max_years, stops, date = limits[:, number].T
        last = np.minimum(stops, date + LEAD if isinstance(payment.dates, AtYear) else np.inf)
        last_entry = last if payment.cover == "always" else np.minimum(last, terms.cover_end)
        if task.shared and task.cell and payment.state in task.shared.states:
            # A birthday may lie a day past the end of a piece, which is too little to matter.
            last = np.maximum(last, task.shared.rounded_up(last - 0.005, terms.birth))
            last_entry = np.minimum(last, task.shared.rounded_up(last_entry, terms.birth))
        length = waiting + (0 if isinstance(payment.dates, Once) else max_years) + 0.01
        ends = np.maximum(
            ends, last_entry if payment.cover == "during" else np.minimum(last, np.maximum(last_entry, latest) + length)
        )
        if not task.compiled.plan.programs[payment.state]["is_kept"]:
            lingering = np.maximum(lingering, length)
        for state in (state for state in range(len(model.states)) if payment.state in {state, *model.after(state)}):
            entries[state] = np.maximum(entries[state], last_entry)
    exits = np.array([np.max([now, *entries[list(targets)]], axis=0) for targets in model.hazards])
    # Nothing counts after a death, so a spell that is known to have lasted until then needs no time beyond it.
    starts = task.spells["start"] + 0.01 * (task.weights.died is None)
    stops = np.where(np.isfinite(task.spells["stop"]), task.spells["stop"], starts)
    ends = np.maximum(ends, np.maximum.reduceat(np.maximum(task.spells["until"], stops), task.first_spell[:-1]))
    # What ends soon, and the return of an open claim, weigh enough to need the life's own pieces.
    first = task.compiled.plan.programs[task.spells["state"][: task.first_spell[1]]]
    has_claim = ((first["role"] == layout.FOLLOWED) | (first["members"] > 0)).any()
    own_until = np.maximum(
        now + INSTANT + _CLAIM_AHEAD * has_claim, np.where(terms.cover_end < now + _SOON, terms.cover_end, now)
    )
    own_until = np.maximum(
        own_until,
        np.where(np.isfinite(gaps := lives.gaps[lives.first_row[1:] - 1]), gaps, -np.inf).max(
            axis=(1, 2), initial=-np.inf
        ),
    )
    scale = batch.typical_amounts.sum(axis=1) + (not model.payments)
    lives = replace(
        lives,
        end=ends,
        lingering=lingering,
        scale=scale,
        own_until=own_until,
        last_entry=entries.T.copy(),
        last_exit=exits.T.copy(),
        first_spell=task.first_spell,
        spells=task.spells,
    )
    run(layout.FIND_ENDS, task.compiled.plan, workspace.work(task.compiled, lives, workspace.money(batch.discount)), 0)
    return lives
