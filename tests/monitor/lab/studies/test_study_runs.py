"""The three studies from the command line, on synthetic cohorts and on the real shipped model."""

import csv
import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from devices.errors import BeatwardError
from devices.files import Recording, read_recording
from models.studies import syncope
from models.studies.learning.recipe import Recipe
from models.studies.learning.validation import validate
from monitor.cli.commands.study import command
from monitor.lab.studies.apply import cardiac_state, load_study_model
from monitor.lab.studies.classification import balanced_accuracy, cohort_of
from monitor.lab.studies.pressure_cohort import pressure_table, segments_of
from monitor.lab.studies.syncope_cohort import syncope_table, write_synthetic_cohort
from tests.models.studies.waves import recording


def study(*arguments):
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def tilts(tmp_path_factory):
    out = tmp_path_factory.mktemp("tilts")
    learners = ["--learner", "svm", "--learner", "multinomial-nb"]
    return out, study(
        "syncope", "train", "--synthetic", "--out", out, *learners, "--paper-protocol"
    )


def test_the_syncope_study_finds_what_was_planted_and_says_it_is_synthetic(tilts):
    out, printed = tilts
    results = json.loads((out / "results.json").read_text())
    assert results["balanced_accuracy"]["svm"]["value"] > 0.85
    assert results["balanced_accuracy"]["commonest class"]["value"] == 0.5
    assert all(re.fullmatch("tilt_[sd]bp_(cv|sd|mean)", name) for name in results["chosen"])
    report = (out / "report.html").read_text()
    for words in ("SYNTHETIC", "which leaks", "Confusion matrix"):
        assert words in printed
        assert words in report
    assert "Mann-Whitney" in report
    assert report.count("<img") == 4


def test_shuffled_labels_score_at_chance(tilts):
    cohort = cohort_of(syncope_table(tilts[0] / "features.csv"), syncope.FEATURES)
    recipe, scores = Recipe(("svm",), "knn", "importance", 3, smote=True, folds=3), []
    for seed in range(6):
        shuffled = replace(cohort, target=np.random.default_rng(seed).permutation(cohort.target))
        scores.append(balanced_accuracy(shuffled, validate(shuffled, recipe).first)["value"])
    assert np.mean(scores) == pytest.approx(0.5, abs=0.08)


def test_a_syncope_model_applies_to_new_people(tilts, tmp_path):
    write_synthetic_cohort(tmp_path, people=3, seed=9)
    options = ["--model", tilts[0], "--tilt-at", 240]
    for name, label in (("000", "positive"), ("002", "negative")):
        file = tmp_path / f"synthetic-{name}.csv"
        result = json.loads(study("syncope", "apply", file, *options, "--json"))
        assert result["label"] == label
        assert "synthetic" in result["note"]
    (tmp_path / "rate.txt").write_text("800\n810\n" * 400)
    with pytest.raises(BeatwardError, match="lacks most of what the model needs"):
        study("syncope", "apply", tmp_path / "rate.txt", *options)
    with pytest.raises(BeatwardError, match="of the syncope study, not of pressure"):
        load_study_model(tilts[0], "pressure")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("file,label\nA,x", "has no column tilt_s"),
        ("file,label,tilt_s", "lists no recordings"),
        ("file,label,tilt_s\nB.csv,x,240", "line 2: there is no file"),
        ("file,label,tilt_s\nA,,240", "line 2: label is empty"),
        ("File,Label,Tilt (s)\nA,x,soon", "line 2: tilt_s must be a number"),
        ("file,label,tilt_s\nA,x,9000", "line 2: the tilt at 9000 s is not between"),
        ("file,label,tilt_s\nA,x,240\n./A,y,240", "line 3: .* already listed on line 2"),
        ("file,label,tilt_s,person\nA,x,240,", "line 2: person is empty"),
    ],
)
def test_a_faulty_manifest_is_refused_with_its_line(lines, cause, tmp_path):
    write_synthetic_cohort(tmp_path, people=1).write_text(lines.replace("A", "synthetic-000.csv"))
    with pytest.raises(BeatwardError, match=cause):
        syncope_table(tmp_path)


def test_features_never_overwrite_another_file(tmp_path):
    manifest = write_synthetic_cohort(tmp_path, people=2)
    before = manifest.read_text()
    with pytest.raises(BeatwardError, match="left alone"):
        study("syncope", "features", tmp_path, "--out", manifest)
    assert manifest.read_text() == before


def test_cardiac_state_with_four_classes_and_awkward_labels(tmp_path):
    labels, lines = ["=1+1", "<script>x</script>", r"$\bad$", "Calm"], ["File;Label"]
    for index in range(21):
        noise_ms = np.random.default_rng(index).normal(0, 8 + 6 * (index % 4), 1700)
        np.savetxt(tmp_path / f"{index}.txt", 650 + 130 * (index % 4) + noise_ms, "%.0f")
        lines.append(f"{index}.txt;{'calm' if index == 7 else labels[index % 4]}")
    (tmp_path / "Manifest.csv").write_text("\r\n".join(lines[:-1]), encoding="utf-16")
    out = tmp_path / "out"
    study("cardiac-state", "train", tmp_path, "--out", out, "--learner", "knn", "--leave-one-out")
    report = (out / "report.html").read_text()
    assert "<script>" not in report
    assert all(words in report for words in ("Kruskal-Wallis", "Dunn", "Information gain"))
    with (out / "features.csv").open() as file:
        assert next(csv.DictReader(file))["label"] == "'=1+1"
    assert len(load_study_model(out, "cardiac-state").classes) == 4
    printed = study("cardiac-state", "apply", tmp_path / "20.txt", "--model", out)
    assert "Most resembles: =1+1" in printed
    with pytest.raises(BeatwardError, match=r"0\.3 h long, and the model needs 1"):
        study("cardiac-state", "apply", tmp_path / "20.txt")


def test_the_shipped_model_on_a_database_it_never_saw(corpus):
    assert cardiac_state(Recording("test", "rr", np.full(99, 800.0), np.arange(99) * 0.8)) is None
    results = [
        cardiac_state(read_recording(path)) for path in sorted(corpus.glob("mmash/*/RR.csv.gz"))[:3]
    ]
    assert {result.label for result in results if result} == {"healthy"}
    assert all("not a diagnosis" in result.note for result in results if result)


def test_applying_a_model_needs_no_extra_and_no_scikit_learn():
    code = (
        "import sys; import monitor.lab.studies.apply;"
        "from models.studies.apply import shipped_cardiac_model as m; m();"
        "import models.studies.stand_test;"
        "assert not {'sklearn', 'imblearn', 'optuna', 'shap'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def write_person(path, seed, ecg=True):
    """Synthetic: each person has a pressure of their own, and it falls as the pulse comes later."""
    random = np.random.default_rng(seed)
    own_mmhg, period_s, parts = random.uniform(110, 150), random.uniform(0.75, 0.95), []
    for later_s in [0, 0, 0, *random.uniform(-0.04, 0.04, 6)]:
        ppg, lead = recording(period_s=period_s, delay_s=0.1 + later_s)
        shape = (ppg - ppg.min()) / np.ptp(ppg)
        abp = (own_mmhg - 400 * later_s) * (0.6 + 0.4 * shape)
        parts.append([ppg + random.normal(0, 0.003, len(ppg)), lead, abp])
    channels = dict(zip(("ppg", "ecg", "abp"), np.hstack(parts), strict=True), fs=125)
    np.savez(path, **{name: values for name, values in channels.items() if ecg or name != "ecg"})
    return channels["abp"].reshape(9, -1).max(axis=1)


@pytest.fixture(scope="module")
def pressures(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pressures")
    for seed in range(15):
        write_person(folder / f"{seed}.npz", seed)
    (folder / "manifest.csv").write_text("file\n" + "".join(f"{n}.npz\n" for n in range(15)))
    options = ["--learner", "svr", "--folds", 2, "--trials", 3]
    study("pressure", "train", folder, "--out", folder / "out", *options)
    return folder / "out"


def test_calibration_beats_repeating_it_where_there_is_something_to_learn(pressures):
    results = json.loads((pressures / "results.json").read_text())
    calibrated = results["Systolic, calibrated"]
    assert calibrated["svr"]["mae_mmhg"] < 0.5 * calibrated["repeat the calibration"]["mae_mmhg"]
    assert calibrated["svr"]["sd_mmhg"] < results["Systolic"]["predict the mean"]["sd_mmhg"]
    report = (pressures / "report.html").read_text()
    assert all(words in report for words in ("Bland-Altman", "PPG + ECG", "Feature importance"))


def test_every_estimate_carries_the_grade_of_the_features_it_had(pressures, tmp_path):
    found = {}
    for ecg in (True, False):
        true_mmhg = write_person(tmp_path / "new.npz", 99, ecg)
        options = ["--model", pressures, "--cuff", f"{true_mmhg[0]}/{0.6 * true_mmhg[0]}"]
        printed = study("pressure", "apply", tmp_path / "new.npz", *options, "--json")
        found[ecg] = [json.loads(line) for line in printed.splitlines()]
    assert [row["sbp_mmhg"] for row in found[True]] == pytest.approx(true_mmhg, abs=5)
    assert "repeating the cuff: BHS" in found[True][0]["sbp_grade"]
    assert found[True][0]["sbp_grade"] != found[False][0]["sbp_grade"]
    lines = study("pressure", "apply", tmp_path / "new.npz", "--model", pressures).splitlines()
    assert sum("BHS" in line and "AAMI" in line for line in lines) == 18
    for cuff, cause in (
        ("120", "must look like"),
        ("80/120", "not a possible"),
        ("nan/1", "not a"),
    ):
        with pytest.raises(BeatwardError, match=cause):
            study("pressure", "apply", tmp_path / "new.npz", "--model", pressures, "--cuff", cuff)


def test_one_cuff_reading_cannot_score_its_own_calibration(tmp_path):
    lines = ["file,person,sbp_mmhg,dbp_mmhg,rate_hz,sex"]
    for index, cuff in enumerate(["120,80", "120,80", "131,84"]):
        np.savetxt(tmp_path / f"{index}.txt", recording(4, period_s=0.8 + index / 50)[0])
        lines.append(f"{index}.txt,ana,{cuff},125,F")
    (tmp_path / "manifest.csv").write_text("\n".join(lines))
    changes, base_mmhg = segments_of(pressure_table(tmp_path), 10).since_calibration("sbp")
    assert (changes.target.tolist(), base_mmhg.tolist()) == ([11], [120])


def test_real_pulse_waves_beat_the_mean(corpus):
    cohort = segments_of(pressure_table(corpus / "ppg_bp"), 10).cohort("sbp")
    validation = validate(cohort, Recipe(("svr",)))
    learnt, plain = (
        np.std(x[:, 0] - cohort.target) for x in (validation.first, validation.baseline)
    )
    assert len(cohort.rows) > 600
    assert learnt < 0.85 * plain


def test_replay_warns_of_a_faint_in_a_table(beatward, tmp_path):
    t_s = np.arange(1, 600) * 0.8
    level = np.interp(t_s, [300, 420, 470], [1, 0.85, 0.5])
    columns = np.column_stack([t_s, 800 + 0 * t_s, 120 * level, 75 * level])
    header = "time_s,rr_ms,sbp_mmhg,dbp_mmhg"
    np.savetxt(tmp_path / "tilt.csv", columns, "%.1f", ",", header=header, comments="")
    arguments = [beatward, "replay", tmp_path / "tilt.csv", "--speed", "max", "--json"]
    printed = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    events = [json.loads(line) for line in printed.splitlines()]
    raised = [e["t"] for e in events if e.get("kind") == "presyncope" and e["state"] == "raised"]
    assert len(raised) == 1
    assert 420 < raised[0] < 450
