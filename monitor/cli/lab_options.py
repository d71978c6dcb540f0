"""The options that `train` and `evaluate` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from monitor.lab.workers import Workers

Jobs = Annotated[
    int | None, typer.Option(min=1, help="Processes to use.", show_default="all cores")
]
CacheDir = Annotated[
    Path | None,
    typer.Option(
        help="Where work is kept between runs; safe to delete.", show_default="your cache folder"
    ),
]


def workers_for(jobs: int | None, cache_dir: Path | None) -> "Workers":
    from platformdirs import user_cache_path

    from monitor.cli.cores import usable_cores
    from monitor.lab.workers import Workers

    return Workers(jobs or usable_cores(), cache_dir or user_cache_path("beatward") / "lab")
