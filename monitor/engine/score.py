"""One request, one verdict, as in the system that Plewa (2015) proposed."""

from collections.abc import Iterable
from math import inf

import numpy as np

from devices.errors import BeatwardError
from models.hrv.marking import LONGEST_MS, SHORTEST_MS, BeatFlagger
from models.hrv.trend import Trend
from models.hrv.window import WINDOW_S, RollingWindow
from models.risk import RiskModel, load_model
from monitor.engine.events import Score
from monitor.engine.hops import LEAST_COVERAGE, Hop, score_hops
from monitor.engine.settings import Sensitivity

_SHORTEST_REQUEST_S = 100.0  # "two minutes" cut at a beat, or counted in beats, falls a bit short


def score_intervals(
    rr_ms: Iterable[float], model: RiskModel | None = None, sensitivity: Sensitivity = "balanced"
) -> Score:
    """Features, risk and verdict for the last two minutes of the intervals given.

    This is the one-request system of Plewa (2015): nothing is remembered between calls.

    Args:
        rr_ms: Beat-to-beat intervals in ms, oldest first. Under 100 s of them, a window that
            they cover less than 60% of, or a rate faster than the model learned from gives the
            verdict `unknown`, and `missing` says why.
        model: The risk model, from `load_model`; by default, the shipped one.
        sensitivity: Whose thresholds give the verdict: `quiet`, `balanced` or `sensitive`.

    Raises:
        BeatwardError: An interval is negative, infinite or NaN.
    """
    model = model or load_model()
    flagger, window = BeatFlagger(), RollingWindow()
    t_s, joined = 0.0, False
    for interval_ms in map(float, rr_ms):
        if not 0 <= interval_ms < inf:
            raise BeatwardError(f"an interval must be a positive number of ms, not {interval_ms}")
        t_s += interval_ms / 1000
        usable = SHORTEST_MS <= interval_ms < LONGEST_MS
        if usable:
            reference_ms = flagger.reference_ms or interval_ms
            window.add(t_s, interval_ms, reference_ms, flagger.flag(interval_ms), joined)
        joined = usable
    window.drop_until(t_s - WINDOW_S)

    hop = Hop(t_s, t_s, "intervals", window.coverage, window.flagged)
    if t_s < _SHORTEST_REQUEST_S or window.coverage < LEAST_COVERAGE:
        hop.mode = "warming_up" if t_s < _SHORTEST_REQUEST_S else "poor_signal"
        hop.rates = {"mean_hr_bpm": window.mean_hr_bpm} if len(window) else {}
    else:
        hop.window = window.freeze(t_s, Trend())
        score_hops([(hop, model)])
    features, missing = hop.features()
    risk = model.risk(*hop.evidence) if hop.evidence else None
    band = None if risk is None else model.limits[sensitivity].band(risk)
    explained = band in ("raised", "high")
    return {
        "features": features,
        "missing": missing,
        "coverage": round(hop.coverage, 3),
        "flagged": round(hop.flagged, 3),
        "risk": risk,
        "verdict": band or "unknown",
        "drivers": list(model.drivers(np.array(hop.values))) if explained else [],
    }
