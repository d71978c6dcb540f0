"""Run one job a record on every core, with a progress bar and a cache on disk."""

import os
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar
from zipfile import BadZipFile

import numpy as np
from rich.console import Console
from rich.progress import track

from monitor.lab.data.corpus import Record

Result = TypeVar("Result")
Arrays = dict[str, np.ndarray]

_ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Workers:
    jobs: int = os.cpu_count() or 1
    cache_dir: Path | None = None

    def map(
        self, title: str, function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]
    ) -> list[Result]:
        """Results in the order of `arguments`."""
        if self.jobs == 1 or len(arguments) < 2:
            return [function(*each) for each in _shown(title, arguments, len(arguments))]
        with ProcessPoolExecutor(self.jobs, get_context("spawn"), _one_thread) as pool:
            futures = [pool.submit(function, *each) for each in arguments]
            try:
                for future in _shown(title, as_completed(futures), len(futures)):
                    future.result()
            except BaseException:
                pool.shutdown(cancel_futures=True)
                raise
            return [future.result() for future in futures]

    def cached(self, compute: Callable[[], Arrays], *depends_on: object) -> Arrays:
        if self.cache_dir is None:
            return compute()
        digest = sha256()
        for part in depends_on:
            part = part.tobytes() if isinstance(part, np.ndarray) else part
            digest.update(part if isinstance(part, bytes) else repr(part).encode())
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
    paths = sorted(path for pattern in patterns for path in _ROOT.glob(pattern))
    return sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def record_digest(record: Record) -> str:
    """Changes when the beats or their labels do."""
    beats = record.load()
    labels = repr((beats.onset_s, beats.af_spans_s, beats.end_s, beats.rate_only)).encode()
    return sha256(beats.t_s.tobytes() + beats.rr_ms.tobytes() + labels).hexdigest()


def _one_thread() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"


def _shown(title: str, items: Iterable[Result], total: int) -> Iterable[Result]:
    if not sys.stderr.isatty():
        print(f"{title} ({total})", file=sys.stderr, flush=True)
        return items
    return track(items, title, total, console=Console(stderr=True))
