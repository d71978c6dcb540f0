import importlib
import pkgutil

import pytest

from devices.files import FileError, formats, read_recording
from devices.files.reading import READERS
from devices.files.tables.units import FAST_OR_SAMPLES
from tests.devices.files.made import text, zipped


def test_every_format_has_its_row_in_the_table_of_readers():
    modules = [
        importlib.import_module(f"{formats.__name__}.{found.name}")
        for found in pkgutil.iter_modules(formats.__path__)
    ]
    assert {module for module in modules if hasattr(module, "matches")} == set(READERS)


def test_a_reason_outlives_the_naming_of_its_member_and_archive():
    with pytest.raises(FileError, match=r"\Aa\.zip: b\.txt: ") as caught:
        read_recording(zipped({"b.txt": text(*[300, 310] * 20)}), name="a.zip")
    assert caught.value.reason == FAST_OR_SAMPLES
