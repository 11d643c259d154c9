"""Compiles functions with Numba, and keeps the machine code between runs."""

import hashlib
import logging
import os
import tempfile
import threading
from collections.abc import Callable
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Compiled code allocates nothing, so it needs no reference counts. A division by zero gives infinity, as in NumPy.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_NUMBERS = {int: numba.int64, float: numba.float64, bool: numba.boolean}
# `_Inner` halves the time of compiling. It reaches into Numba, so other releases go the usual way.
_IS_TRIED = numba.__version__.startswith("0.68.")

log = logging.getLogger("backpay")


def compiled(function: Function) -> Function:
    """Marks a function that only compiled code calls."""
    # Numba would otherwise inline it everywhere if its first caller were inlined, and compile three times as long.
    return _inner(function, forceinline=False)


def inlined(function: Function) -> Function:
    """Marks a compiled function that is so small that a call would cost more than its work."""
    return _inner(function, forceinline=True)


class _Inner(Compiler):
    """Leaves optimising and machine code to the entry point. Numba would do both again for every caller on the way."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags.no_compile = True
        self.state.library = library = self.state.targetctx.codegen().create_library("backpay")
        library._optimize_final_module = library._finalize_specific = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)


def _inner(function: Function, **options: bool) -> Function:
    """Numbers take the types that are declared for them. Numba would compile again for each constant that is passed."""
    dispatcher: Any = numba.njit(
        no_cpython_wrapper=True, pipeline_class=_Inner if _IS_TRIED else Compiler, **_OPTIONS, **options
    )(function)
    declared, template = (
        [_NUMBERS.get(kind) for kind in function.__annotations__.values()],
        dispatcher.get_call_template,
    )
    dispatcher.get_call_template = lambda given, keywords: template(
        tuple(kind or found for kind, found in zip(declared, given, strict=False)), keywords
    )
    if _IS_TRIED:
        dispatcher.add_overload = partial(_add_unfinished, dispatcher)
    return cast(Function, dispatcher)


def _add_unfinished(dispatcher: Any, result: Any) -> None:
    """Lets compiled code call a function that has no machine code of its own."""
    result = result._replace(entry_point=partial(dispatcher))
    result.target_context.insert_user_function(result.entry_point, result.fndesc, [result.library])
    dispatcher.overloads[tuple(result.signature.args)] = result


def entry_point(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Marks a compiled function that Python calls. Other threads run meanwhile."""
    lock = threading.Lock()

    @cache
    def dispatcher() -> Any:
        # Numba would notice a change to this function's own file only.
        function.__qualname__ += f"_{_digest()}"
        cached = _cached(function)
        if _IS_TRIED and hasattr(cached._cache, "_load_overload"):
            cached._cache.load_overload = partial(_load_quickly, cached._cache)
        return cached

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with lock:
            machine_code = dispatcher()
            if not machine_code.signatures:
                if not any(Path(machine_code.stats.cache_path or "").glob(f"*{function.__qualname__}*")):
                    log.warning(
                        "Compiling the engine. That takes about a minute, and is done once", extra={"now": True}
                    )
                machine_code.compile(tuple(map(numba.typeof, arguments)))
        return cast(Result, machine_code(*arguments, **keywords))

    return call


def _load_quickly(cache: Any, signature: Any, context: Any) -> Any:
    """Numba would first import all that it can compile, which takes half a second. Machine code needs none of it."""
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)


def _cached(function: Callable[..., Any]) -> Any:
    """Numba tries NUMBA_CACHE_DIR, the package's folder and the user's cache. A private temporary folder is next."""
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:
        folder = _private_folder()
    if folder is None:
        return numba.njit(nogil=True, **_OPTIONS)(function)
    numba.config.CACHE_DIR = str(folder)
    return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)


def _private_folder() -> Path | None:
    """A temporary folder for machine code, if there is one to which no one else can write."""
    try:
        folder = Path(tempfile.gettempdir(), f"backpay-compiled-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, AttributeError):
        return None
    is_private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    return folder if is_private and os.access(folder, os.W_OK) else None


@cache
def _digest() -> str:
    package = Path(__file__).parents[2]
    sources = sorted(
        [*package.glob("numerics/compiled/*.py"), *package.glob("engine/compiled/*.py"), package / "model/clock.py"]
    )
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:12]
