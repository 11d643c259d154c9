"""A life's expected payments by period: `backward` transposed, over the same panels. So they add up to its value."""

from ...numerics.compiled import cubics
from ...numerics.compiled.compiling import compiled, inlined
from ...numerics.compiled.quads import Quad, absolute, filled, if_less, total
from . import claims, kernels
from .backward import first_sourced, is_wanted
from .formulas import member_of
from .layout import CHANCE, FOLLOWED, OCCUPANCY, OF_SOURCE, SWEPT, Plan, Work
from .recorded import is_swept
from .worth import entered

Panels = tuple[int, int, int]  # a spell's first, its last, and the last of its claim
_ALL, _COVERED, _FROM_KERNELS = range(3)
_SETTLED, _MOST_ROUNDS = 1e-9, 2000


@inlined
def _leave(plan: Plan, work: Work, state: int, panel: int, occupancy: Quad, solved: int, divides: int) -> None:
    """Adds to a panel's occupancy, and sends its exits to the states that they enter, unless in the `solved` piece."""
    program, course = plan.programs[state], work.course
    piece = course.piece[panel]
    course.occupancy[panel] += occupancy
    for move in range(program.first_move, program.last_move if piece != solved else 0):
        target = plan.moves[move].target
        if plan.moves[move].is_entered:
            mass = occupancy * course.passing[panel, move - program.first_move]
            if divides:
                alive = entered(plan, work, move, panel, CHANCE)
                mass = if_less(0.0, alive, mass / alive, 0.0)
            moments = cubics.moments_of(mass, course.position[panel])
            work.arrived[target, piece, _ALL] += moments
            work.arrived[target, piece, _COVERED] += moments * course.covered[panel]


@compiled
def _move(plan: Plan, work: Work, state: int, panels: Panels, mass: float, solved: int, divides: int) -> None:
    """Sends a mass along a spell, and through the rest of its claim."""
    (first, last, end), members = panels, plan.programs[state].members
    claims.spread(plan, work, state, first, last, end, mass)
    for member in range(1 + members):
        for panel in range(first + member, end, 1 + members):
            _leave(
                plan, work, member_of(plan, state, member), panel, work.course.inner[panel, OCCUPANCY], solved, divides
            )


@compiled
def _send(plan: Plan, work: Work, state: int, panels: Panels, mass: float, solved: int, divides: int) -> None:
    _move(plan, work, state, panels, mass, solved, divides)
    members = plan.programs[state].members
    for member in range(1 + members):
        _weigh(plan, work, member_of(plan, state, member), panels[0] + member, panels[2] + member, 1 + members, divides)


@compiled
def _weigh(plan: Plan, work: Work, state: int, first: int, last: int, stride: int, divides: int) -> None:
    """Turns a spell's lumps into the masses of its exits. In the past, all is weighted by what is still to come."""
    program, course, after = plan.programs[state], work.course, 1.0
    for panel in range(last - stride, first - 1, -stride):
        gains = filled(0.0)
        for move in range(program.first_move, program.last_move):
            exits = course.passing[panel, move - program.first_move]
            if not divides:
                exits *= entered(plan, work, move, panel, CHANCE)
            course.lumps[panel, move - program.first_move] = course.occupancy[panel] * exits
            gains += exits * course.staying[panel]
        if course.piece[panel] < work.present:
            after = total(gains) + max(course.through[panel], 0.0) * after
            is_sudden = course.through[panel] < 0
            course.occupancy[panel] *= (
                filled(after) if is_sudden else (after - cubics.so_far(gains)) / course.staying[panel]
            )


@compiled
def _sweep(plan: Plan, work: Work, state: int, piece: int, moments: Quad) -> None:
    """Takes the lives that reach a piece in a state, and those that enter it, through its panels."""
    course, mass = work.course, work.arriving[state, piece]
    density = cubics.density_of(moments, work.edges[piece + 1] - work.edges[piece])
    for panel in range(work.first_panel[state, piece], work.first_panel[state, piece + 1]):
        inflow = cubics.value_at(density, course.position[panel]) * cubics.weights() * course.width[panel]
        occupancy, mass = claims.carry(work, panel, mass, inflow)
        _leave(plan, work, state, panel, occupancy, -1, False)
    work.arriving[state, piece] = 0.0
    work.arriving[state, piece + 1] += mass


@compiled
def _through_kernels(work: Work, state: int, piece: int, every: Quad, covered: Quad, is_within: bool) -> None:
    """Passes on the moves that new spells make within their piece, or else all the rest that they bring."""
    terms, blend = work.kernels.terms, work.lives.blend
    for term in range(len(terms)):
        is_move = terms[term].payment < 0
        if terms[term].state == state and (is_move or not is_within):
            first, last = (piece, piece + 1) if is_within else (piece + is_move, work.pieces)
            row = piece + work.shift
            far = min(kernels.far_piece(work, row), last)
            for cell in range(blend.shape[1]):
                weights = (covered if terms[term].is_onset else every) * blend[work.life, cell]
                kernels.pass_on(work, work.kernels.coarse, cell, row, term, first, far, last, weights)


@compiled
def _pass_piece(plan: Plan, work: Work, piece: int) -> None:
    """Lives that enter a state may enter others in the same piece, so they are passed round until none is left."""
    arrived, entries, is_own, size = work.arrived, work.known, piece < work.own, 0.0
    for state in plan.order:
        entries[state, _ALL] = entries[state, _COVERED] = filled(0.0)
    for _ in range(_MOST_ROUNDS):
        moved = 0.0
        for place in range(len(plan.order) - 1, -1, -1):
            state = plan.order[place]
            program, shared = plan.programs[state], arrived[state, piece, _FROM_KERNELS]
            every, covered = arrived[state, piece, _ALL] + shared, arrived[state, piece, _COVERED]
            if program.role == FOLLOWED and not is_own and total(absolute(shared)):
                covered += kernels.within_cover(work, piece, cubics.density_of(shared, 1.0))
            for kind in range(3):
                arrived[state, piece, kind] = filled(0.0)
            moved += total(absolute(every)) + abs(work.arriving[state, piece])
            entries[state, _ALL] += every
            entries[state, _COVERED] += covered
            if program.role == SWEPT:
                _sweep(plan, work, state, piece, every)
            elif is_wanted(work, state, piece) and is_own:
                masses = _of_spells(work, state, piece, every)
                for spell in range(4 if program.members else 0):
                    row = work.rows[piece, state, spell]
                    _move(plan, work, state, (row.first, row.settled, row.settled), masses[spell], -1, False)
                for move in range(program.first_move, program.last_move):
                    for node in range(4):
                        pending = work.pending[piece, state, node, move - program.first_move, 0]
                        arrived[plan.moves[move].target, piece, _ALL] += pending * masses[node]
            elif is_wanted(work, state, piece):
                _through_kernels(work, state, piece, every, covered, True)
        size = max(size, moved)
        if not plan.has_cycle or moved <= _SETTLED * size:
            break
    for state in plan.order:
        if plan.programs[state].role == FOLLOWED and is_wanted(work, state, piece):
            if is_own:
                _send_entries(plan, work, state, piece, _of_spells(work, state, piece, entries[state, _ALL]))
            else:
                _through_kernels(work, state, piece, entries[state, _ALL], entries[state, _COVERED], False)


@inlined
def _of_spells(work: Work, state: int, piece: int, moments: Quad) -> Quad:
    """The masses that the spells followed from a piece stand for."""
    shares = work.row_shares[piece, state]
    return cubics.dots(cubics.masses_of(moments), shares[0], shares[1], shares[2], shares[3])


@inlined
def _send_entries(plan: Plan, work: Work, state: int, piece: int, masses: Quad) -> None:
    for spell in range(4):
        row = work.rows[piece, state, spell]
        for panel in range(row.first, row.settled if plan.programs[state].members else 0):
            work.course.occupancy[panel] = filled(0.0)
        _send(plan, work, state, (row.first, row.last, row.last), masses[spell], piece, False)
        if row.tail >= 0 and masses[spell] * row.lasts:
            kernels.tail(work, state, row.entry, row.tail, masses[spell] * row.lasts)


@compiled
def _send_spell(plan: Plan, work: Work, number: int) -> None:
    spell, tally, rows, course = work.lives.spells[number], work.tallies[number], work.spell_rows[number], work.course
    state, chance, staying = spell.state, tally.chance + tally.stayed, spell.probability
    if chance > 0:
        _send(plan, work, state, (rows[0], rows[1], rows[2]), spell.probability / chance, -1, work.divides)
        staying *= tally.stayed / chance
        for panel in range(rows[0], rows[1] if spell.was_paid else 0, 1 + plan.programs[state].members):
            course.occupancy[panel] -= spell.probability
    else:
        _send(plan, work, state, (rows[0], rows[1], rows[2]), 0.0, -1, False)
    if is_swept(plan, work, number):
        work.arriving[state, work.present] += staying
    else:
        _send(plan, work, state, (rows[3], rows[4], rows[5]), staying, -1, False)


@compiled
def project(plan: Plan, work: Work) -> None:
    """Adds the payments of the life that was just solved to the flows."""
    course, lives, flows = work.course, work.lives, work.flows
    for panel in range(course.count):
        course.occupancy[panel] = filled(0.0)
    for program in range(len(plan.programs)):
        for piece in range(work.pieces + 1):
            work.arriving[program, piece] = 0.0
            for kind in range(3):
                work.arrived[program, piece, kind] = filled(0.0)
    for number in range(lives.first_spell[work.life], lives.first_spell[work.life + 1]):
        _send_spell(plan, work, number)
    for piece in range(work.pieces):
        _pass_piece(plan, work, piece)
    for state in plan.order:
        if plan.programs[state].role == SWEPT:
            _weigh(plan, work, state, work.first_panel[state, 0], work.first_panel[state, work.pieces], 1, False)
    for item in range(course.items):
        if course.item_of[item, 3] == OF_SOURCE:
            panel, source, move = course.item_of[item, 0], course.item_of[item, 1], course.item_of[item, 2]
            mass = (course.occupancy[panel] if move < 0 else course.lumps[panel, move]) * course.item_amounts[item, 0]
            work.arrived[source, course.piece[panel], _FROM_KERNELS] += cubics.moments_of(mass, course.position[panel])
    for program in range(plan.states, plan.last_source):
        for piece in range(first_sourced(work), work.pieces):
            width = work.edges[piece + 1] - work.edges[piece]
            density = cubics.density_of(work.arrived[program, piece, _FROM_KERNELS], width)
            for panel in range(work.first_panel[program, piece], work.first_panel[program, piece + 1]):
                course.occupancy[panel] = cubics.value_at(density, course.position[panel])
    for item in range(course.items):
        if course.item_of[item, 3] == OF_SOURCE:
            continue
        panel, payment, move = course.item_of[item, 0], course.item_of[item, 1], course.item_of[item, 2]
        period = course.item_of[item, 3] if course.piece[panel] >= work.present else len(flows) - 1
        mass = course.occupancy[panel] if move < 0 else course.lumps[panel, move]
        flows[period, payment, 0] += cubics.dot(mass, course.item_amounts[item, 0])
        flows[period, payment, 1] += cubics.dot(mass, course.item_amounts[item, 1])
