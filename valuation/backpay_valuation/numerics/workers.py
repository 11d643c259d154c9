"""Spreads independent tasks over this machine's cores, or over a cluster.

The caller alone decides what the tasks are, so results are the same to the last bit wherever they run.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain, islice
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")

_PATIENCE = 1.0  # Seconds of work, after which it pays to start processes.
_MOST_PROCESSES = 16
# The padding keeps glibc from returning each large array to the system, only to fault it in again.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "MALLOC_TOP_PAD_": str(1 << 26)}

log = logging.getLogger("backpay")


@dataclass(frozen=True)
class Workers:
    """An executor that runs `count` tasks at a time. With no executor, tasks run in the calling thread."""

    executor: Executor | None = None
    count: int = 1


_chosen: ContextVar[Workers | None] = ContextVar("workers", default=None)


@contextmanager
def using(workers: Workers | None) -> Iterator[None]:
    """Runs the enclosed tasks on some workers. None stands for this machine's cores."""
    token = _chosen.set(workers)
    try:
        yield
    finally:
        _chosen.reset(token)


def each(work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """Does the work on each task, and yields the results in order. Processes start once the work has proved long."""
    tasks, workers, began = iter(tasks), _chosen.get(), time.monotonic()
    while workers is None:
        ahead = list(islice(tasks, 2))
        tasks = chain(ahead, tasks)
        if len(ahead) < 2:
            workers = Workers()
        elif time.monotonic() - began > _PATIENCE:
            workers = _processes()
        else:
            yield _alone(work, next(tasks))
    if workers.executor is None:
        yield from (_alone(work, task) for task in tasks)
        return
    yield from _in_order(workers, tasks, partial(_submitted, workers.executor, work), partial(_result, work))


def in_threads(work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """Does the same as `each` for compiled work, which releases the interpreter's lock and so needs only threads."""
    if _chosen.get() is not None:
        yield from each(work, tasks)
        return
    with ThreadPoolExecutor(cores()) as executor:
        yield from _in_order(
            Workers(executor, cores()), tasks, lambda task: executor.submit(work, task), lambda _, done: done.result()
        )


def _in_order(
    workers: Workers,
    tasks: Iterable[Task],
    submit: Callable[[Task], Future[Result]],
    result: Callable[[Task, Future[Result]], Result],
) -> Iterator[Result]:
    """Submits the tasks and yields their results in order. Only a few are submitted ahead, which bounds the memory."""
    pending: deque[tuple[Task, Future[Result]]] = deque()
    try:
        for task in tasks:
            pending.append((task, submit(task)))
            if len(pending) > 3 * workers.count:
                yield result(*pending.popleft())
        while pending:
            yield result(*pending.popleft())
    finally:
        for _, future in pending:
            future.cancel()


@cache
def cores() -> int:
    """The number of cores that this process may use, or fewer if LOKY_MAX_CPU_COUNT says so."""
    import loky

    return int(loky.cpu_count())


def _submitted(executor: Executor, work: Callable[[Task], Result], task: Task) -> Future[Result]:
    """Submits a task. If the executor is broken, the future holds its error."""
    try:
        return executor.submit(_alone, work, task)
    except RuntimeError as error:
        failed: Future[Result] = Future()
        failed.set_exception(error)
        return failed


def _result(work: Callable[[Task], Result], task: Task, future: Future[Result]) -> Result:
    """The result of a task, which is repeated in this process if it failed on a worker."""
    try:
        return future.result()
    except Exception as error:
        log.info("Repeating a task here, after %s on a worker", type(error).__name__)
        # Here a lost task is made good, and an error can name what only this process knows.
        return _alone(work, task)


def _alone(work: Callable[[Task], Result], task: Task) -> Result:
    """Does a task on one core, for threads in BLAS gain nothing on such small matrices, and change their rounding."""
    with using(Workers()), _libraries().limit(limits=1, user_api="blas"):
        return work(task)


@cache
def _libraries() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _processes() -> Workers:
    """A process for each core. Threads would not do, for small arrays keep the interpreter's lock busy."""
    import loky

    count = min(cores(), _MOST_PROCESSES)
    return Workers(loky.get_reusable_executor(count, timeout=20, env=_ENVIRONMENT), count) if count > 1 else Workers()
