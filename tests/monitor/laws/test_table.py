"""The state table and its witnesses, second by second, with no signal processing in between."""

from collections import defaultdict
from dataclasses import fields
from types import SimpleNamespace

import pytest

from models.ecg.reader import EcgBeat
from models.rhythm.detector import EcgShows
from models.rhythm.finding import Finding
from monitor.engine import WearerSettings
from monitor.engine.heart_watch import HeartWatch
from monitor.engine.states import believed
from tests.monitor.laws import diagram

_WORDS = {
    ("beats_stopped", False): "ask",
    ("beats_stopped", True): "stop",
    ("beats_stopped", None): "back",
    ("emergency", True): "ring",
    ("emergency", None): "clear",
    ("pause", True): "pause",
}


class Bedside:
    """Plays a script of steps such as "20 silent flat", after a minute of beats that end at 0 s.

    A step is a number of seconds and what holds in each, or something that happens at once.
    The strap gives `beats`, `ragged` ones, a `rate`, is `silent`, or says nothing. It may add
    `on` or `off` for contact. The ECG shows `ecg` for beats, or another of `EcgShows`. A kind of
    rhythm is open and going on, unless it is `easing`.
    """

    def __init__(self, script, before="60 beats", **settings):
        self.settings, self.link, self.findings = WearerSettings(**settings), None, {}
        self.detectors = defaultdict(SimpleNamespace)
        self.heart, self.t_s, self.zero_s, self.told = HeartWatch(), 1000.0, 0.0, []
        self.heart.strap.beat_at_s = self.t_s
        self.play(before)
        self.zero_s = self.t_s
        self.play(script)

    def has_own_beats(self, at_s):
        return "own" in self.words

    @property
    def story(self):
        return ", ".join(f"{word} {at_s - self.zero_s:g}" for word, at_s, _ in self.told)

    def play(self, script):
        for count, *words in map(str.split, script.split(",")):
            if count.isdigit():
                for _ in range(int(count)):
                    self._second(set(words))
            elif count in ("tap", "carer"):
                self.heart.answer("beats_stopped" if count == "tap" else "emergency")
            elif count == "take_off":
                self.heart.taken_off_at_s = self.t_s
            elif count == "ended":
                self.link = "ended"
                self.heart.rest()
            elif count == "other":
                self.heart.answer("pause")
            elif count == "worse":
                self.heart.fibrillation_began = True
            elif count == "again":
                self.heart.rhythm_is_back = True
            else:
                self.heart.hear_of_danger(count, self.t_s)

    def _second(self, words):
        self.t_s, self.words = self.t_s + 1, words
        t_s, heart, strap = self.t_s, self.heart, self.heart.strap
        for kind in ("fibrillation", "tachyarrhythmia", "bradycardia"):
            self.findings.pop(kind, None)
            if kind in words:
                self.findings[kind] = Finding(f"{kind}.", urgent="mild" not in words)
                self.detectors[kind].is_going_on = not words & {"easing", f"easing_{kind}"}
        contact = True if "on" in words else False if "off" in words else None
        heart.motion.owed_s, heart.motion.heard_at_s = 9 * ("active" not in words), t_s
        heart.motion.still_s = 9 * ("still" in words)
        if words & {"beats", "ragged", "rate"}:
            rr_ms = 0 if "rate" in words else 500 if "ragged" in words and t_s % 2 else 1000
            if strap.beat(t_s, rr_ms, True, contact):
                heart.hear_strap(t_s, self)
        elif "silent" in words:
            strap.no_beats(t_s - strap.beat_at_s, 0.0, contact)
        if "ecg" in words:
            heart.hear_ecg(t_s, 0.0, EcgShows.BEATS, [EcgBeat(t_s, 1000.0, 400.0)], False)
        for word, shows in _SHOWS.items():
            if word in words:
                heart.hear_ecg(
                    t_s, 0.0, believed(shows, "active" in words), [], shows is EcgShows.FLAT
                )
        is_calm, state = heart.is_calm(t_s, self), heart.state
        for kind, finding in heart.judge(t_s, self):
            assert not is_calm
            self.findings.pop(kind, None)
            self.findings |= {kind: finding} if finding and kind != "pause" else {}
            self.told.append((_WORDS[kind, finding and finding.urgent], t_s, finding))
            assert len(self.told) < 50, "the table is going round in circles"
        assert heart.state is state or not is_calm


_SHOWS = {
    "flat": EcgShows.FLAT,
    "vf": EcgShows.FIBRILLATION,
    "noise": EcgShows.UNREADABLE,
    "fault": EcgShows.LEAD_FAULT,
    "rails": EcgShows.OFF_SKIN,
}
STOP = "ask 12, stop 28, ring 40"
VF, VT = "vf fibrillation silent", "beats tachyarrhythmia"
DROPOUT = "9 silent, 30 beats"


@pytest.mark.parametrize(
    ("script", "story"),
    [
        ("900 beats", ""),
        ("11 silent, 9 beats", "ask 12, back 14"),
        ("8 silent, 9 beats", ""),
        ("900 silent", STOP),
        ("3 silent, 90", STOP),
        ("2 silent, 90", ""),
        ("90", ""),
        ("90, 40 silent", "ask 91, stop 107, ring 119"),
        ("121, 90 silent", ""),
        ("119, 1 silent", "ask 120"),
        ("121, 29 beats, 90 silent", ""),
        ("121, 30 beats, 12 silent", "ask 163"),
        ("119, 3 beats, 12 silent", "ask 134"),
        ("5 rate, 90 silent", ""),
        ("5 silent, 2 beats, 5 silent, 2 beats, 90 silent", STOP),
        # Contact.
        ("90 silent on", STOP),
        ("90 silent off", ""),
        ("8 silent, 5 silent off, 90 silent", STOP),
        ("8 silent, 6 silent off, 2 silent", "ask 12, ask 15"),
        ("20 silent, 90 silent off", "ask 12"),
        ("30 silent, 90 silent off", "ask 12, stop 28"),
        ("45 silent, 90 silent off", STOP),
        ("40, 90 silent off", ""),
        ("20 silent off, 3 beats, 90 silent", "ask 35, stop 51, ring 63"),
        # Only a strap that keeps dropping out is excused.
        (f"{DROPOUT}, {DROPOUT}, 12 silent", "ask 90"),
        (f"{DROPOUT}, {DROPOUT}, {DROPOUT}, 90 silent", ""),
        (f"{DROPOUT}, {DROPOUT}, 8 silent, 30 beats, 12 silent", "ask 128"),
        (f"{DROPOUT}, {DROPOUT}, {DROPOUT}, 492 beats, 90 silent", ""),
        (f"{DROPOUT}, {DROPOUT}, {DROPOUT}, 494 beats, 12 silent", "ask 623"),
        # Answers.
        ("15 silent, tap, 900 silent", "ask 12"),
        ("30 silent, tap, 900 silent", "ask 12, stop 28"),
        ("15 silent, tap, 5 silent, 3 beats, 28 silent", "ask 12, back 23, ask 35, stop 51"),
        ("15 silent, carer, 90 silent", STOP),
        ("5 silent, tap, 90 silent", STOP),
        ("15 silent, tap, 9 beats, 30 silent", "ask 12, back 18, ask 36, stop 52"),
        ("45 silent, tap, 900 silent", STOP),
        ("45 silent, 900 beats", f"{STOP}, back 48, clear 108"),
        ("45 silent, 40 beats, 90 silent", f"{STOP}, back 48, ask 97, stop 113"),
        ("45 silent, carer, 40 beats, 90 silent", f"{STOP}, back 48, ask 97, stop 113, ring 113"),
        ("45 silent, 55 beats, 20, 3 beats", f"{STOP}, back 48, clear 121"),
        # For five minutes after a danger, any silence is danger again.
        (
            "30 silent, 99 beats, 90 silent off",
            "ask 12, stop 28, back 33, ask 141, stop 157, ring 157",
        ),
        ("30 silent, 302 beats, 90", "ask 12, stop 28, back 33, ring 362"),
        ("30 silent, 303 beats, 90", "ask 12, stop 28, back 33"),
        ("20 silent, 99 beats, 90", "ask 12, back 23"),
        ("pause, 299 beats, 90", "ring 329"),
        ("pause, 300 beats, 90", ""),
        ("pause, 300 beats, 90 silent off", ""),
        ("pause, 9 beats, take_off, 90", "ring 39"),
        ("take_off, 9 beats, pause, 90", "ring 39"),
        ("20 silent off, pause, 90 silent off", "ask 21, ring 30, stop 30"),
        ("40, pause, 1", "ring 41"),
        ("pause, 9 beats, 19 silent, tap, 90 silent", "ask 21, ask 48, ring 48, stop 48"),
        ("pause, 9 beats, 20 silent, tap, 90 silent", "ask 21"),
        ("pause, 90 active, 1", "ring 91"),
        ("pause, 9 beats, ended, 90", ""),
        # Taking it off.
        ("take_off, 900 silent", ""),
        ("take_off, 119 beats, 90 silent", ""),
        ("take_off, 120 beats, 12 silent", "ask 132"),
        ("take_off, 8 silent, 18 beats, 90 silent", ""),
        ("take_off, 8 silent, 19 beats, 12 silent", "ask 39"),
        ("take_off, 7 silent, 90 beats, 90 silent", ""),
        ("take_off, 90 silent on", "ask 20, stop 36, ring 48"),
        ("1 beats on, take_off, 90, 1 flat", ""),
        ("15 silent, take_off, 90 silent", "ask 12"),
        ("30 silent, take_off, 90 silent", "ask 12, stop 28"),
        ("40, take_off, 90 silent", ""),
        (f"take_off, 9 {VF}", "ring 9"),
        (f"take_off, 5 beats, 90 {VT} easing", ""),
        ("pause, take_off, 9 beats, 90 silent off", "ask 21, stop 37, ring 37"),
        ("45 silent, take_off, 9 beats, ended, 90 silent, 3 beats", f"{STOP}, back 48, clear 147"),
        # Rhythms that last, end, or fall silent.
        (f"90 {VF}", "ring 9"),
        (f"90 {VT}", "ring 26"),
        ("90 beats bradycardia", "ring 21"),
        ("90 beats bradycardia own", "ring 21"),
        (f"200 {VT} own", "ring 91"),
        ("21 flat silent, tap, 21 flat silent", "ask 6, ask 41"),
        ("5 flat silent, 3 ecg beats, 15 silent, tap, 90 silent", "ask 20"),
        ("90 beats bradycardia mild", ""),
        (f"25 {VT}, 900 beats", ""),
        (f"20 {VT}, 9 beats, 25 {VT}", ""),
        (f"20 {VT}, 5 {VT} easing, 90 {VT}", "ring 36"),
        (f"3 {VT}, 9 {VT} easing, 90 {VT}", "ring 37"),
        (f"12 {VT}, 1 {VT} fibrillation", "ring 13"),
        (f"90 {VT} fibrillation easing_fibrillation", "ring 26"),
        (f"3 {VT}, 90 tachyarrhythmia easing", "ring 18"),
        (f"3 {VT}, 90 tachyarrhythmia easing silent", "ring 15, stop 15"),
        (f"3 {VT}, 90 tachyarrhythmia easing silent active", ""),
        (f"90 {VT} active, 1 {VT}", "ring 91"),
        (f"3 {VT}, 299 beats, 90", "ring 332"),
        (f"20 silent, 9 {VF}", "ask 12, ring 21"),
        (f"30 silent, 1 {VF}", "ask 12, stop 28, ring 31"),
        (f"30 {VT}, 30 {VF}, 9 fibrillation noise silent", "ring 26"),
        (f"30 {VT}, 30 {VF}, 90 fibrillation flat silent", "ring 26, stop 61"),
        (f"30 {VT}, 90 beats", "ring 26, clear 91"),
        (f"30 {VT}, 30 beats, 90 {VT}", "ring 26"),
        (f"30 {VT}, carer, 30 beats, 90 {VT}", "ring 26, ring 86"),
        (f"10 {VF}, tap, 90 {VF}", "ring 9, ring 30"),
        (f"10 {VF}, carer, 90 {VF}", "ring 9"),
        (f"30 {VT}, carer, 298 {VT}, worse, 90 {VF}", "ring 26"),
        (f"30 {VT}, carer, 299 {VT}, worse, 9 {VF}", "ring 26, ring 330"),
        (
            f"30 {VT}, carer, worse, 400 {VT}, 12 tachyarrhythmia silent",
            "ring 26, ring 442, stop 442",
        ),
        (f"10 {VF}, carer, 400 {VF}, 90 fibrillation noise silent", "ring 9"),
        (f"10 {VF}, other, 90 {VF}", "ring 9"),
        (f"3 {VF}, carer, 7 {VF}, tap, 90 {VF}", "ring 9, ring 30"),
        (f"10 {VF}, carer, tap, 90 {VF}", "ring 9"),
        (f"10 {VF}, carer, again, 5 {VF}, tap, 90 {VF}", "ring 9, ring 11, ring 35"),
        (f"10 {VF}, again, 5 {VF}, carer, 90 {VF}", "ring 9"),
        (f"10 {VF}, tap, again, 5 {VF}", "ring 9"),
        # An ECG beside the strap.
        ("900 silent ecg", ""),
        ("90 flat beats", ""),
        ("90 noise silent", STOP),
        ("90 flat silent", "ask 6, stop 22, ring 22"),
        ("90 flat silent off", ""),
        ("90 vf silent", ""),
        ("5 vf, 90 silent", "ask 13, stop 29, ring 41"),
        ("90 flat silent active", ""),
        ("30 silent active, 90 silent", "ask 31, stop 47, ring 59"),
        ("15 silent, 30 silent active, 30 silent", "ask 12, stop 46, ring 58"),
        ("30 silent, 30 silent active, 1 silent", "ask 12, stop 28, ring 61"),
        ("5 noise silent, 90 rails silent", ""),
        ("6 noise silent, 90 rails silent", STOP),
        ("3 rails silent, 90 silent", ""),
        ("3 rails silent, 90 noise silent", STOP),
        ("9 flat silent, tap, 90 flat silent", "ask 6, ask 29, stop 45, ring 45"),
        ("9 flat silent, tap, 90", "ask 6, ask 29, stop 45, ring 45"),
        ("9 flat silent, tap, 21, tap, 90", "ask 6, ask 29"),
        ("5 flat beats, 15 silent, tap, 90 silent", "ask 11"),
        ("30 flat silent, tap, 90 flat silent", "ask 6, stop 22, ring 22, stop 50, ring 50"),
        ("30 flat silent, carer, 90 flat silent", "ask 6, stop 22, ring 22"),
        ("5 silent, 2 ecg silent, 1 noise silent, 2 ecg silent, 90 silent", STOP),
    ],
)
def test_what_people_are_told_and_when(script, story):
    assert Bedside(script).story == story


@pytest.mark.parametrize(
    ("script", "story"),
    [
        ("90 flat", "ask 4, stop 20, ring 20"),
        ("90 noise", ""),
        ("4 flat, 9 ecg", "ask 4, back 7"),
        ("5 flat, 9 ecg", "ask 4, pause 6, back 8"),
        ("2 noise, 3 flat, 9 ecg", "ask 4, pause 6, back 8"),
        ("3 noise, 9 flat, 9 ecg", "ask 4, back 15"),
        ("9 noise, 9 ecg", ""),
        ("3, 9 flat, 9 ecg", "ask 4, back 15"),
        ("2, 9 flat, 9 ecg", "ask 4, pause 12, back 14"),
        ("2 noise, 1 flat, 8 noise, 3 ecg", "pause 12"),
        ("2 noise, 1 flat, 9 noise, 3 ecg", ""),
        ("1 flat, 8 noise, 3 ecg", ""),
        ("9 flat beats, 9 ecg", ""),
        ("9 flat beats, 3 noise, 9 ecg", ""),
        ("1 noise, 4 flat, 3 noise beats, 3 ecg", "ask 4, back 8, pause 9"),
        ("9 noise, 90 ragged noise, 3 flat", ""),
    ],
)
def test_what_an_ecg_with_no_strap_tells(script, story):
    assert Bedside(script, "60 ecg").story == story


@pytest.mark.parametrize(
    ("script", "story"),
    [
        ("90 noise still", STOP),
        ("90 noise still ragged", "ask 13, stop 29, ring 41"),
        ("35 noise, 60 noise still", "ask 36, stop 52, ring 64"),
        ("15 noise still, 60 noise", STOP),
        ("15 noise still, tap, 90 noise still", "ask 12"),
        ("20 noise still, 9 ecg still", "ask 12, back 23"),
        ("90 noise", ""),
        ("90 noise still beats", ""),
        ("90 noise still silent off", ""),
        ("2 noise still, 90 fault still", ""),
        ("20 fault still, 90 noise still", ""),
        ("20 still, 90 noise still", ""),
        ("5 noise, 5 ecg, 5 noise, 5 ecg, 90 noise still", ""),
    ],
)
def test_an_ordinary_ecg_that_gives_way_at_once_in_a_still_wearer_is_no_lost_signal(script, story):
    assert Bedside(script, "60 ecg beats").story == story


@pytest.mark.parametrize(
    ("usual", "arrest", "rings"),
    [
        ("beats", "flat ragged", True),
        ("beats", "flat beats", False),
        ("ragged", "flat ragged", False),
        ("beats", "noise ragged", False),
        ("beats", "fibrillation easing ragged", True),
        ("beats", "fibrillation easing beats", False),
    ],
)
def test_against_an_arrest_on_the_ecg_only_a_straps_usual_beats_show_life(usual, arrest, rings):
    assert ("ring" in Bedside(f"60 {arrest}", f"90 ecg {usual}").story) == rings


@pytest.mark.parametrize(
    ("settings", "script", "story"),
    [
        ({"beats_stopped": "warning"}, "90 flat silent", "ask 6"),
        ({"beats_stopped": "off"}, "90 flat silent", ""),
        ({"beats_stopped": "warning"}, f"30 {VT}, 90 silent", "ring 26, ask 42"),
        (
            {"beats_stopped": "warning"},
            f"30 {VT}, 9 beats, carer, 30 silent",
            "ring 26, ask 51, ring 69",
        ),
        ({"beats_stopped": "warning"}, f"30 {VT}, 90 tachyarrhythmia silent", "ring 26, ask 42"),
        ({"beats_stopped": "off"}, f"30 {VT}, 90 silent", "ring 26"),
        ({"beats_stopped": "off"}, "pause, 90 silent", "ring 30"),
        ({"signal_lost_after_s": 5}, "pause, 90", "ring 15"),
        ({"signal_lost_after_s": 60}, "pause, 90", "ring 60"),
    ],
)
def test_settings(settings, script, story):
    assert Bedside(script, **settings).story == story


@pytest.mark.parametrize(
    ("script", "cause", "words"),
    [
        ("40 silent", "beats_stopped", "No beat came for 40 s"),
        ("22 flat silent", "beats_stopped", "The ECG has shown no beat for 22 s"),
        (f"26 {VT}", "tachyarrhythmia", "It has not stopped"),
        (f"20 silent, 9 {VF}", "fibrillation", "It has not stopped"),
        (f"3 {VT}, 15 tachyarrhythmia easing", "tachyarrhythmia", "Nothing has shown a heartbeat"),
        (f"3 {VT}, 12 tachyarrhythmia easing silent", "beats_stopped", "No beat came"),
        (f"5 {VF}, 9 fibrillation easing noise silent", "fibrillation", "Shortly before: chaotic"),
        (f"5 {VF}, 1 fibrillation easing flat silent", "beats_stopped", "The ECG has shown no"),
        ("pause, 30", "pause", "Shortly before: pause"),
        ("28 silent, 12 vf silent", "beats_stopped", "No beat came"),
        ("pause, 25 vf silent, 5 vf silent", "pause", "Shortly before: pause"),
        (f"3 {VT}, 9 beats, 30", "tachyarrhythmia", "Shortly before: very fast rhythm"),
        ("30 silent, 9 beats, 30", "beats_stopped", "Shortly before: beats stopped"),
    ],
)
def test_an_emergency_says_what_confirmed_it(script, cause, words):
    (finding,) = [finding for word, _, finding in Bedside(script).told if word == "ring"]
    assert finding.cause == cause and words in finding.seen


def test_a_restart_does_not_ring_an_answered_emergency_again():
    bed = Bedside(f"30 {VT}, carer, 400 {VT}")
    saved = [each.name for each in fields(bed.heart) if each.metadata.get("saved", True)]
    bed.heart = HeartWatch(**{name: getattr(bed.heart, name) for name in saved})
    bed.play(f"9 {VT}")
    assert bed.story == "ring 26"


def test_a_collapse_needs_an_ecg_that_gave_way_on_a_worn_band_that_may_ask():
    assert Bedside("90 noise still", "11 ecg").story == STOP
    assert Bedside("90 noise still", "60 ecg", beats_stopped="off").story == ""
    assert Bedside("90 noise still silent off", "60 ecg beats").story == ""
    assert Bedside("pause, 90 still ragged", "60 ecg beats, 9 beats").story == ""
    assert Bedside("6 noise still silent, 90 noise still silent off", "60 ecg beats").story == ""
    assert Bedside("90 noise still", "9 noise").story == ""
    (*_, (_, _, finding)) = Bedside("pause, 28 noise still", "60 ecg").told
    assert finding.cause == "beats_stopped"


@pytest.mark.parametrize(
    ("script", "in_doubt"),
    [("7", False), ("8", True), ("12 silent", True), (f"1 {VT}", True), ("9 silent off", False)],
)
def test_movement_shows_which_way_is_up_only_while_the_heart_is_not_in_doubt(script, in_doubt):
    bed = Bedside(script)
    assert bed.heart.is_in_doubt(bed.t_s) == in_doubt


def test_a_stop_says_that_nobody_answered_only_if_they_were_asked():
    asked, stop, _ = (finding.seen for *_, finding in Bedside("40 silent").told)
    unasked = Bedside(f"30 {VT}, 12 tachyarrhythmia silent").told[-1][2].seen
    assert ["not answered" in seen for seen in (asked, stop, unasked)] == [False, True, False]


@pytest.mark.parametrize(
    ("script", "state"),
    [
        ("29", "beating"),
        ("30", "signal_lost"),
        ("30, 3 beats", "beating"),
        ("5 silent off", "off_skin"),
        ("30, 5 silent off", "off_skin"),
        ("5 silent off, 3 beats", "beating"),
        ("15 silent, tap, 1 silent, take_off, 1", "taken_off"),
        ("30 silent, 1 beats bradycardia", "emergency"),
        ("ended, 1", "taken_off"),
        (f"take_off, 1 beats, 1 {VT}", "confirming"),
        ("30 silent, 1 vf silent bradycardia", "emergency"),
        ("pause, 299 beats", "recovering"),
        ("pause, 300 beats", "beating"),
        ("pause, take_off, 1 beats", "recovering"),
    ],
)
def test_states(script, state):
    assert Bedside(script).heart.state == state


def test_only_activity_makes_an_arrest_on_the_ecg_noise():
    changed = [shows for shows in EcgShows if believed(shows, active=True) is not shows]
    assert set(changed) == {EcgShows.FIBRILLATION, EcgShows.FLAT}
    assert all(believed(shows, active=False) is shows for shows in EcgShows)


@pytest.mark.parametrize(
    ("before", "adopted", "story"),
    [
        ("", {"beats_stopped": False}, "stop 16, ring 28"),
        ("", {"beats_stopped": True}, "ring 12"),
        ("", {"emergency": True}, ""),
        ("", {"emergency": True, "beats_stopped": False}, ""),
        ("", {"pause": True}, ""),
        (f", 26 {VT}, 5 tachyarrhythmia", {"beats_stopped": False}, "ring -5"),
    ],
)
def test_alerts_that_another_engine_raised_go_on_from_where_they_stood(before, adopted, story):
    bed = Bedside("0", f"60 beats, 5{before}")
    findings = {kind: Finding("Seen.", urgent) for kind, urgent in adopted.items()}
    bed.findings |= findings
    bed.heart.resume(bed.t_s, findings)
    bed.play("90" if not before else "20")
    assert bed.story == story
    assert (bed.heart.state == "emergency") == ("pause" not in adopted)


@pytest.mark.parametrize(
    ("backlog", "live", "then", "story"),
    [
        ("1 beats", "9 beats", "90 silent", STOP),
        ("1 beats", "111 , 8 beats", "90 silent", STOP),
        ("1 beats", "112 , 8 beats", "90 silent", ""),
        ("5 rate, 21 beats", "9 beats", "90 silent", STOP),
        ("5 rate, 20 beats", "9 beats", "90 silent", ""),
        ("pause", "299 beats", "90", "ring 30"),
        ("pause", "300 beats", "90", ""),
        ("pause", "10", "90", "ring 20"),
        ("pause", "20 beats, bradycardia, 1 beats", "290 beats, 90", "ring 320"),
    ],
)
def test_what_a_backlog_showed_bears_on_the_live_beats(backlog, live, then, story):
    old, bed = Bedside(backlog), Bedside("0", before="0")
    bed.t_s = bed.heart.strap.beat_at_s = old.t_s + 5000
    bed.play(live)
    bed.heart.recall(old.heart, 5000)
    bed.zero_s = bed.t_s
    bed.play(then)
    assert bed.story == story


@pytest.mark.parametrize(
    ("judged_s", "at_s", "first_s", "last_s"),
    [(100.5, 105.5, 101.5, 104.5), (90, 105.6, 101.5, 105.5), (103.5, 9000, 104.5, 190.5)],
)
def test_a_gap_is_judged_each_second_after_the_last_beat(judged_s, at_s, first_s, last_s):
    seconds = HeartWatch(alive_at_s=100.5, judged_s=judged_s).seconds_before(at_s, WearerSettings())
    assert seconds == [first_s + n for n in range(round(last_s - first_s) + 1)]


def test_an_ecg_that_lags_shows_life_as_of_now():
    heart = HeartWatch()
    heart.hear_ecg(104, 4, EcgShows.BEATS, [EcgBeat(t_s, 1000, 400) for t_s in (97, 98, 99)], False)
    assert heart.alive_at_s == 103


def test_the_manuals_diagram_is_drawn_from_the_table():
    assert "ASKING -- no answer --> STOPPED" in diagram.page()
    assert diagram.PAGE.read_text(encoding="utf-8") == diagram.page()


def test_each_raising_is_news_to_the_arbiter():
    told = Bedside("9 flat silent, tap, 40 flat silent, tap, 30 flat silent").told
    severities = [finding.severity for *_, finding in told]
    assert len(severities) == 6 and severities == sorted(set(severities)) and severities[0] > 0
