"""The patients here are made up, so that the right answer is known."""

import numpy as np
import pytest

from monitor.lab.evaluation.moment import against_own_hours, all_features, one_feature


def patients(shift_of):
    random, to_onset_s, found = np.random.default_rng(0), np.arange(9000.0, 0, -20), []
    for number in range(8):
        table = random.normal(100 * number, 1, (len(to_onset_s), 8))
        table[to_onset_s < 600] += shift_of(number)
        found.append(against_own_hours(str(number), to_onset_s, table, (300, 600)))
    return found


def mean_auc(way, found):
    return np.mean([way(p, [other for other in found if other is not p]) for p in found])


@pytest.mark.parametrize("way", [one_feature, all_features])
def test_a_sign_that_patients_share_is_found_whatever_their_own_level(way):
    assert mean_auc(way, patients(lambda number: -4 * np.eye(8)[2])) > 0.95


@pytest.mark.parametrize("way", [one_feature, all_features])
def test_a_sign_that_each_has_alone_is_not_credited(way):
    assert mean_auc(way, patients(lambda number: 4 * np.eye(8)[number])) < 0.6


def test_a_patient_without_earlier_hours_is_left_out():
    assert against_own_hours("a", np.arange(900.0), np.ones((900, 1)), (300, 600)) is None
