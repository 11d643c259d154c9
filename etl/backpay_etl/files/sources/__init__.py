"""Every file and frame comes in through here, and leaves as text. A file's kind is told from its content."""

import os
from collections.abc import Collection
from pathlib import Path

from . import delimited, frames, workbook
from .frames import Frame
from .grid import TextTable
from .text import decode, read_bytes

Source = str | os.PathLike[str] | Frame


def read_grid(source: Source, wanted: Collection[str], sheet: str | None = None) -> TextTable:
    """The header is the row that has most of the `wanted` names."""
    if not isinstance(source, str | os.PathLike):
        return frames.read_frame(source)
    name, content = str(source), read_bytes(Path(source))
    if content.startswith(workbook.SIGNATURES):
        return workbook.read_grid(content, name, wanted, sheet)
    if content.startswith(frames.PARQUET):
        return frames.read_parquet(content, name)
    return delimited.read_grid(decode(content, name), name, wanted)
