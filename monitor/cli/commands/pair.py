"""`beatward pair`."""

from typing import Annotated, Literal

import typer

from monitor.cli.options import DataDir, SettingsFile


def command(
    role: Annotated[
        Literal["carer", "wearer"],
        typer.Argument(help="A carer's phone shows and answers alerts; a wearer's sends beats."),
    ],
    wearer: Annotated[
        str | None, typer.Option(help="The wearer's id. A carer with none sees everyone.")
    ] = None,
    name: Annotated[str, typer.Option(help="What to call the phone in `token list`.")] = "",
    data_dir: DataDir = None,
    settings: SettingsFile = None,
) -> None:
    """Show a QR code that signs one phone in until you revoke it."""
    from monitor.cli.setup.phones import show_pairing
    from monitor.service.settings import load_settings

    show_pairing(load_settings(settings, data_dir=data_dir), role, wearer, name)
