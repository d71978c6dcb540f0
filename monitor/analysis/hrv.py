"""Standard HRV of corrected intervals: over a whole recording, and over time."""

from dataclasses import dataclass, field
from math import nan, sqrt
from typing import NamedTuple

import numpy as np

from models.hrv.batch import Spans, WindowBatch
from models.hrv.nonlinear import nonlinear_features
from models.hrv.registry import FEATURES, Feature
from models.hrv.spectrum import band_features, band_powers, power_spectrum
from models.hrv.window import WindowBeats

SEGMENT_S = 300.0
SHORTEST_SPECTRUM_S = 110.0  # a "two-minute" reading is often a beat or two short
LEAST_COVERAGE = 0.7
FEWEST_PAIRS = 5

_OWN = [
    Feature("sdann_ms", "ms", "spread of five-minute means (SDANN)", "long"),
    Feature("sdnn_index_ms", "ms", "mean five-minute SDNN (SDNN index)", "long"),
    Feature("vlf_power_ms2", "ms²", "very slow waves in the rate (VLF)", "frequency"),
]
TIME_NAMES = (
    "mean_hr_bpm", "mean_nn_ms", "sdnn_ms", "rmssd_ms", "pnn50_percent", "sd1_ms", "sd2_ms",
)  # fmt: skip
LONG_NAMES = ("sdann_ms", "sdnn_index_ms")
SPECTRAL_NAMES = ("vlf_power_ms2", "lf_power_ms2", "hf_power_ms2", "lf_hf_ratio", "lf_nu", "hf_nu")
NONLINEAR_NAMES = ("sample_entropy", "dfa_alpha1")
HRV_FEATURES = {
    name: (FEATURES | {feature.name: feature for feature in _OWN})[name]
    for name in TIME_NAMES + LONG_NAMES + SPECTRAL_NAMES + NONLINEAR_NAMES
}

_FREQUENCY_HZ = np.arange(151) / SEGMENT_S
_FEWEST_LONG_SEGMENTS = 12
_SEGMENTS_A_BATCH = 64

Spectrum = tuple[np.ndarray, np.ndarray]  # Hz, and ms²/Hz
Measures = dict[str, float]  # NaN where there is no value


class Series(NamedTuple):
    """Means come from `rr_ms`, and variability from `varying_ms`: the same, less any trend."""

    t_s: np.ndarray
    rr_ms: np.ndarray
    varying_ms: np.ndarray
    joined: np.ndarray

    def part(self, chosen: slice) -> "Series":
        return Series(*(column[chosen] for column in self))


@dataclass
class Hrv:
    """`missing` gives the reason for each NaN in `whole`. `over_time` rows have a `t_s` as well."""

    whole: Measures
    missing: dict[str, str]
    over_time: list[Measures] = field(default_factory=list)
    window_s: float | None = None  # None: one row for each separate reading
    spectrum: Spectrum | None = None
    spectrum_segments: int = 0
    spectrum_segment_s: float = 0.0
    spectrum_coverage: float = 1.0


def no_hrv(reason: str, **known: float) -> Hrv:
    whole = dict.fromkeys(HRV_FEATURES, nan) | known
    return Hrv(whole, {name: reason for name in HRV_FEATURES if name not in known})


def time_domain(beats: Series) -> Measures:
    rr_ms, varying_ms, joined = beats.rr_ms, beats.varying_ms, beats.joined
    this, following = varying_ms[:-1][joined[1:]], varying_ms[1:][joined[1:]]
    if len(this) < FEWEST_PAIRS:
        return dict.fromkeys(TIME_NAMES, nan)
    steps_ms = following - this
    values = (
        60000 / rr_ms.mean(),
        rr_ms.mean(),
        varying_ms.std(ddof=1),
        sqrt(np.mean(steps_ms**2)),
        # As in the live windows: over intervals, one more than the steps of an unbroken series.
        100 * np.sum(np.abs(steps_ms) > 50 + 1e-6) / (len(steps_ms) + 1),
        steps_ms.std(ddof=1) / sqrt(2),
        (following + this).std(ddof=1) / sqrt(2),
    )
    return dict(zip(TIME_NAMES, map(float, values), strict=True))


def measure(beats: Series) -> Hrv:
    """Spectral and nonlinear measures come from the segments that are well covered by beats."""
    hrv = no_hrv("too few beats in a row")
    hrv.whole |= time_domain(beats)
    if np.isnan(hrv.whole["rmssd_ms"]):
        return hrv
    first_s = beats.t_s[0] - beats.rr_ms[0] / 1000
    span_s = beats.t_s[-1] - first_s
    hrv.missing = dict.fromkeys(LONG_NAMES, "needs an hour of beats")
    hrv.missing |= dict.fromkeys(
        SPECTRAL_NAMES + NONLINEAR_NAMES, "needs two minutes with few gaps"
    )

    fives = _segments(beats, first_s, SEGMENT_S, SEGMENT_S)
    if len(fives) >= _FEWEST_LONG_SEGMENTS:
        hrv.whole["sdann_ms"] = float(np.std([beats.rr_ms[s].mean() for _, s in fives], ddof=1))
        hrv.whole["sdnn_index_ms"] = float(
            np.mean([beats.varying_ms[s].std(ddof=1) for _, s in fives])
        )

    for length_s in (min(SEGMENT_S, span_s), 120.0):
        # Spread evenly from end to end, overlapping by at least half, so that no beats are left.
        step_s = (span_s - length_s) / max(1, np.ceil((span_s - length_s) / (length_s / 2)))
        segments = _segments(beats, first_s, length_s, step_s if step_s > 1 else length_s)
        if length_s >= SHORTEST_SPECTRUM_S and segments:
            _add_segment_measures(hrv, beats, [chosen for _, chosen in segments], length_s)
            break

    hrv.window_s = SEGMENT_S if span_s > 3600 else 120.0 if span_s > 900 else 60.0
    step_s = hrv.window_s if span_s > 3600 else hrv.window_s / 6
    for middle_s, chosen in _segments(beats, first_s, hrv.window_s, step_s, least_coverage=0.5):
        row = {"t_s": middle_s} | time_domain(beats.part(chosen))
        covered_s = beats.rr_ms[chosen].sum() / 1000
        if hrv.window_s >= SHORTEST_SPECTRUM_S and covered_s >= LEAST_COVERAGE * hrv.window_s:
            row |= _band_measures(_spectra(beats, [chosen]), hrv.window_s)
        hrv.over_time.append(row)
    hrv.missing = {name: why for name, why in hrv.missing.items() if np.isnan(hrv.whole[name])}
    return hrv


def measure_readings(readings: list[Series]) -> Hrv:
    """Short readings taken hours apart are never pooled: each measure is their median."""
    rows = [{"t_s": float(one.t_s.mean())} | time_domain(one) for one in readings if len(one.rr_ms)]
    rows = [row for row in rows if not np.isnan(row["rmssd_ms"])]
    if not rows:
        return no_hrv("too few beats in a row")
    medians = {name: float(np.median([row[name] for row in rows])) for name in TIME_NAMES}
    hrv = no_hrv("the readings are short and separate", **medians)
    hrv.over_time = rows
    return hrv


def _segments(
    beats: Series,
    first_s: float,
    length_s: float,
    step_s: float,
    least_coverage: float = LEAST_COVERAGE,
) -> list[tuple[float, slice]]:
    """The middle and the beats of each whole segment that has enough of them."""
    # Only segments near beats are tried: a stray date can make the span decades long.
    near = np.unique((beats.t_s - first_s) // step_s)
    numbers = np.unique(near[:, None] - np.arange(min(np.ceil(length_s / step_s), 8) + 1))
    starts_s = first_s + step_s * numbers[numbers >= 0]
    starts_s = starts_s[starts_s + length_s <= beats.t_s[-1] + 1e-3]
    low, high = (beats.t_s.searchsorted(starts_s + add_s + 1e-6) for add_s in (0, length_s))
    total_s = np.append(0, np.cumsum(beats.rr_ms)) / 1000
    good = (total_s[high] - total_s[low] >= least_coverage * length_s) & (high - low > FEWEST_PAIRS)
    return [
        (float(start_s + length_s / 2), slice(first, last))
        for start_s, first, last in zip(starts_s[good], low[good], high[good], strict=True)
    ]


def _spectra(beats: Series, chosen: list[slice]) -> list[Spectrum]:
    spectra = (power_spectrum(beats.t_s[segment], beats.varying_ms[segment]) for segment in chosen)
    return [one for one in spectra if len(one[0]) > 1]


def _band_measures(spectra: list[Spectrum], length_s: float) -> Measures:
    if not spectra:
        return dict.fromkeys(SPECTRAL_NAMES, nan)
    powers_ms2 = np.mean([band_powers(*one) for one in spectra], axis=0)
    found = {"vlf_power_ms2": powers_ms2[0] if length_s > 270 else nan} | band_features(powers_ms2)
    return {name: float(value) for name, value in found.items()}


def _add_segment_measures(hrv: Hrv, beats: Series, chosen: list[slice], length_s: float) -> None:
    if not (spectra := _spectra(beats, chosen)):
        return
    hrv.whole |= _band_measures(spectra, length_s)
    density = np.mean([np.interp(_FREQUENCY_HZ, *one) for one in spectra], axis=0)
    hrv.spectrum = _FREQUENCY_HZ, density
    hrv.spectrum_segments, hrv.spectrum_segment_s = len(spectra), length_s

    hrv.spectrum_coverage = float(np.mean([beats.rr_ms[s].sum() / 1000 / length_s for s in chosen]))

    all_normal = np.zeros(len(beats.t_s), np.int8)
    columns = WindowBeats(beats.t_s, beats.rr_ms, beats.varying_ms, all_normal, beats.joined)
    batches = []
    for first in range(0, len(chosen), _SEGMENTS_A_BATCH):
        edges = np.array([(s.start, s.stop) for s in chosen[first : first + _SEGMENTS_A_BATCH]])
        spans = Spans(columns, edges[:, 0], edges[:, 1], np.zeros(len(edges)))
        with np.errstate(divide="ignore", invalid="ignore"):
            batches.append(nonlinear_features(WindowBatch(spans)))
    for name in NONLINEAR_NAMES:
        values = np.concatenate([batch[name] for batch in batches])
        if np.isfinite(values).any():
            hrv.whole[name] = float(np.median(values[np.isfinite(values)]))
    hrv.missing |= dict.fromkeys(SPECTRAL_NAMES + NONLINEAR_NAMES, "the intervals do not vary")
    hrv.missing["vlf_power_ms2"] = "needs five minutes with few gaps"
