"""Folds that keep each person whole."""

from collections.abc import Iterable
from hashlib import sha256

from monitor.lab.data.corpus import Record

FOLDS = 5


def assign_folds(records: Iterable[Record], seed: int) -> dict[str, int]:
    """Deal each dataset's people round the folds, in an order that only the seed decides."""
    people = {(record.dataset, record.person) for record in records}
    order = sorted(people, key=lambda p: (p[0], sha256(f"{seed}/{p[1]}".encode()).digest()))
    return {person: index % FOLDS for index, (_, person) in enumerate(order)}
