"""One partition's wearers, as a function of its log.

Batches, commands, the watchdog's ticks and the default settings are all entries of the log, timed
by the server. So any worker that reads it decides the same, and a replay is exact.
"""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import Coroutine, Iterable
from itertools import groupby
from typing import Any

import orjson
from pydantic import ValidationError

from monitor.engine import RiskModel
from monitor.service.backend import Json
from monitor.service.messages import Batch, Refusal, utc_text
from monitor.service.nats.bed import Bed
from monitor.service.nats.bus import Bus
from monitor.service.nats.checkpoints import Checkpoints
from monitor.service.nats.layout import HEALTH, Names
from monitor.service.nats.outputs import Outputs
from monitor.service.nats.reading import Follower, Stored, last_seq
from monitor.service.settings import Settings, first_fault
from monitor.service.wearers.wearer import Arrival, Session, acknowledgement, analyse

log = logging.getLogger("beatward")

SWEEP_S = 30.0

_OUTAGE_S = 4.0  # a log that stood still this long was out of senders' reach too
_LONGEST_GRACE_S = 60.0
_BATCHES_A_TURN, _SAMPLES_A_TURN = 200, 4000
_BUSY_TURN_S = 0.02


class Partition:
    def __init__(self, bus: Bus, names: Names, model: RiskModel) -> None:
        self._bus, self._names, self._model = bus, names, model
        self._checkpoints = Checkpoints(bus, names)
        self.beds: dict[str, Bed] = {}
        self._saved_at: dict[str, int] = {}  # a wearer's checkpoint holds the log up to here
        self._to_save: set[str] = set()
        self._unswept: list[str] = []
        self.caught_up = asyncio.Event()

    async def load(self, rules: Json) -> None:
        """`rules` are this worker's default settings, for a partition that has none yet."""
        head = await self._checkpoints.load_head()
        if head is None:
            head = {"seq": 0, "time_s": 0.0, "listening_since_s": 0.0, "deletions": 0}
            head["rules"] = rules
            await self._checkpoints.save_head(head)
        self._head, self._sweep_from, self._sweep_s = head, dict(head), time.monotonic()
        self._rules = Settings.model_validate(head["rules"])
        for saved in await self._checkpoints.load_wearers():
            self._saved_at[saved["wearer"]] = saved["seq"]
            if saved["bed"]:
                self.beds[saved["wearer"]] = Bed.restore(saved["bed"], self._model)
                await asyncio.sleep(0)
        self._unswept = list(self.beds)
        self._replay_until = await last_seq(self._bus, self._names.log)
        self._outputs = Outputs(self._bus, self._names, self._replay_until)

    async def run(self) -> None:
        names = self._names
        async with Follower(self._bus, names.log, names.log_subject, self._head["seq"]) as follower:
            while True:
                entries, began_s = await follower.next(), time.monotonic()
                if entries[-1].seq != self._head["seq"] + len(entries):
                    await self._checkpoints.check_head()
                    log.error("%s has lost entries that were never analysed", names.log)
                for turn in _turns(entries):
                    await self._take(turn)
                await self._sweep()
                if self._head["seq"] >= self._replay_until:
                    self.caught_up.set()
                # A short wait gathers a larger turn, which is much cheaper for each batch.
                await asyncio.sleep(_BUSY_TURN_S - (time.monotonic() - began_s))

    async def _take(self, turn: list[Stored]) -> None:
        head, first = self._head, turn[0]
        for entry in turn:
            if entry.time_s - head["time_s"] > _OUTAGE_S:
                head["listening_since_s"] = entry.time_s
            head["seq"], head["time_s"] = entry.seq, entry.time_s
            head["deletions"] += entry.value["do"] == "delete"
        match first.value["do"]:
            case "batch":
                await self._ingest([e for e in turn if self._is_due(e.value["wearer"], e)])
            case "tick":
                await self._watch(first)
            case "rules":
                self._configure(first)
            case _ if self._is_due(first.value["wearer"], first):
                try:
                    answer: Json = {"result": await self._command(first)}
                except Refusal as refusal:
                    answer = {"status": refusal.status, "error": str(refusal)}
                await self._bus.tell(first.value["reply"], answer)
        await self._save(self._to_save)
        self._to_save = set()

    def _is_due(self, wearer: str, entry: Stored) -> bool:
        return entry.seq > self._saved_at.get(wearer, 0)

    def _bed(self, wearer: str, *, create: bool = False) -> Bed:
        if wearer not in self.beds:
            if not create:
                raise Refusal(404, "there is no such wearer")
            settings = self._rules.for_wearer(wearer, {})
            session = Session.new(wearer, settings, self._model, self._head["deletions"])
            self.beds[wearer] = Bed(session, {"name": wearer, "synthetic": False, "settings": {}})
        return self.beds[wearer]

    async def _ingest(self, entries: list[Stored]) -> None:
        work: defaultdict[str, list[tuple[Stored, Arrival]]] = defaultdict(list)
        for entry in entries:
            bed = self._bed(entry.value["wearer"], create=True)
            batch = Batch.model_validate_json(orjson.dumps(entry.value["batch"]))
            if bed.is_new(batch.batch):
                arrival = Arrival(bed.session, batch, entry.time_s)
                work[entry.value["wearer"]].append((entry, arrival))
            else:
                await self._bus.tell(entry.value["reply"], {"result": "duplicate"})
        analyse([arrival for theirs in work.values() for _, arrival in theirs])

        async def store(wearer: str) -> None:
            for entry, arrival in work[wearer]:
                await self._announce(wearer, entry, arrival.events, entry.value["batch"])
                await self._bus.tell(entry.value["reply"], {"result": arrival.outcome})

        await _together(map(store, work))

    async def _announce(
        self, wearer: str, entry: Stored, events: list[Json], sent: Json | None = None
    ) -> None:
        await self._outputs.announce(self.beds[wearer], entry.seq, events, sent)
        if any(event["type"] == "alert" for event in events):
            self._to_save.add(wearer)

    async def _watch(self, tick: Stored) -> None:
        found = []
        for wearer, bed in self.beds.items():
            session, since_s = bed.session, self._head["listening_since_s"]
            longest_s = session.engine.settings.signal_lost_after_s + _LONGEST_GRACE_S
            if tick.time_s - (session.heard_at_s or 0) > longest_s:
                since_s = 0.0  # outage after outage must not put the alert off for ever
            if self._is_due(wearer, tick) and (events := session.watchdog(tick.time_s, since_s)):
                found.append((wearer, events))
        await _together(self._announce(wearer, tick, events) for wearer, events in found)
        if tick.seq > self._replay_until:
            health = {"partition": self._names.number, "wearers": len(self.beds)}
            await self._bus.tell(HEALTH, health | {"lag_s": time.time() - tick.value["sent_s"]})

    def _configure(self, entry: Stored) -> None:
        self._head["rules"] = entry.value["rules"]
        self._rules = Settings.model_validate(entry.value["rules"])
        for wearer, bed in self.beds.items():
            try:
                if self._is_due(wearer, entry):
                    settings = self._rules.for_wearer(wearer, bed.profile["settings"])
                    bed.session.engine.configure(settings)
            except ValidationError as error:
                log.error("%s keeps its earlier settings: %s", wearer, first_fault(error))

    async def _command(self, entry: Stored) -> Json | None:
        asked, wearer = entry.value, entry.value["wearer"]
        if asked["do"] == "change":
            return self._change(wearer, asked["change"])
        bed = self._bed(wearer)
        if asked["do"] == "delete":
            del self.beds[wearer]
            await self._outputs.erase(wearer)
            await self._save([wearer])
            return None
        # A bed holds every open episode, so one that it has forgotten is closed.
        alert_id = asked["episode"]["id"]
        episode = bed.episodes.get(alert_id) or asked["episode"] | {"open": False}
        if asked["do"] == "mark":
            marked = episode | {"mark": asked["mark"], "note": asked["note"]}
            await self._outputs.keep(bed, str(entry.seq), marked)
            return marked
        step = acknowledgement(episode, bed.session.engine.t_s, entry.time_s)
        if asked["snooze_s"] is not None:
            until_s = entry.time_s + asked["snooze_s"]
            bed.session.snooze(episode["kind"], episode["level"], until_s)
            step["snoozed_until"] = utc_text(until_s)
        elif episode["acknowledged"] and not episode["snoozed_until"]:
            return episode
        bed.keep(episode)
        await self._announce(wearer, entry, [step])
        return bed.episodes[alert_id]

    def _change(self, wearer: str, change: Json) -> Json:
        earlier = self.beds[wearer].profile["settings"] if wearer in self.beds else {}
        changes = earlier | change["settings"]
        try:
            settings = self._rules.for_wearer(wearer, changes)
        except ValidationError as error:
            raise Refusal(422, f"settings: {first_fault(error)}") from None
        bed = self._bed(wearer, create=True)
        bed.profile = bed.profile | change | {"settings": changes}
        bed.session.engine.configure(settings)
        self._to_save.add(wearer)
        return bed.describe()

    async def _save(self, wearers: Iterable[str]) -> None:
        async def save(wearer: str) -> None:
            if (seq := self._head["seq"]) > self._saved_at.get(wearer, 0):
                bed = self.beds.get(wearer)
                await self._checkpoints.save_wearer(wearer, seq, bed.snapshot() if bed else None)
                self._saved_at[wearer] = seq

        await _together(map(save, wearers))

    async def _sweep(self) -> None:
        """Save the wearers a few at a time. Once all are saved, the log before that can go."""
        share_left = max(0.0, 1 - (time.monotonic() - self._sweep_s) / SWEEP_S)
        keep = math.floor(len(self.beds) * share_left)
        due, self._unswept = self._unswept[keep:], self._unswept[:keep]
        await self._save(wearer for wearer in due if wearer in self.beds)
        if share_left:
            return
        floor = self._sweep_from["seq"]
        await self._checkpoints.save_head(self._sweep_from)
        await self._bus.purge(self._names.log, None, floor)
        gone = [w for w, seq in self._saved_at.items() if w not in self.beds and seq <= floor]
        await self._checkpoints.drop(gone)
        for wearer in gone:
            del self._saved_at[wearer]
        self._sweep_from, self._sweep_s = dict(self._head), time.monotonic()
        self._unswept = list(self.beds)


def _turns(entries: list[Stored]) -> Iterable[list[Stored]]:
    """Neighbouring batches are analysed together; anything else takes a turn alone."""
    for is_batch, run in groupby(entries, lambda entry: entry.value["do"] == "batch"):
        turn, samples = [], 0
        for entry in run:
            turn.append(entry)
            if is_batch:
                samples += sum(len(v) for v in entry.value["batch"].values() if isinstance(v, list))
            if not is_batch or samples >= _SAMPLES_A_TURN or len(turn) >= _BATCHES_A_TURN:
                yield turn
                turn, samples = [], 0
        if turn:
            yield turn


async def _together(jobs: Iterable[Coroutine[Any, Any, None]]) -> None:
    """If one fails the rest are cancelled, so none writes on after the partition is dropped."""
    try:
        async with asyncio.TaskGroup() as group:
            for job in jobs:
                group.create_task(job)
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
