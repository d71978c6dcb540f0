"""The table that decides whether the heart has stopped, and whether to wake someone.

The witnesses' facts come in as `Evidence`. The first row that fits is taken, and then the table is
read again. Two things are settled before it: heart_watch.py decides whether a strap's beats show
life when the ECG shows an arrest, and agreement.py whose intervals the detectors get.
docs/deciding.md explains the choices, and its diagram is drawn from `TABLE`.
"""

from collections.abc import Callable
from enum import Enum, StrEnum, auto
from typing import Literal, NamedTuple

from models.rhythm.detector import EcgShows
from monitor.engine.witnesses import StrapSays

ASK_AFTER_S = 12.0  # of a strap's silence; healthy people's straps often drop out for less
ANSWER_WITHIN_S = 16.0  # enough to wake and tap, and still urgent within 30 s of the last beat
CONFIRM_STOP_S = 12.0  # more for a strap alone, whose dropouts often end within 40 s
TAP_BUYS_S = 20.0  # a person can still tap for some seconds after their heart has stopped
SILENT_AFTER_RHYTHM_S = 15.0
DANGER_LINGERS_S = 300.0
ALL_CLEAR_AFTER_S = 60.0  # a relapse sooner than this is the same incident
SHORTEST_STANDSTILL_S = 6.0  # long enough to faint
# How long each rhythm must go on, once its alert is urgent, to be an emergency.
CONFIRM_RHYTHM_S = {"fibrillation": 8.0, "tachyarrhythmia": 25.0, "bradycardia": 20.0}
# A fast rhythm of the wearer's own beats comes from above the ventricles, and seldom kills.
CONFIRM_OWN_BEATS_S = 90.0

BEATING_WITHIN_S = 3.0
# A flat ECG asks sooner than a strap. Beside one it waits for beats that may be on their way.
_FLAT_ALONE_S, _FLAT_BESIDE_STRAP_S = 3.5, 6.0


class State(StrEnum):
    BEATING = auto()
    RECOVERING = auto()  # beating, but soon after a danger
    ASKING = auto()
    ANSWERED = auto()
    STOPPED = auto()  # the question went unanswered
    CONFIRMING = auto()  # a dangerous rhythm, which may yet end by itself
    EMERGENCY = auto()
    OFF_SKIN = auto()
    SIGNAL_LOST = auto()  # the link is down, or the strap keeps dropping out
    TAKEN_OFF = auto()


class Tell(Enum):
    QUESTION = "beats_stopped, warning"
    STOP = "beats_stopped, urgent"
    PAUSE = "pause, urgent"
    EMERGENCY = "emergency"
    BEATS_BACK = "beats_stopped clears"
    ALL_CLEAR = "emergency clears"


class Evidence(NamedTuple):
    """All that is known at one moment."""

    silent_s: float  # since either witness last showed the heart beating
    strap: StrapSays
    ecg: EcgShows
    ecg_was_flat: bool  # since its latest beat, whatever it shows now
    ecg_gave_way: bool  # it went from ordinary to unreadable at once, as the beats ended
    active: bool  # upright, and walking, running or cycling
    still: bool
    standstill_s: float  # of one that has just ended
    rhythm: str  # the kind of the worst dangerous rhythm that is open
    rhythm_s: float  # how long dangerous rhythms have gone on
    own_beats: bool  # the ECG shows that the latest beats have the wearer's usual shape
    rhythm_is_back: bool  # it has just been seen again, after a loss of signal
    fibrillation_began: bool  # just now
    after_danger: bool  # the latest beats came in a danger, or soon after one
    tapped_s: float | None  # since the wearer said that they are all right
    emergency_answered_s: float | None  # since anyone answered it
    carer_answered: bool
    excused: bool  # the band is coming off, or its recording has ended
    in_state_s: float
    stop_told: Literal["", "warning", "urgent"]
    emergency_told: bool
    highest: Literal["urgent", "warning", "off"]  # the setting `beats_stopped`
    lost_after_s: float  # the setting `signal_lost_after_s`
    patience: float  # 1, but for `beatward evaluate`, which shows what other waits would give

    @property
    def beating(self) -> bool:
        return self.silent_s < BEATING_WITHIN_S

    @property
    def flat(self) -> bool:
        wait_s = _FLAT_ALONE_S if self.strap is StrapSays.NOTHING else _FLAT_BESIDE_STRAP_S
        return self.ecg is EcgShows.FLAT and self.silent_s >= wait_s

    @property
    def off_skin(self) -> bool:
        """After a danger, nothing explains a silence away."""
        says_so = self.strap is StrapSays.OFF_SKIN or self.ecg is EcgShows.OFF_SKIN
        return says_so and not (self.beating or self.after_danger)

    @property
    def stopped(self) -> bool:
        """Either witness is enough, and only a sign of life or of a loose strap holds it back."""
        strap = self.strap is StrapSays.NO_BEATS or (self.after_danger and self.strap.is_silent)
        seen = self.flat or (strap and self.silent_s >= ASK_AFTER_S)
        return seen and not (self.active or self.off_skin or self.ecg is EcgShows.FIBRILLATION)

    @property
    def may_have_collapsed(self) -> bool:
        """Movement explains most unreadable ECG. Without any, it may be a fine fibrillation."""
        unexplained = self.ecg_gave_way and self.still and not self.off_skin
        return unexplained and self.silent_s >= ASK_AFTER_S

    @property
    def beyond_doubt(self) -> bool:
        """Of a stop: it rests on more than a strap's silence. A flat line may wander or shake."""
        return self.flat or self.ecg_was_flat or self.after_danger

    @property
    def stop_is_news(self) -> bool:
        return (
            self.stopped
            and self.highest != "off"
            and self.stop_told not in ("urgent", self.highest)
        )

    @property
    def rhythm_has_lasted(self) -> bool:
        is_own = self.rhythm == "tachyarrhythmia" and self.own_beats
        wait_s = CONFIRM_OWN_BEATS_S if is_own else CONFIRM_RHYTHM_S[self.rhythm]
        return self.rhythm_s >= self.patience * wait_s

    @property
    def recovering(self) -> bool:
        return self.after_danger or self.emergency_told

    @property
    def tap_came_early(self) -> bool:
        """It came too soon to rule out an arrest of which there is other evidence."""
        silent_at_tap_s = self.silent_s - (self.tapped_s or 0)
        return (self.ecg_was_flat or self.after_danger) and silent_at_tap_s < TAP_BUYS_S

    @property
    def tap_has_run_out(self) -> bool:
        """Of an emergency that only the wearer has answered."""
        return (self.emergency_answered_s or 0) >= TAP_BUYS_S and not self.carer_answered

    def silent_for(self, seconds: float) -> bool:
        """There has been no sign of life for this long, whatever the reason."""
        return self.silent_s >= seconds and not self.active


def believed(ecg: EcgShows, active: bool) -> EcgShows:
    """Someone who is active is not in arrest, so an ECG that looks like one is only noise."""
    is_arrest = ecg in (EcgShows.FIBRILLATION, EcgShows.FLAT)
    return EcgShows.UNREADABLE if active and is_arrest else ecg


class Row(NamedTuple):
    """In any of `states`, `when` this holds, go `to` a state or else stay, and `tell` people."""

    states: tuple[State, ...]
    words: str
    when: Callable[[Evidence], object]
    to: State | None
    tell: tuple[Tell, ...] = ()


BEATING, RECOVERING, ASKING, ANSWERED, STOPPED = tuple(State)[:5]
CONFIRMING, EMERGENCY, OFF_SKIN, SIGNAL_LOST, TAKEN_OFF = tuple(State)[5:]
_NO_SIGNAL = OFF_SKIN, SIGNAL_LOST
_WATCHING = BEATING, RECOVERING, ASKING, ANSWERED, *_NO_SIGNAL
_ASK, _WAKE = (Tell.QUESTION,), (Tell.EMERGENCY,)

# fmt: off
TABLE = (
    # A dangerous rhythm.
    Row((*_WATCHING, STOPPED, TAKEN_OFF), "a dangerous rhythm",
        lambda e: e.rhythm, CONFIRMING),
    Row((CONFIRMING,), "it lasts",
        lambda e: e.rhythm and e.rhythm_has_lasted and not e.active, EMERGENCY, _WAKE),
    Row((CONFIRMING,), "silence follows",
        lambda e: e.stopped or e.silent_for(SILENT_AFTER_RHYTHM_S), EMERGENCY, _WAKE),

    # Beats come back.
    Row(_WATCHING, "a long standstill ends",
        lambda e: e.standstill_s >= SHORTEST_STANDSTILL_S, None, (Tell.PAUSE,)),
    Row(tuple(State), "beats are back",
        lambda e: e.beating and e.stop_told, None, (Tell.BEATS_BACK,)),
    Row((STOPPED, CONFIRMING, EMERGENCY), "ordinary beats",
        lambda e: e.beating and not e.rhythm, RECOVERING),
    Row((ASKING, ANSWERED, *_NO_SIGNAL), "beats",
        lambda e: e.beating, BEATING),
    Row((BEATING, TAKEN_OFF), "a recent danger",
        lambda e: e.recovering, RECOVERING),
    Row((RECOVERING,), "a minute of beats",
        lambda e: e.emergency_told and e.beating and e.in_state_s >= ALL_CLEAR_AFTER_S,
        None, (Tell.ALL_CLEAR,)),
    Row((RECOVERING,), "five minutes of beats",
        lambda e: not e.recovering, BEATING),

    # The band is meant to be off.
    Row((BEATING, ASKING, ANSWERED, STOPPED, *_NO_SIGNAL), "it is coming off",
        lambda e: e.excused and not e.recovering, TAKEN_OFF),
    Row((TAKEN_OFF,), "it is on again",
        lambda e: not e.excused, BEATING),

    # Beats stop.
    Row((BEATING, RECOVERING, *_NO_SIGNAL), "beats stop",
        lambda e: e.stopped and e.highest != "off", ASKING, _ASK),
    Row((BEATING, RECOVERING, SIGNAL_LOST), "the ECG gives way in a still wearer",
        lambda e: e.may_have_collapsed and e.highest != "off", ASKING, _ASK),
    Row((ASKING, STOPPED), "a tap",
        lambda e: e.tapped_s is not None, ANSWERED),
    Row((ANSWERED,), "the tap proves too little",
        lambda e: (e.tapped_s or 0) >= TAP_BUYS_S and (e.flat or e.tap_came_early), ASKING, _ASK),
    Row((BEATING, ASKING, STOPPED, SIGNAL_LOST), "off the skin",
        lambda e: e.off_skin, OFF_SKIN),
    Row((ASKING,), "no answer",
        lambda e: e.in_state_s >= ANSWER_WITHIN_S and e.highest == "urgent" and not e.active,
        STOPPED, (Tell.STOP,)),
    Row((STOPPED,), "it lasts, or is beyond doubt",
        lambda e: (e.in_state_s >= e.patience * CONFIRM_STOP_S or e.beyond_doubt) and not e.active,
        EMERGENCY, _WAKE),

    # Any other silence.
    Row((RECOVERING, ASKING, *_NO_SIGNAL), "any silence after a danger",
        lambda e: e.after_danger and e.silent_for(max(e.lost_after_s, SILENT_AFTER_RHYTHM_S)),
        EMERGENCY, _WAKE),
    Row((BEATING,), "no signal",
        lambda e: e.silent_s >= e.lost_after_s, SIGNAL_LOST),

    # While an emergency goes on.
    Row((EMERGENCY,), "it gets worse, long after the answer",
        lambda e: (e.emergency_answered_s or 0) >= DANGER_LINGERS_S
        and (e.fibrillation_began or (e.stop_is_news and e.rhythm != "fibrillation")), None, _WAKE),
    Row((EMERGENCY,), "beats stop",
        lambda e: e.stop_is_news and (e.flat or e.rhythm != "fibrillation"),
        None, (Tell.STOP,)),
    Row((EMERGENCY,), "a flat ECG outlasts a tap",
        lambda e: e.flat and e.tap_has_run_out, None, (Tell.STOP, Tell.EMERGENCY)),
    Row((EMERGENCY,), "a dangerous rhythm outlasts a tap",
        lambda e: e.rhythm and e.tap_has_run_out, None, _WAKE),
    Row((EMERGENCY,), "an answered rhythm is back",
        lambda e: e.rhythm_is_back and e.carer_answered, None, _WAKE),
)
# fmt: on
_ROWS_OF = {state: [row for row in TABLE if state in row.states] for state in State}


def next_row(state: State, evidence: Evidence) -> Row | None:
    for row in _ROWS_OF[state]:
        if row.when(evidence):
            return row
    return None
