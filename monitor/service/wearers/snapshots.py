"""A wearer's state as it is stored, but for the profile and episodes, which the back end keeps.

The keys are the field names of the classes in `_Stored`. tests/compat holds the released ones:
to change one, raise the version and add a step to `_upgraded`.
"""

from dataclasses import asdict
from typing import Literal

from pydantic import BaseModel, ConfigDict

from monitor.engine import Engine, RiskModel
from monitor.service.messages import Json
from monitor.service.wearers.backlog import Backlog
from monitor.service.wearers.ecg import EcgBuffer
from monitor.service.wearers.forwarded import restored_band
from monitor.service.wearers.sender_clock import SenderClock
from monitor.service.wearers.sender_habits import SenderHabits
from monitor.service.wearers.timeline import Timeline
from monitor.service.wearers.wearer import Contact, Wearer
from monitor.service.wearers.wearing import Wearing


class _StoredBacklog(BaseModel):
    engine: Json
    timeline: Timeline
    fed_at_s: float
    open_ids: list[str]


class _StoredEcg(BaseModel):
    waiting: str = ""
    wanted: list[tuple[float, float]] = []
    until_t: float | None = None


class _Stored(BaseModel):
    model_config = ConfigDict(extra="forbid")

    version: Literal[2]
    engine: Json
    timeline: Timeline
    clock: SenderClock
    habits: SenderHabits
    contact: Contact
    wearing: Wearing
    backlog: _StoredBacklog | None
    snoozes: dict[str, float]
    in_doubt: list[str]
    pulses_bpm: list[float]
    trend_bpm: list[float]
    recent_ms: list[float]
    before_hole_ms: list[float]
    ecg: _StoredEcg = _StoredEcg()
    backlog_ecg: _StoredEcg = _StoredEcg()
    unstored_beats: list[tuple[float, float, str]] = []
    band: Json | None = None
    backlog_band: Json | None = None


def snapshot(wearer: Wearer) -> Json:
    backlog, answers = wearer.backlog, wearer.answers
    return {
        "version": 2,
        "engine": wearer.engine.snapshot(),
        **{
            name: asdict(getattr(wearer, name))
            for name in ("timeline", "clock", "habits", "contact", "wearing")
        },
        "backlog": backlog
        and {
            "engine": backlog.engine.snapshot(),
            "timeline": asdict(backlog.timeline),
            "fed_at_s": backlog.fed_at_s,
            "open_ids": backlog.open_ids,
        },
        "snoozes": answers.snoozes,
        "in_doubt": answers.in_doubt,
        "pulses_bpm": answers.pulses_bpm,
        "trend_bpm": list(wearer.trend_bpm),
        "recent_ms": list(wearer.recent_ms),
        "before_hole_ms": wearer.before_hole_ms,
        "ecg": wearer.ecg.saved(),
        "backlog_ecg": wearer.backlog_ecg.saved(),
        "unstored_beats": wearer.unstored_beats,
        "band": wearer.band and wearer.band.saved(),
        "backlog_band": wearer.backlog_band and wearer.backlog_band.saved(),
    }


def restore(wearer: Wearer, stored: Json, model: RiskModel) -> None:
    """Fill a new wearer. Changes nothing if it raises."""
    saved = _Stored.model_validate(_upgraded(stored))
    engine = Engine.restore(saved.engine, model, emit_beats=True)
    buffers = [EcgBuffer.restored(**dict(ecg)) for ecg in (saved.ecg, saved.backlog_ecg)]
    if old := saved.backlog:
        its_engine = Engine.restore(old.engine, emit_beats=True)
        wearer.backlog = Backlog(its_engine, old.timeline, old.fed_at_s, old.open_ids)
    wearer.engine, wearer.timeline, wearer.clock = engine, saved.timeline, saved.clock
    wearer.habits, wearer.contact = saved.habits, saved.contact
    wearer.wearing, answers = saved.wearing, wearer.answers
    answers.snoozes, answers.in_doubt = saved.snoozes, saved.in_doubt
    answers.pulses_bpm, wearer.before_hole_ms = saved.pulses_bpm, saved.before_hole_ms
    (wearer.ecg, wearer.backlog_ecg), wearer.unstored_beats = buffers, saved.unstored_beats
    wearer.band, wearer.backlog_band = map(restored_band, (saved.band, saved.backlog_band))
    wearer.trend_bpm.extend(saved.trend_bpm)
    wearer.recent_ms.extend(saved.recent_ms)


def _upgraded(saved: Json) -> Json:
    if "version" in saved:
        return saved
    return {
        "version": 2,
        **{name: saved[name] for name in ("engine", "snoozes", "trend_bpm")},
        "timeline": {name: saved[name] for name in ("covered_until_s", "stamp_offset_s")},
        "clock": {"measured_until_s": saved["measured_until_s"]},
        "contact": {"heard_at_s": saved["heard_at_s"], "talked_at_s": saved["heard_at_s"]},
        "habits": {},
        "wearing": {},
        "backlog": None,
        **{name: [] for name in ("in_doubt", "pulses_bpm", "recent_ms", "before_hole_ms")},
    }
