import gzip

import numpy as np
import pytest

from monitor.lab.data.corpus import records
from monitor.lab.evaluation.beats_stopped import BEATS_STOPPED
from monitor.lab.evaluation.part import Evaluation
from monitor.lab.workers import Workers


def write_day(folder, name, spells):
    """Synthetic beats, a second apart, for each (hour, seconds after it, count)."""
    clock_s = np.concatenate([hour * 3600 + after + np.arange(n) for hour, after, n in spells])
    rows = [f"1.0,{s // 3600 % 24}:{s // 60 % 60}:{s % 60}\n" for s in clock_s]
    (folder / "mmash" / name).mkdir(parents=True)
    with gzip.open(folder / "mmash" / name / "RR.csv.gz", "wt") as file:
        file.writelines(["ibi_s,time\n", *rows])


def test_alarms_are_counted_by_night_by_day_and_with_the_loggers_holes_closed(tmp_path):
    evening, clean, holed = [(23, 0, 60)], [(25, 0, 60)], [(26, 0, 25), (26, 32, 25)]
    write_day(tmp_path, "user_1", [*evening, *clean, *holed, (27, 0, 60), (27, 80, 5), (31, 0, 5)])
    write_day(tmp_path, "user_9", [(23, 0, 5), (27, 0, 5)])
    found = records(tmp_path, "mmash")
    results = BEATS_STOPPED.measure(Evaluation(tmp_path, ["mmash"], found, [], Workers(1), 0))

    recorded, closed = (results["out_of_fold"][way] for way in ("as_recorded", "holes_closed"))
    assert (recorded["at_night_a_day"]["value"], closed["at_night_a_day"]["value"]) == (1, 2)
    assert [recorded[key]["count"] for key in ("urgent_a_day", "warnings_a_day")] == [2, 3]
    assert (recorded["worst_night"], closed["worst_day"]) == (1, 3)
    locked = results["locked"]["as_recorded"]["at_night_a_day"]
    assert (locked["count"], locked["of"]) == (0, pytest.approx(0.5, abs=0.01))
    rows = BEATS_STOPPED.tables({"beats_stopped": results})["beats-stopped"].rows
    assert rows[1] == ["Worst person's night, as recorded", "1", "0"]
