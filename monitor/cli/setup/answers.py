"""Ask for what the flags left out, and put the answers into the settings file's contents."""

import asyncio
import ipaddress
import re
import shutil
import sys
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ifaddr
import tomlkit
import typer
from pydantic import SecretStr

from devices.errors import BeatwardError
from devices.printable import printable
from monitor.service.delivery.recipients import recipients
from monitor.service.settings import (
    PHONE_NUMBER,
    Settings,
    Target,
    load_settings,
    read_settings_text,
)

_LOOK_S = 5.0
_VIRTUAL_ADAPTERS = ("docker", "br-", "veth", "virbr", "vmnet", "vEthernet")


Reading = Callable[[str], str]  # gives an answer its usual form, or raises BeatwardError


def wrapped(text: str) -> str:
    """A terminal breaks a long line in the middle of a word."""
    width = shutil.get_terminal_size().columns - 12 if sys.stdout.isatty() else 1000
    fill = textwrap.TextWrapper(max(width, 30), break_long_words=False, break_on_hyphens=False).fill
    return "\n".join(map(fill, text.split("\n")))


class Questions:
    """Without a person to ask, every question takes its default."""

    def __init__(self, asking: bool) -> None:
        self.asking = asking

    def text(self, given: str | None, question: str, default: str, read: Reading = str) -> str:
        """A wrong answer is asked for again, so that the earlier ones are not lost."""
        default = str(default)  # the prompt would cast each answer to the type of a TOML string
        while given is None and self.asking:
            answer = typer.prompt(wrapped(question), default=default, show_default=bool(default))
            try:
                return read(answer.strip())
            except BeatwardError as error:
                print(wrapped(f"That will not do: {error}."))
        return read(default if given is None else given)

    def yes(self, given: bool | None, question: str, default: bool) -> bool:
        if given is None and self.asking:
            return typer.confirm(wrapped(question), default=default)
        return default if given is None else given


def one_of(*choices: str) -> Reading:
    def read(answer: str) -> str:
        if (choice := answer.strip("'\"").lower()) not in choices:
            raise BeatwardError(f"type {', '.join(choices[:-1])} or {choices[-1]}")
        return choice

    return read


def read_hours(answer: str) -> str:
    """Gives "always", or two times as 22:00-07:00."""
    if answer.lower() == "always":
        return "always"
    times = [_read_time(text) for text in re.split(r"-|\u2013|to", answer.lower().replace(" ", ""))]
    if len(times) != 2 or not all(times) or times[0] == times[1]:
        raise BeatwardError("the hours are two times of day, as 22:00-07:00, or always")
    return "-".join(times)


def _read_time(text: str) -> str:
    """A bare "10" may be morning or evening, so it is not taken."""
    found = re.fullmatch(r"(\d?\d)(?:[:.]([0-5]\d))?([ap]m)?", text, re.ASCII)
    if not found or not (found[2] or found[3]) or int(found[1]) > (12 if found[3] else 23):
        return ""
    hour = int(found[1]) % 12 + 12 * (found[3] == "pm") if found[3] else int(found[1])
    return f"{hour:02}:{found[2] or '00'}"


def read_target(answer: str) -> str:
    if answer:
        recipients(Settings(notify=[Target(url=SecretStr(answer))]))
    return answer


def read_check(answer: str) -> str:
    if not re.fullmatch(r"(https?://\S+)?", answer):
        raise BeatwardError("give the check's whole address, from http:// or https://")
    return answer


def read_number(answer: str) -> str:
    if answer and not re.fullmatch(PHONE_NUMBER, answer):
        raise BeatwardError("the emergency number is one number, such as 112 or 911")
    return answer


def read_address(answer: str) -> str:
    if len(answer) > 300:
        raise BeatwardError("the address may be 300 characters at most")
    return answer


def find_band(questions: Questions, known: str | None) -> str:
    """A band's address, or "phone"."""
    from devices.ble.radio import Radio

    using = "a phone to connect the band" if known == "phone" else f"the band {known}"
    if known and questions.yes(None, f"Keep using {using}?", True):
        return known
    while True:
        print("Moisten the band and put it on. Looking for it...", flush=True)
        can_look = True
        try:
            bands = [each for each in asyncio.run(Radio().scan(_LOOK_S)) if each.heart_rate]
        except BeatwardError as error:
            bands, can_look = [], False
            print(wrapped(str(error)))
        if not questions.asking:
            if len(bands) == 1:
                return bands[0].address
            found = ", ".join(map(str, bands)) or "none"
            raise BeatwardError(
                f"bands in range: {found}. Give --band one's name or address, or phone"
            )
        for number, band in enumerate(bands, 1):
            print(f"  {number}: {printable(str(band))}")
        numbers = [str(number) for number in range(1, len(bands) + 1)]
        lead = "Type its number," if bands else "None was found. Type"
        question = f"{lead} 'again' to look again, or 'phone' to connect it through a phone"
        choices = one_of(*numbers, "again", "phone")
        answer = questions.text(
            None, question, "1" if bands else "again" if can_look else "phone", choices
        )
        if answer != "again":
            return answer if answer == "phone" else bands[int(answer) - 1].address


def network_address() -> str | None:
    """This computer's address on the home network."""
    found = [
        ipaddress.ip_address(each.ip)
        for adapter in ifaddr.get_adapters()
        if not adapter.nice_name.startswith(_VIRTUAL_ADAPTERS)
        for each in adapter.ips
        if isinstance(each.ip, str)
    ]
    home = [ip for ip in found if ip.is_private and not (ip.is_loopback or ip.is_link_local)]
    return str(max(home, key=lambda ip: str(ip).startswith("192.168."))) if home else None


def read_document(path: Path) -> Any:
    """The file with its comments, so that running again loses nothing."""
    if not path.exists():
        return tomlkit.parse("# Written by `beatward setup`. You may edit it.\nversion = 1\n")
    load_settings(path)
    return tomlkit.parse(read_settings_text(path))


def save(document: Any, path: Path) -> Settings:
    """Only settings that work replace the file."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    unfinished = path.with_name(f"{path.name}.new")
    try:
        unfinished.touch(mode=0o600)
        unfinished.write_text(tomlkit.dumps(document), encoding="utf-8")
        settings = load_settings(unfinished)
        recipients(settings)
        unfinished.replace(path)
    except BeatwardError as error:
        raise BeatwardError(str(error).removeprefix(f"{unfinished}: ")) from None
    finally:
        unfinished.unlink(missing_ok=True)
    return settings
