"""What the engine tells a beat-by-beat detector."""

from math import inf
from typing import Any, ClassVar, Literal, Protocol

from models.rhythm.finding import Finding

EcgState = Literal["ordinary", "fibrillation", "no_beats", "unreadable", "running"]
ANY_INTERVAL, NO_INTERVAL = (0.0, inf), (0.0, 0.0)  # answers of `calm_ms`


class Context(Protocol):
    """The wearer as of the latest sample, on the beat clock."""

    t_s: float
    usable_at_s: float  # the latest usable beat or rate
    beat_at_s: float  # the latest beat, usable or not
    link: str | None  # the state of the latest Link
    settings: Any  # the engine's WearerSettings

    @property
    def bpm(self) -> float | None: ...


class Detector:
    """Override what you need: the rest is never called. Each returns the finding that holds now."""

    __slots__ = ()
    momentary: ClassVar[bool] = False  # a finding is over as soon as it is returned

    def on_beat(self, now: Context, rr_ms: float) -> Finding | None:
        """An interval of 0.1 to 3 s, whatever its flag."""

    def calm_ms(self, now: Context) -> tuple[float, float]:
        """Two intervals. No run of beats between them can change what `on_beat` last returned.

        It is only for speed. Such beats go later and together to `on_calm_beats`, not to `on_beat`.
        """
        return NO_INTERVAL

    def on_calm_beats(self, rr_ms: list[float]) -> None:
        """Remember these as `on_beat` would have."""

    def on_long_interval(self, now: Context, rr_ms: float, contact: bool) -> Finding | None:
        """An interval of 3 s or more. `contact` is true if the sensor says that contact held."""

    def on_rate(self, now: Context, duration_s: float, bpm: float) -> Finding | None:
        """A rate from a band that has no intervals."""

    def on_pressure(self, now: Context, sbp_mmhg: float, dbp_mmhg: float) -> Finding | None:
        """One beat's pressure."""

    def on_gap(self, now: Context) -> Finding | None:
        """Time without usable data, up to now."""

    def on_no_beats(self, now: Context, at_s: float, contact: bool | None) -> Finding | None:
        """The band still sends at `at_s`, ahead of the beat clock, but has found no beat."""

    def on_nothing(self, now: Context, at_s: float) -> Finding | None:
        """Nothing at all has arrived, up to `at_s`. It may only be late."""

    def on_ecg(self, now: Context, at_s: float, state: EcgState) -> Finding | None:
        """What the ECG shows at `at_s`, ahead of the beat clock. It is told once a second."""

    def on_link(self, now: Context) -> Finding | None:
        """News of the link."""

    def answer(self) -> None:
        """A person has answered this detector's alert."""

    def resume(self, now: Context, finding: Finding) -> None:
        """Take over an episode whose history is lost, and hold it until it is seen to be over."""
        if not self.momentary:
            raise NotImplementedError(f"{type(self).__name__} needs a resume method")
