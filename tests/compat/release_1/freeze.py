"""How this folder was written, on ca39fc9. See the README in the folder above."""

import asyncio
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.compat.release_1 import freeze_engine, freeze_models, freeze_services, freeze_surface

PARTS = [
    freeze_engine.risk_model,
    freeze_engine.snapshots,
    freeze_services.database,
    freeze_services.fleet_store,
    freeze_services.spool,
    freeze_models.study_models,
    freeze_models.answers,
    freeze_surface.surface,
]

if __name__ == "__main__":
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with TemporaryDirectory() as scratch:
                if job := part(Path(sys.executable).with_name("beatward"), Path(scratch)):
                    asyncio.run(job)
