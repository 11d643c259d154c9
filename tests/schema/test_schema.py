import socket
import time
from importlib.resources import files

import psycopg
import pytest
from alembic.script import ScriptDirectory
from sqlalchemy import create_engine

from backpay import BackpayError, Book
from backpay_schema.revisions import REVISIONS
from backpay_schema.tables import metadata

DEFINITIONS = """
    SELECT concat_ws(' ', table_name, column_name, data_type, numeric_precision, numeric_scale, collation_name,
        is_nullable, column_default, identity_generation)
    FROM information_schema.columns WHERE table_schema = 'backpay'
    UNION SELECT concat_ws(' ', conname, pg_get_constraintdef(oid))
    FROM pg_constraint WHERE connamespace = 'backpay'::regnamespace
    UNION SELECT indexdef FROM pg_indexes WHERE schemaname = 'backpay'
"""


def test_the_migrations_build_the_declared_schema(url, sql):
    sql.execute("DROP TABLE backpay.alembic_version")
    migrated = set(sql.execute(DEFINITIONS))
    sql.execute("DROP SCHEMA backpay CASCADE; CREATE SCHEMA backpay")
    engine = create_engine("postgresql+psycopg://", creator=lambda: psycopg.connect(url))
    metadata.create_all(engine)
    engine.dispose()
    assert set(sql.execute(DEFINITIONS)) == migrated


def test_the_known_revisions_are_those_of_the_migrations():
    scripts = ScriptDirectory(str(files("backpay_schema") / "migrations")).walk_revisions()
    assert tuple(script.revision for script in scripts)[::-1] == REVISIONS


def test_init_can_be_repeated(insured, contents):
    stored = contents()
    assert insured.init() is False
    assert contents() == stored


def test_a_database_without_a_book_says_so(empty_database):
    with pytest.raises(BackpayError, match=r"no book.*backpay init"):
        Book(empty_database).value("2024-12-31")


def test_a_book_from_a_newer_release_is_refused(book, sql):
    sql.execute("UPDATE backpay.alembic_version SET version_num = '9999'")
    for attempt in (book.init, lambda: book.snapshot("2024-12-31")):
        with pytest.raises(BackpayError, match="newer release"):
            attempt()


@pytest.mark.parametrize("password", ["s3cret", "s3cret%zz", "x@s3cret", "s3cret/x"])
def test_a_database_that_is_down_is_named_without_its_password(password):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(BackpayError, match=r"server is running|URL cannot be read") as refusal:
            Book(f"postgresql://me:{password}@127.0.0.1:{unheard.getsockname()[1]}/book").init()
    assert "s3cret" not in str(refusal.value)


def test_a_book_keeps_no_session_on_the_server_between_questions(book, sql):
    for _ in range(3):
        assert book.loads().num_rows == 0
    others = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'backpay'"
    # A session that has been closed takes a moment to leave the server's list.
    deadline = time.monotonic() + 10
    while sql.execute(others).rowcount:
        assert time.monotonic() < deadline
        time.sleep(0.02)
