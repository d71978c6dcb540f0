"""The evaluation as a page: tables, curves, and the records that went worst."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import roc_curve

from monitor.lab.evaluation import metrics, scoring
from monitor.lab.evaluation.runs import Run
from monitor.lab.evaluation.tables import tables
from monitor.lab.evaluation.thesis_report import add_thesis_section
from monitor.lab.training.budget import EVENT_AHEAD_S, HEALTHY_ODDS, thresholds_at
from monitor.reports.charts import RED, new_figure, styled
from monitor.reports.html import Report

_WORST = 6
_LEADS_S = (10, 30, 60, 120, 180, 240, 300)

Moment = tuple[Run, float]


@styled()
def evaluation_report(results: dict[str, Any], runs: list[Run]) -> Report:
    report = Report("Beatward evaluation", f"Risk model {results['model_sha256'][:12]}")
    report.text(f"{results['protocol']} Intervals are 95%, by bootstrap over people.")
    if results["left_out"]:
        report.text(f"Left out, as the folder lacks them: {', '.join(results['left_out'])}.")
    for table in tables(results).values():
        report.section(table)
    healthy, events = metrics.among(runs, *scoring.HEALTHY), metrics.events(runs, "mvtdb", "sddb")
    if healthy and events:
        report.heading("Risk curves")
        _curves(report, runs, healthy, events)
    report.heading("Worst records")
    _worst(report, runs, events)
    add_thesis_section(report, results["thesis"])
    return report


def _curves(report: Report, runs: Sequence[Run], healthy: list[Run], events: list[Run]) -> None:
    figure = new_figure(9, 7.5)
    (roc, calibration), (by_lead, by_budget) = figure.subplots(2, 2)
    negatives = np.concatenate([scores for _, scores in scoring.all_windows(healthy)])

    def at(chosen: list[Run], lead_s: float) -> list[float]:
        return [scoring.risk_at_lead(run, lead_s) for run in chosen]

    icd, controls = metrics.events(runs, "mvtdb"), metrics.controls(runs)
    for label, positive, negative in (
        ("5 min, against healthy", at(events, 300), negatives.tolist()),
        ("5 min, against own controls", at(icd, 300), at(controls, 300)),
        ("10 s, against own controls", at(icd, 10), at(controls, 10)),
    ):
        if positive and negative:
            truth = np.repeat([1, 0], [len(positive), len(negative)])
            roc.plot(*roc_curve(truth, positive + negative)[:2], label=label)
    roc.set(title="ROC", xlabel="False positive rate", ylabel="Sensitivity")
    roc.legend(loc="lower right", frameon=False)

    ahead = np.concatenate(
        [
            r.risk[(r.t_s <= r.reference_s) & (r.t_s >= r.reference_s - EVENT_AHEAD_S)]
            for r in events
        ]
    )
    edges = np.linspace(0, 1, 11)
    ill, well = (
        np.histogram(v[~np.isnan(v)], edges)[0] / max(1, len(v)) for v in (ahead, negatives)
    )
    well = well * HEALTHY_ODDS
    calibration.plot(edges[1:] - 0.05, ill / np.where(ill + well, ill + well, np.nan), "o-")
    calibration.set(
        title=f"Calibration, at odds of 1 to {HEALTHY_ODDS:g}",
        xlabel="Risk",
        ylabel="Share before an event",
    )
    for axes in (roc, calibration):
        axes.plot([0, 1], [0, 1], ":", color="grey")

    for label, chosen in (("events", events), ("their controls", controls)):
        if chosen:
            shares = [_warned(chosen, metrics.risk_warnings, lead_s) for lead_s in _LEADS_S]
            by_lead.plot(_LEADS_S, shares, "o-", label=label)
    by_lead.set(title="Warned, by lead", xlabel="Seconds before onset", ylabel="Share", ylim=(0, 1))
    by_lead.legend(frameon=False)

    points, healthy_days = [], sum(run.valid_s for run in healthy) / 86400
    for log_odds in np.arange(2.0, -2.1, -1.0):
        spans_of = partial(metrics.warning_spans, limits=thresholds_at(log_odds))
        false_a_day = sum(len(spans_of(run)) for run in healthy) / healthy_days
        points.append((false_a_day, _warned(events, spans_of, scoring.WARNING_LEAD_S)))
    by_budget.plot(*np.array(points).T, "o-", markersize=3)
    by_budget.set(
        title="Warned 5 min ahead, by false alarms",
        xlabel="False warnings a day",
        ylabel="Share",
        ylim=(0, 1),
    )
    report.figure(figure, "Real events are far rarer than the calibration assumes.")


def _warned(runs: list[Run], spans_of: metrics.SpansOf, lead_s: float) -> float:
    return float(np.mean([scoring.active_at_lead(run, spans_of(run), lead_s) for run in runs]))


def _worst(report: Report, runs: Sequence[Run], events: list[Run]) -> None:
    well = metrics.among(runs, *scoring.HEALTHY, *scoring.ACTIVE)
    missed = [
        (run, run.onset_s)
        for run in metrics.among(runs, "mvtdb", "sddb")
        if run.onset_s is not None and scoring.detection_delay_s(run) is None
    ]
    _plot(report, "Missed onsets", missed, 25)
    _plot(
        report, "False urgent alerts", [(r, s.urgent_s or 0) for r in well for s in r.urgent()], 25
    )
    for kind in ("arrest_risk", "irregular_rhythm", "pause"):
        noisiest = sorted(well, key=lambda run: -len(run.of_kind(kind)))
        firsts = [(run, span.start_s) for run in noisiest for span in run.of_kind(kind)[:1]]
        _plot(report, f"Healthy people with the most {kind} alerts", firsts, 120)
    lowest = sorted(events, key=lambda run: scoring.risk_at_lead(run, 300))
    moments = [(run, run.reference_s - 300) for run in lowest]
    _plot(report, "Events with the lowest risk 5 min ahead", moments, 120)


def _plot(report: Report, title: str, moments: list[Moment], around_s: float) -> None:
    report.heading(title, 3)
    if not moments:
        report.text("None.")
        return
    shown = moments[:_WORST]
    rows = -(-len(shown) // 3)
    figure = new_figure(9, 2.3 * rows)
    for index, (run, at_s) in enumerate(shown, 1):
        axes: Any = figure.add_subplot(rows, 3, index)
        beats = run.record.load()
        near = (beats.t_s > at_s - around_s) & (beats.t_s < at_s + 25)
        t_s, rr_ms = beats.t_s[near] - at_s, beats.rr_ms[near].clip(max=2500)
        axes.plot(t_s, rr_ms, ".-", linewidth=0.5, markersize=3)
        axes.axvline(0, color=RED, linewidth=0.8)
        axes.set_title(f"{run.record.key} at {at_s:.0f} s", fontsize=9)
    figure.supylabel("Interval, ms", fontsize=9)
    report.figure(
        figure,
        f"{len(shown)} of {len(moments)}. Seconds from the red line; cut at 2,500 ms.",
    )
