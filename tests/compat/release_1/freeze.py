"""How this folder was written: `python -m tests.compat.release_1.freeze [PART]...` on ca39fc9."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.compat.release_1 import freeze_engine

PARTS = [freeze_engine.risk_model, freeze_engine.snapshots]

if __name__ == "__main__":
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with TemporaryDirectory() as scratch:
                part(str(Path(sys.executable).with_name("beatward")), Path(scratch))
