"""Beat-to-beat series, and the variability measures of Ferdowsi (2024) and Gan (2023)."""

from dataclasses import dataclass
from math import nan
from typing import Self

import numpy as np

from devices.files.recording import FileError, Recording
from models.hrv.marking import LONGEST_MS, NORMAL, mark_beats
from models.hrv.spectrum import BANDS_HZ, power_spectrum
from models.rhythm.presyncope import is_possible_pressure

MEASURES = ("mean", "sd", "cv", "arv", "rmsrv", "sdrv", "lf_nu", "hf_nu", "lf_hf")
SIGNALS = ("hr", "sbp", "dbp")

_LEAST_BEATS = 20
_SHORTEST_SPECTRUM_S = 50.0  # two cycles of the slowest LF wave


@dataclass(frozen=True)
class BeatSeries:
    """One value a beat in each array, NaN where it is missing or not to be trusted."""

    t_s: np.ndarray
    hr_bpm: np.ndarray
    sbp_mmhg: np.ndarray
    dbp_mmhg: np.ndarray
    joined: np.ndarray  # whether each beat follows straight on from the one before
    rate_only: bool = False

    @classmethod
    def of(cls, recording: Recording) -> Self:
        """Leaves out early, late and missed beats, and impossible pressures."""
        if recording.kind == "ecg":
            raise FileError(f"{recording.name}: holds an ECG, and this study needs beat intervals")
        values, rate_only = recording.values, recording.kind != "rr"
        if rate_only:
            hr_bpm = np.where((values >= 20) & (values <= 300), values, nan)
        else:
            normal = mark_beats(recording.rr_ms) == NORMAL
            hr_bpm = np.where(normal, 60000 / recording.rr_ms.clip(1, LONGEST_MS), nan)
        if recording.suspect is not None:
            hr_bpm[recording.suspect] = nan
        sbp_mmhg = dbp_mmhg = np.full(len(values), nan)
        if recording.sbp_mmhg is not None and recording.dbp_mmhg is not None:
            pressures = recording.sbp_mmhg, recording.dbp_mmhg
            possible = list(map(is_possible_pressure, *pressures))
            sbp_mmhg, dbp_mmhg = np.where(possible, pressures, nan)
        joined = np.isnan(recording.gaps_s())
        return cls(recording.t_s, hr_bpm, sbp_mmhg, dbp_mmhg, joined, rate_only)

    def measures(self, start_s: float, end_s: float) -> dict[str, float]:
        """`hr_mean` to `dbp_lf_hf` over a span. A smoothed rate has a mean and nothing else."""
        span = (self.t_s >= start_s) & (self.t_s < end_s)
        t_s, joined = self.t_s[span], self.joined[span]
        found: dict[str, float] = {}
        for name, values in zip(SIGNALS, (self.hr_bpm, self.sbp_mmhg, self.dbp_mmhg), strict=True):
            values = values[span]
            measures = variability(values, joined)
            # As in the papers, the rate's spectrum is that of the intervals.
            measures |= spectral_shares(t_s, 60000 / values if name == "hr" else values)
            if name == "hr" and self.rate_only:
                measures = dict.fromkeys(MEASURES, nan) | {"mean": measures["mean"]}
            found |= {f"{name}_{measure}": value for measure, value in measures.items()}
        return found


def variability(values: np.ndarray, joined: np.ndarray) -> dict[str, float]:
    """Mean, SD, CV (%), ARV, RMSRV and SDRV. No difference crosses a gap or a missing beat."""
    known = values[np.isfinite(values)]
    changes = np.abs(np.diff(values))[joined[1:]]
    changes = changes[np.isfinite(changes)]
    found = dict.fromkeys(MEASURES[:6], nan)
    if len(known) >= _LEAST_BEATS:
        mean, sd = float(known.mean()), float(known.std(ddof=1))
        found |= {"mean": mean, "sd": sd, "cv": 100 * sd / mean}
    if len(changes) >= _LEAST_BEATS - 1:
        rms = float(np.sqrt(np.mean(changes**2)))
        found |= {"arv": float(changes.mean()), "rmsrv": rms, "sdrv": float(changes.std())}
    return found


def spectral_shares(t_s: np.ndarray, values: np.ndarray) -> dict[str, float]:
    """LF and HF as percentages of their sum, and their ratio."""
    known = np.isfinite(values) & (np.diff(t_s, prepend=-np.inf) > 0)
    t_s, values = t_s[known], values[known]
    steps_s = np.diff(t_s)
    covered_s = steps_s[steps_s < LONGEST_MS / 1000].sum()
    if covered_s >= _SHORTEST_SPECTRUM_S and covered_s >= 0.7 * steps_s.sum():
        # The spectrum tells a hole from a beat by the values' size, so they go in as intervals.
        scale = 1000 * np.median(steps_s) / values.mean()
        frequency_hz, density = power_spectrum(t_s, values * scale)
        lf, hf = (
            float(density[(frequency_hz >= low) & (frequency_hz < high)].sum())
            for low, high in (BANDS_HZ["lf"], BANDS_HZ["hf"])
        )
        if hf > 1e-9:
            return {"lf_nu": 100 * lf / (lf + hf), "hf_nu": 100 * hf / (lf + hf), "lf_hf": lf / hf}
    return dict.fromkeys(MEASURES[6:], nan)
