"""Reads the bytes of a user's file, and decodes them however the file was saved."""

import codecs
import gzip
import zlib
from pathlib import Path

from ...errors import InputError
from . import limits

_BLOCK = 1 << 22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"BZh9": "compressed",
    b"\xfd7zXZ": "compressed",
    b"\x28\xb5\x2f\xfd": "compressed",
    b"PAR1": "a Parquet file",
}


def read_bytes(path: Path, most_bytes: int = limits.MOST_BYTES) -> bytes:
    """A file's content, unzipped if it is gzipped."""
    try:
        with path.expanduser().open("rb") as file:
            size = path.expanduser().stat().st_size
            limits.check(size, most_bytes, "bytes", str(path))
            is_zipped = file.peek(2).startswith(b"\x1f\x8b")
            if size and not is_zipped:
                return file.read()
            stream, blocks = gzip.GzipFile(fileobj=file) if is_zipped else file, []
            # A small file that unzips a thousandfold is no table, and need not be read to the limit.
            limit = min(most_bytes, max(size * limits.MOST_EXPANSION, 10**8)) if size else most_bytes
            while block := stream.read(_BLOCK):
                blocks.append(block)
                limits.check((len(blocks) - 1) * _BLOCK + len(block), limit, "bytes once unzipped", str(path))
            return b"".join(blocks)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is damaged: {error}. Get another copy.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def decode(content: bytes, name: str) -> str:
    """The text of a file, with newlines for all line ends.

    A byte-order mark names the encoding. Without one it is UTF-16 if the file starts with a zero byte or has one
    second, and otherwise UTF-8, or cp1252 if that fails.
    """
    for signature, kind in _NOT_TEXT.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {kind}, not plain text. Save it as UTF-8 text.")
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and 0 in content[:2]:
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").removesuffix("\x1a")
            return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    raise InputError(f"{name} is not text in UTF-8, UTF-16 or cp1252. Save it as UTF-8.")
