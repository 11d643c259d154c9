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
    """Starts to load the engine in a thread of its own. Later calls do nothing."""
    thread = threading.Thread(target=_load, name="backpay-warm-up", daemon=True)
    thread.start()
    atexit.register(_halt, thread)


def _load() -> None:
    """Imports the engine, and has it load or compile its machine code."""
    # Whatever fails here fails again in the valuation, which reports it.
    with suppress(Exception):
        import_module("backpay_valuation.engine.solving").warm_up()


def _halt(thread: threading.Thread) -> None:
    """Keeps the thread out of LLVM as the process ends, which would otherwise crash. It takes LLVM's lock for good."""
    thread.join(_LOADING)
    if thread.is_alive() and (binding := sys.modules.get("llvmlite.binding.ffi")):
        binding.lib._lock.__enter__()
