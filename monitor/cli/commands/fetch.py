"""`beatward fetch`: download PhysioNet's annotation sets."""

from pathlib import Path
from typing import Annotated

import typer

from devices.errors import BeatwardError


def command(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[SET]...", help="Default: every set.")
    ] = None,
    corpus: Annotated[Path, typer.Option(help="The folder to fill.")] = Path("corpus"),
    base_url: Annotated[str | None, typer.Option(help="A mirror of PhysioNet's /files.")] = None,
    only_list: Annotated[bool, typer.Option("--list", help="Only list the sets.")] = False,
) -> None:
    """Download real recordings to replay, train and evaluate on. Run it again to resume."""
    from functools import partial

    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TaskID

    from monitor.lab.data.physionet import (
        DATASETS,
        PHYSIONET_CREDIT,
        PHYSIONET_FILES,
        fetch_dataset,
    )

    for name in names or ():
        if name not in DATASETS:
            raise BeatwardError(f"unknown set {name!r}: choose from {', '.join(DATASETS)}")
    console = Console(stderr=True)
    for name in dict.fromkeys(names or DATASETS):
        if only_list:
            print(f"{name:<7} {DATASETS[name].credit}")
            continue
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)

        def show(bar: Progress, task: TaskID, done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)

        with bar:
            progress = partial(show, bar, bar.add_task(name, total=None))
            new, total = fetch_dataset(name, corpus, base_url or PHYSIONET_FILES, progress)
        print(f"{corpus / name}: {total} files checked, {new} downloaded")
        print(f"  {DATASETS[name].credit}", flush=True)
    print(f"Please credit each set's authors, and {PHYSIONET_CREDIT}.")
