"""The log of a band's raw packets that `beatward watch --record` writes."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from devices.ble.decoder import MEASUREMENT, POLAR_DATA, Packet
from devices.ble.packet_log import COLUMNS, parse_packet, play
from devices.files.recording import FileError, Options, Recording, Skips
from devices.files.source import Source
from devices.files.text import PADDING, lines, opening_text, quoted
from devices.samples import Beat, Ecg, Link, Rate, Sample

_MOST_PACKETS = 3_000_000  # over a week with ECG
_LONGEST_S = 4e9
_OUT_OF_ORDER_S = 1.0
_TITLE_LINES, _LONGEST_HEADER = 20, 1000
_MOST_NOTES = 10
_ROW = re.compile(rf'[\d.,"]+[,;\t|]"?({MEASUREMENT}|{POLAR_DATA})\b', re.IGNORECASE)


@dataclass(eq=False)
class PacketLog(Recording):
    """Its values are the intervals, or else the rates. Its samples are all that a band gave."""

    packets: list[Packet] = field(default_factory=list)
    rr_in_ms: bool = False

    def samples(self) -> Iterator[Sample]:
        return play(self.packets, rr_in_ms=self.rr_in_ms)


def matches(source: Source) -> bool:
    """By its rows too: with a damaged header, its times would pass for a table of beats."""
    opening = opening_text(source).splitlines()[:_TITLE_LINES]
    return any(map(_header, opening)) or any(map(_ROW.match, opening))


def read(source: Source, options: Options) -> list[Recording]:
    if options.unit not in (None, "ms"):
        raise FileError("is a packet log, whose only --unit is ms, for a band that needs ,rr-ms")
    log = PacketLog("packet_log", "rr", np.empty(0), np.empty(0), rr_in_ms=options.unit == "ms")
    log.packets = list(_packets(source, log.skipped))
    if not log.packets:
        fault = "; line {}: {}".format(*log.skipped[0]) if log.skipped else ""
        raise FileError(f"is a packet log with no packets{fault}")
    beats, rates, faults, ecg_s = [], [], [], 0.0
    for sample in log.samples():
        match sample:
            case Beat():
                beats.append((sample.rr_ms, sample.t_s, sample.suspect or sample.contact is False))
            case Rate() if sample.bpm:
                rates.append((sample.bpm, sample.t_s, False))
            case Ecg():
                ecg_s += len(sample.microvolts) / sample.rate_hz
            case Link() if sample.detail:
                faults.append(sample.detail)
    log.kind = "bpm" if len(rates) > len(beats) else "rr"
    log.values, log.t_s, suspect = np.array(rates if log.kind == "bpm" else beats).reshape(-1, 3).T
    log.suspect, log.notes = suspect.astype(bool), list(dict.fromkeys(faults))[:_MOST_NOTES]
    if ecg_s:
        log.notes.append(f"it holds {ecg_s:.0f} s of ECG as well")
    return [log]


def _cells(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip(PADDING).lower() for cell in cells]


def _header(line: str) -> tuple[str, list[int]] | None:
    """The separator, and where each of the columns is."""
    if len(line) < _LONGEST_HEADER and "characteristic" in line.lower():
        for separator in ",;\t|":
            if set(COLUMNS) <= set(names := _cells(line, separator)):
                return separator, [names.index(name) for name in COLUMNS]
    return None


def _packets(source: Source, skipped: Skips) -> Iterator[Packet]:
    rows = lines(source)
    if not (header := next(filter(None, (_header(line) for _, line in rows)), None)):
        raise FileError(f"looks like a packet log, but lacks the header {','.join(COLUMNS)}")
    separator, columns = header
    latest_s = -math.inf
    for count, (number, line) in enumerate(rows):
        if count == _MOST_PACKETS:
            raise FileError(f"holds more than the limit of {_MOST_PACKETS:,} packets")
        try:
            if not any(cells := _cells(line, separator)):
                continue
            if len(cells) <= max(columns):
                raise ValueError("it has too few columns")
            packet = _packet(*(cells[column] for column in columns))
        except (ValueError, csv.Error) as error:
            skipped.add(number, str(error))
            continue
        if packet.t_s < latest_s - _OUT_OF_ORDER_S:
            raise FileError(
                f"line {number}: t_s runs backwards, from {latest_s:g} to {packet.t_s:g}"
            )
        latest_s = max(latest_s, packet.t_s)
        yield packet._replace(t_s=latest_s)


def _packet(time: str, name: str, value: str) -> Packet:
    try:
        t_s = float(time.replace(",", "."))
    except ValueError:
        t_s = math.nan
    if not abs(t_s) < _LONGEST_S:
        raise ValueError(f"{quoted(time)} is not a time in seconds")
    return parse_packet(t_s, name, value)
