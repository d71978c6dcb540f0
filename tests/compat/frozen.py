"""Read and write frozen files, and compare today's answers with them."""

import gzip
import json

import pytest


def read(path):
    data = path.read_bytes()
    return json.loads(gzip.decompress(data) if path.suffix == ".gz" else data)


def write(path, value):
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".gz":
        path.write_bytes(gzip.compress(json.dumps(value).encode(), mtime=0))
    else:
        path.write_text(json.dumps(value, indent=1) + "\n")


def assert_holds(today, frozen, place="", ignore=()):
    """Everything frozen is still there. A dictionary may have gained keys; a list is as long."""
    if isinstance(frozen, dict):
        assert isinstance(today, dict), place
        for key in frozen.keys() - set(ignore):
            assert key in today, f"{place}/{key} has gone"
            assert_holds(today[key], frozen[key], f"{place}/{key}", ignore)
    elif isinstance(frozen, list):
        assert len(today) == len(frozen), f"{place}: {today} was {frozen}"
        for index, pair in enumerate(zip(today, frozen, strict=True)):
            assert_holds(*pair, f"{place}/{index}", ignore)
    elif isinstance(frozen, float) and today != frozen:
        assert today == pytest.approx(frozen, rel=1e-6, abs=1e-5), f"{place}: {today} was {frozen}"
    else:
        assert today == frozen, f"{place}: {today!r} was {frozen!r}"
