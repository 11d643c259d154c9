"""SAS data sets and transport files, through pyreadstat."""

import io
from dataclasses import replace

import pyarrow as pa

from ...errors import InputError
from . import frames
from .text_table import TextTable

_DATA_SET = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_TRANSPORT = b"HEADER RECORD*******LIB"
SIGNATURES = (_DATA_SET, _TRANSPORT)


def read_table(content: bytes, name: str, encoding: str | None) -> TextTable:
    """The columns of a SAS file as text. A date that has no format of its own is a day number from 1960."""
    try:
        import pyreadstat
    except ImportError:
        raise InputError(f"{name} is a SAS file. To read it, install the extra: pip install 'backpay[sas]'.") from None
    read = pyreadstat.read_xport if content.startswith(_TRANSPORT) else pyreadstat.read_sas7bdat
    try:
        columns, _ = read(io.BytesIO(content), encoding=encoding, output_format="dict")
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
        raise InputError(
            f"Cannot read {name} as a SAS file: {error}. Name its encoding if that is the cause, or export it as CSV."
        ) from None
    table = pa.table({column: pa.array(values, from_pandas=True) for column, values in columns.items()})
    return replace(frames.read_frame(table, name), day_numbers="sas")
