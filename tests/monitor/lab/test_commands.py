import json
import subprocess

from models.risk import load_model
from monitor.lab.data.corpus import records
from tests.monitor.engine.helpers import beats, sinus


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    return done.stdout


def write_synthetic(path, seed, with_early_beats):
    samples = sinus(600, 700 + 20 * seed, seed)
    for index in range(10, len(samples) - 1, 12) if with_early_beats else ():
        usual_ms = samples[index].rr_ms
        samples[index : index + 2] = beats(round(0.6 * usual_ms), round(1.4 * usual_ms))
    path.write_text("".join(f"{beat.rr_ms}\n" for beat in samples))


def test_a_manifest_trains_a_seeded_model_that_replay_uses(beatward, tmp_path):
    rows = ["File;Person;Label;Onset_s"]
    for seed in range(12):
        write_synthetic(tmp_path / f"{seed}.txt", seed, seed % 2)
        rows.append(f"{seed}.txt;p{seed // 2};{'Event;590,5' if seed % 2 else 'control;'}")
    (tmp_path / "manifest.csv").write_text("\r\n".join(rows), encoding="utf-8-sig")
    for name in ("one", "two"):
        options = "--out", tmp_path / f"{name}.json", "--cache-dir", tmp_path / name, "--jobs", 1
        assert "too little" in run(
            beatward, "train", "--manifest", tmp_path / "manifest.csv", *options
        )
    assert (tmp_path / "one.json").read_bytes() == (tmp_path / "two.json").read_bytes()

    def last_window(with_early_beats):
        write_synthetic(tmp_path / "new.txt", 5, with_early_beats)
        options = "--speed", "max", "--json", "--model", tmp_path / "one.json"
        events = map(
            json.loads, run(beatward, "replay", tmp_path / "new.txt", *options).splitlines()
        )
        return [event for event in events if event["type"] == "window"][-1]

    plain, early = last_window(False), last_window(True)
    assert plain["risk"] < 0.1 < 0.5 < early["risk"]
    assert early["risk_band"] == "high"


def test_evaluate_scores_new_people_with_the_model_itself(beatward, corpus, tmp_path):
    """A few real records under new names stand for people the model has not seen."""
    small = tmp_path / "corpus"
    (small / "mvtdb").mkdir(parents=True)
    (small / "nsrdb").mkdir()
    for record in records(corpus, "mvtdb")[:16]:
        for suffix in (".qrs", ".hea"):
            (small / "mvtdb" / f"9{record.name}{suffix}").symlink_to(
                record.path.with_suffix(suffix)
            )
    for suffix in (".atr", ".hea"):
        (small / "nsrdb" / f"new{suffix}").symlink_to(corpus / "mitdb" / f"101{suffix}")
    card = tmp_path / "card.md"
    card.write_text("Before\n<!-- figures: targets -->\nstale\n<!-- end -->\nAfter\n")
    options = "--out", tmp_path, "--cache-dir", tmp_path / "cache", "--model-card", card
    said = run(beatward, "evaluate", small, *options, "--no-thesis")
    assert "risk model was trained on none" in said
    assert "lacks them: sddb, cudb, nsr2db, mmash," in said

    results = json.loads((tmp_path / "results.json").read_text())
    assert results["model_sha256"] == load_model().file.digest()
    assert results["detection"]["mvtdb"]["detected"]["of"] == 7
    assert results["irregular"]["afdb"]["sensitivity"] is None
    assert "stale" not in card.read_text()
    assert results["targets"][0]["reached"] in card.read_text()
    assert (tmp_path / "report.html").read_text().count("data:image/png") >= 2
