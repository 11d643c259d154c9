"""A book of the first release works before `init`, and is upgraded by whatever that release would misread."""

import gzip
import json
import uuid
import zipfile

import psycopg
import pyarrow.compute as pc
import pytest

from backpay import BackpayError, Book
from released import FIRST, recorded
from support import EVENTS, MODEL, only

pytestmark = pytest.mark.filterwarnings("ignore::backpay.BackpayWarning")


@pytest.fixture
def left(empty_database):
    """The database as the release left it."""
    with psycopg.connect(empty_database) as connection:
        connection.execute(gzip.decompress((FIRST / "book.sql.gz").read_bytes()))
    return empty_database


def ask(url, query):
    with psycopg.connect(url) as connection:
        return [row[0] for row in connection.execute(query)]


def revision(url):
    return ask(url, "TABLE backpay.alembic_version")[0]


def manifest(file):
    with zipfile.ZipFile(file) as archive:
        return json.loads(archive.read("manifest.json"))


def test_it_is_read_loaded_and_copied_as_it_is(left, write, tmp_path):
    book = Book(left)
    book.load_history(write(EVENTS + "ceases-on-instalment,dead,2024-05-01,,2024-05-02"))
    assert all(book.audit(1, head=recorded()["heads"][-1])["passed"].to_pylist())
    book.backup(tmp_path / "book.zip")
    book.evidence(2, tmp_path / "evidence-2.zip")
    for name in ("book.zip", "evidence-2.zip"):
        assert manifest(tmp_path / name) == manifest(FIRST / name)
    assert revision(left) == "0001"


def test_a_close_upgrades_it(left):
    book = Book(left)
    before = book.payments("2024-03-31")
    assert only(book.close("2024-04-30"))["method"] == 2
    assert (revision(left), book.init(), book.payments("2024-03-31")) == ("0002", False, before)


def test_a_new_model_upgrades_it_and_records_its_reading(left, write):
    book = Book(left)
    book.model_add(write(MODEL))
    assert ask(left, "SELECT reading FROM backpay.model_versions ORDER BY entered_by") == [None] * 9 + [2]
    assert all(book.audit(1)["passed"].to_pylist())


def test_a_writer_who_may_not_upgrade_it_is_told_who_can(left):
    role = f"clerk_{uuid.uuid4().hex}"
    with psycopg.connect(left, autocommit=True) as owner:
        if not ask(left, "SELECT rolsuper FROM pg_roles WHERE rolname = current_user")[0]:
            pytest.skip("the test's user cannot take another role")
        owner.execute(f"CREATE ROLE {role}; GRANT USAGE ON SCHEMA backpay TO {role}")
        owner.execute(f"GRANT ALL ON ALL TABLES IN SCHEMA backpay TO {role}")
        try:
            book = Book(f"{left}{'&' if '?' in left else '?'}options=-crole%3D{role}")
            assert book.runs_list().num_rows == 3
            with pytest.raises(BackpayError, match="its owner must run `backpay init`"):
                book.close("2024-04-30")
        finally:
            owner.execute(f"DROP OWNED BY {role}; DROP ROLE {role}")
    assert revision(left) == "0001"


def test_its_backup_restores_into_an_empty_book_of_this_release(book):
    book.restore(FIRST / "book.zip")
    assert all(book.audit(1, head=recorded()["heads"][-1])["passed"].to_pylist())


def test_one_of_its_runs_is_superseded_and_one_of_its_loads_reverted(left, tmp_path):
    book, head = Book(left), recorded()["heads"][-1]
    last = book.loads().filter(pc.field("kind") == "history")["load"][-1].as_py()
    before = book.payments("2024-03-31")
    book.revert(last, reason="a wrong file")
    old, new = book.runs_list().to_pylist()[1], only(book.close("2023-12-31", supersede=True, reason="again"))
    assert new["reserve"] == pytest.approx(old["reserve"], rel=2e-5)
    assert book.payments("2024-03-31") == before
    book.evidence(2, tmp_path / "superseded.zip")
    for run in (4, tmp_path / "superseded.zip"):
        assert all(book.audit(run, head=head)["passed"].to_pylist())
