"""The features of a tilt test: nine measures of rate and both pressures, supine and tilted."""

from math import inf, nan

from devices.errors import BeatwardError
from models.studies.beats import MEASURES, SIGNALS, BeatSeries

FEATURES = (
    *(
        f"{posture}_{signal}_{measure}"
        for posture in ("supine", "tilt")
        for signal in SIGNALS
        for measure in MEASURES
    ),
    "age_years",
)


def tilt_features(
    series: BeatSeries, tilt_s: float, end_s: float = inf, age_years: float = nan
) -> dict[str, float]:
    """Supine is everything before `tilt_s`; tilted is from there to `end_s`."""
    first_s, last_s = series.t_s[[0, -1]]
    if not first_s < tilt_s < min(last_s, end_s):
        raise BeatwardError(
            f"the tilt at {tilt_s:g} s is not between {first_s:.0f} and {min(last_s, end_s):.0f} s"
        )
    spans = {"supine": (-inf, tilt_s), "tilt": (tilt_s, end_s)}
    features = {
        f"{posture}_{name}": value
        for posture, span in spans.items()
        for name, value in series.measures(*span).items()
    }
    return features | {"age_years": age_years}
