"""A batch of samples: as a sender writes it, and as the service holds it."""

import secrets
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, NotRequired, Self

from pydantic import AfterValidator, AwareDatetime, Field, ValidationError, model_validator
from typing_extensions import TypedDict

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
)
from monitor.service.messages import (
    MANY,
    IntervalMs,
    Json,
    Message,
    Refusal,
    first_fault,
    unix_time,
)

MOST_WAVE_VALUES = 10_000  # in one stretch of ECG, or one axis of motion

_LOOKS_LIKE_SECONDS = 4.0
_PLAIN_TYPES = {float, int, bool, str}
_Bpm = Annotated[float, Field(ge=0, le=65535)]
_Mmhg = Annotated[float, Field(ge=-1000, le=10_000)]
_Stamp = Annotated[float, Field(ge=-4e9, le=4e9)]
_Words = Annotated[str, Field(max_length=500)]
_Seconds = Annotated[float, Field(ge=0, le=1e9)]
_Wave = Annotated[
    list[Annotated[float, Field(ge=-1e7, le=1e7)]],
    Field(min_length=1, max_length=MOST_WAVE_VALUES, fail_fast=True),
]


class BeatSample(TypedDict):
    type: Literal["beat"]
    rr_ms: IntervalMs
    t_s: NotRequired[_Stamp | None]
    contact: NotRequired[bool | None]
    suspect: NotRequired[bool]


class RateSample(TypedDict):
    type: Literal["rate"]
    bpm: _Bpm
    t_s: NotRequired[_Stamp | None]


class PressureSample(TypedDict):
    type: Literal["pressure"]
    sbp_mmhg: _Mmhg
    dbp_mmhg: _Mmhg
    t_s: NotRequired[_Stamp | None]


class EcgSample(TypedDict):
    type: Literal["ecg"]
    microvolts: _Wave
    rate_hz: Annotated[float, Field(ge=100, le=10_000)]
    t_s: NotRequired[_Stamp | None]
    lost_s: NotRequired[_Seconds]


class MotionSample(TypedDict):
    type: Literal["motion"]
    x_mg: _Wave
    y_mg: _Wave
    z_mg: _Wave
    rate_hz: Annotated[float, Field(ge=10, le=2000)]
    t_s: NotRequired[_Stamp | None]


def _even_axes(motion: MotionSample) -> MotionSample:
    if not len(motion["x_mg"]) == len(motion["y_mg"]) == len(motion["z_mg"]):
        raise ValueError("x_mg, y_mg and z_mg each need the same number of values")
    return motion


class NoBeatsSample(TypedDict):
    type: Literal["no_beats"]
    silent_s: _Seconds
    contact: NotRequired[bool | None]


class GapSample(TypedDict):
    type: Literal["gap"]
    duration_s: NotRequired[_Seconds]
    reason: NotRequired[_Words]


class LinkSample(TypedDict):
    type: Literal["link"]
    state: LinkState
    detail: NotRequired[_Words]


class BatterySample(TypedDict):
    type: Literal["battery"]
    percent: Annotated[int, Field(ge=0, le=100)]


_WireSample = Annotated[
    BeatSample
    | RateSample
    | PressureSample
    | EcgSample
    | Annotated[MotionSample, AfterValidator(_even_axes)]
    | NoBeatsSample
    | GapSample
    | LinkSample
    | BatterySample,
    Field(discriminator="type"),
]
_SAMPLE_TYPES: dict[str, Any] = {
    "beat": Beat,
    "rate": Rate,
    "pressure": Pressure,
    "ecg": Ecg,
    "motion": Motion,
    "no_beats": NoBeats,
    "gap": Gap,
    "link": Link,
    "battery": Battery,
}
_WIRE_NAMES = {kind: name for name, kind in _SAMPLE_TYPES.items()}


class BatchMessage(Message):
    """Samples from one wearer, in order. Without `batch`, a resend cannot be recognised."""

    batch: str | None = Field(default=None, min_length=1, max_length=128)
    time: AwareDatetime | None = None
    rr_ms: Annotated[list[IntervalMs], MANY] = Field(default_factory=list)
    sbp_mmhg: Annotated[list[_Mmhg | None], MANY] = Field(default_factory=list)
    dbp_mmhg: Annotated[list[_Mmhg | None], MANY] = Field(default_factory=list)
    bpm: Annotated[list[_Bpm], MANY] = Field(default_factory=list)
    samples: Annotated[list[_WireSample], MANY] = Field(default_factory=list)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.rr_ms) + bool(self.bpm) + bool(self.samples) != 1:
            raise ValueError("a batch holds values in exactly one of rr_ms, bpm and samples")
        if len(self.rr_ms) > 1 and all(0 < rr_ms < _LOOKS_LIKE_SECONDS for rr_ms in self.rr_ms):
            raise ValueError("rr_ms looks like seconds: send milliseconds, such as 812")
        pressures = len(self.sbp_mmhg)
        if pressures != len(self.dbp_mmhg) or pressures not in (0, len(self.rr_ms)):
            raise ValueError("sbp_mmhg and dbp_mmhg each need one value for every rr_ms")
        return self

    def accepted(self) -> "Batch":
        if self.time and self.time.year < 2000:
            cause = "time is before the year 2000: the sender's clock is not set"
            raise Refusal(422, cause, reason="wrong_clock")
        if self.time and (self.time - datetime.now(UTC)).total_seconds() > 300:
            cause = "time is over five minutes ahead: the sender's clock is wrong"
            raise Refusal(422, cause, reason="wrong_clock")
        return Batch(self.model_dump(mode="json", exclude_unset=True, exclude_none=True))


@dataclass(slots=True)
class Batch:
    """`sent` is what is stored. It was checked when it came, so later rules never refuse it."""

    sent: Json
    _samples: list[Sample] | None = None

    @classmethod
    def of_samples(cls, samples: list[Sample]) -> Self:
        """From a source in this process. Its samples go to the engine as they are."""
        wire = [wire_sample(sample) for sample in samples]
        try:
            sent = BatchMessage.model_validate({"samples": wire}).samples
        except ValidationError as error:
            raise Refusal(422, first_fault(error)) from None
        # NumPy's numbers must not reach the engine, whose state is stored as JSON.
        plain = {type(value) for entry in wire for value in entry.values()} <= _PLAIN_TYPES
        return cls({"batch": secrets.token_hex(8), "samples": sent}, samples if plain else None)

    @property
    def id(self) -> str | None:
        return self.sent.get("batch")

    @property
    def time_s(self) -> float | None:
        """When its last sample was measured, in Unix time by the sender's clock."""
        return unix_time(self.sent["time"]) if "time" in self.sent else None

    def __len__(self) -> int:
        return len(self.sent.get("rr_ms") or self.sent.get("bpm") or self.sent["samples"])

    def samples(self) -> list[Sample]:
        if self._samples is not None:
            return self._samples
        sent, found = self.sent, list[Sample]()
        if sent.get("sbp_mmhg"):
            for rr_ms, *mmhg in zip(sent["rr_ms"], sent["sbp_mmhg"], sent["dbp_mmhg"], strict=True):
                found += [Beat(rr_ms)] if None in mmhg else [Beat(rr_ms), Pressure(*mmhg)]
        else:
            found += map(Beat, sent.get("rr_ms", ()))
        found += map(Rate, sent.get("bpm", ()))
        for values in map(dict, sent.get("samples", ())):
            found.append(_SAMPLE_TYPES[values.pop("type")](**values))
        return found


def wire_sample(sample: Sample) -> Json:
    """A sample as an entry of a batch's `samples`. Ticks are not sent: the service has a clock."""
    wire: Json = {"type": _WIRE_NAMES.get(type(sample), type(sample).__name__.lower())}
    for field in fields(sample):
        if (value := getattr(sample, field.name)) != field.default:
            wire[field.name] = value
    return wire
