"""A life's pieces of time, and how far ahead they must reach."""

import math

from ...model.clock import INSTANT
from ...numerics.compiled.compiling import compiled, inlined
from ...numerics.compiled.quads import filled
from . import calendar, cuts, payments
from .formulas import locate, member_of, read, run, set_calendar_clocks, set_plain_clocks, take_terms
from .layout import ALWAYS, DURING, FOLLOWED, LEAD, NO_ROOM, POLICY_DATES, Plan, Work

_ALWAYS_REACHED_AGE, _LONGEST = 80.0, 5000.0
_FADED = 1e-9


@compiled
def cut_life(plan: Plan, work: Work) -> None:
    """Cuts the life's own time: from its earliest doubt until the kernels take over, or to its end."""
    lives, life, ages = work.lives, work.life, work.kernels.ages
    now, end, earliest, has_claim = work.now, lives.end[life], work.now, False
    for spell in range(lives.first_spell[life], lives.first_spell[life + 1]):
        earliest = min(earliest, lives.spells[spell].start)
        program = plan.programs[lives.spells[spell].state]
        has_claim |= program.role == FOLLOWED or program.members > 0
    take_terms(plan, work, now)
    if len(ages) > 1:
        birth = lives.birth[work.row]
        end = min(end, birth + ages[locate(ages, 0, len(ages) - 1, 0, lives.own_until[life] - birth)])
    cuts.begin(work, earliest, max(end, now + 10 * INSTANT))
    cuts.add(work, now)
    for spell in range(lives.first_spell[life], lives.first_spell[life + 1]):
        cuts.add(work, lives.spells[spell].start)
        cuts.add(work, lives.spells[spell].stop)
    for row in range(lives.first_row[life], lives.first_row[life + 1]):
        take_terms(plan, work, lives.till[row - 1] if row > lives.first_row[life] else -math.inf)
        for gap in range(lives.gaps.shape[1]):
            cuts.add(work, lives.gaps[row, gap, 0])
            cuts.add(work, lives.gaps[row, gap, 1])
        for state in plan.order:
            for member in range(1 + plan.programs[state].members):
                _cut_for(plan, work, member_of(plan, state, member), has_claim)
    if plan.has_dated_moves:
        # A move on an anniversary enters a piece of its own, which ends before the payments of that date.
        policy = calendar.anchor(work, lives.cover_start[work.row])
        for year in range(calendar.period(work, policy, 12, earliest), calendar.period(work, policy, 12, end) + 2):
            cuts.add(work, calendar.date(work, policy, 12 * year) - 2 * LEAD)
            cuts.add(work, calendar.date(work, policy, 12 * year) - 1.5 * LEAD)
    place = 0
    while place < work.cut_count - 1 and not cuts.is_full(work):
        lower, upper = work.cuts[place], work.cuts[place + 1]
        if upper - lower > 1.01 * _widest(plan.widest, now, lower, upper):
            cuts.add(work, (lower + upper) / 2)
        else:
            place += 1


@inlined
def _widest(near: float, now: float, lower: float, upper: float) -> float:
    """The greatest width of a piece. Where all is smooth, pieces grow with their distance from the present."""
    if upper <= now:
        return 1 + now - upper
    return near + (0 if near < 1 and lower < now + 60 else (lower - now) / 4)


@compiled
def _cut_for(plan: Plan, work: Work, state: int, has_claim: bool) -> None:
    """Cuts where the value of entering a state jumps or bends, under one row of terms."""
    program, lives, row = plan.programs[state], work.lives, work.row
    lower, upper, is_followed = work.cuts[0], work.cuts[work.cut_count - 1], program.role == FOLLOWED
    if is_followed:
        cuts.at_switches(plan, work, state, math.nan, lower, upper, 0.0)
    for number in range(program.first_payment, program.last_payment):
        payment, limits = plan.payments[number], lives.limits[row, plan.payments[number].number]
        for duration in (0.0, limits[0], limits[0] + limits[1]):
            for time in (lives.till[row], limits[2], limits[3]):
                cuts.add(work, time - duration)
            if payment.cover == DURING or (payment.cover != ALWAYS and not duration):
                cuts.add(work, lives.cover_start[row] - duration)
                cuts.add(work, lives.cover_end[row] - duration)
            cuts.add(work, work.now - duration)  # Now divides backpay from later payments, and rules out some moves.
            months = payment.months
            is_coarse = is_followed or months > 1 or has_claim
            is_mark = duration or payment.varies or not limits[0]
            if payment.dates == POLICY_DATES and is_coarse and is_mark and duration < math.inf:
                policy = calendar.anchor(work, lives.cover_start[row])
                first = calendar.period(work, policy, months, lower + duration)
                for date in range(first, calendar.period(work, policy, months, upper + duration) + 2):
                    time = calendar.later(work, policy, months, calendar.date(work, policy, date * months), -duration)
                    # An undecided claim may have ended at any time, and then the large premiums since are owed.
                    if is_followed or time > work.now - 0.25 or (has_claim and months > 1):
                        cuts.add(work, time)


@compiled
def set_pieces(work: Work) -> None:
    """The cuts become the life's own pieces, and those of the kernels follow until its end."""
    lives, ages, edges = work.lives, work.kernels.ages, work.edges
    birth, own = lives.birth[lives.first_row[work.life + 1] - 1], work.cut_count - 1
    shared = locate(ages, 0, len(ages) - 1, 0, work.cuts[own] - birth - INSTANT) if len(ages) > 1 else 0
    if cuts.is_full(work) or own + len(ages) - shared >= len(edges):
        work.status = NO_ROOM
        return
    for place in range(own + 1):
        edges[place] = work.cuts[place]
    work.own, work.pieces, work.shift = own, own, shared - own
    while edges[work.pieces] < lives.end[work.life] - INSTANT and work.pieces + work.shift < len(ages) - 1:
        work.pieces += 1
        edges[work.pieces] = birth + ages[work.pieces + work.shift]
    work.present = locate(edges, 0, own + 1, 0, work.now + INSTANT) - 1


@compiled
def last_value(plan: Plan, work: Work, state: int, entry: float) -> float:
    """The time after which staying in a state is worth nothing."""
    program, lives = plan.programs[state], work.lives
    take_terms(plan, work, work.now)
    stop = work.now
    for member in range(1 + program.members):
        each = plan.programs[member_of(plan, state, member)]
        stop = max(stop, lives.last_exit[work.life, each.state] if each.state >= 0 else stop)
        for number in range(each.first_payment, each.last_payment):
            stop = max(stop, payments.window(plan, work, number, entry)[1])
    # A source goes on to the end of the last piece, for a cubic would not follow it if it broke off.
    return max(min(stop, lives.end[work.life] if program.state >= 0 else work.edges[work.pieces]), work.now)


@compiled
def _fading_time(plan: Plan, work: Work) -> float:
    """When death and interest leave nothing of value: undefined if they never do.

    The lives in paying states are projected in long steps, at a short and at a long duration. A move takes a whole
    step, which overstates survival and so errs on the safe side.
    """
    lives, shares = work.lives, work.shares
    take_terms(plan, work, work.now)
    time = max(work.now, lives.birth[work.row] + _ALWAYS_REACHED_AGE)
    for state in range(plan.states):
        shares[0, state] = shares[1, state] = plan.programs[state].is_kept
    while time < min(lives.end[work.life], work.now + _LONGEST):
        step, growth = max(2.0, (time - work.now) / 25), 1.0
        for state in range(plan.states):
            program = plan.programs[state]
            if not program.is_kept:
                continue
            work.is_stepped[0] = work.is_stepped[1] = False
            set_plain_clocks(work, 0, filled(time), filled(1.0))
            set_plain_clocks(work, 1, filled(time), filled(1.0 + time - work.now))
            set_calendar_clocks(work, program.clocks, work.now - 1, 0, 2)
            run(plan, work, program.first_op, program.delay_op, 0, 2)
            for slot in range(2):
                force = 1e-300
                for number in range(program.first_move, program.last_move):
                    force += _rate(plan, work, number, slot)
                leaving = -shares[slot, state] * math.expm1(-force * step)
                shares[slot, state] *= math.exp(-force * step)
                for number in range(program.first_move, program.last_move):
                    shares[slot, plan.moves[number].target] += leaving * _rate(plan, work, number, slot) / force
                for number in range(program.first_payment, program.last_payment):
                    size = abs(read(plan, work, plan.payments[number].amount, slot)[0]) / lives.scale[work.life]
                    growth = size if size > growth else growth
        time += step
        left = 0.0
        for state in range(plan.states):
            left += max(shares[0, state], shares[1, state]) * plan.programs[state].is_kept
        knot = locate(work.money.knots, 0, len(work.money.knots), 0, time)
        if left * growth * math.exp(work.money.intercepts[knot] - work.money.forces[knot] * time) < _FADED:
            return time
    return lives.end[work.life] if lives.end[work.life] < work.now + _LONGEST else math.nan


@compiled
def _rate(plan: Plan, work: Work, number: int, slot: int) -> float:
    """A move's hazard. An invalid one counts as huge, so that the engine gets there and refuses if the life does."""
    rate = read(plan, work, plan.moves[number].hazard, slot)[0]
    return min(rate, 1e12) if rate >= 0 else 1e12


@compiled
def find_ends(plan: Plan, work: Work) -> None:
    """Brings each late end forward to when the life has faded. It is undefined if the life never does."""
    lives = work.lives
    for life in range(len(lives.now)):
        if lives.end[life] > lives.birth[lives.first_row[life]] + _ALWAYS_REACHED_AGE + 20:
            work.life, work.now = life, lives.now[life]
            faded = _fading_time(plan, work) + lives.lingering[life]
            lives.end[life] = lives.end[life] if faded > lives.end[life] else faded
