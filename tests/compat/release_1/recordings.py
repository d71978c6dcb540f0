"""Synthetic recordings for the frozen models, and the questions that each model is asked."""

import gzip
import json
import subprocess
from math import exp
from random import Random

from devices.files import read_recording
from monitor.engine import Engine, load_model, score_intervals
from monitor.lab.studies.apply import cardiac_state, load_study_model, tilt_result
from tests.compat.release_1 import FOLDER
from tests.compat.synthetic import Wearer

STUDIES = FOLDER / "studies"
# One learner for each form in which a fitted one is stored.
CARDIAC_LEARNERS = ("logitboost", "logistic", "gaussian-nb", "knn", "tree")
TILT_S = 240

# Centre (s), width (s) and height of each wave in a beat.
_PULSE = ((0.25, 0.06, 1.0), (0.5, 0.075, 0.5))
_ECG = (
    (-0.16, 0.02, 0.15),
    (-0.04, 0.008, -0.1),
    (0, 0.009, 1),
    (0.04, 0.008, -0.2),
    (0.28, 0.04, 0.3),
)


def write_intervals(path, seed, ill):
    early_every = 40 + seed % 9 - round(20 * ill) if ill or seed % 3 else 0
    wearer = Wearer(seed).sinus(1500, 900 - 80 * ill + 25 * (seed % 7), early_every)
    path.write_text("\n".join(map(str, wearer.rr_ms)))
    return path


def write_tilt(path, seed, fall_mmhg):
    wearer = Wearer(seed).pressure(TILT_S, 115 + seed % 9)
    samples = wearer.pressure(400, 120, 120 - fall_mmhg, rr_ms=700 + 10 * (seed % 5)).samples
    rows = [
        f"{beat.rr_ms},{pressure.sbp_mmhg},{pressure.dbp_mmhg}"
        for beat, pressure in zip(samples[::2], samples[1::2], strict=True)
    ]
    path.write_text("\n".join(["rr_ms,sbp_mmhg,dbp_mmhg", *rows]))
    return path


def write_waves(path, seed):
    """A minute at 125 Hz, in which pressure falls as the pulse comes later."""
    random = Random(seed).random
    own_mmhg, period_s, rows = 110 + 40 * random(), 0.75 + 0.2 * random(), ["time_s,ppg,ecg,abp"]

    def wave(t_s, parts):
        phase_s = t_s % period_s
        return sum(
            height * exp(-(((phase_s + turn * period_s - centre_s) / width_s) ** 2) / 2)
            for centre_s, width_s, height in parts
            for turn in (-1, 0, 1)
        )

    for segment in range(6):
        later_s = 0.08 * (random() - 0.5) * (segment >= 3)
        for t_s in (10 * segment + step / 125 for step in range(1250)):
            pulse = wave(t_s - 0.1 - later_s, _PULSE)
            ppg, abp = (
                2 + pulse + 0.006 * random(),
                (own_mmhg - 400 * later_s) * (0.6 + 0.4 * pulse),
            )
            rows.append(f"{t_s:.3f},{ppg:.4f},{wave(t_s, _ECG):.4f},{abp:.2f}")
    path.write_text("\n".join(rows))
    return path


def risk_answers(*_):
    model, found = load_model(FOLDER / "synthetic_risk_model.json"), {}
    for early_every in (0, 100, 60, 45, 8):
        wearer = Wearer(200).sinus(100, 780).sinus(100, 780, early_every)
        score = score_intervals(wearer.rr_ms, model)
        events = Engine("synthetic", model=model).feed(wearer.samples)
        found[f"early every {early_every}"] = {
            **{key: score[key] for key in ("risk", "verdict", "features")},
            "live": [[e["risk"], e["risk_band"]] for e in events if e["type"] == "window"],
        }
    return found


def cardiac_answers(_, folder):
    files = [write_intervals(folder / f"{ill}.txt", 301, ill) for ill in (0, 0.4, 0.6, 1)]
    recordings, found = list(map(read_recording, files)), {}
    for learner in CARDIAC_LEARNERS:
        path = STUDIES / f"synthetic_cardiac_state_{learner}.json"
        model = load_study_model(path, "cardiac-state")
        found[learner] = [_result(cardiac_state(recording, model)) for recording in recordings]
    return found


def syncope_answers(_, folder):
    model = load_study_model(STUDIES / "synthetic_syncope.json", "syncope")
    files = [write_tilt(folder / f"{fall}.csv", 400 + fall, fall) for fall in (2, 20, 45)]
    return [_result(tilt_result(read_recording(file), model, TILT_S)) for file in files]


def pressure_answers(beatward, folder):
    file, model = write_waves(folder / "waves.csv", 500), folder / "model.json"
    model.write_bytes(gzip.decompress((STUDIES / "synthetic_pressure.json.gz").read_bytes()))
    command, found = [beatward, "study", "pressure", "apply", file, "--model", model, "--json"], {}
    for name, options in (("alone", []), ("calibrated", ["--cuff", "130/80"])):
        printed = subprocess.run([*command, *options], stdout=subprocess.PIPE, check=True).stdout
        rows = map(json.loads, printed.splitlines())
        found[name] = [{k: row[k] for k in ("start_s", "sbp_mmhg", "dbp_mmhg")} for row in rows]
    return found


def _result(result):
    return {"label": result.label, "scores": result.scores}


QUESTIONS = {
    "risk": risk_answers,
    "cardiac-state": cardiac_answers,
    "syncope": syncope_answers,
    "pressure": pressure_answers,
}
