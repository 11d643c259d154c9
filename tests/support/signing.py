"""Helpers for the tests of a governed close."""

from . import EVENTS
from .simple import ENDLESS

DAY = "2023-12-31"
CLAIM = EVENTS + "A2,disabled,2023-06-01,,2023-07-01"
HIGHER_RATE = ENDLESS.replace("force = 0.03", "force = 0.05")


def passes(book, *run, **options):
    return all(book.audit(*run, **options)["passed"].to_pylist())


def is_sealed(book, day):
    return book.snapshot(day).schema.metadata[b"provisional"] == b"false"


def statuses(book):
    return book.runs_list()["status"].to_pylist()


def reserves(table):
    return dict(zip(table["policy_id"].to_pylist(), table["reserve"].to_pylist(), strict=True))


def last_load(book):
    return book.loads().num_rows
