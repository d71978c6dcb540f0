"""Send to one recipient through apprise, at the priority that the message needs."""

import logging
import re
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from devices.errors import BeatwardError
from monitor.service.delivery.messages import Message
from monitor.service.settings import Settings, Target

_READ_TIMEOUT_S = 20  # apprise's 4 s would send a slow message twice
_SCALE_TO_EMERGENCY = ("priority", "emergency", "moderate")
# apprise takes a priority only from the address: its option, and the urgent and quiet values.
_PRIORITIES = {
    "ntfy": ("priority", "max", "low"),
    "Bark": ("level", "critical", "passive"),
    "Firebase Cloud Messaging": ("priority", "max", "low"),
    "Pushsafer": ("priority", "emergency", "moderate"),
    "Telegram": ("silent", "no", "yes"),
    **dict.fromkeys(
        ("Pushover", "Gotify", "Prowl", "Join", "Growl", "Opsgenie"), _SCALE_TO_EMERGENCY
    ),
}
# Words in apprise's log, and their cause. The log itself is never shown: it holds addresses.
_CAUSES = (
    (r"error=(401|403)", "the server refused the password or token"),
    (r"error=404", "the server has no such topic, user or path"),
    (r"error=429", "the server is limiting how often it may be sent to"),
    (r"error=5", "the server has a fault of its own"),
    (r"error=4", "the server refused the message"),
    (r"CERTIFICATE_VERIFY|SSLError", "the server's certificate is not trusted, or it has no TLS"),
    (r"Name or service|resolve|getaddrinfo", "the server's name was not found"),
    (r"timed out|Timeout", "the server did not answer in time"),
    (r"refused", "the connection was refused: check the host and port"),
    (r"Connection error|Socket", "the server could not be reached"),
)
_logged: ContextVar[list[str]] = ContextVar("apprise_log")


@dataclass(frozen=True)
class Recipient:
    """Its address may hold a password, so only its `name` is ever shown."""

    name: str
    target: Target
    place: str  # among its target's recipients
    service: str
    url: str
    only: Any = None  # one of the address's own recipients
    repeat_s: float = 120

    def send(self, message: Message) -> str | None:
        """Blocks. Gives the cause if it fails."""
        import apprise

        body = f"{message.body}\nAcknowledge: {message.link}" if message.link else message.body
        plugin = _plugin(_with_options(self.url, self._options(message)), self.only)
        title = " ".join(message.title.split())  # it may become a header
        lines: list[str] = []
        _logged.set(lines)
        # Declared as plain text, so that apprise escapes it for HTML channels.
        if apprise.Apprise(plugin).notify(body, title, message.style, body_format="text"):
            return None
        said = " ".join(line for line in lines if "Payload" not in line and "URL:" not in line)
        cause = next((words for sign, words in _CAUSES if re.search(sign, said)), "it was not sent")
        status = re.search(r"error=(\d{3})", said)
        return f"{cause} (HTTP {status[1]})" if status else cause

    def _options(self, message: Message) -> dict[str, Any]:
        options: dict[str, Any] = {} if "rto=" in self.url else {"rto": _READ_TIMEOUT_S}
        if self.service in _PRIORITIES and message.loudness != "warning":
            option, urgent, quiet = _PRIORITIES[self.service]
            options[option] = urgent if message.loudness == "urgent" else quiet
        if self.service == "Pushover" and "expire=" not in self.url:
            # It sounds until our own repeat takes over, so an answer here ends it there too.
            options |= {"interval": 30, "expire": round(min(max(self.repeat_s, 30), 10800))}
        if message.link and self.service == "Pushover":
            options |= {"url": message.link, "url_title": "Acknowledge"}
        if message.link and self.service == "ntfy":
            action = f"http, Acknowledge, {message.link}, method=POST, clear=true"
            options |= {"click": message.link, "actions": action}
        return options


def recipients(settings: Settings) -> list[Recipient]:
    """Each has a turn of its own: apprise reports one bad recipient as the failure of them all."""
    if not settings.notify:
        return []
    from apprise.plugins import url_to_dict
    from apprise.utils.parse import parse_urls

    logger = logging.getLogger("apprise")
    logger.setLevel(logging.DEBUG)  # for the cause of a failure
    logger.addFilter(_keep_to_ourselves)
    found = []
    for number, target in enumerate(settings.notify, 1):
        places = []
        for url in map(_with_ntfy_scheme, parse_urls(target.url.get_secret_value()) or [""]):
            if (whole := _plugin(url)) is None:
                raise BeatwardError(f"notify target {number}: {_advice(url)}")
            each = (url_to_dict(url) or {}).get("targets") or []
            apart = len(whole) > 1 and all(_plugin(url, one) is not None for one in each)
            places += [(str(whole.service_name), url, one) for one in (apart and each) or [None]]
        for place, (service, url, one) in enumerate(places, 1):
            which = f", recipient {place}" if len(places) > 1 else ""
            name = f"notify target {number} ({service}{which})"
            found.append(
                Recipient(name, target, which, service, url, one, settings.repeat_urgent_s)
            )
    return found


def _keep_to_ourselves(record: logging.LogRecord) -> bool:
    _logged.get([]).append(record.getMessage())
    return False


def _plugin(url: str, only: Any = None) -> Any:
    import apprise
    from apprise.plugins import url_to_dict

    parts = url_to_dict(url)
    return parts and apprise.Apprise.instantiate(parts | ({"targets": [only]} if only else {}))


def _with_options(url: str, options: dict[str, Any]) -> str:
    return f"{url}{'&' if '?' in url else '?'}{urlencode(options, quote_via=quote)}"


def _with_ntfy_scheme(url: str) -> str:
    """The web address of a topic on a host named for ntfy, as people paste it."""
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and "ntfy" in (parts.hostname or ""):
            return url if parts.hostname == "ntfy.sh" else "ntfy" + url.removeprefix("http")
    return url


def _advice(url: str) -> str:
    if url.startswith(("http://", "https://")):
        return (
            "a web address does not say what serves it. For an ntfy topic, write ntfys:// in place "
            "of https:// (or ntfy:// for http://); for a webhook, jsons:// or json://"
        )
    return "apprise does not understand its url"
