"""`beatward study`: the three companion studies."""

import typer

from monitor.cli.commands.study import cardiac_state, pressure, syncope

command = typer.Typer(
    no_args_is_help=True,
    help="Extract features, train and apply the companion studies. For research, not diagnosis.",
)
command.add_typer(cardiac_state.app, name="cardiac-state")
command.add_typer(syncope.app, name="syncope")
command.add_typer(pressure.app, name="pressure")
