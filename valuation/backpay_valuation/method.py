"""The rules of each released method. A day that was sealed under one is valued by it for good."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """A stored run records the `number`. A change that can move a reserve by a cent needs a new method.

    counts_birthdays: dated payments and moves count ages and durations in calendar birthdays and anniversaries.
        Otherwise they count them in policy years, from the age at the start of cover.
    """

    number: int
    counts_birthdays: bool


METHODS = {method.number: method for method in (Method(1, counts_birthdays=False), Method(2, counts_birthdays=True))}
LATEST = METHODS[max(METHODS)]

# By the number of a method: its runs' reserves are within these shares of their value and of the benefit, together.
ACCURACY = {1: (2e-5, 2e-6), 2: (5e-5, 1e-5)}
