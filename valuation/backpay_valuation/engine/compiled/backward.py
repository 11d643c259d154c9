"""Solves Thiele's equation for one life, piece by piece, backward in time (Christiansen 2012, Theorem 4.2).

The value of entering state j at s is W_j(s) = E[what the spell earns + W_k(its end)]. Before the present, each
path also has a weight, so W has components: the CHANCE E[weight], the MEAN E[weight * payments], and the SQUARE.
"""

import math

from ...clock import INSTANT
from ...numerics import cubics
from ...numerics.compiling import compiled, inlined
from ...numerics.quads import Quad, absolute, filled, if_less, quad, total
from . import cuts, entries, kernels, mesh
from .formulas import take_terms
from .kernels import NEGLIGIBLE
from .layout import (
    CHANCE,
    FOLLOWED,
    INVALID,
    MEAN,
    MONTH_END,
    RECORDED,
    SOLVED,
    SQUARE,
    SWEPT,
    UNRECORDED,
    Plan,
    Work,
)
from .spell import WHOLE, follow

Three = tuple[float, float, float]

_SETTLED, _MOST_ROUNDS = 1e-8, 2000
_FASTEST = 0.01  # One change may be far smaller than the last by luck, so no faster shrinking is believed.
_ROUGH, _FINEST, _MOST_REFINEMENTS = 1e-2, 0.02, 5


@inlined
def entered(plan: Plan, work: Work, move: int, panel: int, component: int) -> Quad:
    """One component of the value of making a move at each node of a panel."""
    target, course = plan.moves[move].target, work.course
    piece = course.piece[panel]
    if not plan.moves[move].is_entered or (component == CHANCE and piece >= work.present):
        return filled(component == CHANCE)
    series = work.values[target, piece, component]
    if component == MEAN and piece >= work.own:
        series += work.if_covered[target, piece] * course.covered[panel]
    return cubics.value_at(series, course.position[panel])


@compiled
def tally(
    plan: Plan, work: Work, state: int, first: int, last: int, piece: int, node: int, divides: int
) -> tuple[Three, float]:
    """The components that the exits in a spell's panels bring, and what it earns if it lasts.

    An exit within `piece`, which is not yet solved, is noted among that piece's pending moments instead.
    """
    program, course, squares = plan.programs[state], work.course, work.squares
    chance, mean, square, so_far = filled(0.0), filled(0.0), filled(0.0), 0.0
    first_move, moves = program.first_move, program.last_move - program.first_move
    for panel in range(first, last):
        stay, running = course.staying[panel] * course.reached[panel], course.running[panel]
        earned = cubics.so_far(running) + so_far
        so_far += total(running)
        for place in range(moves):
            move = first_move + place
            mass, gain = stay * course.passing[panel, place], earned + course.lumps[panel, place]
            if course.piece[panel] == piece and plan.moves[move].is_entered:
                for power in range(2 + squares):
                    work.pending[piece, state, node, place, power] += cubics.moments_of(mass, course.position[panel])
                    mass *= gain
                continue
            alive, after = entered(plan, work, move, panel, CHANCE), entered(plan, work, move, panel, MEAN)
            if divides:
                mass = if_less(0.0, alive, mass / alive, 0.0)
            chance += mass * alive
            mean += mass * (gain * alive + after)
            if squares:
                square += mass * (gain * (gain * alive + 2.0 * after) + entered(plan, work, move, panel, SQUARE))
    return (total(chance), total(mean), total(square)), so_far


@inlined
def _back(course_through: float, staying: Quad, force: Quad, gains: Quad, after: float) -> tuple[Quad, float]:
    """The value at the nodes of a panel and at its start, given what each node gains and the value after it."""
    expected = staying * gains
    if course_through < 0:
        return gains / force, total(expected)
    before = total(expected) + course_through * after
    return (before - cubics.so_far(expected)) / staying, before


@compiled
def sweep(plan: Plan, work: Work, state: int, first: int, last: int, after: Three, spell: int) -> Three:
    """Goes back through panels, and gives the components at their start.

    With a `spell`, it adds up each move's hazard times its sum at risk. Otherwise the panels are those of one
    piece, and the components become the value of entering the state in it.
    """
    program, course = plan.programs[state], work.course
    first_move, moves = program.first_move, program.last_move - program.first_move
    (chance, mean, square), piece = after, course.piece[first]
    is_past = piece < work.present
    chances, means, squares = filled(0.0), filled(0.0), filled(0.0)
    for panel in range(last - 1, first - 1, -1):
        staying, force, through = course.staying[panel], course.force[panel], course.through[panel]
        alive, running, position = filled(1.0), course.running[panel], course.position[panel]
        masses, later = cubics.weights() * course.width[panel], mean
        if is_past:
            gains = filled(0.0)
            for place in range(moves):
                gains += course.passing[panel, place] * entered(plan, work, first_move + place, panel, CHANCE)
            alive, chance = _back(through, staying, force, gains, chance)
            chances += cubics.moments_of(alive * masses, position)
        gains = running * alive
        for place in range(moves):
            lump = course.lumps[panel, place] * entered(plan, work, first_move + place, panel, CHANCE)
            gains += course.passing[panel, place] * (lump + entered(plan, work, first_move + place, panel, MEAN))
        value, mean = _back(through, staying, force, gains, mean)
        means += cubics.moments_of(value * masses, position)
        if work.squares:
            gains = 2.0 * running * value
            for place in range(moves):
                move, lump = first_move + place, course.lumps[panel, place]
                both = lump * entered(plan, work, move, panel, CHANCE) + 2.0 * entered(plan, work, move, panel, MEAN)
                gains += course.passing[panel, place] * (lump * both + entered(plan, work, move, panel, SQUARE))
            values, square = _back(through, staying, force, gains, square)
            squares += cubics.moments_of(values * masses, position)
        for place in range(moves if spell >= 0 else 0):
            gain = course.lumps[panel, place] + entered(plan, work, first_move + place, panel, MEAN)
            at_risk = gain - (value if course.width[panel] else filled(later))
            work.costs[spell, place] += cubics.dot(course.passing[panel, place], at_risk)
    if spell < 0:
        width = work.edges[piece + 1] - work.edges[piece]
        work.values[state, piece, MEAN] = cubics.density_of(means, width)
        work.values[state, piece, SQUARE] = cubics.density_of(squares, width)
        if is_past:
            work.values[state, piece, CHANCE] = cubics.density_of(chances, width)
    return chance, mean, square


@compiled
def at_death(plan: Plan, work: Work, state: int, entry: float) -> Three:
    """The components of dying just now: the force of that move, and its sum."""
    program, course, length = plan.programs[state], work.course, 1e-8
    first, survival = course.count, work.survival
    follow(plan, work, state, entry, work.now, work.now + length, UNRECORDED, WHOLE)
    last, course.count, work.survival = course.count - 1, first, survival
    for move in range(program.first_move, program.last_move):
        if plan.moves[move].target == work.died:
            place = move - program.first_move
            force, lump = total(course.passing[last, place]) / course.width[last], course.lumps[last, place][0]
            return force, force * lump, force * lump * lump
    return 0.0, 0.0, 0.0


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
def _follow_entries(plan: Plan, work: Work, state: int, piece: int) -> None:
    """For one of the life's own pieces: what is known of some spells that begin in it."""
    course, edges, program = work.course, work.edges, plan.programs[state]
    count, positions = entries.choose(plan, work, state, piece)
    times = edges[piece] + (positions + 1.0) * ((edges[piece + 1] - edges[piece]) / 2)
    for number in range(program.first_payment, program.last_payment):
        work.ripples[number] = filled(0.0)
        if plan.payments[number].dates >= MONTH_END:
            take_terms(plan, work, times[0])
            waiting = work.lives.limits[work.row, plan.payments[number].number, 0]
            lower, upper, is_own = (
                edges[piece] + waiting,
                edges[piece + 1] + waiting,
                plan.payments[number].dates > MONTH_END,
            )
            work.ripples[number] = entries.ripple(work, lower, upper, positions, is_own)
    for spell in range(4):
        row, first = work.rows[piece, state, spell], course.count
        work.row_shares[piece, state, spell] = filled(0.0)
        row.first, row.last, row.tail = first, first, -1
        for place in range(work.pending.shape[3]):
            for power in range(3):
                work.pending[piece, state, spell, place, power] = filled(0.0)
        if spell < count:
            work.row_shares[piece, state, spell] = entries.shares(count, positions, spell)
            for number in range(program.first_payment, program.last_payment):
                work.due[number].ripple = work.ripples[number][spell]
            _follow_entry(plan, work, state, piece, spell, times[spell])
            for number in range(program.first_payment, program.last_payment):
                work.due[number].ripple = 0.0
            course.count = course.count if work.itemises else first


@inlined
def _follow_entry(plan: Plan, work: Work, state: int, piece: int, spell: int, entry: float) -> None:
    """Until a kernel takes over."""
    edges, row, shared = work.edges, work.rows[piece, state, spell], work.own
    while shared < work.pieces and edges[shared] < entry + work.kernels.young:
        shared += 1
    stop = mesh.last_value(plan, work, state, entry)
    has_tail = edges[shared] < stop - INSTANT and shared < work.pieces
    least = NEGLIGIBLE**2 if piece < work.present else NEGLIGIBLE
    follow(plan, work, state, entry, entry, edges[shared] if has_tail else stop, UNRECORDED, least)
    row.last, row.tail, row.entry, row.lasts = work.course.count, shared if has_tail else -1, entry, work.survival
    (chance, mean, square), earned = tally(plan, work, state, row.first, row.last, piece, spell, False)
    alive, after, after_square = at_death(plan, work, state, entry) if work.died >= 0 else (1.0, 0.0, 0.0)
    if has_tail and row.lasts:
        after = kernels.tail(work, state, entry, shared, 0.0)
    share, lasts = work.row_shares[piece, state, spell], row.lasts
    work.known[state, CHANCE] += share * (chance + lasts * alive)
    work.known[state, MEAN] += share * (mean + lasts * (earned * alive + after))
    work.known[state, SQUARE] += share * (square + lasts * (earned * (earned * alive + 2 * after) + after_square))


@compiled
def _settle_followed(plan: Plan, work: Work, state: int, piece: int) -> None:
    """Adds to what is known the exits within the piece, at its present values."""
    program, values = plan.programs[state], work.values
    for component in range(CHANCE if piece < work.present else MEAN, 2 + work.squares):
        found = work.known[state, component]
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
                    found += work.row_shares[piece, state, spell] * exits[spell]
        values[state, piece, component] = cubics.series_of(found)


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
                _follow_entries(plan, work, state, piece)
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
                    found = sweep(plan, work, state, first, last, (later[0], later[1], later[2]), -1)
                    at_edge[state, piece, 0], at_edge[state, piece, 1], at_edge[state, piece, 2] = found
                    work.sources[state, piece] = values[state, piece, MEAN]
            elif is_wanted(work, state, piece) and is_own:
                _settle_followed(plan, work, state, piece)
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
    for program in range(plan.states, len(plan.programs) if work.own < work.pieces else 0):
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
    _follow_recorded(plan, work)
    for piece in range(work.pieces - 1, -1, -1):
        if work.status == SOLVED:
            _solve_piece(plan, work, piece)


@compiled
def _follow_recorded(plan: Plan, work: Work) -> None:
    """Follows the life's spells until now, and notes how often each state is entered before then."""
    course, lives = work.course, work.lives
    for state in plan.order:
        for piece in range(work.present):
            work.entering[state, piece] = filled(0.0)
    for state in plan.order:
        if plan.programs[state].role == SWEPT:
            first, last = work.first_panel[state, 0], work.first_panel[state, work.present]
            entries.note(plan, work, state, first, last, _lasting(work, first, last))
    for number in range(lives.first_spell[work.life], lives.first_spell[work.life + 1]):
        spell, rows = lives.spells[number], work.spell_rows[number]
        program = plan.programs[spell.state]
        is_noted = program.role == SWEPT and program.is_unmarked and spell.start == work.edges[0]
        if is_noted and not work.itemises:
            # The sweep has these panels already.
            rows[0], rows[1] = work.first_panel[spell.state, 0], work.first_panel[spell.state, work.present]
            work.tallies[number].stayed = _lasting(work, rows[0], rows[1])
            continue
        rows[0], work.onset = course.count, spell.onset
        follow(plan, work, spell.state, spell.entry, spell.start, work.now, RECORDED, 1e-250)
        rows[1], work.tallies[number].stayed, work.onset = course.count, work.survival, math.inf
        if not is_noted:
            entries.note(plan, work, spell.state, rows[0], rows[1], work.survival)


@inlined
def _lasting(work: Work, first: int, last: int) -> float:
    """The chance that a spell lasts through its first panels."""
    return float(work.course.reached[last - 1] * max(work.course.through[last - 1], 0.0)) if first < last else 1.0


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


@compiled
def classic(plan: Plan, work: Work, number: int, start: float) -> Three:
    """What a spell leads to from `start` on, given that it has lasted until then.

    That is the mean, the mean square, and what the spell earns if it lasts.
    """
    spell, first = work.lives.spells[number], work.course.count
    state, entry, start = spell.state, spell.entry, max(start, spell.start)
    if is_swept(plan, work, number) and start == work.now:
        return work.at_edge[state, work.present, MEAN], work.at_edge[state, work.present, SQUARE], 0.0
    stop = spell.stop if spell.stop < math.inf else mesh.last_value(plan, work, state, entry)
    follow(plan, work, state, entry, start, stop, UNRECORDED, NEGLIGIBLE)
    (_, mean, square), earned = tally(plan, work, state, first, work.course.count, -1, 0, False)
    return mean + work.survival * earned, square + work.survival * earned * earned, earned


@inlined
def is_swept(plan: Plan, work: Work, number: int) -> bool:
    """Whether a spell's future is that of entering its state now."""
    spell = work.lives.spells[number]
    return bool(plan.programs[spell.state].role == SWEPT and spell.stop == math.inf and spell.start <= work.now)


@compiled
def value_spell(plan: Plan, work: Work, number: int) -> None:
    """Fills in the tally of one of the life's spells."""
    spell, found, course = work.lives.spells[number], work.tallies[number], work.course
    state, entry, rows = spell.state, spell.entry, work.spell_rows[number]
    moved, found.earned = tally(plan, work, state, rows[0], rows[1], -1, 0, work.divides)
    (found.chance, found.mean, found.square), rows[2] = moved, course.count
    work.onset = spell.onset
    if work.died >= 0:
        force, mean, square = at_death(plan, work, state, entry)
        found.stayed *= force
        found.classic, found.classic_square = (mean / force, square / force) if force else (0.0, 0.0)
    elif spell.until > work.now:
        found.later = classic(plan, work, number, spell.until)[0]
        first = course.count
        follow(plan, work, state, entry, max(work.now, spell.start), min(spell.until, spell.stop), UNRECORDED, WHOLE)
        for place in range(work.costs.shape[1]):
            work.costs[number, place] = 0.0
        found.classic = found.later
        if first < course.count:
            found.classic = sweep(plan, work, state, first, course.count, (1.0, found.later, 0.0), number)[MEAN]
    else:
        found.classic, found.classic_square, found.kept = classic(plan, work, number, work.now)
        found.remaining = work.survival if spell.stop < math.inf else 0.0
    rows[3], work.onset = course.count, math.inf
    if not math.isfinite(found.chance + found.mean + found.classic) and work.status == SOLVED:
        work.status = INVALID
