"""Feed a backend from inside the process: bands, the demo and dropped recordings."""

import asyncio
import secrets
from collections.abc import Iterable
from itertools import islice

from pydantic import ValidationError

from devices.samples import Sample, Tick
from monitor.service.backend import Backend
from monitor.service.messages import Batch, Refusal, wire_sample
from monitor.service.settings import first_fault

_SAMPLES_A_BATCH = 1000  # short enough not to hold up a live wearer


async def feed(backend: Backend, wearer: str, samples: Iterable[Sample]) -> None:
    wire = (wire_sample(sample) for sample in samples if not isinstance(sample, Tick))
    while chunk := list(islice(wire, _SAMPLES_A_BATCH)):
        try:
            batch = Batch.model_validate({"batch": secrets.token_hex(8), "samples": chunk})
        except ValidationError as error:
            raise Refusal(422, first_fault(error)) from None
        while True:
            try:
                await backend.ingest(wearer, batch)
            except Refusal as refusal:
                if refusal.status in (429, 503):
                    await asyncio.sleep(0.5)
                    continue
                if refusal.status != 507:  # with a full disk, monitoring must still go on
                    raise
            break
