"""Give a back end samples from inside the process: bands, the demo and dropped recordings."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

from devices.samples import Sample, Tick
from monitor.service.backend import Backend
from monitor.service.batches import SAMPLES_A_PIECE, Batch
from monitor.service.messages import Refusal, WearerChange


async def ingest_samples(backend: Backend, wearer: str, samples: Iterable[Sample]) -> None:
    measured: Iterable[Sample] = (sample for sample in samples if not isinstance(sample, Tick))
    while chunk := list(islice(measured, SAMPLES_A_PIECE)):
        await ingest_batch(backend, wearer, Batch.of_samples(chunk))


async def ingest_batch(backend: Backend, wearer: str, batch: Batch) -> None:
    """Waits while the back end is behind or out of reach."""
    while True:
        try:
            await backend.ingest(wearer, batch)
        except Refusal as refusal:
            if refusal.status in (429, 503):
                await asyncio.sleep(0.5)
                continue
            if refusal.status != 507:  # with a full disk, monitoring must still go on
                raise
        return


async def expect_wearer(backend: Backend, wearer: str) -> None:
    """Create a wearer ahead of their beats, so that they are missed if none ever come."""
    with suppress(Refusal):  # their first batch meets the same refusal, and names it
        await backend.command(wearer, **WearerChange().command())
