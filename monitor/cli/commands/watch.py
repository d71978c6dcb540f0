"""`beatward watch`: bands feeding the service here, or one elsewhere."""

import asyncio
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from devices.ble.choice import BandChoice
from devices.errors import BeatwardError
from devices.samples import Link, Sample
from monitor.cli.options import (
    Adapter,
    CaFile,
    DataDir,
    Host,
    Json,
    Model,
    Port,
    SettingsFile,
    Token,
)
from monitor.cli.output import tell
from monitor.cli.run_loop import run_service, run_until_stopped
from monitor.wearer_ids import wearer_ids

if TYPE_CHECKING:
    from devices.ble.decoder import Packet
    from monitor.service.server import Service

_LOOK_S = 5.0
_RECORD_WAITS_S = 600.0  # packets wait this long in memory for a disk that hangs


def command(
    bands: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[BAND]...",
            help="[WEARER=]NAME-OR-ADDRESS[,OPTION]. By default, as set up, or the one in range.",
        ),
    ] = None,
    to: Annotated[
        str | None, typer.Option(help="Forward to this service instead.", metavar="URL")
    ] = None,
    record: Annotated[
        Path | None, typer.Option(help="Log the band's packets to this new file.", metavar="FILE")
    ] = None,
    no_ecg: Annotated[
        bool, typer.Option("--no-ecg", help="Leave a Polar H10's ECG and motion streams off.")
    ] = False,
    port: Port = None,
    host: Host = None,
    data_dir: DataDir = None,
    settings: SettingsFile = None,
    model: Model = None,
    json: Json = False,
    adapter: Adapter = None,
    token: Token = None,
    ca_file: CaFile = None,
    profile: Annotated[
        Literal["standard", "resting", "athlete", "hrv"] | None,
        typer.Option(
            help="The wearers' profile from now on. With hrv, a band may simply come off."
        ),
    ] = None,
) -> None:
    """Monitor heart-rate bands, reconnecting for ever.

    A band's options follow its name, as in "dad=Polar H10,pair,no-ecg":

    \b
      rr-ms       it sends intervals in ms, and not in 1/1024 s
      keep-alive  it stops unless it is poked
      pair        it demands pairing
      no-ppi      leave Polar's optical interval stream off
      no-ecg      leave a Polar H10's ECG and motion streams off
    """
    from devices.ble.band import Band
    from devices.ble.packet_log import PacketLogWriter
    from devices.ble.radio import Radio
    from monitor.cli.running import Connection
    from monitor.client import Sender
    from monitor.service import load_settings
    from monitor.service.delivery.awake import StayAwake, feed_watchdog
    from monitor.service.logs import start_logging
    from monitor.service.server import expect_ecg
    from monitor.service.settings import for_a_home, settings_path
    from monitor.service.sqlite.disk import DiskThread
    from monitor.service.sqlite.spool import Spool
    from monitor.service.tasks import run_all, supervised

    chosen = load_settings(settings, port=port, host=host, data_dir=data_dir, model=model)
    chosen = for_a_home(chosen)
    bands = bands or chosen.bands
    if to and profile:
        raise BeatwardError("with --to, a wearer's profile is set in that service")
    if record and len(bands) > 1:
        raise BeatwardError("a packet log holds one band: name only that one with --record")
    choices = asyncio.run(_choose([BandChoice.parse(text) for text in bands], adapter))
    if no_ecg:
        choices = [replace(choice, options=choice.options | {"no-ecg"}) for choice in choices]
    wearers = dict(zip(wearer_ids(c.wearer or c.query for c in choices), choices, strict=True))
    radio = Radio(adapter)
    log = PacketLogWriter(record, tell) if record else None

    disk = DiskThread("beatward-record")

    def record_packets(packets: "list[Packet]") -> None:
        if log and not disk.hangs:
            disk.submit(partial(log.add, packets), _RECORD_WAITS_S)

    async def follow(
        wearer: str, take: Callable[[list[Sample]], None], on_ecg: Callable[[], None] = lambda: None
    ) -> None:
        def deliver(samples: list[Sample]) -> None:
            for link in (sample for sample in samples if isinstance(sample, Link)):
                tell(f"{wearer}: {link.state}{': ' if link.detail else ''}{link.detail}")
            if samples:
                take(samples)

        await Band(radio, wearers[wearer], deliver, record=record_packets, on_ecg=on_ecg).follow()

    async def feed(service: "Service", wearer: str) -> None:
        if profile:
            with suppress(BeatwardError):  # with a full disk it holds from memory
                await service.change(wearer, settings={"profile": profile})
        waiting: asyncio.Queue[list[Sample]] = asyncio.Queue()
        async with supervised(
            follow(wearer, waiting.put_nowait, lambda: expect_ecg(service, wearer))
        ):
            while True:
                samples = [*await waiting.get()]
                while not waiting.empty():
                    samples += waiting.get_nowait()
                await service.ingest(wearer, samples)

    async def feed_all(service: "Service") -> None:
        await run_all(*(feed(service, wearer) for wearer in wearers))

    async def forward(wearer: str, url: str) -> None:
        name = f"{sha256(wearer.encode()).hexdigest()[:16]}.sqlite3"
        with closing(Spool(Path(chosen.data_dir, "spool", name))) as spool:
            service = Connection.to(chosen, url, token, ca_file)
            sender = Sender(wearer, url, service.token, ca_file=service.ca_file, on_notice=tell)
            async with sender, supervised(follow(wearer, spool.add)):
                await spool.forward(sender, tell)

    try:
        if to:
            start_logging(chosen)
            tell(
                "Forwarding. Alerts come from the service, so none is raised while it is out of "
                "reach."
            )
            jobs = [feed_watchdog(), *([StayAwake().run()] if chosen.stay_awake else [])]
            run_until_stopped(run_all(*jobs, *(forward(wearer, to) for wearer in wearers)))
        else:
            read_here = [f"{wearer}={choice.query}" for wearer, choice in wearers.items()]
            off = [wearer for wearer, choice in wearers.items() if "no-ecg" in choice.options]
            with_ecg = [wearer for wearer in chosen.expect_ecg if wearer not in off]
            run_service(
                chosen.model_copy(update={"bands": read_here, "expect_ecg": with_ecg}),
                json,
                feed_all,
                settings_file=settings_path(settings),
            )
    finally:
        if log:
            disk.close(log.close)


async def _choose(choices: list[BandChoice], adapter: str | None) -> list[BandChoice]:
    """Fail at once if there is no radio. With no band named, take the only one in range."""
    from devices.ble.radio import NO_BAND_ADVICE, Radio

    in_range = [s for s in await Radio(adapter).scan(0.1 if choices else _LOOK_S) if s.heart_rate]
    if choices:
        return choices
    if not in_range:
        raise BeatwardError(f"no heart-rate band was found: {NO_BAND_ADVICE}")
    if len(in_range) > 1:  # one of them may be a neighbour's
        raise BeatwardError(
            f"several bands are in range, so name yours: {', '.join(map(str, in_range))}"
        )
    return [BandChoice(in_range[0].address, in_range[0].name)]
