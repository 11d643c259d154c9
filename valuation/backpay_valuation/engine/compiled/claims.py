"""Moves between the states of one claim, whose clock they do not restart.

Given its onset, a claim is a Markov chain on its states. So each panel of a spell is followed by one for each of
those states, its *members*, over the same stretch of time. Within that stretch they are improved in turn.
"""

from ...numerics.compiled import cubics
from ...numerics.compiled.compiling import compiled, inlined
from ...numerics.compiled.quads import Quad, absolute, filled, total
from .formulas import member_of
from .layout import CHANCE, MEAN, OCCUPANCY, SQUARE, UNRECORDED, Plan, Work
from .mesh import last_value
from .spell import WHOLE, follow
from .worth import OF_NODES, at_death, sweep

_SETTLED, _MOST_ROUNDS = 1e-10, 100


@compiled
def follow_on(plan: Plan, work: Work, state: int, entry: float, first: int, stop: float) -> None:
    """A spell with panels from `first` on has been followed until `stop`. Lives that it has passed on go further."""
    if plan.programs[state].members and first < work.course.count:
        survival = work.survival
        follow(plan, work, state, entry, stop, last_value(plan, work, state, entry), UNRECORDED, WHOLE)
        work.survival = survival


@compiled
def settle(plan: Plan, work: Work, state: int, entry: float, first: int, last: int, end: int) -> None:
    """Finds the value of being in each member in some panels. That in those from `last` until `end` is known."""
    course, members = work.course, plan.programs[state].members
    for lead in range(last - 1 - members, first - 1 if members else last, -1 - members):
        for member in range(1, 1 + members):
            panel, after = lead + member, work.after[member]
            if panel + 1 + members < end:
                for component in range(3):
                    after[component] = course.before[panel + 1 + members, component]
            elif work.died >= 0:
                after[CHANCE], after[MEAN], after[SQUARE] = at_death(plan, work, member_of(plan, state, member), entry)
            else:
                after[CHANCE], after[MEAN], after[SQUARE] = 1.0, 0.0, 0.0
            for component in range(3):
                course.inner[panel, component], course.before[panel, component] = (
                    filled(after[component]),
                    after[component],
                )
        for _ in range(_MOST_ROUNDS):
            is_settled = True
            for member in range(1, 1 + members):
                panel, after = lead + member, work.after[member]
                later = after[CHANCE], after[MEAN], after[SQUARE]
                at_start = sweep(plan, work, member_of(plan, state, member), panel, panel + 1, later, OF_NODES)
                for component in range(3):
                    is_settled &= not abs(at_start[component] - course.before[panel, component]) > _SETTLED * abs(
                        at_start[component]
                    )
                    course.before[panel, component] = at_start[component]
            if is_settled:
                break


@compiled
def spread(plan: Plan, work: Work, state: int, first: int, last: int, end: int, mass: float) -> None:
    """The transpose: notes the members' OCCUPANCY until `end`, for a mass in a spell that stops at `last`."""
    course, members, masses = work.course, plan.programs[state].members, work.after
    for member in range(1, 1 + members):
        masses[member, 0] = 0.0
    for lead in range(first, end, 1 + members):
        course.inner[lead, OCCUPANCY] = course.staying[lead] * (course.reached[lead] * mass if lead < last else 0.0)
        for member in range(1, 1 + members):
            course.inner[lead + member, OCCUPANCY] = course.staying[lead + member] * masses[member, 0]
        for _ in range(_MOST_ROUNDS if members else 0):
            change, size = 0.0, 0.0
            for member in range(1, 1 + members):
                panel, inflow = lead + member, filled(0.0)
                for origin in range(1 + members):
                    program = plan.programs[member_of(plan, state, origin)]
                    for move in range(program.first_move, program.last_move):
                        if plan.moves[move].within and origin + plan.moves[move].within == member:
                            passing = course.passing[lead + origin, move - program.first_move]
                            inflow += course.inner[lead + origin, OCCUPANCY] * passing
                occupancy, masses[member, 1] = carry(work, panel, masses[member, 0], inflow)
                change += total(absolute(occupancy - course.inner[panel, OCCUPANCY]))
                course.inner[panel, OCCUPANCY], size = occupancy, size + total(absolute(occupancy))
            if not change > _SETTLED * size:
                break
        for member in range(1, 1 + members):
            masses[member, 0] = masses[member, 1]


@inlined
def carry(work: Work, panel: int, mass: float, inflow: Quad) -> tuple[Quad, float]:
    """The occupancy of a panel and the mass that stays beyond it, given the mass at its start and what flows in."""
    course = work.course
    staying = course.staying[panel]
    if course.through[panel] < 0:
        return inflow / course.force[panel] + staying * mass, 0.0
    return staying * (mass + cubics.so_far(inflow / staying)), course.through[panel] * (mass + total(inflow / staying))
