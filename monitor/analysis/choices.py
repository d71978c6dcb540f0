"""What the user may choose about an analysis."""

from dataclasses import dataclass
from typing import get_args

from devices.errors import BeatwardError
from monitor.analysis.detrending import USUAL_SMOOTHING, Detrending
from monitor.analysis.spans import Span
from monitor.analysis.threshold_correction import THRESHOLDS_MS

_SMOOTHING_RANGE = (10, 100_000)
_MOST_SEGMENTS = 100


@dataclass(frozen=True)
class Choices:
    """`span` narrows the whole analysis. Each of `segments` gets its own HRV as well.

    Raises BeatwardError for a choice that does not exist.
    """

    span: Span | None = None
    segments: tuple[Span, ...] = ()
    correction: str = "automatic"
    detrend: Detrending = "none"
    smoothing: float = USUAL_SMOOTHING

    def __post_init__(self) -> None:
        for option, value, known in (
            ("--correction", self.correction, ("automatic", *THRESHOLDS_MS)),
            ("--detrend", self.detrend, get_args(Detrending)),
        ):
            if value not in known:
                raise BeatwardError(f"{option} must be one of {', '.join(known)}, not {value!r}")
        least, most = _SMOOTHING_RANGE
        if not least <= self.smoothing <= most:
            raise BeatwardError(f"--smoothing must be from {least} to {most}")
        names = [segment.name for segment in self.segments]
        if len(names) > _MOST_SEGMENTS:
            raise BeatwardError(f"there are more than the limit of {_MOST_SEGMENTS} segments")
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise BeatwardError(f"two segments are named {twice!r}")
