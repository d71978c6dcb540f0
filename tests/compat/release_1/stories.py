"""What happens to each synthetic wearer in `snapshots/`, and where their engine was saved.

A story's name begins with the kind of alert that it is about.
"""

from devices.samples import Battery, Gap, Link, Rate, Tick
from tests.compat.synthetic import Wearer

HOUR_S = 3600


def tachyarrhythmia():
    wearer = Wearer(1).sinus(150).steady(2.5, 300).cut("starting")
    wearer.steady(8, 300).cut("open").steady(15, 300).recovers()
    return wearer.sinus(6).cut("recovering").sinus(60)


def tachyarrhythmia_then_silence():
    wearer = Wearer(2).sinus(40).steady(10, 280).cut("before the silence").then(Tick(35))
    wearer.cut("silent").then(Tick(50), Gap(60)).steady(20, 280).recovers()
    return wearer.sinus(25).cut("just over").sinus(10).then(Gap(40)).sinus(30)


def pause():
    wearer = Wearer(3).sinus(40).cut("before").beats(6000).recovers().sinus(1).cut("open")
    return wearer.sinus(30).cut("quiet").sinus(50)


def pause_pending():
    wearer = Wearer(4).sinus(40).beats(3900).recovers().cut("candidate").beats(850, 860)
    wearer.cut("half confirmed").sinus(80)
    return wearer.beats(3900, 850).cut("about to be dismissed").beats(400).sinus(20)


def pause_without_contact():
    wearer = Wearer(5, contact=None, hop_s=120).sinus(4 * HOUR_S, 1400).sinus(40)
    wearer.beats(6000).recovers().beats(850).cut("candidate").sinus(80)
    return wearer.cut("no longer trusted").beats(6000).sinus(20)


def bradycardia():
    wearer = Wearer(6).sinus(40).steady(80, 1850).cut("slow").steady(30, 1850).cut("warning")
    wearer.steady(22, 2200).cut("escalating").steady(20, 2400).cut("urgent").steady(80, 2200)
    wearer.beats(850, 850, 850).cut("faltering").steady(80, 2200).recovers()
    return wearer.sinus(15).cut("recovering").sinus(130)


def bradycardia_easing():
    wearer = Wearer(24).sinus(30).steady(35, 2200).cut("open").steady(30, 1850).recovers()
    return wearer.sinus(100)


def bradycardia_from_missed_beats():
    wearer = Wearer(7).sinus(40, 1200).beats(2400, 1200, 2400, 1200).cut("flipping")
    wearer.steady(100, 2400).cut("warning").steady(10, 2400).recovers()
    return wearer.sinus(130, 1200)


def bradycardia_rate_only():
    wearer = Wearer(8).rates(130, 62).cut("at rest").rates(15, 27).cut("slow").rates(25, 27)
    return wearer.cut("open").rates(70, 27).recovers().rates(130, 62)


def arrest_risk():
    wearer = Wearer(9).sinus(300).sinus(55, early_every=8).cut("starting")
    wearer.sinus(60, early_every=8).cut("open").then(Gap(70)).sinus(5).cut("unscored")
    return wearer.sinus(150, early_every=8).recovers().sinus(100).cut("recovering").sinus(500)


def arrest_risk_after_a_long_day():
    wearer = Wearer(10, hop_s=10).sinus(700).sinus(300, early_every=8).then(Gap(70)).sinus(1)
    return wearer.cut("unscored").sinus(150, early_every=8).recovers().sinus(600)


def irregular_rhythm():
    wearer = Wearer(11).sinus(60).irregular(100).cut("starting").irregular(100).cut("open")
    wearer.then(Gap(45)).irregular(90).recovers().sinus(400)
    return wearer.cut("recovering").sinus(400)


def irregular_rhythm_interrupted():
    wearer = Wearer(12).irregular(85).cut("before a gap").then(Gap(40)).irregular(200)
    return wearer.cut("open").irregular(20)


def irregular_rhythm_settling():
    return Wearer(85).irregular(121).sinus(4.5).cut("in doubt").sinus(30)


def presyncope():
    wearer = Wearer(13).pressure(200, 122).pressure(40, 122, 100).cut("sagging")
    wearer.pressure(10, 100, 91).cut("low").pressure(34, 91, 70).cut("open").pressure(50, 70)
    wearer.cut("still low").recovers().pressure(20, 70, 106).pressure(4, 106).cut("recovering")
    return wearer.pressure(60, 106)


def presyncope_while_slowing():
    wearer = Wearer(14).pressure(200, 122).cut("before")
    wearer.pressure(14, 122, 96, rr_ms=1150).cut("slowing")
    wearer.pressure(30, 96, 80, rr_ms=1150).recovers()
    return wearer.pressure(20, 80, 120).pressure(60, 120)


def presyncope_soon_after_starting():
    wearer = Wearer(28).pressure(28, 122).cut("learning").pressure(50, 122, 60).recovers()
    return wearer.pressure(20, 60, 120).pressure(60, 120)


def presyncope_after_a_step():
    wearer = Wearer(15).pressure(150, 135).pressure(10, 135, 118).pressure(20, 118)
    wearer.pressure(0.1, 80).cut("jumping").pressure(4, 80).cut("jumped").pressure(40, 80)
    wearer.cut("stepped").pressure(60, 80, 45).recovers()
    return wearer.pressure(20, 45, 100).pressure(60, 100)


def high_rate():
    wearer = Wearer(16, high_rate_bpm=100, rate_limit_hold_s=20, sensitivity="quiet")
    wearer.sinus(30).ramp(60, 850, 580).steady(10, 560).cut("starting").steady(20, 520).cut("open")
    wearer.steady(90, 610).recovers()  # under the limit, but not by enough
    return wearer.ramp(30, 610, 850).cut("recovering").sinus(70)


def high_rate_covered():
    wearer = Wearer(17, high_rate_bpm=100, rate_limit_hold_s=10).sinus(40).steady(20, 300)
    return wearer.steady(2, 540).cut("covered").steady(45, 540).sinus(80)


def low_rate():
    wearer = Wearer(18, low_rate_bpm=50).sinus(30).steady(28, 1400).cut("starting")
    wearer.steady(20, 1300).cut("open").steady(90, 1170).recovers()
    return wearer.sinus(30).cut("recovering").sinus(60)


def low_rate_covered():
    wearer = Wearer(25, low_rate_bpm=50).sinus(10).steady(40, 2200).steady(10, 1400)
    return wearer.cut("covered").steady(110, 1400).sinus(90)


def signal_lost_but_only_late():
    return Wearer(26).sinus(20).then(Tick(35)).cut("open").recovers().sinus(40)


def signal_lost_in_two_gaps():
    return Wearer(27).sinus(20).then(Gap(20)).cut("silent").then(Gap(15)).sinus(20)


def signal_lost():
    wearer = Wearer(19, signal_lost_after_s=20).then(Link("connected")).sinus(130).then(Gap(8))
    wearer.cut("silent").then(Link("disconnected"), Tick(15)).cut("open").then(Tick(40), Gap(50))
    wearer.recovers().then(Link("connected")).sinus(5).cut("recovering").sinus(30)
    return wearer.then(Link("ended")).cut("ended").then(Tick(100))


def unusual_pattern():
    wearer = Wearer(20, hop_s=60).sinus(6.2 * HOUR_S, 1300).cut("learned").ramp(120, 1300, 600)
    wearer.sinus(660, 600).cut("starting").sinus(720, 600).cut("open").sinus(480, 600).recovers()
    wearer.ramp(120, 600, 1300).sinus(1500, 1300).cut("said today")
    return wearer.ramp(120, 1300, 600).sinus(1200, 600)


def unusual_pattern_rate_only():
    wearer = Wearer(21, hop_s=60, high_rate_bpm=140).rates(22000, 60).rates(180, 150).rates(80, 125)
    return wearer.cut("after an alert").rates(1300, 125).recovers().rates(1500, 60)


def battery_low():
    wearer = Wearer(22).then(Battery(40)).sinus(10).then(Battery(14)).cut("open").sinus(10)
    return wearer.then(Battery(12), Battery(20)).sinus(10).recovers().then(Battery(90)).sinus(5)


def odd_beats():
    """No alert is meant: these are the states in which a beat's flag depends on those before."""
    wearer = Wearer(23).sinus(125).beats(520).cut("after an early beat").beats(900).sinus(10)
    wearer.beats(1300, 1310).cut("at a new rate").steady(15, 1300).beats(*[650, 850] * 10)
    wearer.cut("all flagged").beats(*[650, 850] * 10).steady(60, 800).cut("steady")
    wearer.then(Rate(75.0))
    return wearer.beats(670).steady(10, 800).beats(720, 680).cut("quickening").beats(600).sinus(10)


STORIES = {
    story.__name__: story
    for story in (
        *(tachyarrhythmia, tachyarrhythmia_then_silence),
        *(pause, pause_pending, pause_without_contact),
        *(bradycardia, bradycardia_easing, bradycardia_from_missed_beats, bradycardia_rate_only),
        *(arrest_risk, arrest_risk_after_a_long_day),
        *(irregular_rhythm, irregular_rhythm_interrupted, irregular_rhythm_settling),
        *(presyncope, presyncope_while_slowing),
        *(presyncope_soon_after_starting, presyncope_after_a_step),
        *(high_rate, high_rate_covered, low_rate, low_rate_covered),
        *(signal_lost, signal_lost_but_only_late, signal_lost_in_two_gaps),
        *(unusual_pattern, unusual_pattern_rate_only, battery_low, odd_beats),
    )
}
