"""The steps from each snapshot version to the next. A released step never changes.

A step edits a copy of the stored JSON in place, and spells out its values rather than asking
today's classes. A small one is a line: `lambda saved: saved["tracker"].update(new_s=0.0)`.
"""

from collections.abc import Callable
from typing import Any


def _from_version_1(saved: dict[str, Any]) -> None:
    tracker, assessor = saved["tracker"], saved.pop("judges")
    saved["assessor"] = assessor
    tracker["flagger"] = tracker.pop("marker")
    tracker["recent_ms"] = tracker["pause"]["recent_ms"]
    tracker["presyncope"]["baseline_lost"] = False
    del tracker["high_rate"]["direction"], tracker["low_rate"]["direction"]
    detectors = tracker["detectors"] = {
        "tachyarrhythmia": tracker.pop("tachy"),
        "bradycardia": tracker.pop("brady"),
        **{kind: tracker.pop(kind) for kind in ("pause", "presyncope", "high_rate", "low_rate")},
    }
    if assessor["latest"] == {}:
        assessor["latest"] = None
    findings = tracker["findings"], assessor["arbiter"]["proposed"]
    for holder in (*findings, *detectors.values(), assessor["baseline"]):
        for value in holder.values():
            if isinstance(value, dict) and "$finding" in value:
                value.update(zip(("seen", "urgent", "drivers"), value.pop("$finding"), strict=True))


MIGRATIONS: list[Callable[[dict[str, Any]], None]] = [
    _from_version_1,
    lambda saved: saved["assessor"]["arbiter"].update(severity={}),
]
