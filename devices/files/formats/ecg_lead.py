"""What the ECG formats share: the choice of a lead, units, limits and invalid samples."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from devices.files.ecg_trace import EcgTrace
from devices.files.recording import FileError, NotARecording, Options, Recording
from devices.files.tables.cells import parse_number
from devices.files.text import quoted
from devices.printable import printable

LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 100, 20_000
MOST_SAMPLES = 50_000_000  # a day at 500 Hz
LONGEST_BRIDGE_S = 1.0
LARGEST_MICROVOLTS = 1e7

_LEAD_IN_S = 5.0
_MICROVOLTS_PER = {"nv": 1e-3, "uv": 1.0, "mv": 1e3, "v": 1e6}
_ACCOUNTANTS_NEGATIVE = re.compile(r"\( ?([\d.,][^()]*)\)|([\d.,]+)-")
_ECG_NAME = re.compile(
    r"e[ck]g|^(lead[ _]?)?(ml|d)?(i{1,3}|av[rlf]|(m?v|mcl|ml|cm|cc|cs|d)\d{0,2}r?|v[xyz])$"
)
_OTHER_NAME = re.compile(r"e[emo]g|eda|resp|pleth|ppg|pcg|bp|pap|cvp|sp?o2|acc|temp|flow|annot")


def parse_sample(cell: str) -> float:
    """A waveform has negative values, which a spreadsheet may write as `(0.5)` or `0.5-`."""
    if negative := _ACCOUNTANTS_NEGATIVE.fullmatch(cell):
        return -parse_number(negative[1] or negative[2])
    return parse_number(cell)


def microvolts_per(unit: str) -> float | None:
    """None if `unit` is no voltage."""
    return _MICROVOLTS_PER.get(re.sub("^(?:â?[µμ]|micro)", "u", unit.strip().lower()))


def choose_lead(
    names: Sequence[str], units: Sequence[str], options: Options
) -> tuple[int, list[str]]:
    """The position of the signal that `--column` names, or else of the first ECG; and any note."""
    lowered = [name.strip().lower() for name in names]
    listed = ", ".join(quoted(name) for name in names[:12])
    volts = [at for at, unit in enumerate(units) if microvolts_per(unit)]
    if options.column is not None:
        wanted, numbers = options.column.strip().lower(), map(str, range(1, len(names) + 1))
        found = [at for at, both in enumerate(zip(lowered, numbers, strict=True)) if wanted in both]
        if not found:
            raise FileError(f"has no signal {quoted(options.column)}: its signals are {listed}")
    else:
        found = [at for at, name in enumerate(lowered) if _ECG_NAME.search(name)]
    if usable := [at for at in found if at in volts]:
        return usable[0], []
    if found:
        name, unit = quoted(names[found[0]]), quoted(units[found[0]])
        raise FileError(f"its signal {name} is in {unit}, but an ECG must be in V, mV or uV")
    for at in volts:
        if not _OTHER_NAME.search(lowered[at]):
            return at, [
                f"no signal is named as an ECG, so signal {at + 1} is taken for one; "
                "--column chooses another"
            ]
    raise NotARecording(f"holds no ECG: its signals are {listed or 'none'}")


def check_size(count: int) -> None:
    if count > MOST_SAMPLES:
        raise FileError(f"holds more than the limit of {MOST_SAMPLES:,} ECG samples: split it")


def check_rate(rate_hz: float) -> None:
    if not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
        raise FileError(
            f"its ECG has {rate_hz:.5g} samples a second, and Beatward needs from "
            f"{LOWEST_RATE_HZ} to {HIGHEST_RATE_HZ:,}"
        )


def ecg_recording(
    format_name: str,
    microvolts: np.ndarray,
    rate_hz: float,
    *,
    t_s: np.ndarray | None = None,
    lead: str = "",
    start: datetime | None = None,
    notes: Sequence[str] = (),
) -> Recording:
    """A recording of one lead, whose invalid samples are NaN. Without `t_s`, none is missing.

    Recorders mark a sample invalid when it is off their scale, as the peaks of fibrillation often
    are. A short run is therefore bridged, since a gap would hide the very rhythm that caused it.
    """
    check_rate(rate_hz)
    valid, notes = np.abs(microvolts) < LARGEST_MICROVOLTS, list(notes)
    if t_s is None:
        t_s = np.arange(len(microvolts), dtype=float)
        t_s /= rate_hz
    if not valid.any():
        raise FileError("holds no valid ECG samples")
    microvolts = microvolts.astype(np.float32, copy=False)
    if len(invalid := np.flatnonzero(~valid)):
        known = np.flatnonzero(valid)
        after = known.searchsorted(invalid)
        inside = (after > 0) & (after < len(known))
        at, before, after = invalid[inside], known[after[inside] - 1], known[after[inside]]
        short = t_s[after] - t_s[before] <= LONGEST_BRIDGE_S
        at, before, after = at[short], before[short], after[short]
        share = (at - before) / (after - before)
        microvolts[at] = microvolts[before] + share * (microvolts[after] - microvolts[before])
        valid[at] = True
        notes.append(
            f"{len(invalid):,} ECG samples are invalid: {len(at):,} in short runs are bridged by "
            f"straight lines, and {len(invalid) - len(at):,} are left out"
        )
        microvolts, t_s = microvolts[valid], t_s[valid]
    trace = EcgTrace(microvolts, t_s, rate_hz, printable(lead.strip()[:80]))
    return Recording(format_name, "ecg", microvolts, t_s, start=start, notes=notes, ecg=trace)


def put_beside(beats: Recording, ecg: Recording, first_s: float = 0.0) -> None:
    """Move the ECG to the beats' clock, which stays as it is without one.

    Unless both say when they began, `first_s` is the time of the first sample on that clock.
    Raises FileError if the two do not overlap.
    """
    assert ecg.ecg
    if beats.start and ecg.start and bool(beats.start.tzinfo) == bool(ecg.start.tzinfo):
        first_s = (ecg.start - beats.start).total_seconds()
    ecg.ecg.t_s += first_s
    trace = ecg.ecg.between(0, np.inf)
    if not len(trace.between(beats.t_s[0] - _LEAD_IN_S, beats.t_s[-1] + _LEAD_IN_S).t_s):
        raise FileError("its times cannot be matched to the beats'")
    if first_s < -_LEAD_IN_S:
        beats.notes.append(f"the {-first_s:.0f} s of ECG before its beats are left out")
    beats.ecg = trace
    beats.notes += ecg.notes
