"""Solves Thiele's equation for one life, piece by piece, backward in time (Christiansen 2012, Theorem 4.2).

The value of entering state j at s is W_j(s) = E[what the spell earns + W_k(its end)].
"""

import math

from ...model.clock import INSTANT
from ...numerics.compiled import cubics
from ...numerics.compiled.compiling import compiled, inlined
from ...numerics.compiled.quads import absolute, filled, quad, total
from . import cuts, kernels, mesh, own_pieces, recorded
from .layout import CHANCE, FOLLOWED, INVALID, MEAN, SOLVED, SQUARE, SWEPT, UNRECORDED, Plan, Work
from .spell import WHOLE, follow
from .worth import OF_PIECE, at_death, sweep

_SETTLED, _MOST_ROUNDS = 5e-6, 2000  # The first is a share of the roughness that a piece may have.
_FASTEST = 0.003  # One change may be far smaller than the last by luck, so no faster shrinking is believed.
_ROUGH, _FLAW, _FINEST, _MOST_REFINEMENTS = 1e-2, 5e-3, 0.02, 5
_COVERED = CHANCE  # A shared piece has no chance to note, so its place holds what entering within cover adds.


@compiled
def _follow_whole(plan: Plan, work: Work, program: int, first: int) -> None:
    """Follows a spell in which duration makes no difference, from a piece on, and notes each piece's panels."""
    course, start, panel = work.course, work.edges[first], work.course.count
    follow(plan, work, program, start - 1, start, mesh.last_value(plan, work, program, start), UNRECORDED, WHOLE)
    for piece in range(first, work.pieces + 1):
        while panel < course.count and course.piece[panel] < piece:
            panel += 1
        work.first_panel[program, piece] = panel


@inlined
def _from_kernels(work: Work, state: int, piece: int) -> None:
    """Notes what is known of the value of entering in a shared piece: all but the moves within that piece."""
    terms, blend, row = work.kernels.terms, work.lives.blend, piece + work.shift
    mean, if_covered, far = filled(0.0), filled(0.0), kernels.far_piece(work, row)
    for term in range(len(terms)):
        if terms[term].state == state:
            first, value = piece + (terms[term].payment < 0), filled(0.0)
            for cell in range(blend.shape[1]):
                applied = kernels.apply(work, work.kernels.coarse, cell, row, term, first, far, work.pieces)
                value += applied * blend[work.life, cell]
            if terms[term].is_onset:
                if_covered += value
            else:
                mean += value
    work.known[state, MEAN], work.if_covered[state, piece] = mean, if_covered
    work.known[state, _COVERED] = cubics.density_of(kernels.within_cover(work, piece, if_covered), 1.0)


@inlined
def _add_moves_within(work: Work, state: int, piece: int) -> None:
    """Adds to what is known of a shared piece the moves within it, at its present values."""
    terms, blend, mean = work.kernels.terms, work.lives.blend, work.known[state, MEAN]
    for term in range(len(terms)):
        for cell in range(blend.shape[1] if terms[term].state == state and terms[term].payment < 0 else 0):
            within = kernels.apply(
                work, work.kernels.coarse, cell, piece + work.shift, term, piece, piece + 1, piece + 1
            )
            mean += within * blend[work.life, cell]
    work.values[state, piece, MEAN], work.sources[state, piece] = mean, mean + work.known[state, _COVERED]


@inlined
def first_sourced(work: Work) -> int:
    """The first piece that needs the sources. Kernels read them, and so does a continuance table."""
    return 0 if len(work.kernels.continuance.durations) else int(work.own)


@inlined
def is_wanted(work: Work, state: int, piece: int) -> bool:
    """Whether entering a state in a piece can be worth anything, or bear on the weight of a path."""
    return bool(piece < work.present or work.edges[piece] < work.lives.last_entry[work.life, state] - INSTANT)


@compiled
def _solve_piece(plan: Plan, work: Work, piece: int) -> None:
    """States on a cycle depend on one another within the piece, and are improved in turn until they settle."""
    values, at_edge, is_own = work.values, work.at_edge, piece < work.own
    for state in plan.order:
        is_swept = plan.programs[state].role == SWEPT
        for component in range(3):
            start = at_edge[state, piece + 1, component] if is_swept else 1.0 * (component == CHANCE)
            values[state, piece, component] = quad(start, 0.0, 0.0, 0.0)
            work.known[state, component], at_edge[state, piece, component] = filled(0.0), start
        if (
            is_swept
            and work.first_panel[state, piece] < work.first_panel[state, piece + 1]
            and piece >= work.own
            and piece + 1 < work.pieces
        ):
            # A first guess: the shape of the next piece, carried on.
            values[state, piece, MEAN] = values[state, piece + 1, MEAN] + quad(
                at_edge[state, piece + 1, MEAN] - at_edge[state, piece + 2, MEAN], 0.0, 0.0, 0.0
            )
        work.if_covered[state, piece], work.sources[state, piece] = filled(0.0), values[state, piece, MEAN]
    for state in plan.order:
        if plan.programs[state].role == FOLLOWED and is_wanted(work, state, piece):
            if is_own:
                own_pieces.follow_entries(plan, work, state, piece)
            else:
                _from_kernels(work, state, piece)
    for turn in range(_MOST_ROUNDS):
        for state in plan.order:
            before, work.changes[state] = work.changes[state], _improve(plan, work, state, piece)
            # The changes shrink at a steady rate, which tells how much is left. The first ones may be of no such kind.
            if turn > 1 or (turn and state == plan.order[len(plan.order) - 1]):
                largest, change = 0.0, work.changes[state]
                for other in plan.order:
                    largest = max(largest, work.changes[other])
                allowed = _SETTLED * plan.roughest
                if largest < allowed or largest * max(change, before * _FASTEST) < allowed * (before - change):
                    return
        if not plan.has_cycle or work.status != SOLVED:
            return
    work.status = INVALID


@inlined
def _improve(plan: Plan, work: Work, state: int, piece: int) -> float:
    """Finds a state's value anew from those of the others. Gives the change, against the size of the amounts."""
    values, at_edge = work.values, work.at_edge
    old = values[state, piece, CHANCE], values[state, piece, MEAN], values[state, piece, SQUARE]
    first, last = work.first_panel[state, piece], work.first_panel[state, piece + 1]
    if plan.programs[state].role == SWEPT:
        if first < last:
            later = at_edge[state, piece + 1]
            start = sweep(plan, work, state, first, last, (later[0], later[1], later[2]), OF_PIECE)
            at_edge[state, piece, 0], at_edge[state, piece, 1], at_edge[state, piece, 2] = start
            work.sources[state, piece] = values[state, piece, MEAN]
    elif is_wanted(work, state, piece) and piece < work.own:
        own_pieces.settle(plan, work, state, piece)
    elif is_wanted(work, state, piece):
        _add_moves_within(work, state, piece)
    change, size = 0.0, abs(values[state, piece, CHANCE][0]) + 1e-300
    for component in range(CHANCE if piece < work.present else MEAN, 2 + work.squares):
        new, size = values[state, piece, component], size * (work.lives.scale[work.life] if component else 1)
        change = max(change, total(absolute(new - old[component])) / (size + abs(new[0])))
    return change


@compiled
def _solve_pieces(plan: Plan, work: Work) -> None:
    course = work.course
    course.count, course.items, work.far_row = 0, 0, -1
    for program in range(plan.states, plan.last_source if first_sourced(work) < work.pieces else 0):
        _follow_whole(plan, work, program, first_sourced(work))
        for piece in range(first_sourced(work), work.pieces):
            moments = filled(0.0)
            for panel in range(work.first_panel[program, piece], work.first_panel[program, piece + 1]):
                moments += cubics.moments_of(course.running[panel], course.position[panel])
            work.sources[program, piece] = cubics.density_of(moments, work.edges[piece + 1] - work.edges[piece])
    for state in plan.order:
        work.at_edge[state, work.pieces, CHANCE] = 1.0
        work.at_edge[state, work.pieces, MEAN] = work.at_edge[state, work.pieces, SQUARE] = 0.0
        if plan.programs[state].role == SWEPT:
            _follow_whole(plan, work, state, 0)
            if work.died >= 0:
                last = work.at_edge[state, work.pieces]
                last[CHANCE], last[MEAN], last[SQUARE] = at_death(plan, work, state, work.now - 1)
    recorded.follow_all(plan, work)
    for piece in range(work.pieces - 1, -1, -1):
        first = course.count
        if work.status == SOLVED:
            _solve_piece(plan, work, piece)
        course.count = course.count if work.itemises else first


@compiled
def _refine(plan: Plan, work: Work) -> bool:
    """Halves the life's own pieces in which a cubic does not resolve a value. Gives whether there were any."""
    edges = work.edges
    cuts.begin(work, edges[0], edges[work.own])
    for piece in range(work.own):
        width, distance = edges[piece + 1] - edges[piece], abs(edges[piece] - work.now)
        for state in plan.order:
            # A sweep finds the best cubic, whose errors cancel where a state is entered at an even pace.
            rough = plan.roughest if plan.programs[state].role == FOLLOWED else 3 * _ROUGH if distance < 1 else math.inf
            chance, mean = work.values[state, piece, CHANCE], work.values[state, piece, MEAN]
            size = abs(mean[0]) + 0.3 * abs(chance[0]) * work.lives.scale[work.life]
            is_rough = abs(mean[3]) > rough * size or abs(chance[3]) > _ROUGH * abs(chance[0])
            if piece < work.present and plan.programs[state].role == FOLLOWED:
                # Where many may have entered unreported, a smaller flaw counts.
                flaw = abs(mean[3]) * work.entering[state, piece][0]
                is_rough |= flaw > _FLAW * plan.roughest * abs(chance[0]) * work.lives.scale[work.life]
            if is_rough and width > _FINEST * (1 + distance):
                cuts.add(work, edges[piece] + width / 2)
        cuts.add(work, edges[piece + 1])
    return work.cut_count - 1 > work.own


@compiled
def solve(plan: Plan, work: Work) -> None:
    """Finds the value of entering each state in every piece of the life."""
    mesh.cut_life(plan, work)
    for _ in range(_MOST_REFINEMENTS):
        mesh.set_pieces(work)
        if work.status == SOLVED:
            _solve_pieces(plan, work)
        if work.status != SOLVED or not _refine(plan, work):
            return
