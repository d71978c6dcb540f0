"""The fifth of people who are kept out of all fitting and tuning, and scored only at the end."""

from hashlib import sha256

_ONE_IN = 5


def is_locked(person: str) -> bool:
    """Decided by a hash of the id alone, so it is the same for every model, seed and corpus.

    Args:
        person: A dataset and a person in it, as in `Record.person`: "mvtdb/0003". One person's
            beats and ECG share an id: "cudb/cu01".
    """
    return int.from_bytes(sha256(person.encode()).digest()) % _ONE_IN == 0
