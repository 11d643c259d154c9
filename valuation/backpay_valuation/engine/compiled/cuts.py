"""Cuts time where something jumps or bends, so that four nodes resolve what lies between."""

import math

from ...model.clock import INSTANT
from ...numerics.compiled.compiling import compiled, inlined
from ...numerics.compiled.quads import filled, quad
from . import calendar
from .formulas import origin_of, read, run, set_calendar_clocks, set_plain_clocks
from .layout import BIRTHDAYS, CLAIM_YEARS, POLICY_YEARS, SLOTS, SPARE, YEAR, Plan, Work

_LEAP = 0.01  # years; a calendar clock is never further than this from its plain one
_NARROWEST = 1e-10


@inlined
def begin(work: Work, lower: float, upper: float) -> None:
    """Starts a new list of cuts, with only the two ends of a stretch of time."""
    work.cuts[0], work.cuts[1] = lower, upper
    work.cut_count = 2


@inlined
def is_full(work: Work) -> bool:
    """Whether there is no room for another cut."""
    return work.cut_count == len(work.cuts)


@compiled
def add(work: Work, point: float) -> None:
    """Keeps the cuts in order. A point outside them, or within an instant of one, is left out."""
    cuts, count = work.cuts, work.cut_count
    if not cuts[0] + INSTANT < point < cuts[count - 1] - INSTANT or is_full(work):
        return
    place = count - 1
    while cuts[place - 1] > point:
        place -= 1
    if cuts[place - 1] + INSTANT < point < cuts[place] - INSTANT:
        for later in range(count, place, -1):
            cuts[later] = cuts[later - 1]
        cuts[place] = point
        work.cut_count = count + 1


@compiled
def _rank(plan: Plan, number: int, value: float) -> int:
    """How many of a switch's levels lie at or below a value."""
    switch = plan.switches[number]
    if not switch.count:
        return math.floor(value) + 1 if abs(value) < 1e15 else 0
    lower, upper = 0, switch.count
    while lower < upper:
        middle = (lower + upper) // 2
        lower, upper = (middle + 1, upper) if plan.numbers[switch.levels + middle] <= value else (lower, middle)
    return lower


@compiled
def at_switches(plan: Plan, work: Work, state: int, entry: float, lower: float, upper: float, shift: float) -> None:
    """Cuts `shift` before each time at which a linear switch turns along a spell or, with no `entry`, for new ones."""
    program, registers = plan.programs[state], work.registers
    if program.first_switch == program.curved_switch:
        return
    time = quad(lower, lower + 1, lower, lower)
    duration = time - entry if entry == entry else filled(0.0)
    set_plain_clocks(work, SPARE, time, duration)
    # Near the present the delay is not linear, so it is carried on. The calendar's clocks are taken as plain.
    registers[(YEAR - 1) * SLOTS + SPARE], registers[YEAR * SLOTS + SPARE] = work.now - time, time + 1970.0
    registers[BIRTHDAYS * SLOTS + SPARE] = time - work.lives.birth[work.row]
    registers[CLAIM_YEARS * SLOTS + SPARE] = duration
    registers[POLICY_YEARS * SLOTS + SPARE] = time - work.lives.cover_start[work.row]
    run(plan, work, program.linear_op, program.curved_op, SPARE, SLOTS)
    for number in range(program.first_switch, program.curved_switch):
        switch = plan.switches[number]
        value = read(plan, work, switch.operand, SPARE)
        slope, clock = value[1] - value[0], switch.clock
        if not abs(slope) > 1e-10:
            continue
        margin, origin, anchor = 0.0, 0.0, (-1, 0.0)
        if clock >= YEAR:
            origin = origin_of(work, clock, entry)
            margin, anchor = _LEAP + 1e-4 * abs(upper - origin), calendar.anchor(work, origin)
        ends = value[0] - slope * margin, value[0] + slope * (upper - lower + margin)
        for rank in range(_rank(plan, number, min(ends)), _rank(plan, number, max(ends))):
            level = plan.numbers[switch.levels + rank] if switch.count else rank
            point = lower + (level - value[0]) / slope
            if clock >= YEAR:
                point = calendar.time_of(work, anchor, 12, point - (entry if clock == CLAIM_YEARS else origin))
            add(work, point - shift)
            if is_full(work):
                return


@compiled
def curved_switch(plan: Plan, work: Work, state: int, entry: float, lower: float, upper: float) -> float:
    """A duration inside a panel at which another kind of switch turns, or infinity. Each round tries four."""
    program = plan.programs[state]
    lower, upper, turning = lower + 10 * INSTANT, upper - 10 * INSTANT, math.inf
    while upper - lower > _NARROWEST:
        duration = quad(0.0, 1 / 3, 2 / 3, 1.0) * (upper - lower) + lower
        set_plain_clocks(work, SPARE, duration + entry, duration)
        set_calendar_clocks(work, program.clocks, entry, SPARE, SLOTS)
        run(plan, work, program.curved_op, program.last_op, SPARE, SLOTS)
        turn = 4
        for number in range(program.curved_switch, program.last_switch):
            value = read(plan, work, plan.switches[number].operand, SPARE)
            before = _rank(plan, number, value[0])
            for lane in range(1, turn):
                if _rank(plan, number, value[lane]) != before:
                    turn = lane
                    break
        if turn == 4:
            break
        lower, upper = duration[turn - 1], duration[turn]
        turning = upper
    return turning
