"""The project's targets, each beside the figure reached."""

from typing import Any, NamedTuple


class _Target(NamedTuple):
    name: str
    path: str  # to the figure in the results
    at_least: bool
    bound: float
    style: str


_TARGETS = [
    _Target("VT/VF onsets detected (mvtdb)", "detection/mvtdb/detected", True, 0.92, "%"),
    _Target("The same, limits chosen out of fold", "onset_out_of_fold/detected", True, 0.92, "%"),
    _Target("Median delay, s", "detection/mvtdb/median_delay_s", False, 6, ".1f"),
    _Target(
        "False urgent alerts a day, nsrdb", "alerts_a_day/nsrdb/urgent/a_day", False, 0.1, ".2f"
    ),
    _Target(
        "False urgent alerts a day, nsr2db", "alerts_a_day/nsr2db/urgent/a_day", False, 0.1, ".2f"
    ),
    _Target(
        "False urgent alerts a day, mmash", "alerts_a_day/mmash/urgent/a_day", False, 0.3, ".2f"
    ),
    _Target(
        "False urgent alerts a day, actes, gudb, band, prcp",
        "alerts_a_day/active/urgent/a_day",
        False,
        0,
        ".2f",
    ),
    _Target(
        "Risk AUC at 5 min, against healthy people", "risk/auc_against_healthy", True, 0.95, ".3f"
    ),
    _Target("Warned 5 min ahead", "presets/balanced/warned", True, 0.4, "%"),
    _Target("False warnings a day", "presets/balanced/false_a_day", False, 1, ".2f"),
    _Target("Healthy time under warning", "presets/balanced/healthy_time", False, 0.02, "%"),
    _Target(
        "Risk AUC at 5 min, against own controls",
        "risk/auc_against_controls/300 s",
        True,
        0.65,
        ".3f",
    ),
    _Target(
        "Risk AUC at 10 s, against own controls", "risk/auc_against_controls/10 s", True, 0.8, ".3f"
    ),
    _Target("Irregular rhythm, afdb sensitivity", "irregular/afdb/sensitivity", True, 0.97, "%"),
    _Target("Irregular rhythm, afdb specificity", "irregular/afdb/specificity", True, 0.98, "%"),
    _Target("Irregular rhythm, mitdb PPV", "irregular/mitdb/ppv", True, 0.75, "%"),
    _Target(
        "AF episodes of 5 min alerted (afdb)", "irregular/afdb/episodes_alerted", True, 0.9, "%"
    ),
    _Target(
        "False irregular-rhythm alerts a day",
        "irregular/out_of_fold/false_alerts_a_day/healthy",
        False,
        0.1,
        ".2f",
    ),
    _Target(
        "Unusual-pattern notices a day, healthy",
        "alerts_a_day/healthy/unusual_pattern/a_day",
        False,
        1,
        ".2f",
    ),
    _Target(
        "Thesis as its code ran, accuracy", "thesis/as_run/random_split/accuracy", True, 0.964, "%"
    ),
    _Target(
        "Thesis as its code ran, F-score", "thesis/as_run/random_split/f_score", True, 0.9375, ".3f"
    ),
    _Target(
        "Thesis's sets with a true lead, its random splits",
        "thesis/true_lead/random_split/accuracy",
        True,
        0.9,
        "%",
    ),
    _Target(
        "The same by person, without the band",
        "thesis/true_lead_without_band/by_person/accuracy",
        True,
        0.9,
        "%",
    ),
    _Target(
        "The same by person, with the band", "thesis/true_lead/by_person/accuracy", True, 0.9, "%"
    ),
]
_COUNTED = ("detected", "warned", "controls_warned", "episodes_alerted")


def look_up(results: Any, path: str) -> Any:
    for key in path.split("/"):
        results = results.get(key) if results else None
    return results


def number(value: float, style: str) -> str:
    return f"{value:.1%}" if style == "%" else format(value, style)


def in_words(results: dict[str, Any], path: str, style: str) -> str:
    """A figure's value, its 95% interval and, where they are whole things, its counts."""
    if not (figure := look_up(results, path)):
        return "no data"
    value, low, high = (number(figure[part], style) for part in ("value", "low", "high"))
    counts = ""
    if "a_day" in path:
        counts = f"; {figure['count']:.0f} in {figure['of']:.1f} days"
    elif path.rpartition("/")[2].startswith(_COUNTED):
        counts = f"; {figure['count']:.0f} of {figure['of']:.0f}"
    if counts and figure["low"] == figure["high"]:
        return counts[2:]  # a bootstrap of all or nothing has no width, which would mislead
    return f"{value} ({low} to {high}{counts})"


def against_targets(results: dict[str, Any]) -> list[dict[str, Any]]:
    rows = []
    for name, path, at_least, bound, style in _TARGETS:
        figure = look_up(results, path)
        met = figure and (figure["value"] >= bound if at_least else figure["value"] <= bound)
        target = (
            f"{'≥' if at_least else '≤'} {f'{100 * bound:g}%' if style == '%' else f'{bound:g}'}"
        )
        rows.append(
            {
                "name": name,
                "target": target,
                "reached": in_words(results, path, style),
                "figure": figure,
                "met": met,
            }
        )
    return rows
