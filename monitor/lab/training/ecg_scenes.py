"""Synthetic scenes for training: a clip of ECG, and something that happens to it at random."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from models.ecg.beats import sharp_size
from models.ecg.resampling import RATE_HZ
from monitor.lab.training import ecg_artefacts as artefacts
from monitor.lab.training import ecg_changes as changes
from monitor.lab.training.ecg_changes import Random, log_uniform
from monitor.lab.training.ecg_clips import Clip, runs

_SCENE_S = 48
_FLUTTER_BPM = 210


def around(whole: Clip, middle_s: float, arrest: bool, random: Random) -> Clip:
    """A piece of a record, at another pace. That of someone with an `arrest` changes little."""
    speed = log_uniform(random, *((0.8, 1.2) if arrest else (0.7, 2.0)))
    start = max(0, round((middle_s - speed * _SCENE_S / 2) * RATE_HZ))
    clip = whole.cut(start, start + round(speed * _SCENE_S * RATE_HZ), speed)
    if arrest:
        return clip
    rapid = clip.beats_s[6:] - clip.beats_s[:-6] < 6 * 60 / _FLUTTER_BPM
    return replace(clip, doubtful=clip.doubtful + runs(clip.beats_s, rapid, 6))


def drawn(random: Random) -> Clip:
    values, beats_s = artefacts.drawn_ecg(_SCENE_S, random.random() < 0.55, random)
    return Clip(values, beats_s, [(0.0, _SCENE_S)])


def mixed_beats(random: Random) -> Clip:
    values, beats_s = artefacts.drawn_ecg(_SCENE_S, True, random)
    clip = Clip(values, beats_s, [(0.0, _SCENE_S)])
    return _amplified(clip, log_uniform(random, 0.15, 1.5), True, random)


def tachycardia(noises: Sequence[np.ndarray], random: Random) -> Clip:
    values, beats_s = artefacts.drawn_tachycardia(_SCENE_S, random)
    if noises:
        loudness_uv = changes.qrs_size_uv(values) * log_uniform(random, 0.002, 0.06)
        values += loudness_uv * changes.noise_clip(noises, len(values), random)
    clip = Clip(values, beats_s, [(0.0, _SCENE_S)])
    return _amplified(clip, log_uniform(random, 0.3, 2), True, random)


def fibrillation_after_beats(
    strip: np.ndarray, noises: Sequence[np.ndarray], random: Random
) -> Clip:
    """A looped strip after drawn beats, so that nobody else's ECG enters this person's fold."""
    before, beats_s = artefacts.drawn_ecg(random.uniform(8, 40), False, random)
    size_uv = max(400, changes.qrs_size_uv(strip) * log_uniform(random, 0.5, 8))
    before *= min(size_uv, 4000) / changes.qrs_size_uv(before)
    loop = np.roll(strip - strip.mean(), random.integers(len(strip)))
    after = changes.faster(np.resize(loop, 32 * RATE_HZ), log_uniform(random, 0.9, 1.15))
    values, onset_s = np.concatenate((before, after)), len(before) / RATE_HZ
    if noises and random.random() < 0.6:
        loudness_uv = changes.qrs_size_uv(after) * log_uniform(random, 0.01, 0.12)
        values += loudness_uv * changes.noise_clip(noises, len(values), random)
    clip = Clip(values, beats_s, [], [(onset_s, np.inf)], [(0.0, onset_s)])
    return _amplified(clip, log_uniform(random, 0.5, 2), True, random)


def changed(clip: Clip, noises: Sequence[np.ndarray], random: Random) -> Clip:
    count = len(clip.values)
    clip = replace(clip, values=clip.values - np.median(clip.values))
    size_uv = changes.qrs_size_uv(changes.filtered(clip.values, 0.7, 40, RATE_HZ))
    happenings = _IN_FIBRILLATION if clip.fibrillation else _OTHERWISE
    chosen = random.choice(len(happenings), p=[share for _, share, _ in happenings])
    happen, _, loudest = happenings[chosen]
    clip = happen(clip, size_uv, random)
    if noises and random.random() < 0.75:
        noise = changes.noise_clip(noises, count, random) * changes.bursts(count, random)
        clip = _added(clip, size_uv * loudest * log_uniform(random, 0.03, 1) * noise)
    if random.random() < 0.35:
        clip = _added(
            clip, size_uv * log_uniform(random, 0.03, 0.5) * artefacts.drift(count, random)
        )
    # A blurred spike has the very shape of a narrow QRS, and must not teach that one is no beat.
    return _amplified(clip, log_uniform(random, 0.3, 3), happen is not _pacing_fails, random)


def _amplified(clip: Clip, gain: float, may_blur: bool, random: Random) -> Clip:
    """With a little noise of its own, since a value that never moves is a dead lead."""
    values = gain * clip.values + random.normal(0, log_uniform(random, 1, 12), len(clip.values))
    if random.random() < 0.6:
        band_hz = log_uniform(random, 0.3, 2), random.uniform(22 if may_blur else 40, 45)
        values = changes.filtered(values, *band_hz, RATE_HZ)
    if may_blur and random.random() < 0.15:  # the mains, which dry electrodes pick up
        phase = 2 * np.pi * random.choice([50, 60]) * np.arange(len(values)) / RATE_HZ
        values += changes.qrs_size_uv(values) * log_uniform(random, 0.02, 4) * np.sin(phase)
    elif may_blur and random.random() < 0.2:
        values = changes.traced(values, random)
    return replace(clip, values=np.rint(values))


def _added(clip: Clip, values: np.ndarray) -> Clip:
    return replace(clip, values=clip.values + values)


def _onset(clip: Clip, random: Random) -> np.ndarray:
    """Goes from 0 to 1 at some moment, at once or over a few seconds."""
    since_s = np.arange(len(clip.values)) / RATE_HZ - random.uniform(-0.1, 0.7) * clip.length_s
    return np.clip(since_s / log_uniform(random, 0.02, 4), 0, 1)


def _nothing(clip: Clip, size_uv: float, random: Random) -> Clip:
    return clip


def _turns_over(clip: Clip, size_uv: float, random: Random) -> Clip:
    """The beats change size, and sometimes polarity."""
    gain = log_uniform(random, 0.05, 0.5) if random.random() < 0.75 else random.uniform(0.5, 3)
    gain = max(gain, 80 / (size_uv + 1)) * random.choice([1, 1, -1])
    return replace(clip, values=clip.values * (1 + (gain - 1) * _onset(clip, random)))


def _moves(clip: Clip, size_uv: float, random: Random) -> Clip:
    make = artefacts.footfalls if random.random() < 0.45 else artefacts.sway
    movement = make(len(clip.values), random) * _onset(clip, random)
    # Broad beats leave no trace in large movement, and that would be fibrillation to any eye.
    sharp_share = changes.qrs_size_uv(sharp_size(clip.values)) / (size_uv + 1)
    loudest = np.clip(12 * sharp_share, 0.2, 2.5)
    return _added(clip, size_uv * log_uniform(random, 0.1, loudest) * movement)


def _hums(clip: Clip, size_uv: float, random: Random) -> Clip:
    loudness = log_uniform(random, 0.03, 0.2 if clip.fibrillation else 6)
    hum = artefacts.hum(len(clip.values), random) * _onset(clip, random)
    return _added(clip, size_uv * loudness * hum)


def _lead_comes_loose(clip: Clip, size_uv: float, random: Random) -> Clip:
    loose = _onset(clip, random) > 0
    steps = artefacts.square_steps(len(loose), random) * size_uv * log_uniform(random, 0.5, 8)
    if random.random() < 0.5:
        return _added(clip, steps * loose)
    from_s = float(loose.argmax() / RATE_HZ)
    trusted = [(first_s, min(last_s, from_s)) for first_s, last_s in clip.trusted]
    values = np.where(loose, steps, clip.values)
    return replace(clip, values=values, trusted=trusted, noise=[(from_s, np.inf)], asystole=[])


def _is_paced(clip: Clip, size_uv: float, random: Random) -> Clip:
    at_s = clip.beats_s - random.uniform(0.03, 0.09)
    spikes = artefacts.pacing_spikes(at_s, len(clip.values), random)
    return _added(clip, size_uv * log_uniform(random, 0.1, 2) * spikes)


def _stopped(clip: Clip, for_long: bool, random: Random) -> Clip:
    """A level line follows one of the beats. Only one that is `for_long` can become the usual."""
    beats_s = clip.beats_s[(clip.beats_s > clip.length_s / 4) & (clip.beats_s < clip.length_s - 1)]
    if len(beats_s) < 8:
        return clip
    first_s = beats_s[random.integers(len(beats_s) // 2)]
    length_s = random.uniform(4, 40) if for_long else min(random.uniform(4, 30), first_s - 3)
    lost_s = beats_s[(beats_s >= first_s) & (beats_s <= first_s + length_s)]
    if len(lost_s) < 3:
        return clip
    start = round((first_s + min(0.5, 0.65 * (lost_s[1] - first_s))) * RATE_HZ)
    end, values = round((lost_s[-1] - 0.1) * RATE_HZ), clip.values.copy()
    values[start:end] = np.linspace(values[start], values[end], end - start)
    return replace(
        clip,
        values=values,
        beats_s=clip.beats_s[(clip.beats_s <= first_s) | (clip.beats_s >= lost_s[-1])],
        asystole=[*clip.asystole, (first_s + 0.1, lost_s[-1])],
    )


def _stops(clip: Clip, size_uv: float, random: Random) -> Clip:
    return _stopped(clip, True, random)


def _blocks(clip: Clip, size_uv: float, random: Random) -> Clip:
    """P waves go on. Once they were the usual, nothing would tell them from broad beats."""
    stopped = _stopped(clip, False, random)
    p_waves = artefacts.p_waves(len(clip.values), random) * (stopped.values != clip.values)
    return _added(stopped, size_uv * random.uniform(0.02, 0.3) * p_waves)


def _escapes(clip: Clip, size_uv: float, random: Random) -> Clip:
    """A standstill with a beat every few seconds, which is slow but readable."""
    stopped = _stopped(clip, True, random)
    if stopped is clip:
        return clip
    *earlier, (from_s, to_s) = stopped.asystole
    at_s = from_s + np.cumsum(log_uniform(random, 1.8, 7) * random.normal(1, 0.05, 30))
    at_s = at_s[at_s < to_s - 1]
    beats = artefacts.escape_beats(at_s, len(clip.values), random)
    return replace(
        _added(stopped, size_uv * log_uniform(random, 0.4, 1.2) * beats),
        beats_s=np.sort(np.r_[stopped.beats_s, at_s]),
        asystole=[*earlier, *zip([from_s, *(at_s + 0.1)], [*at_s, to_s], strict=True)],
    )


def _pacing_fails(clip: Clip, size_uv: float, random: Random) -> Clip:
    """The spikes go on with nothing after them."""
    spikes = _is_paced(clip, size_uv, random).values - clip.values
    return _added(_stopped(clip, True, random), spikes)


def _is_fine(clip: Clip, size_uv: float, random: Random) -> Clip:
    """The fibrillation is much smaller than the beats before it."""
    values, gain = clip.values.copy(), log_uniform(random, 0.15, 0.7)
    values[max(0, round(clip.fibrillation[0][0] * RATE_HZ)) :] *= max(gain, 150 / (size_uv + 1))
    return replace(clip, values=values)


# What can happen, how often, and the most noise that is then added, as a share of the beats' size.
_IN_FIBRILLATION = ((_nothing, 0.62, 0.14), (_is_fine, 0.3, 0.03), (_hums, 0.08, 0.05))
_OTHERWISE = (
    (_nothing, 0.22, 0.9),
    (_turns_over, 0.15, 0.025),
    (_moves, 0.18, 0.3),
    (_hums, 0.05, 0.1),
    (_lead_comes_loose, 0.07, 0.05),
    (_is_paced, 0.05, 0.05),
    (_stops, 0.1, 0.04),
    (_escapes, 0.05, 0.03),
    (_blocks, 0.08, 0.03),
    (_pacing_fails, 0.05, 0.015),
)
