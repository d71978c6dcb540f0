"""How a user names a band, and which of the devices in sight that means."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from devices.errors import BeatwardError

OPTIONS = ("rr-ms", "keep-alive", "pair", "no-ppi", "no-ecg")


@dataclass(frozen=True)
class NearbyDevice:
    """A device in range. `rssi_dbm` is None for one that this computer is already connected to."""

    address: str
    name: str
    rssi_dbm: int | None
    heart_rate: bool

    def __str__(self) -> str:
        return f"{self.name} ({self.address})" if self.name else self.address


@dataclass(frozen=True)
class BandChoice:
    """`query` is an address, a name or part of a name, in any case."""

    query: str
    wearer: str = ""
    options: frozenset[str] = frozenset()

    @classmethod
    def parse(cls, text: str) -> "BandChoice":
        """Read `[WEARER=]BAND[,OPTION...]`."""
        wearer, band = text.split("=", 1) if "=" in text else ("", text)
        query, *options = (part.strip() for part in band.split(","))
        if not query:
            raise BeatwardError(
                f"{text!r} names no band: give a name or address from beatward scan"
            )
        for option in options:
            if option not in OPTIONS:
                raise BeatwardError(f"unknown band option {option!r}: use {', '.join(OPTIONS)}")
        return cls(query, wearer.strip(), frozenset(options))

    def candidates(self, nearby: Sequence[NearbyDevice]) -> list[NearbyDevice]:
        """The best matches; more than one means that the query is ambiguous."""
        query = self.query.casefold()
        partly = [each for each in nearby if query in each.name.casefold()]
        return (
            [each for each in nearby if each.address.casefold() == query]
            or [each for each in partly if each.name.casefold() == query]
            or [each for each in partly if each.heart_rate]
            or partly
        )


def same_band(known: NearbyDevice, nearby: Sequence[NearbyDevice]) -> list[NearbyDevice]:
    """Find a band again without ever settling for a neighbour's.

    Some bands change their address, so a name that holds a serial number is proof enough.
    """
    has_serial = re.search(r"\b(?=[0-9A-F]*\d)[0-9A-F]{4,}\b", known.name, re.IGNORECASE)
    return [each for each in nearby if each.address == known.address] or [
        each for each in nearby if has_serial and each.name == known.name
    ]
