"""`beatward fetch`: download PhysioNet's sets."""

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
    from monitor.lab.data.physionet import PHYSIONET_FILES, fetch_dataset
    from monitor.lab.data.physionet_sets import DATASETS, PHYSIONET_CREDIT

    for name in names or ():
        if name not in DATASETS:
            raise BeatwardError(f"unknown set {name!r}: choose from {', '.join(DATASETS)}")
    for name in dict.fromkeys(names or DATASETS):
        if only_list:
            print(f"{name:<23} {DATASETS[name].credit}")
            continue
        new, total = fetch_dataset(name, corpus, base_url or PHYSIONET_FILES)
        print(f"{corpus / name}: {total} files checked, {new} downloaded")
        print(f"  {DATASETS[name].credit}", flush=True)
    print(f"Please credit each set's authors, and {PHYSIONET_CREDIT}.")
