"""Judge a wearer's band and the latest practice, in words that say what to do. No I/O."""

from typing_extensions import TypedDict

from monitor.service.delivery.drills import Drill
from monitor.service.delivery.messages import local_time
from monitor.service.messages import Json, unix_time
from monitor.service.wearers.sender_habits import SILENCES

WITHOUT_ECG = (
    "Without an ECG, most cases of ventricular fibrillation, the usual arrest, show only as "
    "stopped beats or a lost signal, and a slipped strap can look like a stopped heart."
)
_SILENT_S = 30.0  # however long the wearer's own alert is set to wait
_LEAST_COVERAGE = 0.8
_LOW_BATTERY_PERCENT = 15
_PRACTICE_LASTS_DAYS = 31
_PRACTISE = "Choose Practise an alarm on the page, or run `beatward notify practise`."
_REFIT = "Moisten the strap and tighten it."


class Check(TypedDict):
    name: str
    ok: bool
    message: str


def check(name: str, failure: str | None, otherwise: str = "") -> Check:
    return {"name": name, "ok": not failure, "message": failure or otherwise}


def band_failure(wearer: Json, now_s: float) -> str | None:
    """`wearer` is as the API shows them."""
    status, sender = wearer["status"], wearer["sender"]
    for episode in wearer["open"]:
        if episode["kind"] == "emergency":  # whatever else is wrong, this is what to do
            return f"{episode['message']} {episode['advice']}"
    if wearer["taken_off"]:
        return "The band was taken off. Put it back on."
    silent_s = now_s - unix_time(wearer["heard_at"]) - sender["period_s"]
    is_away = status["link"] in ("connecting", "disconnected")
    if is_away or status["mode"] == "no_signal" or silent_s > _SILENT_S:
        cause = SILENCES.get(
            "out_of_range" if is_away else sender["silence"], "No beats are coming."
        )
        return f"{cause} Put the band on, moistened, within range of what reads it."
    for episode in wearer["open"]:
        if episode["kind"] in ("beats_stopped", "sender_problem"):
            return f"{episode['message']} {episode['advice']}"
    coverage = 1.0 if status["mode"] == "warming_up" else status["coverage"] or 1.0
    if status["mode"] == "poor_signal" or status["bpm"] is None or coverage < _LEAST_COVERAGE:
        return f"The band has missed beats in the last two minutes. {_REFIT}"
    return None


def wearer_checks(wearer: Json, expects_ecg: bool, now_s: float) -> list[Check]:
    status, whose = wearer["status"], f"({wearer['id']})"
    ecg, percent = status["ecg"], status["battery_percent"]
    worn = "The band is on, and its signal is good."
    if status["mode"] == "rate_only":
        worn = "The band is on, but it sends only a rate, so most dangerous rhythms are missed."
    band = check(f"band {whose}", band_failure(wearer, now_s), worn)
    ecg_failure = None
    if ecg == "unreadable":
        ecg_failure = f"The ECG cannot be read. {_REFIT}"
    elif expects_ecg and (ecg == "absent" or now_s - unix_time(wearer["heard_at"]) > _SILENT_S):
        ecg_failure = (
            "No ECG is coming. Close other apps that use the band, unclip it from its strap for a "
            "minute, and put it back on."
        )
    has_ecg = "The ECG is readable." if ecg == "readable" else f"No ECG is watched. {WITHOUT_ECG}"
    battery = "The band does not say how full its battery is."
    if percent is not None:
        battery = f"The band's battery is at {percent}%."
    is_low = percent is not None and percent <= _LOW_BATTERY_PERCENT
    low = f"{battery} Charge it, or change its cell." if is_low else None
    return [
        band,
        check(f"ECG {whose}", ecg_failure, has_ecg),
        check(f"battery {whose}", low, battery),
    ]


def practice_check(drill: Drill | None, targets_have_changed: bool, now_s: float) -> Check:
    if not drill:
        return check("practice", f"No alarm has been practised. {_PRACTISE}")
    if drill["ringing"]:
        return check("practice", "A practice alarm is ringing. Answer it on the phone.")
    if not drill["answered_at"]:
        return check("practice", f"The last practice alarm was not answered. {_PRACTISE}")
    if targets_have_changed:
        return check("practice", f"The phones have changed since the last practice. {_PRACTISE}")
    if now_s - unix_time(drill["answered_at"]) > _PRACTICE_LASTS_DAYS * 86400:
        return check("practice", f"The last practice was over a month ago. {_PRACTISE}")
    where = {"page": "on the page", "key": "at the computer"}.get(
        drill["answered_by"] or "", "on a phone"
    )
    when = local_time(drill["answered_at"])
    return check("practice", None, f"A practice alarm was answered {where} at {when}.")
