"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Port = Annotated[
    int | None, typer.Option(help="The port; 0 takes any free one.", show_default="8787")
]
Host = Annotated[
    str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")
]
DataDir = Annotated[
    Path | None, typer.Option(help="Where the database lives.", show_default="your data folder")
]
SettingsFile = Annotated[Path | None, typer.Option("--settings", help="A TOML settings file.")]
Model = Annotated[Path | None, typer.Option(help="A risk model made by `beatward train`.")]
Json = Annotated[bool, typer.Option("--json", help="Print one event a line, as JSON.")]

Token = Annotated[
    str | None, typer.Option(help="The token. BEATWARD_TOKEN keeps it out of the process list.")
]
CaFile = Annotated[
    Path | None, typer.Option(exists=True, dir_okay=False, help="Trust this certificate authority.")
]
Nats = Annotated[
    str | None,
    typer.Option(
        help="The NATS servers' URLs, parted by commas; or set BEATWARD_NATS_URL.",
        show_default=False,
    ),
]
Adapter = Annotated[str | None, typer.Option(help="The adapter to use on Linux, such as hci1.")]
