"""One ECG lead on a recording's clock."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from devices.samples import Beat, Ecg, Gap, Rate, Sample

FRAME_S = 0.5  # about what a strap sends at a time

_SAMPLES_A_BLOCK = 2**16


@dataclass(eq=False)
class EcgTrace:
    """Evenly spaced samples, except where some are missing.

    Attributes:
        microvolts: The samples, all finite.
        t_s: The time of each, rising.
        rate_hz: How many make a second.
        lead: What the file calls the lead; empty if it does not say.
    """

    microvolts: np.ndarray
    t_s: np.ndarray
    rate_hz: float
    lead: str = ""

    def gaps_s(self) -> np.ndarray:
        """The time missing before each sample; NaN where it follows straight on."""
        missing_s = np.full(len(self.t_s), np.nan)
        for stretch in self.stretches()[1:]:
            missing_s[stretch.start] = self._lost_s(stretch)
        return missing_s

    def stretches(self) -> list[slice]:
        """The runs of samples with none missing."""
        edges = [0]
        for first in range(0, len(self.t_s), _SAMPLES_A_BLOCK):
            steps_s = np.diff(self.t_s[first : first + _SAMPLES_A_BLOCK + 1])
            edges += (first + 1 + np.flatnonzero(steps_s > 1.5 / self.rate_hz)).tolist()
        edges.append(len(self.t_s))
        return [slice(first, end) for first, end in pairwise(edges) if end > first]

    def between(self, from_s: float, until_s: float) -> "EcgTrace":
        """The samples from `from_s` up to, but without, `until_s`. Nothing is copied."""
        chosen = slice(*self.t_s.searchsorted([from_s, until_s]))
        return EcgTrace(self.microvolts[chosen], self.t_s[chosen], self.rate_hz, self.lead)

    def frames(self, frame_s: float = FRAME_S) -> Iterator[Ecg]:
        """The trace in short frames, as a strap would send it."""
        size = round(frame_s * self.rate_hz)
        for stretch in self.stretches():
            lost_s = self._lost_s(stretch)
            for first in range(stretch.start, stretch.stop, size):
                end = min(first + size, stretch.stop)
                microvolts = self.microvolts[first:end].tolist()
                yield Ecg(microvolts, self.rate_hz, float(self.t_s[end - 1]), lost_s)
                lost_s = 0.0

    def samples(self, frame_s: float = FRAME_S) -> Iterator[Sample]:
        """The frames of a source that has nothing else, so that a hole in them is a Gap."""
        for frame in self.frames(frame_s):
            if frame.lost_s:
                yield Gap(frame.lost_s, "missing from the recording")
            yield frame

    def among(self, others: Iterable[Sample]) -> Iterator[Sample]:
        """The frames and the same source's other samples, in order of time."""
        frames = self.frames()
        frame = next(frames, None)
        for sample in others:
            if isinstance(sample, (Beat, Rate)):
                while frame and (frame.t_s or 0) <= (sample.t_s or 0):
                    yield frame
                    frame = next(frames, None)
            yield sample
        if frame:
            yield frame
            yield from frames

    def _lost_s(self, stretch: slice) -> float:
        first = stretch.start
        return float(self.t_s[first] - self.t_s[first - 1]) - 1 / self.rate_hz if first else 0.0
