"""Kernels: the far future of spells, worked out once for all the lives of a cell.

For a spell begun in one piece of age, a block holds the moments of what it earns of one payment, or passes on to one
state, in a later piece. What a unit is then worth, a *source*, is each life's own: its size, discount, dates and cover.
"""

import math

from ...numerics.compiled import cubics
from ...numerics.compiled.compiling import compiled, inlined
from ...numerics.compiled.functions import exp
from ...numerics.compiled.quads import Quad, filled, if_less, quad, totals
from . import claims, continuance
from .formulas import covers, locate, member_of
from .layout import (
    CLAIM_ARREARS,
    FOLLOWED,
    NEGLIGIBLE,
    NO_ROOM,
    OCCUPANCY,
    SOLVED,
    UNRECORDED,
    KernelRows,
    Plan,
    Quads,
    Work,
)
from .mesh import last_value
from .spell import follow


@compiled
def build(plan: Plan, work: Work) -> int:
    """Fills the kernels. Each of the lives is a cell, born at time zero. Gives the status."""
    kernels = work.kernels
    ages, pieces, fine_rows = kernels.ages, len(kernels.ages) - 1, len(kernels.entries) - 1
    work.present, work.now = 0, ages[0]
    for cell in range(len(work.lives.now)):
        work.life = cell
        if len(kernels.continuance.durations):
            continuance.build(plan, work, cell)
            if work.status == NO_ROOM:
                return NO_ROOM
        for piece in range(pieces + 1):
            work.edges[piece] = ages[piece]
        work.own, work.pieces = pieces, pieces
        for row in range(fine_rows + len(kernels.spans) - 1):
            is_fine = row < fine_rows
            edges, place = (kernels.entries, row) if is_fine else (kernels.spans, row - fine_rows)
            width = edges[place + 1] - edges[place]
            entries = edges[place] + cubics.nodes() * width
            for state in range(plan.states if not is_fine or kernels.is_needed[row] else 0):
                program = plan.programs[state]
                for lane in range(4 if program.role == FOLLOWED and not (is_fine and program.members) else 0):
                    rows, until = (
                        (kernels.fine, kernels.far[kernels.fine.first[row]]) if is_fine else (kernels.coarse, pieces)
                    )
                    _add_spell(plan, work, state, rows, row if is_fine else pieces, lane, entries[lane], until)
                    if work.status == NO_ROOM:
                        return NO_ROOM
            if not is_fine:
                _add_to_piece(work, entries, width)
    return SOLVED


@compiled
def _add_to_piece(work: Work, entries: Quad, width: float) -> None:
    """Moves the spare row, which has the values of some entries, into the series of their piece."""
    ages, spare = work.kernels.ages, work.pieces
    blocks, survival = work.kernels.coarse.blocks[work.life], work.kernels.coarse.survival[work.life]
    row = locate(ages, 1, work.pieces, 0, entries[1])
    length = ages[row + 1] - ages[row]
    position, masses = (entries - ages[row]) * (2 / length) - 1.0, cubics.weights() * width
    for piece in range(row, work.pieces):
        for term in range(len(work.kernels.terms)):
            for degree in range(4):
                moments = cubics.moments_of(blocks[spare, term, degree, piece] * masses, position)
                blocks[row, term, degree, piece] += cubics.density_of(moments, length)
                blocks[spare, term, degree, piece] = filled(0.0)
        for state in range(survival.shape[1]):
            moments = cubics.moments_of(survival[spare, state, piece] * masses, position)
            survival[row, state, piece] += cubics.density_of(moments, length)
            survival[spare, state, piece] = filled(0.0)


@compiled
def _add_spell(
    plan: Plan, work: Work, state: int, rows: KernelRows, row: int, lane: int, entry: float, until: int
) -> None:
    """Follows a spell until a piece begins, and puts it into one lane of a row."""
    kernels, course, program = work.kernels, work.course, plan.programs[state]
    course.count, course.items, work.status = 0, 0, SOLVED
    stop = min(last_value(plan, work, state, entry), kernels.ages[until])
    follow(plan, work, state, entry, entry, stop, UNRECORDED, NEGLIGIBLE)
    claims.spread(plan, work, state, 0, course.count, course.count, 1.0)
    unit, first = quad(lane == 0, lane == 1, lane == 2, lane == 3), rows.first[row]
    survival = rows.survival[work.life, row, state]
    for panel in range(course.count):
        if not panel or course.piece[panel] != course.piece[panel - 1]:
            survival[course.piece[panel] - first] += unit * course.reached[panel]
    for number in range(len(kernels.terms)):
        term, blocks = kernels.terms[number], rows.blocks[work.life, row, number]
        if term.state != state:
            continue
        for member in range(1 + program.members if term.payment < 0 else 0):
            each = plan.programs[member_of(plan, state, member)]
            for move in range(each.first_move, each.last_move):
                is_exit = plan.moves[move].target == term.source
                for panel in range(member, course.count if is_exit else 0, 1 + program.members):
                    _add_masses(work, blocks, first, panel, unit, course.passing[panel, move - each.first_move])
        for item in range(course.items if term.payment >= 0 else 0):
            if course.item_of[item, 1] == term.payment:
                panel, masses = course.item_of[item, 0], course.item_amounts[item, 0]
                if course.item_of[item, 2] >= 0:
                    masses *= course.passing[panel, course.item_of[item, 2]]
                elif _is_in_arrears(plan, program.first_payment, term.payment):
                    masses = course.item_amounts[item, 1] * _lag_undone(work, panel)
                _add_masses(work, blocks, first, panel, unit, masses)
        if work.status != SOLVED:
            # A life that reaches what is invalid gets no value here, and is then followed on its own.
            reached = course.piece[course.count - 1] if course.count else locate(work.edges, 1, work.pieces, 0, entry)
            for piece in range(reached, until):
                blocks[0, piece - first] = survival[piece - first] = filled(math.nan)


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
def _add_masses(work: Work, blocks: Quads, first: int, panel: int, unit: Quad, masses: Quad) -> None:
    course = work.course
    moments = cubics.moments_of(masses * course.inner[panel, OCCUPANCY], course.position[panel])
    for degree in range(4):
        blocks[degree, course.piece[panel] - first] += unit * moments[degree]


@inlined
def far_piece(work: Work, row: int) -> int:
    """The life's piece from which on a coarse row has two degrees."""
    return min(int(work.kernels.far[row] - work.shift), work.pieces)


@inlined
def _drops_degrees(work: Work) -> bool:
    """Whether two degrees do in the far pieces. They do not in the wide pieces of a life that never ends."""
    return bool(work.kernels.drops_degrees and work.edges[work.pieces] - work.edges[work.pieces - 1] < 1.01)


@inlined
def apply(work: Work, rows: KernelRows, cell: int, row: int, term: int, first: int, far: int, last: int) -> Quad:
    """A row of a kernel times its source, over some of the life's pieces. From `far` on, two degrees may do."""
    blocks, source = rows.blocks[cell, row, term], work.sources[work.kernels.terms[term].source]
    a, b, c, d, shift = filled(0.0), filled(0.0), filled(0.0), filled(0.0), work.shift - rows.first[row]
    far = far if _drops_degrees(work) else last
    for piece in range(last - 1, far, -2):
        a += blocks[0, piece + shift] * source[piece][0]
        b += blocks[1, piece + shift] * source[piece][1]
        c += blocks[0, piece + shift - 1] * source[piece - 1][0]
        d += blocks[1, piece + shift - 1] * source[piece - 1][1]
    if (last - far) & 1:
        a += blocks[0, far + shift] * source[far][0]
        b += blocks[1, far + shift] * source[far][1]
    for piece in range(far - 1, first - 1, -1):
        series = source[piece]
        a += blocks[0, piece + shift] * series[0]
        b += blocks[1, piece + shift] * series[1]
        c += blocks[2, piece + shift] * series[2]
        d += blocks[3, piece + shift] * series[3]
    return (a + b) + (c + d)


@inlined
def pass_on(
    work: Work, rows: KernelRows, cell: int, row: int, term: int, first: int, far: int, last: int, weights: Quad
) -> None:
    """The transpose of `apply`: adds what spells with some weights bring to the source."""
    blocks, arrived = rows.blocks[cell, row, term], work.arrived[work.kernels.terms[term].source]
    shift, none = work.shift - rows.first[row], filled(0.0)
    far = far if _drops_degrees(work) else last
    for piece in range(first, far):
        at = piece + shift
        arrived[piece, 2] += totals(
            blocks[0, at] * weights, blocks[1, at] * weights, blocks[2, at] * weights, blocks[3, at] * weights
        )
    for piece in range(far, last):
        arrived[piece, 2] += totals(blocks[0, piece + shift] * weights, blocks[1, piece + shift] * weights, none, none)


@compiled
def tail(work: Work, state: int, entry: float, piece: int, mass: float) -> float:
    """The value of a spell from the start of a piece on, if it lasts until then. A `mass` is passed on instead.

    A fine row has the near pieces. The far ones come from a coarse row, which several spells share.
    """
    kernels, lives = work.kernels, work.lives
    terms_row, entries, ages = lives.first_row[work.life + 1] - 1, kernels.entries, kernels.ages
    age, is_covered = entry - lives.birth[terms_row], covers(work, terms_row, entry)
    work.entry = fine = locate(entries, 1, len(entries) - 2, min(work.entry, len(entries) - 2), age)
    width, coarse = entries[fine + 1] - entries[fine], kernels.fine.first[fine]
    at_entry = cubics.mass_at(2 * (age - entries[fine]) / width - 1)
    position = (entries[fine] - ages[coarse] + cubics.nodes() * width) * (2 / (ages[coarse + 1] - ages[coarse])) - 1.0
    value, far, last = 0.0, max(piece, far_piece(work, coarse)), work.pieces
    key = (coarse * len(work.known) + state) * len(work.edges) + far
    is_kept, work.far_row = work.far_row == key, -1 if mass else key
    for cell in range(lives.blend.shape[1]):
        if piece < far:
            survival = kernels.fine.survival[cell, fine, state, piece + work.shift - coarse]
        else:
            survival = cubics.value_at(kernels.coarse.survival[cell, coarse, state, piece + work.shift], position)
        weights = if_less(survival, 1e-300, 0.0, at_entry / survival) * lives.blend[work.life, cell]
        for term in range(len(kernels.terms)):
            if kernels.terms[term].state != state:
                continue
            if not (mass or is_kept):
                work.far_values[cell, term] = apply(work, kernels.coarse, cell, coarse, term, far, far, last)
            if kernels.terms[term].is_onset and not is_covered:
                continue
            if mass:
                moments = cubics.moments_of(weights * mass, position)
                pass_on(work, kernels.fine, cell, fine, term, piece, far, far, weights * mass)
                pass_on(work, kernels.coarse, cell, coarse, term, far, far, last, moments)
            else:
                near = apply(work, kernels.fine, cell, fine, term, piece, far, far)
                value += cubics.dot(weights, near + cubics.value_at(work.far_values[cell, term], position))
    return value


@inlined
def within_cover(work: Work, piece: int, series: Quad) -> Quad:
    """The moments of a cubic over the part of a piece that lies within cover, as if the piece's width were 1."""
    row, lower, upper = work.lives.first_row[work.life + 1] - 1, work.edges[piece], work.edges[piece + 1]
    if work.lives.cover_start[row] <= lower and upper <= work.lives.cover_end[row]:
        return series * quad(1.0, 1 / 3, 1 / 5, 1 / 7)
    a = max((work.lives.cover_start[row] - lower) / (upper - lower), 0.0)
    b = min((work.lives.cover_end[row] - lower) / (upper - lower), 1.0)
    if b <= a:
        return filled(0.0)
    position = (a + cubics.nodes() * (b - a)) * 2.0 - 1.0
    return cubics.moments_of(cubics.value_at(series, position) * cubics.weights() * (b - a), position)
