"""Kernels: the far future of spells, worked out once for all the lives of a cell.

For a spell begun in one piece of age, a block holds the moments of what it earns of one payment, or passes on to one
state, in a later piece. What a unit is then worth, a *source*, is each life's own: its size, discount, dates and cover.
"""

import math

from ...numerics.compiled import cubics
from ...numerics.compiled.compiling import compiled, inlined
from ...numerics.compiled.functions import exp
from ...numerics.compiled.quads import Quad, filled, if_less, quad, totals
from . import claims
from .formulas import covers, locate, member_of
from .layout import CLAIM_ARREARS, FOLLOWED, NO_ROOM, OCCUPANCY, SOLVED, UNRECORDED, Plan, Work
from .mesh import last_value
from .spell import follow

NEGLIGIBLE = 1e-14  # a chance of lasting


@compiled
def build(plan: Plan, work: Work) -> int:
    """Each of the lives is a cell, born at time zero. Gives the status."""
    kernels = work.kernels
    ages, pieces, spare = kernels.ages, len(kernels.ages) - 1, len(kernels.entries) - 1
    for piece in range(pieces + 1):
        work.edges[piece] = ages[piece]
    work.own, work.pieces, work.present, work.now = pieces, pieces, 0, ages[0]
    for cell in range(len(kernels.blocks)):
        work.life = cell
        for row in range(spare + len(kernels.spans) - 1):
            edges, place = (kernels.entries, row) if row < spare else (kernels.spans, row - spare)
            width = edges[place + 1] - edges[place]
            entries = edges[place] + cubics.nodes() * width
            for state in range(plan.states if row >= spare or kernels.is_needed[row] else 0):
                program = plan.programs[state]
                for lane in range(4 if program.role == FOLLOWED and (row >= spare or not program.members) else 0):
                    _add_spell(plan, work, state, min(row, spare), lane, entries[lane])
                    if work.status == NO_ROOM:
                        return NO_ROOM
            if row >= spare:
                _add_to_piece(work, entries, width)
    return SOLVED


@compiled
def _add_to_piece(work: Work, entries: Quad, width: float) -> None:
    """Moves the spare row, which has the values of some entries, into the series of their piece."""
    ages, blocks = work.kernels.ages, work.kernels.blocks[work.life]
    first = locate(ages, 1, work.pieces, 0, entries[1])
    length = ages[first + 1] - ages[first]
    position, masses = (entries - ages[first]) * (2 / length) - 1.0, cubics.weights() * width
    for term in range(len(work.kernels.terms)):
        for piece in range(first, work.pieces):
            for degree in range(4):
                moments = cubics.moments_of(blocks[len(blocks) - 1, term, piece, degree] * masses, position)
                blocks[first, term, piece, degree] += cubics.density_of(moments, length)
                blocks[len(blocks) - 1, term, piece, degree] = filled(0.0)


@compiled
def _add_spell(plan: Plan, work: Work, state: int, row: int, lane: int, entry: float) -> None:
    kernels, course, program = work.kernels, work.course, plan.programs[state]
    course.count, course.items, work.status = 0, 0, SOLVED
    follow(plan, work, state, entry, entry, last_value(plan, work, state, entry), UNRECORDED, NEGLIGIBLE)
    claims.spread(plan, work, state, 0, course.count, course.count, 1.0)
    unit = quad(lane == 0, lane == 1, lane == 2, lane == 3)
    for panel in range(course.count):
        if not panel or course.piece[panel] != course.piece[panel - 1]:
            kernels.survival[work.life, row, state, course.piece[panel]] += unit * course.reached[panel]
    for number in range(len(kernels.terms)):
        term = kernels.terms[number]
        if term.state != state:
            continue
        for member in range(1 + program.members if term.payment < 0 else 0):
            each = plan.programs[member_of(plan, state, member)]
            for move in range(each.first_move, each.last_move):
                is_exit = plan.moves[move].target == term.source
                for panel in range(member, course.count if is_exit else 0, 1 + program.members):
                    _add_masses(work, row, number, panel, unit, course.passing[panel, move - each.first_move])
        for item in range(course.items):
            if course.item_of[item, 1] == term.payment:
                panel, masses = course.item_of[item, 0], course.item_amounts[item, 0]
                if course.item_of[item, 2] >= 0:
                    masses *= course.passing[panel, course.item_of[item, 2]]
                elif _is_in_arrears(plan, program.first_payment, term.payment):
                    masses = course.item_amounts[item, 1] * _lag_undone(work, panel)
                _add_masses(work, row, number, panel, unit, masses)
        if work.status != SOLVED:
            # A life that reaches what is invalid gets no value here, and is then followed on its own.
            first = course.piece[course.count - 1] if course.count else locate(work.edges, 1, work.pieces, 0, entry)
            for piece in range(first, work.pieces):
                kernels.blocks[work.life, work.pieces + row, number, piece, 0] = filled(math.nan)
                kernels.survival[work.life, row, state, piece] = filled(math.nan)


@inlined
def _is_in_arrears(plan: Plan, first: int, number: int) -> bool:
    while plan.payments[first].number != number:
        first += 1
    return bool(plan.payments[first].dates == CLAIM_ARREARS)


@inlined
def _lag_undone(work: Work, panel: int) -> Quad:
    """A source discounts from the month's end, half a month later on average. The kernel keeps the rest of the lag."""
    piece = work.course.piece[panel]
    lower, upper = work.edges[piece], work.edges[piece + 1]
    time = lower + (work.course.position[panel] + 1.0) * ((upper - lower) / 2)
    return exp(work.money.forces[0] * (time + 1 / 24) - work.money.intercepts[0])


@inlined
def _add_masses(work: Work, row: int, term: int, panel: int, unit: Quad, masses: Quad) -> None:
    course = work.course
    moments = cubics.moments_of(masses * course.inner[panel, OCCUPANCY], course.position[panel])
    for degree in range(4):
        work.kernels.blocks[work.life, work.pieces + row, term, course.piece[panel], degree] += unit * moments[degree]


@compiled
def apply(work: Work, cell: int, row: int, term: int, first: int, last: int) -> Quad:
    """A row of a kernel times its source, over some of the life's pieces."""
    blocks, source = work.kernels.blocks[cell, row, term], work.sources[work.kernels.terms[term].source]
    a, b, c, d, shift = filled(0.0), filled(0.0), filled(0.0), filled(0.0), work.shift
    for piece in range(first, last):
        series = source[piece]
        a += blocks[piece + shift, 0] * series[0]
        b += blocks[piece + shift, 1] * series[1]
        c += blocks[piece + shift, 2] * series[2]
        d += blocks[piece + shift, 3] * series[3]
    return (a + b) + (c + d)


@compiled
def pass_on(work: Work, cell: int, row: int, term: int, first: int, last: int, weights: Quad) -> None:
    """The transpose of `apply`: adds what spells with some weights bring to the source."""
    blocks, arrived = work.kernels.blocks[cell, row, term], work.arrived[work.kernels.terms[term].source]
    for piece in range(first, last):
        at = piece + work.shift
        arrived[piece, 2] += totals(
            blocks[at, 0] * weights, blocks[at, 1] * weights, blocks[at, 2] * weights, blocks[at, 3] * weights
        )


@compiled
def tail(work: Work, state: int, entry: float, piece: int, mass: float) -> float:
    """The value of a spell from the start of a piece on, if it lasts until then. A `mass` is passed on instead."""
    kernels, lives = work.kernels, work.lives
    row, entries = lives.first_row[work.life + 1] - 1, kernels.entries
    age, is_covered = entry - lives.birth[row], covers(work, row, entry)
    work.entry = place = locate(entries, 1, len(entries) - 2, min(work.entry, len(entries) - 2), age)
    at_entry = cubics.mass_at(2 * (age - entries[place]) / (entries[place + 1] - entries[place]) - 1)
    value, fine = 0.0, len(kernels.ages) - 1 + place
    for cell in range(len(kernels.blocks)):
        survival = kernels.survival[cell, place, state, piece + work.shift]
        weights = if_less(survival, 1e-300, 0.0, at_entry / survival) * lives.blend[work.life, cell]
        for term in range(len(kernels.terms)):
            if kernels.terms[term].state == state and (is_covered or not kernels.terms[term].is_onset):
                if mass:
                    pass_on(work, cell, fine, term, piece, work.pieces, weights * mass)
                else:
                    value += cubics.dot(weights, apply(work, cell, fine, term, piece, work.pieces))
    return value


@compiled
def within_cover(work: Work, piece: int, series: Quad) -> Quad:
    """The moments of a cubic over the part of a piece that lies within cover, as if the piece's width were 1."""
    row, lower, upper = work.lives.first_row[work.life + 1] - 1, work.edges[piece], work.edges[piece + 1]
    a = max((work.lives.cover_start[row] - lower) / (upper - lower), 0.0)
    b = min((work.lives.cover_end[row] - lower) / (upper - lower), 1.0)
    if b <= a:
        return filled(0.0)
    position = (a + cubics.nodes() * (b - a)) * 2.0 - 1.0
    return cubics.moments_of(cubics.value_at(series, position) * cubics.weights() * (b - a), position)
