"""The rules of each released method. A day that was sealed under one is valued by it for good."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """The rules by which one release values a book. A stored run records their `number`.

    A change that can move a reserve by a cent needs a new method.

    counts_birthdays: dated payments and moves count ages and durations in calendar birthdays and anniversaries.
        Otherwise they count them in policy years, from the age at the start of cover.
    reads_ahead: an end, a move or an onset that is recorded for after the valuation counts. Otherwise it is ignored.
    doubts_every_spell: every undecided spell is in doubt. Otherwise only one that is running, or ended with the life.
    excludes_gaps: an onset between a lapse and a reinstatement is outside cover for good.
    refines_movement: a new basis does not back-date expenses, lapses are no claims, the accrual of the past is
        no change of curve, and in a book of claims alone a new policy is no new business.
    classifies_by_name: a report tells premiums from benefits by their payment, and not by their sign.
    """

    number: int
    counts_birthdays: bool = True
    reads_ahead: bool = True
    doubts_every_spell: bool = True
    excludes_gaps: bool = True
    refines_movement: bool = True
    classifies_by_name: bool = True


_FIRST = Method(
    1,
    counts_birthdays=False,
    reads_ahead=False,
    doubts_every_spell=False,
    excludes_gaps=False,
    refines_movement=False,
    classifies_by_name=False,
)
METHODS = {method.number: method for method in (_FIRST, Method(2))}
LATEST = METHODS[max(METHODS)]

# By the number of a method: its runs' reserves are within these shares of their value and of the benefit, together.
ACCURACY = {1: (2e-5, 2e-6), 2: (5e-5, 1e-5)}
