"""What the engine tells a beat-by-beat detector."""

from typing import Any, ClassVar, Protocol

from models.rhythm.finding import Finding


class Context(Protocol):
    """The wearer as of the latest sample, on the beat clock."""

    t_s: float
    usable_at_s: float  # the latest usable beat or rate
    settings: Any  # the engine's WearerSettings

    @property
    def bpm(self) -> float | None: ...


class Detector:
    """Override what you need: the rest is never called. Each returns the finding that holds now."""

    __slots__ = ()
    momentary: ClassVar[bool] = False  # a finding is over as soon as it is returned

    def on_beat(self, now: Context, rr_ms: float) -> Finding | None:
        """An interval of 0.1 to 3 s, whatever its flag."""

    def on_long_interval(self, now: Context, rr_ms: float, contact: bool) -> Finding | None:
        """An interval of 3 s or more. `contact` is true if the sensor says that contact held."""

    def on_rate(self, now: Context, duration_s: float, bpm: float) -> Finding | None:
        """A rate from a band that is sending no intervals."""

    def on_pressure(self, now: Context, sbp_mmhg: float, dbp_mmhg: float) -> Finding | None:
        """One beat's pressure."""

    def on_gap(self, now: Context) -> Finding | None:
        """Time without usable data, up to now."""

    def resume(self, now: Context, finding: Finding) -> None:
        """Take over an episode whose history is lost, and hold it until it is seen to be over."""
        if not self.momentary:
            raise NotImplementedError(f"{type(self).__name__} needs a resume method")
