"""Random histories agree with a naive replay at every transaction time, however they are loaded."""

from itertools import pairwise

import numpy as np
import pytest

from support import EVENTS, MODEL, POLICY_HEADER, VERSIONS, lines, only
from support.replay import as_csv, day, random_events, spells

POLICIES = [f"P{number}" for number in range(60)]
TIMES = range(-5, 50, 5)


@pytest.fixture
def book(book, write):
    book.model_add(write(MODEL))
    terms = "".join(f"\n{policy},cover,1980-01-01,F,2020-01-01,,1,1,2020-01-01" for policy in POLICIES)
    book.load_policies(write(POLICY_HEADER + terms))
    return book


def assert_agrees(book, events):
    for known in TIMES:
        assert lines(book.snapshot(day(known))) == spells(events, POLICIES, known)


def as_versions(events, exported):
    """The bi-temporal table that a source system would export on a day."""
    rows, entered = [], {}
    for known in (known for known in TIMES if known <= exported):
        current = spells(events, POLICIES, known)
        rows += [f"{spell},{day(entered.pop(spell))},{day(known)}" for spell in list(entered) if spell not in current]
        entered = dict.fromkeys(current, known) | entered
    return VERSIONS + "\n".join(rows + [f"{spell},{day(known)}," for spell, known in entered.items()])


@pytest.mark.parametrize("seed", range(2))
def test_events_in_one_file_in_any_order_of_entry(book, write, seed):
    events = random_events(np.random.default_rng(seed), POLICIES)
    book.load_history(write(EVENTS + as_csv(sorted(events, key=lambda event: -event[-1]))))
    assert_agrees(book, events)


def test_events_in_several_files_and_then_all_again(book, write, contents):
    events = random_events(np.random.default_rng(2), POLICIES)
    for start, stop in pairwise([0, 50, 51, 130, len(events)]):
        book.load_history(write(EVENTS + as_csv(events[start:stop])))
    assert_agrees(book, events)
    stored = contents()
    book.load_history(write(EVENTS + as_csv(events)))
    assert contents() == stored


def test_ever_fuller_logs_and_then_an_old_one(book, write, contents):
    events = random_events(np.random.default_rng(3), POLICIES)
    for stop in (40, 41, 150, len(events)):
        book.load_history(write(EVENTS + as_csv(events[:stop])))
    assert_agrees(book, events)
    stored = contents()
    book.load_history(write(EVENTS + as_csv([event for event in events if event[-1] <= 25])))
    assert contents() == stored


@pytest.mark.parametrize("seed", [4, 6])
def test_ever_fuller_exports_of_versions(book, write, seed):
    events = random_events(np.random.default_rng(seed), POLICIES)
    for exported in (10, 30, 45):
        book.load_history(write(as_versions(events, exported)))
    assert only(book.load_history(write(as_versions(events, 20))))["added"] == 0
    assert_agrees(book, events)


@pytest.mark.parametrize("versions_first", [True, False])
def test_the_same_history_in_the_other_shape_adds_nothing(book, write, contents, versions_first):
    events = random_events(np.random.default_rng(5), POLICIES)
    files = [write(EVENTS + as_csv(events)), write(as_versions(events, 45))]
    book.load_history(files[versions_first])
    stored = contents()
    book.load_history(files[not versions_first])
    assert contents() == stored
