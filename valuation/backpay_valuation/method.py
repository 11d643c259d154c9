"""The rules of each released method. A closed run is valued for good by the rules of its own."""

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
