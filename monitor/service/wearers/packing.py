"""Tables of numbers as few bytes, and back again exactly. Both back ends store this format.

It is a version byte, then zlib's compression of a line of JSON and the columns. The line gives each
table's number of rows, and each column's decimal places and unit. A column is scaled by the places
to whole numbers and divided by the unit, their greatest common divisor; or, if the places are null,
taken as its floats' bits. Its differences are zigzag coded as 64 bits, little-endian, with all
first bytes first.
"""

import zlib
from collections.abc import Sequence

import numpy as np
import orjson

from monitor.service.messages import Refusal

_VERSION = b"\x01"
_PLACES = (0, 3, 4, 6, 7)
_NAN = np.iinfo(np.int64).min


def pack(tables: Sequence[np.ndarray]) -> bytes:
    """Each table has rows and columns of floats, which may be NaN."""
    shapes, columns = [], []
    for table in tables:
        scales = []
        for column in np.asarray(table, float).T:
            places, unit, whole = _as_whole_numbers(np.ascontiguousarray(column))
            steps = np.diff(whole, prepend=0)
            zigzag = ((steps << 1) ^ (steps >> 63)).astype("<i8")
            columns.append(zigzag.view(np.uint8).reshape(-1, 8).T.tobytes())
            scales.append([places, unit])
        shapes.append([len(table), scales])
    return _VERSION + zlib.compress(b"".join([orjson.dumps(shapes), b"\n", *columns]))


def _as_whole_numbers(column: np.ndarray) -> tuple[int | None, int, np.ndarray]:
    known = ~np.isnan(column)
    values = column[known]
    for places in _PLACES if np.all(np.abs(values) < 1e11) else _PLACES[:1]:
        scaled = np.rint(values * 10**places)
        if np.all(np.abs(scaled) < 2**62) and np.array_equal(scaled / 10**places, values):
            whole = np.full(len(column), _NAN)
            unit = int(np.gcd.reduce(counts := scaled.astype(np.int64))) or 1
            whole[known] = counts // unit
            return places, unit, whole
    return None, 1, column.view(np.int64)


def unpack(data: bytes) -> list[np.ndarray]:
    """What `pack` was given. Raises `Refusal` if the bytes are damaged."""
    try:
        if data[:1] != _VERSION:
            raise zlib.error("unknown version")
        header, _, body = zlib.decompress(data[1:]).partition(b"\n")
    except zlib.error as error:
        raise Refusal(503, f"a stored block is damaged ({error}): restore a backup") from None
    tables, start = [], 0
    for rows, scales in orjson.loads(header):
        planes = np.frombuffer(body, np.uint8, 8 * rows * len(scales), start)
        start += len(planes)
        in_order = np.ascontiguousarray(planes.reshape(len(scales), 8, rows).transpose(0, 2, 1))
        zigzag = in_order.view("<u8")[:, :, 0]
        wholes = ((zigzag >> 1) ^ -(zigzag & 1)).view(np.int64).cumsum(axis=1)
        table = np.empty((rows, len(scales)))
        for column, whole, (places, unit) in zip(table.T, wholes, scales, strict=True):
            if places is None:
                column[:] = whole.view(float)
            else:
                column[:] = np.where(whole == _NAN, np.nan, whole * unit / 10**places)
        tables.append(table)
    return tables
