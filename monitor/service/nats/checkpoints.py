"""A partition's checkpoints: one for each wearer, and a head that says where a replay starts."""

import asyncio
import zlib
from collections.abc import Iterable

from nats.js.errors import KeyWrongLastSequenceError

from monitor.service.messages import Json
from monitor.service.nats.bus import Bus, patiently
from monitor.service.nats.layout import CHECKPOINT_BUCKET, Names, from_token, pack, token

_STREAM, _SUBJECTS = f"KV_{CHECKPOINT_BUCKET}", f"$KV.{CHECKPOINT_BUCKET}."
_READS_AT_ONCE = 64


class Superseded(Exception):
    """Another worker has written to this partition: what is in memory must be loaded afresh."""


class Checkpoints:
    """Each write names the revision it replaces, so a former owner cannot undo a newer one's."""

    def __init__(self, bus: Bus, names: Names) -> None:
        self._bus, self._names, self._head = bus, names, str(names.number)
        self._revisions: dict[str, int] = {}

    async def load_head(self) -> Json | None:
        return await self._load(self._head)

    async def load_wearers(self) -> list[tuple[str, int, Json | None]]:
        """Each wearer's id, place in the log and state: None if deleted, and empty if damaged."""
        prefix = f"{_SUBJECTS}{self._head}.*"
        info = await patiently(lambda: self._bus.js.stream_info(_STREAM, prefix))
        keys = [subject.removeprefix(_SUBJECTS) for subject in info.state.subjects or ()]
        found = []
        for start in range(0, len(keys), _READS_AT_ONCE):
            found += await asyncio.gather(
                *map(self._load_wearer, keys[start : start + _READS_AT_ONCE])
            )
        return [(saved["wearer"], saved["seq"], saved["bed"]) for saved in found if saved]

    async def check_head(self) -> None:
        _, revision = await self._bus.get(self._bus.checkpoints, self._head)
        if revision != self._revisions[self._head]:
            raise Superseded

    async def save_head(self, head: Json) -> None:
        await self._save(self._head, head)

    async def save_wearer(self, wearer: str, seq: int, state: Json | None) -> None:
        """With no state it records a deletion, so that a replay does not bring the wearer back."""
        await self._save(self._key(wearer), {"wearer": wearer, "seq": seq, "bed": state})

    async def drop(self, wearers: Iterable[str]) -> None:
        for key in map(self._key, wearers):
            await self._bus.purge(_STREAM, _SUBJECTS + key, self._revisions.pop(key))

    def _key(self, wearer: str) -> str:
        return f"{self._head}.{token(wearer)}"

    async def _load(self, key: str) -> Json | None:
        saved, self._revisions[key] = await self._bus.get(self._bus.checkpoints, key)
        return saved

    async def _load_wearer(self, key: str) -> Json | None:
        try:
            return await self._load(key)
        except (ValueError, zlib.error):
            entry = await patiently(lambda: self._bus.checkpoints.get(key))
            self._revisions[key] = entry.revision or 0
            return {"wearer": from_token(key.partition(".")[2]), "seq": 0, "bed": {}}

    async def _save(self, key: str, value: Json) -> None:
        data, last = pack(value), self._revisions.get(key, 0)
        try:
            revision = await patiently(lambda: self._bus.checkpoints.update(key, data, last))
        except KeyWrongLastSequenceError:
            stored, revision = await self._bus.get(self._bus.checkpoints, key)
            if not stored or pack(stored) != data:  # else our write landed, and its answer was lost
                raise Superseded from None
        self._revisions[key] = revision
