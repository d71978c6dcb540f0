"""Place samples on an engine's beat clock, anchored loosely to the wall clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from devices.samples import Gap, Sample
from monitor.service.batches import extent

MISSING_SLACK_S = 10.0  # delivery may lag this much before it counts as a gap
ORDER_SLACK_S = 2.0

_LEAD_CREDIT_S = 20.0  # beats may run ahead of the clock, but earn only this much slack by it


@dataclass(slots=True)
class Timeline:
    """Times in `_s` are Unix times. The hole is the latest stretch for which nothing was sent."""

    covered_until_s: float | None = None
    stamp_offset_s: float = 0.0
    hole_from_s: float = 0.0
    hole_until_s: float = 0.0
    hole_until_t: float = 0.0

    def place(
        self, samples: Sequence[Sample], end_s: float, t_s: float, slack_s: float = MISSING_SLACK_S
    ) -> Sequence[Sample]:
        """Samples that end at `end_s`, for a beat clock now at `t_s`, after a Gap if need be."""
        first_s, span_s = extent(samples)
        known_s, hole_until_s = self.covered_until_s, end_s - span_s
        missing_s = 0.0 if known_s is None else hole_until_s - known_s
        missing_s = missing_s if missing_s > slack_s else 0.0
        gap_s = advance_s = missing_s
        if first_s is not None and known_s is not None:
            if first_s + self.stamp_offset_s < t_s - ORDER_SLACK_S:  # its clock started again
                gap_s = max(missing_s, 1.0)
                self.stamp_offset_s = t_s + gap_s - first_s
            else:  # its own stamps say what is missing
                gap_s = 0.0
            advance_s = first_s + self.stamp_offset_s - t_s
        if missing_s and known_s is not None:
            self.hole_from_s, self.hole_until_s = known_s, hole_until_s
            self.hole_until_t = t_s + advance_s
        covered_s = end_s if known_s is None else known_s + advance_s + span_s
        self.covered_until_s = min(covered_s, end_s + _LEAD_CREDIT_S)
        if self.stamp_offset_s:
            samples = [_shifted(sample, self.stamp_offset_s) for sample in samples]
        return [Gap(gap_s, "nothing was sent"), *samples] if gap_s else samples

    def in_hole(self, at_s: float) -> bool:
        return self.hole_from_s < at_s <= self.hole_until_s + MISSING_SLACK_S

    def beat_time(self, at_s: float, t_s: float) -> float:
        """Where a past moment lies on a beat clock that now stands at `t_s`."""
        if self.in_hole(at_s):
            return self.hole_until_t - max(0.0, self.hole_until_s - at_s)
        return t_s - max(0.0, (self.covered_until_s or at_s) - at_s)


def _shifted(sample: Sample, by_s: float) -> Sample:
    stamp_s = getattr(sample, "t_s", None)
    return sample if stamp_s is None else replace(sample, t_s=stamp_s + by_s)
