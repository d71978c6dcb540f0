"""What the onset model adds to a replay: python benchmarks/onset.py CORPUS"""

import sys
import time
from pathlib import Path
from unittest.mock import patch

from devices.samples import Sample
from monitor.engine import Engine
from monitor.lab.data.corpus import records
from monitor.lab.training.onset_rows import judged_moments

BEATS = 12_000  # from the start of each record
RECORDS = {"sport": slice(None), "ltafdb": slice(None, None, 10)}


def replay_s(samples: list[Sample]) -> float:
    engine = Engine("wearer")
    began_s = time.process_time()
    engine.feed(samples)
    return time.process_time() - began_s


def main(corpus: Path) -> None:
    for dataset, chosen in RECORDS.items():
        ratios, judged = [], []
        for record in records(corpus, dataset)[chosen]:
            beats = record.load()
            beats.t_s, beats.rr_ms, beats.end_s = beats.t_s[:BEATS], beats.rr_ms[:BEATS], None
            samples = list(beats.samples())
            with_model_s = min(replay_s(samples) for _ in range(2))
            with patch("models.rhythm.tachy.is_worth_judging", lambda recent_ms: False):
                ratios.append(with_model_s / min(replay_s(samples) for _ in range(2)))
            judged.append(len(judged_moments(beats.t_s, beats.rr_ms)) / len(samples))
        print(
            f"{dataset}: {sum(ratios) / len(ratios):.2f} times as long as without the model, and "
            f"{max(ratios):.2f} at worst; at most {max(judged):.1%} of beats were judged"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
