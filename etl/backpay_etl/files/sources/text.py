"""Reads the bytes of a user's file, and decodes them however the file was saved."""

import codecs
import gzip
import zlib
from pathlib import Path

from ...errors import InputError
from . import limits
from .archives import unzipped
from .western import foreign_word

_BLOCK = 1 << 22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LIKELY_ENCODINGS = ("cp1252", "cp1250", "cp1251", "cp1254", "cp932", "gbk", "cp850")
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"BZh9": "compressed",
    b"\xfd7zXZ": "compressed",
    b"\x28\xb5\x2f\xfd": "compressed",
    b"PAR1": "a Parquet file",
}


def read_bytes(path: Path, most_bytes: int = limits.MOST_BYTES) -> bytes:
    """A file's content, unpacked if it is gzipped or the one file of a zip archive."""
    return unzipped(_gunzipped(path, most_bytes), str(path), most_bytes)


def _gunzipped(path: Path, most_bytes: int) -> bytes:
    try:
        with path.expanduser().open("rb") as file:
            size = path.expanduser().stat().st_size
            limits.check(size, most_bytes, "bytes", str(path))
            is_zipped = file.peek(2).startswith(b"\x1f\x8b")
            if size and not is_zipped:
                return file.read()
            stream, blocks = gzip.GzipFile(fileobj=file) if is_zipped else file, []
            limit = limits.once_unzipped(size, most_bytes) if size else most_bytes
            while block := stream.read(_BLOCK):
                blocks.append(block)
                limits.check((len(blocks) - 1) * _BLOCK + len(block), limit, "bytes once unzipped", str(path))
            return b"".join(blocks)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is damaged: {error}. Get another copy.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def decode(content: bytes, name: str, encoding: str | None = None, option: str | None = None) -> str:
    """The text of a file, with newlines for all line ends.

    A byte-order mark names the encoding, or else the user does. Otherwise it is UTF-16 if the file starts with a zero
    byte or has one second, or UTF-8, or cp1252 where that is plausible. `option` says how the user can name it, with
    {} in the place of the name.
    """
    for signature, kind in _NOT_TEXT.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {kind}, not plain text. Save it as UTF-8 text.")
    remedy = (
        f"Name its encoding, as in {option.format('cp1250')}, or save it as UTF-8." if option else "Save it as UTF-8."
    )
    marked = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    encoding = marked or encoding or (None if 0 not in content[:2] else "utf-16-le" if content[0] else "utf-16-be")
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{name} is not text in {encoding}, from line {line}. {remedy}") from None
        if 0 not in content and (word := foreign_word(content)):
            line = content.count(b"\n", 0, content.index(word)) + 1
            raise InputError(
                f"{name} is not UTF-8, and does not look like cp1252. Line {line} has {_readings(word)}. {remedy}"
            ) from None
        text = content.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(f"{name} is not text in {encoding or 'UTF-8, UTF-16 or cp1252'}. {remedy}")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    return text if "\n" in text else text.replace("\x85", "\n")  # as a mainframe ends its lines


def encoding_doubts(content: bytes, name: str, encoding: str | None) -> list[str]:
    """A warning if a file for which the user has named another encoding is also good UTF-8, as few are by chance."""
    if not encoding or codecs.lookup(encoding).name.startswith("utf") or content.isascii():
        return []
    if content.startswith(codecs.BOM_UTF8) or not is_utf8(content):
        return []
    return [f"{name} is read as {encoding}, but looks like UTF-8. If its letters come out garbled, name no encoding."]


def is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def is_encoding(name: str) -> bool:
    """Whether Python knows an encoding of text by some name."""
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return True


def _readings(word: bytes) -> str:
    """What a word would be in some common encodings, for the user to recognise."""
    texts: dict[str, str] = {}
    for encoding in _LIKELY_ENCODINGS:
        if "\ufffd" not in (text := word.decode(encoding, "replace")):
            texts.setdefault(text[:20], encoding)
    return ", ".join(f"{text!r} in {encoding}" for text, encoding in texts.items())
