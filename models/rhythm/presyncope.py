"""A sustained fall in beat-to-beat pressure, as before a faint.

A vasovagal faint is a sag over minutes and then a collapse, with a narrowing pulse and often a
slowing heart. Three things look like it and are told apart by their shape: the dip on standing is
over within half a minute, a recalibration jumps from one level to another, and raising the
measured hand lowers both pressures alike. docs/studies/presyncope.md gives the sources.
"""

from collections import deque
from dataclasses import dataclass, field
from statistics import median

from models.rhythm.detector import Context, Detector
from models.rhythm.finding import Finding

_SIDE_BEATS = 12  # on each side of a step
_LEVEL_BEATS = 7
_STEP_MMHG, _SURE_STEP_MMHG = 12.0, 20.0
_JUMP_MMHG = 15.0
_BLOCK_S = 10.0
_BASELINE_BLOCKS, _RECENT_BLOCKS, _LEAST_BLOCKS = 90, 18, 2
_LONGEST_BEAT_S = 4.0  # a dropout is no evidence, however long
_FORGET_AFTER_S = 300.0
_SAG_SHARE = 0.92
_SAG_S, _COLLAPSE_S, _SAG_WHILE_SLOWING_S = 25.0, 18.0, 8.0
_LOW_S, _LOW_WHILE_QUICKENING_S = 4.0, 15.0
_QUICKENING_SHARE = 1.2
_SLOWING_SHARE = 0.85
_NARROWING_SHARE = 0.9
_COLLAPSE_SHARE = 0.7
_REBOUND_MMHG = 8.0
_RECOVERED_S = 10.0
_FALL_SHARE, _DEEP_FALL_SHARE = 0.82, 0.78
_LOW_MMHG, _HIGHEST_LIMIT_MMHG = 90.0, 110.0  # 90 is the usual bound of hypotension
_SLOWING_MARGIN_MMHG, _RELEASE_MARGIN_MMHG = 5, 5
_MOST_SAG_S = _SAG_S + 10
# As shares of a step: how much comes within one beat or three, and the noise it is believed in.
_SHEER_SHARE, _ABRUPT_SHARE, _SHEER_NOISE, _ABRUPT_NOISE = 0.85, 0.75, 0.55, 0.38


def is_possible_pressure(sbp_mmhg: float, dbp_mmhg: float) -> bool:
    """False for NaN, for a cuff that reads nothing, and for a calibration's pulseless plateau."""
    return 35 <= sbp_mmhg <= 300 and 15 <= dbp_mmhg <= 200 and sbp_mmhg - dbp_mmhg >= 6


def _limit_mmhg(usual_mmhg: float) -> float:
    """About a fifth down. The cap keeps the return from effort or fright from counting."""
    floor_mmhg = max(_LOW_MMHG, _DEEP_FALL_SHARE * usual_mmhg)
    return min(_FALL_SHARE * usual_mmhg, floor_mmhg, _HIGHEST_LIMIT_MMHG)


def _last(values: deque[float], count: int) -> list[float]:
    return list(values)[-count:]


def _spread(values: list[float], centre: float) -> float:
    return median([abs(value - centre) for value in values])


def _beats() -> deque[float]:
    return deque(maxlen=2 * _SIDE_BEATS + 1)


def _blocks() -> deque[float]:
    return deque(maxlen=_BASELINE_BLOCKS)


@dataclass(slots=True)
class PresyncopeDetector(Detector):
    """Compares the last few beats with the wearer's own last quarter of an hour."""

    sbp_mmhg: deque[float] = field(default_factory=_beats)
    pulse_mmhg: deque[float] = field(default_factory=_beats)
    block_sbp_mmhg: deque[float] = field(default_factory=_blocks)
    block_pulse_mmhg: deque[float] = field(default_factory=_blocks)
    block_bpm: deque[float] = field(default_factory=lambda: deque(maxlen=_RECENT_BLOCKS))
    block_s: float = 0.0
    usual_sbp_mmhg: float = 0.0
    usual_pulse_mmhg: float = 0.0
    usual_bpm: float = 0.0
    stepped_down_mmhg: float = 0.0
    last_s: float | None = None
    sag_s: float = 0.0
    low_s: float = 0.0
    jump_from_mmhg: float = 0.0
    jump_beats: int = 0
    release_mmhg: float = 0.0
    recovered_s: float = 0.0
    seen: str | None = None
    baseline_lost: bool = False  # what is "usual" has been learned during the fall itself

    def on_pressure(self, now: Context, sbp_mmhg: float, dbp_mmhg: float) -> Finding | None:
        return self.update(now.t_s, sbp_mmhg, dbp_mmhg, now.bpm)

    def resume(self, now: Context, finding: Finding) -> None:
        self.seen, self.baseline_lost = finding.seen, True
        self.release_mmhg = _HIGHEST_LIMIT_MMHG + _RELEASE_MARGIN_MMHG

    def update(
        self, t_s: float, sbp_mmhg: float, dbp_mmhg: float, bpm: float | None
    ) -> Finding | None:
        """Take one beat's pressure. The finding is returned for as long as it holds."""
        if is_possible_pressure(sbp_mmhg, dbp_mmhg):
            elapsed_s = 0.0 if self.last_s is None else max(0.0, t_s - self.last_s)
            self.last_s = t_s
            if elapsed_s > _FORGET_AFTER_S:
                self._forget()
            self._take(min(elapsed_s, _LONGEST_BEAT_S), float(sbp_mmhg), float(dbp_mmhg), bpm)
        return Finding(self.seen) if self.seen else None

    def _take(self, beat_s: float, sbp_mmhg: float, dbp_mmhg: float, bpm: float | None) -> None:
        self._watch_jump(sbp_mmhg)
        self.sbp_mmhg.append(sbp_mmhg)
        self.pulse_mmhg.append(sbp_mmhg - dbp_mmhg)
        if len(self.sbp_mmhg) < 2 * _SIDE_BEATS + 1:
            return
        if not self.seen:
            self._absorb_step()
        self.block_s += beat_s
        if self.block_s >= _BLOCK_S:
            self._close_block(bpm)
        level_mmhg = median(_last(self.sbp_mmhg, _LEVEL_BEATS))
        if self.seen:
            self._check_recovery(beat_s, level_mmhg)
        elif len(self.block_sbp_mmhg) >= _LEAST_BLOCKS:
            self._check_fall(beat_s, level_mmhg, bpm)

    def _forget(self) -> None:
        """An open finding stays: only a measured recovery ends it."""
        for values in (self.sbp_mmhg, self.pulse_mmhg, self.block_sbp_mmhg, self.block_pulse_mmhg):
            values.clear()
        self.block_bpm.clear()
        self.sag_s = self.low_s = self.usual_bpm = self.stepped_down_mmhg = 0.0

    def _watch_jump(self, sbp_mmhg: float) -> None:
        """After a drop within one beat, wait until there are enough beats to tell a step."""
        if self.jump_beats:
            came_back = sbp_mmhg > self.jump_from_mmhg - _JUMP_MMHG / 2
            self.jump_beats = 0 if came_back else self.jump_beats - 1
        elif len(self.sbp_mmhg) >= 2:
            self.jump_from_mmhg = min(self.sbp_mmhg[-1], self.sbp_mmhg[-2])
            if sbp_mmhg <= self.jump_from_mmhg - _JUMP_MMHG:
                self.jump_beats = _SIDE_BEATS + 1

    def _absorb_step(self) -> None:
        """If the middle beat parts two steady levels, move the history to the new one."""
        beats = list(self.sbp_mmhg)
        before, after = beats[:_SIDE_BEATS], beats[-_SIDE_BEATS:]
        old_mmhg, new_mmhg = median(before), median(after)
        step_mmhg = new_mmhg - old_mmhg
        if abs(step_mmhg) < _STEP_MMHG:
            return
        # A jump within a beat or two is believed through more noise than one over several.
        at_once = (after[0] - before[-1]) / step_mmhg
        sheer = abs(step_mmhg) >= _SURE_STEP_MMHG and at_once >= _SHEER_SHARE
        noise = (_spread(before, old_mmhg) + _spread(after, new_mmhg)) / abs(step_mmhg)
        abrupt = (median(after[:3]) - median(before[-3:])) / step_mmhg >= _ABRUPT_SHARE
        if not abrupt or noise > (_SHEER_NOISE if sheer else _ABRUPT_NOISE):
            return
        pulses = list(self.pulse_mmhg)
        pulse_step_mmhg = median(pulses[-_SIDE_BEATS:]) - median(pulses[:_SIDE_BEATS])
        for index in range(_SIDE_BEATS):
            self.sbp_mmhg[index] += step_mmhg
            self.pulse_mmhg[index] += pulse_step_mmhg
        # A step back up to the usual level ends a fall; it does not raise what is usual.
        share = 1.0
        if step_mmhg > 0:
            share = min(1.0, max(0.0, new_mmhg - self.usual_sbp_mmhg) / step_mmhg)
        for index in range(len(self.block_sbp_mmhg)):
            self.block_sbp_mmhg[index] += share * step_mmhg
            self.block_pulse_mmhg[index] += share * pulse_step_mmhg
        self.usual_sbp_mmhg += share * step_mmhg
        self.usual_pulse_mmhg += share * pulse_step_mmhg
        if step_mmhg <= -_SURE_STEP_MMHG or step_mmhg > 0:
            self.stepped_down_mmhg = max(0.0, self.stepped_down_mmhg - step_mmhg)
        self.low_s = 0.0

    def _close_block(self, bpm: float | None) -> None:
        self.block_s = 0.0
        self.stepped_down_mmhg *= 1 - 1 / _BASELINE_BLOCKS
        # Only the older beats: a step among the newer ones has not been looked for yet.
        self.block_sbp_mmhg.append(median(list(self.sbp_mmhg)[:_SIDE_BEATS]))
        self.block_pulse_mmhg.append(median(list(self.pulse_mmhg)[:_SIDE_BEATS]))
        recent_mmhg = median(_last(self.block_sbp_mmhg, _RECENT_BLOCKS))
        self.usual_sbp_mmhg = max(median(self.block_sbp_mmhg), recent_mmhg)
        self.usual_pulse_mmhg = median(self.block_pulse_mmhg)
        if bpm and 0 < bpm < 400:
            self.block_bpm.append(float(bpm))
            self.usual_bpm = median(self.block_bpm)

    def _check_fall(self, beat_s: float, level_mmhg: float, bpm: float | None) -> None:
        usual_mmhg = self.usual_sbp_mmhg
        if level_mmhg > _SAG_SHARE * usual_mmhg:
            self.sag_s, self.low_s = max(0.0, self.sag_s - beat_s), 0.0
            return
        self.sag_s = min(_MOST_SAG_S, self.sag_s + beat_s)
        slowing = bpm is not None and 0 < bpm <= _SLOWING_SHARE * self.usual_bpm
        # Measured on the scale from before a step, or the step would make a small fall look grave.
        shift_mmhg = self.stepped_down_mmhg
        margin_mmhg = _SLOWING_MARGIN_MMHG if slowing else 0
        limit_mmhg = _limit_mmhg(usual_mmhg + shift_mmhg) - shift_mmhg + margin_mmhg
        pulse_mmhg = median(_last(self.pulse_mmhg, _LEVEL_BEATS))
        collapsed = level_mmhg + shift_mmhg <= _COLLAPSE_SHARE * (usual_mmhg + shift_mmhg)
        narrowed = pulse_mmhg <= _NARROWING_SHARE * self.usual_pulse_mmhg
        low = level_mmhg <= limit_mmhg and (narrowed or collapsed)
        self.low_s = self.low_s + beat_s if low else max(0.0, self.low_s - beat_s)
        if not low:
            return
        if slowing:
            sustained = self.sag_s >= _SAG_WHILE_SLOWING_S and self.low_s >= _LOW_S
        elif self.jump_beats:
            sustained = False
        elif self._quickening(bpm):
            sustained = self.sag_s >= _SAG_S and self.low_s >= _LOW_WHILE_QUICKENING_S
        else:
            sustained = (
                self.sag_s >= (_COLLAPSE_S if collapsed else _SAG_S) and self.low_s >= _LOW_S
            )
        if sustained and not self._rebounding():
            self.release_mmhg, self.recovered_s = limit_mmhg + _RELEASE_MARGIN_MMHG, 0.0
            rate = f", and the rate from {self.usual_bpm:.0f} to {bpm:.0f} bpm" if slowing else ""
            self.seen = (
                f"Systolic pressure has fallen from {usual_mmhg:.0f} "
                f"to {level_mmhg:.0f} mmHg{rate}."
            )

    def _quickening(self, bpm: float | None) -> bool:
        """A rate that has just leapt is the reflex of standing up or straining, still at work."""
        earlier = _last(self.block_bpm, 4)
        return bool(bpm and earlier and bpm >= _QUICKENING_SHARE * earlier[0])

    def _rebounding(self) -> bool:
        beats = list(self.sbp_mmhg)
        lowest_mmhg = min(median(beats[start : start + 5]) for start in range(len(beats) - 4))
        return median(beats[-5:]) >= lowest_mmhg + _REBOUND_MMHG

    def _check_recovery(self, beat_s: float, level_mmhg: float) -> None:
        self.baseline_lost = self.baseline_lost and len(self.block_sbp_mmhg) < _BASELINE_BLOCKS
        settled = level_mmhg >= max(_LOW_MMHG, _SAG_SHARE * self.usual_sbp_mmhg)
        recovered = level_mmhg >= self.release_mmhg or (settled and not self.baseline_lost)
        self.recovered_s = self.recovered_s + beat_s if recovered else 0.0
        if self.recovered_s >= _RECOVERED_S:
            self.seen, self.sag_s, self.low_s, self.baseline_lost = None, 0.0, 0.0, False
