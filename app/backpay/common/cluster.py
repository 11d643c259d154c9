"""Lends a Dask cluster's workers to the valuation."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version

from backpay_valuation.numerics.workers import Workers, using

from .errors import BackpayError

_SECONDS_TO_CONNECT = 10
_MUST_MATCH = ("backpay", "numpy")


@contextmanager
def working_on(address: str | None) -> Iterator[None]:
    """Runs the tasks of the `with` block on the Dask cluster at an address or, with none, on this machine."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise BackpayError("--cluster needs Dask. Install it: pip install 'backpay[cluster]'") from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackpayError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Give its address, as tcp://HOST:8786."
        ) from None
    with client:
        if not (threads := sum(client.nthreads().values())):
            raise BackpayError(f"The Dask scheduler at {address} has no workers. Start some: dask worker {address}")
        _check_versions(client.run(_versions, on_error="return"))
        with using(Workers(client.get_executor(pure=False), threads)):
            yield


def _versions() -> list[str]:
    """The versions that are installed of the packages on which the figures depend."""
    return [f"{name} {version(name)}" for name in _MUST_MATCH]


def _check_versions(by_worker: dict[str, object]) -> None:
    """Refuses a worker that has other versions than this machine, for they could give other figures."""
    for worker, theirs in by_worker.items():
        if theirs != _versions():
            has = " and ".join(theirs) if isinstance(theirs, list) else f"no backpay ({theirs})"
            raise BackpayError(f"The worker {worker} has {has}. Install {' and '.join(_versions())} there.")
