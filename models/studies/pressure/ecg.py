"""The P, Q, R, S and T waves of a filtered ECG, and the features of the paper's table 3.2."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from models.studies.pressure.signals import RATE_HZ, crests, highest, lowest, troughs

ECG_FEATURES = (
    "heart_rate_bpm", "hjorth_mobility_per_s", "hjorth_complexity", "qrs_s", "qt_s", "qtc_s",
    "sdi", "sdi_n", "p_height", "q_height", "r_height", "s_height", "t_height",
    "pr_s", "rt_s", "pq_s", "st_s", "pt_s", "rt_ratio", "rp_difference",
)  # fmt: skip


def _samples(seconds: float) -> int:
    return round(seconds * RATE_HZ)


def find_r_peaks(ecg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ECG turned so that its main deflection points up, and the index of each R.

    Beats are found by their steepness rather than their height, which a tall T wave can match.
    """
    energy = uniform_filter1d(np.gradient(ecg) ** 2, _samples(0.08))
    beats, _ = find_peaks(energy, distance=_samples(0.28))
    reach = _samples(0.07)
    beats = beats[(beats >= reach) & (beats < len(ecg) - reach)]
    if not len(beats):
        return ecg, beats
    beats = beats[energy[beats] > 0.35 * np.quantile(energy[beats], 0.8)]
    around = ecg[beats[:, None] + np.arange(-reach, reach + 1)] - np.median(ecg)
    if -np.median(around.min(axis=1)) > 1.5 * np.median(around.max(axis=1)):
        ecg, around = 1 - ecg, -around
    return ecg, beats - reach + around.argmax(axis=1)


def find_complexes(ecg: np.ndarray, r_peaks: np.ndarray) -> np.ndarray:
    """Sample indices of P, Q, R, S, T and T's end, a row for each beat with two neighbours.

    Each wave is sought in the span where it can lie. The paper takes the nearest local extreme,
    which on an unselected recording is usually noise.
    """
    slope = np.gradient(ecg)
    complexes = []
    for before, r, after in zip(r_peaks, r_peaks[1:], r_peaks[2:], strict=False):
        dips = troughs(ecg, max(0, r - _samples(0.08)), r)
        q = int(dips[-1]) if len(dips) else lowest(ecg, max(0, r - _samples(0.06)), r)
        dips = troughs(ecg, r, r + _samples(0.1))
        s = int(dips[0]) if len(dips) else lowest(ecg, r, r + _samples(0.08))
        p = _tallest(ecg, max(r - _samples(0.28), r - int(0.36 * (r - before))), q - 2)
        last = r + min(int(0.64 * (after - r)), _samples(0.6))
        t = _tallest(ecg, s + _samples(0.04), last)
        complexes.append((p, q, r, s, t, _t_end(slope, t, last + _samples(0.04))))
    return np.array(complexes)


def _tallest(ecg: np.ndarray, start: int, stop: int) -> int:
    waves = crests(ecg, start, stop)
    return int(waves[ecg[waves].argmax()]) if len(waves) else highest(ecg, start, stop)


def _t_end(slope: np.ndarray, t: int, last: int) -> int:
    """Where the T wave's fall has eased to a tenth of its steepest."""
    steepest = lowest(slope, t, min(last, t + _samples(0.12)))
    eased = np.flatnonzero(slope[steepest : last + 1] >= 0.1 * slope[steepest])
    return steepest + int(eased[0]) if len(eased) else int(last)


def ecg_features(ecg: np.ndarray, r_peaks: np.ndarray) -> dict[str, float]:
    """Table 3.2, averaged over the beats. Needs four or more R peaks."""
    p, q, r, s, t, t_end = find_complexes(ecg, r_peaks).T
    rr_s = np.diff(r_peaks)[1:] / RATE_HZ
    qt_s = (t_end - q) / RATE_HZ
    tq_s = np.maximum(q[1:] - t_end[:-1], 1) / RATE_HZ
    first = np.diff(ecg) * RATE_HZ
    mobility = first.std() / ecg.std()
    values = (
        60 * RATE_HZ / np.diff(r_peaks).mean(),
        mobility,
        (np.diff(first) * RATE_HZ).std() / first.std() / mobility,
        (s - q) / RATE_HZ,
        qt_s,
        qt_s / np.sqrt(rr_s),
        qt_s[:-1] / tq_s,
        qt_s / rr_s,
        *(ecg[wave] for wave in (p, q, r, s, t)),
        *(span / RATE_HZ for span in (r - p, t - r, q - p, t - s, t - p)),
        ecg[t] / ecg[r],
        ecg[r] - ecg[p],
    )
    return {name: float(np.mean(v)) for name, v in zip(ECG_FEATURES, values, strict=True)}
