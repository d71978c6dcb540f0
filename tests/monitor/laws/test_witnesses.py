"""What each witness makes of its own stream."""

from itertools import accumulate

import pytest

from models.ecg.reader import EcgBeat
from models.rhythm.detector import EcgShows
from monitor.engine.agreement import Agreement
from monitor.engine.witnesses import EcgWitness, StrapWitness


def worn(rr_ms=(1000,) * 30):
    strap = StrapWitness()
    for each in rr_ms:
        strap.beat(strap.beat_at_s + each / 1000, each, True, None)
    return strap


@pytest.mark.parametrize(
    ("beats", "alive"),
    [
        ([900, 900, 900], [False, False, True]),
        ([2900, 2900, 2900], [False, False, True]),
        ([3000, 900, 900, 900], [False, False, False, True]),
        ([900, 900, -900, 900, 900, 900], [False] * 5 + [True]),
        ([900, 900, 900, -900, 3500], [False, False, True, False, True]),
    ],
)
def test_after_a_silence_it_takes_three_believable_beats_in_a_row(beats, alive):
    """A negative interval stands for one that the band itself doubts."""
    strap = worn()
    strap.no_beats(9, 0, None)
    assert [strap.beat(40 + n, abs(ms), ms > 0, None) for n, ms in enumerate(beats)] == alive


@pytest.mark.parametrize(("rr_ms", "dropouts"), [(900, 1), (4900, 1), (5100, 0)])
def test_a_silence_that_an_interval_accounts_for_is_no_dropout(rr_ms, dropouts):
    strap = worn()
    strap.no_beats(10, 0, None)
    strap.beat(41, rr_ms, True, None)
    assert len(strap.dropouts_at_s) == dropouts


def test_a_long_silence_on_a_live_link_leaves_the_strap_worn():
    strap = worn()
    for silent_s in range(3, 200):
        strap.no_beats(silent_s, 0, None)
    assert strap.says(230) == "no_beats"


@pytest.mark.parametrize(("latest_s", "expected"), [(36, (26, 36)), (45, (30, 40))])
def test_a_silence_cannot_outrun_the_ecg(latest_s, expected):
    strap = worn()
    strap.no_beats(10, 0, None)
    strap.hold_back(latest_s)
    assert (strap.beat_at_s, strap.silent_until_s) == expected


@pytest.mark.parametrize(
    ("usual", "step", "rougher"),
    [(None, 1.11, False), (None, 1.14, True), (0.1, 1.35, False), (0.1, 1.4, True)],
)
def test_beats_are_rough_against_what_is_usual_for_this_heart(usual, step, rougher):
    strap = worn([400, 1200] * 9 + [800, 800 * step] * 4)
    strap.usual_roughness = usual
    assert strap.is_rougher_than_usual == rougher


def test_what_is_usual_is_learned_over_tens_of_seconds():
    strap = worn([500, 1000])
    strap.usual_roughness = 0.2
    strap.learn_usual()
    assert strap.usual_roughness == pytest.approx(0.2 + 0.05 * (0.693 - 0.2), abs=1e-3)


@pytest.mark.parametrize(("unreadable_s", "standstill_s"), [(0, 10), (3, 13), (7, 13)])
def test_a_standstill_leaves_out_the_seconds_that_no_window_showed(unreadable_s, standstill_s):
    ecg, end_s = EcgWitness(), 10 + unreadable_s
    ecg.second(0, EcgShows.BEATS, [EcgBeat(0, 1000, 400)], False)
    for at_s in range(1, end_s):
        ecg.second(at_s, EcgShows.FLAT if at_s < 10 else EcgShows.UNREADABLE, [], at_s < 10)
    ecg.second(end_s + 1, EcgShows.BEATS, [EcgBeat(end_s + n, 1000, 400) for n in (0, 1)], False)
    assert ecg.standstill_s == standstill_s


def series(rr_ms, height_uv=400):
    """Twelve seconds of a repeating pattern, up to 100 s."""
    rr_ms = (rr_ms * 60)[: max(4, round(12000 * len(rr_ms) / sum(rr_ms)))]
    heights_uv = (height_uv if isinstance(height_uv, list) else [height_uv]) * 60
    ago_ms = accumulate([0, *rr_ms])
    beats = zip(ago_ms, rr_ms, heights_uv, strict=False)
    return [EcgBeat(100 - ago / 1000, ms, uv) for ago, ms, uv in beats][::-1]


RAGGED_FAST, T_WAVES = [250, 420, 300, 380], [280, 520]


@pytest.mark.parametrize(
    ("agreed_ms", "strap_ms", "ecg", "active", "believed"),
    [
        (800, [800], series([800]), False, "ecg"),
        (800, [500], series([590]), False, "ecg"),
        (800, [500], series([610]), False, "strap"),
        # The strap gives a burst of false beats, and the ECG carries on.
        (800, RAGGED_FAST, series([700], 300), False, "ecg"),
        (800, [320], series([700], 380), False, "ecg"),
        (800, RAGGED_FAST, series([700], 250), False, "strap"),
        # The ECG counts every other beat of a VT.
        (800, [350], series([700], 330), False, "strap"),
        (800, [300], series([600]), False, "strap"),
        (0, [300], series([600]), False, "strap"),
        (0, RAGGED_FAST, series([800]), False, "ecg"),
        (0, [270, 330], series([800]), False, "strap"),
        (0, [260, 340], series([800]), False, "ecg"),
        # The strap counts the P waves of a heart block.
        (800, [800], series([1800], 300), False, "ecg"),
        (800, [800], series([1600]), False, "strap"),
        (800, [800], series([1800], 200), False, "strap"),
        (800, [800], series([1500, 2400]), False, "strap"),
        # The ECG counts T waves, P waves or steps.
        (800, [800], series(T_WAVES), False, "strap"),
        (0, [800], series([400]), False, "strap"),
        (800, [500, 1100], series(T_WAVES), False, "ecg"),
        (1200, [1200], series([450, 750]), False, "ecg"),
        (2000, [2000], series([1000], [400, 120]), False, "strap"),
        (2000, [2000], series([1000], [400, 160]), False, "ecg"),
        (1600, [1600], series([800], [400, 120]), False, "ecg"),
        (600, [600], series([330]), True, "strap"),
        # The strap counts every other beat of a VT.
        (600, [660], series([330]), False, "ecg"),
        # One of them has too little to compare.
        (800, [300], [], False, "ecg"),
        (800, [300], [EcgBeat(100, 0, 400)], False, "ecg"),
    ],
)
def test_whose_beats_are_counted(agreed_ms, strap_ms, ecg, active, believed):
    agreement, strap = Agreement(), [beat[:2] for beat in series(strap_ms)]
    if agreed_ms:
        before = series([agreed_ms])
        assert not agreement.favours_strap([beat[:2] for beat in before], before, False)
    assert ("ecg", "strap")[agreement.favours_strap(strap, ecg, active)] == believed


def test_only_the_time_that_both_cover_is_compared():
    ecg, agreement = series([800]), Agreement()
    strap = [(t_s - 5, rr_ms) for t_s, rr_ms, _ in ecg]
    early = [(t_s - 13, 300) for t_s, _, _ in series([300])]
    assert not agreement.favours_strap(early + strap[-6:], ecg[:-6] + series([300])[-14:], False)
    assert agreement == Agreement(800, 400)
    later = [(t_s + 4.5, 300) for t_s, _, _ in series([300])[-14:]]
    assert not Agreement().favours_strap([beat[:2] for beat in ecg] + later, ecg, False)
    assert not Agreement().favours_strap([(99.7, 300), (100, 300)], ecg, False)
    assert Agreement().favours_strap([(99.4, 300), (99.7, 300), (100.1, 300)], ecg, False)
    assert not Agreement().favours_strap([], ecg, False)


def test_the_last_four_seconds_are_compared():
    def ending(old_ms, new_ms, new_s):
        new = [beat for beat in series(new_ms) if beat.t_s > 100 - new_s]
        return [beat._replace(t_s=beat.t_s - new_s) for beat in series(old_ms)] + new

    def rates(beats):
        return [beat[:2] for beat in beats]

    slow, fast = series([800]), series([300])
    assert Agreement().favours_strap(rates(ending(RAGGED_FAST, [300], 4.2)), slow, False)
    assert not Agreement().favours_strap(rates(ending(RAGGED_FAST, [300], 2)), slow, False)
    assert not Agreement().favours_strap(rates(fast), ending([800], [300], 4.2), False)
    assert Agreement().favours_strap([*rates(fast), (100.1, 0), (100.3, 900)], slow, False)


def test_the_rate_that_they_agreed_on_follows_a_drift_but_not_a_jump():
    agreement, strap = Agreement(800, 400), [beat[:2] for beat in series(RAGGED_FAST)]
    agreement.favours_strap(strap, series([700]), False)
    assert agreement == Agreement(790, 400)
    agreement.favours_strap([beat[:2] for beat in series([500])], series([580]), False)
    assert agreement == Agreement(790, 400)
