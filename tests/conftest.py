"""Every test gets a database of its own on real PostgreSQL: the embedded server, or BACKPAY_TEST_DB's."""

import csv
import io
import os
import sys
import warnings
from dataclasses import dataclass

import psycopg
import pytest

from backpay import Book, Model, cli
from backpay_valuation.engine.solving import warm_up
from backpay_valuation.reserves.branched_lives import BranchedLives
from support import MODEL, POLICIES
from support.databases import database_name, new_database
from support.pricing import model_text

LONG_FILES = ("tests/test_docs.py", "tests/released/", "tests/situations/", "tests/app/", "tests/etl/")


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Compiles the engine before the workers start, or each of them would."""
    if not session.config.option.collectonly:
        warm_up()


def pytest_collection_modifyitems(items):
    """Starts the files that take longest first, so that no worker is left with one while the other stands idle."""
    items.sort(key=lambda item: not item.nodeid.startswith(LONG_FILES))


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    if url := os.environ.get("BACKPAY_TEST_DB"):
        yield url
    else:
        with Book(tmp_path_factory.mktemp("server")) as book:
            url = book.db_start()
            with psycopg.connect(url, autocommit=True) as admin:
                for setting in ("fsync", "full_page_writes", "synchronous_commit"):
                    admin.execute(f"ALTER SYSTEM SET {setting} = off")
                admin.execute("SELECT pg_reload_conf()")
            yield url
            book.db_stop()


@pytest.fixture(scope="session")
def template_of_url(server):
    with new_database(server) as url:
        Book(url).init()
        yield database_name(url)


@pytest.fixture(scope="session")
def template_of_insured(server, template_of_url, tmp_path_factory):
    folder = tmp_path_factory.mktemp("insured")
    (folder / "model.toml").write_text(MODEL)
    (folder / "file1.csv").write_text(POLICIES)
    with new_database(server, template_of_url) as url, warnings.catch_warnings(action="ignore"):
        Book(url).model_add(folder / "model.toml")
        Book(url).load_policies(folder / "file1.csv")
        yield database_name(url)


@pytest.fixture
def empty_database(server, request):
    """The test's database. If the test also asks for `url` or `insured`, it is a copy of one that has their book.

    Copying is several times as fast as migrating and loading again.
    """
    wanted = [name for name in ("insured", "url") if name in request.fixturenames]
    template = request.getfixturevalue(f"template_of_{wanted[0]}") if wanted else "template0"
    with new_database(server, template) as url:
        yield url


@pytest.fixture
def other_database(server):
    with new_database(server) as url:
        yield url


@pytest.fixture
def url(empty_database):
    """A database with a new book."""
    return empty_database


@pytest.fixture
def book(url):
    return Book(url)


@pytest.fixture
def write(tmp_path):
    """Writes text to a new file, and gives its path."""

    def write(text, name=None):
        path = tmp_path / (name or f"file{len(list(tmp_path.iterdir()))}.csv")
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


@pytest.fixture
def insured(book, write):
    """A book with the model and policies of `support`, and no history. Their files are in `tmp_path`."""
    write(MODEL, "model.toml")
    write(POLICIES)
    return book


@pytest.fixture
def sql(url):
    with psycopg.connect(url, autocommit=True) as connection:
        yield connection


@pytest.fixture
def contents(sql):
    """Gives all that the book stores, to show that something wrote nothing."""
    tables = ("loads", "model_versions", "model_files", "policies", "states", "runs", "results", "links")
    return lambda: [sql.execute(f"SELECT * FROM backpay.{table} ORDER BY 1").fetchall() for table in tables]


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.status == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out)))


@pytest.fixture
def command(empty_database, monkeypatch, capsys):
    """Runs the command line in this process, on a database with no book yet."""
    monkeypatch.setenv("BACKPAY_DB", empty_database)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def command(*words):
        monkeypatch.setattr(sys, "argv", ["backpay", *map(str, words)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            cli.main()
        return Result(stop.value.code or 0, *capsys.readouterr())

    return command


@pytest.fixture(params=["engine", "reference"])
def near(request, monkeypatch):
    """Runs a test with each solver giving the reserves. Name it before any fixture that values.

    It gives a `pytest.approx`. The reference is held to `digits`, and the engine to its promise on smooth bases.
    """
    is_reference, solve = request.param == "reference", BranchedLives.solve
    if is_reference:
        monkeypatch.setattr(BranchedLives, "solve", lambda self, exact=False: solve(self, exact=True))

    def near(expected, benefit, digits):
        return pytest.approx(expected, abs=digits) if is_reference else pytest.approx(expected, 2e-5, 2e-6 * benefit)

    return near


@pytest.fixture
def model(write):
    """Makes a `Model` of what `model_text` takes, under the text of a scenario if one is given."""

    def model(*parts, scenario=None, **keys):
        return Model(write(model_text(*parts, **keys)), scenario=scenario and write(scenario))

    return model
