"""What the frozen models are asked."""

from unittest.mock import patch

from devices.files import read_recording
from monitor.lab.studies.apply import cardiac_state, load_study_model
from tests.compat.release_1 import recordings
from tests.compat.release_2 import FOLDER


def model_answers(folder):
    with patch.object(recordings, "FOLDER", FOLDER):
        risk = recordings.risk_answers()
    model = load_study_model(FOLDER / "synthetic_cardiac_state.json", "cardiac-state")
    files = [recordings.write_intervals(folder / f"{ill}.txt", 301, ill) for ill in (0, 0.5, 1)]
    return {"risk": risk, "state": [cardiac_state(read_recording(f), model).scores for f in files]}
