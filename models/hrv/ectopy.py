"""How early beats fall. Intervals cannot show where a beat arose, only its timing."""

import numpy as np

from models.hrv.batch import Spans
from models.hrv.marking import ARTEFACT, EARLY, LATE, NORMAL

_RECENT_S = 30.0


def ectopy_features(spans: Spans) -> dict[str, np.ndarray]:
    """Only flagged beats and their neighbours are looked at, since they are few."""
    beats = spans.beats
    rows, beat = spans.select(beats.flags != NORMAL)
    has_next = beat + 1 < rows.spread(spans.last)
    following = beat + has_next
    has_next &= beats.joined[following]
    joined = beats.joined[beat] & (beat > rows.spread(spans.first))
    flags, flags_before = beats.flags[beat], beats.flags[beat - 1]
    early, next_early = flags == EARLY, beats.flags[following] == EARLY
    follows_early = joined & (flags_before == EARLY)
    first_early = early & has_next & ~follows_early
    ratios = beats.rr_ms / beats.reference_ms
    # An early beat and its successor span one usual interval if a sensor saw a beat that was not
    # there, two if the sinus node kept its time (typical of ventricular beats), and in between if
    # it was reset (typical of atrial ones).
    span = ratios[beat] + ratios[following]
    lone = first_early & ~next_early
    split = first_early & (span < 1.2)
    isolated = lone & joined & (flags_before == NORMAL)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(rows.window, values, rows.windows)

    def percent(chosen: np.ndarray) -> np.ndarray:
        return 100 * (total(chosen) / count)

    count = spans.last - spans.first
    first_recent = spans.first_after(-_RECENT_S)
    recent_early = total(early & (beat >= rows.spread(first_recent)))
    return {
        "early_percent": percent(early),
        "late_percent": percent((flags == LATE) & ~follows_early),
        "artefact_percent": percent(flags == ARTEFACT),
        "compensated_percent": percent(lone & (np.abs(span - 2) < 0.12)),
        "reset_percent": percent(isolated & (span >= 1.2) & (span <= 1.88)),
        "split_percent": percent(split),
        "early_run_percent": percent(first_early & next_early & ~split),
        "prematurity_percent": 100 * (total((1 - ratios[beat]) * early) / total(early)),
        "recent_early_percent": 100 * (recent_early / (spans.last - first_recent)),
    }
