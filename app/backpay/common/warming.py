"""Loads the compiled engine in the background, while a command reads its rows."""

import atexit
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module

_LOADING = 2.0  # Seconds. A thread that needs longer is compiling, which is not worth waiting for.


@cache
def warm_up() -> None:
    thread = threading.Thread(target=_load, name="backpay-warm-up", daemon=True)
    thread.start()
    atexit.register(_halt, thread)


def _load() -> None:
    # Whatever fails here fails again in the valuation, which reports it.
    with suppress(Exception):
        import_module("backpay_valuation.engine.solving").warm_up()


def _halt(thread: threading.Thread) -> None:
    """The process would crash if it ended with the thread inside LLVM. Taking LLVM's lock for good keeps it out."""
    thread.join(_LOADING)
    if thread.is_alive() and (binding := sys.modules.get("llvmlite.binding.ffi")):
        binding.lib._lock.__enter__()
