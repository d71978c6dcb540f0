"""A mistyped BEATWARD_ variable would otherwise be ignored without a word."""

from collections.abc import Iterable
from difflib import get_close_matches

from devices.errors import BeatwardError

_PREFIX = "BEATWARD_"
# These need no look at the settings, whose imports would slow every command down.
_COMMON = {"SETTINGS", "CORPUS", "TOKEN", "DATA_DIR"}


def unknown_variables(names: Iterable[str]) -> list[str]:
    """A sentence for each of `names` that starts like one of ours and sets nothing."""
    ours = [name for name in names if name.upper().startswith(_PREFIX)]
    if not (ours := [name for name in ours if name.removeprefix(_PREFIX) not in _COMMON]):
        return []
    from monitor.service.settings import Settings

    keys = list(Settings.model_fields)
    try:
        from monitor.service.nats.settings import FleetSettings
    except BeatwardError:  # a command that needs these will name the missing extra
        ours = [name for name in ours if not name.startswith(f"{_PREFIX}NATS_")]
    else:
        keys += [f"nats_{key}" for key in FleetSettings.model_fields]
    known = {_PREFIX + key.upper() for key in (*keys, *_COMMON)}
    sentences = []
    for name in sorted(ours):
        # The settings themselves refuse a wrong key after "__".
        if not name.startswith(_PREFIX) or name.upper().partition("__")[0] not in known:
            bare = [one.removeprefix(_PREFIX) for one in known]
            meant = get_close_matches(name.upper().removeprefix(_PREFIX), bare, 1)
            hint = f": did you mean {_PREFIX}{meant[0]}?" if meant else ""
            sentences.append(f"{name} is not a setting, so it is ignored{hint}")
    return sentences
