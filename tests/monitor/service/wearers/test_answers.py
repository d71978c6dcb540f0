"""An answer never hides new danger. The beats are synthetic."""

import pytest

from monitor.service.messages import Refusal
from tests.monitor.service.series import REST
from tests.monitor.service.simulated import Simulated

FAST = [280.0] * 30
VT = "tachyarrhythmia"


def urgent_ids(service):
    return [
        push.key for _, push in service.phones[0].pushes if push.urgent and push.reason == "raised"
    ]


@pytest.mark.parametrize("end", ["runs out", "acknowledged", "zero minutes", "ended"])
def test_what_began_and_ended_under_a_snooze_sounds_when_the_snooze_ends(end):
    service = Simulated({})
    service.stream(REST * 2 + FAST + REST)
    (first,) = service.alerts(VT)
    service.answer(first, 900)
    service.stream((REST * 2 + FAST) * 10 + REST)
    assert urgent_ids(service) == [first["id"]]
    assert [snooze["kind"] for snooze in service.view()["snoozes"]] == [VT]
    if end == "runs out":
        service.stream(REST * 12)
    elif end == "ended":
        service.command("ana", do="end_snoozes")
    else:
        service.answer(first, None if end == "acknowledged" else 0)
    assert len(set(urgent_ids(service))) == len(urgent_ids(service)) == 11
    assert (service.view()["snoozes"], service.view()["open"]) == ([], [])


@pytest.mark.parametrize(("after", "raisings"), [(FAST, 2), (FAST[:10], 2), (REST, 1)])
@pytest.mark.parametrize("silence", ["waited", "a gap"])
def test_danger_that_returns_after_a_loss_of_signal_sounds_again(after, raisings, silence):
    service = Simulated({})
    service.stream(REST * 2 + FAST)
    service.answer(first := service.alerts(VT)[0])
    if silence == "waited":
        service.wait(60)
        service.stream(after)
    else:
        beats = [{"type": "beat", "rr_ms": rr_ms} for rr_ms in after + REST]
        service.send(samples=[{"type": "gap", "duration_s": 60}, *beats])
    assert urgent_ids(service).count(first["id"]) == raisings


def test_an_answer_to_an_earlier_step_does_not_cover_a_later_one():
    service = Simulated({})
    service.send(bpm=[33] * 100)
    service.send(bpm=[25] * 40)
    warning, urgent = service.alerts("bradycardia")
    with pytest.raises(Refusal, match="raised again"):
        service.answer(warning, seq=warning["seq"])
    service.answer(urgent, seq=urgent["seq"])
    assert service.episodes[urgent["id"]]["acknowledged"]


@pytest.mark.parametrize(
    ("answered", "levels"), [(True, ["warning"]), (False, ["warning", "urgent"])]
)
def test_stopped_beats_turn_urgent_unless_someone_answers(answered, levels):
    service = Simulated({})
    service.stream(REST * 2)
    for silent_s in range(1, 50):
        service.wait(1)
        service.send(samples=[{"type": "no_beats", "silent_s": silent_s}])
        if answered and silent_s == 20:
            service.answer(service.alerts("beats_stopped")[0])
    assert [alert["level"] for alert in service.alerts("beats_stopped")] == levels
