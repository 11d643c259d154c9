"""Follows one spell: cuts it into panels, splits those that four nodes do not resolve, and adds them to the course."""

import math

from ...model.clock import INSTANT
from ...numerics.compiled import cubics
from ...numerics.compiled.compiling import compiled, inlined
from ...numerics.compiled.functions import exp
from ...numerics.compiled.quads import Quad, absolute, filled, if_less, quad, total, within
from . import cuts, dated_moves, payments
from .formulas import is_in, locate, member_of, read, run, set_calendar_clocks, set_plain_clocks, take_terms
from .layout import (
    ANY_TIME,
    IF_UNREPORTED,
    INVALID,
    NO_ROOM,
    POSSIBLE,
    SLOTS,
    SOLVED,
    SPARE,
    YEAR,
    Plan,
    Work,
)
from .payments import LARGEST

WHOLE = -1.0  # as the chance at which to stop: follow the spell however unlikely it has become
_LONGEST_STRETCH = 50.0
_BATCH = 48  # panels whose formulas are worked out together
_NARROW = 0.084  # A step of a month or less is resolved by one node.
_MOST_PASSING, _MOST_AROUND_DATE = 1.5, 0.4  # the integral of the hazards over a panel
_SUDDEN = 1e4  # At such a force, a spell ends as it begins.
_MILD = 0.004  # A sum on a move hardly feels such a change in the force of interest.
_ROUGH, _NEGLIGIBLE = 8e-3, 1e-9
# Hazards are often steep in a young spell, and delays near the present.
_YOUNG, _RECENT = (1 / 16, 1 / 2), (1 / 4, 1 / 32, 1 / 256)


@compiled
def follow(
    plan: Plan, work: Work, state: int, entry: float, start: float, stop: float, rule: int, least: float
) -> None:
    """Adds a spell's panels from `start` until `stop`, or until its chance of lasting is below `least`.

    `work.survival` is then that chance.

    Before the present, each move is weighted as `rule` says.
    """
    program, lives = plan.programs[state], work.lives
    work.survival, least = 1.0, WHOLE if program.members else least
    piece = locate(work.edges, 1, work.pieces - 1, work.present, start + INSTANT)
    while start < stop - INSTANT and work.status == SOLVED and work.survival > least:
        take_terms(plan, work, start + INSTANT)
        end = min(stop, lives.till[work.row], start + _LONGEST_STRETCH)
        has_delays = program.has_delays >> rule & 1 and start < work.now - INSTANT
        end = min(end, work.now) if has_delays else end
        _cut(plan, work, state, entry, start, end, piece, has_delays)
        while cuts.is_full(work) and end > start + 0.01:
            end = (start + end) / 2
            _cut(plan, work, state, entry, start, end, piece, has_delays)
        if cuts.is_full(work):
            work.status = INVALID
        piece = _walk(plan, work, state, entry, piece, rule, least, has_delays)
        start = end
    if work.survival <= least:
        work.survival = 0.0


@compiled
def _cut(plan: Plan, work: Work, state: int, entry: float, start: float, end: float, piece: int, delays: int) -> None:
    cuts.begin(work, start, end)
    for member in range(1 + plan.programs[state].members):
        _cut_for(plan, work, member_of(plan, state, member), entry, start, end)
    while piece < work.pieces and work.edges[piece + 1] < end:
        piece += 1
        cuts.add(work, work.edges[piece])
    if work.own < work.pieces:
        cuts.add(work, work.lives.cover_start[work.row])
        cuts.add(work, work.lives.cover_end[work.row])
    if delays:
        for delay in _RECENT:
            cuts.add(work, work.now - delay)


@inlined
def _cut_for(plan: Plan, work: Work, state: int, entry: float, start: float, end: float) -> None:
    program, money = plan.programs[state], work.money
    cuts.at_switches(plan, work, state, entry, start, end, 0.0)
    if program.has_knots:
        knot = locate(money.knots, 0, len(money.knots), work.knot, start)
        while knot < len(money.knots) and money.knots[knot] < end:
            if program.has_knots > 1 or abs(money.forces[knot + 1] - money.forces[knot]) > _MILD:
                cuts.add(work, money.knots[knot])
            knot += 1
    if program.is_steep:
        for duration in _YOUNG:
            cuts.add(work, entry + duration)
    for number in range(program.first_payment, program.last_payment):
        due = work.due[number]
        payments.open_payment(plan, work, number, entry, start)
        if not payments.is_on_dates(plan, number):
            cuts.add(work, due.opens)
            cuts.add(work, due.closes)
        elif work.squares or plan.payments[number].is_apart:
            # A square cannot be spread over nodes, and nor can a large sum in a state that lives pass through.
            while due.date < min(end, due.closes):
                cuts.add(work, due.date)
                payments.advance(plan, work, number)
            payments.open_payment(plan, work, number, entry, start)
    for number in range(program.first_move, program.last_move if program.has_dates else 0):
        work.move_dates[number] = date = math.inf
        if plan.moves[number].dates != ANY_TIME:
            work.move_dates[number] = date = dated_moves.next_date(plan, work, number, entry, start)
        while date < end:
            cuts.add(work, date)
            date = dated_moves.next_date(plan, work, number, entry, date + 10 * INSTANT)


@inlined
def _steps(work: Work, slot: int) -> tuple[Quad, Quad]:
    """Where each step of a panel begins, and its width. A lane that is not needed has none."""
    lower, upper, steps = work.lower[slot], work.upper[slot], work.steps[slot]
    begins = if_less(steps, lower, lower, if_less(upper, steps, upper, steps))
    return begins, quad(begins[1], begins[2], begins[3], upper) - begins


@compiled
def _lay_panels(plan: Plan, work: Work, state: int, entry: float, start: float, takes_steps: bool) -> int:
    """Fills slots downward with the next panels from the duration `start` on. Gives the last slot that it filled."""
    program, levels, slot = plan.programs[state], plan.numbers[plan.programs[state].steps :], _BATCH
    cut = locate(work.cuts, 0, work.cut_count, 0, entry + start + INSTANT / 2)
    step = locate(levels, 0, program.step_count, 0, start + INSTANT)
    while slot > 0 and cut < work.cut_count:
        slot -= 1
        stop, end, lanes = work.cuts[cut] - entry, start, 0
        b = c = d = math.inf
        while lanes < 4 and end < stop:
            level = levels[step] if step < program.step_count else math.inf
            following = stop if level > stop - INSTANT else level
            if lanes and not (takes_steps and following - end < _NARROW and (lanes > 1 or end - start < _NARROW)):
                break
            b, c, d = end if lanes == 1 else b, end if lanes == 2 else c, end if lanes == 3 else d
            end, lanes, step = following, lanes + 1, step + (level < following + INSTANT)
        work.lower[slot], work.upper[slot], work.steps[slot] = start, end, quad(start, b, c, d)
        work.is_stepped[slot], start, cut = lanes > 1, end, cut + (end == stop)
    return slot


@compiled
def _evaluate(plan: Plan, work: Work, state: int, entry: float, first: int, last: int, has_delays: int) -> None:
    program = plan.programs[state]
    for slot in range(first, last):
        duration = work.lower[slot] + cubics.nodes() * (work.upper[slot] - work.lower[slot])
        if work.is_stepped[slot]:
            begins, widths = _steps(work, slot)
            duration = if_less(0.0, widths, begins + widths * 0.5, work.upper[slot] - 2 * INSTANT)
        set_plain_clocks(work, slot, duration + entry, duration)
    if program.clocks >> YEAR:
        set_calendar_clocks(work, program.clocks, entry, first, last)
    for member in range(1 + program.members):
        each = plan.programs[member_of(plan, state, member)]
        run(plan, work, each.first_op, each.dated_op, first, last)
    if has_delays:
        run(plan, work, program.delay_op, program.linear_op, first, last)


@compiled
def _walk(plan: Plan, work: Work, state: int, entry: float, piece: int, rule: int, least: float, delays: int) -> int:
    """Goes through the panels between the cuts, which wait on a stack (earliest on top). Gives the last piece."""
    program, lower, upper, course = plan.programs[state], work.lower, work.upper, work.course
    laid, top, bottom, members = work.cuts[0] - entry, -1, 0, program.members
    takes_steps = program.takes_steps and least != WHOLE and not delays
    while work.status == SOLVED and work.survival > least:
        if top < bottom:
            if laid >= work.cuts[work.cut_count - 1] - entry:
                break
            top, bottom = _BATCH - 1, _lay_panels(plan, work, state, entry, laid, takes_steps)
            laid = upper[bottom]
            _evaluate(plan, work, state, entry, bottom, _BATCH, delays)
        a, b = lower[top], upper[top]
        while piece < work.pieces - 1 and work.edges[piece + 1] <= entry + a + min(INSTANT, (b - a) / 2):
            piece += 1
        if course.count + 3 * (1 + program.members) > len(course.piece):
            work.status = NO_ROOM
            break
        for member in range(1 + members if program.has_dates or work.squares else 0):
            _add_dates(plan, work, member_of(plan, state, member), entry, entry + a, piece, rule, delays)
        # The members of a claim are all tried before any is added.
        point, member, is_trial = math.inf, 0, members > 0
        while point == math.inf and member <= members:
            number = member_of(plan, state, member)
            if plan.programs[number].curved_switch < plan.programs[number].last_switch:
                point = cuts.curved_switch(plan, work, number, entry, a, b)
            if point == math.inf:
                point = _add_panel(plan, work, number, entry, top, piece, rule, least, is_trial)
            member, is_trial = (0, False) if is_trial and member == members else (member + 1, is_trial)
        if point == math.inf:
            top -= 1
        elif top + 2 < SPARE and a < point < b:
            lower[top], lower[top + 1], upper[top + 1] = point, a, point
            work.steps[top + 1], work.is_stepped[top + 1] = work.steps[top], work.is_stepped[top]
            top += 1
            _evaluate(plan, work, state, entry, top - 1, top + 1, delays)
        else:
            work.status = INVALID
    return piece


@inlined
def _is_rough(values: Quad, size: float) -> bool:
    """Whether four nodes miss a function by enough to matter. A unit of it amounts to `size` in the panel."""
    rough = cubics.roughness(cubics.series_of(values))
    return rough * size > _NEGLIGIBLE and rough > _ROUGH * cubics.dot(absolute(values), cubics.weights())


@inlined
def _unreported(plan: Plan, work: Work, number: int, slot: int) -> Quad:
    known = read(plan, work, plan.moves[number].cdf, slot)
    if not within(known, -1e-12, 1 + 1e-12):
        work.status = INVALID
    return if_less(known, 1.0, 1.0 - known, 0.0)


@inlined
def _add_panel(
    plan: Plan, work: Work, state: int, entry: float, slot: int, piece: int, rule: int, least: float, is_trial: bool
) -> float:
    """Gives infinity if the panel will do, and otherwise the duration at which to split it."""
    program, course = plan.programs[state], work.course
    lower, width, panel = work.lower[slot], work.upper[slot] - work.lower[slot], course.count
    start, masses, is_past = entry + lower, cubics.weights() * width, piece < work.present
    middle, size = start + width / 2, width * (1.0 if least == WHOLE or is_past else work.survival)
    force, is_rough, is_stepped = filled(0.0), False, work.is_stepped[slot]
    if is_stepped:
        masses = _steps(work, slot)[1]
    for number in range(program.first_move, program.last_move):
        move = plan.moves[number]
        hazard = read(plan, work, move.hazard, slot) if move.dates == ANY_TIME else filled(0.0)
        if not within(hazard, 0.0, LARGEST):
            work.status = INVALID
        force += hazard
        is_rough |= move.is_smooth and not is_stepped and _is_rough(hazard, size)
        weight = plan.weights[rule, number] if is_past else POSSIBLE
        if weight != POSSIBLE:
            hazard = hazard * _unreported(plan, work, number, slot) if weight == IF_UNREPORTED else filled(0.0)
            is_rough |= weight == IF_UNREPORTED and _is_rough(hazard, size)
        course.passing[panel, number - program.first_move] = hazard * masses
        course.lumps[panel, number - program.first_move] = filled(0.0)
    passing = total(force * masses)
    is_sudden = least == WHOLE and passing > 30 and within(force, _SUDDEN, LARGEST)
    if not is_sudden and passing + work.money.steepest * width > _MOST_PASSING:
        return lower + width * (0.5 if passing < 16 or least == WHOLE else 0.125)
    for number in range(program.first_payment, program.last_payment):
        payment, due = plan.payments[number], work.due[number]
        if passing > _MOST_AROUND_DATE and payment.months != 1 and payments.is_on_dates(plan, number):
            is_rough |= due.date < min(start + width, due.closes) - INSTANT
        if payment.is_smooth and is_in(middle, due.opens, due.closes):
            is_rough |= _is_rough(read(plan, work, payment.amount, slot), size / work.lives.scale[work.life])
    if is_rough and not is_sudden and width > 1e-13 * lower + 1e-120:
        # What is too steep is most likely so at the spell's start, or at the present.
        return lower + width * (0.2 if lower == 0 else 0.8 if abs(start + width - work.now) < INSTANT else 0.5)
    if is_rough and not is_sudden:
        work.status = INVALID
    if is_trial:
        return math.inf

    through, staying, force = 1.0, filled(1.0), force * masses
    if is_stepped:
        through, staying = _exp(-passing), _onto_nodes(work, slot, program.last_move - program.first_move, force)
    elif is_sudden:
        staying = cubics.mass_at(-1.0) / force
    elif passing:
        through, staying = _exp(-passing), exp(-cubics.so_far(force))
    running = filled(0.0)
    for number in range(program.first_payment, program.last_payment):
        payment, due = plan.payments[number], work.due[number]
        if payments.is_on_dates(plan, number):
            if due.date < start + width:
                running += payments.pay_on_dates(plan, work, state, number, entry, start, width, start + width)
        elif is_in(middle, due.opens, due.closes) and payment.first_op < 0:
            amount = read(plan, work, payment.amount, slot)
            if payment.dates != ANY_TIME:
                running += payments.accrue(plan, work, number, amount, start, width)
            elif payment.move < 0:
                running += payments.pay_at_any_time(plan, work, number, amount, start, width) * cubics.weights() * width
            else:
                course.lumps[panel, payment.move] += payments.pay_at_any_time(plan, work, number, amount, start, width)
                if not within(course.lumps[panel, payment.move], -LARGEST, LARGEST):
                    work.status = INVALID
    close_panel(work, program.is_member, piece, start, width, force, running, staying, -1.0 if is_sudden else through)
    return math.inf


@inlined
def _onto_nodes(work: Work, slot: int, moves: int, force: Quad) -> Quad:
    """Spreads the stays and the exits of a panel's steps over its Gauss nodes. Gives the chance of staying at those."""
    (begins, widths), course = _steps(work, slot), work.course
    before = quad(0.0, force[0], force[0] + force[1], force[0] + force[1] + force[2])
    square = force * force
    stay = exp(-before - 0.5 * force) * (1.0 + square * (1 / 24 + square * (1 / 1920 + square * (1 / 322560))))
    # Those who stay are found more toward a step's start.
    pace = 2 / (work.upper[slot] - work.lower[slot])
    a = (begins - work.lower[slot] - widths * force * (1 / 12 - square * (1 / 720))) * pace - 1.0
    powers = cubics.powers_between(a, a + widths * pace)
    staying = cubics.masses_from(stay * widths, powers) / cubics.weights() * (pace / 2)
    for move in range(moves):
        course.passing[course.count, move] = (
            cubics.masses_from(stay * course.passing[course.count, move], powers) / staying
        )
    return staying


@inlined
def _exp(x: float) -> float:
    return exp(filled(x))[0]


@inlined
def close_panel(
    work: Work,
    is_member: int,
    piece: int,
    start: float,
    width: float,
    force: Quad,
    running: Quad,
    staying: Quad,
    through: float,
) -> None:
    """Completes the panel that is being added, and carries the chance of lasting through it."""
    course, lives, edges = work.course, work.lives, work.edges
    panel, pace = course.count, 2 / (edges[piece + 1] - edges[piece])
    if not within(running, -LARGEST, LARGEST):
        work.status = INVALID
    course.piece[panel], course.width[panel] = piece, width
    middle = start + width / 2
    course.covered[panel] = is_in(middle, lives.cover_start[work.row], lives.cover_end[work.row])
    course.position[panel] = (start - edges[piece] + cubics.nodes() * width) * pace - 1.0
    course.force[panel], course.running[panel], course.staying[panel] = force, running, staying
    course.reached[panel], course.through[panel] = work.survival, through
    work.survival *= 1.0 if is_member else max(through, 0.0)
    course.count = panel + 1


@compiled
def _add_dates(
    plan: Plan, work: Work, state: int, entry: float, time: float, piece: int, rule: int, delays: int
) -> None:
    """Adds a panel of no width for the moves that fall on a date and one for the sums that are set apart."""
    program, course, weights = plan.programs[state], work.course, cubics.weights()
    first, last = program.first_move, program.last_move
    moving, is_date, instant = 0.0, False, time + INSTANT
    for number in range(first, last):
        course.passing[course.count, number - first] = course.lumps[course.count, number - first] = filled(0.0)
        if program.has_dates and work.move_dates[number] <= time + INSTANT:
            chance, is_date = dated_moves.probability(plan, work, state, number, entry, time), True
            moving += chance if chance > -1e-12 else math.nan
            work.move_dates[number] = dated_moves.next_date(plan, work, number, entry, time + 10 * INSTANT)
            weight = plan.weights[rule, number] if piece < work.present else POSSIBLE
            passing = weights * (chance * (weight >= POSSIBLE))
            if weight == IF_UNREPORTED:
                work.lower[SPARE] = work.upper[SPARE] = time - entry
                _evaluate(plan, work, state, entry, SPARE, SLOTS, delays)
                passing *= _unreported(plan, work, number, SPARE)
            course.passing[course.count, number - first] = passing
            _pay_on_move(plan, work, state, number - first, entry, time)
    if not moving <= 1 + 1e-12:
        work.status = INVALID
    if is_date:
        close_panel(
            work, program.is_member, piece, time, 0.0, weights * moving, filled(0.0), filled(1.0), max(1 - moving, 0.0)
        )
    running, is_date = filled(0.0), program.members > 0 or program.is_member > 0
    for number in range(program.first_payment, program.last_payment):
        is_apart = plan.payments[number].is_apart or (work.squares and payments.is_on_dates(plan, number))
        if is_apart and is_in(instant, work.due[number].date, work.due[number].closes):
            running += payments.pay_on_dates(plan, work, state, number, entry, time, 0.0, time + 3 * INSTANT)
            is_date = True
    if is_date:
        for number in range(last - first):
            course.passing[course.count, number] = course.lumps[course.count, number] = filled(0.0)
        close_panel(work, program.is_member, piece, time, 0.0, filled(0.0), running, filled(1.0), 1.0)


@inlined
def _pay_on_move(plan: Plan, work: Work, state: int, move: int, entry: float, time: float) -> None:
    program, instant = plan.programs[state], time + INSTANT
    for number in range(program.first_payment, program.last_payment):
        due = work.due[number]
        if plan.payments[number].move == move and is_in(instant, due.opens, due.closes):
            amount = filled(payments.amount_on_date(plan, work, state, number, entry, time))
            value = amount * payments.discount(work, time)
            work.course.lumps[work.course.count, move] += value
            if work.itemises:
                payments.itemise(plan, work, number, time, amount, value)
