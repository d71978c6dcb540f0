import numpy as np

from devices.samples import Rate
from models.rhythm.baseline import STEP_S, WARM_UP_STEPS, Baseline
from monitor.engine import Engine


class Wearer:
    def __init__(self):
        self.baseline, self.t_s, self.random = Baseline(), 0.0, np.random.default_rng(0)

    def live(self, steps, bpm=65, rmssd_ms=50, in_alert=False):
        findings = []
        for _ in range(steps):
            self.t_s += STEP_S
            wobble = self.random.normal(1, 0.05, 2)
            values = bpm * wobble[0], rmssd_ms * wobble[1], 0.0
            findings.append(self.baseline.update(self.t_s, *values, in_alert))
        return [finding for finding in findings if finding]


def test_it_is_silent_while_warming_up():
    wearer = Wearer()
    assert not wearer.live(100) + wearer.live(30, rmssd_ms=5)


def test_a_lasting_change_is_named_once_a_day():
    wearer = Wearer()
    assert not wearer.live(WARM_UP_STEPS + 50) + wearer.live(4, rmssd_ms=8) + wearer.live(20)
    assert "variability has been far below" in wearer.live(12, rmssd_ms=8)[0].seen
    wearer.live(15)
    assert not wearer.live(12, bpm=140)
    wearer.live(720)
    assert wearer.live(12, rmssd_ms=8)


def test_alert_episodes_are_not_learned():
    wearer = Wearer()
    wearer.live(200)
    before = dict(wearer.baseline.learned)
    wearer.live(100, bpm=180, in_alert=True)
    assert wearer.baseline.learned == before


def test_memory_is_bounded_and_the_old_fades():
    wearer = Wearer()
    wearer.live(6000)
    assert len(wearer.baseline.learned) < 10
    assert wearer.baseline.learned["rate"][0] <= 5041


def test_it_works_on_a_rate_only_band():
    bpm = [60] * 5000 + [125] * 400
    events = Engine("ana").feed(Rate(value, 5.0 * index) for index, value in enumerate(bpm))
    assert [(e["kind"], e["level"]) for e in events if e["type"] == "alert"] == [
        ("unusual_pattern", "info")
    ]
