"""Zip archives that hold one file."""

import io
import zipfile
import zlib
from pathlib import PurePosixPath

from ...errors import InputError
from . import limits

ZIP = b"PK\x03\x04"
_WORKBOOK_PARTS = ("xl/", "[Content_Types].xml", "mimetype", "content.xml")


def unzipped(content: bytes, name: str, most_bytes: int) -> bytes:
    """The one file in a zip archive. A workbook, which is zipped too, and any other content stay as they are."""
    if not content.startswith(ZIP) or not zipfile.is_zipfile(io.BytesIO(content)):
        return content
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if any(part.startswith(_WORKBOOK_PARTS) for part in archive.namelist()):
                return content
            files = [part for part in archive.infolist() if not part.is_dir() and not _is_litter(part.filename)]
            if len(files) != 1:
                listed = ", ".join(part.filename for part in files[:5]) or "none"
                raise InputError(f"{name} is an archive of {len(files)} files ({listed}). Unzip it, and name one.")
            limits.check(
                files[0].file_size, limits.once_unzipped(len(content), most_bytes), "bytes once unzipped", name
            )
            return archive.read(files[0])
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        reason = "it has a password" if "password" in str(error) else error
        raise InputError(f"Cannot unzip {name}: {reason}. Unzip it yourself, or get another copy.") from None


def _is_litter(path: str) -> bool:
    """Whether a file is one that macOS or Windows adds to a folder."""
    name = PurePosixPath(path).name.lower()
    return path.startswith("__MACOSX/") or name.startswith(".") or name in ("thumbs.db", "desktop.ini")
