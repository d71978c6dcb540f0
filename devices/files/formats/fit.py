"""FIT files, from Garmin, Suunto and others: intervals if they were logged, or else the rate."""

from array import array
from datetime import UTC, datetime
from math import isnan, nan

import numpy as np

from devices.files.recording import FileError, Kind, NotARecording, Options, Recording
from devices.files.source import MIB, Source
from devices.files.tables.clock import first_known, place_beats, place_rates

LARGEST_FIT_BYTES = 64 * MIB


def matches(source: Source) -> bool:
    return source.head[8:12] == b".FIT"


def read(source: Source, options: Options) -> list[Recording]:
    import fitdecode

    rr_ms, rr_stamps_s, bpm, bpm_stamps_s = (array("d") for _ in range(4))
    now_s, notes, complete = nan, [], False
    data = source.read(LARGEST_FIT_BYTES)
    try:
        for frame in fitdecode.FitReader(
            data, check_crc=fitdecode.CrcCheck.RAISE, error_handling=fitdecode.ErrorHandling.IGNORE
        ):
            complete = frame.frame_type == fitdecode.FIT_FRAME_CRC
            if frame.frame_type != fitdecode.FIT_FRAME_DATA:
                continue
            if frame.name == "hrv":
                times_s = frame.get_value("time", fallback=None)
                for time_s in times_s if isinstance(times_s, tuple) else [times_s]:
                    if time_s is not None:  # padding
                        rr_ms.append(round(time_s * 1000, 3))
                        rr_stamps_s.append(nan)
            elif frame.name in ("record", "event"):
                stamp = frame.get_value("timestamp", fallback=None)
                now_s = stamp.timestamp() if isinstance(stamp, datetime) else now_s
                # Intervals have no time of their own, and go on while a paused watch writes no
                # records. All that is known is that the latest one had arrived by now.
                if rr_stamps_s and isnan(rr_stamps_s[-1]):
                    rr_stamps_s[-1] = now_s
                if isinstance(rate := frame.get_value("heart_rate", fallback=None), int):
                    bpm.append(rate)
                    bpm_stamps_s.append(now_s)
    except fitdecode.FitEOFError:
        notes.append("the file is cut short: what comes before the cut is read")
    except Exception as error:  # damage reaches fitdecode's own arithmetic, as any kind of error
        if not complete:
            raise FileError(f"is a damaged FIT file: {str(error)[:80]}") from None
        notes.append("bytes after the end of its FIT data are left out")

    use_intervals = bool(rr_ms) and not options.wants_rate
    values = np.array(rr_ms if use_intervals else bpm)
    if not len(values):
        if not complete:
            raise FileError("is a FIT file cut short before any heart data")
        raise NotARecording("this FIT file holds neither beat intervals nor a heart rate")
    stamps_s = np.array(rr_stamps_s if use_intervals else bpm_stamps_s)
    origin_s = first_known(stamps_s)
    if use_intervals:
        t_s, _ = place_beats(values, stamps_s - origin_s, arrival=True)
        shift_s = t_s[0] - values[0] / 1000
        t_s, origin_s = np.round(t_s - shift_s, 6), origin_s + shift_s
    else:
        t_s, _ = place_rates(len(values), stamps_s - origin_s)
    start = datetime.fromtimestamp(origin_s, UTC) if origin_s > 0 else None
    kind: Kind = "rr" if use_intervals else "bpm"
    return [Recording("fit", kind, values, t_s, start=start, notes=notes)]
