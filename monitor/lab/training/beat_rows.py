"""The beats that the labeller learns from: those that the finder finds, with their true labels."""

from collections.abc import Sequence
from zlib import crc32

import numpy as np
from scipy.signal import hilbert
from scipy.signal.windows import tukey

from models.beat_labels.describer import Describer, Placed
from models.beat_labels.features import FEATURE_NAMES
from models.beat_labels.shapes import T_S
from models.ecg.beats import beats_in
from models.ecg.resampling import RATE_HZ
from monitor.lab.data.beat_labels import LABELLED_SETS, matches, reference_beats
from monitor.lab.data.ecg import ARRESTS, EcgRecord, overlap_s
from monitor.lab.training import ecg_changes as changes
from monitor.lab.training.ecg_artefacts import footfalls
from monitor.lab.workers import Arrays, Workers, code_digest

_CODE = (
    "models/arrays.py",
    "models/beat_labels/[dfsu]*.py",
    "models/ecg/beats.py",
    "models/ecg/resampling.py",
    "monitor/lab/data/beat_labels.py",
    "monitor/lab/training/beat_rows.py",
    "monitor/lab/training/ecg_artefacts.py",
    "monitor/lab/training/ecg_changes.py",
)
_PIECE = 300 * RATE_HZ  # each piece of a copy is changed in its own way
# Noise within this share of a QRS complex's size leaves a beat readable, and beyond this it is Q.
_READABLE_NOISE, _UNREADABLE_NOISE = 0.1, 0.22
_MOST_OF_NOISE = 600 * RATE_HZ
_LURCHES_A_PIECE = 4
_REPEATED, _FEWEST_TO_REPEAT = np.arange(-16, 46), 10  # the samples around a beat, and beats
_WELL_INSIDE_S = 1.0


def record_rows(
    record: EcgRecord, noise: Sequence[EcgRecord], seed: int, workers: Workers
) -> Arrays:
    """`features`, `labels` and `t_s` of each beat, and whether it is of a changed `copy`.

    A label in lower case is of a beat in so much noise that Q would be right too.
    """

    def compute() -> Arrays:
        microvolts, rate_hz = record.signal()
        values = changes.faster(microvolts, rate_hz / RATE_HZ)  # to exactly 130 Hz
        if record.dataset in LABELLED_SETS:
            random = np.random.default_rng([seed, crc32(record.key.encode())])
            noises = [changes.at_strap_rate(*each.signal()) for each in noise]
            parts = [_as_marked(record, values), *_copies(record, values, noises, random)]
        elif record.dataset in ARRESTS:
            parts = [_in_arrests(record, values)]
        else:
            t_s, features = _described(values[:_MOST_OF_NOISE])
            parts = [(t_s, features, np.full(len(t_s), "Q"))]
        t_s, features, labels = map(np.concatenate, zip(*parts, strict=True))
        copy = np.arange(len(t_s)) >= len(parts[0][0])
        return {"t_s": t_s, "features": features.astype(np.float32), "labels": labels, "copy": copy}

    keys = [each.key for each in (record, *noise)]
    return workers.cached(compute, code_digest(*_CODE), keys, record.path.read_bytes(), seed)


Part = tuple[np.ndarray, np.ndarray, np.ndarray]


def _described(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    found, describer = beats_in(values), Describer()
    positions = [beat.position for beat in found]
    rr_ms = np.diff(positions, prepend=positions[:1]) * 1000 / RATE_HZ
    beats = [
        Placed(beat.position, rr, beat.position / RATE_HZ, beat.known_at)
        for beat, rr in zip(found, rr_ms.tolist(), strict=True)
    ]
    parts = describer.push(values, beats, len(values)), describer.finish()
    rows, features, _ = map(np.concatenate, zip(*parts, strict=True))
    return rows[:, T_S], features


def _true_labels(t_s: np.ndarray, marked_s: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """What was found and is no beat is Q. One that the cardiologists could not class is unknown."""
    known = np.append(np.where(classes == "Q", "?", classes), "Q").astype("U1")
    return known[matches(t_s, marked_s)]


def _as_marked(record: EcgRecord, values: np.ndarray) -> Part:
    t_s, features = _described(values)
    return t_s, features, _true_labels(t_s, *reference_beats(record))


def _copies(
    record: EcgRecord, values: np.ndarray, noises: list[np.ndarray], random: changes.Random
) -> list[Part]:
    """With added runs, at another pace, through a strap's filters, in other postures, and noisy."""
    values, marked_s, classes = _with_fast_runs(values, *reference_beats(record), random)
    parts = []
    for start in range(0, len(values) - _PIECE // 2, _PIECE):
        speed = changes.log_uniform(random, 0.85, 1.25)
        piece = changes.faster(values[start : start + _PIECE], speed)
        piece = changes.filtered(piece, random.uniform(0.3, 1.2), random.uniform(28, 50), RATE_HZ)
        piece = _turning_over(piece, random)
        clip = changes.noise_clip(noises, len(piece), random)
        if (kind := random.random()) < 0.5:
            muscle = changes.filtered(random.normal(size=len(piece)), 8, 40, RATE_HZ)
            other = footfalls(len(piece), random) if kind < 0.2 else muscle / muscle.std()
            clip = 0.7 * (clip + other)
        noise = clip * changes.bursts(len(piece), random) * changes.log_uniform(random, 0.01, 0.25)
        noise += _lurches(len(piece), random)
        t_s, features = _described(np.rint(piece + noise * changes.qrs_size_uv(piece)))
        labels = _true_labels(t_s * speed + start / RATE_HZ, marked_s, classes)
        around = np.rint(t_s * RATE_HZ).astype(int)[:, None] + np.arange(-26, 27)
        level = noise.take(around, mode="clip").std(axis=1)
        labels = np.where(level > _READABLE_NOISE, np.char.lower(labels), labels)
        parts.append(
            (t_s, features, np.where((level > _UNREADABLE_NOISE) | (labels == "q"), "Q", labels))
        )
    return parts


def _with_fast_runs(
    values: np.ndarray, marked_s: np.ndarray, classes: np.ndarray, random: changes.Random
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Long runs are rare in these sets, so some are made by repeating one of the person's beats."""
    values, beats = values.copy(), np.rint(marked_s * RATE_HZ).astype(int)
    for source, label in (("V", "V"), ("V", "V"), ("N", "S")):
        if np.sum(classes == source) < _FEWEST_TO_REPEAT:
            continue
        beat = values.take(random.choice(beats[classes == source]) + _REPEATED, mode="clip")
        beat = (beat - np.linspace(beat[0], beat[-1], len(beat))) * tukey(len(beat), 0.3)
        cycle, count = (
            random.uniform(0.27, 0.5) * RATE_HZ,
            round(changes.log_uniform(random, 8, 150)),
        )
        first = random.choice(beats[len(beats) // 10 : len(beats) * 8 // 10])
        run = first + np.rint(np.cumsum(cycle * random.normal(1, 0.015, count))).astype(int)
        if run[-1] + RATE_HZ > beats[-1]:
            continue
        start, end = first + _REPEATED[-1], beats[beats > run[-1] + RATE_HZ][0] - RATE_HZ // 4
        values[start:end] = np.linspace(values[start], values[end], end - start)
        for at in run:
            values[at + _REPEATED] += beat * random.normal(1, 0.05)
        kept = (beats <= first) | (beats > end)
        order = np.argsort(beats := np.append(beats[kept], run))
        beats, classes = beats[order], np.append(classes[kept], [label] * count)[order]
    return values, beats / RATE_HZ, classes


def _turning_over(values: np.ndarray, random: changes.Random) -> np.ndarray:
    """A change of posture, as a sudden change in the size and the phase of every wave."""
    turned = random.uniform(0.6, 1.4) * hilbert(values) * np.exp(1j * random.uniform(-2.2, 2.2))
    start, at = random.integers(len(values) // 2), np.arange(len(values))
    share = np.clip(np.minimum(at - start, start + len(values) // 3 - at) / RATE_HZ, 0, 1)
    return values + share * (turned.real - values)


def _lurches(count: int, random: changes.Random) -> np.ndarray:
    """Swings of the baseline in QRS sizes, as when a stream begins or a strap is tugged."""
    values, after_s = np.zeros(count), np.arange(10 * RATE_HZ) / RATE_HZ
    for start in [0, *random.integers(count - len(after_s), size=_LURCHES_A_PIECE)]:
        rise_s, fall_s = (
            changes.log_uniform(random, 0.05, 0.4),
            changes.log_uniform(random, 0.1, 1.5),
        )
        wave = (1 - np.exp(-((after_s / rise_s) ** 2))) * np.exp(-after_s / fall_s)
        if start:  # an amplifier's filter makes it swing back
            wave = changes.filtered(wave, 0.7, 40, RATE_HZ)
        size = changes.log_uniform(random, 0.7, 6 if start else 30) * random.choice([-1, 1])
        values[start : start + len(wave)] += size * wave / np.abs(wave).max()
    return values


def _in_arrests(record: EcgRecord, values: np.ndarray) -> Part:
    """Fibrillation has no beats. Those of a marked ventricular tachycardia are V."""
    (t_s, features), spans = _described(values), record.labels()
    labels = np.full(len(t_s), "?")
    for rhythm, label in (("fibrillation", "Q"), ("asystole", "Q"), ("tachycardia", "V")):
        inside_s = overlap_s(spans.of(rhythm), t_s - _WELL_INSIDE_S, t_s + _WELL_INSIDE_S)
        labels[inside_s > 1.99 * _WELL_INSIDE_S] = label
    # In a record that opens with one, the tachycardia is all that there is to call usual.
    kept = (labels == "Q") | ((labels == "V") & (features[:, FEATURE_NAMES.index("apart")] > 0.5))
    return t_s[kept], features[kept], labels[kept]
