"""An episode is an alert's latest `raised` step, with what has become of it since."""

from monitor.service.messages import Json, unix_time, utc_text


def next_episode(episode: Json | None, step: Json) -> Json:
    """An episode after one more step. An escalation needs acknowledging again."""
    if episode is None or step["state"] == "raised":
        kept = {
            name: (episode or {}).get(name, empty) for name, empty in (("mark", None), ("note", ""))
        }
        fresh = {"snoozed_until": None, "open": step["state"] != "cleared", "acknowledged": False}
        return fresh | step | kept
    if step["state"] == "cleared":
        return episode | {"open": False}
    return episode | {"acknowledged": True, "snoozed_until": step.get("snoozed_until")}


def acknowledgement(episode: Json, t_s: float, now_s: float) -> Json:
    names = ("type", "wearer", "id", "kind", "level", "message", "advice")
    step = {name: episode[name] for name in names}
    return step | {
        "state": "acknowledged",
        "t": max(round(t_s, 3), episode["t"]),
        "time": utc_text(now_s),
    }


def is_silenced(episode: Json, now_s: float) -> bool:
    """Acknowledged for good, or snoozed for now: when a snooze runs out it sounds again."""
    if until := episode.get("snoozed_until"):
        return unix_time(until) > now_s or not episode["open"]
    return bool(episode["acknowledged"])
