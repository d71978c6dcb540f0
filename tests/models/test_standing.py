from models.standing import StandingWatch

HOUR = 3600


def live(watch, seconds, high=False, early_percent=0.0, warning=False):
    found = set()
    for _ in range(seconds // 60):
        watch.learn(60, high, early_percent)
        found.add(watch.decide(warning, settled=False))
    return found


def test_a_bout_is_not_a_standing_finding():
    watch = StandingWatch()
    assert live(watch, 1500, True, 10) | live(watch, 5 * HOUR) | live(watch, HOUR, True) == {None}


def test_many_early_beats_stand_even_with_a_low_score():
    watch = StandingWatch()
    live(watch, HOUR, early_percent=8)
    assert "beats early" in watch.finding.seen


def test_nothing_is_called_usual_during_a_warning():
    watch = StandingWatch()
    assert live(watch, HOUR, high=True, warning=True) == {None}
    assert "unlike" in watch.decide(warning=False, settled=True).seen


def test_it_outlasts_two_good_days_but_not_four():
    watch = StandingWatch()
    live(watch, HOUR, high=True)
    assert None not in live(watch, 48 * HOUR)
    live(watch, 48 * HOUR)
    assert watch.finding is None
