"""What the panels of a spell are worth, given the value of entering each other state.

Before the present, each path also has a weight. So a value has components: the CHANCE E[weight], the MEAN
E[weight * payments], and the SQUARE E[weight * payments**2].
"""

from ...numerics.compiled import cubics
from ...numerics.compiled.compiling import compiled, inlined
from ...numerics.compiled.quads import Quad, filled, if_less, total
from .layout import CHANCE, MEAN, SQUARE, UNRECORDED, Plan, Work
from .spell import WHOLE, follow

Three = tuple[float, float, float]
OF_PIECE, OF_NODES = -1, -2


@inlined
def entered(plan: Plan, work: Work, move: int, panel: int, component: int) -> Quad:
    """One component of the value of making a move at each node of a panel."""
    target, course = plan.moves[move].target, work.course
    piece = course.piece[panel]
    if plan.moves[move].within:
        value: Quad = course.inner[panel + plan.moves[move].within, component]
        return value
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
    for panel in range(first, last, 1 + program.members):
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

    With the number of a `spell`, it adds up each move's hazard times its sum at risk. With `OF_PIECE` the components
    become the value of entering the state in the panels' piece, and with `OF_NODES` they are kept at the nodes.
    """
    program, course = plan.programs[state], work.course
    first_move, moves = program.first_move, program.last_move - program.first_move
    (chance, mean, square), piece = after, course.piece[first]
    is_past = piece < work.present
    chances, means, squares = filled(0.0), filled(0.0), filled(0.0)
    for panel in range(last - 1 - program.members, first - 1, -1 - program.members):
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
            course.inner[panel, SQUARE] = values
        if spell == OF_NODES:
            course.inner[panel, CHANCE], course.inner[panel, MEAN] = alive, value
        for place in range(moves if spell >= 0 else 0):
            gain = course.lumps[panel, place] + entered(plan, work, first_move + place, panel, MEAN)
            at_risk = gain - (value if course.width[panel] else filled(later))
            work.costs[spell, place] += cubics.dot(course.passing[panel, place], at_risk)
    if spell == OF_PIECE:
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
    last, course.count, work.survival = course.count - 1 - program.members, first, survival
    for move in range(program.first_move, program.last_move):
        if plan.moves[move].target == work.died:
            place = move - program.first_move
            force, lump = total(course.passing[last, place]) / course.width[last], course.lumps[last, place][0]
            return force, force * lump, force * lump * lump
    return 0.0, 0.0, 0.0
