"""The one error that every package raises for a fault the user can put right."""

import importlib
import sys
from types import ModuleType


class BeatwardError(Exception):
    """A fault that the user can put right.

    Args:
        message: One line that names the cause and, where there is one, the fix. It is for
            people, and its words may change in any release.
        reason: A short fixed word that code may act on, kept as the attribute `reason`. It is
            empty where there is nothing to do but show the message.
    """

    def __init__(self, *message: object, reason: str = "") -> None:
        super().__init__(*message)
        self.reason = reason


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional `module`, or raise BeatwardError with the command to install `extra`."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        # Naming the interpreter finds a tool's own environment, where Beatward already is.
        raise BeatwardError(
            f"this needs the '{extra}' extra ({error.name} is missing): "
            f'run "{sys.executable}" -m pip install "beatward[{extra}]"'
        ) from error
