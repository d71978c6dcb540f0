"""What the monitor's own engine makes of a recording."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from devices.files import Recording
from devices.files.strides import strides
from models.risk import RiskModel
from monitor.engine import Engine
from monitor.engine.events import LEVEL_RANK, AlertEvent


@dataclass
class Episode:
    """One alert from raising to clearing. `alert` is its step at the highest level it reached."""

    raised_s: float
    alert: AlertEvent
    cleared_s: float | None = None


class Monitored(NamedTuple):
    """`risk` has rows of (t_s, score). `from_ecg` is None unless the beats came from an ECG."""

    episodes: list[Episode]
    risk: np.ndarray
    from_ecg: Recording | None


def run_monitor(recording: Recording, model: RiskModel | None) -> Monitored:
    """At the default settings, on the values as recorded."""
    finds_beats = bool(recording.ecg) and recording.kind != "rr"
    engine = Engine("recording", model=model, emit_beats=finds_beats)
    episodes: dict[str, Episode] = {}
    risk, beats = [], []
    for stride in strides(recording):
        for event in engine.feed(stride):
            if event["type"] == "beats":
                beats += [beat[:2] for beat in event["beats"]]
            elif event["type"] == "window" and event["risk"] is not None:
                risk.append((event["t"], event["risk"]))
            elif event["type"] == "alert":
                episode = episodes.setdefault(event["id"], Episode(event["t"], event))
                if event["state"] == "cleared":
                    episode.cleared_s = event["t"]
                elif LEVEL_RANK[event["level"]] > LEVEL_RANK[episode.alert["level"]]:
                    episode.alert = event
    from_ecg = _as_intervals(recording, beats) if beats or recording.kind == "ecg" else None
    return Monitored(list(episodes.values()), np.array(risk).reshape(-1, 2), from_ecg)


def _as_intervals(source: Recording, beats: list[tuple[float, float]]) -> Recording:
    """The engine counts no beats in ECG that it cannot read as ordinary, so that is a gap."""
    t_s, rr_ms = np.array(beats).reshape(-1, 2).T
    found = Recording(source.format, "rr", rr_ms, t_s, source.name, source.start, ecg=source.ecg)
    found.skipped, found.notes = source.skipped, source.notes
    return found
