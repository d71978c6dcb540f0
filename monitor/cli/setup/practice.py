"""Setup's practice alarm. A service of its own sends it, since the real one may not be running."""

import asyncio
import tempfile
import time
from contextlib import closing
from pathlib import Path

import orjson

from monitor.cli.setup.answers import Questions, wrapped
from monitor.cli.setup.phones import on_a_free_port
from monitor.cli.setup.ringing import show_steps
from monitor.service.delivery.drills import DRILL_KEY
from monitor.service.messages import Json
from monitor.service.server import practice_service
from monitor.service.settings import Settings, for_a_home
from monitor.service.sqlite.database import open_database


def is_passed(settings: Settings, questions: Questions, phone: str, wait_s: float) -> bool:
    """Practise until it is answered and heard, or the person gives up. A pass is stored."""
    ready = "This computer will sound a siren. Press Enter to begin"
    if settings.notify:
        ready = f"Lock the phone, and silence it as at night. {ready}"
    while True:
        questions.text(None, ready, "")
        drill = asyncio.run(_practise(settings, wait_s))
        if not drill["answered_at"]:
            print("No answer came. Check the app's subscription, and the phone's network.")
            show_steps(settings, phone)
        elif settings.notify and drill["answered_by"] != "phone":
            print("That was answered at the computer, which proves nothing of the phone.")
        elif _was_heard(settings, questions):
            print("The practice alarm was answered.")
            _store(settings, drill)
            return True
        else:
            show_steps(settings, phone)
        if not (questions.asking and questions.yes(None, "Try again?", True)):
            return False


def _was_heard(settings: Settings, questions: Questions) -> bool:
    what = "the locked, silenced phone" if settings.notify else "this computer"
    asked = f"Did {what} ring loudly enough to wake the carer?"
    return not questions.asking or questions.yes(None, asked, False)


async def _practise(settings: Settings, wait_s: float) -> Json:
    with tempfile.TemporaryDirectory(prefix="beatward") as folder:
        apart = {
            "data_dir": Path(folder),
            "wearers": {},
            "mqtt": None,
            "home_assistant": None,
            "ping_url": None,
        }
        apart |= {"stay_awake": False}
        beside = on_a_free_port(for_a_home(settings)).model_copy(update=apart)
        async with practice_service(beside) as (drills, readiness):
            await asyncio.sleep(1)  # for a reply topic to connect, or be refused
            await drills.start()
            how = "Tap Acknowledge on the phone, and swipe the message away"
            print(
                f"{how if settings.notify else 'Press Enter'}. Waiting up to {wait_s:g} s.",
                flush=True,
            )
            until_s = time.monotonic() + wait_s
            while drills.ringing() and time.monotonic() < until_s:
                await asyncio.sleep(0.2)
            await asyncio.sleep(1)  # for the reply to the phone's answer
            for check in (await readiness.report())["checks"]:
                if not check["ok"] and check["name"].startswith(("sound", "notify", "clock")):
                    print(wrapped(f"WARNING: {check['name']}: {check['message']}"))
            assert drills.latest
            return drills.latest


def _store(settings: Settings, drill: Json) -> None:
    with closing(open_database(settings.data_dir)) as db, db:
        db.execute("REPLACE INTO notes VALUES (?, ?)", (DRILL_KEY, orjson.dumps(drill)))
