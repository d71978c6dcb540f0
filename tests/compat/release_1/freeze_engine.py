"""Write a user's risk model, and the engine snapshots that are scored with it."""

import subprocess
from itertools import pairwise

from monitor.engine import Engine, WearerSettings, load_model
from tests.compat.frozen import write
from tests.compat.release_1 import FOLDER
from tests.compat.release_1.stories import STORIES
from tests.compat.synthetic import Wearer


def risk_model(beatward, scratch):
    rows = ["file,person,label,onset_s"]
    for seed in range(12):
        wearer = Wearer(100 + seed).sinus(600, 700 + 30 * seed, early_every=seed % 2 * (6 + seed))
        if not seed % 2:  # a change of rate is no event
            wearer.ramp(120, 700, 1300).sinus(200, 1300).ramp(120, 1300, 600).sinus(300, 600)
            wearer.ramp(120, 600, 1300).sinus(200, 1300).steady(200, 2000).sinus(200)
        (scratch / f"synthetic-{seed}.txt").write_text("\n".join(map(str, wearer.rr_ms)))
        label = "event,590" if seed % 2 else "control,"
        rows.append(f"synthetic-{seed}.txt,synthetic-{seed // 2},{label}")
    (scratch / "manifest.csv").write_text("\n".join(rows))
    options = "--out", FOLDER / "synthetic_risk_model.json", "--cache-dir", "cache", "--jobs", "1"
    command = [beatward, "train", "--manifest", "manifest.csv", *options]
    subprocess.run(command, cwd=scratch, check=True)


def snapshots(*_):
    model = load_model(FOLDER / "synthetic_risk_model.json")
    for name, story in STORIES.items():
        wearer = story()
        settings = WearerSettings(**wearer.settings)
        engine = Engine(f"synthetic-{name}", settings, model, stream_id="7", emit_beats=True)
        before = engine.feed(wearer.samples[: min(wearer.cuts.values())])
        cuts = {}
        for cut, (start, end) in zip(
            wearer.cuts, pairwise([*wearer.cuts.values(), None]), strict=True
        ):
            cuts[cut] = {
                "snapshot": engine.snapshot(),
                "status": engine.status(),
                "open": engine.open_alerts,
            }
            placed, *events = engine.feed(wearer.samples[start:end])
            windows = [event for event in events if event["type"] == "window"]
            for window in windows[2:-1]:  # to keep the files small
                del window["features"], window["missing"]
            cuts[cut]["until_next_cut"] = {
                "alerts": [event for event in events if event["type"] == "alert"],
                "windows": windows,
                "flags": "".join(flag[0] for *_, flag in placed["beats"]),
            }
        earlier = [event for event in before if event["type"] == "alert"]
        write(FOLDER / "snapshots" / f"synthetic_{name}.json.gz", {"before": earlier, "cuts": cuts})
