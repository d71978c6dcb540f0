"""One record's training windows: as recorded, and changed at random. The engine's code cuts them.

Each window has an answer to each of the model's three questions: 1, 0, or NaN if it is not known.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from models.ecg.beats import DELAY
from models.ecg.features import window_features
from models.ecg.resampling import RATE_HZ
from models.ecg.windows import WindowCutter, Windows, swing_uv
from monitor.lab.data.ecg import ARRESTS, VF_STRIPS, EcgRecord, Span, overlap_s
from monitor.lab.training import ecg_scenes as scenes
from monitor.lab.training.ecg_artefacts import drawn_fibrillation
from monitor.lab.training.ecg_changes import Random, at_strap_rate
from monitor.lab.training.ecg_clips import WINDOW_S, Clip, whole_clip
from monitor.lab.workers import Arrays, Workers, code_digest

_SAME_BEAT_S = 0.15
_SCENES_A_STRIP, _STRIP = 7, 14 * RATE_HZ
_TACHYCARDIAS_AN_ARREST, _MIXTURES_A_HOLTER = 10, 14
_DRAWN_SHARE = 0.5  # this share of mitdb's and svdb's scenes come with a drawn one
_PLAIN_SHARE = 0.4  # so few of the plainly ordinary windows are kept, since they teach little
_FINE_OF_USUAL = 0.3  # fibrillation that is smaller than this may fairly be called flat
# Of each set: the seconds between windows as recorded, and between scenes.
_SPACING_S = {
    "cudb": (2, 25),
    "vfdb": (3, 90),
    "challenge2015": (6, 400),
    "mitdb": (5, 60),
    "svdb": (6, 80),
    "afpdb": (6, 200),
    "qtdb": (6, 80),
    "h10": (3, 40),
    "motion": (1, 25),
    "fieldwiz": (3, 150),
    "nstdb": (3, 40),
    "challenge2017_noisy": (2, 60),
}


def record_windows(
    record: EcgRecord, noise: tuple[EcgRecord, ...], seed: int, workers: Workers
) -> Arrays:
    """`features` and `answers`."""

    def compute() -> Arrays:
        random = np.random.default_rng([seed, *record.key.encode()])
        parts = list(_parts(record, _noises(noise), random))
        if record.dataset in ARRESTS:
            parts += _tachycardias(_noises(noise), random.spawn(1)[0])
        elif record.dataset in ("mitdb", "svdb"):
            parts += _mixed_beats(random.spawn(1)[0])
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    code = code_digest(
        "models/arrays.py",
        *(f"models/ecg/{name}.py" for name in ("beats", "features", "resampling", "windows")),
        "monitor/lab/data/ecg.py",
        "monitor/lab/training/ecg_*.py",
    )
    keys = [each.key for each in (record, *noise)]
    return workers.cached(compute, code, keys, record.path.read_bytes(), seed)


@cache
def _noises(records: tuple[EcgRecord, ...]) -> list[np.ndarray]:
    """The first halves. The rest is never mixed in."""
    signals = [at_strap_rate(*record.signal()) for record in records]
    return [values[: len(values) // 2] for values in signals]


def _parts(record: EcgRecord, noises: Sequence[np.ndarray], random: Random) -> Iterator[Arrays]:
    if record.dataset == VF_STRIPS:
        strip = at_strap_rate(*record.signal())
        drawn = [strip.std() * drawn_fibrillation(32 * RATE_HZ, random) for _ in range(2)]
        for each in [strip] * _SCENES_A_STRIP + drawn:
            yield _rows(scenes.fibrillation_after_beats(each, noises, random), 1 / 3, random)
        return
    window_s, scene_s = _SPACING_S[record.dataset]
    for lead in (1, 2) if record.dataset == "vfdb" else (1,):
        whole = whole_clip(record, lead)
        yield _rows(whole, 1 / window_s, random)
        middles_s = [*random.uniform(0, whole.length_s, random.poisson(whole.length_s / scene_s))]
        for first_s, last_s in whole.fibrillation:  # rare, and its start matters most
            count = min(12, round((last_s - first_s) / 12))
            middles_s += [*random.uniform(first_s, last_s, count), *[first_s] * min(count, 3)]
            fibrillating = whole.values[round(first_s * RATE_HZ) : round(last_s * RATE_HZ)]
            for start in range(0, min(6 * _STRIP, len(fibrillating) - _STRIP), _STRIP // 2):
                strip = fibrillating[start : start + _STRIP]
                yield _rows(scenes.fibrillation_after_beats(strip, noises, random), 1 / 3, random)
        for middle_s in middles_s:
            clip = scenes.around(whole, middle_s, record.dataset in ARRESTS, random)
            yield _rows(scenes.changed(clip, noises, random), 1 / 3, random)
            if record.dataset in ("mitdb", "svdb") and random.random() < _DRAWN_SHARE:
                yield _rows(scenes.changed(scenes.drawn(random), noises, random), 1 / 2, random)


def _tachycardias(noises: Sequence[np.ndarray], random: Random) -> Iterator[Arrays]:
    """Drawn, since real ones lack marked beats. They may pass for flutter, but never for noise."""
    for _ in range(_TACHYCARDIAS_AN_ARREST):
        rows = _rows(scenes.tachycardia(noises, random), 1 / 3, random)
        rows["answers"][:, 0] = np.nan
        yield rows


def _mixed_beats(random: Random) -> Iterator[Arrays]:
    """Drawn beats of unlike shapes on a quiet line, which teach only that they are readable."""
    for _ in range(_MIXTURES_A_HOLTER):
        rows = _rows(scenes.mixed_beats(random), 1 / 4, random)
        rows["answers"][:, :2] = np.nan
        yield rows


def _rows(clip: Clip, share: float, random: Random) -> Arrays:
    """About `share` of the clip's windows, and fewer of those that look plainly ordinary."""
    cut = WindowCutter().push(clip.values)
    assert cut
    windows, end_s = cut[0], cut[0].end / RATE_HZ
    spiky = windows.energy_uv.mean(axis=1) < 0.35 * windows.energy_uv.max(axis=1)
    of_usual = (swing_uv(windows.microvolts) + 1) / (windows.usual_swing_uv + 1)
    plain = spiky & (of_usual > 0.6) & (of_usual < 1.6)
    plain &= overlap_s(clip.asystole + clip.noise, end_s - WINDOW_S, end_s) == 0
    chosen = random.random(len(end_s)) < share * np.where(plain, _PLAIN_SHARE, 1)
    windows = windows.rows(chosen & (end_s > WINDOW_S))
    features = window_features(windows).astype(np.float32)
    return {"features": features, "answers": _answers(clip, windows)}


def _answers(clip: Clip, windows: Windows) -> np.ndarray:
    end_s = windows.end / RATE_HZ
    start_s, known_s = end_s - WINDOW_S, end_s - DELAY / RATE_HZ

    def some(spans: list[Span]) -> np.ndarray:
        return overlap_s(spans, start_s, end_s) > 0

    def last(seconds: float, spans: list[Span]) -> np.ndarray:
        return overlap_s(spans, end_s - seconds, end_s) > seconds - 0.01

    in_fibrillation, stopped = last(3, clip.fibrillation), last(3.5, clip.asystole)
    found_s = start_s[:, None] + windows.beats / RATE_HZ
    wrong = np.array(
        [
            _errors(f[f == f], clip.beats_s, *span)
            for f, *span in zip(found_s, start_s, known_s, strict=True)
        ]
    )
    trusted = last(WINDOW_S, clip.trusted) & ~some(clip.fibrillation) & ~some(clip.doubtful)
    noisy = last(3, clip.noise)
    coarse = in_fibrillation & (
        swing_uv(windows.microvolts) > _FINE_OF_USUAL * windows.usual_swing_uv
    )
    beating = trusted & ~last(2.8, clip.asystole)
    return np.column_stack(
        (
            _answer(in_fibrillation, ~some(clip.fibrillation) & ~some(clip.doubtful)),
            _answer(stopped, beating | (noisy | coarse) & ~some(clip.asystole)),
            _answer(
                noisy | in_fibrillation | stopped | trusted & (wrong >= 2) | beating & (wrong > 0),
                (beating | last(WINDOW_S, clip.trusted) & ~some(clip.fibrillation) & ~stopped)
                & (wrong == 0),
            ),
        )
    )


def _answer(yes: np.ndarray, no: np.ndarray) -> np.ndarray:
    return np.select([yes, no], [1.0, 0.0], np.nan)


def _errors(found_s: np.ndarray, true_s: np.ndarray, start_s: float, end_s: float) -> int:
    """False and missed beats. One at either end may fairly be in or out."""
    near_s = true_s[slice(*true_s.searchsorted([start_s - _SAME_BEAT_S, end_s + _SAME_BEAT_S]))]
    same = np.abs(found_s[:, None] - near_s) <= _SAME_BEAT_S
    inside = (near_s > start_s + _SAME_BEAT_S) & (near_s < end_s - _SAME_BEAT_S)
    return int((~same.any(axis=1)).sum() + (~same.any(axis=0) & inside).sum())
