"""Carry out what each recipient's outbox decides. Delivery is at least once."""

import asyncio
import logging
import time
from collections import deque
from contextlib import suppress
from dataclasses import asdict
from functools import partial

from monitor.service.backend import Backend, readable_value
from monitor.service.delivery.allowance import Allowance, Claim
from monitor.service.delivery.drills import Answering
from monitor.service.delivery.messages import Message, alert_of, message_for
from monitor.service.delivery.ntfy_replies import ReplyTopic
from monitor.service.delivery.outbox import Outbox, Push, Thread
from monitor.service.delivery.probes import ServerProbe
from monitor.service.delivery.recipients import Recipient, Sent
from monitor.service.messages import Json, Refusal
from monitor.service.tasks import on_own_thread, run_all
from monitor.service.tokens import digest

log = logging.getLogger("beatward")

_VERSION = 3  # of the stored outbox
_EPISODES_LOOKED_BACK = 5000
_NAME_WAIT_S = 0.4  # after that, a push goes with the name last known
_SAVE_EVERY_S = 60.0  # for steps that are not the recipient's
_FIRST_NOTICE_RETRY_S, _LONGEST_NOTICE_RETRY_S = 5.0, 30.0
_MOST_RECEIPTS = 50
_REACHED_AGAIN = Message(
    "Beatward can reach you again", "Some earlier messages could not be sent.", "quiet", "success"
)
# An iPhone never shows whether a button's request worked.
_ANSWER_CAME = Message(
    "Beatward has your answer",
    "If the phone still rings, swipe the alarm away.",
    "quiet",
    "success",
)


class Notifier:
    """One recipient. `failure` is why its latest message was not sent, until one is."""

    def __init__(self, recipient: Recipient, answering: Answering, allowance: Allowance) -> None:
        self.recipient, self._answering, self._backend = recipient, answering, answering.backend
        target, topic = recipient.target, recipient.reply_topic
        self.outbox = Outbox(target, recipient.settings, self._backend.hub.seq, allowance=allowance)
        self.probe = ServerProbe(recipient.server)
        verify = bool(topic) and recipient.plugin.verify_certificate
        self.replies = ReplyTopic(topic, verify, self.probe) if topic else None
        self.failure: str | None = None
        self._notices: dict[str, Message] = {}
        self._receipts: dict[str, str] = {}  # Pushover's, each with the code that it answers by
        self._names: dict[str, str] = {}
        self._wake, self._changed = asyncio.Event(), asyncio.Event()
        self._saved: Json | None = None
        self._is_running = False
        released = f"{target.url.get_secret_value()} {target.level} {target.wearers}"
        self.first_release_key = f"notify-{digest(released)[:24]}"
        self._key = (
            f"outbox-{digest(f'{released} {target.kinds} {target.after_s} {recipient.place}')[:24]}"
        )

    @property
    def trouble(self) -> str | None:
        """Why a message would not arrive now, as far as is known."""
        return self.failure or ("its server cannot be reached" if self.probe.unreachable else None)

    def tell(self, notice: Message, about: str = "") -> None:
        """Send news of the service itself, trying until it arrives. It replaces older such news."""
        self._notices[f"{notice.title} {about}"] = notice

    async def send(self, message: Message) -> Sent:
        """Try once, now."""
        topic = self.replies.url if self.replies and not self.replies.refused else None
        try:
            sent = await on_own_thread(partial(self.recipient.send, message, topic))
        except Exception as error:  # whatever one plugin does, the others must go on
            sent = Sent(f"apprise failed with {type(error).__name__}")
        if not sent.failure:
            self.probe.note_reply()
        if sent.failure != self.failure:
            news = f"is failing: {sent.failure}; retrying" if sent.failure else "works again"
            log.warning("%s %s", self.recipient.name, news)
            self.failure = sent.failure
        if sent.receipt and message.link:
            self._receipts[sent.receipt] = message.link.rpartition("/")[2]
            self._receipts = dict(list(self._receipts.items())[-_MOST_RECEIPTS:])
        self._changed.set()
        return sent

    async def latest_failure(self) -> str | None:
        """In a fleet, another gateway may be the one that sends."""
        if self._is_running or self._backend.stops_with_this_process:
            return self.failure
        return (await readable_value(self._backend, self._key, _VERSION)).get("failure")

    async def resume(self) -> None:
        """A new or changed target starts with the urgent episodes that nobody has answered."""
        backend, outbox, now_s = self._backend, self.outbox, time.time()
        outbox.sending.clear()
        if stored := await readable_value(backend, self._key, _VERSION):
            self.failure = stored.get("failure")
            outbox.seq = min(stored["seq"], backend.hub.seq)
            outbox.threads = {key: Thread(**saved) for key, saved in stored["threads"].items()}
            self._receipts = dict(stored.get("receipts", {}))
            if self.replies and stored.get("replies_since"):
                self.replies.since = stored["replies_since"]
            outbox.allowance.left(now_s)
            if stored.get("day") == outbox.allowance.day:
                outbox.allowance.used = max(outbox.allowance.used, stored["used"])
            return
        earlier = await backend.stored_value(self.first_release_key)
        seq = earlier["seq"] if earlier else outbox.seq  # what came since is caught up on
        for episode in reversed(await backend.episodes(None, _EPISODES_LOOKED_BACK)):
            unanswered = episode["level"] == "urgent" and not episode["acknowledged"]
            if episode["seq"] > seq:
                continue
            if earlier:
                if episode["open"] or (unanswered and episode["id"] in earlier["due_s"]):
                    due_s = earlier["due_s"].get(episode["id"], now_s)
                    told_at_s = (
                        0.0 if episode["snoozed_until"] else due_s - outbox.settings.repeat_urgent_s
                    )
                    outbox.adopt(episode, now_s, told_at_s)
            elif unanswered or (episode["open"] and episode["level"] == "urgent"):
                outbox.adopt(episode, now_s)
        outbox.seq = seq
        await self.save()

    async def run(self) -> None:
        steps, hub, outbox = deque[Json](), self._backend.hub, self.outbox
        drills = self._answering.drills

        def listener(step: Json) -> None:
            steps.append(step)
            self._wake.set()

        hub.listeners.append(listener)
        drills.listeners.append(self._wake.set)
        published, self._is_running = hub.seq, True
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_saved())
                await self._catch_up(published)
                tasks.create_task(self._keep_telling())
                if self.replies:
                    tasks.create_task(self.replies.listen(self._take_reply))
                if self.recipient.service == "Pushover":
                    tasks.create_task(self._follow_receipts())
                while True:
                    self._wake.clear()
                    while steps:
                        if outbox.wants(steps[0]):
                            self._changed.set()
                        outbox.note(steps.popleft(), time.time())
                    outbox.practise(drills.ringing(), time.time())
                    for push in outbox.due(time.time()):
                        tasks.create_task(self._deliver(push))
                    with suppress(TimeoutError):
                        async with asyncio.timeout(0.25 if outbox.threads else None):
                            await self._wake.wait()
        finally:
            hub.listeners.remove(listener)
            drills.listeners.remove(self._wake.set)
            self._is_running = False

    async def _catch_up(self, upto: int) -> None:
        """Take in what was raised while this recipient was not being served."""
        outbox = self.outbox
        with suppress(Refusal):  # with the store unreadable, what comes next must still go out
            while outbox.seq < upto and (page := await self._backend.alerts(outbox.seq, 500)):
                for step in page:
                    if step["seq"] > upto:
                        return
                    outbox.note(step, time.time())

    async def _deliver(self, push: Push) -> None:
        wearer = {} if push.episode.get("practice") else await self._wearer_of(push)
        sent = Sent()
        if thread := self.outbox.threads.get(push.key):
            link = self._answering.links.answer_link(push.episode)
            call = self.recipient.settings.emergency_number or ""
            message = message_for(push, wearer, link, time.time(), call)
            alert = alert_of(push, wearer, thread.repeats + 1 if push.reason == "repeat" else 0)
            sent = await self.send(message._replace(alert=alert))
        self.outbox.done(push, not sent.failure, time.time(), sent.rest_s)
        self._wake.set()

    async def _wearer_of(self, push: Push) -> Json:
        """It also drops what is owed about a wearer who has been deleted."""
        wearer_id = push.episode["wearer"]
        try:
            async with asyncio.timeout(_NAME_WAIT_S):
                wearer = await self._backend.wearer(wearer_id)
            self._names[wearer_id] = wearer["name"]
        except (Refusal, TimeoutError) as error:
            wearer = {"name": self._names.get(wearer_id, wearer_id)}
            if isinstance(error, Refusal) and error.status == 404:
                self.outbox.forget(wearer_id)
        if push.reason == "repeat":  # a wearer may have been deleted and made again
            with suppress(Refusal, TimeoutError):
                async with asyncio.timeout(_NAME_WAIT_S):
                    backend = self._backend
                    if not backend.problem and not await backend.episode(push.episode["id"]):
                        self.outbox.threads.pop(push.key, None)
        return wearer

    async def _keep_telling(self) -> None:
        """With nothing else to send, a failing recipient gets a quiet message, to prove it."""
        outbox, retry_s = self.outbox, _FIRST_NOTICE_RETRY_S
        while True:
            await asyncio.sleep(0.25)
            idle = not (outbox.failing or outbox.sending)
            proof = _REACHED_AGAIN if self.failure and idle else None
            key, notice = next(iter(self._notices.items()), ("", proof))
            if not notice or outbox.is_resting(time.time()):
                continue
            claim = Claim.ORDINARY if key and notice.loudness == "quiet" else Claim.EARLY_REPEAT
            if outbox.allowance.allows(claim, time.time()):
                sent = await self.send(notice)
                outbox.rest(sent.rest_s, time.time())
                if sent.failure:
                    await asyncio.sleep(retry_s)
                    retry_s = min(2 * retry_s, _LONGEST_NOTICE_RETRY_S)
                    continue
                outbox.allowance.spend(claim, time.time())
            if self._notices.get(key) is notice:
                del self._notices[key]
            retry_s = _FIRST_NOTICE_RETRY_S

    async def _take_reply(self, code: str) -> None:
        if await self._answer(code.strip()):
            self.outbox.allowance.spend(Claim.ORDINARY, time.time())  # the answer's own message
            self.tell(_ANSWER_CAME)

    async def _answer(self, code: str) -> bool:
        """Anyone who knows the topic can write to it, so what is not a valid code is ignored."""
        while True:
            try:
                await self._answering.acknowledge_code(code)
            except Refusal as refusal:
                if refusal.status in (429, 503):
                    await asyncio.sleep(1)
                    continue
                log.info("%s: an answer was not taken: %s", self.recipient.name, refusal)
                return False
            return True

    async def _follow_receipts(self) -> None:
        """Pushover's own Acknowledge answers here, and an answer here ends its repeats."""
        from monitor.service.delivery import pushover

        plugin, outbox, links = self.recipient.plugin, self.outbox, self._answering.links
        while True:
            await asyncio.sleep(pushover.ASK_EVERY_S)
            for receipt, code in reversed(list(self._receipts.items())):
                waiting = (t.episode for t in outbox.unanswered(time.time()) if outbox.rings(t))
                if code not in map(links.answer_code, waiting):
                    await on_own_thread(partial(pushover.cancel, plugin, receipt))
                else:
                    fate = await on_own_thread(partial(pushover.fate, plugin, receipt))
                    if fate == "waiting":
                        continue
                    if fate == "acknowledged":
                        await self._answer(code)
                self._receipts.pop(receipt, None)

    async def _keep_saved(self) -> None:
        """Apart from the sending, which a slow or full disk must not hold up."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_SAVE_EVERY_S):
                    await self._changed.wait()
            self._changed.clear()
            with suppress(Refusal):
                await self.save()

    async def save(self) -> None:
        threads = {key: asdict(thread) for key, thread in self.outbox.threads.items()}
        state = {
            "version": _VERSION,
            "seq": self.outbox.seq,
            "threads": threads,
            "failure": self.failure,
            "receipts": dict(self._receipts),
            "replies_since": self.replies and self.replies.since,
            "day": self.outbox.allowance.day,
            "used": self.outbox.allowance.used,
        }
        if state != self._saved:
            await self._backend.store_value(self._key, state)
            self._saved = state


def make_notifiers(recipients: list[Recipient], answering: Answering) -> list[Notifier]:
    """The recipients on one server share the allowance of the first."""
    allowances: dict[str, Allowance] = {}
    return [
        Notifier(each, answering, allowances.setdefault(_sharing(each), each.allowance()))
        for each in recipients
    ]


def _sharing(recipient: Recipient) -> str:
    return f"{recipient.server or recipient.url} {recipient.target.daily_limit}"


async def run_notifiers(notifiers: list[Notifier], backend: Backend) -> None:
    resumed = True
    for notifier in notifiers:
        try:
            await notifier.resume()
        except Refusal as refusal:
            log.error("%s starts from now: %s", notifier.recipient.name, refusal)
            resumed = False
    with suppress(Refusal):
        for key in {notifier.first_release_key for notifier in notifiers if resumed}:
            if await backend.stored_value(key):
                await backend.store_value(key, None)
    try:
        await run_all(*(notifier.run() for notifier in notifiers))
    finally:
        if backend.stops_with_this_process:  # in a fleet, another gateway may have taken over
            for notifier in notifiers:
                await notifier.save()
