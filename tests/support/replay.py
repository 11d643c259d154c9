"""A naive bi-temporal store, which keeps each day's belief about each day, and random events to feed it."""

from datetime import date, timedelta
from itertools import groupby

START = date(2021, 1, 1)
DAYS = 60  # Day DAYS stands for all that follow.
STATES = ("active", "disabled", "reactivated", "reported", "retracted")


def day(number):
    return "" if number is None else str(START + timedelta(days=int(number)))


def random_events(rng, policies, most=8):
    """(policy, state, from, till, entered), in order of entry. Many share an instant or a boundary."""
    events = []
    for policy in policies:
        for _ in range(rng.integers(most + 1)):
            start = 3 * int(rng.integers(15))
            stop = None if rng.random() < 0.5 else start + 3 * int(rng.integers(1, 5))
            events.append((policy, str(rng.choice(STATES)), start, stop, 5 * int(rng.integers(10))))
    return sorted(events, key=lambda event: event[-1])


def as_csv(events):
    return "".join(f"{policy},{state},{','.join(map(day, times))}\n" for policy, state, *times in events)


def belief(events, policy, known):
    """The state on each day, or None, as known at the close of day `known`."""
    days = [None] * (DAYS + 1)
    for owner, state, start, stop, entered in events:
        if owner == policy and entered <= known:
            for number in range(start, DAYS + 1 if stop is None else stop):
                days[number] = None if state == "retracted" else state
    return days


def spells(events, policies, known):
    found = []
    for policy in sorted(policies):
        for state, run in groupby(enumerate(belief(events, policy, known)), key=lambda pair: pair[1]):
            numbers = [number for number, _ in run]
            if state is not None:
                stop = None if numbers[-1] == DAYS else numbers[-1] + 1
                found.append(f"{policy},{state},{day(numbers[0])},{day(stop)}")
    return found
