"""The comparison lets through what a release may change, and nothing else."""

from copy import deepcopy

import pytest

from released import recorded
from released.compare import differences

SEALED = recorded()["sealed"]
VALUE, PAYMENTS = '>>> book.value("2023-12-31", by="policy")', '>>> book.payments("2024-03-31")'
MOVEMENT, LOADS = '>>> book.movement(1, 3, by="policy")', ">>> book.loads()"


def passes(call, change):
    old = dict(SEALED["answers"])[call]
    new = deepcopy(old)
    change(**new["table"])
    return not differences(call, old, new, SEALED["policies"], is_stored=True)


# The first row is policy 007, with a benefit of 20,000 and a reserve of about 800.
@pytest.mark.parametrize(
    ("call", "column", "allowed", "refused"), [(VALUE, "reserve", 0.05, 0.06), (PAYMENTS, "amount", 0.004, 0.006)]
)
def test_a_figure_may_move_within_its_tolerance(call, column, allowed, refused):
    def moved(by):
        def change(columns, rows):
            rows[0][[name for name, _ in columns].index(column)] += by

        return change

    assert passes(call, moved(allowed))
    assert not passes(call, moved(refused))


@pytest.mark.parametrize(("call", "place", "may"), [(VALUE, 99, True), (VALUE, 3, False), (MOVEMENT, 3, True)])
def test_where_a_column_may_be_added(call, place, may):
    def change(columns, rows):
        columns.insert(place, ["new", "double"])
        for row in rows:
            row.insert(place, 0.0)

    assert passes(call, change) == may


def test_only_some_tables_may_gain_a_row_and_none_may_lose_one():
    assert passes(LOADS, lambda columns, rows: rows.append(rows[0]))
    assert not passes(LOADS, lambda columns, rows: rows.pop())
    assert not passes(VALUE, lambda columns, rows: rows.append(rows[0]))
