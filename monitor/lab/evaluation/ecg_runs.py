"""Play whole ECG records through the engine, which sees no label and no future."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain

import numpy as np
import orjson
from scipy.signal import resample_poly

from devices.files import read_recording
from devices.files.strides import strides
from models.ecg.model import Chances, EcgModel
from models.ecg.reader import EcgReader
from monitor.engine import Engine
from monitor.lab.data.ecg import EcgRecord
from monitor.lab.evaluation.runs import NEVER_S, Span
from monitor.lab.training.ecg_changes import filtered
from monitor.lab.workers import Arrays, Workers, code_digest

_CODE = (
    "devices/files/ecg_trace.py",
    "models/arrays.py",
    "models/boosting/scorer.py",
    "models/ecg/*.py",
    "models/rhythm/*.py",
    "models/trained/*.json",
    "monitor/engine/*.py",
    "monitor/lab/evaluation/ecg_runs.py",
)
_SAME_BEAT_S = 0.1
_CHANGED_S = 180  # of each record's end, where cudb's arrests are

Change = Callable[[np.ndarray, float], tuple[np.ndarray, float]]
CHANGES: dict[str, Change] = {
    "Polarity reversed": lambda uv, hz: (-uv, hz),
    "Gain halved": lambda uv, hz: (uv / 2, hz),
    "Gain doubled": lambda uv, hz: (uv * 2, hz),
    "Sampled at 100 Hz": lambda uv, hz: (resample_poly(uv, 100, round(hz), padtype="edge"), 100),
    "Sampled at 500 Hz": lambda uv, hz: (resample_poly(uv, 500, round(hz), padtype="edge"), 500),
    "Filtered to a strap's 0.7 to 40 Hz": lambda uv, hz: (filtered(uv, 0.7, 40, hz), hz),
}


@dataclass(frozen=True)
class EcgRun:
    """`beats_s` are the beats that begin or end an interval that the engine counted."""

    record: EcgRecord
    length_s: float
    spans: list[Span]
    beats_s: np.ndarray

    @property
    def person(self) -> str:
        return self.record.person


def run_ecg_record(record: EcgRecord, model: EcgModel, workers: Workers) -> EcgRun:
    def compute() -> Arrays:
        recording = read_recording(record.path)
        engine = Engine(record.key, emit_beats=True)
        engine._tracker.ecg_model = model
        placed, *events = engine.feed(chain.from_iterable(strides(recording)))
        assert placed["type"] == "beats"
        spans: dict[str, Span] = {}
        for alert in events:
            if alert["type"] == "alert":
                t_s = alert["t"]
                span = spans.get(alert["id"]) or Span(alert["kind"], t_s, NEVER_S)
                if alert["state"] == "cleared":
                    span = span._replace(end_s=t_s)
                elif alert["level"] == "urgent" and span.urgent_s is None:
                    span = span._replace(urgent_s=t_s)
                spans[alert["id"]] = span
        beats_s = np.sort(
            [t for end, rr_ms, _ in placed["beats"] for t in (end - rr_ms / 1000, end)]
        )
        return {
            "length_s": recording.t_s[-1:],
            "spans": np.frombuffer(orjson.dumps(list(map(tuple, spans.values()))), np.uint8),
            "beats_s": beats_s[np.diff(beats_s, prepend=-1) > _SAME_BEAT_S],
        }

    stored = workers.cached(compute, *_depends_on(record, model))
    spans = [Span(*span) for span in orjson.loads(stored["spans"].tobytes())]
    return EcgRun(record, float(stored["length_s"][0]), spans, stored["beats_s"])


def changes_to_verdicts(record: EcgRecord, model: EcgModel, workers: Workers) -> np.ndarray:
    """For each of `CHANGES`: verdicts changed, how far the chance of VF moved, and seconds."""

    def read(microvolts: np.ndarray, rate_hz: float) -> list[Chances]:
        reader = EcgReader()
        reader.place(0.0, rate_hz, after_hole=False)
        return [second.chances for second in reader.read(microvolts, model)]

    def compute() -> Arrays:
        trace = read_recording(record.path).ecg
        assert trace
        signal = trace.microvolts[-round(_CHANGED_S * trace.rate_hz) :].astype(float), trace.rate_hz
        plain, rows = read(*signal), []
        for change in CHANGES.values():
            pairs = list(zip(plain, read(*change(*signal)), strict=False))
            moved = sum(abs(a.fibrillation - b.fibrillation) for a, b in pairs)
            rows.append((sum(a.verdict != b.verdict for a, b in pairs), moved, len(pairs)))
        return {"rows": np.array(rows)}

    return workers.cached(compute, "changes", *_depends_on(record, model))["rows"]


def _depends_on(record: EcgRecord, model: EcgModel) -> tuple[object, ...]:
    return code_digest(*_CODE), model.digest, record.key, record.path.read_bytes()
