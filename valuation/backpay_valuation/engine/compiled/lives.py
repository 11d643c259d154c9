"""The engine's loop over lives."""

from ...numerics.compiling import entry_point
from . import backward, forward
from .layout import NO_ROOM, SOLVED, Plan, Work


@entry_point
def solve_lives(plan: Plan, work: Work, first: int) -> int:
    """From the life `first` on. Gives the number of the first one for which there was no room, if any."""
    lives = work.lives
    for life in range(first, len(lives.now)):
        work.life, work.now, work.status = life, lives.now[life], SOLVED
        work.knot = 0
        backward.solve(plan, work)
        for spell in range(lives.first_spell[life], lives.first_spell[life + 1]):
            if work.status == SOLVED:
                backward.value_spell(plan, work, spell)
        if work.status == NO_ROOM:
            return life
        work.statuses[life] = work.status
        if work.itemises and work.status == SOLVED:
            forward.project(plan, work)
    return len(lives.now)
