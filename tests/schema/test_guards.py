"""The database itself protects the past, against plain SQL too."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from support import EVENTS, only

LOAD = "INSERT INTO backpay.loads SELECT max(id) + 1, 'history', 'by hand', '', backpay.now(), '' FROM backpay.loads"


def spell(policy="A2", state="dead", start="2021-01-01", stop=None, entered="2022-01-01", load=None):
    till, load = f"'{stop}'" if stop else "NULL", load or "(SELECT max(id) FROM backpay.loads)"
    return (
        "INSERT INTO backpay.states "
        "(policy_id, state, final, valid_from, valid_till, entered, source_entered, asserted, entered_by) "
        f"VALUES ('{policy}', '{state}', false, '{start}', {till}, '{entered}', '{entered}', true, {load})"
    )


def supersede(time, also=""):
    return f"UPDATE backpay.states SET superseded = '{time}', superseded_by = 4 {also} WHERE superseded IS NULL"


TABLES = ("head", "loads", "model_versions", "model_files", "policies", "states", "runs", "results", "links")
NAN = (
    "INSERT INTO backpay.policies (policy_id, product, birth_date, cover_start, benefit, entered, source_entered, "
    "asserted, entered_by) VALUES ('N', 'cover', '1980-01-01', '2020-01-01', 'NaN', '2022-1-1', '2022-1-1', true, 4)"
)
FORBIDDEN = [
    *((f"DELETE FROM backpay.{table}", "not allowed") for table in TABLES),
    *((f"TRUNCATE backpay.{table} CASCADE", "not allowed") for table in TABLES),
    ("UPDATE backpay.model_files SET content = ''", "not allowed"),
    ("UPDATE backpay.loads SET source = ''", "not allowed"),
    ("UPDATE backpay.policies SET benefit = 1", "only be superseded"),
    (supersede("2022-01-01", ", state = 'dead'"), "only be superseded"),
    ("UPDATE backpay.states SET superseded = '2022-01-01' WHERE superseded IS NOT NULL", "only once"),
    ("UPDATE backpay.states SET superseded = NULL, superseded_by = NULL", "only once"),
    (supersede("2999-01-01"), "future"),
    (supersede("2021-05-01"), "sealed"),
    (spell(policy="007"), "overlap"),
    (spell(stop="2021-01-01"), "valid_period_is_not_empty"),
    (spell(stop="infinity"), "times_are_finite"),
    (spell(entered="2999-01-01"), "future"),
    (spell(entered="2021-05-01"), "sealed"),
    (spell(policy="nobody"), "not in backpay.policies"),
    (spell(state="retracted"), "retraction_is_not_believed"),
    (spell(load=3), "latest load"),
    (f"{spell(entered='2023-01-01')}; {LOAD}; {spell(start='2020-01-01', stop='2020-02-01')}", "earlier load"),
    (NAN, "money_is_a_number"),
    (NAN.replace("'NaN'", "1").replace("'cover'", "'none'"), "not in backpay.model_versions"),
    ("INSERT INTO backpay.model_versions VALUES (4, 'cover', '2021-05-31')", "sealed"),
    ("INSERT INTO backpay.model_versions VALUES (4, 'cover', NULL)", "sealed"),
    ("INSERT INTO backpay.model_files VALUES (1, 'table.csv', '')", "earlier model version"),
    ("INSERT INTO backpay.loads VALUES (5, '', '', '', '2020-01-01', '')", "before the last one"),
    ("UPDATE backpay.results SET reserve = 0", "not allowed"),
    ("INSERT INTO backpay.results VALUES (1, 'A2', '', '', 0, 0, 0, 0, 0)", "being closed"),
    (f"INSERT INTO backpay.links VALUES (4, '', '', ''); {spell()}", "while that is open"),
    ("UPDATE backpay.head SET sealed_until = NULL", "never moves back"),
    ("UPDATE backpay.head SET sealed_until = '2999-01-01'", "future"),
    ("UPDATE backpay.head SET time_zone = 'CET'", "never changes"),
]


def test_plain_sql_cannot_change_the_past(insured, write, sql, subtests):
    insured.load_history(write(EVENTS + "007,reported,2021-01-01,,2021-03-01\n007,disabled,2021-01-01,,2021-04-01"))
    sql.execute("SET TimeZone = 'UTC'; UPDATE backpay.head SET sealed_until = '2021-06-01'")
    sql.execute(LOAD)
    for statement, reason in FORBIDDEN:
        with subtests.test(statement), pytest.raises(psycopg.IntegrityError, match=reason):
            sql.execute(statement)
    assert sql.execute(supersede("2022-01-01")).rowcount == 1
    assert sql.execute(spell(policy="007")).rowcount == 1


@pytest.mark.parametrize("level", ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"])
def test_two_writers_cannot_slip_an_overlap_past_each_other(insured, url, sql, level):
    sql.execute(LOAD)
    with psycopg.connect(url) as first, psycopg.connect(url) as second, ThreadPoolExecutor(1) as pool:
        for connection in (first, second):
            connection.execute(f"SET TRANSACTION ISOLATION LEVEL {level}; SELECT FROM backpay.states")
        first.execute(spell())
        racing = pool.submit(second.execute, spell(state="disabled"))
        first.commit()
        with pytest.raises((psycopg.IntegrityError, psycopg.errors.SerializationFailure)):
            racing.result()
    assert sql.execute("SELECT count(*) FROM backpay.states").fetchone() == (1,)


def test_racing_loads_take_turns(insured, write, sql):
    files = [write(f"policy_id,state,valid_from\n007,{state},2021-01-01") for state in ("dead", "disabled", "reported")]
    with ThreadPoolExecutor(3) as pool:
        assert [only(outcome)["added"] for outcome in pool.map(insured.load_history, files)] == [1, 1, 1]
    rows = sql.execute("SELECT entered, superseded FROM backpay.states ORDER BY entered_by").fetchall()
    assert [superseded for _, superseded in rows] == [rows[1][0], rows[2][0], None]


def test_a_clock_that_steps_back_does_not_reorder_loads(insured, write, sql):
    sql.execute("ALTER TABLE backpay.loads DISABLE TRIGGER check_load")
    sql.execute("INSERT INTO backpay.loads VALUES (3, '', '', '', now() + interval '1 hour', '')")
    sql.execute("ALTER TABLE backpay.loads ENABLE TRIGGER check_load")
    insured.load_history(write("policy_id,state,valid_from\n007,dead,2021-01-01"))
    assert sql.execute("SELECT entered > now() + interval '59 minutes' FROM backpay.states").fetchone() == (True,)


@pytest.mark.parametrize("twin", ["N7", "007"], ids=["in the statement", "in the book"])
def test_one_overlap_among_many_new_policies_is_refused(insured, sql, twin):
    ids = f"SELECT 'N' || generate_series(1, 5000) UNION ALL SELECT '{twin}'"
    rows = f"SELECT id, 'cover', '1980-1-1', '2020-1-1', 1, '2022-1-1', '2022-1-1', true, 3 FROM ({ids}) AS new (id)"
    with pytest.raises(psycopg.IntegrityError, match=f"{twin}: two rows overlap"):
        sql.execute(f"{LOAD}; {NAN.partition('VALUES')[0]} {rows}")
