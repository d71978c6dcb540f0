"""Sustained irregularity, as in atrial fibrillation, from beat intervals alone."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from devices.errors import BeatwardError
from models.boosting import Ensemble
from models.rhythm.irregular_features import (
    FEATURE_NAMES,
    FEATURE_VERSION,
    LEAST_BEATS,
    rhythm_features,
)

SHIPPED_MODEL = Path(__file__).parents[1] / "trained" / "irregular.json"
FORMAT, FORMAT_VERSION = "beatward-irregular-model", 1


def irregular_probability(rr_ms: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Score rows of the latest intervals, right-aligned; NaN where `count` is too small."""
    probability = np.full(len(rr_ms), np.nan)
    if (enough := count >= LEAST_BEATS).any():
        features = rhythm_features(rr_ms[enough], count[enough])
        probability[enough] = _shipped().predict_proba(features)[:, 1]
    return probability


def read_irregular_model(path: Path) -> Ensemble:
    try:
        stored = json.loads(path.read_bytes())
        if (stored["format"], stored["version"]) != (FORMAT, FORMAT_VERSION):
            raise ValueError(f"it is not version {FORMAT_VERSION} of {FORMAT}: upgrade Beatward")
        if (stored["feature_version"], stored["features"]) != (FEATURE_VERSION, [*FEATURE_NAMES]):
            raise ValueError("it was trained on other features")
        return Ensemble(stored["ensemble"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise BeatwardError(f"cannot read the rhythm model {path}: {error}") from error


@cache
def _shipped() -> Ensemble:
    return read_irregular_model(SHIPPED_MODEL)
