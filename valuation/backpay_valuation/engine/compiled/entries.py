"""Chooses the spells that are followed from one of a life's own pieces, to find the value of entering in it.

Four spells give a cubic. Long ago an unreported entry is unlikely, and its spell is long, so there fewer will do.
One or two begin at the Gauss nodes of the entries' own distribution, and three or four lean toward its mean.
"""

import math

from ...model.clock import DAYS_PER_YEAR
from ...numerics.compiled import cubics
from ...numerics.compiled.compiling import compiled, inlined
from ...numerics.compiled.quads import Quad, filled, if_less, quad
from . import calendar
from .layout import FOLLOWED, MEAN, RULED_OUT, UNRECORDED, Plan, Work

# The most that the entries in a piece may be worth, against the error that a cubic is allowed, for one to three spells.
_FOR_ONE, _FOR_TWO, _FOR_THREE = 0.005, 0.3, 0.8
_THREE_NODES = math.sqrt(0.6)


@compiled
def note(plan: Plan, work: Work, state: int, first: int, last: int, lasting: float) -> None:
    """Adds the exits in some past panels to the entries, against the chance of `lasting` in the state instead."""
    program, course = plan.programs[state], work.course
    for move in range(program.first_move, program.last_move):
        target = plan.moves[move].target
        is_followed = plan.moves[move].is_entered and plan.programs[target].role == FOLLOWED
        for panel in range(first, last if is_followed else 0, 1 + program.members):
            exits = course.passing[panel, move - program.first_move] * course.staying[panel]
            moments = cubics.moments_of(exits, course.position[panel])
            work.entering[target, course.piece[panel]] += moments * (course.reached[panel] / lasting)


@compiled
def choose(plan: Plan, work: Work, state: int, piece: int) -> tuple[int, Quad]:
    """How many spells to follow, and where in the piece they begin, from -1 to 1."""
    moments, width = work.entering[state, piece], work.edges[piece + 1] - work.edges[piece]
    if piece >= work.present or work.died >= 0 or _is_entered_from_followed(plan, state):
        return 4, cubics.nodes() * 2.0 - 1.0
    later = abs(work.values[state, piece + 1, MEAN][0]) + abs(work.if_covered[state, piece + 1][0])
    # A value bends more in a wide piece, and where the spells are still young now.
    bend = max(1.0, width * width) * (0.5 + 0.3 / (0.1 + work.now - work.edges[piece + 1]))
    worth = moments[0] * (1 + later / work.lives.scale[work.life]) * bend / plan.roughest
    if not worth < math.inf:
        return 4, cubics.nodes() * 2.0 - 1.0
    if moments[0] <= 0:
        return 1, filled(0.0)
    mean = moments[1] / moments[0]
    if worth >= _FOR_TWO:
        nodes = cubics.nodes() * 2.0 - 1.0 if worth >= _FOR_THREE else quad(-_THREE_NODES, 0.0, _THREE_NODES, 0.0)
        return 3 + (worth >= _FOR_THREE), nodes + (1.0 - nodes * nodes) * min(max(0.6 * mean, -0.3), 0.3)
    variance = (2 * moments[2] / moments[0] + 1) / 3 - mean * mean
    if worth < _FOR_ONE or variance < 1e-6:
        return 1, filled(mean)
    third = (2 * moments[3] / moments[0] + 3 * mean) / 5 - mean * (3 * variance + mean * mean)
    middle = third / (2 * variance)
    apart = math.sqrt(variance + middle * middle)
    return 2, quad(-apart, apart, 0.0, 0.0) + (mean + middle)


@inlined
def _is_entered_from_followed(plan: Plan, state: int) -> bool:
    """Whether a followed spell can lead to the state in the past. Such entries are not noted in time."""
    for origin in range(len(plan.programs)):
        program = plan.programs[origin]
        for move in range(program.first_move, program.last_move if program.role == FOLLOWED else 0):
            is_entry = plan.moves[move].target == state and plan.moves[move].is_entered
            if is_entry and plan.weights[UNRECORDED, move] != RULED_OUT:
                return True
    return False


@inlined
def shares(count: int, positions: Quad, spell: int) -> Quad:
    """How much one of the spells counts in the value at each of the piece's nodes."""
    share, apart = filled(1.0), 1.0
    for other in range(count):
        if other != spell:
            share *= cubics.nodes() * 2.0 - 1.0 - positions[other]
            apart *= positions[spell] - positions[other]
    return share * (1 / apart)


@compiled
def ripple(work: Work, lower: float, upper: float, positions: Quad, has_own_months: bool) -> Quad:
    """What evens out the months' lengths, for windows that open at some positions between two times.

    A twelfth a month accrues faster in February, so a spell's value ripples with the day on which its window opens.
    A few spells cannot tell that ripple. Each is given, in years of payment, the ripple's best cubic instead.
    For a claim that `has_own_months`, the ripple moves by steps, at the ends of the calendar's.
    """
    month, width = calendar.anchor(work, lower)[0], upper - lower
    times, moments, ahead = lower + (positions + 1.0) * (width / 2), filled(0.0), filled(0.0)
    opens, so_far = lower, 0.0
    while 0 <= month < len(work.months) - 1 and opens < upper:
        closes = min(work.months[month + 1] / DAYS_PER_YEAR, upper)
        pace, length = DAYS_PER_YEAR / (12 * (work.months[month + 1] - work.months[month])) - 1, closes - opens
        gain = pace * (work.months[month + 1] - work.months[month]) / DAYS_PER_YEAR if has_own_months else pace * length
        masses = (so_far + cubics.nodes() * (0.0 if has_own_months else gain)) * cubics.weights() * length
        moments += cubics.moments_of(masses, (opens - lower + cubics.nodes() * length) * (2 / width) - 1.0)
        within = if_less(times, opens, 0.0, (times - opens) * (0.0 if has_own_months else pace))
        ahead += if_less(closes, times, gain, within)
        opens, so_far, month = closes, so_far + gain, month + 1
    return ahead - cubics.value_at(cubics.density_of(moments, width), positions)
