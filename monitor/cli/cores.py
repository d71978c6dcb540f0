"""Worker processes that leave Ctrl-C to the command, and never outlive it."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import takewhile
from typing import Any, TypeVar

from devices.errors import BeatwardError

# A fork spares each worker the imports, but only Linux's system libraries are safe after one.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_MOST_WORKERS = 61  # Windows's limit

Item = TypeVar("Item")
Submit = Callable[..., "Future[Any]"]

# Set only in a worker.
_shared: Any = None
_stopping: Any = None


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def workers(count: int, shared: object) -> Iterator[Submit]:
    """Give `submit(function, *arguments)`, which has a worker call `function(shared, *arguments)`.

    `shared` is sent to each worker once. On leaving, unfinished work is abandoned: long work
    should go through `until_stopped`.

    Raises:
        BeatwardError: A worker was killed.
    """
    context = multiprocessing.get_context(START_METHOD)
    stopping = context.RawValue("b", False)
    pool = ProcessPoolExecutor(
        min(count, _MOST_WORKERS), context, _start_worker, (shared, stopping)
    )

    def submit(function: Callable[..., Any], *arguments: object) -> "Future[Any]":
        with _ctrl_c_held_back():  # this may start a worker, which inherits that
            return pool.submit(_call, function, *arguments)

    try:
        yield submit
    except BrokenProcessPool:
        raise BeatwardError(
            "a worker process was killed, perhaps for lack of memory: try --jobs 1"
        ) from None
    finally:
        with _ctrl_c_held_back():
            stopping.value = True
            pool.shutdown(cancel_futures=True)


def until_stopped(items: Iterable[Item]) -> Iterator[Item]:
    """In a worker, these end early once its work is no longer wanted.

    Workers are asked to stop because one that is killed in mid-message can leave the pool hanging.
    """
    return takewhile(lambda _: _stopping is None or not _stopping.value, items)


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(shared: object, stopping: object) -> None:
    global _shared, _stopping
    _shared, _stopping = shared, stopping
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a fork inherits the command's handler
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call(function: Callable[..., Any], *arguments: object) -> Any:
    return function(_shared, *arguments)
