"""One wearer on the wall clock: batches and the watchdog's ticks in, dated events out.

The time is always passed in, so a log of batches and commands replays exactly.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from math import inf
from typing import Any, cast

from devices.samples import Battery, Beat, Gap, Link, NoBeats, Rate, Sample, Tick
from monitor.engine import Engine, WearerSettings, feed_many
from monitor.engine.kinds import KINDS
from monitor.service.batches import Batch, extent
from monitor.service.messages import Json, Outcome, unix_time, utc_text
from monitor.service.wearers.answers import Answers
from monitor.service.wearers.backlog import Backlog
from monitor.service.wearers.ecg import FORGOTTEN_AFTER_S, EcgBuffer
from monitor.service.wearers.episodes import step_of
from monitor.service.wearers.forwarded import ForwardedBand
from monitor.service.wearers.history import moved, placed
from monitor.service.wearers.sender_clock import LATE_AFTER_S, SenderClock
from monitor.service.wearers.sender_habits import SenderHabits, Silence
from monitor.service.wearers.strips import Strip
from monitor.service.wearers.timeline import MISSING_SLACK_S, Timeline
from monitor.service.wearers.wearing import Wearing

_TREND_STEP_S = 30.0
_GRACE_S, _LONGEST_GRACE_TICKS = 30.0, 60
_PRIMING_BEATS = 64
_MEASURE_NOTHING = {Link, Battery, Tick}
_CONTACT_LINGERS_S = 20.0  # a band that claims contact for longer has not come off
_PROVES_IT_GOES_ON_S = 20.0  # after a hole, a detector needs this long to see that it is over


@dataclass(slots=True)
class Contact:
    """When the sender was last heard, and what became of its last batch, for that batch's pieces.

    `heard_at_s` is for people, and is old while only old data comes. The watchdog counts from
    `talked_at_s`: a sender that is uploading a backlog has not gone silent. `beat_t` is the latest
    beat, on the beat clock.
    """

    heard_at_s: float | None = None
    talked_at_s: float | None = None
    silent_ticks: int = 0
    outcome: Outcome = "stored"
    end_s: float = 0.0
    problem_id: str | None = None
    beat_t: float = 0.0


@dataclass(slots=True)
class Wearer:
    engine: Engine
    profile: Json
    answers: Answers = field(default_factory=Answers)
    timeline: Timeline = field(default_factory=Timeline)
    clock: SenderClock = field(default_factory=SenderClock)
    habits: SenderHabits = field(default_factory=SenderHabits)
    contact: Contact = field(default_factory=Contact)
    wearing: Wearing = field(default_factory=Wearing)
    backlog: Backlog | None = None
    trend_bpm: deque[float] = field(default_factory=lambda: deque(maxlen=20))
    recent_ms: deque[float] = field(default_factory=lambda: deque(maxlen=_PRIMING_BEATS))
    before_hole_ms: list[float] = field(default_factory=list)
    ecg: EcgBuffer = field(default_factory=EcgBuffer)
    backlog_ecg: EcgBuffer = field(default_factory=EcgBuffer)
    unstored_beats: list[Any] = field(default_factory=list)  # that waited for ECG until a tick
    band: ForwardedBand | None = None  # while packets come
    backlog_band: ForwardedBand | None = None

    @property
    def id(self) -> str:
        return self.engine.wearer

    @property
    def settings(self) -> WearerSettings:
        own = self.wearing.beats_stopped
        return self.engine.settings.model_copy(update={"beats_stopped": own} if own else {})

    def configure(self, settings: WearerSettings) -> None:
        """Beats that stop as the band comes off are no alarm."""
        off = self.wearing.taken_off_at_s is not None
        self.wearing.beats_stopped = settings.beats_stopped if off else ""
        self.engine.configure(settings.model_copy(update={"beats_stopped": "off"} if off else {}))

    def take_off(self, now_s: float) -> list[Json]:
        """Pause until beats return. It answers the warnings that taking a band off gives."""
        self.wearing.take_off(now_s, self.engine.status()["bpm"] is None)
        self.configure(self.settings)
        steps, now = [], utc_text(now_s)
        for episode in (e for e in self.answers.open if e["level"] != "urgent"):
            if episode["kind"] == "signal_lost":
                self.wearing.held = step_of(episode, "raised")
                words = {"message": "The band has been taken off.", "advice": ""}
                steps.append(step_of(episode, "cleared", time=now, **words))
            elif episode["kind"] == "beats_stopped":
                self.engine.answer("beats_stopped")
                steps.append(step_of(episode, "acknowledged", time=now))
        return steps

    def describe(self, now_s: float) -> Json:
        """The wearer as the API shows them."""
        heard_at_s, status = self.contact.heard_at_s, self.engine.status()
        silent = status["mode"] == "no_signal" and status["link"] != "ended"
        return {
            "id": self.id,
            "name": self.profile["name"],
            "synthetic": self.profile["synthetic"],
            "settings": dict(vars(self.settings)),
            "status": status,
            "heard_at": utc_text(heard_at_s) if heard_at_s else None,
            "trend_bpm": list(self.trend_bpm),
            "open": self.answers.open,
            "snoozes": self.answers.snoozes_in_force(now_s),
            "taken_off": self.wearing.taken_off_at_s is not None,
            "sender": {
                "clock_skew_s": round(0 - self.clock.behind_s),
                "period_s": round(self.habits.period_s),
                "silence": self._silence(now_s) if silent else None,
            },
        }

    def watchdog(self, now_s: float, listening_since_s: float = 0.0) -> list[Json]:
        """Call about once a second. After a restart or a suspend, senders get time to come back."""
        contact, limit_s = self.contact, self.engine.settings.signal_lost_after_s
        if contact.talked_at_s is None or contact.talked_at_s > now_s:  # our clock stepped back
            contact.talked_at_s = now_s
        silent_s = now_s - contact.talked_at_s - self.habits.period_s
        if silent_s < 2:
            return self._revived(now_s) + self._reminder(now_s)
        contact.silent_ticks += 1
        # Outage after outage must not put the alert off for ever.
        patient = contact.silent_ticks < limit_s + _LONGEST_GRACE_TICKS
        if patient and 0 <= now_s - listening_since_s < min(_GRACE_S, limit_s):
            return []
        samples: list[Sample] = [Tick(silent_s)]
        scheduled = self.engine.settings.wear_from and self.wearing.is_expected(
            self.settings, now_s
        )
        if scheduled and self.engine.status()["link"] == "ended":  # no longer a reason for silence
            samples.insert(0, Link("disconnected"))
        beats, *events = cast(list[Json], self.engine.feed(samples))
        self.unstored_beats += beats["beats"]
        events = self._not_held([self._dated(event, now_s, now_s) for event in events], now_s)
        self.ecg.sift(events, self.engine.t_s)
        if silent_s > FORGOTTEN_AFTER_S:
            self.ecg.waiting, self.backlog_ecg.waiting = [], []
        return events + self._reminder(now_s)

    def _not_held(self, events: list[Json], now_s: float) -> list[Json]:
        wearing, settings = self.wearing, self.engine.settings
        return [
            event
            for event in events
            if event["type"] != "alert"
            or not wearing.holds(event, wearing.is_expected(settings, now_s))
        ]

    def _reminder(self, now_s: float) -> list[Json]:
        held = self.wearing.held
        if not (held and self.wearing.is_expected(self.engine.settings, now_s)):
            return []
        self.wearing.held = None
        step = step_of(
            held, "raised", message="The band should be on now, but no beats are coming."
        )
        return [self._dated(step, now_s, now_s)]

    def _revived(self, now_s: float) -> list[Json]:
        """What was found in old data, and has lasted into the present, is raised again as live."""
        steps = []
        for episode in self.answers.episodes.values():
            if not (episode.get("late") and episode["open"]):
                continue
            its_own = self.backlog and episode["id"] in self.backlog.open_ids
            timeline = self.backlog.timeline if self.backlog and its_own else self.timeline
            # A band that finds no beats covers no time, but it does tell of the present.
            heard_at_s = None if its_own else self.contact.heard_at_s
            covered_s = max(timeline.covered_until_s or 0.0, heard_at_s or 0.0)
            if covered_s > max(now_s - LATE_AFTER_S, timeline.hole_until_s + _PROVES_IT_GOES_ON_S):
                step = step_of(
                    episode, "raised", message=f"{episode['message']} It is still going on."
                )
                steps.append(self.answers.under_snooze(step, now_s))
        return steps

    def _silence(self, now_s: float) -> Silence:
        if self.engine.status()["link"] in ("connecting", "disconnected"):
            return "out_of_range"
        if self.contact.heard_at_s is None:
            return "never_heard"
        if self.habits.off_skin:
            return "off_skin"
        quiet_s = now_s - (self.contact.talked_at_s or now_s) - self.habits.period_s
        return (
            "sender_silent"
            if quiet_s >= min(5, self.engine.settings.signal_lost_after_s)
            else "no_beats"
        )

    def prepare(self, arrival: "Arrival") -> Iterator[Sample]:
        """Lazy: a batch is placed by where its wearer's clock stands, so it waits for its turn."""
        batch, contact, now_s = arrival.batch, self.contact, arrival.received_s
        samples, packets = batch.samples(), batch.packets()
        if batch.is_first_piece:
            contact.outcome, contact.end_s = self._date(batch, samples, now_s)
        arrival.outcome, arrival.end_s = contact.outcome, contact.end_s - batch.ends_before_s
        arrival.measured_s = arrival.end_s
        if packets:
            samples, arrival.measured_s = self._band(arrival.outcome).take(packets, arrival.end_s)
        elif self.band and any(isinstance(sample, (Beat, Rate)) for sample in samples):
            self.band = None  # it would tell of this time as a gap
        arrival.samples = samples
        measured = not _MEASURE_NOTHING.issuperset(map(type, samples))
        if arrival.outcome == "out_of_order":
            self._take_backlog(arrival, samples)
        elif measured:
            yield from self._take_in_order(arrival, samples)
        else:
            self.habits.look_at(samples)
            yield from samples
        if measured:
            contact.talked_at_s, contact.silent_ticks = now_s, 0

    def _band(self, outcome: Outcome) -> ForwardedBand:
        """Old packets must not disturb the decoding of live ones."""
        if outcome == "out_of_order":
            self.backlog_band = self.backlog_band or ForwardedBand()
            return self.backlog_band
        self.band = self.band or ForwardedBand()
        return self.band

    def _date(self, batch: Batch, samples: Sequence[Sample], now_s: float) -> tuple[Outcome, float]:
        """What a batch is, and when it ended by our clock."""
        time_s, clock, timeline = batch.time_s, self.clock, self.timeline
        if time_s is None:
            return "stored", now_s
        earlier_s, in_order = clock.behind_s, time_s >= clock.measured_until_s
        span_s = (batch.packets_span_s or extent(samples)[1]) + batch.ends_before_s
        outcome = clock.read(time_s, now_s, span_s, timeline.in_hole(time_s + earlier_s))
        if in_order and timeline.covered_until_s:  # what was covered was dated too early as well
            timeline.covered_until_s += max(0.0, clock.behind_s - earlier_s)
        return outcome, min(now_s, time_s + clock.behind_s)

    def _take_in_order(self, arrival: "Arrival", samples: Sequence[Sample]) -> Sequence[Sample]:
        batch, timeline, habits, now_s = (
            arrival.batch,
            self.timeline,
            self.habits,
            arrival.received_s,
        )
        hole_s, offset_s = timeline.hole_until_s, timeline.stamp_offset_s
        slack_s = MISSING_SLACK_S if batch.is_first_piece else inf
        on_the_clock = timeline.place(samples, arrival.measured_s, self.engine.t_s, slack_s)
        if timeline.hole_until_s != hole_s:
            self.before_hole_ms = list(self.recent_ms)
        self.recent_ms += [s.rr_ms for s in samples if isinstance(s, Beat)]
        habits.look_at(samples)
        live = arrival.outcome == "stored"
        self.contact.heard_at_s = now_s if live else arrival.end_s
        if live and batch.is_first_piece:
            first_s, span_s = extent([s for s in samples if not isinstance(s, Gap)])
            span_s += batch.ends_before_s
            habits.learn_period(now_s - (self.contact.talked_at_s or now_s), span_s, now_s)
            if first_s is not None:  # stamps that keep their order are one sender's, at any speed
                span_s *= 2 * (timeline.stamp_offset_s != offset_s)
            habits.count_time(max(0.0, span_s - timeline.shared_s), arrival.end_s, now_s)
        if self.backlog and self.backlog.is_spent(now_s):
            self.backlog, self.backlog_ecg, self.backlog_band = None, EcgBuffer(), None
        elif self.backlog:
            arrival.from_backlog = self.backlog.follow(samples, arrival.measured_s, now_s)
            arrival.backlog_t = self.backlog.engine.t_s
        return on_the_clock

    def _take_backlog(self, arrival: "Arrival", samples: Sequence[Sample]) -> None:
        end_s, now_s, in_hole = (
            arrival.end_s,
            arrival.received_s,
            self.timeline.in_hole(arrival.end_s),
        )
        if not self.backlog:
            engine = Engine(
                self.id, self.engine.settings, stream_id=f"late {now_s}", emit_beats=True
            )
            self.backlog = Backlog(engine)
            self.backlog.prime(self.before_hole_ms if in_hole else self.recent_ms)
        if now_s - end_s < LATE_AFTER_S and not in_hole:
            self.habits.count_time(extent(samples)[1], self.contact.heard_at_s or now_s, now_s)
        arrival.from_backlog = self.backlog.take(samples, arrival.measured_s, now_s)
        arrival.end_t = self.timeline.beat_time(end_s, self.engine.t_s)
        arrival.backlog_t = self.backlog.timeline.reached_t(arrival.from_backlog[0]["t"])

    def finish(self, arrival: "Arrival", events: list[Json]) -> None:
        """Date what the engines made of a batch, and add what only the service can see."""
        beats, end_s, now_s = events[0], arrival.end_s, arrival.received_s
        in_order = arrival.outcome != "out_of_order"
        if in_order:
            arrival.end_t = beats["t"]
        self._add_relapses(events)
        old = [moved(event, arrival.end_t - arrival.backlog_t) for event in arrival.from_backlog]
        events += old[1:]
        own, ecg = (beats, self.ecg) if in_order else (old[0], self.backlog_ecg)
        if "ecg" in own:
            ecg.add(arrival.samples, own, end_s)
        with_ecg = ecg.is_coming(arrival.end_t)
        now_t = max(arrival.end_t, ecg.until_t or 0.0) if with_ecg else arrival.end_t
        if in_order and beats["beats"]:
            self.contact.beat_t = beats["beats"][-1][0]
        if silence := in_order and _closing_silence(arrival.samples):
            now_t = max(now_t, self.contact.beat_t + silence.silent_s)
        for event in events:
            self._dated(event, end_s - max(0, now_t - event["t"]), now_s)
            if event["type"] == "alert" and arrival.batch.time_s:
                ended = {e["id"] for e in events if e.get("state") == "cleared"}
                goes_on = event["id"] not in ended and now_s - end_s <= LATE_AFTER_S
                if now_s - unix_time(event["time"]) > LATE_AFTER_S and not goes_on:
                    event["late"] = True
        if in_order and self.unstored_beats:
            beats["beats"], self.unstored_beats = self.unstored_beats + beats["beats"], []
            with_ecg = True
        arrival.placed = placed(own | {"time": beats["time"]})
        if with_ecg:
            arrival.placed["with_ecg"] = True
        if not in_order:
            arrival.placed["out_of_order"] = True
        arrival.events = self._not_held(events, now_s) + self._sender_problem(now_s)
        ecg.sift(arrival.events, arrival.end_t)
        arrival.kept_ecg = ecg.take_kept()
        if self.wearing.taken_off_at_s is not None and arrival.outcome == "stored":
            rates = self.engine.status()["mode"] == "rate_only" and len(beats["rates"])
            usable = rates or sum(flag != "artefact" for *_, flag in beats["beats"])
            left_on = silence and silence.contact and silence.silent_s >= _CONTACT_LINGERS_S
            if left_on or self.wearing.is_back_on(usable, self.habits.period_s, now_s):
                settings, self.wearing.taken_off_at_s = self.settings, None
                self.configure(settings)

    def _add_relapses(self, events: list[Json]) -> None:
        answers, beats = self.answers, events[0]
        if not (answers.episodes and any(e["acknowledged"] for e in answers.episodes.values())):
            return
        lost_t = [
            e["t"] for e in events if e.get("kind") == "signal_lost" and e["state"] == "raised"
        ]
        if lost_t or any(episode["kind"] == "signal_lost" for episode in answers.open):
            answers.doubt()
        if not answers.in_doubt:
            return
        pulses = [(t, 60000 / rr_ms) for t, rr_ms, _ in beats["beats"] if rr_ms] + beats["rates"]
        for step in answers.relapses(p for p in sorted(pulses) if not lost_t or p[0] > lost_t[0]):
            ends = [e for e in events if e.get("id") == step["id"] and e["state"] == "cleared"]
            if not ends:
                events.append(step)
            elif ends[0]["t"] > step["t"]:
                events.insert(events.index(ends[0]), step)

    def _sender_problem(self, now_s: float) -> list[Json]:
        problem, contact, kind = self.habits.problem, self.contact, KINDS["sender_problem"]
        if bool(problem) == bool(contact.problem_id):
            return []
        alert_id = contact.problem_id or sha256(f"{self.id} {now_s}".encode()).hexdigest()[:20]
        contact.problem_id = alert_id if problem else None
        step = {
            "type": "alert",
            "wearer": self.id,
            "t": round(self.engine.t_s, 3),
            "id": alert_id,
            "kind": "sender_problem",
            "level": kind.level,
            "state": "raised" if problem else "cleared",
            "message": problem or kind.all_clear,
            "advice": kind.advice if problem else "",
        }
        return [self._dated(step, now_s, now_s)]

    def _dated(self, event: Json, happened_s: float, now_s: float) -> Json:
        """An event with what only the wall clock can add."""
        event["time"] = utc_text(happened_s)
        if event["type"] == "alert":
            if episode := self.answers.episodes.get(event["id"]):  # nothing ends before it began
                event["time"] = max(event["time"], min(episode["time"], utc_text(now_s)))
            if event["kind"] == "signal_lost" and event["state"] == "raised":
                event["cause"] = self._silence(now_s)
            self.answers.under_snooze(event, now_s)
        elif event["type"] == "window" and event["t"] % _TREND_STEP_S < self.engine.settings.hop_s:
            self.trend_bpm.append(round(event["features"]["mean_hr_bpm"] or 0, 1))
        return event


def _closing_silence(samples: Sequence[Sample]) -> NoBeats | None:
    """The band's last word, if that is that no beats come."""
    last = next((s for s in reversed(samples) if isinstance(s, (Beat, NoBeats))), None)
    return last if isinstance(last, NoBeats) else None


@dataclass(slots=True)
class Arrival:
    """A batch on its way through, and what became of it.

    It ends at `end_s` by our clock and `end_t` by the wearer's. Its `samples` end at `measured_s`,
    which is earlier if its last packets held no beats. `placed` and `kept_ecg` are stored with it.
    """

    wearer: Wearer
    batch: Batch
    received_s: float
    outcome: Outcome = "stored"
    end_s: float = 0.0
    end_t: float = 0.0
    samples: Sequence[Sample] = ()
    measured_s: float = 0.0
    placed: Json = field(default_factory=dict)
    events: list[Json] = field(default_factory=list)
    kept_ecg: list[Strip] = field(default_factory=list)
    from_backlog: list[Json] = field(default_factory=list)
    backlog_t: float = 0.0  # where it ends on the clock of the backlog's engine


def analyse(arrivals: Sequence[Arrival]) -> None:
    """Fill in each arrival's outcome and events; the first event is always `beats`."""
    work = [(arrival.wearer.engine, arrival.wearer.prepare(arrival)) for arrival in arrivals]
    for arrival, events in zip(arrivals, feed_many(work), strict=True):
        arrival.wearer.finish(arrival, cast(list[Json], events))
