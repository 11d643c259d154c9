"""Moves that are made only on policy anniversaries, or at the ends of a table's steps."""

import math

from ...model.clock import INSTANT
from ...numerics.compiled.compiling import compiled
from ...numerics.compiled.quads import filled
from . import calendar
from .formulas import read, run, set_clocks_on_date
from .layout import AGE, COVERED, DURATION, LEAD, SLOTS, SPARE, STEP_ENDS, TIME, Plan, Work


@compiled
def next_date(plan: Plan, work: Work, number: int, entry: float, start: float) -> float:
    """The move's first date from `start` on. The move that began a spell does not also end it."""
    move, policy = plan.moves[number], calendar.anchor(work, work.lives.cover_start[work.row])
    start = max(start - INSTANT, entry + INSTANT) + 2 * LEAD
    if move.dates != STEP_ENDS:
        return calendar.date(work, policy, 12 * max(calendar.period(work, policy, 12, start) + 1, 1)) - 2 * LEAD
    begun = calendar.entry_reading(work, policy, 12, entry)
    step = _step_after(plan, number, calendar.reading(work, policy, 12, start) - begun)
    if step == move.step_count:
        return math.inf
    return calendar.time_of(work, policy, 12, begun + plan.numbers[move.steps + step]) - 2 * LEAD


@compiled
def _step_after(plan: Plan, number: int, duration: float) -> int:
    move, step = plan.moves[number], 1
    while step < move.step_count and plan.numbers[move.steps + step] <= duration:
        step += 1
    return step


@compiled
def probability(plan: Plan, work: Work, state: int, number: int, entry: float, time: float) -> float:
    """The probability of a dated move in the step that ends at `time`, by the clocks at the step's start."""
    move, registers = plan.moves[number], work.registers
    policy = calendar.anchor(work, work.lives.cover_start[work.row])
    years, elapsed = calendar.reading(work, policy, 12, time), 0.0
    if move.dates == STEP_ENDS:
        begun = calendar.entry_reading(work, policy, 12, entry)
        elapsed = plan.numbers[move.steps + _step_after(plan, number, years - begun) - 1]
        years = begun + elapsed
    else:
        years = math.floor(years + 0.5) - 1.0
    start = calendar.time_of(work, policy, 12, years)
    set_clocks_on_date(work, plan.programs[state].clocks, entry, start, 12, move.birthdays)
    registers[COVERED * SLOTS + SPARE], registers[TIME * SLOTS + SPARE] = filled(years), filled(time)
    if move.dates == STEP_ENDS and move.birthdays:
        birth = calendar.anchor(work, work.lives.birth[work.row])
        registers[AGE * SLOTS + SPARE] = filled(
            calendar.reading(work, birth, 12, calendar.counted_from(entry)) + elapsed
        )
        registers[DURATION * SLOTS + SPARE] = filled(elapsed)
    run(plan, work, move.first_op, move.last_op, SPARE, SLOTS)
    return read(plan, work, move.hazard, SPARE)[0]
