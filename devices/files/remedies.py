"""Word a reader's remedy for the place where it is shown.

Errors and notes name the choices `column`, `unit` and `part` as the command line spells them, with
an example value where one helps: "give --unit 128hz". These functions say the same elsewhere.
"""

import re
from collections.abc import Collection

_CHOICE = re.compile(r"(?<= )--(column|unit|part)\b(?: (ms|s|us|bpm|\d+hz|hr|ecg)\b)?")


def for_the_page(message: str) -> str:
    """The page has a box for the column and one for the unit, and plays every part."""

    def box(choice: re.Match[str]) -> str:
        place = f"the {choice[1].title()} box"
        return f'"{choice[2]}" in {place}' if choice[2] else place

    return _CHOICE.sub(box, for_a_command(message, ("column", "unit")))


def for_a_command(message: str, choices: Collection[str]) -> str:
    """If the remedy needs a choice that is not among `choices`, change the file instead."""
    lacking = next((one for one in _CHOICE.finditer(message) if one[1] not in choices), None)
    if not lacking:
        return message
    cause = re.sub(r"[:;] [^:;]*\Z", "", message[: lacking.start()])
    if lacking[1] == "part":
        return f"{cause}: save the one you want as a file of its own"
    return f"{cause}: save the intervals as a table with a column named rr_ms, in milliseconds"
