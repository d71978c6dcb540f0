"""Open a saved study model and apply it to a recording. Nothing here needs an extra."""

from functools import cache
from math import inf, nan
from pathlib import Path
from typing import cast

from devices.errors import BeatwardError
from devices.files.recording import KIND_WORDS, Recording
from devices.files.source import Source
from devices.files.text import naming
from devices.printable import printable
from models.studies.beats import BeatSeries
from models.studies.cardiac_state import cardiac_features, usable_hours
from models.studies.saved import STUDY_FORMAT, ClassModel, StudyModel, StudyResult
from models.studies.syncope import tilt_features

_LEAST_USABLE_SHARE = 0.7


def load_study_model(path: Path | str, study: str) -> StudyModel:
    """Read a model that `beatward study NAME train` saved, in this or an earlier release.

    Args:
        path: The `model.json`, or the folder that holds it.
        study: "cardiac-state", "syncope" or "pressure".

    Raises:
        FileError: If the file cannot be read, or is over 256 MiB.
        BeatwardError: With the reason "wrong_kind" (as for another study's model), "damaged", or
            "newer" for a version or a feature that this release lacks.
    """
    path = Path(path)
    path = path / "model.json" if path.is_dir() else path
    with naming(str(path)):
        content = Source.of(path).read(STUDY_FORMAT.largest_bytes)
    if (model := STUDY_FORMAT.parse(content, path)).study != study:
        cause = f"{path}: is a model of the {model.study} study, not of {study}"
        raise BeatwardError(printable(cause), reason="wrong_kind")
    return model


@cache
def shipped_cardiac_model() -> ClassModel:
    path = Path(__file__).parents[1] / "trained" / "cardiac_state.json"
    return cast(ClassModel, STUDY_FORMAT.read(path))


def why_unfit(recording: Recording, model: ClassModel) -> str | None:
    """Why the cardiac-state model cannot judge this recording, if it cannot."""
    if recording.kind != "rr":
        return f"holds {KIND_WORDS[recording.kind]}, not beat intervals"
    hours, least_usable = recording.duration_s / 3600, _LEAST_USABLE_SHARE * model.least_hours
    if hours < model.least_hours:
        return f"is {hours:.1f} h long, and the model needs {model.least_hours:g} h"
    if (usable := usable_hours(recording.rr_ms)) < least_usable:
        return f"has {usable:.1f} h of beats, and the model needs {least_usable:.1f} h"
    return None


def recording_features(recording: Recording) -> dict[str, float]:
    """The cardiac-state features of the beats that their source trusts."""
    trusted = slice(None) if recording.suspect is None else ~recording.suspect
    rr_ms, t_s = recording.rr_ms[trusted], recording.t_s[trusted]
    try:
        return cardiac_features(rr_ms, t_s)
    except BeatwardError as error:
        raise BeatwardError(f"{recording.name}: {error}") from None


def cardiac_state(recording: Recording, model: ClassModel | None = None) -> StudyResult | None:
    """Which class a day-long recording most resembles, after Donisi and others (2022).

    Args:
        recording: Beat intervals, as `read_recording` gives them.
        model: From `load_study_model(path, "cardiac-state")`. None is the shipped model.

    Returns:
        The `label`, each class's `scores` from 0 to 1, and a `note` to show with them, since this
        is research and no diagnosis. None if the recording is too short or unusable.
    """
    model = model or shipped_cardiac_model()
    if why_unfit(recording, model):
        return None
    try:
        return model.classify(recording_features(recording))
    except BeatwardError:
        return None


def tilt_result(
    recording: Recording,
    model: ClassModel,
    tilt_s: float,
    end_s: float = inf,
    age_years: float = nan,
) -> StudyResult:
    """Which class a tilt test most resembles, after Ferdowsi (2024) and Gan (2023).

    Args:
        recording: Intervals or rates, with beat-to-beat pressures if the model uses them.
        model: From `load_study_model(path, "syncope")`.
        tilt_s: When the tilt began, in seconds on the recording's clock.
        end_s: When it ended, on the same clock.
        age_years: The person's age. NaN is imputed.

    Returns:
        The `label`, `scores` and `note`, as from `cardiac_state`.

    Raises:
        BeatwardError: If the tilt is outside the recording, or most of the model's features are
            missing from it.
    """
    series = BeatSeries.of(recording.require_values())
    try:
        return model.classify(tilt_features(series, tilt_s, end_s, age_years))
    except BeatwardError as error:
        raise BeatwardError(f"{recording.name}: {error}") from None
