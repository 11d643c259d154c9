"""The way into the compiled engine, and its loop over lives."""

from ...numerics.compiled.compiling import compiled, entry_point
from . import backward, forward, kernels, mesh, recorded
from .layout import BUILD_KERNELS, FIND_ENDS, NO_ROOM, SOLVED, Plan, Work


@entry_point
def run(job: int, plan: Plan, work: Work, first: int) -> int:
    """Does one of the engine's jobs, and gives its status, or how far it got.

    All the jobs are one piece of machine code, which is quicker to compile and to load than three.
    """
    if job == FIND_ENDS:
        mesh.find_ends(plan, work)
        return SOLVED
    return kernels.build(plan, work) if job == BUILD_KERNELS else _solve_lives(plan, work, first)


@compiled
def _solve_lives(plan: Plan, work: Work, first: int) -> int:
    """Solves the lives from `first` on. Gives the number of the first one for which there was no room, if any."""
    lives = work.lives
    for life in range(first, len(lives.now)):
        work.life, work.now, work.status = life, lives.now[life], SOLVED
        backward.solve(plan, work)
        for spell in range(lives.first_spell[life], lives.first_spell[life + 1]):
            if work.status == SOLVED:
                recorded.value_spell(plan, work, spell)
        if work.status == NO_ROOM:
            return life
        work.statuses[life] = work.status
        if work.itemises and work.status == SOLVED:
            forward.project(plan, work)
    return len(lives.now)
