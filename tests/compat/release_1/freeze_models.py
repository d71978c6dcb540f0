"""Train a model of each study, and write down what every frozen model answers."""

import shutil
import subprocess

from tests.compat.frozen import write
from tests.compat.release_1 import FOLDER, recordings
from tests.compat.services import pack


def study_models(beatward, scratch):
    def train(study, name, rows, *options):
        (scratch / "manifest.csv").write_text("\n".join(rows))
        options = "--out", "run", "--folds", "2", *options
        command = [beatward, "study", study, "train", "manifest.csv", *options]
        subprocess.run(command, cwd=scratch, check=True, stdout=subprocess.DEVNULL)
        shutil.copy(scratch / "run" / "model.json", recordings.STUDIES / f"synthetic_{name}.json")

    recordings.STUDIES.mkdir(exist_ok=True)
    cardiac, tilts, waves = ["file,label"], ["file,label,tilt_s"], ["file"]
    for seed in range(14):
        ill = seed % 2
        label = "synthetic ill" if ill else "synthetic well"
        file = recordings.write_intervals(scratch / f"beats-{seed}.txt", seed, ill)
        cardiac.append(f"{file.name},{label}")
        file = recordings.write_tilt(scratch / f"tilt-{seed}.csv", seed, 25 * ill + seed)
        tilts.append(f"{file.name},{label},{recordings.TILT_S}")
        waves.append(recordings.write_waves(scratch / f"waves-{seed}.csv", seed).name)
    for learner in recordings.CARDIAC_LEARNERS:
        train("cardiac-state", f"cardiac_state_{learner}", cardiac, "--learner", learner)
    # With no selection, an answer depends on the formula of every feature.
    train("syncope", "syncope", tilts, "--learner", "svm", "--selection", "none")
    train(
        "pressure",
        "pressure",
        waves[:7],
        "--learner",
        "svr",
        "--trials",
        "0",
        "--selection",
        "none",
    )
    pack([largest := recordings.STUDIES / "synthetic_pressure.json"], recordings.STUDIES)
    largest.unlink()


def answers(beatward, scratch):
    found = {name: ask(beatward, scratch) for name, ask in recordings.QUESTIONS.items()}
    write(FOLDER / "synthetic_model_answers.json", found)
