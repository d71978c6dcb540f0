"""`analyze` against NeuroKit2, and both against a known truth: correction.py CORPUS."""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import neurokit2 as nk
import numpy as np

from devices.files.formats.wfdb_annotations import BEAT_SYMBOLS, read_annotations
from models.hrv.correction import KEPT, correct_beats
from monitor.analysis.hrv import Series, measure
from monitor.lab.data.corpus import records

THEIR_NAMES = {
    "mean_nn_ms": "HRV_MeanNN",
    "sdnn_ms": "HRV_SDNN",
    "rmssd_ms": "HRV_RMSSD",
    "pnn50_percent": "HRV_pNN50",
    "lf_power_ms2": "HRV_LF",
    "hf_power_ms2": "HRV_HF",
    "lf_hf_ratio": "HRV_LFHF",
}


def five_minutes(dataset: str) -> Iterator[np.ndarray]:
    """Each person's first five minutes without a gap, past the first tenth of the recording."""
    for record in records(Path(sys.argv[1]), dataset):
        beats = record.load()
        for first in range(len(beats.rr_ms) // 10, len(beats.rr_ms), 100):
            last = beats.t_s.searchsorted(beats.t_s[first] + 299)
            rr_ms, t_s = beats.rr_ms[first:last], beats.t_s[first:last]
            if rr_ms.max() < 3000 and rr_ms.sum() > 297_000 and np.ptp(t_s) < 299:
                yield np.diff(np.round(np.cumsum(rr_ms)), prepend=0)  # NeuroKit2 takes whole ms
                break


def ours(rr_ms: np.ndarray, correct: bool) -> list[float]:
    t_s, joined = np.cumsum(rr_ms) / 1000, np.ones(len(rr_ms), bool)
    if correct:
        beats = correct_beats(rr_ms)
        t_s, rr_ms, joined = beats.t_s, beats.rr_ms, beats.joined
    whole = measure(Series(t_s, rr_ms, rr_ms, joined)).whole
    return [whole[name] for name in THEIR_NAMES]


def their_peaks(rr_ms: np.ndarray, correct: bool) -> np.ndarray:
    peaks = np.append(0, np.cumsum(rr_ms)).round().astype(int)
    return nk.signal_fixpeaks(peaks, iterative=False)[1] if correct else peaks


def theirs(rr_ms: np.ndarray, correct: bool) -> list[float]:
    peaks = their_peaks(rr_ms, correct)
    found = nk.hrv_time(peaks).join(nk.hrv_frequency(peaks, normalize=False, interpolation_rate=4))
    return [found[name][0] for name in THEIR_NAMES.values()]


def spread(one: np.ndarray, reference: np.ndarray) -> str:
    percent = 100 * np.abs(one - reference) / np.maximum(np.abs(reference), 1e-9)
    return "{:.1f} ({:.1f})".format(*np.quantile(percent, [0.5, 0.9], method="nearest"))


def rmssd(rr_ms: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.diff(rr_ms) ** 2)))


def spoil(rr_ms: np.ndarray) -> np.ndarray:
    """Two ectopic, two missed and two extra beats."""
    t_ms = np.cumsum(rr_ms)
    at = np.linspace(20, len(rr_ms) - 20, 6).astype(int)
    t_ms[at[:2]] -= 0.3 * rr_ms[at[:2]]
    extra_ms = t_ms[at[4:]] - 0.6 * rr_ms[at[4:]]
    return np.diff(np.sort([0, *np.delete(t_ms, at[2:4]), *extra_ms]))


warnings.simplefilter("ignore")
healthy = list(five_minutes("nsr2db"))
print("Difference from NeuroKit2 in %: median (90th percentile)\n|", " | ".join(THEIR_NAMES))
for label, series, correct in [
    ("nsr2db, uncorrected", healthy, False),
    ("nsr2db, corrected", healthy, True),
    ("chf2db, corrected", list(five_minutes("chf2db")), True),
]:
    mine, other = (np.array([tool(one, correct) for one in series]).T for tool in (ours, theirs))
    print(f"| {label} ({len(series)}) |", " | ".join(map(spread, mine, other)), "|")

clean = [one for one in healthy if np.abs(np.diff(one) / one[1:]).max() < 0.2]
truth = np.array([rmssd(one) for one in clean])
print(f"Error in RMSSD in %, of {len(clean)} clean series: as they are, and spoilt")
for label, repair in [
    ("uncorrected", lambda rr_ms: rr_ms),
    ("Beatward", lambda rr_ms: correct_beats(rr_ms).rr_ms),
    ("NeuroKit2", lambda rr_ms: np.diff(their_peaks(rr_ms, True))),
]:
    after = [[rmssd(repair(one)), rmssd(repair(spoil(one)))] for one in clean]
    print(f"| {label} |", " | ".join(spread(column, truth) for column in np.transpose(after)), "|")

print("Against the beat labels: abnormal beats flagged, and normal-to-normal intervals flagged")
for dataset in ("nsr2db", "chf2db"):
    abnormal, normal = [], []
    for record in records(Path(sys.argv[1]), dataset):
        t_s, symbols, _, _ = read_annotations(record.path)
        is_beat = np.isin(symbols, list(BEAT_SYMBOLS))
        is_normal = np.array(symbols)[is_beat] == "N"
        flagged = correct_beats(np.diff(t_s[is_beat]) * 1000).kinds != KEPT
        abnormal.append(flagged[~is_normal[1:]])
        normal.append(flagged[is_normal[1:] & is_normal[:-1]])
    print(f"| {dataset} | {np.hstack(abnormal).mean():.1%} | {np.hstack(normal).mean():.1%} |")
