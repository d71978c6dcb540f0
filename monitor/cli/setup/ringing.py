"""Choose what rings through silence on the carer's phone, and say how to set it up there."""

import re
import secrets
from typing import Any

from yarl import URL

from devices.errors import BeatwardError
from monitor.cli.setup.answers import Questions, one_of, read_target, wrapped
from monitor.cli.setup.phones import show_link
from monitor.service.delivery.recipients import recipients
from monitor.service.settings import Settings

_BATTERY = "In Android's Settings, under Apps, set its battery use to Unrestricted."
_ALARM_VOLUME = "Turn Android's alarm volume up, and let alarms through Do Not Disturb."
_CRITICAL = "In the iPhone's Settings, under Notifications and {}, turn on Critical Alerts."
# By service and phone, the settings without which a silenced phone stays silent.
_STEPS = {
    ("ntfy", "android"): (
        "In ntfy's Settings, turn on 'Keep alerting for highest priority'.",
        "In the topic's own settings, turn on 'Instant delivery', if that is offered.",
        _ALARM_VOLUME,
        _BATTERY,
        "Go back to the list of topics: an open topic makes no sound.",
    ),
    ("ntfy", "iphone"): (
        "WARNING: ntfy before 1.8 cannot sound on a silenced iPhone. Pushover can.",
        "From 1.8, turn on critical alerts in ntfy's own settings.",
        _CRITICAL.format("ntfy"),
    ),
    ("Pushover", "iphone"): (
        "In Pushover's settings, turn on Critical Alerts for emergency priority, at full volume.",
        _CRITICAL.format("Pushover"),
    ),
    ("Pushover", "android"): (
        "In Pushover's settings, have high-priority messages play as an alarm.",
        _ALARM_VOLUME,
        _BATTERY,
    ),
    ("Bark", "iphone"): (_CRITICAL.format("Bark"),),
}
_UNKNOWN = (
    "WARNING: this service is not known to sound on a silenced phone. Leave the ringer on, or use "
    "ntfy on Android and Pushover on an iPhone.",
)
_PUSHOVER = (
    "An iPhone needs an app that may sound through silence. Install Pushover, which is paid for "
    "once, and sign up. Then register an application at https://pushover.net/apps/build."
)


def set_target(
    document: Any, questions: Questions, phone: str | None, url: str | None, server: str
) -> str:
    """Gives the kind of phone."""
    targets = list(document.get("notify", []))
    asked = "Keep sending alerts to the same place?"
    keeps = bool(targets and not (url or phone) and questions.yes(None, asked, True))
    asked = "Is the phone that must wake the carer an android or an iphone? Or type none"
    phone = questions.text(phone, asked, "android", one_of("android", "iphone", "none"))
    if keeps:
        return phone
    if phone == "none" and not url:
        if targets:
            print("The phones that are in the settings file stay there.")
        return phone
    if not url and phone == "iphone":
        url = _ask_for_pushover(questions)
    url = read_target(url or _new_topic(server))
    if not targets:
        document["notify"] = [{"url": url}]
    elif url not in [target["url"] for target in targets]:
        targets[0]["url"] = url
    return phone


def _ask_for_pushover(questions: Questions) -> str:
    def read_key(answer: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9]{30}", answer):
            raise BeatwardError("it has 30 letters and digits")
        return answer

    if not questions.asking:
        raise BeatwardError("an iPhone needs Pushover: give --notify pover://USER_KEY@API_TOKEN")
    print(wrapped(_PUSHOVER))
    user = questions.text(None, "Paste your User Key", "", read_key)
    token = questions.text(None, "Paste the application's API Token", "", read_key)
    return f"pover://{user}@{token}"


def _new_topic(server: str) -> str:
    """The apprise address of an ntfy topic that nobody can guess."""
    if not re.fullmatch(r"https?://[^\s/]+/?", server):
        raise BeatwardError("--ntfy-server looks like https://ntfy.sh")
    return f"ntfy{server.removeprefix('http').rstrip('/')}/beatward-{secrets.token_hex(12)}"


def set_waking(document: Any, questions: Questions, wearer_id: str, lost: str | None) -> None:
    """Write the first phone's `wake_for`, and say what it means."""
    if not document.get("notify"):
        return
    target = document["notify"][0]
    kinds = list(target.get("wake_for", ["emergency"]))
    has_hours = "wear_from" in document["wearers"][wearer_id]
    earlier = "15" if questions.asking and has_hours and "wake_for" not in target else "never"
    if "signal_lost" in kinds:
        earlier = f"{document.get('push_signal_lost_after_s', 300) / 60:g}"
    asked = (
        "If the band comes loose or goes out of range while it should be worn, nobody is "
        "monitored. After how many minutes should that wake the carer? Or type never"
    )
    minutes = questions.text(lost, asked, earlier, _read_minutes)
    kinds = [kind for kind in kinds if kind != "signal_lost"]
    wakes_for = "a possible cardiac arrest" if kinds == ["emergency"] else ", ".join(kinds)
    if minutes != "never":
        kinds.append("signal_lost")
        document["push_signal_lost_after_s"] = round(float(minutes) * 60)
        wakes_for += f", and after {minutes} minutes without monitoring"
    target["wake_for"] = kinds
    # A filter from before must not keep out what is now to ring.
    if "kinds" in target:
        target["kinds"] = list(dict.fromkeys([*target["kinds"], *kinds]))
    if minutes != "never" and target.get("level") == "urgent":
        del target["level"]
    words = (
        f"The phone will ring only for {wakes_for}. Everything else, such as a fast run that ends "
        "by itself, comes as an ordinary message. That is wake_for in the settings."
    )
    print(wrapped(words))


def _read_minutes(answer: str) -> str:
    if answer.lower() in ("never", "no", "n"):
        return "never"
    found = re.fullmatch(r"(\d{1,3}(?:\.\d+)?) ?(?:m|mins?|minutes?)?", answer.lower(), re.ASCII)
    if not (found and float(found[1])):
        raise BeatwardError("type a number of minutes above 0, such as 15, or never")
    return found[1]


def needs_route(settings: Settings) -> bool:
    """Whether phones must reach this computer: they already do, or cannot answer otherwise."""
    return bool(settings.public_url) or not all(r.carries_answers for r in recipients(settings)[:1])


def show_steps(settings: Settings, phone: str) -> None:
    if phone == "none" or not (found := recipients(settings)):
        return
    first = found[0]
    if first.service == "ntfy" and first.server and first.plugin.topics:
        topic, server = first.plugin.topics[0], URL(first.server)
        words = f"Install the ntfy app, and scan this. Or tap + in it, and subscribe to {topic}"
        plain = "" if server.scheme == "https" else "?secure=false"
        show_link(
            f"{words} on {server}.", f"ntfy://{first.server.partition('://')[2]}/{topic}{plain}"
        )
    print("Then, so that it sounds through silence:")
    for step in _STEPS.get((first.service, phone), _UNKNOWN):
        print(wrapped(f"- {step}"))
