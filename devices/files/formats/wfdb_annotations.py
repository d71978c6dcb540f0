"""PhysioNet's WFDB annotation files (the MIT format), with their headers.

Decoded here because importing `wfdb` and calling `rdann` takes over a second for a day's record,
and `rdann` cannot read from memory. The tests hold the two equal on real records.
"""

import re
from pathlib import Path, PurePath
from typing import NamedTuple

import numpy as np

from devices.files.formats.wfdb_header import Header, parse_header
from devices.files.recording import FileError, NotARecording, Options, Recording
from devices.files.source import MIB, Source
from devices.files.text import encoding_of, naming

# A ventricular flutter wave (`!`) is a beat, as it is to the WFDB library's `isqrs`.
BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?!")

_SYMBOLS = np.array(list(' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'.ljust(59)))
_COMMENT, _SKIP, _AUX = 22, 59, 63
_LAST_STANDARD_CODE = 41
_LARGEST_BYTES = 32 * MIB
_RESOLUTION = re.compile(r"## time resolution: (\d{1,9}\.?\d*)")


class Annotations(NamedTuple):
    t_s: np.ndarray
    symbols: list[str]
    notes: list[str]
    header: Header


def read_annotations(path: Path | str) -> Annotations:
    """Every annotation of a file, labels included: ground truth, never engine input."""
    with naming(str(path)):
        return _annotations(Source.of(path), Options())


def matches(source: Source) -> bool:
    """The format has no signature: it is 16-bit words of known codes, most of them beats."""
    head = source.head
    words = np.frombuffer(head, "<u2", len(head) // 2)
    if len(words) < 2:
        return False
    codes = words >> 10
    if source.beside(".hea") and PurePath(source.name).suffix.lower() not in (".dat", ".hea"):
        return encoding_of(head) is None or (words[-1] == 0 and words[-2] != 0)
    return bool(
        encoding_of(head) is None
        and np.mean((codes <= _LAST_STANDARD_CODE) | (codes >= _SKIP)) > 0.95
        and np.mean((codes >= 1) & (codes <= 13)) > 0.2
    )


def read(source: Source, options: Options) -> list[Recording]:
    """Beat times only: a label decides whether an annotation is a beat, and nothing else."""
    t_s, symbols, _, header = _annotations(source, options)
    beats_s = np.unique(t_s[np.array([symbol in BEAT_SYMBOLS for symbol in symbols], bool)])
    if len(beats_s) < 2:
        raise NotARecording(
            "this WFDB annotation file marks no beats: they may be in another one of the record, "
            "such as its .qrs"
        )
    rr_ms = np.round(np.diff(beats_s) * 1000, 6)
    return [
        Recording("wfdb", "rr", rr_ms, beats_s[1:], start=header.start, end_s=header.duration_s)
    ]


def _annotations(source: Source, options: Options) -> Annotations:
    ticks, codes, notes = _decode(source.read(_LARGEST_BYTES))
    header = None
    if beside := source.beside(".hea"):
        header = parse_header(beside.read(MIB).decode("utf-8-sig", "replace"))
        if header is None and not options.frequency_hz:
            raise FileError(f"its header {beside.name} is damaged: it has no valid record line")

    definitions = (ticks == 0) & (codes == _COMMENT)
    stated = (_RESOLUTION.match(notes[index]) for index in np.flatnonzero(definitions))
    frequency_hz = options.frequency_hz or next((float(found[1]) for found in stated if found), 0)
    frequency_hz = frequency_hz or (header.frequency_hz if header else 0)
    if not frequency_hz:
        raise FileError(
            f"looks like WFDB annotations, but the header {PurePath(source.name).stem}.hea is not "
            "beside it: add it, zip the two, or give the sampling frequency, as in --unit 128hz"
        )
    kept = ~definitions & (codes != 0)
    return Annotations(
        ticks[kept] / frequency_hz,
        _SYMBOLS[codes[kept]].tolist(),
        notes[kept].tolist(),
        header or Header(frequency_hz),
    )


def _decode(data: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each word is a 6-bit code and a 10-bit step in time; two codes are followed by a payload."""
    words = np.frombuffer(data, "<u2", len(data) // 2).astype(np.int64)
    codes, steps = words >> 10, words & 0x3FF
    is_annotation = codes < _SKIP
    steps[~is_annotation] = 0
    texts: dict[int, str] = {}
    resume = 0
    for index in np.flatnonzero((codes == _SKIP) | (codes == _AUX) | (words == 0)).tolist():
        if index < resume:
            continue
        if not words[index]:
            if words[index:].any():
                raise FileError(
                    "is not a WFDB annotation file, or is damaged: data follows its end"
                )
            break
        length = 4 if codes[index] == _SKIP else data[2 * index]
        payload = data[2 * index + 2 : 2 * index + 2 + length]
        resume = index + 1 + (length + 1) // 2
        is_annotation[index:resume], steps[index:resume] = False, 0
        if codes[index] == _SKIP:  # a 32-bit step, high word first
            steps[index] = int.from_bytes(payload[2:] + payload[:2], "little", signed=True)
        else:
            texts[index] = payload.decode("latin-1").rstrip("\0")
    else:
        raise FileError("is not a WFDB annotation file, or is cut short: it has no end mark")

    positions = np.flatnonzero(is_annotation[:index])
    notes = np.full(len(positions), "", object)
    for owner, text in zip(np.searchsorted(positions, list(texts)), texts.values(), strict=True):
        if owner:
            notes[owner - 1] = text
    return np.cumsum(steps)[positions], codes[positions], notes
