"""What the onset model sees of the latest intervals, and which beats it is asked about.

Training and the engine both call these functions, one beat at a time. A released feature keeps its
formula. docs/onset.md describes them.
"""

from itertools import accumulate, pairwise

import numpy as np

from models.arrays import median_of

HISTORY_BEATS = 96
RUN_BEATS = 10
FAST_MS = 500.0  # 120 bpm
VERY_FAST_MS = 310.0  # 194 bpm

_QUICKER = 0.92  # than the rhythm before. Steady exercise and steady AF are spared the model
_LONGEST_RUN_BEATS = 48
_FEWEST_EARLIER_BEATS = 5
_COARSEST_GRID_MS = 10.0  # a smaller change would only tell which recorder made it
_JUMP_MS = 40.0
# Cycles a millisecond, spaced so that an interval of a second cannot slip between two of them.
_CLOCK_TICKS = 1 / np.arange(56.0, 72.1, 0.5)  # a strap that follows movement counts in these
_HIDDEN_CYCLES = 1 / np.geomspace(170, 300, 24)  # flutter, of which a sensor skips some beats
_RADIANS_A_MS = 2 * np.pi * np.r_[_CLOCK_TICKS, _HIDDEN_CYCLES]

FEATURE_NAMES = (
    *("run_ms", "run_beats", "clean_beats_before", "beats_since_gap"),
    *("to_near", "to_usual", "to_fastest_before", "entry_step", "settling", "trend"),
    *("slowest_10", "fastest_10", "last_3", "shortest_ms", "median_16_ms", "median_28_ms"),
    *("step_6", "step_10", "step_16", "step_28", "spread_10", "spread_run", "step_run"),
    *("strays_16", "strays_28", "very_fast_28", "jumps_10", "jumps_28", "second_step_10"),
    *("pairs_to_usual", "kept_rhythm", "clock_fit_10", "clock_fit_28", "hidden_cycle_fit"),
    *("step_before", "longest_before", "doubled_before", "very_fast_before"),
)


def is_worth_judging(recent_ms: list[float]) -> bool:
    """A cheap test of whether the latest beat ends a run that is very fast, or fast and new."""
    last_ms = sorted(recent_ms[-12:])
    if recent_ms[-1] >= FAST_MS or len(last_ms) < RUN_BEATS:
        return False
    if last_ms[RUN_BEATS - 1] >= FAST_MS:  # no run, unless the sensor is skipping beats of one
        return recent_ms[-1] < VERY_FAST_MS and sorted(recent_ms[-28:])[1] < VERY_FAST_MS
    run_ms = median_of(recent_ms[-7:])
    return run_ms < VERY_FAST_MS or any(
        len(earlier_ms) >= _FEWEST_EARLIER_BEATS and run_ms < _QUICKER * median_of(earlier_ms)
        for earlier_ms in (recent_ms[-24:-RUN_BEATS], recent_ms[-56:-24])
    )


def run_and_before_ms(recent_ms: list[float]) -> tuple[float, float]:
    """The typical interval now, and just before the run. They are equal if no start was seen."""
    run_ms = median_of(recent_ms[-RUN_BEATS:])
    earlier_ms = recent_ms[: -_run_beats(recent_ms, run_ms)]
    seen = len(earlier_ms) >= _FEWEST_EARLIER_BEATS
    return run_ms, median_of(earlier_ms[-14:]) if seen else run_ms


def onset_features(recent_ms: list[float], since_gap: int) -> list[float]:
    """The values of `FEATURE_NAMES`, for a beat that `is_worth_judging`.

    Args:
        recent_ms: Up to `HISTORY_BEATS` intervals, the latest last.
        since_gap: How many of them came after the latest missing time.
    """
    run_ms = median_of(recent_ms[-RUN_BEATS:])
    beats = _run_beats(recent_ms, run_ms)
    whole_ms, earlier_ms = recent_ms[-beats:], recent_ms[:-beats]
    if len(earlier_ms) < _FEWEST_EARLIER_BEATS:
        earlier_ms = [run_ms] * _FEWEST_EARLIER_BEATS  # no sign of a change
    lately_ms, usual_ms = earlier_ms[-24:], median_of(earlier_ms)
    last_10_ms, last_16_ms, last_28_ms = recent_ms[-10:], recent_ms[-16:], recent_ms[-28:]
    ordered_ms, whole_ordered_ms = sorted(last_10_ms), sorted(whole_ms)
    steps_ms = _steps(last_28_ms)
    pairs_ms = [first + second for first, second in pairwise(last_16_ms)]
    fits = np.cos(np.multiply.outer(last_28_ms, _RADIANS_A_MS))
    fit_10, fit_28 = fits[-10:].sum(axis=0) / 10, fits.sum(axis=0) / len(fits)
    clocks = len(_CLOCK_TICKS)

    def change(change_ms: float) -> float:
        return max(change_ms, _COARSEST_GRID_MS) / run_ms

    return [
        run_ms,
        beats,
        max(-10, min(since_gap - beats, 20)),
        min(since_gap, 30),
        run_ms / median_of(earlier_ms[-8:]),
        run_ms / usual_ms,
        run_ms / sorted(earlier_ms)[len(earlier_ms) // 4],
        median_of(whole_ms[1:6]) / median_of(earlier_ms[-5:]),
        change(median_of(whole_ms[:7]) - run_ms),
        change(median_of(last_10_ms[:5]) - median_of(last_10_ms[5:])),
        change(ordered_ms[-1] - run_ms),
        change(run_ms - ordered_ms[0]),
        change(max(last_10_ms[-3:]) - run_ms),
        sorted(last_16_ms)[1],
        median_of(last_16_ms),
        median_of(last_28_ms),
        *(change(_mean_but_largest(steps_ms[1 - count :])) for count in (6, 10, 16, 28)),
        change(ordered_ms[-3] - ordered_ms[2]),
        change(whole_ordered_ms[-1 - beats // 5] - whole_ordered_ms[beats // 5]),
        change(_mean_but_largest(_steps(whole_ms))),
        _share_over(last_16_ms, 1.35 * run_ms),
        _share_over(last_28_ms, 1.35 * run_ms),
        1 - _share_over(last_28_ms, VERY_FAST_MS),
        _share_over(steps_ms[-9:], _JUMP_MS),
        _share_over(steps_ms, _JUMP_MS),
        change(_mean_but_largest(_steps(last_10_ms[::2]) + _steps(last_10_ms[1::2]))),
        median_of([abs(pair_ms / usual_ms - 1) for pair_ms in pairs_ms]),
        _kept_rhythm(last_28_ms, usual_ms),
        float(fit_10[:clocks].max()),
        float(fit_28[:clocks].max()),
        float(fit_28[clocks:].max()),
        max(median_of(_steps(lately_ms)), _COARSEST_GRID_MS) / usual_ms,
        max(*lately_ms, 1.1 * usual_ms) / usual_ms,
        _share_over(lately_ms, 1.7 * usual_ms),
        1 - _share_over(lately_ms, VERY_FAST_MS),
    ]


def _run_beats(recent_ms: list[float], run_ms: float) -> int:
    """How far back the rate has been nearer to the run's than to the one before it."""
    before_ms = max(median_of(recent_ms[-24:]), median_of(recent_ms[-72:][:24]))
    margin_ms = min(max((before_ms - run_ms) / 2, 0.06 * run_ms), 0.4 * run_ms)
    votes = [
        1 if rr_ms < run_ms + margin_ms else -1
        for rr_ms in recent_ms[: -_LONGEST_RUN_BEATS - 1 : -1]
    ]
    tallies = list(accumulate(votes))
    return max(tallies.index(max(tallies)) + 1, _FEWEST_EARLIER_BEATS)


def _kept_rhythm(run_ms: list[float], usual_ms: float) -> float:
    """The share of intervals that are the earlier rhythm cut up by false beats."""
    kept = start = 0
    while start < len(run_ms):
        pieces, sum_ms = 0, 0.0
        for rr_ms in run_ms[start : start + 3]:
            pieces, sum_ms = pieces + 1, sum_ms + rr_ms
            if sum_ms > 0.92 * usual_ms:
                break
        fits = abs(sum_ms - usual_ms) < 0.08 * usual_ms
        kept, start = kept + pieces * (fits and pieces > 1), start + (pieces if fits else 1)
    return kept / len(run_ms)


def _steps(rr_ms: list[float]) -> list[float]:
    return [abs(second - first) for first, second in pairwise(rr_ms)]


def _mean_but_largest(values: list[float]) -> float:
    """The largest step is forgiven: it is the way into the run, or one capture beat."""
    return (sum(values) - max(values)) / (len(values) - 1)


def _share_over(values: list[float], limit: float) -> float:
    return len([value for value in values if value > limit]) / len(values)
