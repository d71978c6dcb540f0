"""The stored format of an engine's state. Any change to it needs a step in migrations.py."""

from array import array
from collections import deque
from copy import deepcopy
from enum import StrEnum
from functools import cache
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError
from pydantic_core import to_json

from devices.errors import BeatwardError
from models.beat_labels.describer import Describer
from models.ecg.beats import BeatFinder
from models.ecg.motion import MotionWatch
from models.ecg.reader import EcgReader
from models.ecg.resampling import Resampler
from models.ecg.watch import EcgWatch
from models.ecg.windows import WindowCutter
from models.hrv.marking import BeatFlagger
from models.hrv.trend import Trend
from models.hrv.window import RollingWindow
from models.rhythm.baseline import Baseline
from models.rhythm.fibrillation import FibrillationDetector
from models.rhythm.finding import Finding
from models.rhythm.fixed_rate import FixedRate
from models.rhythm.irregular_watch import IrregularWatch
from models.rhythm.pause import PauseDetector
from models.rhythm.presyncope import PresyncopeDetector
from models.rhythm.rate import BradyDetector, Excursion, HighRateDetector, LowRateDetector
from models.rhythm.tachy import TachyDetector
from models.risk import RecentMean
from models.risk_watch import RiskWatch
from models.standing import StandingWatch
from monitor.engine.agreement import Agreement
from monitor.engine.arbiter import Arbiter
from monitor.engine.assessor import Assessor
from monitor.engine.ecg_merger import EcgMerger
from monitor.engine.heart_watch import HeartWatch
from monitor.engine.label_watch import LabelWatch
from monitor.engine.migrations import MIGRATIONS
from monitor.engine.settings import WearerSettings
from monitor.engine.strap_beats import StrapBeats
from monitor.engine.tracker import Tracker
from monitor.engine.witnesses import EcgWitness, StrapWitness

VERSION = len(MIGRATIONS) + 1

# The keys that each class is stored under. After renaming an attribute, write `key=attribute`.
# A value's type is the attribute's annotation. An attribute left out has metadata saved=False.
_FORMAT = {
    Tracker: "beat_at_s after_stray rates_count_from_s rates_may_clear "
    "t_s started next_hop_s usable_at_s signal_since_s signal_back_in_s joined "
    "rates_since_beat battery_percent link findings flagger window trend recent_ms rhythm_ms "
    "rates detectors heart ecg",
    HeartWatch: "state entered_s judged_s strap ecg motion alive_at_s alive_since_s railed_at_s "
    "both_quiet standstill_s danger danger_until_s rhythm_s rhythm_is_back tapped_at_s "
    "emergency_answered_at_s carer_answered taken_off_at_s raisings",
    StrapWitness: "beat_at_s silent_until_s in_a_row worn_beats silent contact no_contact_since_s "
    "dropouts_at_s recent_ms usual_roughness",
    EcgWitness: "shows heard_at_s beat_at_s in_a_row ordinary_s steady_at_s unreadable_s "
    "unreadable_when_flat_s standstill_s marks_ms",
    BeatFlagger: "reference_ms spread_ms last_normal_ms previous_ms previous_flag steady_run "
    "flagged_run flagged_total_ms",
    Trend: "at_s hr_bpm early_percent log_sdnn",
    TachyDetector: "recent_ms since_gap beyond_exercise_s fixed_rate recovered_above_ms recovered "
    "finding forgotten_bpm forgotten_at_s",
    FixedRate: "blocks_ms before_ms sum_ms beats stray_ms fixed_ms",
    PauseDetector: "recent_ms dropouts dropouts_at_s candidate_ms candidate_has_contact usual_ms "
    "beats_after candidate_support reported_at_s",
    BradyDetector: "very_slow slow previous_bpm flips finding",
    Excursion: "beyond_s bpm active",
    HighRateDetector: "beyond_s bpm active finding",
    LowRateDetector: "beyond_s bpm active finding",
    PresyncopeDetector: "sbp_mmhg pulse_mmhg block_sbp_mmhg block_pulse_mmhg block_bpm block_s "
    "usual_sbp_mmhg usual_pulse_mmhg usual_bpm stepped_down_mmhg last_s sag_s low_s "
    "jump_from_mmhg jump_beats release_mmhg recovered_s seen baseline_lost",
    FibrillationDetector: "seen_at_s in_latest_second bouts ordinary_s beats steady_beats last_ms "
    "finding",
    EcgMerger: "reader strap watch agreement found used_until_s unreadable_at_s skipped_s labels",
    LabelWatch: "lately counts read_at_s read normal_ms steps_s squares_ms2 sinus_ms",
    Describer: "taken tail count described rows usual",
    Agreement: "rr_ms height_uv",
    EcgReader: "resampler cutter origin anchors fresh_from incomplete last_beat describer "
    "unlabelled unlabelled_beats",
    Resampler: "step taken made tail",
    WindowCutter: "finder waiting tail positions sizes_uv",
    BeatFinder: "taken heights_uv intervals noise_uv settled_uv last_at sharpness",
    EcgWatch: "recent evidence at_s shows ordinary_s worn_at_s arrest_seen came_off railed "
    "beatless_s settled worn_for_s flat_at_s least_height_uv height_uv",
    MotionWatch: "rate_hz taken recent_mg gravity owed_s doubts_s still_s active_at_s heard_at_s "
    "jolted_at_s",
    StrapBeats: "t_s stamp_s heard_at_s held recent",
    Assessor: "arbiter heart risk standing irregular baseline latest",
    Arbiter: "wearer stream_id proposed open quiet_since_s episodes decided_s danger_ended_s "
    "heart_alert_s severity last_words",
    RecentMean: "mean weight at_s",
    RiskWatch: "active high_since_s scored_at_s raised_at_s effort_at_s known_s own_limit usual",
    StandingWatch: "known_s high_share early_share absent_s finding",
    IrregularWatch: "irregular alerting evidence_s regular_s known_at_s",
    Baseline: "learned steps recent seen_at_s raised_at_s finding",
}
ATTRIBUTES: dict[type, dict[str, str]] = {
    cls: {entry.split("=")[0]: entry.split("=")[-1] for entry in entries.split()}
    for cls, entries in _FORMAT.items()
}
# Each beat's t_s, rr_ms, reference_ms, flag and whether it joins the one before.
_WINDOW_COLUMNS = tuple[list[float], list[float], list[float], list[int], list[int]]
_adapter: Any = cache(TypeAdapter)


def write(wearer: str, tracker: Tracker, assessor: Assessor) -> dict[str, Any]:
    tracker.listeners.catch_up()
    state = {"settings": tracker.settings, "tracker": tracker, "assessor": assessor}
    return {"version": VERSION, "wearer": wearer, **_dump(state)}


def read(snapshot: dict[str, Any]) -> tuple[str, Tracker, Assessor]:
    """The wearer and their state, from any version so far. `Engine.restore` gives the errors."""
    try:
        version = _value(int, snapshot["version"], "version")
        if version > VERSION:
            raise BeatwardError(
                f"engine snapshot version {version} is newer than this Beatward reads "
                f"({VERSION}): upgrade Beatward",
                reason="newer_version",
            )
        if version < 1:
            raise ValueError(f"there is no version {version}")
        saved = deepcopy(snapshot) if version < VERSION else snapshot
        for migrate in MIGRATIONS[version - 1 :]:
            migrate(saved)
        _check_keys(saved, {"version", "wearer", "settings", "tracker", "assessor"}, "it")
        wearer = _value(str, saved["wearer"], "wearer")
        tracker = Tracker(_value(WearerSettings, saved["settings"], "settings"))
        assessor = Assessor(Arbiter(wearer, ""))
        _fill(tracker, saved["tracker"], "tracker")
        _fill(assessor, saved["assessor"], "assessor")
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise BeatwardError(
            f"cannot read the engine snapshot: {cause}", reason="snapshot_unreadable"
        ) from error
    return wearer, tracker, assessor


def _dump(value: Any) -> Any:
    if isinstance(value, StrEnum):
        return value.value
    if value is None or isinstance(value, (float, int, str)):
        return value
    if attributes := ATTRIBUTES.get(type(value)):
        return {key: _dump(getattr(value, name)) for key, name in attributes.items()}
    if isinstance(value, (array, deque, list, tuple)):
        return [item if type(item) is float else _dump(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, dict):
        return {key: _dump(item) for key, item in value.items()}
    if isinstance(value, Finding):
        stored = {"seen": value.seen, "urgent": value.urgent, "drivers": list(value.drivers)}
        seldom = {"minor": value.minor, "cause": value.cause}
        return stored | {key: item for key, item in seldom.items() if item}
    if isinstance(value, RollingWindow):
        return [list(column) for column in value.beats()]
    if isinstance(value, WearerSettings):
        return value.model_dump()
    raise TypeError(f"{type(value).__name__} has no row in the format in {__name__}")


def _fill(state: Any, saved: Any, place: str) -> None:
    """Load a new object in place, as the tracker already holds its detectors' methods."""
    attributes = ATTRIBUTES[type(state)]
    _check_keys(saved, attributes.keys(), place)
    for key, name in attributes.items():
        fresh, stored, here = getattr(state, name), saved[key], f"{place}.{key}"
        if type(fresh) in ATTRIBUTES:
            _fill(fresh, stored, here)
        elif key == "detectors":
            _check_keys(stored, fresh.keys(), here)
            for kind, detector in fresh.items():
                _fill(detector, stored[kind], f"{here}.{kind}")
        elif isinstance(fresh, RollingWindow):
            for beat in zip(*_value(_WINDOW_COLUMNS, stored, here), strict=True):
                fresh.add(*beat)
        elif isinstance(fresh, array):
            fresh.extend(_value(list[float], stored, here))
        else:
            value = _value(state.__dataclass_fields__[name].type, stored, here)
            setattr(state, name, deque(value, fresh.maxlen) if isinstance(fresh, deque) else value)


def _value(annotation: Any, stored: Any, place: str) -> Any:
    try:
        value = _adapter(annotation).validate_json(to_json(stored), strict=True)
    except ValidationError as error:
        fault = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, (place, *fault['loc'])))}: {fault['msg']}") from None
    if _dump(value) != stored:  # pydantic fills in defaults and drops what it does not know
        raise ValueError(f"{place} has a missing or unknown field")
    return value


def _check_keys(saved: Any, keys: Any, place: str) -> None:
    if not isinstance(saved, dict):
        raise TypeError(f"{place} is not an object")
    if odd := sorted(saved.keys() ^ keys):
        raise ValueError(f"{place} {'has an unknown' if odd[0] in saved else 'lacks'} {odd[0]!r}")
