"""What a chest strap would send, had it been worn during a recording."""

from collections import deque
from collections.abc import Iterable, Iterator

from devices.ble.gatt import MS_PER_RR_UNIT, Measurement, encode_measurement
from devices.samples import Beat, Ecg, Gap, NoBeats, Rate, Sample
from simulator.replay import timed

_MOST_INTERVALS = 9  # what a 20-byte packet holds


def strap_packets(
    samples: Iterable[Sample], *, reports_contact: bool = False
) -> Iterator[tuple[float, bytes]]:
    """Give one (time_s, Heart Rate Measurement) a second.

    In a Gap it shows a rate of 0, and with no beats it holds its last. Like a Polar H10, it says
    nothing of skin contact; with `reports_contact`, a Gap is a loss of contact.
    """
    second, bpm = 1, 0
    unsent: deque[int] = deque()
    recent_ms: deque[float] = deque(maxlen=4)

    def packet(worn: bool) -> tuple[float, bytes]:
        rr_raw = tuple(unsent.popleft() for _ in range(min(len(unsent), _MOST_INTERVALS)))
        worn = worn or bool(rr_raw)
        contact = worn if reports_contact else None
        return second, encode_measurement(Measurement(bpm * worn, contact, rr_raw=rr_raw))

    for due_s, sample in timed(samples):
        if not isinstance(sample, Beat | Rate | Gap | NoBeats | Ecg):
            continue
        while second < due_s:
            yield packet(worn=not isinstance(sample, Gap))
            second += 1
        if isinstance(sample, Rate):
            bpm = round(sample.bpm)
        elif isinstance(sample, Beat):
            unsent.append(min(round(sample.rr_ms / MS_PER_RR_UNIT), 0xFFFF))
            recent_ms.append(max(sample.rr_ms, 1))
            bpm = round(60000 * len(recent_ms) / sum(recent_ms))
    yield packet(worn=True)
    while unsent:
        second += 1
        yield packet(worn=True)
