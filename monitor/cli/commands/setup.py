"""`beatward setup`."""

import asyncio
import re
import shlex
import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal
from zoneinfo import ZoneInfo

import typer

from devices.errors import BeatwardError
from monitor.cli.options import DataDir, Port, SettingsFile
from monitor.wearer_ids import wearer_ids

if TYPE_CHECKING:
    from monitor.cli.setup.answers import Questions
    from monitor.service.settings import Settings

_PROFILES = "resting (frail, or in bed), standard or athlete"
_CHECK_PERIOD = (
    "Beatward requests it every {:g} s. Set the check's period, and its grace, to a few times "
    "that: a new one may wait a day before it tells you."
)


def command(
    wearer: Annotated[str | None, typer.Option(help="The first name of who wears it.")] = None,
    profile: Annotated[
        Literal["resting", "standard", "athlete"] | None, typer.Option(help="Sets the rate limits.")
    ] = None,
    hours: Annotated[
        str | None, typer.Option(help="When it should be worn, as 22:00-07:00, or always.")
    ] = None,
    band: Annotated[
        str | None, typer.Option(help="Its name or address, or phone to connect it through one.")
    ] = None,
    phone: Annotated[
        Literal["android", "iphone", "none"] | None,
        typer.Option(help="The carer's phone. With none, only this computer sounds."),
    ] = None,
    wake_if_lost: Annotated[
        str | None,
        typer.Option(help="Ring after this many minutes without monitoring, or never."),
    ] = None,
    emergency_number: Annotated[str | None, typer.Option(help="Such as 112 or 911.")] = None,
    home_address: Annotated[str | None, typer.Option(help="To read out in an emergency.")] = None,
    notify: Annotated[
        str | None, typer.Option(help="An apprise address, in place of a new ntfy topic.")
    ] = None,
    ntfy_server: Annotated[str, typer.Option(help="Where to make that topic.")] = "https://ntfy.sh",
    address: Annotated[
        str | None, typer.Option(help="This computer's address on the home network.")
    ] = None,
    https: Annotated[
        bool | None, typer.Option(help="Make a certificate, for the page on a phone.")
    ] = None,
    ping_url: Annotated[
        str | None, typer.Option(help="An outside check that notices if this computer dies.")
    ] = None,
    wait: Annotated[
        float,
        typer.Option(min=0, help="Seconds to wait for the practice alarm's answer; 0 sends none."),
    ] = 180,
    install: Annotated[bool | None, typer.Option(help="Keep it running with systemd.")] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Ask nothing, and take the defaults.")] = False,
    port: Port = None,
    data_dir: DataDir = None,
    settings: SettingsFile = None,
) -> None:
    """Set up a wearer, a band and the phone that must wake. It can be run again."""
    from monitor.cli.setup import answers, band_trial, phones, practice, ringing, systemd
    from monitor.service.settings import is_open_to_phones, settings_path

    path = settings_path(settings).absolute()
    document, questions = (
        answers.read_document(path),
        answers.Questions(sys.stdin.isatty() and not yes),
    )
    print("Beatward is not a medical device. A quiet monitor can still miss an emergency.")
    given = {"port": port, "data_dir": data_dir and str(data_dir.absolute())}
    document.update({name: value for name, value in given.items() if value is not None})
    _step(1, "The wearer")
    wearer_id = _set_wearer(document, questions, wearer, hours)
    _set_profile(document, answers.Questions(False), wearer_id, profile)
    _set_outside_check(document, answers.Questions(False), ping_url)
    _step(2, "The band")
    by_phone = _set_band(document, questions, wearer_id, band)
    if not by_phone and (questions.asking or wait):
        band_trial.try_band(document, wearer_id)
    _step(3, "In an emergency")
    _set_first_aid(document, questions, emergency_number, home_address)
    _step(4, "The carer's phone")
    kind = ringing.set_target(document, questions, phone, notify, ntfy_server)
    ringing.set_waking(document, questions, wearer_id, wake_if_lost)
    saved = answers.save(document, path)
    new_authority = False
    if by_phone or address or https is not None or ringing.needs_route(saved):
        new_authority = _set_network(document, saved, address, https)
        saved = answers.save(document, path)
    print(f"Wrote {path}")
    ringing.show_steps(saved, kind)
    if new_authority and questions.asking:
        asyncio.run(phones.offer_certificate(saved))
    elif new_authority:
        print(f"Each phone must install and trust {saved.url_for_phones(saved.port)}/beatward.crt")
    passed = True
    if wait:
        _step(5, "A practice alarm")
        passed = practice.is_passed(saved, questions, kind, wait)

    if questions.asking:
        print("\nThat is all that an alarm needs. Enter accepts each of these last choices.")
        _set_profile(document, questions, wearer_id, profile)
        _set_outside_check(document, questions, ping_url)
        saved = answers.save(document, path)
    if saved.ping_url:
        print(answers.wrapped(_CHECK_PERIOD.format(saved.ping_every_s)))
    offer = questions.asking and systemd.is_available()
    install = questions.yes(
        install if offer else bool(install), "Keep Beatward running, also after a restart?", True
    )
    run = ["watch" if saved.bands else "serve", "--settings", str(path)]
    start, fault = f"Start Beatward, or restart it, with: beatward {shlex.join(run)}", None
    if install:
        try:
            start = f"Beatward is running, as {systemd.install(run)}"
        except BeatwardError as error:  # the phones can be paired all the same
            fault = error
    print(f"\n{start}")
    phones.show_pairing(saved, "carer", None)
    if is_open_to_phones(saved):  # with two codes on the screen, a camera takes either
        questions.text(None, "Press Enter for the code of the wearer's phone", "")
    phones.show_pairing(saved, "wearer", wearer_id)
    if questions.asking and is_open_to_phones(saved):  # the codes have pushed it off the screen
        print(f"\n{start}")
    if fault:
        raise fault
    if not passed:
        raise BeatwardError(
            "the settings are saved, but the practice alarm was not answered, or not heard: "
            "run setup again"
        )


def _step(number: int, title: str) -> None:
    print(f"\nStep {number} of 5: {title}")


def _set_first_aid(
    document: Any, questions: "Questions", number: str | None, address: str | None
) -> None:
    from monitor.cli.setup.answers import read_address, read_number

    for key, given, question, read in (
        (
            "emergency_number",
            number,
            "Which number calls an ambulance (as 112 or 911)?",
            read_number,
        ),
        ("home_address", address, "What is the address, to read out to them?", read_address),
    ):
        if answer := questions.text(given, question, str(document.get(key, "")), read):
            document[key] = answer


def _set_outside_check(document: Any, questions: "Questions", url: str | None) -> None:
    from monitor.cli.setup.answers import read_check

    asked = (
        "An outside check, such as one from healthchecks.io, tells you if this computer dies. "
        "Paste its address, or press Enter"
    )
    if url := questions.text(url, asked, document.get("ping_url", ""), read_check):
        document["ping_url"] = url


def _set_profile(document: Any, questions: "Questions", wearer_id: str, given: str | None) -> None:
    from monitor.cli.setup.answers import one_of

    own, asked = document["wearers"][wearer_id], f"Which limits suit {wearer_id}: {_PROFILES}?"
    earlier = own.get("profile", "standard")
    choices = dict.fromkeys(("resting", "standard", "athlete", earlier))
    profile = questions.text(given, asked, earlier, one_of(*choices))
    if profile != earlier:
        own["profile"] = profile


def _set_wearer(document: Any, questions: "Questions", name: str | None, hours: str | None) -> str:
    from monitor.cli.setup.answers import read_hours

    wearers = document.setdefault("wearers", {})
    name = questions.text(name, "Who wears the band?", next(iter(wearers), "wearer"))
    (wearer_id,) = wearer_ids([name])
    wearer_id = next((each for each in wearers if each.lower() == wearer_id.lower()), wearer_id)
    if wearer_id.lower() != name.lower():
        print(f"Alerts will say {wearer_id}. You can change the name on the page.")
    own = wearers.setdefault(wearer_id, {"profile": "resting"})
    earlier = f"{own['wear_from']}-{own['wear_until']}" if "wear_from" in own else "always"
    hours = questions.text(hours, "When should it be worn (as 22:00-07:00)?", earlier, read_hours)
    if hours != "always":
        own["wear_from"], own["wear_until"] = hours.split("-")
        now = datetime.now(ZoneInfo(own["time_zone"]) if "time_zone" in own else None)
        print(f"Those hours go by a clock that now says {now:%H:%M}. If that is wrong, set the")
        print("computer's time zone, or the wearer's on the page.")
    else:
        for key in ("wear_from", "wear_until"):
            own.pop(key, None)
    return wearer_id


def _set_band(document: Any, questions: "Questions", wearer_id: str, band: str | None) -> bool:
    """True if the wearer's beats come through a phone."""
    from devices.ble.choice import BandChoice
    from monitor.cli.setup.answers import find_band

    bands, mine = list(document.get("bands", [])), f"{wearer_id}="
    known = next((each.removeprefix(mine) for each in bands if each.startswith(mine)), None)
    band = band or find_band(
        questions, known or ("phone" if bands == [] and "bands" in document else None)
    )
    BandChoice.parse(band)
    if band != known and wearer_id in document.get("expect_ecg", []):
        document["expect_ecg"].remove(wearer_id)
    others = [each for each in bands if not each.startswith(mine)]
    document["bands"] = others if band == "phone" else [*others, mine + band]
    return band == "phone"


def _set_network(document: Any, saved: "Settings", address: str | None, https: bool | None) -> bool:
    """Open the service to the home network. True if phones have a new certificate to trust."""
    from yarl import URL

    from monitor.cli.setup.answers import network_address
    from monitor.service.certificates import authority_file, issue
    from monitor.service.settings import is_loopback

    data_dir = saved.data_dir.absolute()
    ours = Path(document.get("tls_cert", "")).parent == authority_file(data_dir).parent
    if not (address or ours or https is not None) and {"tls_cert", "public_url"} & set(document):
        return False  # reached in a way of the user's own
    earlier = URL(document.get("public_url", "")).host
    moves = not earlier or (earlier[0].isdigit() and not is_loopback(earlier))  # routers reassign
    if not (address := address or (moves and network_address()) or earlier):
        raise BeatwardError("no home network was found: give this computer's --address")
    if not re.fullmatch(r"[A-Za-z0-9.-]+", address):
        raise BeatwardError("--address is a name or an IPv4 address, such as 192.168.1.20")
    document["host"] = "127.0.0.1" if is_loopback(address) else "0.0.0.0"
    scheme, is_new = "http" if https is False else "https", False
    if https is False:
        for key in ("tls_cert", "tls_key"):
            document.pop(key, None)
    else:
        certificate, key_file, is_new = issue(data_dir, address)
        document["tls_cert"], document["tls_key"] = str(certificate), str(key_file)
    document["public_url"] = f"{scheme}://{address}:{saved.port}"
    return is_new
