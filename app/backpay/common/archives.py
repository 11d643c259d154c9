"""Writes files so that they appear whole or not at all, and opens zip files that may be damaged."""

import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from .errors import BackpayError


def can_write(file: Path) -> bool:
    """Whether the file can be overwritten or, if it does not exist, created."""
    return os.access(file if file.exists() else file.parent, os.W_OK)


@contextmanager
def whole_file(file: Path) -> Iterator[IO[bytes]]:
    """A stream to a draft, which replaces the file once the `with` block has ended without an error.

    A device or a pipe cannot be replaced, so it is written directly.
    """
    try:
        if file.exists() and not file.is_file():
            with file.open("wb") as stream:
                yield stream
            return
        target = file.resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            with draft.open("wb") as stream:
                if target.exists():
                    draft.chmod(target.stat().st_mode)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise BackpayError(f"Cannot write {file}: {error.strerror}. Name a file that can be written.") from None


@contextmanager
def opened_zip(file: Path, writer: str) -> Iterator[zipfile.ZipFile]:
    """Opens a zip file that the command `writer` wrote. Any fault that shows while it is read becomes a refusal."""
    try:
        with file.open("rb") as stream:
            try:
                with zipfile.ZipFile(stream) as archive:
                    yield archive
            except (
                zipfile.BadZipFile,
                zlib.error,
                OSError,
                EOFError,
                KeyError,
                TypeError,
                ValueError,
                ArithmeticError,
            ) as error:
                raise BackpayError(
                    f"{file} is damaged, or not from `backpay {writer}`: {error}. Get another copy."
                ) from None
    except OSError as error:
        raise BackpayError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
