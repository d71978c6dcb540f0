"""Scores here are made up. Accuracy is tested in tests/monitor/lab."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from models.risk_file import Thresholds
from models.risk_watch import Reading, RiskWatch
from monitor.lab.training.budget import warned

LIMITS = Thresholds(raise_at=0.5, clear_at=0.1)
LOW, MIDDLING, HIGH, HIGHER = -6.0, -1.0, 1.0, 5.0
MINUTE, HOUR = 60, 3600


class Wearer:
    def __init__(self, hop_s=20):
        self.watch, self.hop_s, self.t_s = RiskWatch(), hop_s, 0.0
        self.readings, self.active = [], []

    def live(self, seconds, evidence, bpm=70):
        """What was said, and how many seconds into this spell."""
        said, start_s = [], self.t_s
        while self.t_s < start_s + seconds:
            self.t_s += self.hop_s
            risk = None if evidence is None else float(expit(evidence))
            self.readings.append(Reading(self.t_s, bpm, risk, evidence or 0.0))
            before = self.watch.active
            ending = self.watch.update(self.readings[-1], self.hop_s, LIMITS)
            self.active.append(self.watch.active)
            if self.watch.active != before:
                said.append((ending or "raised", self.t_s - start_s))
        return said

    def words(self, *spell, **context):
        return [word for word, _ in self.live(*spell, **context)]


@pytest.mark.parametrize("hop_s", [1, 5, 31, 77, 120])
def test_a_steady_high_score_warns_once_and_settles_within_the_hour(hop_s):
    (first, raised_s), (second, settled_s) = Wearer(hop_s).live(2 * HOUR, HIGH)
    assert (first, second) == ("raised", "settled")
    assert 60 <= raised_s <= 60 + 2 * hop_s
    assert 2400 <= settled_s - raised_s <= 2400 + hop_s


@pytest.mark.parametrize("hop_s", [1, 5, 31, 77, 120])
def test_after_a_quiet_hour_a_rise_must_last_five_minutes(hop_s):
    wearer = Wearer(hop_s)
    assert not wearer.live(HOUR, LOW) + wearer.live(3 * MINUTE, HIGH) + wearer.live(HOUR, LOW)
    ((_, raised_s),) = wearer.live(10 * MINUTE, HIGH)
    assert 300 <= raised_s <= 300 + 2 * hop_s


def test_a_warning_lasts_until_the_score_falls_well_back():
    wearer = Wearer()
    assert wearer.words(5 * MINUTE, HIGH) + wearer.words(5 * MINUTE, MIDDLING) == ["raised"]
    assert wearer.words(MINUTE, LOW) == ["fell"]


def test_a_rise_above_a_high_baseline_warns_again_and_ends_without_a_recovery():
    wearer = Wearer()
    wearer.live(3 * HOUR, HIGH)
    assert wearer.words(10 * MINUTE, HIGHER) == ["raised"]
    assert wearer.words(HOUR, HIGH - 0.5) == ["usual"]


def test_a_new_level_settles_once_however_long_the_past():
    wearer = Wearer(120)
    wearer.live(72 * HOUR, MIDDLING)
    assert wearer.words(24 * HOUR, HIGHER) == ["raised", "settled"]


def test_bouts_that_come_and_go_become_usual():
    wearer, said = Wearer(), []
    for _ in range(10):
        said += wearer.words(2 * HOUR, LOW) + wearer.words(15 * MINUTE, HIGH)
    assert said == ["raised", "fell"]


def test_effort_and_its_recovery_are_not_held_against_people_in_general():
    wearer = Wearer()
    assert not wearer.live(3 * HOUR, HIGH, bpm=120) + wearer.live(9 * MINUTE, HIGH, bpm=95)
    assert wearer.words(10 * MINUTE, HIGH, bpm=80) == ["raised"]


def test_effort_is_held_against_what_is_usual_at_that_rate():
    wearer = Wearer()
    wearer.live(2 * HOUR, LOW, bpm=120)
    assert not wearer.live(10 * MINUTE, HIGH, bpm=150)
    assert wearer.words(10 * MINUTE, HIGH, bpm=120) == ["raised"]


def test_a_warning_does_not_outlive_the_scores_for_ever():
    wearer = Wearer()
    wearer.live(5 * MINUTE, HIGH)
    assert wearer.live(HOUR, None) == [("unscored", 600)]


def test_time_without_windows_does_not_count_towards_a_warning():
    wearer = Wearer()
    wearer.live(40, HIGH)
    wearer.t_s += 100
    assert not wearer.live(40, HIGH)


SPELLS = st.tuples(
    st.integers(20, 3000), st.sampled_from([LOW, MIDDLING, HIGH, None]), st.sampled_from([70, 120])
)


@given(st.lists(SPELLS, min_size=1, max_size=6))
def test_the_labs_replay_equals_the_engines_watch(spells):
    wearer = Wearer(60)
    for spell in spells:
        wearer.live(*spell)
    assert warned(np.array(wearer.readings, dtype=float), 60, LIMITS).tolist() == wearer.active
