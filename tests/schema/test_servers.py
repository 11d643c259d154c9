"""A book behind a pooler, beside a standby, and on a server with time limits or with troubles."""

import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import adbc_driver_manager
import psycopg
import pytest

from backpay import BackpayError, Book
from backpay_schema import connection
from backpay_schema.connection import Database
from backpay_schema.errors import StoreError
from backpay_schema.fetching import Fetcher
from backpay_schema.store import Store
from support import EVENTS, MODEL, POLICIES, POLICY_HEADER, only
from support.databases import database_name, new_database
from support.servers import ask, pgbouncer, run, running, unprivileged, wait_for

pytestmark = pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")

NEWEST = f"{POLICY_HEADER}\nNEW,cover,1980-01-01,F,2021-01-01,,1000,10,2021-01-01\n"
PRIMARY, STANDBY, POOLER = 5001, 5002, 5003  # These only name the sockets.


@pytest.fixture(scope="module")
def folder():
    with tempfile.TemporaryDirectory(prefix="backpay-servers-", dir="/tmp") as name:
        if owner := unprivileged().get("user"):
            shutil.chown(name, owner)
        yield Path(name)


@pytest.fixture(scope="module")
def primary(folder):
    run("initdb", "-D", folder / str(PRIMARY), "-U", "me", "--auth=trust", "--no-sync", "--locale=C", "-E", "UTF8")
    with running(folder, PRIMARY) as url:
        yield url


@pytest.fixture
def direct(primary):
    with new_database(primary) as url:
        yield url


def filled(url, write):
    book = Book(url)
    book.init()
    book.model_add(write(MODEL, "model.toml"))
    book.load_policies(write(POLICIES))
    return book


def closes_and_audits(book, policies):
    assert only(book.close("2024-12-31"))["policies"] == policies
    assert all(book.audit()["passed"].to_pylist())


@pytest.fixture
def lagging(folder, direct, write):
    """The name of a database whose standby lacks the newest of three policies."""
    book = filled(direct, write)
    run("pg_basebackup", "-d", direct, "-D", folder / str(STANDBY), "--checkpoint=fast", "--no-sync")
    (folder / str(STANDBY) / "standby.signal").touch()
    with running(folder, STANDBY):
        book.load_policies(write(NEWEST))
        yield database_name(direct)
    shutil.rmtree(folder / str(STANDBY))


def test_a_url_with_a_standby_and_a_primary_closes_on_the_primary(folder, lagging):
    both = f"postgresql://me@/{lagging}?host={folder},{folder}&port={STANDBY},{PRIMARY}"
    assert Book(both).value("2024-12-31", by="policy").num_rows == 3
    asking_for_standby = Book(f"{both}&target_session_attrs=prefer-standby")
    assert asking_for_standby.value("2024-12-31", by="policy").num_rows == 2
    closes_and_audits(asking_for_standby, 3)
    without_primary = Book(both.replace(str(PRIMARY), "5009"))
    assert without_primary.value("2024-12-31", by="policy").num_rows == 2
    with pytest.raises(BackpayError, match=r"is a standby.*Name the primary"):
        without_primary.close("2024-12-31")


def test_an_address_that_leads_the_reader_to_a_standby_is_refused(folder, direct, lagging, monkeypatch):
    standby = f"postgresql://me@/{lagging}?host={folder}&port={STANDBY}"
    monkeypatch.setattr(Database, "conninfo_of", lambda *_: standby)
    with pytest.raises(BackpayError, match="see different states of the book"):
        Book(direct).close("2024-12-31")
    assert ask(direct, "SELECT sealed_until FROM backpay.head") == [(None,)]


def test_a_book_works_behind_pgbouncer_and_leaves_nothing_in_its_sessions(folder, direct, write, tmp_path):
    name = database_name(direct)
    ask(direct, f"ALTER DATABASE {name} SET TimeZone = 'Asia/Tokyo'; ALTER DATABASE {name} SET extra_float_digits = -3")
    with pgbouncer(folder, POOLER, f"book = host={folder} port={PRIMARY} dbname={name}") as url:

        def sessions():
            with psycopg.connect(url) as one, psycopg.connect(url) as two, psycopg.connect(url) as three:
                state = "SELECT current_setting('extra_float_digits'), count(*) FROM pg_prepared_statements"
                return [each.execute(state).fetchone() for each in (one, two, three)]

        sessions()
        book = filled(url, write)
        for month in range(1, 7):
            book.model_add(write(MODEL.replace('"0.01"', f'"0.01{month}"')), effective=f"2023-0{month}-01")
            book.load_history(write(f"{EVENTS}007,disabled,2022-0{month}-01,,2023-0{month}-01\n"))
        closes_and_audits(book, 2)
        book.backup(tmp_path / "backup.zip")
        assert sessions() == [("-3", 0)] * 3
    assert all(Book(direct).audit()["passed"].to_pylist())


def test_time_limits_do_not_cut_off_a_writer_that_computes(url, sql):
    limits = "SELECT name FROM pg_settings WHERE name ~ '^(idle.*session|statement|lock|transaction)_timeout$'"
    for (limit,) in sql.execute(limits).fetchall():
        sql.execute(f"ALTER DATABASE {database_name(url)} SET {limit} = '700ms'")
    with Store(Database.at(url)).writing() as writing:
        time.sleep(1)
        assert writing.before.loads.num_rows == 0
        writing.begin_load("test", "slow")
    assert sql.execute("SELECT source FROM backpay.loads").fetchall() == [("slow",)]


@pytest.fixture
def no_bulk_login(monkeypatch):
    def refuse(*_):
        raise adbc_driver_manager.OperationalError("GSSAPI authentication not supported", status_code=10)

    return lambda: monkeypatch.setattr("adbc_driver_postgresql.connect", refuse)


def test_a_login_that_the_bulk_driver_lacks_falls_back_to_psycopg(insured, url, write, no_bulk_login):
    insured.close("2023-12-31")
    no_bulk_login()
    book = Book(url)
    book.load_history(write(f"{EVENTS}007,disabled,2024-01-01,,2024-02-01\n"))
    closes_and_audits(book, 2)
    assert book.value("2024-12-31", by="policy") == insured.value("2024-12-31", by="policy")


@pytest.mark.parametrize("rows", [0, 3])
def test_both_drivers_read_awkward_values_alike(url, no_bulk_login, rows):
    query = f"""
        SELECT *, NULL::text AS nothing FROM (VALUES
            ('', 0.1::float8, true, ''::bytea, date '1800-01-01', timestamptz '2024-06-30 23:59:59.999999+02', 1),
            ('null', 'infinity', false, '\\x00ff', '9998-12-31', '1800-01-01Z', NULL),
            (E'ø"\\r\\n,\\\\.', 1e-300, NULL, NULL, NULL, NULL, -2147483648)
        ) AS awkward LIMIT {rows}"""
    database = Database.at(url)
    with Fetcher(database).snapshot(database.conninfo) as fetch:
        expected = fetch(query)
    no_bulk_login()
    with Fetcher(database).snapshot(database.conninfo) as fetch:
        assert fetch(query) == expected


def test_the_systems_roots_vouch_for_a_server(folder, write, monkeypatch):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    data = folder / str(port)
    run("initdb", "-D", data, "-U", "me", "--auth=trust", "--no-sync", "--locale=C", "-E", "UTF8")
    signing = "openssl req -x509 -nodes -newkey rsa:2048 -subj /CN=127.0.0.1 -keyout server.key -out server.crt"
    subprocess.run(signing.split(), check=True, capture_output=True, **unprivileged() | {"cwd": data})
    for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        monkeypatch.delenv(name, raising=False)
    url = f"postgresql://me@127.0.0.1:{port}/postgres?sslrootcert=system"
    with running(folder, port, "-h 127.0.0.1 -l"):
        with pytest.raises(BackpayError, match="certificate is not trusted"):
            Book(url).init()
        monkeypatch.setattr(connection, "_ROOT_CERTIFICATES", [str(data / "server.crt")])
        assert filled(url, write).loads().num_rows == 2
        with pytest.raises(BackpayError, match="weak sslmode"):
            Book(f"{url}&sslmode=require").loads()


@pytest.mark.parametrize(
    ("trouble", "advice"),
    [
        ("RAISE disk_full USING MESSAGE = 'could not extend file'", r"disk is full.*Free some space"),
        ("PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(5)", r"server stopped or the connection broke"),
        ("RAISE insufficient_privilege", "lacks a right"),
    ],
)
def test_a_failure_amid_a_load_is_named_and_loses_nothing(insured, sql, contents, write, trouble, advice):
    sql.execute(f"CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {trouble}; RETURN NULL; END $$")
    sql.execute("CREATE TRIGGER fail AFTER INSERT ON backpay.policies EXECUTE FUNCTION fail()")
    before = contents()
    with pytest.raises(BackpayError, match=advice) as refusal:
        insured.load_policies(write(NEWEST))
    assert "--db" not in str(refusal.value)
    assert contents() == before


def test_a_server_that_goes_amid_a_read_is_named(url, sql):
    others = "FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'backpay'"
    with Store(Database.at(url)).reading() as reading:
        sql.execute(f"SELECT pg_terminate_backend(pid) {others}")
        wait_for(lambda: not sql.execute(f"SELECT {others}").rowcount)
        with pytest.raises(StoreError, match="server stopped or the connection broke"):
            reading.rows("policies")
