"""The project's targets, each beside the result reached."""

from typing import Any

from monitor.lab.evaluation.statistics import interval_text

# By where each stands in the results.
_TARGETS = {
    "detection/mvtdb/detected": ("VT/VF onsets detected (mvtdb)", "≥", 0.92),
    "onset_out_of_fold/detected": ("The same, limits chosen out of fold", "≥", 0.92),
    "detection/mvtdb/median_delay_s": ("Median delay, s", "≤", 6),
    "alerts_a_day/nsrdb/urgent/a_day": ("False urgent alerts a day, nsrdb", "≤", 0.1),
    "alerts_a_day/nsr2db/urgent/a_day": ("False urgent alerts a day, nsr2db", "≤", 0.1),
    "alerts_a_day/mmash/urgent/a_day": ("False urgent alerts a day, mmash", "≤", 0.3),
    "alerts_a_day/active/urgent/a_day": (
        "False urgent alerts a day, actes, gudb, band, prcp",
        "≤",
        0,
    ),
    "risk/auc_against_healthy": ("Risk AUC at 5 min, against healthy people", "≥", 0.95),
    "presets/balanced/warned": ("Warned 5 min ahead", "≥", 0.4),
    "presets/balanced/false_a_day": ("False warnings a day", "≤", 1),
    "presets/balanced/healthy_time": ("Healthy time under warning", "≤", 0.02),
    "risk/auc_against_controls/300 s": ("Risk AUC at 5 min, against own controls", "≥", 0.65),
    "risk/auc_against_controls/10 s": ("Risk AUC at 10 s, against own controls", "≥", 0.8),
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
# The first of these words in a result's path sets its format. With none, it is a share.
_FORMATS = {"delay": ".1f", "a_day": ".2f", "auc": ".3f", "f_score": ".3f", "mean_change": ".3f"}
_COUNTED = ("detected", "warned", "controls_warned", "episodes_alerted")


def look_up(results: Any, path: str) -> Any:
    for key in path.split("/"):
        results = results.get(key) if results else None
    return results


def _format_of(path: str) -> str:
    return next((style for word, style in _FORMATS.items() if word in path), ".1%")


def in_words(results: dict[str, Any], path: str) -> str:
    """An estimate's value, its 95% interval and, where they are whole things, its counts."""
    if not (estimate := look_up(results, path)):
        return "no data"
    counts = ""
    if "a_day" in path:
        counts = f"; {estimate['count']:.0f} in {estimate['of']:.1f} days"
    elif path.rpartition("/")[2].startswith(_COUNTED):
        counts = f"; {estimate['count']:.0f} of {estimate['of']:.0f}"
    if counts and estimate["low"] == estimate["high"]:
        return counts[2:]  # a bootstrap of all or nothing has no width, which would mislead
    return interval_text(estimate, _format_of(path), counts=counts)


def against_targets(results: dict[str, Any]) -> list[dict[str, Any]]:
    rows = []
    for path, (name, side, bound) in _TARGETS.items():
        estimate = look_up(results, path)
        met = estimate and (
            estimate["value"] >= bound if side == "≥" else estimate["value"] <= bound
        )
        target = f"{side} {100 * bound:g}%" if "%" in _format_of(path) else f"{side} {bound:g}"
        reached = in_words(results, path)
        rows.append(
            {"name": name, "target": target, "reached": reached, "figure": estimate, "met": met}
        )
    return rows
