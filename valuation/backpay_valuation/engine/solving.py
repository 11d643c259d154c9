"""Answers a question about many lives: finds their cells, and solves them on all the cores."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from .. import workers
from ..arrays import Floats, Ints, batches, ranges
from ..branches import Branches, Tallies, Weights
from ..dates import LEAD, AtYear, Once
from ..errors import ModelError
from ..interest import Discount
from ..lives import Lives, Terms
from ..numerics.quads import QUADS
from ..solver import conditional
from ..solver.batch import Batch
from . import workspace
from .cells import Cell, cells
from .compiled import layout
from .compiled.kernels import build
from .compiled.layout import Kernels, Money, Policies
from .compiled.lives import solve_lives
from .compiled.mesh import fading_times
from .plan import Compiled, compile_model, roles
from .sharing import Shared

_LIVES_WITH_KERNEL, _LIVES_WITHOUT = 8000, 1000  # in one task
_MOST_ROOM = 4096 * 8**4  # panels
_ALWAYS_REACHED_AGE = 100.0

log = logging.getLogger("backpay")


@dataclass(frozen=True)
class Question:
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
    """`flows` are (period, payment, nominal or discounted). Their last period is the past, less what `was_paid`.

    `later` is the classic reserve at the end of each stay, and `costs` each move's hazard times its sum at risk.
    """

    tallies: Tallies
    later: Floats
    costs: Floats
    flows: Floats


@dataclass(frozen=True)
class _Task:
    batch: Batch
    weights: Weights
    spells: layout.Records
    first_spell: Ints
    squares: bool
    itemises: bool
    compiled: Compiled
    money: Money
    shared: Shared | None = None
    cell: Cell | None = None

    def __getitem__(self, life: Ints) -> "_Task":
        rows = self.rows(life)
        first_spell = np.r_[0, np.cumsum(self.first_spell[life + 1] - self.first_spell[life])]
        return replace(self, batch=self.batch[life], spells=self.spells[rows], first_spell=first_spell)

    def rows(self, life: Ints) -> Ints:
        return life if len(self.spells) == len(self.batch.now) else ranges(self.first_spell[life], self.first_spell[life + 1])[1]


def solve(batch: Batch, weights: Weights, branches: Branches, question: Question = Question()) -> Answer:  # noqa: B008
    """Every life has a branch in each of the same states."""
    model, count = batch.model, len(batch.now)
    if model.bounds:
        raise ModelError("The scenario gives bounds, and this needs one basis. Give each hazard one formula.")
    first_spell = np.searchsorted(branches.life, np.arange(count + 1))
    role = roles(model, set(branches.state[: first_spell[1]].tolist()), weights)
    shared = None if question.squares or weights.died is not None else Shared.of(model, role)
    spells = np.empty(len(branches.life), layout.SPELL)
    for name in ("state", "was_paid", "entry", "start", "probability"):
        spells[name] = getattr(branches, name)
    spells["until"] = -np.inf if question.until is None else question.until
    compiled = compile_model(model, role, weights, shared.sources.items() if shared else ())
    money = workspace.money(batch.discount, np.empty(0) if question.periods is None else question.periods)
    whole = _Task(batch, weights, spells, first_spell, question.squares, question.periods is not None, compiled, money, shared)

    parts = list(_parts(whole, branches))
    tasks = (replace(whole[life], cell=cell) for life, cell in parts)
    tallies, costs = np.zeros(len(spells), layout.TALLY), np.zeros((len(spells), max(map(len, model.hazards))))
    flows, done = np.zeros((len(money.periods) + 1, len(model.payments), 2)), 0
    for (life, _), (found, *more, failed) in zip(parts, workers.in_threads(_solve, tasks), strict=True):
        rows = whole.rows(life)
        tallies[rows], costs[rows] = found, more[0]
        flows += more[1]
        for some in batch.portions(np.sort(life[failed])):
            _by_reference(whole, branches, some, tallies, question)
        done += len(life)
        log.info("Solving %s lives: %d%%", f"{count:,}", 10 * done // count * 10)
    return Answer(Tallies(*(tallies[column.name] for column in fields(Tallies))), tallies["later"], costs, flows)


def _parts(whole: _Task, branches: Branches) -> Iterator[tuple[Ints, Cell | None]]:
    """Every life once."""
    terms, is_left = whole.batch.lives.latest, np.ones(len(whole.batch.now), dtype=bool)
    if whole.shared:
        is_born = np.minimum.reduceat(branches.start, whole.first_spell[:-1]) >= terms.birth
        for cell in cells(whole.shared, terms, np.flatnonzero(is_born & (whole.batch.now < terms.birth + 1000))):
            is_left[cell.lives] = False
            for rows in np.array_split(np.arange(len(cell.lives)), -(-len(cell.lives) // _LIVES_WITH_KERNEL)):
                yield cell.lives[rows], replace(cell, lives=rows[:0], blend=cell.blend[rows])
    yield from ((life, None) for life in batches(np.flatnonzero(is_left), _LIVES_WITHOUT))


def _by_reference(whole: _Task, branches: Branches, life: Ints, tallies: layout.Records, question: Question) -> None:
    """The engine met a value that is not valid. The reference names it, or finds that the lives never get so far."""
    rows, batch = whole.rows(life), whole.batch[life]
    found = conditional.tallies(batch, whole.weights, replace(branches[rows], life=np.searchsorted(life, branches.life[rows])))
    if question.squares or question.periods is not None or question.until is not None:
        terms = batch.lives.latest
        raise ModelError(
            f"{batch.model.source}: a hazard, an amount or the curve is not valid at a time that "
            f"{terms.label(int(terms.policy[0]))} has almost no chance to reach. Give the tables and the curve "
            'extend = "flat", and bound the formulas with min() or max().'
        )
    log.info("Some lives meet invalid values that they hardly reach, and go to the slow reference solver")
    for column in fields(Tallies):
        tallies[column.name][rows] = getattr(found, column.name)


def _solve(task: _Task) -> tuple[layout.Records, Floats, Floats, Ints]:
    """The tallies, the costs, the flows, and the lives that failed."""
    lives, kernels = _policies(task), workspace.NO_KERNELS
    is_endless = np.isnan(lives.end)
    lives.end[is_endless] = lives.now[is_endless]
    if task.shared and task.cell:
        lives, kernels = replace(lives, blend=task.cell.blend), _kernels(task, task.shared, task.cell, lives)
    died = -1 if task.weights.died is None else task.weights.died
    work = workspace.work(task.compiled, lives, task.money, kernels)
    work = replace(work, died=died, divides=task.weights.divides, squares=task.squares, itemises=task.itemises)
    done = solve_lives(task.compiled.plan, work, 0)
    while done < len(lives.now):
        if len(work.course.piece) < _MOST_ROOM:
            work = workspace.with_more_room(task.compiled, work)
        else:
            work.statuses[done], done = layout.NO_ROOM, done + 1
        done = solve_lives(task.compiled.plan, work, done)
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
    for number, payment in enumerate(model.payments if task.weights.died is None else ()):
        waiting, max_years, stops, date = limits[:, number].T
        last = np.minimum(stops, date + LEAD if isinstance(payment.dates, AtYear) else np.inf)
        last_entry = last if payment.cover == "always" else np.minimum(last, terms.cover_end)
        length = waiting + (0 if isinstance(payment.dates, Once) else max_years) + 0.01
        ends = np.maximum(ends, last_entry if payment.cover == "during" else np.minimum(last, np.maximum(last_entry, now) + length))
        if not task.compiled.plan.programs[payment.state]["is_kept"]:
            lingering = np.maximum(lingering, length)
        for state in (state for state in range(len(model.states)) if payment.state in {state, *model.after(state)}):
            entries[state] = np.maximum(entries[state], last_entry)
    exits = np.array([np.max([now, *entries[list(targets)]], axis=0) for targets in model.hazards])
    ends = np.maximum(ends, np.maximum.reduceat(task.spells["until"], task.first_spell[:-1]))
    scale = batch.typical_amounts.sum(axis=1) + (not model.payments)
    lives = replace(lives, end=ends, scale=scale, last_entry=entries.T.copy(), last_exit=exits.T.copy(), first_spell=task.first_spell, spells=task.spells)
    if (is_long := ends > terms.birth + _ALWAYS_REACHED_AGE).any():
        faded = np.where(is_long, np.inf, 0)
        fading_times(task.compiled.plan, workspace.work(task.compiled, lives, task.money), np.zeros((2, len(model.states))), faded)
        ends[is_long] = np.minimum(ends, faded + lingering)[is_long]
    return lives


def _kernels(task: _Task, shared: Shared, cell: Cell, lives: Policies) -> Kernels:
    """For the ages that the lives need. What a kernel holds for an age does not depend on that range."""
    terms, count = task.batch.lives.latest, len(cell.constants)
    born = np.zeros(count)
    columns = {name: np.full(count, values[0]) for name, values in terms.columns.items()}
    alike = Terms(born, born - np.inf, born + np.inf, columns, np.full(count, terms.policy[0]), terms.label, on_calendar=False)
    ages, entries = shared.ages(alike, cell.ceasing_ages)
    youngest = (np.minimum.reduceat(task.spells["start"], task.first_spell[:-1]) - terms.birth).min()
    ages = ages[np.searchsorted(ages, youngest, "right") - 1 : np.searchsorted(ages, (lives.end - terms.birth).max()) + 2]
    entries, pieces = entries[(entries >= ages[0]) & (entries <= ages[-1])], len(ages) - 1
    blocks = np.zeros((count, pieces + len(entries) - 1, len(shared.terms), pieces, 4), QUADS)
    kernels = Kernels(ages, entries, shared.terms, blocks, np.zeros((count, len(entries) - 1, task.compiled.plan.states, pieces), QUADS))

    spells = workspace.policies(shared.compiled, Lives.unchanging(alike), born, cell.constants)
    onward = [np.inf if any(map(task.batch.model.payments_from, exits)) else 0.0 for exits in shared.model.hazards]
    spells = replace(spells, end=born + ages[-1], last_exit=np.tile(onward, (count, 1)))
    # Instalments on a claim's own dates lag their accrual, and the mean force of the next years discounts the lag.
    discount = task.batch.discount
    force = float(np.clip(-np.log(discount(np.array(discount.origin + 10))) / 10, -0.1, 0.1))
    work = replace(workspace.work(shared.compiled, spells, workspace.money(Discount.flat(0, force), by_day=False), kernels), itemises=True)
    while build(shared.compiled.plan, work) == layout.NO_ROOM:
        kernels.blocks[:], kernels.survival[:] = np.zeros(1, QUADS), np.zeros(1, QUADS)
        work = workspace.with_more_room(shared.compiled, work)
    return kernels
