"""What a spell earns in each panel.

Dates and month ends do not cut panels. Each sum is spread over the four nodes so that it meets the chance of being
in the state at its own time, as far as a cubic can tell that chance.
"""

import math

from ...model.clock import DAYS_PER_YEAR, INSTANT
from ...numerics.compiled import cubics
from ...numerics.compiled.compiling import compiled, inlined
from ...numerics.compiled.functions import exp
from ...numerics.compiled.quads import Quad, filled, if_less, quad, total, totals, within
from . import calendar
from .formulas import covers, locate, read, run, set_clocks_on_date
from .layout import (
    ANY_TIME,
    AT_YEAR,
    CLAIM_ADVANCE,
    CLAIM_ARREARS,
    DURING,
    INVALID,
    LEAD,
    LENGTH,
    MONTH_END,
    NO_ROOM,
    ONCE,
    ONSET,
    OPENING,
    POLICY_DATES,
    SLOTS,
    SPARE,
    Plan,
    Work,
)

LARGEST = 1e300


@compiled
def discount(work: Work, time: float) -> float:
    """The value of 1 that is paid at a time. It is undefined where the curve is."""
    money = work.money
    if not money.known_from <= time <= money.known_until:
        return math.nan
    work.knot = knot = locate(money.knots, 0, len(money.knots), work.knot, time)
    return math.exp(money.intercepts[knot] - money.forces[knot] * time)


@compiled
def window(plan: Plan, work: Work, number: int, entry: float) -> tuple[float, float]:
    """When a payment opens and closes for a spell, as in `Payment.window`."""
    payment, lives, row = plan.payments[number], work.lives, work.row
    waiting, max_years = lives.limits[row, payment.number, 0], lives.limits[row, payment.number, 1]
    if payment.is_source:
        waiting, max_years = 0.0, math.inf  # The kernel has allowed for them.
    opens, closes, dates = entry + waiting, entry + (waiting + max_years), payment.dates
    if dates == POLICY_DATES and (waiting or max_years < math.inf):
        policy = calendar.anchor(work, lives.cover_start[row])
        opens = calendar.later(work, policy, payment.months, entry, waiting)
        closes = calendar.later(work, policy, payment.months, entry, waiting + max_years)
    elif dates == ONCE:
        closes = opens + min(max_years, LEAD)
    elif dates == AT_YEAR:
        closes = min(closes, lives.limits[row, payment.number, 3] + LEAD / 2)
    elif dates >= MONTH_END and max_years < math.inf:
        closes = calendar.time_of(work, calendar.anchor(work, opens), 1, max_years)
    closes = min(closes, lives.limits[row, payment.number, 2])
    if payment.cover == DURING:
        return max(opens, lives.cover_start[row]), min(closes, lives.cover_end[row])
    if payment.cover == ONSET and not covers(work, row, min(entry, work.onset)):
        return opens, -math.inf
    return opens, closes


@compiled
def open_payment(plan: Plan, work: Work, number: int, entry: float, start: float) -> None:
    """Notes the window, and the first date from `start` on. For a payment that accrues, that ends a period."""
    payment, due, limits = plan.payments[number], work.due[number], work.lives.limits
    due.opens, due.closes = window(plan, work, number, entry)
    dates, months, first = payment.dates, payment.months, max(start, due.opens)
    due.date = math.inf
    if dates == ANY_TIME or first > due.closes:
        return
    begun = entry + limits[work.row, payment.number, 0]
    if dates in (ONCE, AT_YEAR):
        date = begun if dates == ONCE else limits[work.row, payment.number, 3]
        due.date = date if date + INSTANT >= first else math.inf
        return
    origin = work.lives.cover_start[work.row] if dates in (POLICY_DATES, MONTH_END) else begun
    origin = 0.0 if dates == MONTH_END and work.lives.on_calendar else origin
    anchor = calendar.anchor(work, origin)
    due.month, due.offset = anchor
    before = first + INSTANT if dates in (MONTH_END, CLAIM_ARREARS) else first + payment.lead - INSTANT
    passed = calendar.period(work, anchor, months, before)
    due.number = max(passed, -1 + (payment.lead > 0)) if dates == POLICY_DATES else passed
    due.date = calendar.date(work, anchor, due.number * months)
    advance(plan, work, number)


@inlined
def advance(plan: Plan, work: Work, number: int) -> None:
    """Moves a payment on to its next date."""
    payment, due = plan.payments[number], work.due[number]
    due.before = due.date
    due.number += 1
    date = calendar.date(work, (due.month, due.offset), due.number * payment.months)
    due.date = date - payment.lead if payment.months else math.inf


@inlined
def is_on_dates(plan: Plan, number: int) -> bool:
    """Whether a payment is a sum on each of some dates, and not one that accrues."""
    return plan.payments[number].dates in (POLICY_DATES, ONCE, AT_YEAR, CLAIM_ADVANCE)


@compiled
def amount_on_date(plan: Plan, work: Work, state: int, number: int, entry: float, time: float) -> float:
    """A payment's amount, by the clocks of one of its dates."""
    payment = plan.payments[number]
    if payment.varies:
        clocks = plan.programs[state].clocks
        set_clocks_on_date(work, clocks, entry, time, payment.clock_months, payment.birthdays)
        run(plan, work, payment.first_op, payment.last_op, SPARE, SLOTS)
    return read(plan, work, payment.amount, SPARE)[0]


@compiled
def pay_on_dates(
    plan: Plan, work: Work, state: int, number: int, entry: float, start: float, width: float, stop: float
) -> Quad:
    """The sums that fall due before `stop`, in a panel that may have no width."""
    payment, due, money, running = plan.payments[number], work.due[number], work.money, filled(0.0)
    months, lead, anchor, count, date = payment.months, payment.lead, (due.month, due.offset), due.number, due.date
    share = months / 12 if months else 1.0
    stop, amount, pace = min(stop, due.closes) - INSTANT, read(plan, work, payment.amount, SPARE)[0] * share, 2 / width
    while date < stop:
        worth, following = math.nan, math.inf
        if months:
            following = calendar.date(work, anchor, (count + 1) * months) - lead
        if months and anchor[0] >= 0:
            month = anchor[0] + count * months
            day, series = (date + lead) * DAYS_PER_YEAR - work.months[month], money.by_day[month - money.first_month]
            worth = series[0] + day * (series[1] + day * (series[2] + day * series[3]))
        if payment.varies:
            amount = amount_on_date(plan, work, state, number, entry, date) * share
        if worth != worth:
            worth = discount(work, date) if amount else 0.0
        nominal = (cubics.mass_at((date - start) * pace - 1) if width > 10 * INSTANT else cubics.weights()) * amount
        if payment.dates == CLAIM_ADVANCE:
            nominal *= min((due.closes - date) / (following - date), 1.0) + due.ripple / share
            due.ripple = 0.0
        running += nominal * worth
        if work.itemises:
            itemise(plan, work, number, date, nominal, nominal * worth)
        date, count = following, count + 1
    due.date, due.number = date, count
    return running


@inlined
def accrue(plan: Plan, work: Work, number: int, amount: Quad, start: float, width: float) -> Quad:
    """What accrues in a panel, valued at the close of each period."""
    payment, due, money, running = plan.payments[number], work.due[number], work.money, filled(0.0)
    months, anchor, count, opens, closes = payment.months, (due.month, due.offset), due.number, due.before, due.date
    stop, pace, before = start + width, 2 / width, cubics.mass_until(-1.0)
    amount *= width
    if payment.dates == MONTH_END and anchor[0] >= 0 and not (due.ripple or payment.evens or work.itemises):
        return _accrue_by_quads(work, number, start, width) * amount
    if due.ripple:
        before, due.ripple = before - cubics.mass_at(-1.0) * (due.ripple / width), 0.0
    while True:
        if closes > start + INSTANT:
            is_last = closes > stop - INSTANT
            until = cubics.mass_until(1.0 if is_last else (closes - start) * pace - 1)
            month, evened = anchor[0] + count - 1, 1.0
            if payment.evens and anchor[0] >= 0:
                evened += 6 * (closes - opens - (work.months[month] - work.months[month - 1]) / DAYS_PER_YEAR)
            if payment.dates == MONTH_END and anchor[0] >= 0:
                rate = money.accruing[month - money.first_month] * evened
            else:
                rate = discount(work, closes - LEAD) * months / (12 * (closes - opens))
            running += (until - before) * rate
            if work.itemises:
                earned = (until - before) * amount
                itemise(
                    plan,
                    work,
                    number,
                    closes - LEAD,
                    earned * (evened * months / (12 * (closes - opens))),
                    earned * rate,
                )
            before = until
            if is_last:
                due.number, due.before, due.date = count, opens, closes
                return running * amount
        count += 1
        opens, closes = closes, calendar.date(work, anchor, count * months)


@inlined
def _accrue_by_quads(work: Work, number: int, start: float, width: float) -> Quad:
    """What a unit a year accrues in a panel by the calendar's months, which it takes four at a time."""
    money, due = work.money, work.due[number]
    edges, rates, offset = money.month_edges, money.accruing, due.month - 1 - money.first_month
    stop, pace, moments = start + width, 2 / width, filled(0.0)
    for month in range(offset + due.number, len(rates) - 4, 4):
        opens = quad(edges[month], edges[month + 1], edges[month + 2], edges[month + 3])
        closes = quad(edges[month + 1], edges[month + 2], edges[month + 3], edges[month + 4])
        rate = quad(rates[month], rates[month + 1], rates[month + 2], rates[month + 3])
        lower = if_less(opens, start + INSTANT, -1.0, (opens - start) * pace - 1.0)
        upper = if_less(stop - INSTANT, closes, 1.0, (closes - start) * pace - 1.0)
        sums = if_less(stop - INSTANT, opens, 0.0, if_less(start + INSTANT, closes, rate * (upper - lower) * 0.5, 0.0))
        powers = cubics.powers_between(lower, upper)
        moments += totals(sums, sums * powers[0], sums * powers[1], sums * powers[2])
        if closes[3] > stop - INSTANT:
            last = month + int(total(if_less(stop - INSTANT, closes, 0.0, 1.0)))
            due.number, due.before, due.date = last - offset, edges[last], edges[last + 1]
            return cubics.masses_of_power_moments(moments)
    return filled(math.nan)


@compiled
def pay_at_any_time(plan: Plan, work: Work, number: int, amount: Quad, start: float, width: float) -> Quad:
    """The discounted amount at each node of a panel."""
    money = work.money
    times = start + cubics.nodes() * width
    work.knot = knot = locate(money.knots, 0, len(money.knots), work.knot, times[0])
    exponents = money.intercepts[knot] - money.forces[knot] * times
    while knot < len(money.knots) and money.knots[knot] < times[3]:
        knot += 1
        later = money.intercepts[knot] - money.forces[knot] * times
        exponents = if_less(times, money.knots[knot - 1], exponents, later)
    if plan.payments[number].corrects:
        amount *= _correction(plan, work, number, start, width)
    value: Quad = amount * exp(exponents)
    is_known = money.known_from <= start and start + width <= money.known_until
    if not is_known and not within(amount, 0.0, 0.0):
        work.status = INVALID
    if work.itemises:
        # A sum on a move is later multiplied by a hazard, which has the nodes' weights already.
        unit = 1.0 / cubics.weights() if plan.payments[number].move >= 0 else filled(width)
        lower, stop = start, start + width
        while True:
            after = _period(work, lower) + 1
            upper = money.periods[after] if after < len(money.periods) and start + INSTANT >= work.now else stop
            upper = stop if upper > stop - INSTANT else upper
            a, b = (lower - start) / width, 1.0 if upper == stop else (upper - start) / width
            masses = (cubics.mass_until(2 * b - 1) - cubics.mass_until(2 * a - 1)) * unit
            itemise(plan, work, number, lower, masses * amount, masses * value)
            if upper == stop:
                break
            lower = upper
    return value


@compiled
def _correction(plan: Plan, work: Work, number: int, start: float, width: float) -> Quad:
    """The years of payment that the calendar adds, where a kernel has the end of a window in a panel."""
    edge, limits = plan.payments[number].corrects, work.lives.limits[work.row, plan.payments[number].number]
    years = limits[0] if edge == OPENING else limits[1] if edge == LENGTH else limits[0] + limits[1]
    months = calendar.anchor(work, 0.0 if edge == LENGTH else work.lives.cover_start[work.row])
    masses, samples = filled(0.0), 4 if edge == LENGTH else min(int(width * 12) + 4, 100)
    for sample in range(samples):
        time = start + (sample + 0.5) / samples * width
        short = years - calendar.reading(work, months, 1, time) + calendar.reading(work, months, 1, time - years)
        masses += (
            cubics.mass_until(2 * (sample + 1) / samples - 1) - cubics.mass_until(2 * sample / samples - 1)
        ) * short
    return masses / cubics.weights() * (-1.0 if edge == OPENING else 1.0)


@inlined
def _period(work: Work, time: float) -> int:
    periods = work.money.periods
    work.period = locate(periods, 0, len(periods), work.period, time + INSTANT)
    return max(work.period - 1, 0)


@inlined
def itemise(plan: Plan, work: Work, number: int, time: float, nominal: Quad, value: Quad) -> None:
    """Notes a payment in the panel that is being added, for a cash flow or a kernel."""
    payment = plan.payments[number]
    note_item(work, payment.number, payment.move, _period(work, time), nominal, value)


@inlined
def note_item(work: Work, payment: int, move: int, period: int, nominal: Quad, value: Quad) -> None:
    """Adds an item to the panel that is being added."""
    course = work.course
    item = course.items
    if item == len(course.item_of):
        work.status = NO_ROOM
        return
    course.item_of[item, 0], course.item_of[item, 1] = course.count, payment
    course.item_of[item, 2], course.item_of[item, 3] = move, period
    course.item_amounts[item, 0], course.item_amounts[item, 1] = nominal, value
    course.items = item + 1
