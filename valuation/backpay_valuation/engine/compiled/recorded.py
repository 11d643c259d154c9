"""Values the spells that a life is recorded to be in, or may be in: its branches."""

import math

from ...numerics.compiled.compiling import compiled, inlined
from ...numerics.compiled.quads import filled
from . import claims, entries, mesh
from .layout import INVALID, MEAN, NEGLIGIBLE, RECORDED, SOLVED, SQUARE, SWEPT, UNRECORDED, Plan, Work
from .spell import WHOLE, follow
from .worth import Three, at_death, sweep, tally


@compiled
def follow_all(plan: Plan, work: Work) -> None:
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
            rows[2], work.tallies[number].stayed = rows[1], _lasting(work, rows[0], rows[1])
            continue
        rows[0], work.onset = course.count, spell.onset
        follow(plan, work, spell.state, spell.entry, spell.start, work.now, RECORDED, 1e-250)
        rows[1], work.tallies[number].stayed = course.count, work.survival
        claims.follow_on(plan, work, spell.state, spell.entry, rows[0], work.now)
        rows[2], work.onset = course.count, math.inf
        if not is_noted:
            entries.note(plan, work, spell.state, rows[0], rows[1], work.survival)


@inlined
def _lasting(work: Work, first: int, last: int) -> float:
    """The chance that a spell lasts through its first panels."""
    return float(work.course.reached[last - 1] * max(work.course.through[last - 1], 0.0)) if first < last else 1.0


@compiled
def classic(plan: Plan, work: Work, number: int, start: float) -> Three:
    """What a spell leads to from `start` on, given that it has lasted until then.

    That is the mean, the mean square, and what the spell earns if it lasts.
    """
    spell, rows, course = work.lives.spells[number], work.spell_rows[number], work.course
    rows[3] = rows[4] = rows[5] = course.count
    state, entry, start = spell.state, spell.entry, max(start, spell.start)
    if is_swept(plan, work, number) and start == work.now:
        return work.at_edge[state, work.present, MEAN], work.at_edge[state, work.present, SQUARE], 0.0
    stop = spell.stop if spell.stop < math.inf else mesh.last_value(plan, work, state, entry)
    follow(plan, work, state, entry, start, stop, UNRECORDED, NEGLIGIBLE)
    rows[4] = course.count
    claims.follow_on(plan, work, state, entry, rows[3], stop)
    rows[5] = course.count
    claims.settle(plan, work, state, entry, rows[3], rows[5], rows[5])
    (_, mean, square), earned = tally(plan, work, state, rows[3], rows[4], -1, 0, False)
    return mean + work.survival * earned, square + work.survival * earned * earned, earned


@inlined
def is_swept(plan: Plan, work: Work, number: int) -> bool:
    """Whether a spell's future is that of entering its state now."""
    spell = work.lives.spells[number]
    return bool(plan.programs[spell.state].role == SWEPT and spell.stop == math.inf and spell.start <= work.now)


@compiled
def value_spell(plan: Plan, work: Work, number: int) -> None:
    """Fills in the tally of one of the life's spells."""
    spell, sums, course = work.lives.spells[number], work.tallies[number], work.course
    state, entry, rows = spell.state, spell.entry, work.spell_rows[number]
    work.onset = spell.onset
    claims.settle(plan, work, state, entry, rows[0], rows[2], rows[2])
    moved, sums.earned = tally(plan, work, state, rows[0], rows[1], -1, 0, work.divides)
    sums.chance, sums.mean, sums.square = moved
    if work.died >= 0:
        force, mean, square = at_death(plan, work, state, entry)
        sums.stayed *= force
        sums.classic, sums.classic_square = (mean / force, square / force) if force else (0.0, 0.0)
    elif spell.until > work.now:
        sums.later = classic(plan, work, number, spell.until)[0]
        first = course.count
        follow(plan, work, state, entry, max(work.now, spell.start), min(spell.until, spell.stop), UNRECORDED, WHOLE)
        last = course.count
        claims.follow_on(plan, work, state, entry, first, min(spell.until, spell.stop))
        claims.settle(plan, work, state, entry, first, course.count, course.count)
        for place in range(work.costs.shape[1]):
            work.costs[number, place] = 0.0
        sums.classic = sums.later
        if first < last:
            sums.classic = sweep(plan, work, state, first, last, (1.0, sums.later, 0.0), number)[MEAN]
    else:
        sums.classic, sums.classic_square, sums.kept = classic(plan, work, number, work.now)
        sums.remaining = work.survival if spell.stop < math.inf else 0.0
    work.onset = math.inf
    if not math.isfinite(sums.chance + sums.mean + sums.classic) and work.status == SOLVED:
        work.status = INVALID
