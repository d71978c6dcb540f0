"""The synthetic wearers in the frozen database and fleet: what was sent, and what is sent next."""

import json

from devices.samples import Battery, Beat, Gap, Link, Pressure, Rate
from tests.compat.release_1 import FOLDER
from tests.compat.synthetic import Wearer

FROZEN_AT_S = 1767648600.0  # 2026-01-05 21:30 UTC, for the database and the spool
SPOOLED_FROM = "synthetic-ana"
KIND = {
    "ana": "tachyarrhythmia",  # pushed, and nobody has answered
    "ben": "bradycardia",  # acknowledged, and marked true
    "cy": "high_rate",  # snoozed; a rate-only band
    "dee": "pause",  # over, acknowledged, and marked false
    "gone": "bradycardia",  # deleted
    "eve": "bradycardia",  # made after that deletion, and raised while the phone was down
}


def wearers():
    """Each is cut at `alerted`, and at `killed` a few samples later."""
    ana = Wearer(31).then(Link("connected"), Battery(80)).sinus(20).then(Gap(4)).sinus(110)
    ana.steady(10, 300).cut("alerted").steady(3, 300).cut("killed").steady(40, 300).recovers()
    ben = Wearer(32, contact=None).sinus(20).steady(40, 2200).cut("alerted").steady(10, 2200)
    ben.cut("killed").steady(40, 2200).recovers()
    cy = Wearer(33).rates(20, 70).rates(40, 130).cut("alerted").rates(5, 130).cut("killed")
    cy.rates(40, 130).recovers().rates(90, 70).rates(40, 130)
    dee = Wearer(34).pressure(20, 120).beats(6000).pressure(70, 120).cut("alerted")
    dee.pressure(3, 120).cut("killed")
    gone = Wearer(35).sinus(20).steady(40, 2200).cut("alerted").cut("killed")
    eve = Wearer(36).sinus(20).steady(40, 2200).cut("alerted").steady(10, 2200).cut("killed")
    eve.steady(40, 2200).recovers()
    return {
        "ana": ana.sinus(40),
        "ben": ben.sinus(120),
        "cy": cy,
        "dee": dee.pressure(60, 120),
        "gone": gone,
        "eve": eve.sinus(120),
    }


def write_settings(folder, phone_url, repeat_urgent_s=120):
    lines = [
        f"model = {json.dumps(str(FOLDER / 'synthetic_risk_model.json'))}",
        f"retention_days = 0\nrepeat_urgent_s = {repeat_urgent_s}",
        "[wearers.ben]\nhigh_rate_bpm = 170",
        f'[[notify]]\nurl = "{phone_url}"' if phone_url else "",
    ]
    (folder / "settings.toml").write_text("\n".join(lines))
    return folder / "settings.toml"


def stamped(wearer):
    """Samples as they are sent. Their own clock says that nothing is missing, whatever the date."""
    t_s, sent = 0.0, []
    for sample in wearer.samples:
        match sample:
            case Beat(rr_ms, contact=contact):
                t_s = round(t_s + rr_ms / 1000, 3)
                sent.append({"type": "beat", "rr_ms": rr_ms, "contact": contact, "t_s": t_s})
            case Rate(bpm):
                t_s += 1
                sent.append({"type": "rate", "bpm": bpm, "t_s": t_s})
            case Pressure(sbp_mmhg, dbp_mmhg):
                sent.append({"type": "pressure", "sbp_mmhg": sbp_mmhg, "dbp_mmhg": dbp_mmhg})
            case Gap(duration_s):
                t_s += duration_s
                sent.append({"type": "gap", "duration_s": duration_s})
            case Link(state):
                sent.append({"type": "link", "state": state})
            case Battery(percent):
                sent.append({"type": "battery", "percent": percent})
    return sent


async def send(api, name, start, end, token=None):
    """Send what lies between two cuts. The last batch before the kill takes each short form."""
    wearer = wearers()[name]
    samples = stamped(wearer)[wearer.cuts.get(start) : wearer.cuts.get(end)]
    body = {"samples": samples}
    if end == "killed" and name != "ana":
        keys = "rr_ms", "bpm", "sbp_mmhg", "dbp_mmhg"
        body = {key: found for key in keys if (found := [s[key] for s in samples if key in s])}
    body["batch"] = f"{name}-until-{end}"
    return (await api.call("POST", f"wearers/{name}/samples", body, token))["outcome"]


async def everything(api):
    """All that the routes tell of what is stored."""
    listed = await api.get("wearers")
    found = {
        "wearers": {wearer["id"]: wearer for wearer in listed["wearers"]},
        "episodes": {e["id"]: e for e in (await api.get("episodes"))["episodes"]},
        "alerts": (await api.get("alerts?after=0"))["alerts"],
        "stored": {},
    }
    for name in found["wearers"]:
        found["stored"][name] = {
            "beats": (await api.get(f"wearers/{name}/beats"))["rr_ms"],
            "trace": await api.get(f"wearers/{name}/trace?from_t=0&to_t=1000"),
            "history": await api.get(f"wearers/{name}/history?from_t=0&to_t=1000"),
        }
    return found


async def alerts_of(api, name, after=0):
    alerts = (await api.get(f"alerts?after={after}&wearer={name}"))["alerts"]
    return [alert for alert in alerts if alert["kind"] == KIND[name]]


async def carry_on(api, after):
    """Send the rest, and the deleted wearer again. Gives each one's new alerts of their kind."""
    for name in KIND:
        await send(api, name, None if name == "gone" else "killed", None)
        await api.call("PATCH", f"wearers/{name}", {})  # a fleet answers this after the batch
    return {name: await alerts_of(api, name, after) for name in KIND}
