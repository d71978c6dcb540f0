"""A batch on its way through a wearer: dated, placed on the beat clock, and made into events."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from math import inf
from typing import cast

from devices.samples import Battery, Beat, Gap, Link, NoBeats, Rate, Sample, Tick
from monitor.engine import Engine, feed_many
from monitor.engine.kinds import KINDS
from monitor.service.batches import Batch, Extent, extent
from monitor.service.messages import Json, Outcome, unix_time
from monitor.service.wearers.answers import Answers
from monitor.service.wearers.backlog import Backlog
from monitor.service.wearers.ecg import EcgBuffer
from monitor.service.wearers.forwarded import ForwardedBand
from monitor.service.wearers.history import moved, placed
from monitor.service.wearers.sender_clock import LATE_AFTER_S
from monitor.service.wearers.strips import Strip
from monitor.service.wearers.timeline import MISSING_SLACK_S
from monitor.service.wearers.wearer import Wearer

_MEASURE_NOTHING = {Link, Battery, Tick}
_CONTACT_LINGERS_S = 20.0  # a band that claims contact for longer has not come off


@dataclass(slots=True)
class Arrival:
    """A batch, and what became of it.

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
    silence: NoBeats | None = None  # the band's last word, if that is that no beats come
    placed: Json = field(init=False)
    events: list[Json] = field(init=False)
    kept_ecg: Sequence[Strip] = ()
    from_backlog: Sequence[Json] = ()
    backlog_t: float = 0.0  # where it ends on the clock of the backlog's engine


def analyse(arrivals: Sequence[Arrival]) -> None:
    """Fill in each arrival's outcome and events; the first event is always `beats`."""
    work: list[tuple[Engine, Iterable[Sample]]] = []
    met: set[Engine] = set()
    for arrival in arrivals:
        # A batch is placed by where its wearer's clock stands, so a second one waits for its turn.
        # The others are placed now, since one job at a time keeps to the processor's cache.
        engine = arrival.wearer.engine
        work.append((engine, _prepared_later(arrival) if engine in met else _prepared(arrival)))
        met.add(engine)
    for arrival, events in zip(arrivals, feed_many(work), strict=True):
        _finish(arrival, cast(list[Json], events))


def _prepared_later(arrival: Arrival) -> Iterator[Sample]:
    yield from _prepared(arrival)


def _prepared(arrival: Arrival) -> Sequence[Sample]:
    """The samples for the wearer's own engine."""
    wearer, batch, contact = arrival.wearer, arrival.batch, arrival.wearer.contact
    samples: Sequence[Sample] = batch.samples()
    covers, has_packets = extent(samples), "packets" in batch.sent
    if batch.is_first_piece:
        contact.outcome, contact.end_s = _date(arrival, covers[1])
    arrival.outcome = contact.outcome
    arrival.end_s = arrival.measured_s = contact.end_s - batch.ends_before_s
    if has_packets:
        samples, arrival.measured_s = _band(arrival).take(batch.packets(), arrival.end_s)
    arrival.samples, kinds = samples, set(map(type, samples))
    if wearer.band and not has_packets and kinds & {Beat, Rate}:
        wearer.band = None  # it would tell of this time as a gap
    measured = not kinds <= _MEASURE_NOTHING
    if arrival.outcome == "out_of_order":
        _take_backlog(arrival)
        samples = ()
    elif measured:
        if NoBeats in kinds:
            last = next(s for s in reversed(samples) if isinstance(s, (Beat, NoBeats)))
            arrival.silence = last if isinstance(last, NoBeats) else None
        if Gap in kinds or has_packets:
            covers = extent([sample for sample in samples if not isinstance(sample, Gap)])
        samples = _take_in_order(arrival, covers)
    else:
        wearer.habits.look_at(samples)
    if measured:
        contact.talked_at_s, contact.silent_ticks = arrival.received_s, 0
    return samples


def _date(arrival: Arrival, samples_span_s: float) -> tuple[Outcome, float]:
    """What a batch is, and when it ended by our clock."""
    batch, now_s = arrival.batch, arrival.received_s
    time_s, clock, timeline = batch.time_s, arrival.wearer.clock, arrival.wearer.timeline
    if time_s is None:
        return "stored", now_s
    earlier_s, in_order = clock.behind_s, time_s >= clock.measured_until_s
    span_s = (samples_span_s or batch.packets_span_s) + batch.ends_before_s
    outcome = clock.read(time_s, now_s, span_s, timeline.in_hole(time_s + earlier_s))
    if in_order and timeline.covered_until_s and clock.behind_s > earlier_s:
        timeline.covered_until_s += clock.behind_s - earlier_s  # it was dated too early as well
    return outcome, min(now_s, time_s + clock.behind_s)


def _band(arrival: Arrival) -> ForwardedBand:
    """Old packets must not disturb the decoding of live ones."""
    wearer = arrival.wearer
    if arrival.outcome == "out_of_order":
        wearer.backlog_band = wearer.backlog_band or ForwardedBand()
        return wearer.backlog_band
    wearer.band = wearer.band or ForwardedBand()
    return wearer.band


def _take_in_order(arrival: Arrival, without_gaps: Extent) -> Sequence[Sample]:
    wearer, samples, now_s = arrival.wearer, arrival.samples, arrival.received_s
    timeline, habits, contact = wearer.timeline, wearer.habits, wearer.contact
    hole_s, offset_s = timeline.hole_until_s, timeline.stamp_offset_s
    is_first_piece, live = arrival.batch.is_first_piece, arrival.outcome == "stored"
    slack_s = MISSING_SLACK_S if is_first_piece else inf
    on_the_clock = timeline.place(samples, arrival.measured_s, wearer.engine.t_s, slack_s)
    if timeline.hole_until_s != hole_s:
        wearer.before_hole_ms = list(wearer.recent_ms)
    wearer.recent_ms += [s.rr_ms for s in samples if isinstance(s, Beat)]
    habits.look_at(samples)
    contact.heard_at_s = now_s if live else arrival.end_s
    if live and is_first_piece:
        first_s, span_s = without_gaps
        span_s += arrival.batch.ends_before_s
        habits.learn_period(now_s - (contact.talked_at_s or now_s), span_s, now_s)
        if first_s is not None:  # stamps that keep their order are one sender's, at any speed
            span_s *= 2 * (timeline.stamp_offset_s != offset_s)
        habits.count_time(max(0.0, span_s - timeline.shared_s), arrival.end_s, now_s)
    if wearer.backlog and wearer.backlog.is_spent(now_s):
        wearer.backlog, wearer.backlog_ecg, wearer.backlog_band = None, EcgBuffer(), None
    elif wearer.backlog:
        arrival.from_backlog = wearer.backlog.follow(samples, arrival.measured_s, now_s)
        arrival.backlog_t = wearer.backlog.engine.t_s
    return on_the_clock


def _take_backlog(arrival: Arrival) -> None:
    wearer, samples = arrival.wearer, arrival.samples
    end_s, now_s = arrival.end_s, arrival.received_s
    in_hole = wearer.timeline.in_hole(end_s)
    if not wearer.backlog:
        settings, salt = wearer.engine.settings, f"late {now_s}"
        wearer.backlog = Backlog(Engine(wearer.id, settings, stream_id=salt, emit_beats=True))
        wearer.backlog.prime(wearer.before_hole_ms if in_hole else wearer.recent_ms)
    if now_s - end_s < LATE_AFTER_S and not in_hole:
        wearer.habits.count_time(extent(samples)[1], wearer.contact.heard_at_s or now_s, now_s)
    arrival.from_backlog = wearer.backlog.take(samples, arrival.measured_s, now_s)
    arrival.end_t = wearer.timeline.beat_time(end_s, wearer.engine.t_s)
    arrival.backlog_t = wearer.backlog.timeline.reached_t(arrival.from_backlog[0]["t"])


def _finish(arrival: Arrival, events: list[Json]) -> None:
    """Date what the engines made of a batch, and add what only the service can see."""
    wearer, beats, now_s = arrival.wearer, events[0], arrival.received_s
    in_order, own, ecg = arrival.outcome != "out_of_order", beats, wearer.ecg
    if in_order:
        arrival.end_t = beats["t"]
        if beats["beats"]:
            wearer.contact.beat_t = beats["beats"][-1][0]
    if wearer.answers.episodes:
        _add_relapses(wearer.answers, events)
    if arrival.from_backlog:
        old = [moved(event, arrival.end_t - arrival.backlog_t) for event in arrival.from_backlog]
        events += old[1:]
        if not in_order:
            own, ecg = old[0], wearer.backlog_ecg
    if "ecg" in own:
        ecg.add(arrival.samples, own, arrival.end_s)
    with_ecg = ecg.is_coming(arrival.end_t)
    _date_events(arrival, events, ecg.until_t if with_ecg else None)
    if in_order and wearer.unstored_beats:
        beats["beats"], wearer.unstored_beats = wearer.unstored_beats + beats["beats"], []
        with_ecg = True
    arrival.placed = placed(own, beats["time"])
    if with_ecg:
        arrival.placed["with_ecg"] = True
    if not in_order:
        arrival.placed["out_of_order"] = True
    arrival.events = wearer.not_held(events, now_s) if len(events) > 1 else events
    if bool(wearer.habits.problem) != bool(wearer.contact.problem_id):
        arrival.events.append(_sender_problem(wearer, now_s))
    ecg.sift(arrival.events, arrival.end_t)
    arrival.kept_ecg = ecg.take_kept()
    if wearer.wearing.taken_off_at_s is not None and arrival.outcome == "stored":
        _see_if_worn(arrival, beats)


def _date_events(arrival: Arrival, events: list[Json], ecg_until_t: float | None) -> None:
    """The batch's end is its latest moment, which an ECG or a silence puts past the last beat."""
    wearer, end_s, now_s = arrival.wearer, arrival.end_s, arrival.received_s
    now_t = arrival.end_t if ecg_until_t is None else max(arrival.end_t, ecg_until_t)
    if arrival.silence:
        now_t = max(now_t, wearer.contact.beat_t + arrival.silence.silent_s)
    for event in events:
        wearer.dated(event, end_s - max(0, now_t - event["t"]), now_s)
        if event["type"] == "alert" and arrival.batch.time_s:
            is_old = now_s - unix_time(event["time"]) > LATE_AFTER_S
            if is_old and (now_s - end_s > LATE_AFTER_S or _ending(event, events)):
                event["late"] = True


def _ending(step: Json, events: list[Json]) -> Json | None:
    return next((e for e in events if e.get("id") == step["id"] and e["state"] == "cleared"), None)


def _add_relapses(answers: Answers, events: list[Json]) -> None:
    if not any(episode["acknowledged"] for episode in answers.episodes.values()):
        return
    lost_t = [e["t"] for e in events if e.get("kind") == "signal_lost" and e["state"] == "raised"]
    if lost_t or any(episode["kind"] == "signal_lost" for episode in answers.open):
        answers.doubt()
    if not answers.in_doubt:
        return
    beats = events[0]
    pulses = [(t, 60000 / rr_ms) for t, rr_ms, _ in beats["beats"] if rr_ms] + beats["rates"]
    for step in answers.relapses(p for p in sorted(pulses) if not lost_t or p[0] > lost_t[0]):
        if not (end := _ending(step, events)):
            events.append(step)
        elif end["t"] > step["t"]:
            events.insert(events.index(end), step)


def _sender_problem(wearer: Wearer, now_s: float) -> Json:
    """The step that tells of the sender's problem, or of its end."""
    problem, contact, kind = wearer.habits.problem, wearer.contact, KINDS["sender_problem"]
    alert_id = contact.problem_id or sha256(f"{wearer.id} {now_s}".encode()).hexdigest()[:20]
    contact.problem_id = alert_id if problem else None
    step = {
        "type": "alert",
        "wearer": wearer.id,
        "t": round(wearer.engine.t_s, 3),
        "id": alert_id,
        "kind": "sender_problem",
        "level": kind.level,
        "state": "raised" if problem else "cleared",
        "message": problem or kind.all_clear,
        "advice": kind.advice if problem else "",
    }
    return wearer.dated(step, now_s, now_s)


def _see_if_worn(arrival: Arrival, beats: Json) -> None:
    """End the pause of a band that was to come off, if it is back on or never left the skin."""
    wearer, silence = arrival.wearer, arrival.silence
    rates = wearer.engine.status()["mode"] == "rate_only" and len(beats["rates"])
    usable = rates or sum(flag != "artefact" for *_, flag in beats["beats"])
    left_on = silence and silence.contact and silence.silent_s >= _CONTACT_LINGERS_S
    if left_on or wearer.wearing.is_back_on(usable, wearer.habits.period_s, arrival.received_s):
        settings, wearer.wearing.taken_off_at_s = wearer.settings, None
        wearer.configure(settings)
