"""Makes text of every kind of file and data frame. A file's kind is told from its content, not from its name."""

import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from . import delimited, frames, limits, sas, workbook, xtbml
from .frames import Frame
from .text import decode, encoding_doubts, read_bytes
from .text_table import TextSheet, TextTable

Source = str | os.PathLike[str] | Frame


def read_text_table(source: Source, wanted: Collection[str], sheet: str | None, encoding: str | None) -> TextTable:
    """The columns of a file or a frame, under the header: the row that has most of the `wanted` names."""
    if not isinstance(source, str | os.PathLike):
        return frames.read_frame(source)
    name, content = str(source), read_bytes(Path(source))
    if content.startswith(workbook.SIGNATURES):
        return workbook.read_table(content, name, wanted, sheet)
    if content.startswith(frames.PARQUET):
        return frames.read_parquet(content, name)
    if content.startswith(sas.SIGNATURES):
        return sas.read_table(content, name, encoding)
    table = delimited.read_table(decode(content, name, encoding, "--encoding {}"), name, wanted)
    return replace(table, warnings=encoding_doubts(content, name, encoding))


def read_text_sheets(content: bytes, name: str, wanted: Collection[str], encoding: str | None) -> dict[str, TextSheet]:
    """All the cells of a small file, by the title of their sheet. A file that is no workbook has one empty title."""
    limits.check(len(content), limits.MOST_MODEL_BYTES, "bytes", name, "Save just the table that the model needs")
    if content.startswith(workbook.SIGNATURES):
        return workbook.read_sheets(content, name, wanted)
    if content.startswith(frames.PARQUET):
        return {"": frames.read_parquet(content, name).as_sheet()}
    if content.startswith(sas.SIGNATURES):
        return {"": sas.read_table(content, name, encoding).as_sheet()}
    text = decode(content, name, encoding or xtbml.declared_encoding(content), 'encoding = "{}" beside its name')
    if text.lstrip().startswith("<"):
        return {"": xtbml.read_sheet(text, name)}
    delimiter = delimited.find_delimiter(text, wanted)
    sheet = delimited.read_sheet(delimited.with_index_named(text, delimiter), name, delimiter)
    return {"": replace(sheet, warnings=encoding_doubts(content, name, encoding))}
