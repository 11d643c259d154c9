"""Draws the way of each claim through the stages of adjudication, to its decision."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.lives import FormulaInputs, Terms
from ..model.product import ProductModel
from ..numerics.arrays import Bools, Columns, Floats, Ints, ends_run, groups, starts_run
from ..reserves.adjudication import PendingClaims
from .moves import NO_MOVE, next_move

_TRIES = (2, 8, 32, 256)
_MOST_STEPS = 10_000


@dataclass(frozen=True)
class Steps(Columns):
    """The steps of adjudication, in order of claim and time. Each enters a history state, and a `final` one decides."""

    claim: Ints
    time: Floats
    state: Ints
    final: Bools


def entry_stage(model: ProductModel, origin: int, target: int) -> str | None:
    """The stage in which a move is first recorded: one named as its target, or else one that can award it."""
    if model.states[target] in model.stages:
        return model.states[target]
    waiting = (name for name, stage in model.stages.items() if stage.pays_as == origin and name not in model.states)
    return None if target in model.dead else next((n for n in waiting if target in model.outcomes(n)), None)


def draw_decisions(
    model: ProductModel, stage: str, terms: Terms, claims: PendingClaims, wanted: Bools, rng: np.random.Generator
) -> Steps:
    """The steps of each claim, given that it ends in a state that is `wanted`: (claim, state).

    They are drawn by rejection sampling. A claim whose wanted end is too unlikely to be drawn gets no steps.
    """
    accepted, left = [], np.arange(len(claims.now))
    for tries in _TRIES:
        owner = np.repeat(left, tries)
        steps = _free_steps(model, stage, terms[owner], claims[owner], rng)
        fitting = np.flatnonzero(wanted[owner, paid_as(model, steps)[ends_run(steps.claim)]])
        chosen = steps[np.isin(steps.claim, fitting[starts_run(owner[fitting])])]
        accepted.append(replace(chosen, claim=owner[chosen.claim]))
        if not len(left := np.setdiff1d(left, owner[fitting])):
            break
    steps = Steps.concatenate(accepted)
    return steps[np.argsort(steps.claim, kind="stable")]


def paid_as(model: ProductModel, steps: Steps) -> Ints:
    """The contract's state in which the life is paid after each step."""
    return np.where(steps.final, steps.state, model.paid_states[steps.state])


def _free_steps(
    model: ProductModel, stage: str, terms: Terms, claims: PendingClaims, rng: np.random.Generator
) -> Steps:
    """The steps of each claim from a stage on, whatever they end in."""
    count, names = len(claims.now), model.history_states
    last = Steps(np.arange(count), claims.now, np.full(count, names.index(stage)), np.zeros(count, dtype=bool))
    steps = [last]
    while len(last.claim) and len(steps) < _MOST_STEPS:
        taken = [_step(model, terms, claims, last[rows], rng) for rows in groups(last.state)]
        steps.append(Steps.concatenate(taken))
        last = steps[-1][~steps[-1].final]
    every = Steps.concatenate(steps)
    return every[np.argsort(every.claim, kind="stable")]


def _step(model: ProductModel, terms: Terms, claims: PendingClaims, last: Steps, rng: np.random.Generator) -> Steps:
    """The next step of claims whose `last` steps entered the same stage. Those that never move on are left out."""
    names, now = model.history_states, claims.now[last.claim]
    stage = model.stages[names[last.state[0]]]
    targets = np.array([*(names.index(name) for name in stage.moves), *stage.settles], dtype=np.int64)
    intensities = [(1.0, formula) for formula in (*stage.moves.values(), *stage.settles.values())]

    def inputs_at(line: Ints, ahead: Floats) -> FormulaInputs:
        return claims[last.claim[line]].inputs(terms[last.claim[line]], ahead)

    ahead, which = next_move(intensities, inputs_at, last.time - now, np.full(len(now), model.horizon), rng)
    moved = which != NO_MOVE
    return Steps(last.claim[moved], (now + ahead)[moved], targets[which[moved]], which[moved] >= len(stage.moves))
