"""Background tasks that cannot die unnoticed."""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable, Coroutine
from concurrent.futures import Future
from contextlib import asynccontextmanager
from typing import Any

_CLEAN_UP_S = 8.0  # longer than any job takes to clean up after itself


@asynccontextmanager
async def supervised(*jobs: Coroutine[Any, Any, Any]) -> AsyncIterator[None]:
    """Run jobs beside the block. If one raises, the block is cancelled and raises that error."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in jobs]
            try:
                yield
                for task in tasks:
                    task.cancel()
            finally:
                for task in tasks:
                    _insist(task)
    except BaseExceptionGroup as errors:
        raise errors.exceptions[0] from errors.exceptions[0].__cause__


async def run_all(*jobs: Coroutine[Any, Any, Any]) -> None:
    """Run jobs until one raises or this is cancelled, even if they all end."""
    async with supervised(*jobs):
        await asyncio.Future()


async def on_own_thread(blocking: Callable[[], Any]) -> Any:
    """If it hangs, neither another job nor the process's exit waits for it."""
    result: Future[Any] = Future()
    result.set_running_or_notify_cancel()

    def work() -> None:
        try:
            result.set_result(blocking())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return await asyncio.wrap_future(result)


def _insist(task: asyncio.Task[Any]) -> None:
    """Cancel again until it ends: Python 3.11's `wait_for`, which libraries use, can drop one."""

    def again() -> None:
        task.cancel()
        _insist(task)

    if not task.done():
        timer = asyncio.get_running_loop().call_later(_CLEAN_UP_S, again)
        task.add_done_callback(lambda _: timer.cancel())
