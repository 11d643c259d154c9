"""Starts a folder's server for its first client, and stops it with the last.

Three file locks, which the system releases however a process ends, keep the account: clients share
`clients.lock`, the server holds `server.lock`, and whoever starts or stops it holds `control.lock`.
A client that is killed cannot stop the server, so each has a watcher that does it then.
"""

import errno
import fcntl
import gc
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO
from urllib.parse import quote

from ..errors import StoreError
from .programs import OWN_PROGRAMS, ServerPrograms

_USER = "backpay"
_PATIENCE = 600.0  # seconds, enough for recovery after a crash in a large load
_SETTINGS = ("listen_addresses=", "port=5432", "shared_buffers=256MB", "max_wal_size=2GB", "jit=off")
_RUNTIME_PREFIX = "backpay-"
_FULL_DISK = "The disk is full, and the book is intact. Free some space; then run the command again."
# The shell waits for a line from the client. If the pipe closes without one, it runs its arguments.
_WATCH = ("/bin/sh", "-c", 'read -r line || exec "$@"', "backpay-watcher")
_STOP = f"import pathlib, sys, {__name__} as server; server.EmbeddedServer(pathlib.Path(sys.argv[1])).stop_if_unused()"


class EmbeddedServer:
    """The embedded server of one folder, as one of its clients sees it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._data = folder / "pgdata"
        self._runtime_note = folder / "runtime"
        self._keep_note = folder / "keep-running"
        self._client: IO[bytes] | None = None
        self._watcher: subprocess.Popen[bytes] | None = None

    @property
    def exists(self) -> bool:
        with self._translating():
            return (self._data / "PG_VERSION").exists()

    def attach(self, keep: bool = False) -> str:
        """Creates and starts the server if need be, and gives its URL. With `keep` it outlasts its clients."""
        with self._translating():
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with self._control():
                if self._client is None:
                    self._client = self._open("clients.lock")
                    fcntl.flock(self._client, fcntl.LOCK_SH)
                    self._watcher = self._watch()
                if not self._wait_until_ready():
                    self._start()
                if keep:
                    self._keep_note.touch()
                socket = Path(self._runtime_note.read_text()) / "socket"
                return f"postgresql://{_USER}@/postgres?host={quote(str(socket))}&port=5432"

    def detach(self) -> None:
        """Stops being a client. The server stops with its last one, unless it is to be kept running."""
        if self._client is not None:
            self._client.close()
            self._client = None
            self.stop_if_unused()
        if self._watcher is not None:
            self._watcher.communicate(b"\n")
            self._watcher = None

    def stop_if_unused(self) -> None:
        """Stops the server if it has no client and is not to be kept running."""
        with self._translating(), suppress(FileNotFoundError), self._control():
            if not self._keep_note.exists() and not self._is_held("clients.lock"):
                self._stop()

    def release(self) -> bool:
        """Undoes `keep`, and says whether the server has stopped. If not, it stops when its last client leaves."""
        with self._translating(), self._control():
            self._keep_note.unlink(missing_ok=True)
            if self._is_held("clients.lock"):
                return False
            self._stop()
            return True

    def _watch(self) -> subprocess.Popen[bytes]:
        """Starts the process that stands in for this client if it is killed."""
        return subprocess.Popen(
            [*_WATCH, sys.executable, "-c", _STOP, self.folder],
            cwd="/",
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def _start(self) -> None:
        self._clear_runtime()
        # A socket's path must be short, and the server's account must be able to reach it.
        runtime = Path(tempfile.mkdtemp(prefix=_RUNTIME_PREFIX, dir="/tmp" if os.access("/tmp", os.W_OK) else None))
        try:
            self._runtime_note.write_text(str(runtime))
            (runtime / "book").write_text(self._identity())
            runtime.chmod(0o711)
            self._launch(ServerPrograms.prepare(self._data, runtime), runtime / "socket")
        except BaseException:
            self._stop()
            raise

    def _launch(self, programs: ServerPrograms, socket: Path) -> None:
        if self.exists and (version := (self._data / "PG_VERSION").read_text().strip()) != programs.version:
            raise StoreError(
                f"{self.folder} was written by PostgreSQL {version}, and the server here is {programs.version}. "
                f"Set {OWN_PROGRAMS} to the folder of the programs of PostgreSQL {version}. To change the version, "
                "back the book up with those, and restore it to a new folder."
            )
        socket.mkdir()
        # Root shares the server's account with other programs, so there the folder's mode is not enough.
        (socket / "hba").write_text(f"local all all {'peer map=owner' if programs.account else 'trust'}\n")
        (socket / "ident").write_text(f"owner root all\nowner root {_USER}\n")  # Version 15 knows no `all`.
        programs.hand_over(socket)
        settings = (
            *_SETTINGS,
            f"unix_socket_directories={socket}",
            f"hba_file={socket}/hba",
            f"ident_file={socket}/ident",
            f"backpay.shared_login={_USER}",
        )
        with self._open("server.lock") as alive, (self.folder / "server.log").open("wb") as log:
            fcntl.flock(alive, fcntl.LOCK_EX)
            if not self.exists:
                self._create(programs, log, alive.fileno())
            programs.hand_over(self._data)
            process = programs.start("postgres", self._data, [f"--{s}" for s in settings], log, alive.fileno())
        # A server that has died must not linger as a zombie, which would pass for alive.
        threading.Thread(target=process.wait, daemon=True).start()
        if not self._wait_until_ready():
            raise self._failure()

    def _create(self, programs: ServerPrograms, log: IO[bytes], alive: int) -> None:
        """Runs initdb in a new folder, which is renamed only when it is complete."""
        fresh = self.folder / "pgdata.new"
        shutil.rmtree(fresh, ignore_errors=True)
        fresh.mkdir()
        programs.hand_over(fresh)
        options = [f"--username={_USER}", "--encoding=UTF8", "--locale=C", "--auth=reject"]
        if programs.start("initdb", fresh, options, log, alive).wait():
            raise self._failure()
        fresh.rename(self._data)

    def _stop(self) -> None:
        signalled = False
        for _ in self._polling():
            if not self._is_held("server.lock"):
                break
            if not signalled and (status := self._status()):
                with suppress(ProcessLookupError):
                    os.kill(int(status[0]), signal.SIGINT)
                signalled = True
        self._clear_runtime()

    def _clear_runtime(self) -> None:
        """Removes what a server of ours left behind, now that none is running."""
        if self._runtime_note.exists():
            runtime = Path(self._runtime_note.read_text())
            # A folder that was copied while running names the runtime of a server that is not its own.
            if runtime.name.startswith(_RUNTIME_PREFIX) and self._owns(runtime):
                shutil.rmtree(runtime, ignore_errors=True)
            (self._data / "postmaster.pid").unlink(missing_ok=True)
            self._runtime_note.unlink()
        self._keep_note.unlink(missing_ok=True)

    def _owns(self, runtime: Path) -> bool:
        try:
            return (runtime / "book").read_text() == self._identity()
        except OSError:
            return False

    def _identity(self) -> str:
        """What tells this folder from a copy of it."""
        status = self.folder.stat()
        return f"{status.st_dev}:{status.st_ino}"

    def _wait_until_ready(self) -> bool:
        """Waits for a server that is starting, and says whether one is running."""
        for _ in self._polling():
            if not self._is_held("server.lock"):
                break
            if (status := self._status())[7:8] == ["ready"] and _is_alive(int(status[0])):
                return True
        return False

    def _status(self) -> list[str]:
        """The lines of postmaster.pid: the first has the server's process id, and the eighth its state."""
        try:
            return [line.strip() for line in (self._data / "postmaster.pid").read_text(errors="replace").splitlines()]
        except FileNotFoundError:
            return []

    def _polling(self) -> Iterator[None]:
        """Yields every hundredth of a second, and raises an error once patience has run out."""
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            yield
            time.sleep(0.01)
        raise self._failure()

    def _failure(self) -> StoreError:
        log = self.folder / "server.log"
        last = " ".join(log.read_text(errors="replace").strip().splitlines()[-3:])
        # On a full disk the log may have had no room for the cause.
        if os.strerror(errno.ENOSPC) in last or shutil.disk_usage(self.folder).free < 1 << 20:
            return StoreError(f"The embedded server in {self.folder} cannot run. {_FULL_DISK}")
        return StoreError(f"The embedded server in {self.folder} does not respond: {last} See {log} for the cause.")

    def _open(self, name: str) -> IO[bytes]:
        return os.fdopen(os.open(self.folder / name, os.O_RDONLY | os.O_CREAT, 0o644), "rb")

    def _is_held(self, name: str) -> bool:
        with self._open(name) as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
            return False

    @contextmanager
    def _control(self) -> Iterator[None]:
        """Holds the lock under which the server is started or stopped."""
        # Collecting a forgotten client of this folder would detach it, and so wait for this very lock.
        collecting = gc.isenabled()
        gc.disable()
        try:
            with self._open("control.lock") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                yield
        finally:
            if collecting:
                gc.enable()

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            raise StoreError(
                f"Cannot keep a book in {self.folder}: {error.strerror} ({error.filename or self.folder}). "
                + (_FULL_DISK if is_full else "Give --db a folder that this user owns, or a postgresql:// URL.")
            ) from None


def _is_alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        return True
    return True
