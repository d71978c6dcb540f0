"""The envelope of every model file: JSON with `format`, `version`, `sha256` and `model`.

`version` counts changes to a format's layout. Older files are upgraded as they are read, and newer
ones are refused. Features have no version: a model names those it needs, and a released name keeps
its formula, which tests/models/test_released_features.py holds.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, TypeAdapter, ValidationError

from devices.errors import BeatwardError
from devices.printable import printable

Json = dict[str, Any]
Model = TypeVar("Model", bound=BaseModel)


def checksum(model: Any, separators: tuple[str, str] | None = None) -> str:
    return sha256(json.dumps(model, sort_keys=True, separators=separators).encode()).hexdigest()


def unwrap(stored: Json, key: str = "sha256", separators: tuple[str, str] | None = None) -> Any:
    if stored.get(key) != checksum(stored.get("model"), separators):
        raise BeatwardError("it is damaged: its checksum does not match", reason="damaged")
    return stored.get("model")


def write_whole(path: Path, text: str) -> None:
    """Replace the file whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f"{path.name}.part")
    unfinished.write_text(text + "\n", encoding="utf-8")
    unfinished.replace(path)


@dataclass(frozen=True)
class ModelFormat(Generic[Model]):
    """One kind of model file.

    A file that cannot be used raises `BeatwardError` with the reason "unreadable", "too_large",
    "wrong_kind", "newer" or "damaged".
    """

    kind: str
    schema: Any  # the pydantic type of `model`
    unknown_features: Callable[[Model], set[str]]  # those it needs and this release lacks
    upgrades: tuple[Callable[[Json], Json], ...] = ()  # of `model`; the first makes version 2
    unwrap_version_1: Callable[[Json], Any] = unwrap  # for a format older than this envelope
    largest_bytes: int = 20 * 2**20

    @property
    def name(self) -> str:
        return f"beatward-{self.kind}-model"

    @property
    def version(self) -> int:
        return 1 + len(self.upgrades)

    def write(self, model: Model, path: Path) -> None:
        body = model.model_dump(mode="json")
        head = {"format": self.name, "version": self.version, "sha256": checksum(body)}
        write_whole(path, json.dumps(head | {"model": body}, separators=(",", ":")))

    def read(self, path: Path) -> Model:
        try:
            with path.open("rb") as file:
                return self.parse(file.read(self.largest_bytes + 1), path)
        except OSError as error:
            raise _refusal(path, error.strerror, "unreadable") from error

    def parse(self, content: bytes, path: Path) -> Model:
        """`path` only names the content in errors."""
        try:
            model: Model = TypeAdapter(self.schema).validate_python(self._upgraded(content))
        except BeatwardError as error:
            raise _refusal(path, error, error.reason or "damaged") from None
        except ValidationError as error:
            fault = error.errors()[0]
            place = ".".join(map(str, fault["loc"])) or "model"
            cause = fault["msg"].removeprefix("Value error, ")
            raise _refusal(path, f"it is damaged: {place}: {cause}", "damaged") from None
        if unknown := ", ".join(map(repr, sorted(self.unknown_features(model)))):
            raise _refusal(path, f"it needs unknown features: {unknown}: upgrade Beatward", "newer")
        return model

    def _upgraded(self, content: bytes) -> Json:
        if len(content) > self.largest_bytes:
            limit = f"{self.largest_bytes >> 20} MiB"
            raise BeatwardError(f"it is over the limit of {limit}", reason="too_large")
        try:
            stored = json.loads(content)
        except (ValueError, RecursionError):
            raise BeatwardError("it is cut short or is not JSON (pickles are never read)") from None
        if not isinstance(stored, dict) or stored.get("format") != self.name:
            article = "an" if self.kind[0] in "aeiou" else "a"
            raise BeatwardError(f"it is not {article} {self.kind} model", reason="wrong_kind")
        if type(version := stored.get("version")) is not int or version < 1:
            raise BeatwardError("it is damaged: it has no version")
        if version > self.version:
            newer = f"its format version is {version} and this Beatward reads up to {self.version}"
            raise BeatwardError(f"{newer}: upgrade Beatward", reason="newer")
        model = self.unwrap_version_1(stored) if version == 1 else unwrap(stored)
        if not isinstance(model, dict):
            raise BeatwardError("it is damaged: it holds no model")
        for upgrade in self.upgrades[version - 1 :]:
            model = upgrade(model)
        return model


def without_feature_version(model: Json) -> Json:
    """The upgrade from version 1, whose features were numbered as a set. Only set 1 existed."""
    if (number := model.pop("feature_version", None)) != 1:
        raise BeatwardError(f"it was trained on feature version {number}, which no release had")
    return model


def _refusal(path: Path, cause: object, reason: str) -> BeatwardError:
    return BeatwardError(printable(f"{path}: cannot be used as a model: {cause}"), reason=reason)
