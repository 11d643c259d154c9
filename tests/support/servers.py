"""Servers as companies run them, from Debian's programs. Each lives in a temporary folder, on a Unix socket."""

import os
import pwd
import shutil
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest


def installed_postgres():
    """The folder of the programs of Debian's PostgreSQL."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        pytest.skip("Debian's PostgreSQL is not installed")
    return found[-1].parent


def unprivileged():
    """The arguments of `subprocess` for a program that will not run as root."""
    nobody = pwd.getpwnam("nobody")
    return {"cwd": "/"} | ({"user": nobody.pw_uid, "group": nobody.pw_gid} if os.geteuid() == 0 else {})


def run(program, *words):
    subprocess.run([installed_postgres() / program, *words], check=True, capture_output=True, **unprivileged())


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def ask(url, query):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(query)
        return cursor.fetchall() if cursor.description else None


@contextmanager
def running(folder, port, options="-h ''"):
    """Runs the server whose data is in `folder/port`, with its socket in `folder`."""
    data = folder / str(port)
    run("pg_ctl", "-D", data, "-l", f"{data}.log", "-o", f"{options} -k {folder} -p {port} -F", "start")
    try:
        yield f"postgresql://me@/postgres?host={folder}&port={port}"
    finally:
        if (data / "postmaster.pid").exists():
            run("pg_ctl", "-D", data, "-m", "immediate", "stop")


@contextmanager
def pgbouncer(folder, port, databases):
    """Runs a pooler that gives each transaction another session."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    if program is None:
        pytest.skip("pgbouncer is not installed")
    (folder / "users").write_text('"me" ""\n')
    (folder / "pgbouncer.ini").write_text(
        f"[databases]\n{databases}\n[pgbouncer]\nunix_socket_dir = {folder}\nlisten_port = {port}\n"
        f"auth_type = trust\nauth_file = {folder}/users\npool_mode = transaction\nserver_round_robin = 1\n"
    )
    with subprocess.Popen([program, "-q", folder / "pgbouncer.ini"], **unprivileged()) as process:
        try:
            wait_for((folder / f".s.PGSQL.{port}").exists)
            yield f"postgresql://me@/book?host={folder}&port={port}"
        finally:
            process.terminate()
