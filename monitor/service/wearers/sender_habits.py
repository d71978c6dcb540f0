"""How a wearer's batches come: how often, why they have stopped, and what is wrong with them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from devices.samples import Beat, Sample

Silence = Literal["never_heard", "out_of_range", "off_skin", "sender_silent", "no_beats"]
SILENCES: dict[str | None, str] = {
    "never_heard": "Nothing has ever arrived for this wearer: check the phone's address and token.",
    "out_of_range": "The band is out of range, switched off or flat.",
    "off_skin": "The band seems to be off the skin.",
    "sender_silent": "The phone or computer that reads the band is silent.",
    "no_beats": "The band is connected but finds no beats; it may be loose or off the skin.",
}

_TWO_SENDERS = (
    "Beats are arriving faster than a heart makes them, as if two senders feed this wearer."
)
_WRONG_UNIT = "The intervals cannot be in milliseconds: no heart beats like that."
_SHORTEST_PERIOD_S, _LONGEST_PERIOD_S = 10.0, 900.0
_PERIOD_TRUSTED_AT_ONCE_S = 120.0  # a longer one may be an outage, until it comes twice
_STREAMING_AFTER_S = 3.0
_LOOK_S, _LEAST_BATCHES = 15.0, 3
_DOUBLED = (1.5, 3.5)  # seconds of beats a second; more is a fast replay
_POSSIBLE_MS = (120.0, 20_000.0)
_IMPOSSIBLE_RUN = 20


@dataclass(slots=True)
class SenderHabits:
    """`period_s` is the time between uploads, or 0 for a stream. A look is some 15 s of batches."""

    period_s: float = 0.0
    period_seen_s: float = 0.0
    last_wait_s: float = 0.0
    impossible_run: int = 0
    doubled: bool = False
    look_since_s: float = 0.0
    look_from_s: float = 0.0
    look_span_s: float = 0.0
    look_batches: int = 0

    @property
    def problem(self) -> str | None:
        if self.impossible_run >= _IMPOSSIBLE_RUN:
            return _WRONG_UNIT
        return _TWO_SENDERS if self.doubled else None

    def learn_period(self, waited_s: float, measured_s: float, now_s: float) -> None:
        """A wait is an upload period only if the batch that ends it accounts for it.

        Once batches keep pace with the clock again, that wait was only a hiccup of the network.
        """
        period_s = 0.0
        if _SHORTEST_PERIOD_S < waited_s <= _LONGEST_PERIOD_S and measured_s >= 0.7 * waited_s:
            trusted_s = max(_PERIOD_TRUSTED_AT_ONCE_S, 1.2 * self.last_wait_s)
            period_s, self.last_wait_s = waited_s * (waited_s <= trusted_s), waited_s
        keeps_pace = waited_s <= _SHORTEST_PERIOD_S and measured_s < waited_s + _STREAMING_AFTER_S
        trusted_for_s = _STREAMING_AFTER_S if keeps_pace else 2 * self.period_s
        if period_s >= self.period_s or now_s - self.period_seen_s > trusted_for_s:
            self.period_s, self.period_seen_s = period_s, now_s

    def count_time(self, span_s: float, end_s: float, now_s: float) -> None:
        """A backlog outruns the wall clock too, but not its own.

        A sender with no clock may make good the time that the last look lacked.
        """
        self.look_span_s += span_s
        self.look_batches += 1
        wall_s, lacked_s = now_s - self.look_since_s, 0.0
        if wall_s < 0 or (wall_s >= _LOOK_S and self.look_batches >= _LEAST_BATCHES):
            pace = self.look_span_s / max(wall_s, end_s - self.look_from_s, 1.0)
            self.doubled = _DOUBLED[0] <= pace <= _DOUBLED[1]
            lacked_s = max(0.0, wall_s - max(0.0, self.look_span_s))
        elif self.look_since_s:
            return
        self.look_since_s, self.look_from_s = now_s, end_s
        self.look_span_s, self.look_batches = -lacked_s, 0

    def look_at(self, samples: Sequence[Sample]) -> None:
        for sample in samples:
            if type(sample) is Beat and not sample.suspect:
                possible = _POSSIBLE_MS[0] <= sample.rr_ms <= _POSSIBLE_MS[1]
                self.impossible_run = 0 if possible else self.impossible_run + 1
