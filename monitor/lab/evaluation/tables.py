"""The evaluation's targets and tables, shared by the HTML report and the model card."""

import re
from functools import partial
from pathlib import Path
from typing import Any

from devices.errors import BeatwardError
from monitor.lab.evaluation.figures import format_of, in_words, look_up, worst_in_words
from monitor.lab.evaluation.parts import PARTS
from monitor.lab.evaluation.thesis_report import thesis_table
from monitor.reports.html import Section

# By where each stands in the results.
_TARGETS = {
    "risk/auc_against_healthy": ("Risk AUC at 5 min, against healthy people", "≥", 0.92),
    "risk/auc_against_controls/10 s": ("Risk AUC at 10 s, against own controls", "≥", 0.7),
    "presets/balanced/warned": ("Warned 5 min ahead", "≥", 0.35),
    "presets/balanced/false_a_day": ("False warnings a day", "≤", 0.5),
    "presets/balanced/healthy_time": ("Healthy time under warning", "≤", 0.02),
    "presets/balanced/warned_workouts": ("Workouts warned", "≤", 0),
    "presets/balanced/heart_failure_time": ("Heart-failure time under warning", "≤", 0.1),
    "irregular/afdb/sensitivity": ("Irregular rhythm, afdb sensitivity", "≥", 0.97),
    "irregular/afdb/specificity": ("Irregular rhythm, afdb specificity", "≥", 0.98),
    "irregular/mitdb/ppv": ("Irregular rhythm, mitdb PPV", "≥", 0.75),
    "irregular/afdb/episodes_alerted": ("AF episodes of 5 min alerted (afdb)", "≥", 0.9),
    "irregular/out_of_fold/false_alerts_a_day/healthy": (
        "False irregular-rhythm alerts a day",
        "≤",
        0.1,
    ),
    "alerts_a_day/healthy/unusual_pattern/a_day": (
        "Unusual-pattern notices a day, healthy",
        "≤",
        1,
    ),
    "thesis/as_run/random_split/accuracy": ("Thesis as its code ran, accuracy", "≥", 0.964),
    "thesis/as_run/random_split/f_score": ("Thesis as its code ran, F-score", "≥", 0.9375),
    "thesis/true_lead/random_split/accuracy": (
        "Thesis's sets with a true lead, its random splits",
        "≥",
        0.9,
    ),
    "thesis/true_lead_without_band/by_person/accuracy": (
        "The same by person, without the band",
        "≥",
        0.9,
    ),
    "thesis/true_lead/by_person/accuracy": ("The same by person, with the band", "≥", 0.9),
}
Json = dict[str, Any]

_BLOCK = re.compile(r"(<!-- figures: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_VERDICTS = {True: "met", False: "missed", None: ""}
# The other kinds have tables of their own.
_KINDS = ("urgent", "bradycardia", "high_rate", "unusual_pattern", "signal_lost")
_BY_PRESET = (
    ("warned", "Warned 5 min ahead"),
    ("warned_mvtdb", "of them mvtdb, with minutes of history"),
    ("warned_sddb", "of them sddb, with hours of history"),
    ("sddb_time", "sddb time under warning"),
    ("controls_warned", "Their control records warned"),
    ("false_a_day", "False warnings a day"),
    ("healthy_time", "Healthy time under warning"),
    ("warned_workouts", "Workouts warned"),
    ("heart_failure_time", "Heart-failure time under warning"),
)
_GROUPS = ("nsrdb", "nsr2db", "mmash", "active", "chf2db", "ltafdb", "arrdb")
_WEARERS = {
    "healthy": "All healthy people",
    "holters": "of them on Holters",
    "mmash": "of them on straps",
    "actes": "Exercise tests",
    "sport": "Workouts with a strap",
    "sport_locked": "The same, locked people",
    "chf2db": "Heart failure",
    "sddb": "Sudden-death Holters",
    "ltafdb": "AF, ltafdb",
    "afdb": "AF, afdb",
    "arrdb": "In surgery, with about 20 minutes each",
}
_RISK_FIGURES = {
    "risk/auc_against_healthy": "AUC at 5 min, against healthy people",
    "risk/auc_against_scored_healthy/both": "The same, against scored healthy windows only",
    "risk/auc_against_scored_healthy/mvtdb": "of it mvtdb",
    "risk/auc_against_scored_healthy/sddb": "of it sddb",
    "risk/auc_against_controls/300 s": "AUC at 5 min, against own controls",
    "risk/auc_against_controls/10 s": "AUC at 10 s, against own controls",
    "shortcuts/as_recorded/healthy_starts": "Healthy people warned 7 min after a first start",
}
_IRREGULAR_FIGURES = {
    "irregular/afdb/sensitivity": "afdb sensitivity",
    "irregular/afdb/specificity": "afdb specificity",
    "irregular/afdb/ppv": "afdb PPV",
    "irregular/afdb/episodes_alerted": "afdb episodes of 5 min or more alerted",
    "irregular/mitdb/sensitivity": "mitdb sensitivity",
    "irregular/mitdb/specificity": "mitdb specificity",
    "irregular/mitdb/ppv": "mitdb PPV",
    "irregular/arrdb/told_with_af": "Surgical patients alerted, with 5 min of AF or flutter",
    "irregular/arrdb/told_without_af": "Surgical patients alerted, with none",
}
_FALSE_IRREGULAR = "irregular/out_of_fold/false_alerts_a_day/healthy"


def against_targets(results: dict[str, Any]) -> list[dict[str, Any]]:
    rows = []
    of_parts = {path: target for part in PARTS for path, target in part.targets.items()}
    for path, (name, side, bound) in (_TARGETS | of_parts).items():
        estimate = look_up(results, path)
        met = estimate and (
            estimate["value"] >= bound if side == "≥" else estimate["value"] <= bound
        )
        target = f"{side} {100 * bound:g}%" if "%" in format_of(path) else f"{side} {bound:g}"
        reached = in_words(results, path)
        rows.append(
            {"name": name, "target": target, "reached": reached, "figure": estimate, "met": met}
        )
    return rows


def tables(results: Json) -> dict[str, Section]:
    at = partial(in_words, results)

    def rate_and_time(group: str, kind: str) -> str:
        found = look_up(results, f"alerts_a_day/{group}/{kind}")
        if not found or not found["a_day"]:
            return "no data"
        if not found["a_day"]["count"]:
            return "0"
        return f"{found['a_day']['value']:.2f} ({found['time']['value']:.1%})"

    presets = list(results["presets"])

    def rows(figures: dict[str, str]) -> list[list[str]]:
        return [[name, at(path)] for path, name in figures.items()]

    def told(group: str) -> list[str]:
        a_day, time = (f"risk_by_group/{group}/{key}" for key in ("a_day", "time"))
        standing = look_up(results, f"risk_by_group/{group}/told")
        return [
            *(
                words(results, path)
                for path in (a_day, time)
                for words in (in_words, worst_in_words)
            ),
            f"{standing['count']:.0f} of {standing['of']:.0f}",
        ]

    ran = [part for part in PARTS if results.get(part.name)]
    return {
        "targets": Section(
            "Targets",
            ["Figure", "Target", "Reached (95% interval; counts)", ""],
            [
                [r["name"], r["target"], r["reached"], _VERDICTS[r["met"]]]
                for r in results["targets"]
            ],
        ),
        "wearers": Section(
            "What wearers are told about their risk score",
            [
                "",
                "Warnings a day",
                "Worst person",
                "Time under warning",
                "Worst person",
                "People with a standing finding",
            ],
            [[_WEARERS[group], *told(group)] for group in results["risk_by_group"]],
        ),
        "presets": Section(
            "Sensitivity presets",
            ["", *presets],
            [[name, *(at(f"presets/{p}/{key}") for p in presets)] for key, name in _BY_PRESET],
        ),
        "alerts": Section(
            "Alerts a day (and share of time in alert)",
            ["", *_GROUPS],
            [
                ["any urgent" if k == "urgent" else k, *(rate_and_time(g, k) for g in _GROUPS)]
                for k in _KINDS
            ],
        ),
        "others": Section("The risk score", ["Figure", "Measured"], rows(_RISK_FIGURES)),
        "irregular": Section(
            "Irregular rhythm",
            ["Figure", "Measured"],
            [
                *rows(_IRREGULAR_FIGURES),
                ["False alerts a day in healthy people, out of fold", at(_FALSE_IRREGULAR)],
                ["The worst of those people", worst_in_words(results, _FALSE_IRREGULAR)],
                ["Their share of time in alert", at("irregular/out_of_fold/time_in_alert/healthy")],
            ],
        ),
        "thesis": thesis_table(results["thesis"]),
        "shortcuts": Section(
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
        **{key: table for part in ran for key, table in part.tables(results).items()},
        "data": Section(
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
        header, rows = known[match[2]].header, known[match[2]].rows
        lines = [f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows)]
        return match[1] + "".join(lines) + match[3]

    text, count = _BLOCK.subn(replace, path.read_text(encoding="utf-8"))
    if not count:
        raise BeatwardError(f"{path}: has no `<!-- figures: NAME -->` blocks to fill")
    path.write_text(text, encoding="utf-8")
