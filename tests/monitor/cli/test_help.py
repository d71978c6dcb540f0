"""What `--help` shows, and what is said of a mistyped variable."""

import os
import re
import subprocess

import pytest
import typer
from typer.testing import CliRunner

from devices.ble.choice import OPTIONS
from monitor.cli import _build
from monitor.cli.environment import unknown_variables


def every_command(command, words=()):
    yield words
    for name, below in getattr(command, "commands", {}).items():
        yield from every_command(below, (*words, name))


def page(*words):
    result = CliRunner().invoke(_build(list(words)), [*words, "--help"])
    assert result.exit_code == 0
    return " ".join(result.output.split())


def test_no_page_shows_a_python_type_or_a_default_in_brackets():
    commands = list(every_command(typer.main.get_command(_build([]))))
    assert ("study", "pressure", "train") in commands
    for words in commands:
        assert not re.search(r"<(bool|int|str|path|list)|\(\d+\)|[{}]|None\b", page(*words)), words


def test_commands_are_grouped_by_who_needs_them():
    assert re.search(r"To watch over someone: setup .* For research: fetch .* study ", page())


def test_options_give_their_defaults_and_choices():
    assert "--port PORT The port; 0 takes any free one. Default: 8787." in page("serve")
    assert "One of: mean, knn. Default: mean." in page("study", "pressure", "train")
    assert all(f" {option} " in page("watch") for option in OPTIONS)


@pytest.mark.parametrize(
    ("name", "meant"),
    [("BEATWARD_PROT", "PORT"), ("beatward_token", "TOKEN"), ("BEATWARD_NATS_URLS", "NATS_URL")],
)
def test_a_mistyped_variable_is_named_with_the_likely_one(name, meant):
    assert unknown_variables([name]) == [
        f"{name} is not a setting, so it is ignored: did you mean BEATWARD_{meant}?"
    ]


def test_right_variables_pass_and_a_wrong_one_does_not_stop_the_command(beatward):
    right = ["BEATWARD", "BEATWARD_PORT", "BEATWARD_LIMITS__WEARERS", "BEATWARD_NATS_CA", "PATH"]
    assert not unknown_variables(right)
    environment = os.environ | {"BEATWARD_TOKN": "secret"}
    done = subprocess.run([beatward, "--version"], env=environment, capture_output=True, text=True)
    assert (done.returncode, "BEATWARD_TOKN" in done.stderr) == (0, True)
    assert "secret" not in done.stderr
