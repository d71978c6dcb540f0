"""The ECG's figures in words, for the report and docs/ecg.md."""

from monitor.lab.evaluation.figures import in_words, look_up
from monitor.lab.evaluation.part import Json, Target
from monitor.lab.evaluation.statistics import interval_text
from monitor.reports.html import Section

_GROUPS = {"out_of_fold": "out of fold", "locked": "locked people"}
_HEADLINES = {
    "fibrillation/detected": Target("Fibrillation caught within 15 s", "≥", 0.95),
    "fibrillation/delay_s": Target("Median delay to fibrillation's alarm, s", "≤", 8),
    "false_urgent/a_day": Target("False urgent alerts a day in wearable ECG and noise", "≤", 0),
    "intensive_care/detected_asystole": Target("True asystole alarms heard", "≥", 0.8),
    "intensive_care/controls_warned": Target("False asystole and VF alarms passed on", "≤", 0.1),
    "beats/found/sensitivity": Target("Beats found in mitdb, sensitivity", "≥", 0.995),
    "beats/found/ppv": Target("Beats found in mitdb, PPV", "≥", 0.995),
}
TARGETS = {
    f"ecg/{group}/{path}": target._replace(name=f"{target.name}, {words}")
    for group, words in _GROUPS.items()
    for path, target in _HEADLINES.items()
}
_FURTHER = {
    "fibrillation/detected_alone": "Caught by `fibrillation` alone",
    "fibrillation/delay_alone_s": "Its median delay, s",
    "fibrillation/detected_afresh": "Caught, of stretches that began with no urgent alert open",
    "fibrillation/delay_afresh_s": "Their median delay, s",
    "fibrillation/worst_missed": "Stretches missed, worst person",
    "asystole/detected": "Asystole in vfdb heard within 15 s",
    "intensive_care/detected_fibrillation": "True VF alarms passed on",
    "false_urgent/worst": "False urgent alerts in wearable ECG and noise, worst person",
    "false_urgent/time_share": "Time under them",
    "false_urgent/beats_stopped_a_day": "`beats_stopped` a day there, at either level",
    "false_fibrillation/a_day": "`fibrillation` a day in patients, outside marked VF and VT",
    "false_fibrillation/worst": "The same, worst person",
    "beats/found/worst_missed": "Beats missed in mitdb, worst person",
    "beats/counted/sensitivity": "Beats that the engine then counts, sensitivity",
    "beats/counted/ppv": "Beats that the engine then counts, PPV",
}


def ecg_tables(results: Json) -> dict[str, Section]:
    def row(name: str, path: str) -> list[str]:
        return [name, *(_in_words(results, f"ecg/{group}/{path}") for group in _GROUPS)]

    header = [words.capitalize() for words in _GROUPS.values()]
    if results["ecg"]["protocol"].startswith("IN SAMPLE"):
        header[0] = "In sample, so optimistic"
    sets = results["ecg"]["out_of_fold"]["false_urgent_by_set"]
    return {
        "ecg": Section(
            "From the ECG",
            ["Figure", *header],
            [row(target.name, path) for path, target in _HEADLINES.items()],
        ),
        "ecg-further": Section(
            "From the ECG, further figures",
            ["Figure", *header],
            [row(name, path) for path, name in _FURTHER.items()]
            + [row(f"False urgent alerts in {s}", f"false_urgent_by_set/{s}/a_day") for s in sets],
        ),
        "ecg-shortcuts": Section(
            "Changes to the ECG that must not matter",
            ["Change", "Verdicts changed", "Mean change in the chance of fibrillation"],
            [
                [name, *(in_words(results, f"ecg/shortcuts/{name}/{key}") for key in figures)]
                for name, figures in results["ecg"]["shortcuts"].items()
            ],
        ),
    }


def _in_words(results: Json, path: str) -> str:
    if not (figure := look_up(results, path)):
        return "no data"
    if "person" in figure:
        of = f"of {figure['of']:.0f}" if "missed" in path else f"in {24 * figure['of']:.2f} h"
        return f"{figure['count']:.0f} {of} ({figure['person']})" if figure["count"] else "none"
    if "a_day" in path:
        counts = f"{figure['count']:.0f} in {24 * figure['of']:.1f} h"
        return interval_text(figure, ".1f", counts=f"; {counts}") if figure["count"] else counts
    if "/beats/" in path:
        return interval_text(figure, ".2%", counts=f"; {figure['count']:.0f} of {figure['of']:.0f}")
    return in_words(results, path)
