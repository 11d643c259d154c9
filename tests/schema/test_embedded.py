"""The embedded server, from separate processes."""

import os
import shutil
import signal
import stat
import subprocess
import sys

import psycopg
import pytest

from backpay import BackpayError, Book
from support.servers import installed_postgres, wait_for


def start(folder, *words):
    command = [sys.executable, "-m", "backpay", *words, "--db", folder]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def run(folder, *words):
    process = start(folder, *words)
    out, err = process.communicate()
    assert process.returncode == 0, err
    return out.strip()


def is_running(folder):
    return (folder / "pgdata" / "postmaster.pid").exists()


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "a private place" / "the bøok's folder, with a name far too long to hold a socket of its own"
    folder.parent.mkdir(mode=0o700)
    yield folder
    if (folder / "keep-running").exists():
        Book(folder).db_stop()


def test_clients_that_race_share_one_server_which_stops_with_the_last(folder):
    racing = [start(folder, "init") for _ in range(3)]
    assert sorted(process.communicate()[1] for process in racing) == [
        "The book is ready.\n",
        *["The book is up to date.\n"] * 2,
    ]
    assert not is_running(folder)
    assert stat.S_IMODE(folder.parent.stat().st_mode) == 0o700
    with Book(folder) as book:
        book.snapshot("2024-12-31")
        run(folder, "snapshot", "--known-at", "2024-12-31")
        assert is_running(folder)
    assert not is_running(folder)


def test_db_start_keeps_a_private_server_up_until_db_stop(folder):
    url = run(folder, "db", "start")
    run(folder, "init")
    with psycopg.connect(url) as connection:
        assert connection.execute("SELECT time_zone FROM backpay.head").fetchone() == ("UTC",)
        assert connection.execute("SHOW listen_addresses").fetchone() == ("",)
        socket = connection.info.host
    assert stat.S_IMODE(os.lstat(socket).st_mode) == 0o700
    run(folder, "db", "stop")
    assert not is_running(folder)
    assert not os.path.lexists(socket)


def test_a_killed_server_is_replaced(folder):
    with Book(folder) as book:
        book.init()
        os.kill(int((folder / "pgdata" / "postmaster.pid").read_text().split()[0]), signal.SIGKILL)
        assert run(folder, "snapshot", "--known-at", "2024-12-31", "--format", "json") == "[]"
        assert book.snapshot("2024-12-31").num_rows == 0
    assert not is_running(folder)


def test_a_copy_of_a_running_book_opens_without_disturbing_it(folder, tmp_path):
    with Book(folder) as book:
        book.init()
        with Book(shutil.copytree(folder, tmp_path / "copy")) as copy:
            assert copy.init() is False
        assert book.init() is False


def test_another_postgresql_version_is_refused(folder):
    (folder / "pgdata").mkdir(parents=True)
    (folder / "pgdata" / "PG_VERSION").write_text("12\n")
    with pytest.raises(BackpayError, match="written by PostgreSQL 12"), Book(folder) as book:
        book.init()


def test_a_mistyped_folder_is_not_created(folder):
    with pytest.raises(BackpayError, match="no book"):
        Book(folder).value("2024-12-31")
    assert not folder.exists()


def test_a_file_is_no_place_for_a_book(write):
    with pytest.raises(BackpayError, match="Cannot keep a book in"):
        Book(write("text")).init()


def test_the_server_stops_when_its_last_client_is_killed(folder):
    script = "import sys, backpay; book = backpay.Book(sys.argv[1]); print(book.init(), flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, folder], start_new_session=True, **pipes) as client:
        assert client.stdout.readline() == b"True\n"
        assert is_running(folder)
        os.killpg(client.pid, signal.SIGKILL)
    wait_for(lambda: not is_running(folder) and not (folder / "runtime").exists())


def test_an_installed_postgresql_serves_the_folder_if_it_is_named(folder, monkeypatch):
    monkeypatch.setenv("BACKPAY_POSTGRES", str(folder.parent))
    with pytest.raises(BackpayError, match=r"BACKPAY_POSTGRES names .* no `postgres`"), Book(folder) as book:
        book.init()
    monkeypatch.setenv("BACKPAY_POSTGRES", str(installed_postgres()))
    with Book(folder) as book:
        assert book.init()
    assert (folder / "pgdata" / "postmaster.opts").read_text().startswith(f"{installed_postgres()}/postgres ")
