"""Turns simulated moves and decisions into the events that a claims system would log."""

from dataclasses import dataclass

import numpy as np

from ..model.clock import DAYS_PER_YEAR, day_of
from ..model.product import FIRST, ProductModel
from ..numerics.arrays import Bools, Columns, Floats, Ints, ends_run
from .decisions import Steps

RETRACTED = -1


@dataclass(frozen=True)
class Files(Columns):
    """The insurer's files, each on one move, true or false, that is said to have been made at `onset`.

    `state` is what truly held from then, and the next move can be reported from `ready`. A false report may be
    `withdrawn` before it is decided.
    """

    life: Ints
    state: Ints
    onset: Floats
    reported: Floats
    ready: Floats
    withdrawn: Floats
    true: Bools

    @classmethod
    def none(cls) -> "Files":
        numbers, times = np.empty(0, np.int64), np.empty(0)
        return cls(numbers, numbers, times, times, times, times, np.empty(0, dtype=bool))


@dataclass(frozen=True)
class Events(Columns):
    """Entries in the history: from `entered` on, `state` is believed to hold from `start` to `stop`.

    `state` indexes the model's `history_states`, or is RETRACTED.
    """

    life: Ints
    state: Ints
    start: Floats
    stop: Floats
    entered: Floats
    final: Bools


def record(model: ProductModel, files: Files, taken: list[Steps], until: float) -> Events:
    """The events entered before `until`, in order. The steps' `claim` is the row of their file."""
    count = len(files.life)
    lives = int(files.life.max(initial=0)) + 1
    fatal = np.isin(files.state, list(model.dead))
    death = np.full(lives, np.inf)
    np.minimum.at(death, files.life[fatal], files.onset[fatal])
    died = np.where(fatal, np.inf, death[files.life])

    # What is unreported at death comes to light then, as it truly was, or once an open claim is decided.
    # The report of a later move brings it to light too.
    news = _next_report(files, np.where(fatal | (files.reported > died), np.inf, files.reported))
    late = files.reported > np.minimum(died, news)
    revealed = death.copy()
    np.maximum.at(revealed, files.life[~late & ~fatal], files.ready[~late & ~fatal])
    opened = np.where(late, np.minimum(revealed[files.life], news), files.reported)

    # A new report closes the file before it.
    shown = np.flatnonzero((files.true | ~late) & ~fatal)
    shown = shown[np.lexsort((files.onset[shown], files.life[shown]))]
    closed = np.full(count, np.inf)
    closed[shown] = np.where(ends_run(files.life[shown]), np.inf, np.roll(opened[shown], -1))
    closed = np.minimum(closed, np.maximum(files.withdrawn, opened))
    closed[late] = np.where(files.true, opened, np.inf)[late]

    closing = Steps(np.arange(count), closed, files.state, np.ones(count, dtype=bool))
    steps = Steps.concatenate([closing[files.life < 0], *taken])
    steps = steps[(steps.time <= closed[steps.claim]) & ~late[steps.claim]]
    steps = Steps.concatenate([steps, closing[~np.isin(closing.claim, steps.claim[steps.final])]])
    steps = steps[steps.time < until]

    file, entered = steps.claim, day_of(steps.time) / DAYS_PER_YEAR
    is_stage = np.array([name in model.stages for name in model.history_states])
    state = np.where(steps.final & (steps.state == FIRST) & ~files.true[file], RETRACTED, steps.state)
    stop = np.where(entered >= died[file], died[file], np.inf)
    final = steps.final & is_stage[steps.state] & (state != RETRACTED)
    events = Events(files.life[file], state, files.onset[file], stop, entered, final)
    return events[np.lexsort((steps.time, events.start, events.life, entered))]


def _next_report(files: Files, reported: Floats) -> Floats:
    """For each file, the first time at which one of the life's later files is `reported`."""
    order = np.lexsort((files.onset, files.life))
    is_last, reported, news = ends_run(files.life[order]), reported[order], np.full(len(order), np.inf)
    while ((sooner := np.where(is_last, np.inf, np.roll(np.minimum(reported, news), -1))) < news).any():
        news = sooner
    return news[np.argsort(order)]
