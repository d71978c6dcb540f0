"""An analysis as one self-contained page, and an index of many."""

from datetime import timedelta
from importlib.metadata import version
from itertools import takewhile
from pathlib import PurePath
from typing import Any

import numpy as np

from models.hrv import correction
from models.hrv.marking import LONGEST_MS, SHORTEST_MS
from models.hrv.poincare_map import MAP_FEATURES, PIXEL_MS
from models.hrv.registry import Feature
from models.hrv.spectrum import BANDS_HZ, RESAMPLE_HZ
from monitor.analysis import shape_charts, time_charts
from monitor.analysis.analysis import UNUSABLE, Analysis
from monitor.analysis.hrv import HRV_FEATURES, LEAST_COVERAGE
from monitor.analysis.words import duration, elapsed, number
from monitor.engine.events import LEVEL_RANK
from monitor.engine.kinds import KINDS
from monitor.reports.charts import styled
from monitor.reports.html import Hyperlink, Report

_MOST_ALERTS_DRAWN = 120
_STRIPS_A_FIGURE = 12
_MOST_SKIPS_SHOWN = 20
_CLOSE_SCORES = 0.1
_HEADLINES = {"Mean rate": "mean_hr_bpm", "RMSSD": "rmssd_ms", "SDNN": "sdnn_ms"}


@styled()
def report_page(analysis: Analysis) -> Report:
    recording = analysis.recording
    what = "beat intervals" if recording.kind == "rr" else "heart rates"
    start = f"{recording.began:%d %B %Y, %H:%M %Z}".strip() if recording.began else ""
    facts = [start, f"{len(recording.values):,} {what}", f"format {recording.format}"]
    report = Report(recording.name, " · ".join(filter(None, facts)))
    for section in (_overview, _alerts, _variability, _poincare, _stand, _state, _quality):
        section(report, analysis)
    report.heading("Method")
    report.bullets(_method(analysis))
    return report


def _headlines(measures: dict[str, Any]) -> dict[str, str]:
    return {title: number(measures[n], HRV_FEATURES[n].unit) for title, n in _HEADLINES.items()}


def _overview(report: Report, analysis: Analysis) -> None:
    recording, whole = analysis.recording, analysis.hrv.whole
    urgent = sum(episode.alert["level"] == "urgent" for episode in analysis.episodes)
    hours = recording.duration_s / 3600
    length = number(hours, "h") if hours >= 1 else number(hours * 60, "min")
    mean_rate, *variability = _headlines(whole).items()
    readings = len(recording.readings)
    tiles = [("Readings", f"{readings:,}") if readings else ("Length", length), mean_rate]
    if recording.kind == "rr":
        tiles += [*variability, ("Beats flagged", f"{analysis.flagged:.1%}")]
    elif len(bpm := recording.values[analysis.flags != UNUSABLE]):
        tiles += [("Lowest", f"{bpm.min():.0f} bpm"), ("Highest", f"{bpm.max():.0f} bpm")]
    report.tiles([*tiles, ("Urgent alerts", str(urgent))])
    for caution in analysis.cautions:
        report.note(caution)
    report.heading("Beats" if recording.kind == "rr" else "Heart rate")
    caption = "Every value as recorded. A flagged one that is off the scale is drawn at its edge."
    report.figure(time_charts.tachogram(analysis), caption)


def _alerts(report: Report, analysis: Analysis) -> None:
    report.heading("Alerts the monitor would have raised")
    numbered, start = list(enumerate(analysis.episodes, 1)), analysis.recording.start
    if not numbered:
        report.text("None, at the default settings.")
        return
    long = analysis.recording.duration_s > 86400 * 6

    def when(t_s: float) -> str:
        if not start:
            return elapsed(t_s)
        moment = start + timedelta(seconds=t_s)
        return f"{moment:{'%Y-%m-%d' if long else '%a'}\N{NO-BREAK SPACE}%H:%M:%S}"

    rows, gravity = [], {}
    for position, one in numbered:
        level, kind = one.alert["level"], one.alert["kind"]
        gravity[position] = -LEVEL_RANK[level], kind == "signal_lost"
        shown = level.upper() if level == "urgent" else level
        lasted = "still open" if one.cleared_s is None else duration(one.cleared_s - one.raised_s)
        rows.append(
            [position, when(one.raised_s), shown, KINDS[kind].label, one.alert["message"], lasted]
        )
    report.table(["#", "Time", "Level", "Alert", "What was seen", "Cleared after"], rows)
    drawn = sorted(sorted(numbered, key=lambda pair: gravity[pair[0]])[:_MOST_ALERTS_DRAWN])
    for first in range(0, len(drawn), _STRIPS_A_FIGURE):
        some = drawn[first : first + _STRIPS_A_FIGURE]
        which = f"alerts {some[0][0]} to {some[-1][0]}" if some[1:] else f"alert {some[0][0]}"
        report.figure(time_charts.alert_strips(analysis, some), f"The recording around {which}.")
    if len(drawn) < len(numbered):
        report.text(f"Only the {len(drawn)} most serious alerts are drawn.")


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _feature_rows(features: dict[str, Feature], values: dict[str, Any]) -> list[list[str]]:
    return [[_capital(one.label), number(values[name], one.unit)] for name, one in features.items()]


def _variability(report: Report, analysis: Analysis) -> None:
    if analysis.recording.kind != "rr":
        return
    hrv = analysis.hrv
    report.heading("Heart rate variability")
    given = {name: one for name, one in HRV_FEATURES.items() if name not in hrv.missing}
    absent: dict[str, list[str]] = {}
    for name, reason in hrv.missing.items():
        absent.setdefault(reason, []).append(HRV_FEATURES[name].label)
    caption = " ".join(f"Not given ({why}): {', '.join(names)}." for why, names in absent.items())
    source = "Median of the readings" if analysis.recording.readings else "Whole recording"
    report.table(["Measure", source], _feature_rows(given, hrv.whole), caption)
    if figure := time_charts.over_time(analysis):
        report.heading("Over time", 3)
        caption = f"In windows of {duration(hrv.window_s)}." if hrv.window_s else "By reading."
        if len(analysis.risk) > 1:
            caption += " The risk score is the monitor's, from 0 to 1, and is not a probability."
        report.figure(figure, caption)
    if figure := shape_charts.spectrum(analysis):
        report.heading("Spectrum", 3)
        length = duration(hrv.spectrum_segment_s)
        source = f"The mean of {hrv.spectrum_segments:,} overlapping stretches"
        report.figure(
            figure, f"{source if hrv.spectrum_segments > 1 else 'One stretch'} of {length}."
        )


def _poincare(report: Report, analysis: Analysis) -> None:
    if not (figure := shape_charts.poincare(analysis)):
        return
    report.heading("Poincaré plot")
    report.figure(
        figure, "Each interval against the next, and how often each pair occurs (smoothed)."
    )
    if found := analysis.map_features:
        report.table(
            ["Shape of the map", "Value"],
            _feature_rows(MAP_FEATURES, found),
            "After Donisi and others (2022), of the beats that the monitor marks as normal. "
            "Compare only recordings of similar length.",
        )


def _stand(report: Report, analysis: Analysis) -> None:
    if not (test := analysis.stand) or not (figure := time_charts.stand(analysis)):
        return
    report.heading("Stand test, if this was one" if test.found_from_rate else "Stand test")
    report.figure(figure, "The stretches compared are shaded.")
    rows = []
    for row in test.rows:
        change = "+" * (row.change > 0) + number(row.change, row.unit)
        supine, upright = number(row.supine, row.unit), number(row.upright, row.unit)
        rows.append([row.label, supine, upright, change])
    report.table(["Measure", "Supine", "Upright", "Change"], rows)
    report.bullets(test.remarks)


def _state(report: Report, analysis: Analysis) -> None:
    if state := analysis.state:
        report.heading("Cardiac state (research)")
        ranked = sorted(state.scores.items(), key=lambda pair: -pair[1])
        report.text(f"Of the groups in the study, this recording most resembles: {state.label}.")
        if ranked[0][1] - ranked[1][1] < _CLOSE_SCORES:
            report.text(f"It is a close call: {ranked[1][0]} scores almost the same.")
        rows = [[label, f"{score:.2f}"] for label, score in ranked]
        report.table(["Group", "Score"], rows, "The scores rank the groups, and are not odds.")
        report.note(state.note)


def _quality(report: Report, analysis: Analysis) -> None:
    recording, gaps_s = analysis.recording, analysis.recording.gaps_s()
    gaps_s, count = gaps_s[np.isfinite(gaps_s)], len(analysis.flags)
    longest = duration(gaps_s.max(initial=0))
    gaps = f"{len(gaps_s):,} ({duration(gaps_s.sum())} in all, the longest {longest})"
    results = {
        "Usable data": f"{duration(analysis.covered_s)} ({analysis.coverage:.1%})",
        "Gaps": len(gaps_s) and gaps,
    }
    for flag, (label, _) in time_charts.FLAG_LABELS.items():
        if recording.kind == "rr" or flag == UNUSABLE:
            flagged = int(np.sum(analysis.flags == flag))
            results[f"Flagged: {label}"] = flagged and f"{flagged:,} ({flagged / count:.2%})"
    results["Rows skipped in the file"] = len(recording.skipped) and f"{recording.skipped.total:,}"
    report.heading("Data quality")
    report.table(["Check", "Result"], [[name, text or "none"] for name, text in results.items()])
    skips = [f"Line {line}: {reason}." for line, reason in recording.skipped[:_MOST_SKIPS_SHOWN]]
    if remarks := [f"{_capital(note)}." for note in recording.notes] + skips:
        report.bullets(remarks)


def _method(analysis: Analysis) -> list[str]:
    last = (
        "Alerts come from the monitor's own engine at its default settings, on the values as "
        f"recorded. Made by Beatward {version('beatward')}."
    )
    if analysis.recording.kind != "rr":
        return ["The mean rate weights each usable reading by the time it stands for.", last]
    bands = ", ".join(
        f"{name.upper()} {low:g} to {high:g}" for name, (low, high) in BANDS_HZ.items()
    )
    return [
        f"Unusable: intervals under {SHORTEST_MS:g} ms, of {LONGEST_MS:g} ms or more, or "
        "distrusted by the device. They count as gaps, which no difference crosses.",
        f"Flags: Lipponen and Tarvainen (2019), one pass, alpha {correction.ALPHA}, "
        f"c1 {correction.C1}, c2 {correction.C2}; thresholds from the quartiles of signed "
        f"differences over {correction.THRESHOLD_BEATS} beats, and at least "
        f"{correction.LEAST_THRESHOLD_MS:g} ms; median over {correction.MEDIAN_BEATS} beats.",
        "Correction: extra beats are removed, missed ones put back halfway, and other flagged "
        "intervals interpolated linearly. The Poincaré plot leaves flagged intervals out."
        if analysis.corrected
        else "Correction is off: flagged intervals are used as they are.",
        "Time domain: no detrending; standard deviations divide by n - 1.",
        f"Spectrum: cubic spline at {RESAMPLE_HZ:g} Hz, linear detrend and a Hann window, on "
        f"stretches of up to 5 min that are at least {LEAST_COVERAGE:.0%} covered; {bands} Hz.",
        "Sample entropy (m 2, r 0.2 SD) and DFA alpha1 (4 to 16 beats): the median of those "
        f"stretches. Poincaré pixels are {PIXEL_MS:g} ms.",
        last,
    ]


def index_page(rows: list[dict[str, Any]], pages: list[str | None]) -> Report:
    """`rows` are those of the summary table, and `pages` where each one's report is."""
    done = [(row, page) for row, page in zip(rows, pages, strict=True) if page]
    folders = _distinct_folders([row["file"] for row, _ in done])
    report = Report("Recordings", f"{len(done):,} of {len(rows):,} analysed")
    report.table(
        ["Report", "Length", "Covered", "Flagged", *_HEADLINES, "Urgent", "Warnings"],
        [
            [
                Hyperlink(f"{folder}{row['name']}", page),
                duration(row["duration_s"]),
                f"{row['coverage']:.0%}",
                f"{row['flagged']:.1%}" if row["kind"] == "rr" else None,
                *_headlines(row).values(),
                row["urgent_alerts"],
                row["warning_alerts"],
            ]
            for (row, page), folder in zip(done, folders, strict=True)
        ],
    )
    if errors := [row["error"] for row in rows if "error" in row]:
        report.heading("Not analysed")
        report.bullets(errors)
    return report


def _distinct_folders(files: list[str]) -> list[str]:
    """Each file's folder, without the start that they all share."""
    folders = [PurePath(file).parent.parts for file in files]
    levels = zip(*folders, strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    return ["".join(f"{name.rstrip('/')}/" for name in own[shared:]) for own in folders]
