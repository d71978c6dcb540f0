"""A user's own labelled recordings, listed in a table."""

from functools import partial
from pathlib import Path

import numpy as np

from devices.errors import BeatwardError
from devices.files import read_recording
from devices.files.tables.cells import parse_number
from devices.files.text import read_table
from devices.samples import Beat
from monitor.engine import Engine
from monitor.lab.data.corpus import Beats, Record

DATASET = "manifest"


def manifest_records(path: Path) -> list[Record]:
    """Read `file, person, label, onset_s` rows. An `event` needs its onset."""
    found = []
    for line, row in read_table(path, required=["file", "person", "label"]):
        place = f"{path}, line {line}"
        file, person, label = row["file"], row["person"], row["label"].lower()
        if label not in ("event", "control"):
            raise BeatwardError(f"{place}: the label must be event or control, not {label!r}")
        if not person:
            raise BeatwardError(f"{place}: name the person, so that folds can keep people apart")
        recording = path.parent / file.replace("\\", "/")
        if not recording.is_file():
            raise BeatwardError(f"{place}: there is no file {str(recording)!r}")
        onset_s = None
        if label == "event":
            onset_s = parse_number(row.get("onset_s", ""))
            if not onset_s > 0:
                raise BeatwardError(
                    f"{place}: an event needs onset_s, in seconds from the recording's start, "
                    f"not {row.get('onset_s', '')!r}"
                )
        load = partial(_load, recording, onset_s)
        found.append(Record(DATASET, f"{line}-{file}", f"{DATASET}/{person}", recording, load))
    if not found:
        raise BeatwardError(f"{path}: the manifest lists no recordings")
    return found


def _load(path: Path, onset_s: float | None) -> Beats:
    samples = list(read_recording(path).samples())
    beats = [sample for sample in samples if isinstance(sample, Beat)]
    if not beats:
        raise BeatwardError(f"{path}: the risk model needs beat intervals, and this file has none")
    # The engine decides where beats fall, so onsets are on the clock that `replay` shows.
    placed = Engine(DATASET, emit_beats=True).feed(samples)[0]
    assert placed["type"] == "beats"
    trusted = [not beat.suspect and beat.contact is not False for beat in beats]
    t_s, rr_ms = np.array([beat[:2] for beat in placed["beats"]])[trusted].reshape(-1, 2).T
    if onset_s is not None and len(t_s) and onset_s > t_s[-1] + 600:
        raise BeatwardError(
            f"{path}: onset_s is {onset_s:g}, but the recording ends at {t_s[-1]:.0f} s"
        )
    return Beats(t_s, rr_ms, onset_s)
