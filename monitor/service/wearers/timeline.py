"""Place a sender's batches on the wearer's beat clock, anchored loosely to the wall clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from devices.samples import Beat, Gap, Pressure, Rate, Sample
from monitor.service.batches import Batch
from monitor.service.messages import Outcome

LATE_AFTER_S = 120.0

_MISSING_SLACK_S = 10.0  # delivery may lag this much before it counts as a gap
_LEAD_CREDIT_S = 20.0  # beats may run ahead of the clock, but earn only this much slack by it
_ORDER_SLACK_S = 2.0


@dataclass(slots=True)
class Timeline:
    """Times are Unix times. The field names are stored, and tests/compat holds them."""

    heard_at_s: float | None = None
    covered_until_s: float | None = None
    measured_until_s: float = 0.0
    stamp_offset_s: float = 0.0

    def place(self, batch: Batch, received_s: float, t_s: float) -> tuple[Outcome, list[Sample]]:
        """The batch's samples for a beat clock now at `t_s`, after a Gap if time went missing."""
        outcome: Outcome = "stored"
        samples, end_s = batch.samples(), batch.time_s or received_s
        if batch.time_s:
            if end_s < self.measured_until_s - _ORDER_SLACK_S:
                return "out_of_order", []
            self.measured_until_s = end_s
            outcome = "late" if received_s - end_s > LATE_AFTER_S else outcome
        timed = [s for s in samples if isinstance(s, (Beat, Rate, Pressure, Gap))]
        if not timed:
            self.heard_at_s = self.heard_at_s or received_s
            return outcome, samples
        # Old data must not pass for a live signal; a sender's slow clock must not fake a silence.
        self.heard_at_s = end_s if outcome == "late" else received_s

        first_s, span_s = _extent(timed)
        known = self.covered_until_s
        missing_s = 0.0 if known is None else end_s - span_s - known
        missing_s = missing_s if missing_s > _MISSING_SLACK_S else 0.0
        if first_s is not None and known is not None:
            if first_s + self.stamp_offset_s < t_s - _ORDER_SLACK_S:  # its clock started again
                missing_s = max(missing_s, 1.0)
                self.stamp_offset_s = t_s + missing_s - first_s
            else:  # its own stamps say what is missing
                missing_s, span_s = 0.0, span_s + first_s + self.stamp_offset_s - t_s
        covered_s = end_s if known is None else known + missing_s + span_s
        self.covered_until_s = min(covered_s, end_s + _LEAD_CREDIT_S)
        if self.stamp_offset_s:
            samples = [_shifted(sample, self.stamp_offset_s) for sample in samples]
        return outcome, [Gap(missing_s, "nothing was sent"), *samples] if missing_s else samples


def _shifted(sample: Sample, by_s: float) -> Sample:
    if isinstance(sample, (Beat, Rate, Pressure)) and sample.t_s is not None:
        return replace(sample, t_s=sample.t_s + by_s)
    return sample


def _extent(samples: Sequence[Beat | Rate | Pressure | Gap]) -> tuple[float | None, float]:
    """Where the samples begin on the sender's clock, if they say, and how long they last."""
    first_s, span_s = None, 0.0
    for sample in samples:
        if isinstance(sample, Gap):
            span_s += sample.duration_s
            continue
        if isinstance(sample, Beat):
            step_s = sample.rr_ms / 1000
        else:
            step_s = float(isinstance(sample, Rate) and sample.t_s is None)
        if sample.t_s is None or first_s is None:
            span_s += step_s
        if sample.t_s is not None:
            first_s = sample.t_s - span_s if first_s is None else first_s
            span_s = max(span_s, sample.t_s - first_s)
    return first_s, span_s
