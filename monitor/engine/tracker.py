"""The first stage: beat time, the rolling window and every beat-by-beat detector.

Nothing here depends on a score, so a wearer's samples can run ahead while the windows they
complete wait to be scored in a batch.
"""

from array import array
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import floor, inf, nextafter
from statistics import median

import numpy as np

from devices.samples import (
    Battery,
    Beat,
    Ecg,
    Gap,
    Link,
    LinkState,
    Motion,
    NoBeats,
    Pressure,
    Rate,
    Sample,
    Tick,
)
from models.beat_labels.model import LabelModel
from models.ecg.model import EcgModel
from models.ecg.motion import FASTEST_RATE_HZ, SLOWEST_RATE_HZ
from models.hrv.marking import ARTEFACT, LONGEST_MS, SHORTEST_MS, BeatFlagger
from models.hrv.trend import Trend
from models.hrv.window import WINDOW_S, RollingWindow
from models.rhythm.detector import Detector, EcgShows
from models.rhythm.finding import LONG_AGO_S, Finding
from models.rhythm.irregular_features import RHYTHM_FORGOTTEN_S
from monitor.engine.ecg_merger import LONGEST_WAIT_S, EcgMerger, EcgSecond, Merged, is_usable
from monitor.engine.events import AlertKind, BeatFlag, BeatsEvent, Mode
from monitor.engine.heart_watch import HeartWatch
from monitor.engine.hops import LEAST_COVERAGE, RHYTHM_BEATS, Hop, Proposal
from monitor.engine.kinds import KINDS
from monitor.engine.listeners import Listeners
from monitor.engine.settings import SOONEST_SIGNAL_LOST_S, WearerSettings
from monitor.engine.states import State
from monitor.engine.strap_beats import AGES_S
from monitor.engine.witnesses import LONGEST_LAG_S

_FLAG_NAMES: tuple[BeatFlag, ...] = ("normal", "early", "late", "artefact")
_CLOCK_SLACK_S = 0.2  # a stamp this close to where the intervals put a beat shows no gap
_SIGNAL_BACK_S = 10.0
_BEATS_IN_RATE = 10
_SLOWEST_BPM, _FASTEST_BPM = 15, 400  # a band's rate outside these is no reading
_MOST_RATES = 300  # over two a second for a whole window
_LONGEST_RATE_SPAN_S = 20.0  # how long one reading of a rate stands for
_RATES_BESIDE_BEATS = 3
# A strap that finds no beats goes on showing a rate. So after intervals, rates count only as
# another band's: after a break in the link or the data, or once they have lasted.
_CHANGE_OF_BAND_S, _LASTING_RATES_S = 60.0, 600.0
_LATE_BEAT_S = 3.0
_SHORTEST_REST_S = 10.0  # a shorter step after a stop is a beat or a rate, so the source is back
_LOW_BATTERY_PERCENT, _GOOD_BATTERY_PERCENT = 15, 25
_BEATLESS = {"beats_stopped", "fibrillation"}
_UNSAVED = {"saved": False}


def _detectors() -> dict[AlertKind, Detector]:
    return {kind: row.detector() for kind, row in KINDS.items() if row.detector}


@dataclass(slots=True)
class Tracker:
    settings: WearerSettings = field(metadata=_UNSAVED)
    steps: list[Hop | Proposal] = field(default_factory=list, metadata=_UNSAVED)
    placed: BeatsEvent | None = field(default=None, metadata=_UNSAVED)
    ecg_model: EcgModel | None = field(default=None, metadata=_UNSAVED)  # else the shipped one
    label_model: LabelModel | None = field(default=None, metadata=_UNSAVED)  # likewise
    listeners: Listeners = field(init=False, metadata=_UNSAVED)

    t_s: float = 0.0
    started: bool = False
    next_hop_s: float = 0.0
    usable_at_s: float = 0.0  # the latest usable beat or rate
    beat_at_s: float = 0.0  # the latest beat, usable or not
    after_stray: bool = False
    rates_count_from_s: float = LONG_AGO_S
    rates_may_clear: bool = True
    signal_since_s: float | None = None  # where the current warm-up began
    signal_back_in_s: float = 0.0  # above zero while the signal counts as lost
    joined: bool = False
    rates_since_beat: int = _RATES_BESIDE_BEATS
    battery_percent: int | float | None = None  # as the caller gave it
    link: str | None = None
    findings: dict[AlertKind, Finding] = field(default_factory=dict)

    flagger: BeatFlagger = field(default_factory=BeatFlagger)
    window: RollingWindow = field(default_factory=RollingWindow)
    trend: Trend = field(default_factory=Trend)
    rhythm_ms: "array[float]" = field(default_factory=lambda: array("d"))  # cut at each hop
    recent_ms: deque[float] = field(default_factory=lambda: deque(maxlen=_BEATS_IN_RATE))
    # Each reading's time, bpm and the seconds that it stands for.
    rates: deque[tuple[float, float, float]] = field(
        default_factory=lambda: deque(maxlen=_MOST_RATES)
    )
    detectors: dict[AlertKind, Detector] = field(default_factory=_detectors)
    heart: HeartWatch = field(default_factory=HeartWatch)
    ecg: EcgMerger | None = None  # while an ECG comes

    def __post_init__(self) -> None:
        self.listeners = Listeners(self.detectors)

    def configure(self, settings: WearerSettings) -> None:
        self.listeners.catch_up()
        self.settings = settings

    @property
    def present_s(self) -> float:
        """The furthest that any stream has told of. The beat clock, `t_s`, may be behind it."""
        at_s = max(self.t_s, self.heart.strap.silent_until_s)
        return max(at_s, self.ecg.watch.at_s, self.ecg.strap_s) if self.ecg else at_s

    @property
    def until_s(self) -> float:
        """As `present_s`, with the ECG that has yet to fill a second."""
        return max(self.present_s, self.ecg.reader.next_s) if self.ecg else self.present_s

    def has_own_beats(self, at_s: float) -> bool:
        """Whether the ECG shows beats of the wearer's usual shape. Without one, nobody knows."""
        return self.ecg is not None and self.ecg.labels.are_own(at_s)

    def resume(self, t_s: float, findings: dict[AlertKind, Finding]) -> None:
        """Hold another engine's `findings` from `t_s` on, until each is seen to be over."""
        if not self.started:
            self._start(t_s)
            self.heart.alive_at_s, self.heart.judged_s = t_s - LONGEST_LAG_S, t_s
        own = {*self.detectors, "beats_stopped", "emergency", "signal_lost", "battery_low"}
        self.findings |= {kind: finding for kind, finding in findings.items() if kind in own}
        self.rates_may_clear &= not findings.keys() & {"tachyarrhythmia", "emergency", *_BEATLESS}
        if "signal_lost" in findings:
            self.signal_back_in_s = _SIGNAL_BACK_S
        self.listeners.catch_up()
        for kind, detector in self.detectors.items():
            if kind in findings:
                detector.resume(self, findings[kind])
        self.heart.resume(t_s, findings)

    def answer(self, kind: AlertKind) -> None:
        is_open = kind in self.findings or (
            kind == "beats_stopped" and "emergency" in self.findings
        )
        if is_open and KINDS[kind].about_the_heart:
            self.rates_may_clear = True
            self.heart.answer(kind)

    def take(self, samples: Iterable[Sample]) -> list[Hop | Proposal]:
        for sample in samples:
            if type(sample) is Beat and not self.ecg:  # nearly every sample
                self._beat(sample)
            else:
                self._take_one(sample)
        steps, self.steps = self.steps, []
        return steps

    def _take_one(self, sample: Sample) -> None:
        match sample:
            case Beat() | Gap() if self.ecg:
                self._beside_ecg(sample, self.ecg)
            case Beat():
                self._beat(sample)
            case Gap():
                self._start(self.t_s)
                self.heart.strap.gap()
                self._gap(self.t_s + (sample.duration_s if 0 < sample.duration_s < AGES_S else 0))
            case Ecg():
                self._ecg(sample)
            case Motion():
                self._motion(sample)
            case Rate():
                self._rate(sample)
            case Pressure():
                self._pressure(sample)
            case NoBeats():
                if 0 <= sample.silent_s < AGES_S:
                    self._no_beats(sample.silent_s, sample.contact)
            case Tick():
                if 0 <= sample.silent_s < AGES_S and not self._is_resting():
                    self._silence(self.present_s + sample.silent_s)
            case Battery():
                self._battery(sample.percent)
            case Link():
                self._link(sample.state)
            case _:
                raise TypeError(f"expected a sample such as Beat(rr_ms), got {sample!r}")

    def _ecg(self, ecg: Ecg) -> None:
        placed = self.placed.setdefault("ecg", []) if self.placed else []
        if is_usable(ecg):
            self.ecg = self.ecg or EcgMerger()
            self._take_merged(self.ecg.take_ecg(ecg, self))
        else:
            placed.append((self.t_s, 0.0, 0))

    def _beside_ecg(self, sample: Beat | Gap, merger: EcgMerger) -> None:
        self._take_merged(merger.take_own(sample, self))
        if isinstance(sample, Gap):
            self.heart.strap.gap()
        elif SHORTEST_MS <= sample.rr_ms < 1000 * AGES_S:
            at_s = self.present_s
            self._hear_beat(max(merger.strap_s, at_s - LONGEST_LAG_S), at_s, sample)
        self._judge_until(self.present_s)
        if merger.has_ended:
            self.ecg = None

    def _take_merged(self, merged: Merged) -> None:
        for each in merged:
            if isinstance(each, Beat):
                self._beat(each)
            elif isinstance(each, Gap):
                self._gap(self.t_s + max(0.0, each.duration_s))
            else:
                self._ecg_second(each)

    def _ecg_second(self, second: EcgSecond) -> None:
        self._start(second.t_s)
        if second.shows is EcgShows.BEATS:
            self.heart.strap.hold_back(second.t_s + LONGEST_WAIT_S)
        at_s = max(self.present_s, second.t_s)
        self._pass_time(at_s)
        self.heart.hear_ecg(at_s, at_s - second.t_s, second.shows, second.beats, second.surely_flat)
        if second.shows is EcgShows.FIBRILLATION:  # it has no beats, but it is no lost signal
            self.usable_at_s = self.t_s
        if second.shows is not EcgShows.BEATS or self.findings:
            for kind, on_ecg in self.listeners.of("on_ecg"):
                self._report(kind, on_ecg(self, second.t_s, second.shows), second.t_s)
        self._lose_signal_if_due(second.t_s)
        self._judge(at_s)

    def _motion(self, motion: Motion) -> None:
        axes = motion.x_mg, motion.y_mg, motion.z_mg
        in_range = SLOWEST_RATE_HZ <= motion.rate_hz <= FASTEST_RATE_HZ
        if in_range and len(set(map(len, axes))) == 1:
            mg = np.array(axes, dtype=np.float64).T
            at_s = self.present_s
            self.heart.motion.push(mg, motion.rate_hz, at_s, self.heart.is_in_doubt(at_s))

    def _link(self, state: LinkState) -> None:
        if self.ecg and state in ("disconnected", "ended"):
            self._take_merged(self.ecg.release(self))
        self.link = state
        if state != "connected":
            self.rates_count_from_s = LONG_AGO_S
        if self._is_resting():
            self.heart.rest()

    @property
    def bpm(self) -> float | None:
        """The rate over the last few beats, or the band's latest reading."""
        if self.signal_back_in_s >= _SIGNAL_BACK_S or self.findings.keys() & _BEATLESS:
            return None
        if self.rates and self.rates_since_beat >= _RATES_BESIDE_BEATS:
            return self.rates[-1][1]
        return 60000 / median(self.recent_ms) if self.recent_ms else None

    def _beat(self, beat: Beat) -> None:
        rr_ms, stamp_s = beat.rr_ms, beat.t_s
        if not 0.0 < rr_ms < 1000.0 * AGES_S:
            rr_ms = 0.0
        duration_s = rr_ms / 1000.0
        if stamp_s is not None and not -AGES_S < stamp_s < AGES_S:
            stamp_s = None
        if not self.started:
            self._start(self.t_s if stamp_s is None else stamp_s - duration_s)
        end_s = self.t_s + duration_s
        after_rates = self.rates_since_beat >= _RATES_BESIDE_BEATS
        if stamp_s is None and after_rates and self.present_s > end_s + _LATE_BEAT_S:
            stamp_s = self.present_s  # no Gap comes for the time that rates have filled
        # A stamp that runs backwards is ignored: time then advances by the interval.
        if stamp_s is not None and stamp_s >= self.t_s + duration_s * 0.5:
            if stamp_s > end_s + _CLOCK_SLACK_S:
                self._gap(stamp_s - duration_s)
            end_s = stamp_s
        else:
            end_s = round(end_s, 7)

        flag = ARTEFACT
        is_stray = rr_ms < SHORTEST_MS
        if is_stray and not self.after_stray:
            # Some straps add one among good beats. HRV skips it, and detectors never hear of it.
            self.joined = False
            self._advance(end_s)
        elif beat.suspect or beat.contact is False or is_stray:
            self._gap(end_s)
        elif rr_ms >= LONGEST_MS:
            # Missing time for HRV, but perhaps a pause or a very slow beat for the detectors.
            self.joined = False
            self._advance(end_s)
            self._tell("on_long_interval", rr_ms, beat.contact is True)
        else:
            flag = self._ordinary_beat(end_s, rr_ms)
        self.after_stray = is_stray
        if not is_stray:
            self.beat_at_s = end_s
            if not self.ecg:
                self._hear_beat(end_s, end_s, beat)
                if self.heart.state is not State.BEATING or self.findings:
                    self._judge(end_s)
        if self.placed:
            self.placed["beats"].append((end_s, rr_ms, _FLAG_NAMES[flag]))

    def _hear_beat(self, beat_s: float, now_s: float, beat: Beat) -> None:
        believable = not beat.suspect and beat.contact is not False
        if self.heart.strap.beat(beat_s, beat.rr_ms, believable, beat.contact):
            self.heart.hear_strap(now_s, self)

    def _ordinary_beat(self, end_s: float, rr_ms: float) -> int:
        if (
            end_s <= self.next_hop_s
            and end_s - self.usable_at_s < SOONEST_SIGNAL_LOST_S
            and self.joined
            and not (self.signal_back_in_s or self.link == "ended")
        ):
            self.t_s = self.usable_at_s = end_s  # all that the two calls below would do
        else:
            self._advance(end_s)
            self._signal(rr_ms / 1000)
        self.rates_since_beat, self.rates_may_clear = 0, False
        self.rates_count_from_s = end_s + _LASTING_RATES_S
        reference_ms = self.flagger.reference_ms or rr_ms
        flag = self.flagger.flag(rr_ms)
        self.window.add(end_s, rr_ms, reference_ms, flag, self.joined)
        self.joined = True
        self.rhythm_ms.append(rr_ms)
        self.recent_ms.append(rr_ms)
        if not self.listeners.hold_if_calm(rr_ms):
            self._tell("on_beat", rr_ms)
            self.listeners.ask_what_is_calm(self)
        if self.next_hop_s <= end_s:
            self._close_hop(end_s)
        return flag

    def _rate(self, rate: Rate) -> None:
        strap = self.heart.strap
        if self.heart.ecg.says(self.present_s) is not EcgShows.ABSENT:
            self._no_beats(max(strap.silent_until_s, self.t_s) + 1 - strap.beat_at_s, None)
            return
        stamp_s = rate.t_s if rate.t_s is not None and abs(rate.t_s) < AGES_S else None
        self._start(self.t_s if stamp_s is None else stamp_s)
        heard_until_s = self.present_s
        end_s = heard_until_s + 1 if stamp_s is None else max(stamp_s, heard_until_s)
        if end_s < self.rates_count_from_s and end_s - heard_until_s < _CHANGE_OF_BAND_S:
            self.rates_since_beat = min(self.rates_since_beat + 1, _RATES_BESIDE_BEATS)
            self._no_beats(end_s - strap.beat_at_s, None)
        else:
            if heard_until_s > self.t_s:
                self._gap(heard_until_s)
            self._rate_only(end_s, rate.bpm)
        if self.placed:
            self.placed["rates"].append((self.t_s, rate.bpm))

    def _rate_only(self, end_s: float, bpm: float) -> None:
        self.rates_since_beat, self.rates_count_from_s = _RATES_BESIDE_BEATS, LONG_AGO_S
        if not _SLOWEST_BPM <= bpm <= _FASTEST_BPM:
            self._gap(end_s)
            return
        # It may still be the same band, so what intervals showed stands until someone has looked.
        self.rates_may_clear |= not any(KINDS[kind].about_the_heart for kind in self.findings)
        span_s = min(end_s - self.t_s, _LONGEST_RATE_SPAN_S)
        self.joined = False
        self._advance(end_s)
        self._signal(span_s if self.rates_may_clear else 0.0)
        self.rates.append((end_s, float(bpm), span_s))
        for kind, on_rate in self.listeners.of("on_rate"):
            if self.rates_may_clear or kind not in self.findings:
                self._report(kind, on_rate(self, span_s, bpm))
        if self.heart.strap.beat(end_s, 0.0, self.rates_may_clear, None):
            self.heart.hear_strap(end_s, self)
        self._judge(end_s)
        if self.next_hop_s <= end_s:
            self._close_hop(end_s)

    def _pressure(self, pressure: Pressure) -> None:
        stamp_s = pressure.t_s
        if stamp_s is not None and abs(stamp_s) < AGES_S:
            self._start(stamp_s)
            if stamp_s > self.t_s + LONGEST_MS / 1000:  # pressure goes on where beats do not
                self._gap(stamp_s)
        sbp_mmhg, dbp_mmhg = pressure.sbp_mmhg, pressure.dbp_mmhg
        self._tell("on_pressure", sbp_mmhg, dbp_mmhg)
        if self.placed:
            self.placed["pressures"].append((self.t_s, sbp_mmhg, dbp_mmhg))

    def _battery(self, percent: int) -> None:
        self.battery_percent = percent
        if percent >= _GOOD_BATTERY_PERCENT:
            self._report("battery_low", None)
        elif percent <= _LOW_BATTERY_PERCENT and "battery_low" not in self.findings:
            self._report("battery_low", Finding(f"The band's battery is at {percent}%."))

    def _no_beats(self, silent_s: float, contact: bool | None) -> None:
        earliest_s = max(self.t_s, self.ecg.watch.at_s - LONGEST_LAG_S) if self.ecg else self.t_s
        self.heart.strap.no_beats(silent_s, earliest_s, contact)
        self._silence(self.present_s)

    def _is_resting(self) -> bool:
        """A deliberate stop is no fault, unless it cuts off a dangerous rhythm."""
        return self.link == "ended" and not any(f.urgent for f in self.findings.values())

    def _silence(self, at_s: float) -> None:
        """No beat has come up to `at_s`. The beat clock stays, since they may only be late."""
        if self.ecg and at_s - self.ecg.watch.at_s >= LONGEST_WAIT_S:
            self._take_merged(self.ecg.release(self))
        self._pass_time(at_s)
        self._lose_signal_if_due(at_s)
        self._judge(at_s)

    def _judge_until(self, at_s: float) -> None:
        self._pass_time(at_s)
        self._judge(at_s)

    def _pass_time(self, until_s: float) -> None:
        """Judge each second before `until_s`, by what was last heard."""
        if self.heart.is_calm(until_s, self):
            return
        for at_s in self.heart.seconds_before(until_s, self.settings):
            if not self._is_resting():
                self._lose_signal_if_due(at_s)
            self._judge(at_s)

    def _judge(self, at_s: float) -> None:
        if self.heart.is_calm(at_s, self):
            self.heart.judged_s = at_s
            return
        for kind, finding in self.heart.judge(at_s, self):
            self._report(kind, finding, at_s)

    def _start(self, t_s: float) -> None:
        if not self.started:
            self.started, self.t_s, self.usable_at_s, self.beat_at_s = True, t_s, t_s, t_s
            self.next_hop_s, self.heart.strap.beat_at_s = self._hop_after(t_s), t_s

    def _gap(self, end_s: float) -> None:
        if self.placed:
            self.placed["gaps"].append((self.t_s, end_s))
        if end_s - self.t_s >= _CHANGE_OF_BAND_S:
            self.rates_count_from_s = LONG_AGO_S
        self.joined = False
        self.recent_ms.clear()
        self._advance(end_s)
        self._tell("on_gap")

    def _advance(self, to_s: float) -> None:
        self._pass_time(to_s)
        rested = to_s - self.t_s > _SHORTEST_REST_S and self._is_resting()
        if to_s - self.usable_at_s >= self.settings.signal_lost_after_s:
            self.signal_back_in_s = _SIGNAL_BACK_S
            if not rested:
                self._lose_signal_if_due(to_s)
            self.next_hop_s = self._hop_after(to_s - 1e-6)
        if to_s - self.usable_at_s >= RHYTHM_FORGOTTEN_S:
            del self.rhythm_ms[:]
        while self.next_hop_s < to_s:
            self._close_hop(to_s)
        self.t_s = to_s
        if rested:  # the wait for a usable beat starts again
            if to_s - self.usable_at_s >= WINDOW_S:
                self.signal_since_s = None
            self.usable_at_s = to_s

    def _lose_signal_if_due(self, at_s: float) -> None:
        wait_s = self.settings.signal_lost_after_s
        if at_s - self.usable_at_s < wait_s:
            return
        self.signal_back_in_s = _SIGNAL_BACK_S
        known, urgent = self.findings.get("signal_lost"), self.heart.after_danger
        if not known or urgent > known.urgent:
            seen = f"No usable beats for {wait_s:g} s." + " It follows a dangerous rhythm." * urgent
            self._report("signal_lost", Finding(seen, urgent), self.usable_at_s + wait_s)

    def _signal(self, duration_s: float) -> None:
        if self.signal_since_s is None or self.t_s - self.usable_at_s >= WINDOW_S:
            self.signal_since_s = self.t_s - duration_s
        self.usable_at_s = self.t_s
        if self.link == "ended":
            self.link = None
        if self.signal_back_in_s:
            self.signal_back_in_s = max(0.0, self.signal_back_in_s - duration_s)
            if not self.signal_back_in_s:
                self._report("signal_lost", None)

    def _tell(self, hook: str, *values: float) -> None:
        for kind, listener in self.listeners.of(hook):
            self._report(kind, listener(self, *values))

    def _report(self, kind: AlertKind, finding: Finding | None, at_s: float = LONG_AGO_S) -> None:
        known = self.findings.get(kind)
        if finding is known or finding == known:
            return
        if finding:
            self.findings[kind] = finding
            if finding.urgent and kind in self.detectors and KINDS[kind].dangerous:
                self.heart.hear_of_danger(kind, max(self.t_s, at_s))
                self.heart.rhythm_is_back |= bool(known and known.urgent)
                self.heart.fibrillation_began |= kind == "fibrillation"
        else:
            del self.findings[kind]
        self.steps.append(Proposal(max(self.t_s, at_s), kind, finding, not self.signal_back_in_s))
        if finding and kind in self.detectors and self.detectors[kind].momentary:
            self._report(kind, None, at_s)

    def _hop_after(self, t_s: float) -> float:
        hop_s = self.settings.hop_s
        next_s = (floor(t_s / hop_s + 1e-9) + 1.0) * hop_s
        if not next_s.is_integer():  # rounding is slow, and seldom needed
            next_s = round(next_s, 6)
        return next_s if next_s > t_s else nextafter(t_s, inf)

    def _close_hop(self, decided_s: float) -> None:
        end_s, window, rates = self.next_hop_s, self.window, self.rates
        self.next_hop_s = self._hop_after(end_s)
        window.drop_until(end_s - WINDOW_S)
        del self.rhythm_ms[:-RHYTHM_BEATS]
        while rates and rates[0][0] <= end_s - WINDOW_S:
            rates.popleft()
        if self.signal_since_s is None or not (rates or len(window)):
            return
        hop = Hop(end_s, decided_s, "intervals", window.coverage, window.flagged)
        hop.has_signal = not self.signal_back_in_s
        if rates and (self.rates_since_beat >= _RATES_BESIDE_BEATS or not len(window)):
            bpm = [reading[1] for reading in rates]
            hop.mode, hop.flagged = "rate_only", 0.0
            hop.coverage = min(1.0, sum(reading[2] for reading in rates) / WINDOW_S)
            hop.rates = {
                "mean_hr_bpm": sum(bpm) / len(bpm),
                "min_hr_bpm": min(bpm),
                "max_hr_bpm": max(bpm),
                "median_hr_bpm": median(bpm),
            }
        else:
            sinus_ms = self.ecg.labels.rhythm_ms(end_s) if self.ecg else None
            hop.rhythm = (self.rhythm_ms if sinus_ms is None else array("d", sinus_ms)).tobytes()
            hop.labels = self.ecg.labels.close_window(end_s) if self.ecg else None
            hop.mode = _interval_mode(end_s - self.signal_since_s, hop.coverage)
            if hop.mode == "intervals":
                hop.window = window.freeze(end_s, self.trend)
            else:
                hop.rates = {"mean_hr_bpm": window.mean_hr_bpm}
        self.steps.append(hop)


def _interval_mode(signal_for_s: float, coverage: float) -> Mode:
    if signal_for_s < WINDOW_S - 1e-3:
        return "warming_up"
    return "intervals" if coverage >= LEAST_COVERAGE else "poor_signal"
