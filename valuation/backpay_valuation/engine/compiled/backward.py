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

_SETTLED, _MOST_ROUNDS = 1e-8, 2000
_FASTEST = 0.01  # One change may be far smaller than the last by luck, so no faster shrinking is believed.
_ROUGH, _FINEST, _MOST_REFINEMENTS = 1e-2, 0.02, 5


@compiled
def _follow_whole(plan: Plan, work: Work, program: int, first: int) -> None:
    """Follows a spell in which duration makes no difference, from a piece on, and notes each piece's panels."""
    course, start, panel = work.course, work.edges[first], work.course.count
    follow(plan, work, program, start - 1, start, mesh.last_value(plan, work, program, start), UNRECORDED, WHOLE)
    for piece in range(first, work.pieces + 1):
        while panel < course.count and course.piece[panel] < piece:
            panel += 1
        work.first_panel[program, piece] = panel


@compiled
def _from_kernels(work: Work, state: int, piece: int, is_known: bool) -> None:
    """In a shared piece: notes what `is_known`, or else adds to it the moves within the piece."""
    terms, lives = work.kernels.terms, work.lives
    mean, if_covered = work.known[state, MEAN], work.known[state, SQUARE]
    for term in range(len(terms)):
        is_move = terms[term].payment < 0
        if terms[term].state == state and (is_known or is_move):
            first, last = (piece + is_move, work.pieces) if is_known else (piece, piece + 1)
            value = filled(0.0)
            for cell in range(lives.blend.shape[1]):
                value += kernels.apply(work, cell, piece + work.shift, term, first, last) * lives.blend[work.life, cell]
            if terms[term].is_onset:
                if_covered += value
            else:
                mean += value
    if is_known:
        work.known[state, MEAN], work.known[state, SQUARE] = mean, if_covered
        work.if_covered[state, piece] = if_covered
        work.known[state, CHANCE] = cubics.density_of(kernels.within_cover(work, piece, if_covered), 1.0)
    else:
        work.values[state, piece, MEAN] = mean
        work.sources[state, piece] = mean + work.known[state, CHANCE]


@inlined
def is_wanted(work: Work, state: int, piece: int) -> bool:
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
                _from_kernels(work, state, piece, True)
    before = math.nan
    for _ in range(_MOST_ROUNDS):
        change = 0.0
        for state in plan.order:
            old = values[state, piece, CHANCE], values[state, piece, MEAN], values[state, piece, SQUARE]
            first, last = work.first_panel[state, piece], work.first_panel[state, piece + 1]
            if plan.programs[state].role == SWEPT:
                if first < last:
                    later = at_edge[state, piece + 1]
                    found = sweep(plan, work, state, first, last, (later[0], later[1], later[2]), OF_PIECE)
                    at_edge[state, piece, 0], at_edge[state, piece, 1], at_edge[state, piece, 2] = found
                    work.sources[state, piece] = values[state, piece, MEAN]
            elif is_wanted(work, state, piece) and is_own:
                own_pieces.settle(plan, work, state, piece)
            elif is_wanted(work, state, piece):
                _from_kernels(work, state, piece, False)
            size = abs(values[state, piece, CHANCE][0]) + 1e-300
            for component in range(CHANCE if piece < work.present else MEAN, 2 + work.squares):
                new, size = values[state, piece, component], size * (work.lives.scale[work.life] if component else 1)
                change = max(change, total(absolute(new - old[component])) / (size + abs(new[0])))
        # The changes shrink at a steady rate, which tells how much is left.
        if (
            not plan.has_cycle
            or work.status != SOLVED
            or change < _SETTLED
            or change * max(change, before * _FASTEST) < _SETTLED * (before - change)
        ):
            return
        before = change
    work.status = INVALID


@compiled
def _solve_pieces(plan: Plan, work: Work) -> None:
    course = work.course
    course.count, course.items = 0, 0
    for program in range(plan.states, plan.last_source if work.own < work.pieces else 0):
        _follow_whole(plan, work, program, work.own)
        for piece in range(work.own, work.pieces):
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
