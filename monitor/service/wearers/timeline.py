"""Place samples on an engine's beat clock, anchored loosely to the wall clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf

from devices.samples import Beat, Ecg, Gap, NoBeats, Sample
from monitor.engine.strap_beats import LONGEST_LAG_S
from monitor.service.batches import beats_extent, ecg_extent, extent

MISSING_SLACK_S = 10.0  # delivery may lag this much before it counts as a gap
ORDER_SLACK_S = 2.0

_ECG_ENDED_S = 120.0
_LEAD_CREDIT_S = 20.0  # beats may run ahead of the clock, but earn only this much slack by it


@dataclass(slots=True)
class Timeline:
    """Times in `_s` are Unix times. The hole is the latest stretch for which nothing was sent.

    A strap's beats and its ECG tell of the same time. While ECG comes, `streams_t` has where each
    has reached on the beat clock, and one may trail the other by `lag_s`. Only the leader moves
    time on: `shared_s` is how much of the last samples' time had been counted already.
    """

    covered_until_s: float | None = None
    stamp_offset_s: float = 0.0
    hole_from_s: float = 0.0
    hole_until_s: float = 0.0
    hole_until_t: float = 0.0
    streams_t: list[float] = field(default_factory=list)
    lag_s: float = 0.0
    shared_s: float = 0.0
    without_ecg_s: float = 0.0
    has_beats: bool = False

    def place(
        self, samples: Sequence[Sample], end_s: float, t_s: float, slack_s: float = MISSING_SLACK_S
    ) -> Sequence[Sample]:
        """Samples that end at `end_s`, for a beat clock now at `t_s`, after a Gap if need be."""
        if not self.streams_t and Ecg in map(type, samples):
            self.streams_t, self.lag_s = [t_s, t_s], LONGEST_LAG_S
        first_s, span_s = extent(samples)
        if self.streams_t and first_s is not None:  # a Gap may tell of time that the ECG filled
            first_s, span_s = extent(_without_gaps(samples))
        earliest_t, t_s = t_s - ORDER_SLACK_S - self.lag_s, self.reached_t(t_s)
        known_s, hole_until_s = self.covered_until_s, end_s - span_s - _told_silence_s(samples)
        missing_s = 0.0 if known_s is None else hole_until_s - known_s
        missing_s = missing_s if missing_s > slack_s else 0.0
        gap_s = advance_s = missing_s
        if first_s is not None and known_s is not None:
            if first_s + self.stamp_offset_s < earliest_t:  # its clock started again
                gap_s = max(missing_s, 1.0)
                self.stamp_offset_s = t_s + gap_s - first_s
            else:  # its own stamps say what is missing
                gap_s = 0.0
            advance_s = first_s + self.stamp_offset_s - t_s
        if missing_s and known_s is not None:
            self.hole_from_s, self.hole_until_s = known_s, hole_until_s
            self.hole_until_t = t_s + advance_s
        self.shared_s = 0.0
        if self.streams_t:
            advance_s = self._move_streams(samples, t_s, gap_s) - span_s
            self.shared_s = max(0.0, -advance_s)
        covered_s = end_s if known_s is None else known_s + advance_s + span_s
        self.covered_until_s = min(covered_s, end_s + _LEAD_CREDIT_S)
        if self.stamp_offset_s:
            samples = [_shifted(sample, self.stamp_offset_s) for sample in samples]
        return [Gap(gap_s, "nothing was sent"), *samples] if gap_s else samples

    def reached_t(self, t_s: float) -> float:
        """Where the samples have reached. With ECG, that is ahead of the beat clock's `t_s`."""
        return max(self.streams_t) if self.streams_t else t_s

    def _move_streams(self, samples: Sequence[Sample], from_t: float, gap_s: float) -> float:
        """How far the samples move the leading stream on from `from_t`."""
        least_t = from_t + gap_s if gap_s else from_t - self.lag_s
        self.has_beats = self.has_beats or any(isinstance(sample, Beat) for sample in samples)
        # As in the engine, a Gap is the strap's, unless only ECG has come.
        self.streams_t[not self.has_beats] += sum(
            sample.duration_s for sample in samples if isinstance(sample, Gap)
        )
        measured = _without_gaps(samples)
        own, ecg = beats_extent(measured), ecg_extent(measured)
        for stream, (first_s, span_s) in enumerate((own, ecg)):
            if first_s is not None:
                self.streams_t[stream] = first_s + self.stamp_offset_s + span_s
            elif span_s or gap_s:
                self.streams_t[stream] = max(self.streams_t[stream], least_t) + span_s
        if (moved_s := max(self.streams_t) - from_t) > 0:
            self.lag_s = LONGEST_LAG_S + min(moved_s, max(own[1], ecg[1]))
        self.without_ecg_s = 0.0 if ecg[1] else self.without_ecg_s + own[1]
        if self.without_ecg_s > _ECG_ENDED_S:
            self.streams_t, self.lag_s = [], 0.0
        return moved_s

    def in_hole(self, at_s: float) -> bool:
        return self.hole_from_s < at_s <= self.hole_until_s + MISSING_SLACK_S

    def beat_time(self, at_s: float, t_s: float) -> float:
        """Where a past moment lies on a beat clock that now stands at `t_s`."""
        if self.in_hole(at_s):
            return self.hole_until_t - max(0.0, self.hole_until_s - at_s)
        return self.reached_t(t_s) - max(0.0, (self.covered_until_s or at_s) - at_s)


def _without_gaps(samples: Sequence[Sample]) -> list[Sample]:
    return [sample for sample in samples if not isinstance(sample, Gap)]


def _told_silence_s(samples: Sequence[Sample]) -> float:
    """The time at the end of a batch in which the band found no beats.

    It is not missing, and a Gap in its place would hide that a clean rhythm had stopped. If it is
    all that the batch tells, the next beats will show what was missing.
    """
    silent_s = 0.0
    for sample in reversed(samples):
        if isinstance(sample, NoBeats):
            silent_s = max(silent_s, sample.silent_s)
        elif isinstance(sample, (Beat, Ecg, Gap)):
            # An ECG or a Gap has counted that time already.
            counted = not silent_s or isinstance(sample, Gap) or ecg_extent(samples)[1]
            return 0.0 if counted else silent_s
    return inf if silent_s else 0.0


def _shifted(sample: Sample, by_s: float) -> Sample:
    stamp_s = getattr(sample, "t_s", None)
    return sample if stamp_s is None else replace(sample, t_s=stamp_s + by_s)
