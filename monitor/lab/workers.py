"""Run one job a record on every core, with a progress bar and a cache on disk."""

import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar
from zipfile import BadZipFile

import numpy as np

from monitor.lab.progress import with_progress

Result = TypeVar("Result")
Arrays = dict[str, np.ndarray]

_ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Workers:
    jobs: int
    cache_dir: Path | None = None

    def map(
        self, title: str, function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]
    ) -> list[Result]:
        """Results in the order of `arguments`."""
        if not sys.stderr.isatty():
            print(f"{title} ({len(arguments)})", file=sys.stderr, flush=True)
        if self.jobs == 1 or len(arguments) < 2:
            return [function(*each) for each in with_progress(arguments, title)]
        with ProcessPoolExecutor(self.jobs, get_context("spawn"), _one_thread) as pool:
            futures = [pool.submit(function, *each) for each in arguments]
            try:
                for future in with_progress(as_completed(futures), title, len(futures)):
                    future.result()
            except BaseException:
                pool.shutdown(cancel_futures=True)
                raise
            return [future.result() for future in futures]

    def cached(self, compute: Callable[[], Arrays], *depends_on: object) -> Arrays:
        if self.cache_dir is None:
            return compute()
        digest = sha256()
        for key in depends_on:
            key = key.tobytes() if isinstance(key, np.ndarray) else key
            digest.update(key if isinstance(key, bytes) else repr(key).encode())
        path = self.cache_dir / f"{digest.hexdigest()[:32]}.npz"
        try:
            with np.load(path, allow_pickle=False) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, BadZipFile):
            arrays = compute()
        self.cache_dir.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(unfinished, allow_pickle=False, **arrays)
        unfinished.replace(path)
        return arrays


@cache
def code_digest(*patterns: str) -> str:
    """Changes when any of these source files does, so a cache never outlives its code."""
    digest = sha256()
    for pattern in patterns:
        if not (paths := sorted(_ROOT.glob(pattern))):
            raise LookupError(f"no source matches {pattern}, so a cache would miss its changes")
        digest.update(b"".join(path.read_bytes() for path in paths))
    return digest.hexdigest()


def _one_thread() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
