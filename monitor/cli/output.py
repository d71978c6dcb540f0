"""Events on a terminal: readable, or as one JSON object a line."""

import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

import orjson
import typer

from devices.printable import printable

Event = Mapping[str, Any]

_COLOURS = {"urgent": "red", "warning": "yellow", "info": "blue"}
_MODES = {
    "warming_up": "warming up: HRV and risk need two minutes of beats; rhythm alarms are on",
    "rate_only": "this source sends a rate but no intervals: rate alarms only, no HRV or risk",
    "poor_signal": "too many beats are missing for HRV and risk: check the band's fit",
}
_WINDOW_EVERY_S = 60


def tell(text: str) -> None:
    """A notice for the person, kept out of the way of a program reading the events."""
    with suppress(OSError):  # a closed terminal must not stop the monitoring
        print(printable(text), file=sys.stderr, flush=True)


class EventPrinter:
    """Colours go only to a terminal, unless `colour` says otherwise."""

    def __init__(self, json: bool, colour: bool | None = None) -> None:
        self._json, self._colour = json, colour
        self._shown: dict[str, tuple[str, float]] = {}

    def show(self, event: Event) -> None:
        self.show_all([event])

    def show_all(self, events: Iterable[Event]) -> None:
        if self._json:
            lines = [orjson.dumps(event, option=orjson.OPT_APPEND_NEWLINE) for event in events]
            sys.stdout.buffer.write(b"".join(lines))
            sys.stdout.buffer.flush()
            return
        for event in events:
            if event["type"] == "alert":
                self._alert(event)
            elif event["type"] == "window":
                self._window(event)

    def _alert(self, alert: Event) -> None:
        raised = alert["state"] == "raised"
        label = f"{alert['level'].upper() if raised else alert['state']} {alert['kind']}"
        if notes := [
            n for n, key in (("past", "late"), ("snoozed", "snoozed_until")) if alert.get(key)
        ]:
            label += f" ({', '.join(notes)})"
        colour = _COLOURS.get(alert["level"]) if raised else "green"
        label = typer.style(printable(label), fg=colour, bold=raised)
        typer.echo(f"{_heading(alert)}  {label}: {printable(alert['message'])}", color=self._colour)
        if raised and alert.get("advice"):
            typer.echo(f"          {printable(alert['advice'])}")

    def _window(self, window: Event) -> None:
        """One line a minute, and one whenever the mode changes."""
        mode, minute = window["mode"], window["t"] // _WINDOW_EVERY_S
        earlier = self._shown.get(window["wearer"])
        if earlier == (mode, minute):
            return
        self._shown[window["wearer"]] = mode, minute
        features, parts = window["features"], []
        for name, form in (
            ("mean_hr_bpm", "{:.0f} bpm"),
            ("rmssd_ms", "RMSSD {:.0f} ms"),
            ("sdnn_ms", "SDNN {:.0f} ms"),
        ):
            if features.get(name) is not None:
                parts.append(form.format(features[name]))
        if window["risk"] is not None:
            parts.append(f"risk {window['risk']:.2f} ({window['risk_band']})")
        if mode in _MODES and (not earlier or earlier[0] != mode):
            parts.append(_MODES[mode])
        typer.echo(f"{_heading(window)}  {printable('  '.join(parts))}")


def _heading(event: Event) -> str:
    if "time" in event:
        moment = datetime.fromisoformat(event["time"]).astimezone()
        when = moment.strftime(
            "%H:%M:%S" if moment.date() == datetime.now().date() else "%F %H:%M:%S"
        )
    else:
        minutes, seconds = divmod(int(abs(event["t"])), 60)
        when = f"{'-' * (event['t'] < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return f"{when}  {printable(event['wearer'])}"
