"""Tunes the process for one command. A library could not take these liberties."""

import ctypes
import gc
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class _NoFrames:
    """Arrow and its driver import pandas and Polars if they are installed, which takes half a second."""

    def find_spec(self, name: str, *_: object) -> None:
        if name in ("pandas", "polars"):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def tune() -> None:
    if sys.modules.keys() & {"numpy", "pyarrow"}:
        return  # The process has other work too.
    gc.set_threshold(100_000)  # Imports make many objects and no garbage. Looking for it takes a quarter of a second.
    sys.meta_path.insert(0, _NoFrames())
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # What Arrow frees, NumPy can then use.
    if sys.platform == "linux" and (option := getattr(ctypes.CDLL(None), "mallopt", None)):
        # Otherwise glibc returns each large array to the system, only to fault the next one in again.
        option(_M_MMAP_THRESHOLD, 1 << 25)
        option(_M_TRIM_THRESHOLD, 1 << 27)
