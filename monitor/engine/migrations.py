"""The steps from each snapshot version to the next. A released step never changes.

A step edits a copy of the stored JSON in place, and spells out its values rather than asking
today's classes. A small one is a line: `lambda saved: saved["tracker"].update(new_s=0.0)`.
"""

from collections.abc import Callable
from typing import Any


def _from_version_1(saved: dict[str, Any]) -> None:
    _rearrange(saved)
    _add_beats_stopped(saved)
    _fitted_onset(saved)
    _add_ecg(saved)
    _add_own_risk_level(saved)
    saved["assessor"]["arbiter"]["severity"] = {}
    saved["tracker"]["detectors"]["pause"].update(candidate_support="", reported_at_s=-1e9)
    saved["settings"].update(
        profile="standard", urgent_limits=False, time_zone=None, wear_from=None, wear_until=None
    )


def _rearrange(saved: dict[str, Any]) -> None:
    tracker, assessor = saved["tracker"], saved.pop("judges")
    saved["assessor"] = assessor
    tracker["flagger"] = tracker.pop("marker")
    tracker["recent_ms"] = tracker["pause"]["recent_ms"]
    tracker["presyncope"]["baseline_lost"] = False
    del tracker["high_rate"]["direction"], tracker["low_rate"]["direction"]
    detectors = tracker["detectors"] = {
        "tachyarrhythmia": tracker.pop("tachy"),
        "bradycardia": tracker.pop("brady"),
        **{kind: tracker.pop(kind) for kind in ("pause", "presyncope", "high_rate", "low_rate")},
    }
    if assessor["latest"] == {}:
        assessor["latest"] = None
    findings = tracker["findings"], assessor["arbiter"]["proposed"]
    for holder in (*findings, *detectors.values(), assessor["baseline"]):
        for value in holder.values():
            if isinstance(value, dict) and "$finding" in value:
                value.update(zip(("seen", "urgent", "drivers"), value.pop("$finding"), strict=True))


def _add_beats_stopped(saved: dict[str, Any]) -> None:
    tracker = saved["tracker"]
    has_intervals = tracker["rates_since_beat"] < 3
    saved["settings"]["beats_stopped"] = "urgent"
    tracker.update(
        beat_at_s=tracker["t_s"],
        silent_until_s=-1e9,
        after_stray=False,
        rates_count_from_s=tracker["t_s"] + 600 if has_intervals else -1e9,
        rates_may_clear=not has_intervals,
    )
    tracker["detectors"]["beats_stopped"] = {
        "unbroken_ms": [],
        "stopped_at_s": None,
        "off_skin_since_s": None,
        "explained": False,
        "finding": None,
    }


def _fitted_onset(saved: dict[str, Any]) -> None:
    tachy = saved["tracker"]["detectors"]["tachyarrhythmia"]
    if type(tachy.pop("fast_tally")) is not int:
        raise TypeError("fast_tally is not a whole number")
    times_ms = dict.fromkeys(("before_ms", "sum_ms", "stray_ms", "fixed_ms"), 0.0)
    tachy.update(beyond_exercise_s=0.0, fixed_rate={"blocks_ms": [], "beats": 0, **times_ms})


def _add_ecg(saved: dict[str, Any]) -> None:
    calm = {"ordinary_s": 0, "beats": 0, "steady_beats": 0, "last_ms": 0.0, "finding": None}
    calm |= {"seen_at_s": -1e9, "bouts": 0}
    saved["tracker"]["ecg"], saved["tracker"]["detectors"]["fibrillation"] = None, calm


def _add_own_risk_level(saved: dict[str, Any]) -> None:
    assessor, risk = saved["assessor"], saved["assessor"]["risk"]
    risk.update(
        raised_at_s=risk["scored_at_s"], effort_at_s=-1e9, known_s=0.0, own_limit=None, usual={}
    )
    shares = dict.fromkeys(("known_s", "high_share", "early_share", "absent_s"), 0.0)
    assessor["standing"] = shares | {"finding": None}
    assessor["arbiter"]["last_words"] = {}


def _from_version_2(saved: dict[str, Any]) -> None:
    """One state table takes over from the detector of stopped beats."""
    tracker, arbiter = saved["tracker"], saved["assessor"]["arbiter"]
    stop, beat_s = tracker["detectors"].pop("beats_stopped"), tracker["beat_at_s"]
    silent_until_s, silent = tracker.pop("silent_until_s"), stop["stopped_at_s"] is not None
    alive_s = stop["stopped_at_s"] if silent else beat_s
    now_s, state, entered_s = max(tracker["t_s"], silent_until_s), "beating", -1e9
    if stop["finding"]:
        state, wait_s = ("stopped", 28) if stop["finding"]["urgent"] else ("asking", 12)
        state, entered_s = "answered" if stop["explained"] else state, alive_s + wait_s
    in_a_row = 0 if silent else min(3, len(tracker["recent_ms"]) + len(tracker["rates"]))
    strap = {"beat_at_s": beat_s, "silent_until_s": silent_until_s, "silent": silent}
    strap |= {"in_a_row": in_a_row, "worn_beats": 30 if silent else len(stop["unbroken_ms"])}
    strap |= {"no_contact_since_s": stop["off_skin_since_s"], "recent_ms": stop["unbroken_ms"][-8:]}
    strap |= {"contact": None, "dropouts_at_s": [], "usual_roughness": None}
    ecg = {"shows": "absent", "heard_at_s": -1e9, "beat_at_s": -1e9, "standstill_s": 0.0}
    ecg |= {"in_a_row": 0, "unreadable_when_flat_s": None, "unreadable_s": 0}
    ecg |= {"ordinary_s": 0, "steady_at_s": -1e9, "marks_ms": None}
    motion: dict[str, Any] = {"rate_hz": 0.0, "taken": 0, "recent_mg": [], "gravity": []}
    heard = {"heard_at_s": -1e9, "jolted_at_s": -1e9}
    if merger := tracker["ecg"]:
        motion, watch = merger.pop("motion"), merger["watch"]
        heard["heard_at_s"] = now_s - motion.pop("silent_s")
        heard["jolted_at_s"] = now_s - motion.pop("since_jolt_s")
        names = {"ordinary": "beats", "fibrillation": "fibrillation", "no_beats": "flat"}
        watch["shows"] = ecg["shows"] = names.get(watch.pop("state"), "unreadable")
        watch.update(railed=watch["came_off"], beatless_s=0, settled=True)
        ecg["heard_at_s"] = watch["at_s"]
        del merger["beatless_packets"]
        merger["agreement"] = {"rr_ms": 0.0, "height_uv": 0.0}
        tracker["ecg"] = _with_beat_labels(merger) if merger["reader"] else None
    if tracker["ecg"]:
        cutter = merger["reader"]["cutter"]
        cutter["finder"]["sharpness"] = 0.0
        del cutter["finder"]["tail"]
        # A QRS's sharp size, which was not kept, is about the same as its energy.
        cutter["sizes_uv"] = [[energy, swing, energy] for energy, swing in cutter["sizes_uv"]]
    running = motion.pop("running_s", 0) >= 10
    motion |= {"owed_s": 0 if running else 15, "doubts_s": 0, "still_s": 0}
    motion["active_at_s"] = heard["heard_at_s"] if running else -1e9
    tracker["detectors"]["fibrillation"]["in_latest_second"] = ecg["shows"] == "fibrillation"
    tracker["detectors"]["tachyarrhythmia"].update(forgotten_bpm=999.0, forgotten_at_s=0.0)
    tracker["heart"] = {
        **{"state": state, "entered_s": entered_s, "judged_s": now_s},
        **{"strap": strap, "ecg": ecg, "motion": motion | heard},
        "alive_at_s": max(alive_s, tracker["usable_at_s"] * (not silent)),
        **{"danger": "tachyarrhythmia", "danger_until_s": arbiter["danger_ended_s"] + 90},
        **{"alive_since_s": -1e9, "standstill_s": 0.0, "rhythm_s": 0.0, "raisings": 1},
        "tapped_at_s": now_s if state == "answered" else None,
        **dict.fromkeys(("railed_at_s", "emergency_answered_at_s", "taken_off_at_s")),
        **dict.fromkeys(("both_quiet", "rhythm_is_back", "carer_answered"), False),
    }


def _with_beat_labels(merger: dict[str, Any]) -> dict[str, Any]:
    cutter = merger["reader"]["cutter"]
    taken, tail = cutter["finder"]["taken"] + len(cutter["waiting"]), cutter["tail"]
    describer = {"taken": taken, "tail": tail and tail + cutter["waiting"], "rows": [], "usual": []}
    merger["reader"].update(unlabelled=[], unlabelled_beats=[])
    merger["reader"]["describer"] = describer | {"count": 0, "described": 0}
    merger["labels"] = {"lately": "", "counts": {}, "read_at_s": -1e9, "read": 0, "normal_ms": 0.0}
    merger["labels"] |= {"steps_s": [], "squares_ms2": [], "sinus_ms": []}
    return merger


MIGRATIONS: list[Callable[[dict[str, Any]], None]] = [_from_version_1, _from_version_2]
