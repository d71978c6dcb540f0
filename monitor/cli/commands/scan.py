"""`beatward scan`: list the bands in range."""

from typing import Annotated

import typer

from devices.errors import BeatwardError
from monitor.cli.options import Adapter


def command(
    seconds: Annotated[float, typer.Option(min=0.1, max=600, help="How long to look.")] = 5,
    everything: Annotated[
        bool, typer.Option("--all", help="List every device: some bands hide their service.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one object a line.")] = False,
    adapter: Adapter = None,
) -> None:
    """List the heart-rate bands in range, nearest first."""
    import asyncio
    import json
    from dataclasses import asdict

    from devices.ble.radio import NO_BAND_ADVICE, Radio

    in_range = asyncio.run(Radio(adapter).scan(seconds))
    listed = [each for each in in_range if each.heart_rate or everything]
    if not listed:
        others = "; --all lists the other devices in range" if in_range else ""
        raise BeatwardError(f"no heart-rate band was found: {NO_BAND_ADVICE}{others}")
    for each in listed:
        signal = "connected" if each.rssi_dbm is None else f"{each.rssi_dbm} dBm"
        kind = "" if each.heart_rate else "  (does not advertise heart rate)"
        line = f"{each.address}  {signal:>9}  {each.name or '(no name)'}{kind}"
        print(json.dumps(asdict(each)) if as_json else line)
    if not as_json:
        typer.echo(f"To monitor one: beatward watch {listed[0].address}", err=True)
