"""A small product whose figures can be worked out by hand, and helpers."""

import math
from datetime import date
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FORCE = 0.03

MODEL = f"""\
name = "cover"
states = ["active", "disabled", "reactivated", "dead"]
dead = ["dead"]

[interest]
force = {FORCE}

[[payment]]
while = "active"
amount = "-premium"
cover = "during"

[[payment]]
while = "disabled"
amount = "benefit"
cover = "onset"
until_age = 64

[hazard]
active.disabled = "0.01"
active.dead = "0.004"
disabled.reactivated = "0.3"
disabled.dead = "0.05"
reactivated.dead = "0.008"

[adjudication.reported]
pays_as = "active"
settles.disabled = "3"
settles.active = "1"
"""

POLICY_HEADER = "policy_id,product,birth_date,sex,cover_start,cover_end,benefit,premium,entered"
POLICIES = f"""\
{POLICY_HEADER}
007,cover,1980-01-01,F,2020-01-01,2030-01-01,36525,730.5,2020-01-01
A2,cover,1970-01-01,M,2020-01-01,,73050,1461,2020-01-01
"""
EVENTS = "policy_id,state,valid_from,valid_till,entered\n"
VERSIONS = "policy_id,state,valid_from,valid_till,entered,superseded\n"


def reference_data(*parts):
    """The reference cases are not part of the repository."""
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        pytest.skip("the reference cases are not beside this checkout")
    return path


def years(start, stop):
    return (date.fromisoformat(str(stop)) - date.fromisoformat(str(start))).days / 365.25


def annuity(force, length):
    return -math.expm1(-force * length) / force if force else length


def accumulated(start, stop, at, force=FORCE):
    """The value on the day `at` of 1 a year from `start` to `stop`."""
    return annuity(force, years(start, stop)) * math.exp(force * years(start, at))


def lines(table):
    return [",".join("" if value is None else str(value) for value in row.values()) for row in table.to_pylist()]


def only(table):
    [row] = table.to_pylist()
    return row
