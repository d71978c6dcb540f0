import os
import time
from types import SimpleNamespace

import pytest

from tests.compat.release_1.household import FROZEN_AT_S


@pytest.fixture(autouse=True)
def no_settings_of_this_machine(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("BEATWARD_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))


@pytest.fixture
def clock(monkeypatch):
    """The wall clock, stopped just after the files were frozen: no snooze has run out yet."""
    stopped = SimpleNamespace(now_s=FROZEN_AT_S + 5)
    monkeypatch.setattr(time, "time", lambda: stopped.now_s)
    return stopped
