"""Lays out lives, money and room for the compiled engine."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.anniversaries import MONTHS
from ..model.clock import DAYS_PER_YEAR, INSTANT
from ..model.interest import Discount
from ..model.lives import Lives
from ..numerics.arrays import Floats
from ..numerics.compiled.quads import QUADS
from .compiled import layout
from .compiled.layout import LEAD, SLOTS, Continuance, KernelRows, Kernels, Money, Policies, SpellPanels, Work
from .plan import Compiled

_NONE: Floats = np.empty(0)

NO_CONTINUANCE = Continuance(
    durations=_NONE,
    step_at=np.empty(0, np.int64),
    place=np.empty(0, np.int64),
    is_needed=np.empty(0, bool),
    longest=np.empty((0, 0)),
    exits=np.empty((0,) * 6, QUADS),
    bands=_NONE,
    shapes=np.empty((0,) * 3, QUADS),
    waiting=_NONE,
    ripples=np.empty(0, QUADS),
    so_far=np.empty(0, QUADS),
)
_NO_ROWS = KernelRows(np.empty(0, np.int64), np.empty((0,) * 5, QUADS), np.empty((0,) * 4, QUADS))
NO_KERNELS = Kernels(
    young=0.0,
    drops_degrees=False,
    ages=_NONE,
    spans=_NONE,
    entries=_NONE,
    is_needed=np.empty(0, bool),
    far=np.empty(0, np.int64),
    terms=np.empty(0, layout.TERM),
    coarse=_NO_ROWS,
    fine=_NO_ROWS,
    continuance=NO_CONTINUANCE,
)


def quads(*shape: int) -> layout.Quads:
    """An array of zero quads. None straddles two lines of the processor's cache, which would be slow to read."""
    count = math.prod(shape)
    memory = np.zeros(4 * count + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + 4 * count].view(QUADS).reshape(shape)


def money(discount: Discount, periods: Floats = _NONE, since: float = 0, until: float = 0) -> Money:
    """Lays out a discount for the compiled code, with the months between two times."""
    knots, forces, origin = discount.knots, discount.forces, discount.origin
    points = np.r_[knots[:1], knots] if len(knots) else np.array([origin])
    passed = (
        np.r_[0, np.cumsum(forces[1:] * np.diff(points, append=points[-1])[1:])][:-1] if len(knots) else np.zeros(0)
    )
    passed = np.r_[0.0, passed]
    now = int(np.searchsorted(knots, origin))
    intercepts = forces * points - passed + passed[now] + forces[now] * (origin - points[now])
    known_from = max((upper - INSTANT for lower, upper, _ in discount.gaps if lower < origin), default=-np.inf)
    known_until = min((lower + INSTANT for lower, _, _ in discount.gaps if lower >= origin), default=np.inf)
    first, last = np.searchsorted(MONTHS, np.array([since, until]) * DAYS_PER_YEAR).clip(2, len(MONTHS) - 15).tolist()
    edges = MONTHS[first - 2 : last + 14] / DAYS_PER_YEAR
    opens, closes = edges[:-1], edges[1:]
    is_known = (opens >= known_from) & (closes <= known_until)
    is_plain = is_known & (np.searchsorted(knots, opens + INSTANT) == np.searchsorted(knots, closes - INSTANT))
    by_day, daily = quads(len(opens)), -discount.force(opens) / DAYS_PER_YEAR
    with np.errstate(over="ignore", invalid="ignore"):
        by_day["lanes"] = (
            np.where(is_plain, discount(opens), np.nan)[:, None] * daily[:, None] ** np.arange(4) / [1, 1, 2, 6]
        )
        accruing = np.where((closes > known_from) & (closes <= known_until), discount(closes - LEAD), np.nan) / (
            12 * (closes - opens)
        )
    return Money(
        knots,
        forces,
        intercepts,
        float(abs(forces[-1])),
        first - 2,
        edges,
        by_day,
        accruing,
        known_from,
        known_until,
        periods,
    )


def policies(compiled: Compiled, lives: Lives, now: Floats, constants: Floats | None = None) -> Policies:
    """Lays out lives for the compiled code, as yet with no spells and no end to their payments."""
    terms, count = lives.terms, len(lives)
    never = np.full((count, compiled.plan.states), np.inf)
    excludes_gaps = all(payment.excludes_gaps for payment in compiled.payments)
    return Policies(
        on_calendar=terms.on_calendar,
        first_row=lives.offsets,
        till=lives.till,
        birth=np.ascontiguousarray(terms.birth),
        cover_start=np.ascontiguousarray(terms.cover_start),
        cover_end=np.ascontiguousarray(terms.cover_end),
        gaps=terms.gaps if terms.gaps is not None and excludes_gaps else np.empty((len(terms.birth), 0, 2)),
        constants=compiled.constants_of(terms) if constants is None else constants,
        limits=compiled.limits_of(terms),
        now=now,
        end=np.full(count, np.inf),
        own_until=now,
        lingering=np.zeros(count),
        scale=np.ones(count),
        last_entry=never,
        last_exit=never,
        blend=np.ones((count, 0)),
        first_spell=np.zeros(count + 1, np.int64),
        spells=np.empty(0, layout.SPELL),
    )


def work(compiled: Compiled, lives: Policies, worth: Money, kernels: Kernels = NO_KERNELS, room: int = 1) -> Work:
    """Lays out the memory for a question. What is never touched costs nothing, so there is `room` to spare."""
    plan, spells = compiled.plan, len(lives.spells)
    states, programs = plan.states, len(plan.programs)
    moves = int((plan.programs["last_move"] - plan.programs["first_move"]).max(initial=0))
    panels, items, pieces = (
        4096 * room,
        8192 * room,
        256 * room + len(kernels.ages) + len(kernels.continuance.durations),
    )

    def floats(*shape: int) -> Floats:
        return np.zeros(shape)

    def wholes(*shape: int) -> np.ndarray:
        return np.zeros(shape, np.int64)

    of_panels = (wholes(panels), *floats(4, panels + 8), *quads(5, panels + 8), *quads(2, panels + 8, moves))
    parts: tuple[Any, ...] = (
        0,
        *of_panels,
        quads(panels + 8, 4),
        floats(panels + 8, 3),
        0,
        wholes(items, 4),
        quads(items, 2),
    )
    course = SpellPanels(*parts)
    return Work(
        lives=lives,
        money=worth,
        kernels=kernels,
        course=course,
        months=MONTHS,
        died=-1,
        divides=False,
        squares=False,
        itemises=False,
        status=layout.SOLVED,
        life=0,
        row=-1,
        now=0.0,
        registers=quads(compiled.registers),
        hints=wholes(len(plan.axes) + 1),
        knot=0,
        period=0,
        entry=0,
        far_row=-1,
        far_values=quads(len(kernels.coarse.blocks), len(kernels.terms)),
        lower=floats(SLOTS),
        upper=floats(SLOTS),
        steps=quads(SLOTS),
        is_stepped=wholes(SLOTS),
        cuts=floats(pieces + 1024),
        cut_count=0,
        due=np.zeros(len(plan.payments), layout.DUE),
        move_dates=floats(len(plan.moves)),
        survival=1.0,
        onset=math.inf,
        edges=floats(pieces + 1),
        pieces=0,
        own=0,
        present=0,
        shift=0,
        values=quads(states, pieces, 3),
        if_covered=quads(states, pieces),
        at_edge=floats(states, pieces + 1, 3),
        first_panel=wholes(programs, pieces + 1),
        known=quads(states, 3),
        pending=quads(pieces, states, 4, moves, 3),
        rows=np.zeros((pieces, states, 4), layout.ROW),
        row_shares=quads(pieces, states, 4),
        entering=quads(states, pieces),
        ripples=quads(len(plan.payments)),
        sources=quads(programs, pieces),
        arrived=quads(programs, pieces + 1, 3),
        changes=floats(states),
        shares=floats(2, states),
        after=floats(states + 1, 3),
        arriving=floats(programs, pieces + 1),
        spell_rows=wholes(spells, 6),
        costs=floats(spells, moves),
        tallies=np.zeros(spells, layout.TALLY),
        statuses=wholes(len(lives.now)),
        flows=floats(len(worth.periods) + 1, len(compiled.payments), 2),
    )


def with_more_room(compiled: Compiled, old: Work) -> Work:
    """The same question, and the answers so far."""
    new = work(compiled, old.lives, old.money, old.kernels, 8 * len(old.course.piece) // 4096)
    kept = ("died", "divides", "squares", "itemises", "costs", "tallies", "statuses", "flows")
    return replace(new, **{name: getattr(old, name) for name in kept})
