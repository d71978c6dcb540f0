"""A stand test: the minutes lying down against the minutes upright."""

from math import isfinite, nan

import numpy as np
from pydantic import BaseModel

from devices.errors import BeatwardError
from devices.files.recording import Recording
from models.studies.beats import BeatSeries, variability

LONGEST_SEARCH_S = 2 * 3600.0  # in a longer recording a rise in rate could be anything

_SUPINE_S, _UPRIGHT_S = 300.0, 600.0
_SETTLING_S = 30.0  # the first reflex, left out of the upright figures
_SIDE_S = 90
_LEAST_RISE_BPM = 8.0
_MEASURES = {
    "hr_mean": ("Heart rate", "bpm"),
    "rmssd": ("Intervals, beat-to-beat change (RMSSD)", "ms"),
    "hr_sd": ("Rate, SD", "bpm"),
    "hr_rmsrv": ("Rate, beat-to-beat change (RMSRV)", "bpm"),
    "hr_lf_nu": ("Intervals, LF", "n.u."),
    "hr_hf_nu": ("Intervals, HF", "n.u."),
    "hr_lf_hf": ("Intervals, LF/HF", ""),
    "sbp_mean": ("Systolic pressure", "mmHg"),
    "sbp_cv": ("Systolic pressure, CV", "%"),
    "sbp_lf_nu": ("Systolic pressure, LF", "n.u."),
    "dbp_mean": ("Diastolic pressure", "mmHg"),
    "dbp_cv": ("Diastolic pressure, CV", "%"),
}


class Comparison(BaseModel):
    name: str
    label: str
    unit: str
    supine: float
    upright: float
    change: float


class StandTest(BaseModel):
    """Times are on the recording's clock. `remarks` are sentences to show beneath the rows."""

    stand_s: float
    found_from_rate: bool
    supine_s: tuple[float, float]
    upright_s: tuple[float, float]
    rows: list[Comparison]
    remarks: list[str]


def stand_test(
    recording: Recording, stand_s: float | None = None, end_s: float | None = None
) -> StandTest | None:
    """Compare up to five minutes before standing with up to ten after.

    Without `stand_s`, standing is the first lasting rise in rate; None if there is no such rise
    or the recording is over two hours long. Without `end_s`, upright ends if the rate falls back.
    """
    found = stand_s is None
    if found and not 2 * _SIDE_S < recording.duration_s <= LONGEST_SEARCH_S:
        return None
    series = BeatSeries.of(recording.require_values())
    if stand_s is None and (stand_s := next(iter(find_rises_s(series)), None)) is None:
        return None
    first_s, last_s = series.t_s[[0, -1]].tolist()
    if not first_s < stand_s < last_s:
        raise BeatwardError(
            f"{recording.name}: standing at {stand_s:g} s is outside the recording "
            f"({first_s:z.0f} to {last_s:.0f} s)"
        )
    if end_s is None:
        end_s = _lying_down_s(series, stand_s)
    # A rise is timed at its middle, and a slow tilt has begun well before that.
    supine_s = max(first_s, stand_s - _SUPINE_S), stand_s - (15 if found else 0)
    upright_s = stand_s + _SETTLING_S, min(last_s, end_s, stand_s + _UPRIGHT_S)
    before, after = _measures(series, *supine_s), _measures(series, *upright_s)
    rows = [
        Comparison(
            name=name, label=label, unit=unit, supine=before[name], upright=after[name], change=step
        )
        for name, (label, unit) in _MEASURES.items()
        if isfinite(step := after[name] - before[name])
    ]
    if not rows and found:
        return None
    if not rows:
        raise BeatwardError(
            f"{recording.name}: a stand test needs 20 usable beats before {stand_s:g} s, "
            f"and 20 more from {_SETTLING_S:g} s after it"
        )
    remarks = _remarks(series, stand_s, upright_s, {row.name: row for row in rows}, found)
    return StandTest(
        stand_s=stand_s,
        found_from_rate=found,
        supine_s=supine_s,
        upright_s=upright_s,
        rows=rows,
        remarks=remarks,
    )


def _measures(series: BeatSeries, start_s: float, end_s: float) -> dict[str, float]:
    """The studies' measures, and RMSSD where there are intervals."""
    span = (series.t_s >= start_s) & (series.t_s < end_s)
    rmssd_ms = variability(60000 / series.hr_bpm[span], series.joined[span])["rmsrv"]
    return series.measures(start_s, end_s) | {"rmssd": nan if series.rate_only else rmssd_ms}


def _remarks(
    series: BeatSeries,
    stand_s: float,
    upright_s: tuple[float, float],
    rows: dict[str, Comparison],
    found: bool,
) -> list[str]:
    remarks = []
    if found:
        remarks.append(
            f"Standing is assumed at {stand_s:.0f} s, from a lasting rise in rate. "
            "Effort or stress looks the same: give the time if you know it."
        )
    if "hr_mean" in rows and rows["hr_mean"].change >= 30:
        remarks.append("The rate stayed 30 bpm or more above its supine level.")
    early = series.measures(upright_s[0], min(upright_s[1], stand_s + 180))
    for name, limit_mmhg in (("sbp_mean", 20), ("dbp_mean", 10)):
        if name in rows and (fall_mmhg := rows[name].supine - early[name]) >= limit_mmhg:
            remarks.append(
                f"{rows[name].label} was {fall_mmhg:.0f} mmHg lower in the first three minutes "
                f"upright; the usual limit is {limit_mmhg}."
            )
    return [*remarks, "This describes one recording and is not a diagnosis."]


def _each_second(series: BeatSeries, start_s: float, end_s: float) -> np.ndarray:
    known = np.isfinite(series.hr_bpm)
    if known.sum() < 2:
        return np.empty(0)
    return np.interp(np.arange(start_s, end_s), series.t_s[known], series.hr_bpm[known])


def find_rises_s(series: BeatSeries) -> list[float]:
    """When the rate moved to a level at least 8 bpm higher, for a minute and a half each side."""
    bpm = _each_second(series, *series.t_s[[0, -1]])
    if len(bpm) <= 2 * _SIDE_S:
        return []
    windows = np.lib.stride_tricks.sliding_window_view(bpm, _SIDE_S)
    low, middle, high = np.quantile(windows, [0.25, 0.5, 0.75], axis=1)
    rising = (middle[_SIDE_S:] - middle[:-_SIDE_S] >= _LEAST_RISE_BPM) & (
        low[_SIDE_S:] > high[:-_SIDE_S]
    )
    means = windows.mean(axis=1)
    contrast = np.where(rising, means[_SIDE_S:] - means[:-_SIDE_S], 0)
    rises_s = []
    while contrast.max() > 0:
        best = int(contrast.argmax())
        contrast[max(0, best - 2 * _SIDE_S) : best + 2 * _SIDE_S] = 0
        rises_s.append(float(series.t_s[0]) + best + _SIDE_S)
    return sorted(rises_s)


def _lying_down_s(series: BeatSeries, stand_s: float) -> float:
    """The start of the first minute in which the rate has lost most of its rise."""
    last_s = min(float(series.t_s[-1]), stand_s + _UPRIGHT_S)
    before = _each_second(series, stand_s - 2 * _SIDE_S, stand_s - 15)
    after = _each_second(series, stand_s, last_s)
    if len(after) < _SIDE_S + 60:
        return last_s
    supine_bpm = np.median(before)
    rise_bpm = np.median(after[int(_SETTLING_S) : _SIDE_S + 30]) - supine_bpm
    windows = np.lib.stride_tricks.sliding_window_view(after[_SIDE_S:], 60)
    back = np.flatnonzero(np.median(windows, axis=1) < supine_bpm + 0.4 * rise_bpm)
    if rise_bpm < _LEAST_RISE_BPM / 2 or not len(back):
        return last_s
    return stand_s + _SIDE_S + float(back[0])
