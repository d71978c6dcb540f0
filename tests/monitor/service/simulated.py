"""The wearer and delivery logic on a simulated clock, with a store that is only JSON."""

from dataclasses import asdict, dataclass, field

import orjson

from monitor.engine import load_model
from monitor.service.batches import Batch
from monitor.service.delivery.outbox import Outbox, Thread
from monitor.service.messages import utc_text
from monitor.service.settings import Settings
from monitor.service.wearers.arrivals import Arrival, analyse
from monitor.service.wearers.registry import Registry
from monitor.service.wearers.snapshots import snapshot

START_S = 1.8e9


@dataclass
class Phone:
    outbox: Outbox
    working: bool = True
    pushes: list = field(default_factory=list)  # (when, push)

    def heard(self, kind=None):
        return [push.reason for _, push in self.pushes if kind in (None, push.episode["kind"])]


class Simulated:
    def __init__(self, *targets, **settings):
        self.settings = Settings(notify=[{"url": "json://x"} | t for t in targets], **settings)
        self.now_s = self.listening_since_s = START_S
        self.registry = Registry(self.settings, load_model(), 0)
        self.phones = [Phone(Outbox(target, self.settings)) for target in self.settings.notify]
        self.steps, self.episodes, self._keys = [], {}, set()

    def send(self, rr_ms=None, ago_s=None, wearer="ana", **sent):
        sent |= {"rr_ms": rr_ms} if rr_ms else {}
        sent |= {} if ago_s is None else {"time": utc_text(self.now_s - ago_s)}
        outcome, found = "duplicate", self.registry.get_or_create(wearer)
        for piece in Batch(sent).pieces():
            if piece.key is None or (wearer, piece.key) not in self._keys:
                self._keys.add((wearer, piece.key))
                analyse([arrival := Arrival(found, piece, self.now_s)])
                self._announce(found, arrival.events)
                outcome = arrival.outcome
        return outcome

    def stream(self, rr_ms, ago_s=0.0, beats_a_batch=3, **options):
        """Send beats as they happen, on a clock that is `ago_s` slow."""
        outcomes = []
        for start in range(0, len(rr_ms), beats_a_batch):
            part = rr_ms[start : start + beats_a_batch]
            self.wait(sum(part) / 1000)
            outcomes.append(self.send(part, ago_s, **options))
        return outcomes

    def wait(self, seconds, tick_s=1.0):
        until_s = self.now_s + seconds
        while self.now_s < until_s:
            self.now_s = min(until_s, self.now_s + tick_s)
            for wearer in self.registry.wearers.values():
                self._announce(wearer, wearer.watchdog(self.now_s, self.listening_since_s))
            self._deliver()

    def answer(self, episode, snooze_s=None, **more):
        command = {"do": "acknowledge", "episode": self.episodes[episode["id"]], **more}
        self.command(episode["wearer"], snooze_s=snooze_s, **command)

    def command(self, wearer, **command):
        effect = self.registry.apply(wearer, command, self.now_s)
        self._announce(self.registry.get(wearer), effect.steps)

    def restart(self, down_s=0.0):
        old, self.registry = self.registry, Registry(self.settings, load_model(), 0)
        for wearer in old.wearers.values():
            saved, episodes = _stored([snapshot(wearer), wearer.answers.episodes])
            assert self.registry.restore(wearer.id, wearer.profile, saved.copy)
            self.registry.get(wearer.id).answers.episodes = episodes
        for phone in self.phones:
            threads = _stored({key: asdict(t) for key, t in phone.outbox.threads.items()})
            threads = {key: Thread(**saved) for key, saved in threads.items()}
            phone.outbox = Outbox(phone.outbox.target, self.settings, phone.outbox.seq, threads)
        self.now_s = self.listening_since_s = self.now_s + down_s

    def alerts(self, kind, state="raised"):
        return [step for step in self.steps if (step["kind"], step["state"]) == (kind, state)]

    def view(self, wearer="ana"):
        return self.registry.get(wearer).describe(self.now_s)

    def _announce(self, wearer, events):
        steps = [event for event in events if event["type"] == "alert"]
        for step in steps:
            step["seq"] = len(self.steps) + 1
            self.steps.append(step)
            self.episodes[step["id"]] = wearer.answers.note_step(step)
            for phone in self.phones:
                phone.outbox.note(step, self.now_s)
        if steps:
            self._deliver()

    def _deliver(self):
        for phone in self.phones:
            while pushes := phone.outbox.due(self.now_s):
                for push in pushes:
                    phone.pushes += [(self.now_s, push)] * phone.working
                    phone.outbox.done(push, phone.working, self.now_s)


def _stored(value):
    return orjson.loads(orjson.dumps(value))
