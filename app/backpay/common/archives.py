"""Files that appear whole or not at all, and zip files that may be damaged."""

import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from .errors import BackpayError


def can_write(file: Path) -> bool:
    return os.access(file if file.exists() else file.parent, os.W_OK)


@contextmanager
def whole_file(file: Path) -> Iterator[IO[bytes]]:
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
    """Whatever is amiss in the file is a refusal, which names the command that writes such files."""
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
