"""Durations and clock readings for people."""

from datetime import datetime, timedelta

from devices.files import Recording


def duration(seconds: float) -> str:
    """The two largest units, as in `3 h 20 min`."""
    left = round(seconds)
    units: list[str] = []
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        count, left = divmod(left, size)
        if count or units:
            units.append(f"{count} {unit}" if count else "")
    return " ".join(units[:2]).strip() or "0 s"


def elapsed(seconds: float) -> str:
    minutes, second = divmod(round(abs(seconds)), 60)
    return f"{'-' if seconds < -0.5 else ''}{minutes // 60}:{minutes % 60:02}:{second:02}"


def moment_at(recording: Recording, t_s: float) -> datetime | None:
    """The date and time, to the nearest second, if the recording's start is known."""
    if not (recording.start and recording.began):
        return None
    return (recording.start + timedelta(seconds=t_s + 0.5)).replace(microsecond=0)


def when(recording: Recording, t_s: float) -> str:
    """Clock time if the recording's start is known, and else elapsed time."""
    if not (moment := moment_at(recording, t_s)):
        return elapsed(t_s)
    day = "%Y-%m-%d" if recording.duration_s > 86400 * 6 else "%a"
    return f"{moment:{day}\N{NO-BREAK SPACE}%H:%M:%S}"


def number(value: float | None, unit: str = "") -> str:
    """Three digits or so, which is as many as HRV can bear."""
    if value is None or value != value:
        return "\N{EN DASH}"
    places = 1 if abs(value) >= 10 or unit else 2
    if abs(value) >= 100 or (not unit and value % 1 == 0):
        places = 0
    return f"{value:z,.{places}f}{'' if unit == '%' else ' '}{unit}".strip()
