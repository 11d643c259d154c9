"""The as-of functions, through the role that the manual describes."""

import re
import uuid
from datetime import date

import psycopg
import pytest

from support import EVENTS, ROOT


@pytest.fixture
def reader(insured, sql, write):
    events = [
        "disabled,2023-01-01,2023-02-01,2023-03-01",
        "disabled,2023-02-01,,2023-03-31 23:30",
        "dead,2023-05-01,,2023-06-01",
    ]
    insured.load_history(write(EVENTS + "\n".join(f"007,{event}" for event in events)))
    insured.close("2023-03-31")
    role = f"reader_{uuid.uuid4().hex}"
    grants = re.findall(r"```sql\n(.*?)```", (ROOT / "docs" / "store.md").read_text(), re.DOTALL)[-1]
    sql.execute(grants.replace("backpay_reader", role) + f"SET ROLE {role}; SET TimeZone = 'Asia/Tokyo'")
    yield sql
    sql.execute(f"RESET ROLE; DROP OWNED BY {role}; DROP ROLE {role}")


def test_the_functions_agree_with_snapshot_in_any_zone(reader, insured):
    for time in ("2023-02-28", "2023-03-31 23:00", "2023-03-31", "2023-04-01 01:00+02:00", "2023-06-01"):
        query = f"SELECT policy_id, state, valid_from, valid_till FROM backpay.spells_as_of('{time}') ORDER BY 3"
        assert reader.execute(query).fetchall() == [tuple(row.values()) for row in insured.snapshot(time).to_pylist()]
    query = "SELECT state, provisional FROM backpay.spells_as_of(%s, '2023-05-01')"
    found = [reader.execute(query, [day]).fetchall() for day in (date(2023, 3, 31), date(2023, 6, 1))]
    assert found == [[("disabled", False)], [("dead", True)]]
    counts = [
        reader.execute(f"SELECT FROM backpay.policies_as_of('{day}')").rowcount for day in ("2019-12-31", "2020-01-01")
    ]
    assert counts == [0, 2]


def test_the_role_reads_runs_and_can_neither_write_nor_hold_up_a_writer(reader):
    assert reader.execute("SELECT FROM backpay.results").rowcount == 2
    for statement in (
        "UPDATE backpay.head SET turn = 0",
        "SELECT FROM backpay.head FOR UPDATE",
        "INSERT INTO backpay.loads VALUES (9)",
    ):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            reader.execute(statement)
