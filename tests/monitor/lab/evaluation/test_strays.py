"""The beats here are synthetic, so that the right answer is known."""

import numpy as np

from devices.ble.packet_log import play
from devices.samples import Beat
from monitor.lab.data.corpus import Beats, Record
from monitor.lab.evaluation.part import Evaluation
from monitor.lab.evaluation.strays import STRAYS, packets
from monitor.lab.workers import Workers


def ending_in(rr_ms):
    series = np.r_[np.full(100, 800.0), np.full(40, rr_ms)]
    series += np.random.default_rng(0).normal(0, 0.015 * series)
    return Beats(np.cumsum(series) / 1000, series, onset_s=80.0)


def test_strays_reach_the_engine_and_hide_no_fast_rhythm(tmp_path):
    played = [sample for sample in play(packets(ending_in(800), 3)) if isinstance(sample, Beat)]
    assert sum(round(beat.rr_ms) == 52 for beat in played) == 38

    found = [
        Record("mvtdb", str(rr_ms), str(rr_ms), tmp_path, lambda rr_ms=rr_ms: ending_in(rr_ms))
        for rr_ms in (300, 800)
    ]
    results = STRAYS.measure(Evaluation(tmp_path, ["mvtdb"], found, [], Workers(1), 0))
    assert [(figure["count"], figure["of"]) for figure in results.values()] == [(1, 2), (1, 2)]
