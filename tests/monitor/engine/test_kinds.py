import re
from pathlib import Path

import pytest
from pydantic import TypeAdapter

from models.rhythm.detector import Detector
from models.rhythm.finding import Finding
from monitor.engine.arbiter import Arbiter
from monitor.engine.events import AlertEvent
from monitor.engine.kinds import KINDS, Kind
from tests.monitor.engine.helpers import alerts, beats, run


def test_a_detector_needs_only_a_row_to_raise_and_clear(monkeypatch):
    class RoundNumber(Detector):
        def on_beat(self, now, rr_ms):
            return Finding("Exactly 60 bpm.") if rr_ms == 1000 else None

    monkeypatch.setitem(KINDS, "round", Kind("Round", "Relax.", "Over.", RoundNumber, "info"))
    found = alerts(run(beats(990, 1000, 1000, 990)))
    assert [(a["kind"], a["level"], a["t"], a["message"]) for a in found] == [
        ("round", "info", 1.99, "Exactly 60 bpm."),
        ("round", "info", 3.98, "Over."),
    ]


def test_a_finding_of_a_kind_without_a_row_is_an_error():
    with pytest.raises(LookupError, match="hiccup"):
        Arbiter("ana", "").propose("hiccup", Finding("A hiccup."))


def test_the_schema_and_the_covers_name_the_tables_kinds():
    assert TypeAdapter(AlertEvent).json_schema()["properties"]["kind"]["enum"] == list(KINDS)
    assert {cover for kind in KINDS.values() for cover in kind.covered_by} <= set(KINDS)


def test_the_manual_has_a_row_for_every_kind():
    manual = (Path(__file__).parents[3] / "docs" / "alerts.md").read_text(encoding="utf-8")
    first_cells = re.findall(r"(?m)^\| ([^|]+) \| (?:info|warning|urgent) \|", manual)
    assert set(re.findall(r"`(\w+)`", " ".join(first_cells))) == set(KINDS)
