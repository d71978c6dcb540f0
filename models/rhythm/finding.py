"""What a detector hands to the arbiter."""

from dataclasses import dataclass

LONG_AGO_S = -1e9  # the time of what has not happened yet; JSON has no infinity


@dataclass(frozen=True, slots=True)
class Finding:
    """A condition that holds now. `seen` says what was measured, never a diagnosis."""

    seen: str
    urgent: bool = False
    drivers: tuple[str, ...] = ()
