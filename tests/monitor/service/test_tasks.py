import asyncio
from contextlib import suppress

from monitor.service import tasks
from monitor.service.nats.bus import patiently


async def drop_a_cancellation():
    with suppress(asyncio.CancelledError):
        await asyncio.Future()


async def test_a_job_that_drops_a_cancellation_still_ends(monkeypatch):
    monkeypatch.setattr(tasks, "_CLEAN_UP_S", 0.01)
    steps = []

    async def job():
        for step in range(2):
            await drop_a_cancellation()
            steps.append(step)
        await asyncio.Future()

    async with asyncio.timeout(20), tasks.supervised(job()):
        await asyncio.sleep(0)
    assert steps == [0, 1]


async def test_a_request_to_nats_cannot_drop_a_cancellation():
    asking = asyncio.create_task(patiently(drop_a_cancellation))
    await asyncio.sleep(0)
    asking.cancel()
    await asyncio.wait([asking])
    assert asking.cancelled()
