"""Make valid, distinct wearer ids from the names of files and bands."""

import re
from collections.abc import Container, Iterable


def wearer_ids(names: Iterable[str], taken: Container[str] = ()) -> list[str]:
    ids: list[str] = []
    for name in names:
        base = re.sub(r"[^A-Za-z0-9_.:@]+", "-", name).strip("-.:@")[:64] or "wearer"
        candidate, number = base, 1
        while candidate in ids or candidate in taken:
            number += 1
            candidate = f"{base[:56]}-{number}"
        ids.append(candidate)
    return ids
