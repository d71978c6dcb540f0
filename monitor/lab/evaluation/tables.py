"""The evaluation's tables, shared by the HTML report and the model card."""

import re
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from devices.errors import BeatwardError
from monitor.lab.evaluation.targets import in_words, look_up

Json = dict[str, Any]

_BLOCK = re.compile(r"(<!-- figures: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_VERDICTS = {True: "met", False: "missed", None: ""}
_KINDS = (
    "urgent", "tachyarrhythmia", "pause", "bradycardia", "high_rate", "arrest_risk",
    "irregular_rhythm", "unusual_pattern", "signal_lost",
)  # fmt: skip
_GROUPS = ("nsrdb", "nsr2db", "mmash", "active", "chf2db", "ltafdb")


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def tables(results: Json) -> dict[str, Table]:
    at = partial(in_words, results)

    def rate_and_time(group: str, kind: str) -> str:
        found = look_up(results, f"alerts_a_day/{group}/{kind}")
        if not found or not found["a_day"]:
            return "no data"
        if not found["a_day"]["count"]:
            return "0"
        return f"{found['a_day']['value']:.2f} ({found['time']['value']:.1%})"

    presets = list(results["presets"])
    preset_rows = [
        ("Warned 5 min ahead", "warned"),
        ("of them mvtdb", "warned_mvtdb"),
        ("of them sddb", "warned_sddb"),
        ("Their control records warned", "controls_warned"),
        ("False warnings a day", "false_a_day"),
        ("Healthy time under warning", "healthy_time"),
        ("Heart-failure time under warning", "heart_failure_time"),
    ]
    scored, onset = "risk/auc_against_scored_healthy", "onset_out_of_fold/false_a_day"
    others = [
        ("Risk AUC at 5 min against scored healthy windows only", f"{scored}/both"),
        ("of it mvtdb", f"{scored}/mvtdb"),
        ("of it sddb", f"{scored}/sddb"),
        ("Any urgent alert within 60 s of VF, sddb", "detection/sddb/detected"),
        ("Any urgent alert within 60 s of VF, cudb", "detection/cudb/detected"),
        *(
            (f"False tachyarrhythmia a day, limits out of fold, {name}", f"{onset}/{name}")
            for name in look_up(results, onset)
        ),
        ("Irregular rhythm, afdb PPV", "irregular/afdb/ppv"),
        ("Irregular rhythm, mitdb sensitivity", "irregular/mitdb/sensitivity"),
        ("Irregular rhythm, mitdb specificity", "irregular/mitdb/specificity"),
        ("Thesis as its code ran, accuracy by person", "thesis/as_run/by_person/accuracy"),
    ]
    return {
        "targets": Table(
            "Targets",
            ["Figure", "Target", "Reached (95% interval; counts)", ""],
            [
                [r["name"], r["target"], r["reached"], _VERDICTS[r["met"]]]
                for r in results["targets"]
            ],
        ),
        "presets": Table(
            "Sensitivity presets",
            ["", *presets],
            [[name, *(at(f"presets/{p}/{key}") for p in presets)] for name, key in preset_rows],
        ),
        "alerts": Table(
            "Alerts a day (and share of time in alert)",
            ["", *_GROUPS],
            [
                ["any urgent" if k == "urgent" else k, *(rate_and_time(g, k) for g in _GROUPS)]
                for k in _KINDS
            ],
        ),
        "others": Table(
            "Further figures",
            ["Figure", "Reached"],
            [[name, at(path)] for name, path in others],
        ),
        "shortcuts": Table(
            "Time grid and record length",
            ["Seven minutes of beats", "AUC, mvtdb against healthy", "Mean change in risk"],
            [
                [
                    change.replace("_", " "),
                    at(f"shortcuts/{change}/auc"),
                    at(f"shortcuts/{change}/mean_change") if index else "",
                ]
                for index, change in enumerate(results["shortcuts"])
            ],
        ),
        "data": Table(
            "Data",
            ["Set", "Records", "People", "Days of valid beats"],
            [
                [name, str(d["records"]), str(d["people"]), f"{d['days']:.1f}"]
                for name, d in results["datasets"].items()
            ],
        ),
    }


def rewrite_tables(path: Path, results: Json) -> None:
    """Replace what stands between `<!-- figures: NAME -->` and `<!-- end -->`."""
    known = tables(results)

    def replace(match: re.Match[str]) -> str:
        if match[2] not in known:
            raise BeatwardError(f"{path}: no figures are named {match[2]}: use {', '.join(known)}")
        _, header, rows = known[match[2]]
        lines = [f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows)]
        return match[1] + "".join(lines) + match[3]

    text, count = _BLOCK.subn(replace, path.read_text(encoding="utf-8"))
    if not count:
        raise BeatwardError(f"{path}: has no `<!-- figures: NAME -->` blocks to fill")
    path.write_text(text, encoding="utf-8")
