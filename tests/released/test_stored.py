"""What users stored with the first release opens whole, audits, and gives the same answers about sealed time."""

import gzip
import json
import zipfile

import psycopg
import pytest

from backpay import Book
from released import FIRST, recorded
from released.compare import departures, differences
from released.tour import Tour, cluster
from support.databases import new_database

RECORDED = recorded()
HEADS = RECORDED["heads"]


@pytest.fixture(scope="module")
def restored(server):
    with new_database(server) as url:
        Book(url).restore(FIRST / "book.zip")
        yield url


def assert_whole(url):
    """Every stored row is there, and an upgrade may only have added loads."""
    with zipfile.ZipFile(FIRST / "book.zip") as backup, psycopg.connect(url) as connection:
        for table, columns in json.loads(backup.read("manifest.json"))["tables"].items():
            # The turn counts writers, and an upgrade is one.
            names = ", ".join(name for name in columns if name != "turn")
            connection.execute(f"CREATE TEMP TABLE old AS SELECT {', '.join(columns)} FROM backpay.{table} LIMIT 0")
            with connection.cursor().copy("COPY old FROM STDIN (FORMAT csv, HEADER)") as rows:
                rows.write(backup.read(f"{table}.csv"))
            then, now = (
                sorted(connection.execute(f"SELECT ({names})::text FROM {source}").fetchall())
                for source in ("old", f"backpay.{table}")
            )
            assert then, table
            assert then == ([row for row in now if row in then] if table in ("loads", "links") else now), table
            connection.execute("DROP TABLE old")


def assert_proved(findings, runs):
    assert [row for row in findings if row["passed"] not in (True, "true")] == []
    assert {"chain", "head"} <= {row["check"] for row in findings}
    assert [row["subject"] for row in findings if row["check"] == "calculation"] == [f"run {run}" for run in runs]


def test_the_backup_restores_whole_and_up_to_date(restored):
    assert Book(restored).init() is False
    assert_whole(restored)


def test_every_run_audits_with_the_kept_head(restored):
    assert_proved(Book(restored).audit(head=HEADS[-1]).to_pylist(), runs=[1, 2, 3])


@pytest.mark.parametrize("run", [2, 3], ids=["plain", "hindsight"])
def test_an_evidence_file_audits_with_no_book(command, tmp_path, run):
    file, nowhere = FIRST / f"evidence-{run}.zip", tmp_path / "nowhere"
    assert_proved(command("audit", file, "--head", HEADS[run - 1], "--db", nowhere, "--format", "csv").rows, [run])
    assert not nowhere.exists()


@pytest.mark.parametrize(("call", "old"), [pytest.param(*each, id=each[0]) for each in RECORDED["sealed"]["answers"]])
def test_an_answer_about_sealed_time_stands(restored, tmp_path, call, old):
    new = Tour(tmp_path, restored).ask(call)
    assert differences(call, old, new, RECORDED["sealed"]["policies"], is_stored=True) == []


def test_a_cluster_gives_the_sealed_answers_too(restored, tmp_path):
    with cluster() as address:
        assert departures(Tour(tmp_path, restored, CLUSTER=address), RECORDED["cluster"]) == {}


def test_a_database_that_the_release_left_is_migrated_and_goes_on(empty_database, tmp_path):
    with psycopg.connect(empty_database) as connection:
        connection.execute(gzip.decompress((FIRST / "book.sql.gz").read_bytes()))
    book = Book(empty_database)
    book.init()
    assert_whole(empty_database)
    assert departures(Tour(tmp_path, empty_database), RECORDED["later"]) == {}
    assert_proved(book.audit(2, head=HEADS[-1]).to_pylist(), runs=[2])
    assert_proved(book.audit(4, head=HEADS[-1]).to_pylist(), runs=[4])
