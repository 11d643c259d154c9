"""Tunes the process for one command. These settings affect all of it, so the library does not make them."""

import ctypes
import gc
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class _NoFrames:
    """An import hook that hides pandas and Polars, which Arrow would otherwise take half a second to import."""

    def find_spec(self, name: str, *_: object) -> None:
        """Refuses those two modules, and leaves every other to the next hook."""
        if name in ("pandas", "polars"):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def tune() -> None:
    """Sets up garbage collection, imports and memory for a process that runs one command."""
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
