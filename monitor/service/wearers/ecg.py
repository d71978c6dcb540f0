"""A wearer's ECG: a short rolling buffer, and the part of it around each alert that is kept."""

from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import ceil, floor, inf
from typing import Any, NamedTuple, Self

import numpy as np

from devices.samples import Ecg
from monitor.service.messages import Json
from monitor.service.wearers import packing

KEPT_AROUND_S = 60.0
FASTEST_KEPT_HZ = 1000.0

_BUFFER_S = KEPT_AROUND_S + 15  # an alert may be dated some seconds before it is found
_MOST_BUFFERED = 2000  # strips, should a sender's clock stand still
_LONGEST_RUN_S = 660.0
_JOINED_S = 10.0  # frames are joined up to this length, which keeps the buffer short


class Strip(NamedTuple):
    """Evenly spaced whole microvolts. The first is at `t` on the beat clock, and Unix `time_s`."""

    t: float
    time_s: float
    rate_hz: float
    microvolts: np.ndarray

    @property
    def end_t(self) -> float:
        """Where the next value would be."""
        return self.t + len(self.microvolts) / self.rate_hz

    def times_t(self) -> np.ndarray:
        return self.t + np.arange(len(self.microvolts)) / self.rate_hz

    def between(self, from_t: float, to_t: float) -> "Strip":
        """The values from `from_t` up to, but without, `to_t`; there may be none."""
        first, end = (
            ceil((min(max(t, self.t), self.end_t) - self.t) * self.rate_hz - 1e-3)
            for t in (from_t, to_t)
        )
        later_s = first / self.rate_hz
        t, time_s = round(self.t + later_s, 6), self.time_s + later_s
        return Strip(t, time_s, self.rate_hz, self.microvolts[first:end])

    def leads_into(self, other: "Strip") -> bool:
        """Whether to join them would move none of the other's values by half a step."""
        end_t = self.end_t + len(other.microvolts) / self.rate_hz
        misplaced_s = max(abs(other.t - self.end_t), abs(other.end_t - end_t))
        return misplaced_s < 0.5 / self.rate_hz

    def with_values_of(self, others: Iterable["Strip"]) -> "Strip":
        return self._replace(microvolts=np.concatenate([s.microvolts for s in (self, *others)]))


def pack_strips(strips: Sequence[Strip]) -> bytes:
    heads = np.array([(*strip[:3], len(strip.microvolts)) for strip in strips]).reshape(-1, 4)
    values = np.concatenate([np.empty(0), *(strip.microvolts for strip in strips)])
    return packing.pack([heads, values[:, None]])


def unpack_strips(data: bytes) -> list[Strip]:
    heads, values = packing.unpack(data)
    each = np.split(values[:, 0].astype(np.int32), heads[:, 3].astype(int).cumsum())
    return [Strip(t, at_s, hz, own) for (t, at_s, hz, _), own in zip(heads.tolist(), each)]  # noqa: B905


def strips_as_text(strips: Sequence[Strip]) -> str:
    """For a JSON value."""
    return b64encode(pack_strips(strips)).decode() if strips else ""


def strips_from_text(text: str) -> list[Strip]:
    return unpack_strips(b64decode(text)) if text else []


def in_order(strips: Iterable[Strip], from_t: float, to_t: float) -> Iterator[Strip]:
    """The part that lies in a span, with no moment twice, and joined where one leads on."""
    run: Strip | None = None
    for strip in sorted(strips, key=lambda strip: strip.t):
        part = strip.between(run.end_t - 0.5 / run.rate_hz if run else from_t, to_t)
        if not len(part.microvolts):
            continue
        if run and run.leads_into(part) and run.end_t - run.t < _LONGEST_RUN_S:
            run = run.with_values_of([part])
        else:
            yield from [run] if run else []
            run = part
    yield from [run] if run else []


@dataclass(slots=True)
class EcgBuffer:
    """`waiting` is the recent ECG that no alert has claimed. `wanted` are spans around alerts.

    What they claim moves to `kept`, which the back end takes and stores with the alert.
    """

    waiting: list[Strip] = field(default_factory=list)
    wanted: list[tuple[float, float]] = field(default_factory=list)
    until_t: float = -inf
    kept: list[Strip] = field(default_factory=list)

    def add(self, frames: Iterable[Ecg], places: Iterable[Any], zero_s: float) -> None:
        """`places` is a `beats` event's `ecg`, and `zero_s` the Unix time at which `t` was 0."""
        for frame, (t, rate_hz, count) in zip(frames, places, strict=True):
            if not count:
                continue
            strip, last = _strip(frame, t, rate_hz, zero_s), self.waiting[-1:]
            if last and last[0].end_t - last[0].t < _JOINED_S and last[0].leads_into(strip):
                self.waiting[-1] = last[0].with_values_of([strip])
            else:
                self.waiting.append(strip)
            self.until_t = strip.end_t

    def sift(self, events: Iterable[Json]) -> None:
        """Keep what these or earlier alerts want, and let go of what is too old for another."""
        for event in events:
            if event.get("state") == "raised" and self.until_t > -inf:
                self.wanted.append((event["t"] - KEPT_AROUND_S, event["t"] + KEPT_AROUND_S))
        for from_t, to_t in self.wanted:
            self.kept += _filled(strip.between(from_t, to_t) for strip in self.waiting)
            self.waiting = _filled(
                strip.between(*outside)
                for strip in self.waiting
                for outside in ((-inf, from_t), (to_t, inf))
            )
        from_t, to_t = self.until_t - _BUFFER_S, self.until_t + _BUFFER_S
        self.wanted = [span for span in self.wanted if span[1] > from_t]
        recent = (s for s in self.waiting[-_MOST_BUFFERED:] if s.end_t > from_t and s.t < to_t)
        self.waiting = [s if s.t > from_t - _JOINED_S else s.between(from_t, inf) for s in recent]

    def take_kept(self) -> list[Strip]:
        kept, self.kept = self.kept, []
        return list(in_order(kept, -inf, inf))

    def saved(self) -> Json | None:
        if self.until_t == -inf:
            return None
        waiting = strips_as_text(self.waiting)
        return {"waiting": waiting, "wanted": self.wanted, "until_t": self.until_t}

    @classmethod
    def restored(cls, saved: Json | None) -> Self:
        if saved is None:
            return cls()
        wanted = [(float(from_t), float(to_t)) for from_t, to_t in saved["wanted"]]
        return cls(strips_from_text(saved["waiting"]), wanted, float(saved["until_t"]))


def _filled(strips: Iterable[Strip]) -> list[Strip]:
    return [strip for strip in strips if len(strip.microvolts)]


def _strip(frame: Ecg, t: float, rate_hz: float, zero_s: float) -> Strip:
    microvolts = np.asarray(frame.microvolts, float)
    if rate_hz > 1.05 * FASTEST_KEPT_HZ:
        count = max(1, floor(len(microvolts) * FASTEST_KEPT_HZ / rate_hz))
        starts = np.arange(count) * len(microvolts) // count
        rate_hz *= count / len(microvolts)
        microvolts = np.add.reduceat(microvolts, starts) / np.diff(starts, append=len(microvolts))
    return Strip(t, zero_s + t, rate_hz, np.rint(microvolts).astype(np.int32))
