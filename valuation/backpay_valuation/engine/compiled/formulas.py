"""Works out a state's formulas on panels: sets the clocks, and runs the operations."""

import math

from ...model.clock import INSTANT
from ...model.table import CERTAIN_EXIT
from ...numerics.arrays import Floats
from ...numerics.compiled.compiling import compiled, inlined
from ...numerics.compiled.functions import exp, log, power
from ...numerics.compiled.quads import Quad, absolute, filled, floor, if_less, quad, sqrt, within
from . import calendar
from .layout import (
    ADD,
    AGE,
    BIRTHDAYS,
    CLAIM_YEARS,
    COMPARE,
    COVERED,
    DELAY,
    DIVIDE,
    DURATION,
    EXP,
    FLOOR,
    LEAST,
    LOG,
    MOST,
    MULTIPLY,
    POLICY_YEARS,
    POWER,
    SLOTS,
    SPARE,
    SQRT,
    STEP_POWER,
    SUBTRACT,
    TIME,
    WHERE,
    YEAR,
    Plan,
    Work,
)


@inlined
def read(plan: Plan, work: Work, operand: int, slot: int) -> Quad:
    """A constant has one slot for all panels."""
    value: Quad = work.registers[operand + slot * (operand < plan.first_constant)]
    return value


@inlined
def member_of(plan: Plan, state: int, member: int) -> int:
    """The program of a spell, which is member 0, or that of one of the states of its claim."""
    return int(plan.last_source + member - 1) if member else state


@inlined
def is_in(time: float, opens: float, closes: float) -> bool:
    return opens <= time < closes


@inlined
def covers(work: Work, row: int, onset: float) -> bool:
    """Whether an onset lies within cover and in no gap, as in `Payment.covers`."""
    lives = work.lives
    is_covered = is_in(onset, lives.cover_start[row], lives.cover_end[row])
    for gap in range(lives.gaps.shape[1]):
        is_covered &= not is_in(onset, lives.gaps[row, gap, 0], lives.gaps[row, gap, 1])
    return is_covered


@inlined
def locate(edges: Floats, first: int, count: int, hint: int, position: float) -> int:
    """How many of some edges lie at or before a position. The search starts from the last answer."""
    while hint < count and edges[first + hint] <= position:
        hint += 1
    while hint > 0 and edges[first + hint - 1] > position:
        hint -= 1
    return hint


@compiled
def take_terms(plan: Plan, work: Work, time: float) -> None:
    """Puts the constants of the terms that are in force at a time into their registers."""
    lives = work.lives
    row = lives.first_row[work.life]
    while lives.till[row] <= time:
        row += 1
    if row != work.row:
        work.row = row
        for place in range(lives.constants.shape[1]):
            work.registers[plan.first_constant + place] = filled(lives.constants[row, place])


@inlined
def origin_of(work: Work, clock: int, entry: float) -> float:
    """When a calendar clock reads zero, or 1970."""
    if clock == BIRTHDAYS:
        return float(work.lives.birth[work.row])
    if clock == CLAIM_YEARS:
        return calendar.counted_from(entry)
    return float(work.lives.cover_start[work.row]) if clock == POLICY_YEARS else 0.0


@inlined
def set_plain_clocks(work: Work, slot: int, time: Quad, duration: Quad) -> None:
    """Sets the clocks that count in years of 365.25 days, for the panel in a slot."""
    registers = work.registers
    registers[TIME * SLOTS + slot], registers[DURATION * SLOTS + slot] = time, duration
    registers[AGE * SLOTS + slot] = time - work.lives.birth[work.row]
    registers[COVERED * SLOTS + slot] = time - work.lives.cover_start[work.row]
    registers[DELAY * SLOTS + slot] = if_less(time, work.now, work.now - time, 0.0)


@compiled
def set_calendar_clocks(work: Work, clocks: int, entry: float, first: int, last: int) -> None:
    """Sets the calendar's `clocks` whose bits are given. A panel is read by the year that holds its middle."""
    registers = work.registers
    for clock in range(YEAR, POLICY_YEARS + 1):
        if clocks >> clock & 1:
            origin = calendar.anchor(work, origin_of(work, clock, entry))
            opens, closes, years, pace = math.inf, math.inf, 0, 0.0
            for slot in range(first, last):
                time = registers[TIME * SLOTS + slot]
                middle = (time[1] + time[2]) / 2
                if not opens <= middle < closes:
                    years = calendar.period(work, origin, 12, middle)
                    opens, closes = (
                        calendar.date(work, origin, 12 * years),
                        calendar.date(work, origin, 12 * years + 12),
                    )
                    pace = 1 / (closes - opens)
                registers[clock * SLOTS + slot] = (time - opens) * pace + (years + 1970.0 * (clock == YEAR))


@compiled
def set_clocks_on_date(work: Work, clocks: int, entry: float, time: float, months: int, birthdays: int) -> None:
    """Sets the clocks in the spare slot for a payment date, as `dates.OnDate` does.

    `months` are the periods of the policy's clock, if that counts.
    """
    registers, birth, start = work.registers, work.lives.birth[work.row], work.lives.cover_start[work.row]
    set_plain_clocks(work, SPARE, filled(time), filled(time - entry))
    set_calendar_clocks(work, clocks & 1 << YEAR, entry, SPARE, SLOTS)
    birthdays &= work.lives.on_calendar
    if months and (clocks >> COVERED & 1 or not birthdays):
        policy = calendar.anchor(work, start)
        covered = calendar.reading(work, policy, months, time)
        registers[COVERED * SLOTS + SPARE] = filled(covered)
        registers[AGE * SLOTS + SPARE] = filled(start - birth + covered)
        duration = covered - calendar.entry_reading(work, policy, months, entry)
        registers[DURATION * SLOTS + SPARE] = filled(max(duration, 0.0))
    if birthdays and clocks >> AGE & 1:
        registers[AGE * SLOTS + SPARE] = filled(calendar.reading(work, calendar.anchor(work, birth), 12, time))
    if birthdays and clocks >> DURATION & 1:
        duration = calendar.reading(work, calendar.anchor(work, calendar.counted_from(entry)), 12, time)
        registers[DURATION * SLOTS + SPARE] = filled(max(duration, 0.0))


@compiled
def run(plan: Plan, work: Work, first_op: int, last_op: int, first: int, last: int) -> None:
    """Works out formulas. Each operation is done on all the slots from `first` to `last` before the next."""
    r, constants = work.registers, plan.first_constant
    for number in range(first_op, last_op):
        op = plan.operations[number]
        code, to, a, b = op.code, op.result, op.a, op.b
        i, j = a < constants, b < constants
        if code == MULTIPLY:
            for s in range(first, last):
                r[to + s] = r[a + i * s] * r[b + j * s]
        elif code == ADD:
            for s in range(first, last):
                r[to + s] = r[a + i * s] + r[b + j * s]
        elif code == SUBTRACT:
            for s in range(first, last):
                r[to + s] = r[a + i * s] - r[b + j * s]
        elif code == EXP:
            for s in range(first, last):
                r[to + s] = exp(r[a + s])
        elif code == FLOOR:
            for s in range(first, last):
                r[to + s] = floor(r[a + s] + INSTANT)
        elif code == STEP_POWER:
            # Within a step, and often from one to the next, the lanes are all alike.
            base, exponent, result = math.nan, math.nan, filled(0.0)
            for s in range(first, last):
                x, y = r[a + i * s], r[b + j * s]
                if not (within(x, base, base) and within(y, exponent, exponent)):
                    result = power(x, y)
                    base, exponent = (
                        (math.nan if work.is_stepped[s] and not within(result, result[0], result[0]) else x[0]),
                        y[0],
                    )
                r[to + s] = result
        elif code <= WHERE:
            for s in range(first, last):
                r[to + s] = _rarer(code, op.detail, r[a + i * s], r[b + j * s], read(plan, work, op.c, s))
        else:
            _look_up(plan, work, number, first, last)


@inlined
def _rarer(code: int, outcomes: int, a: Quad, b: Quad, c: Quad) -> Quad:
    """An undefined argument gives an undefined result."""
    if code == COMPARE:
        result = if_less(a, b, outcomes & 1, if_less(b, a, outcomes >> 2 & 1, outcomes >> 1 & 1))
        return if_less(-1.0, absolute(a) + absolute(b), result, math.nan)
    if code == LEAST:
        return if_less(a, b, a, if_less(b, a, b, (a + b) * 0.5))
    if code == MOST:
        return if_less(a, b, b, if_less(b, a, a, (a + b) * 0.5))
    if code == DIVIDE:
        return a / b
    if code == POWER:
        return power(a, b)
    if code == LOG:
        return log(a)
    return sqrt(a) if code == SQRT else if_less(absolute(a), 0.5, c, b)


@compiled
def _look_up(plan: Plan, work: Work, number: int, first: int, last: int) -> None:
    """The result first gathers the places of the cells. Unless a panel's lanes are steps, its middle tells the cell."""
    op, numbers, registers = plan.operations[number], plan.numbers, work.registers
    to = op.result
    for place in range(3):
        axis = plan.axes[op.detail + place]
        operand = op.a if place == 0 else op.b if place == 1 else op.c
        edges, stride, is_last, step = (
            numbers[axis.edges :],
            float(axis.stride),
            axis.is_last,
            work.hints[op.detail + place],
        )
        for slot in range(last - 1, first - 1, -1):
            position, value = read(plan, work, operand, slot), registers[to + slot] if place else filled(axis.values)
            if within(position, edges[step], edges[step + 1] - INSTANT / 100):
                value += step * stride
            elif not within(position, -1e300, 1e300):
                value = filled(math.nan)
            elif work.is_stepped[slot]:
                a = _step_of(edges, step, position[0])
                b = _step_of(edges, a, position[1])
                c = _step_of(edges, b, position[2])
                step = _step_of(edges, c, position[3])
                value += quad(a, b, c, step) * stride
            else:
                step = _step_of(edges, step, (position[1] + position[2]) / 2)
                value += step * stride
            if is_last and within(value, 0.0, math.inf):
                value = quad(
                    numbers[int(value[0])], numbers[int(value[1])], numbers[int(value[2])], numbers[int(value[3])]
                )
                if axis.is_linear and 0 < step < axis.count:
                    left, least = 1.0 - value * (position - edges[step] - INSTANT), value / CERTAIN_EXIT
                    value = value / if_less(left, least, least, left)
            registers[to + slot] = value
        work.hints[op.detail + place] = step
        if is_last:
            return


@inlined
def _step_of(edges: Floats, step: int, position: float) -> int:
    """The edges begin and end with infinity. A new spell starts at the first step, far from the last one's end."""
    if position < edges[2]:
        return int(position >= edges[1])
    while edges[step + 1] <= position:
        step += 1
    while edges[step] > position:
        step -= 1
    return step
