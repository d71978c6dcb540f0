"""`beatward replay`: recordings through the engine, or into a running service."""

import asyncio
import gc
from collections.abc import Coroutine, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from devices.errors import BeatwardError
from devices.samples import Ecg, Link, Motion, Sample, Tick
from monitor.cli.file_options import Column, Part, Unit, warn_about
from monitor.cli.options import CaFile, Json, Model, Token
from monitor.cli.output import EventPrinter, tell
from monitor.cli.run_loop import run_until_stopped
from monitor.wearer_ids import wearer_ids
from simulator.replay import paced, parse_speed

if TYPE_CHECKING:
    from devices.files import Recording
    from monitor.client import Sender
    from monitor.engine import Engine

_SAMPLES_A_BATCH = 500  # short enough not to hold up the service's live wearers
_WAVE_VALUES_A_BATCH = 5000
_FIRST_CONTACT_S = 10.0


def command(
    files: Annotated[
        list[str], typer.Argument(help="Recordings; - is standard input.", metavar="FILE...")
    ],
    speed: Annotated[str, typer.Option(help="A multiple of real time, or max.")] = "1",
    json: Json = False,
    to: Annotated[
        str | None, typer.Option(help="Send to this service instead.", metavar="URL")
    ] = None,
    wearer: Annotated[
        str | None, typer.Option(help="The wearer's id.", show_default="the file's name")
    ] = None,
    sensitivity: Annotated[str | None, typer.Option(help="quiet, balanced or sensitive.")] = None,
    high_rate: Annotated[float | None, typer.Option(help="Warn above this rate, in bpm.")] = None,
    low_rate: Annotated[float | None, typer.Option(help="Warn below this rate, in bpm.")] = None,
    model: Model = None,
    column: Column = None,
    unit: Unit = None,
    part: Part = None,
    token: Token = None,
    ca_file: CaFile = None,
) -> None:
    """Play recordings through the monitor. Each is a wearer of its own."""
    from devices.files import read_recordings
    from devices.files.formats.packet_log import PacketLog
    from devices.files.strides import strides

    multiple = parse_speed(speed)
    given = {"sensitivity": sensitivity, "high_rate_bpm": high_rate, "low_rate_bpm": low_rate}
    changes = {name: value for name, value in given.items() if value is not None}
    if to and (changes or model):
        raise BeatwardError("with --to, the model and the wearer's limits are the service's own")
    recordings = [
        r for file in files for r in read_recordings(file, column=column, unit=unit, part=part)
    ]
    for recording in recordings:
        if not isinstance(recording, PacketLog):  # a band without beats is worth replaying
            recording.require_values()
        warn_about(recording)
    ids = wearer_ids([wearer or _without_suffix(recording.name) for recording in recordings])
    pairs = list(zip(ids, recordings, strict=True))

    if to:
        from monitor.client import Sender

        async def send(name: str, recording: "Recording") -> None:
            async with Sender(name, to, token, ca_file=ca_file, on_notice=tell) as sender:
                await _send(sender, recording, multiple, to)
            tell(f"Sent {len(recording.values)} values as {name}.")

        run_until_stopped(_together([send(*pair) for pair in pairs]))
        return

    engines, printer = _engines(ids, changes, model), EventPrinter(json)
    if multiple is None:
        gc.freeze()
        for engine, recording in zip(engines, recordings, strict=True):
            for stride in strides(recording):
                printer.show_all(engine.feed(stride))
        return

    async def play(engine: "Engine", recording: "Recording") -> None:
        async for chunk in paced(recording.samples(), multiple):
            printer.show_all(engine.feed(chunk))

    run_until_stopped(_together([play(*pair) for pair in zip(engines, recordings, strict=True)]))


def _without_suffix(name: str) -> str:
    stem, dot, suffix = Path(name).name.rpartition(".")
    return stem if dot and suffix.isalnum() else Path(name).name


def _engines(ids: list[str], changes: dict[str, Any], model: Path | None) -> list["Engine"]:
    from pydantic import ValidationError

    from monitor.engine import Engine, WearerSettings, load_model

    try:
        settings = WearerSettings(**changes)
    except ValidationError as error:
        fault = error.errors()[0]
        raise BeatwardError(": ".join([*map(str, fault["loc"]), fault["msg"]])) from None
    risk_model = load_model(model)
    return [Engine(wearer, settings, risk_model) for wearer in ids]


async def _together(jobs: list[Coroutine[Any, Any, None]]) -> None:
    await asyncio.gather(*jobs)


def _batches(samples: Iterable[Sample]) -> Iterator[list[Sample]]:
    batch: list[Sample] = []
    values = 0
    for sample in samples:
        batch.append(sample)
        if isinstance(sample, Ecg | Motion):
            values += len(sample.microvolts) if isinstance(sample, Ecg) else 3 * len(sample.x_mg)
        if len(batch) == _SAMPLES_A_BATCH or values >= _WAVE_VALUES_A_BATCH:
            yield batch
            batch, values = [], 0
    if batch:
        yield batch


async def _send(sender: "Sender", recording: "Recording", speed: float | None, url: str) -> None:
    from monitor.service.batches import wire_sample

    try:  # a wrong address should fail now; a later outage is waited out
        async with asyncio.timeout(_FIRST_CONTACT_S):
            await sender.send({"samples": [wire_sample(Link("connected", "replay"))]})
    except TimeoutError:
        raise BeatwardError(
            f"no service answered at {url}: start one with `beatward serve`"
        ) from None
    unstored = False
    async for chunk in paced(recording.samples(), speed):
        for batch in _batches(sample for sample in chunk if not isinstance(sample, Tick)):
            outcome = await sender.send({"samples": list(map(wire_sample, batch))})
            unstored |= outcome == "not_stored"
    await sender.send({"samples": [wire_sample(Link("ended"))]})
    if unstored:
        raise BeatwardError(
            "the service analysed the beats but could not store them: its disk is full"
        )
