"""A claims system for the `everyday` product that walks day by day. It shares no code with the packages.

It pays a twelfth of the yearly benefit for each month, pro rata by days, rounded to cents. When it learns something
about the past, it pays or claws back the difference, month by month, with interest.
"""

from calendar import monthrange
from datetime import timedelta

ACCRUAL = 0.015
DAY = timedelta(days=1)


def days(first, last):
    return (first + n * DAY for n in range((last - first).days + 1))


def whole_years(since, day):
    anniversary = (since.month, min(since.day, monthrange(day.year, since.month)[1]))
    return day.year - since.year - ((day.month, day.day) < anniversary)


def month_end(day):
    return day.replace(day=monthrange(day.year, day.month)[1])


def believed(events, today):
    """A function that gives the state on a day, and since when it has held. `events` are (state, from, entered)."""
    spells = []
    for state, start, entered in sorted(events, key=lambda event: event[2]):
        if entered <= today:
            spells = [spell for spell in spells if spell[1] < start] + [(state, start)]

    def on(day):
        return next((spell for spell in reversed(spells) if spell[1] <= day), ("active", None))

    return on


def instalments(policy, events, today, last):
    """The amount of each (payment, day on which it is paid) through a day, as believed today."""
    on, due, start = believed(events, today), {}, policy["cover_start"]
    for day in days(start, last):
        state, onset = on(day)
        is_premium_day = day.day == min(start.day, month_end(day).day) and day < policy["cover_end"]
        if state in ("active", "reported") and is_premium_day:
            due["premium", day] = -policy["premium"] / 12
        if (
            state == "disabled"
            and onset < policy["cover_end"]
            and (day - onset).days >= 7 * policy["deferred_weeks"]
            and whole_years(policy["birth_date"], day) < policy["ceasing_age"]
        ):
            yearly, key = (
                policy["benefit"] * (1 + policy["escalation"]) ** whole_years(onset, day),
                ("benefit", month_end(day)),
            )
            due[key] = due.get(key, 0) + yearly / 12 / month_end(day).day
    return due


def ledger(policy, events, last):
    """Each payment through a day, as (payment, paid_on, amount)."""
    rows, news = [], {event[2] for event in events}
    due = instalments(policy, events, policy["cover_start"] - DAY, last)
    for today in days(policy["cover_start"], last):
        if today in news:
            before, due = due, instalments(policy, events, today, last)
            for name, day in sorted({*before, *due}):
                if day < today:
                    # A benefit is paid as its day closes, and a premium as its day begins.
                    years = ((today - day).days - (name == "benefit")) / 365.25
                    owed = due.get((name, day), 0) - before.get((name, day), 0)
                    rows.append((name, today, round(owed * (1 + ACCRUAL) ** years, 2)))
        rows += [(name, today, round(due.get((name, today), 0), 2)) for name in ("premium", "benefit")]
    return [row for row in rows if row[2]]
