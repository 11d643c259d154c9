"""The value of entering a state in one of a life's own pieces, from the spells that are followed from it."""

import math

from ...model.clock import INSTANT
from ...numerics.compiled import cubics
from ...numerics.compiled.compiling import compiled, inlined
from ...numerics.compiled.quads import Quad, filled
from . import claims, continuance, entries, kernels, mesh
from .formulas import locate, member_of, take_terms
from .layout import CHANCE, MEAN, MONTH_END, NEGLIGIBLE, SQUARE, UNRECORDED, Plan, Work
from .spell import follow
from .worth import at_death, tally


@compiled
def follow_entries(plan: Plan, work: Work, state: int, piece: int) -> None:
    """Notes what is known of them before the piece itself is solved."""
    course, edges = work.course, work.edges
    count, positions = entries.choose(plan, work, state, piece)
    times = edges[piece] + (positions + 1.0) * ((edges[piece + 1] - edges[piece]) / 2)
    has_ripples = False
    if len(work.kernels.continuance.durations):
        continuance.find_ripples(work, state, piece, positions)
    for spell in range(4):
        row = work.rows[piece, state, spell]
        work.row_shares[piece, state, spell] = filled(0.0)
        row.first, row.last, row.settled, row.tail, row.entry = course.count, course.count, course.count, -1, math.nan
        for place in range(work.pending.shape[3]):
            for power in range(3):
                work.pending[piece, state, spell, place, power] = filled(0.0)
        if spell < count:
            work.row_shares[piece, state, spell] = entries.shares(count, positions, spell)
            entry = row.entry = times[spell]
            row.tail, stop = _hand_over(plan, work, state, entry)
            # A source holds the end of payments as a cubic does, so it is read to the end of that piece.
            edge = edges[locate(edges, 0, work.pieces, piece, stop - INSTANT)]
            tabled = continuance.row_of(work, state, entry, edge)
            if tabled >= 0:
                continuance.follow(plan, work, state, tabled, piece, spell, entry, edge)
            else:
                if not has_ripples:
                    _find_ripples(plan, work, state, piece, positions)
                has_ripples = True
                for number in range(len(plan.payments)):
                    work.due[number].ripple = work.ripples[number][spell]
                least = NEGLIGIBLE**2 if piece < work.present else NEGLIGIBLE
                follow(plan, work, state, entry, entry, stop, UNRECORDED, least)
            row.last, row.settled, row.lasts = course.count, course.count, work.survival
            if not plan.programs[state].members:
                _add_known(plan, work, state, piece, spell, piece)
    for number in range(len(plan.payments) if has_ripples else 0):
        work.due[number].ripple = 0.0
        work.ripples[number] = filled(0.0)


@inlined
def _find_ripples(plan: Plan, work: Work, state: int, piece: int, positions: Quad) -> None:
    lower, upper = work.edges[piece], work.edges[piece + 1]
    for member in range(1 + plan.programs[state].members):
        program = plan.programs[member_of(plan, state, member)]
        for number in range(program.first_payment, program.last_payment):
            dates = plan.payments[number].dates
            if dates >= MONTH_END:
                take_terms(plan, work, (lower + upper) / 2)
                waiting = work.lives.limits[work.row, plan.payments[number].number, 0]
                work.ripples[number] = entries.ripple(
                    work, lower + waiting, upper + waiting, positions, dates > MONTH_END
                )


@inlined
def _hand_over(plan: Plan, work: Work, state: int, entry: float) -> tuple[int, float]:
    """The piece in which a kernel takes over a spell, or -1, and the time until which the spell must be followed.

    None can take over in a claim, for a kernel does not tell in which of the claim's states a life is.
    """
    edges, shared = work.edges, work.own
    while shared < work.pieces and edges[shared] < entry + work.kernels.young:
        shared += 1
    stop = mesh.last_value(plan, work, state, entry)
    if edges[shared] < stop - INSTANT and shared < work.pieces and not plan.programs[state].members:
        return shared, edges[shared]
    return -1, stop


@compiled
def _add_known(plan: Plan, work: Work, state: int, piece: int, spell: int, unsolved: int) -> None:
    row = work.rows[piece, state, spell]
    (chance, mean, square), earned = tally(plan, work, state, row.first, row.last, unsolved, spell, False)
    alive, after, after_square = at_death(plan, work, state, row.entry) if work.died >= 0 else (1.0, 0.0, 0.0)
    if row.tail >= 0 and row.lasts:
        after = kernels.tail(work, state, row.entry, row.tail, 0.0)
    share, lasts = work.row_shares[piece, state, spell], row.lasts
    work.known[state, CHANCE] += share * (chance + lasts * alive)
    work.known[state, MEAN] += share * (mean + lasts * (earned * alive + after))
    work.known[state, SQUARE] += share * (square + lasts * (earned * (earned * alive + 2 * after) + after_square))


@compiled
def _value_claims(plan: Plan, work: Work, state: int, piece: int) -> None:
    """A claim is valued anew in each round. What lies beyond the piece is settled in the first."""
    for component in range(3):
        work.known[state, component] = filled(0.0)
    for spell in range(4):
        row = work.rows[piece, state, spell]
        if row.entry == row.entry:
            claims.settle(plan, work, state, row.entry, row.first, row.settled, row.last)
            while row.settled > row.first and work.course.piece[row.settled - 1] > piece:
                row.settled -= 1
            _add_known(plan, work, state, piece, spell, -1)


@compiled
def settle(plan: Plan, work: Work, state: int, piece: int) -> None:
    """Adds to what is known the exits within the piece, at its present values."""
    program, values = plan.programs[state], work.values
    if program.members:
        _value_claims(plan, work, state, piece)
    for component in range(CHANCE if piece < work.present else MEAN, 2 + work.squares):
        at_nodes = work.known[state, component]
        for move in range(program.first_move, program.last_move):
            target, place = plan.moves[move].target, move - program.first_move
            for power in range(component + 1 if plan.moves[move].is_entered else 0):
                series = values[target, piece, component - power] * (2.0 if power == 1 and component == SQUARE else 1.0)
                pending = work.pending[piece, state]
                exits = cubics.dots(
                    series,
                    pending[0, place, power],
                    pending[1, place, power],
                    pending[2, place, power],
                    pending[3, place, power],
                )
                for spell in range(4):
                    at_nodes += work.row_shares[piece, state, spell] * exits[spell]
        values[state, piece, component] = cubics.series_of(at_nodes)
