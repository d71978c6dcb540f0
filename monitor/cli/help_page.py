"""What `--help` prints. Typer's own page shows Python's types, and differs between its versions."""

from collections import defaultdict
from enum import Enum
from typing import Any

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup

_LISTED_WHOLE = 200  # characters of a command's first sentence


def _name(parameter: Any) -> str:
    if isinstance(parameter, TyperArgument):
        return parameter.metavar or str(parameter.name).upper()
    flags = " / ".join(filter(None, map(", ".join, (parameter.opts, parameter.secondary_opts))))
    value = parameter.metavar or parameter.opts[0].rpartition("-")[2].upper()
    return flags if parameter.is_flag else f"{flags} {value}"


def _choices(parameter: Any) -> list[str]:
    # Newer versions of typer keep them apart from the type.
    kind = getattr(parameter, "type_descriptor", None) or parameter.type
    return [_word(choice) for choice in getattr(kind, "choices", None) or ()]


def _word(value: object) -> str:
    return str(value.value if isinstance(value, Enum) else value)


def _description(parameter: Any) -> str:
    words, default = [parameter.help or ""], parameter.default
    if choices := _choices(parameter):
        words.append(f"One of: {', '.join(choices)}.")
    if isinstance(parameter.show_default, str):
        default = parameter.show_default
    elif isinstance(default, bool):
        flags = parameter.opts if default else parameter.secondary_opts
        default = flags[0] if flags else None
    if parameter.required:
        words.append("Required.")
    elif parameter.show_default and default not in (None, "", (), []):
        words.append(f"Default: {_word(default)}.")
    return " ".join(words).strip()


class _Page:
    def collect_usage_pieces(self: Any, ctx: Any) -> list[str]:
        pieces = ["[OPTIONS]"]
        for argument in (one for one in self.params if isinstance(one, TyperArgument)):
            name = _name(argument).strip("[].")
            more = "" if argument.nargs == 1 else "..."
            pieces.append((name if argument.required else f"[{name}]") + more)
        return [*pieces, "COMMAND"] if isinstance(self, TyperGroup) else pieces

    def format_help(self: Any, ctx: Any, formatter: Any) -> None:
        self.format_usage(ctx, formatter)
        self.format_help_text(ctx, formatter)
        sections = defaultdict(list)
        commands = getattr(self, "commands", {})
        for name in sorted(commands, key=lambda name: commands[name].rich_help_panel or ""):
            # A heading starts with its place in the order.
            heading = (commands[name].rich_help_panel or "Commands").lstrip("0123456789 ")
            sections[heading].append((name, commands[name].get_short_help_str(_LISTED_WHOLE)))
        for parameter in self.get_params(ctx):
            if not parameter.hidden:
                heading = "Arguments" if isinstance(parameter, TyperArgument) else "Options"
                sections[heading].append((_name(parameter), _description(parameter)))
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)
        self.format_epilog(ctx, formatter)


class _Command(_Page, TyperCommand):
    pass


class _Group(_Page, TyperGroup):
    pass


def use_plain_help(app: typer.Typer) -> None:
    """Give `app`, and every command below it, this page."""
    app.info.cls = _Group
    for command in app.registered_commands:
        command.cls = _Command
    for group in app.registered_groups:
        if group.typer_instance:
            use_plain_help(group.typer_instance)
