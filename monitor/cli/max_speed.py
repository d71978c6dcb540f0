"""Replay recordings as fast as the machine can. The output is the same on any number of cores."""

import shutil
import signal
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import redirect_stdout
from itertools import chain, repeat
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import typer

from devices.files import Recording
from devices.files.strides import strides
from monitor.cli.cores import until_stopped, workers
from monitor.cli.output import EventPrinter
from monitor.engine import Engine, RiskModel, WearerSettings
from monitor.engine.engine import assess, track
from monitor.engine.hops import Batch, Scores, Unscored, score

_VALUES_WORTH_A_WORKER = 30_000  # fewer are replayed in the time that one may take to start
_BATCHES_WITH_THE_HELPER = 3
_MOST_BATCHES_AHEAD = 10
_SWITCH_S = 0.0005  # the helper idles while the threads that feed it wait for the interpreter
_FILES_AHEAD_A_CORE = 4  # so that one long recording does not leave the other cores idle
_SPARE_MEMORY_BYTES = 16 * 2**20


class Setup(NamedTuple):
    settings: WearerSettings
    model: RiskModel
    json: bool


def replay(setup: Setup, wearers: Iterator[tuple[str, Recording]], cores: int) -> None:
    """Print each wearer's events in turn. Only a few recordings are held in memory at once."""
    # Once a block this large has been freed, glibc stops handing NumPy's working memory back to
    # the system after every batch, and clearing it again for the next.
    np.empty(_SPARE_MEMORY_BYTES, np.uint8)
    first: list[tuple[str, Recording]] = []
    values = 0
    for wearer, recording in wearers:  # read only as many as it takes to choose
        first.append((wearer, recording))
        values += len(recording.values)
        if len(first) >= cores and values >= _VALUES_WORTH_A_WORKER:
            break
    lone_ecg = len(first) == 1 and first[0][1].kind == "ecg"  # scoring is little of its time
    if cores == 1 or values < _VALUES_WORTH_A_WORKER or lone_ecg:
        for wearer, recording in chain(first, wearers):
            _play(setup, wearer, recording)
    elif len(first) == 1:
        _play_with_helper(setup, *first[0])
    else:
        _play_side_by_side(setup, chain(first, wearers), min(cores, len(first)))


def _play(setup: Setup, wearer: str, recording: Recording, colour: bool | None = None) -> None:
    engine, printer = Engine(wearer, setup.settings, setup.model), EventPrinter(setup.json, colour)
    for batch in track(engine, until_stopped(strides(recording))):
        printer.show_all(assess(engine, batch, _score(setup, batch.unscored)))


def _score(setup: Setup, unscored: Unscored) -> Scores:
    return score(unscored, repeat(setup.model))


def _play_with_helper(setup: Setup, wearer: str, recording: Recording) -> None:
    """Another core scores the windows. When it is behind, this one scores a batch itself."""
    engine, printer = Engine(wearer, setup.settings, setup.model), EventPrinter(setup.json)
    waiting: deque[tuple[Batch, Future[Scores]]] = deque()
    sys.setswitchinterval(_SWITCH_S)
    with workers(1, setup) as submit:
        for batch in track(engine, strides(recording)):
            if sum(not scores.done() for _, scores in waiting) < _BATCHES_WITH_THE_HELPER:
                scores = submit(_score, batch.unscored)
            else:
                scores = Future()
                scores.set_result(_score(setup, batch.unscored))
            waiting.append((batch, scores))
            while waiting and (waiting[0][1].done() or len(waiting) > _MOST_BATCHES_AHEAD):
                batch, scores = waiting.popleft()
                printer.show_all(assess(engine, batch, scores.result()))
        for batch, scores in waiting:
            printer.show_all(assess(engine, batch, scores.result()))


def _play_side_by_side(setup: Setup, wearers: Iterable[tuple[str, Recording]], cores: int) -> None:
    """A recording's output waits in a file for its turn, since a day of JSON is 20 MB."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # to remove the files
    waiting: deque[Future[Path]] = deque()
    with TemporaryDirectory(prefix="beatward-") as folder, workers(cores, setup) as submit:
        for number, (wearer, recording) in enumerate(wearers):
            waiting.append(submit(_play_into, Path(folder, str(number)), wearer, recording))
            while waiting and (waiting[0].done() or len(waiting) > _FILES_AHEAD_A_CORE * cores):
                _print_and_remove(waiting.popleft().result(), setup.json)
        for played in waiting:
            _print_and_remove(played.result(), setup.json)


def _play_into(setup: Setup, path: Path, wearer: str, recording: Recording) -> Path:
    with path.open("w", encoding="utf-8") as file, redirect_stdout(file):
        _play(setup, wearer, recording, colour=True)
    return path


def _print_and_remove(path: Path, json: bool) -> None:
    with path.open(encoding="utf-8") as file:
        if json:
            shutil.copyfileobj(file.buffer, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        else:
            for line in file:
                typer.echo(line, nl=False)  # which keeps the colours only for a terminal
    path.unlink()
