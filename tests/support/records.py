"""A product with constant rates and no interest, and books of a few policies with awkward records."""

from math import exp

import pytest

from . import EVENTS, POLICY_HEADER, annuity, years

DAY, NOW = "2024-12-31", "2025-01-01"
BENEFIT, RECOVERY, MORTALITY, AWARD, WAITING = 36525, 0.5, 0.1, 0.8, 28
ENDING = RECOVERY + MORTALITY
CLAIM = BENEFIT / ENDING  # the reserve of a claim that is being paid

# Nobody falls ill in future, so a life in the first state is worth nothing.
PLAIN = f"""\
name = "plain"
states = ["active", "disabled", "partial", "lapsed", "dead"]
dead = ["dead"]
interest.rate = 0
reporting.unreported = "any"

[[payment]]
name = "income"
while = "disabled"
amount = "benefit"
cover = "onset"
waiting = {WAITING / 365.25}

[hazard]
active = {{disabled = "0", lapsed = "0", dead = "0.01"}}
disabled = {{active = "{RECOVERY}", partial = "0", dead = "{MORTALITY}"}}
partial = {{disabled = "0", active = "1"}}

[adjudication.reported]
pays_as = "active"
given = "unchanged"
settles = {{disabled = "4", active = "1"}}
"""
PARTIAL = f"""
[[payment]]
name = "half"
while = "partial"
amount = "benefit / 2"
cover = "onset"
waiting = {WAITING / 365.25}
"""
SHARED_CLOCK = '\n[claim]\nstates = ["disabled", "partial"]\nlink = 0.5\n'


def fill(book, write, histories, model=PLAIN, covers=()):
    """`histories` has each policy's rows, as `state,from,till` with perhaps `,entered`.

    `covers` are the ends of cover in turn, as `end` or `end,valid_from`.
    """
    book.model_add(write(model))
    terms = [(*cover.split(","), "")[:2] for cover in covers or ["2040-01-01"]]
    rows = (
        f"\n{policy},plain,1984-03-01,F,2015-01-01,{end},{BENEFIT},1000,{since or '2015-01-01'},{since}"
        for policy in histories
        for end, since in terms
    )
    book.load_policies(write(f"{POLICY_HEADER},valid_from{''.join(rows)}"))
    events = [f"{p},{row}{',2024-12-20' * (row.count(',') < 3)}" for p, rows in histories.items() for row in rows]
    if events:
        book.load_history(write(EVENTS + "\n".join(events)))


def valued(book, day=DAY, **options):
    return {row["policy_id"]: row for row in book.value(day, by="policy", **options).to_pylist()}


def paid(book, policy, day=DAY):
    return sum(book.payments(day, policy=policy)["amount"].to_pylist())


def nearly(reserve):
    """The stated accuracy."""
    return pytest.approx(reserve, rel=2e-5, abs=2e-6 * BENEFIT)


def lasting(until, force=ENDING):
    return exp(-force * years(NOW, until))


def income(until):
    """What a claim that is being paid is expected to earn until a day."""
    return BENEFIT * annuity(ENDING, years(NOW, until))


def days(start, stop):
    return round(years(start, stop) * 365.25)
