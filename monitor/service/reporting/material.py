"""What a report is made from, and how it is handed to the process that draws it."""

import asyncio
import os
import sys
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Self

import numpy as np
import orjson

from monitor.service.messages import Json, Refusal
from monitor.service.wearers.strips import Strip, pack_strips, unpack_strips

_LONGEST_WAIT_S = 900.0


@dataclass
class Material:
    """`wearer` is as the API shows them, and `episodes` as `Past.episodes` gives them.

    `tables` has the measured parts and gaps of a block, without their first column; `risk`, with
    `t` and the score; and `zero_s`, as a block has it.
    """

    wearer: Json
    time_zone: str
    episodes: list[Json]
    tables: dict[str, np.ndarray]
    ecg: list[Strip]

    @property
    def is_replay(self) -> bool:
        return self.wearer["id"].startswith("replay-")

    def as_bytes(self) -> bytes:
        words = orjson.dumps([self.wearer, self.time_zone, self.episodes])
        packed = {"words": words, "ecg": pack_strips(self.ecg)}
        arrays = self.tables | {name: np.frombuffer(b, np.uint8) for name, b in packed.items()}
        np.savez(file := BytesIO(), **arrays)  # type: ignore[arg-type]
        return file.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        tables = dict(np.load(BytesIO(data)))
        wearer, time_zone, episodes = orjson.loads(tables.pop("words").tobytes())
        ecg = unpack_strips(tables.pop("ecg").tobytes())
        return cls(wearer, time_zone, episodes, tables, ecg)


async def draw_report(material: Material) -> bytes:
    """The page, in UTF-8. Raises `Refusal` if it could not be made."""
    data = await asyncio.to_thread(material.as_bytes)
    # The same Beatward as this one, whatever lies in the working folder.
    places = [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH")]
    variables = {"PYTHONPATH": os.pathsep.join(filter(None, places)), "OPENBLAS_NUM_THREADS": "1"}
    command, pipe = (sys.executable, "-P", "-m", f"{__package__}.page"), asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        *command, stdin=pipe, stdout=pipe, stderr=pipe, env=os.environ | variables
    )
    try:
        page, errors = await asyncio.wait_for(process.communicate(data), _LONGEST_WAIT_S)
    except TimeoutError:
        raise Refusal(503, "the report took too long: ask for a shorter span") from None
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    if process.returncode:
        cause = errors.decode(errors="replace").strip().rpartition("\n")[2]
        raise Refusal(503, f"the report could not be made: {cause or 'it ran out of memory'}")
    return page
