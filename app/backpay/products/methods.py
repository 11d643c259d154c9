"""When each numerical method holds in a book. The stored runs say so, and the hash chain vouches for them."""

from collections.abc import Mapping
from datetime import date, timedelta

from backpay_schema.reading import BookReader
from backpay_schema.standing import standings
from backpay_valuation.model.method import LATEST, METHODS, Method

from ..common.errors import BackpayError
from ..common.times import first_day_from

# The number of each method by the day from which it holds, in order. The first holds from `date.min`.
Methods = Mapping[date, int]

ONLY_LATEST: Methods = {date.min: LATEST.number}


def methods_of(reading: BookReader, run: int | None = None) -> Methods:
    """The methods of the book as it is now, or as it was when a run was closed.

    A method begins with the first whole day that the runs of older methods left unsealed.
    """
    methods, first_open_day, number = dict[date, int](), date.min, None
    standing = standings(reading)
    for row in (row for row in reading.runs.to_pylist() if run is None or row["id"] <= run):
        if number is None or row["method"] > number:
            methods[first_open_day] = number = row["method"]
        if standing[row["id"]].status != "draft":
            seal = row["known_at"] + timedelta(microseconds=1)
            first_open_day = max(first_open_day, first_day_from(seal, reading.head.time_zone))
    if run is None and (number is None or LATEST.number > number):
        methods[first_open_day] = LATEST.number
    return methods


def rules(number: int) -> Method:
    """The rules of the method with a number. One that is newer than this release is refused."""
    if number > max(METHODS):
        raise BackpayError(f"A run was closed by method {number}, of a newer release. Upgrade backpay to value it.")
    return METHODS[max(number, min(METHODS))]


def as_json(methods: Methods) -> dict[str, dict[str, int]]:
    """The key `methods` for a stored record. A book that has had only one method needs none."""
    return {"methods": {day.isoformat(): number for day, number in methods.items()}} if len(methods) > 1 else {}
