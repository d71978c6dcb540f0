"""The spectrum and the Poincaré plots."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from models.hrv.spectrum import BANDS_HZ
from monitor.analysis.analysis import Analysis
from monitor.analysis.time_charts import MOST_JOINED_POINTS, WIDTH_IN
from monitor.reports.charts import BLUE, GREY, ORANGE, legend, new_figure

_DENSITY = LinearSegmentedColormap.from_list("density", ["#c6dbef", BLUE, "#08204a"])


def spectrum(analysis: Analysis) -> Figure | None:
    if analysis.hrv.spectrum is None:
        return None
    frequency_hz, density = analysis.hrv.spectrum
    axes = (figure := new_figure(WIDTH_IN, 2.7)).subplots()
    for (band, (low, high)), colour in zip(BANDS_HZ.items(), (GREY, ORANGE, BLUE), strict=True):
        inside = (frequency_hz >= low - 1e-9) & (frequency_hz <= high + 1e-9)
        power = analysis.hrv.whole[f"{band}_power_ms2"]
        label = band.upper() + (f" {power:,.0f} ms²" if np.isfinite(power) else "")
        axes.fill_between(
            frequency_hz[inside], density[inside], color=colour, alpha=0.45, lw=0, label=label
        )
    axes.plot(frequency_hz[1:], density[1:], c="#30363d", lw=1)
    # Over a day the slowest waves are hundreds of times the rest, and would flatten them.
    if density.max() > 4 * density[frequency_hz >= BANDS_HZ["lf"][0]].max() > 1e-3:
        axes.set_yscale("log")
        axes.set_ylim(bottom=max(density[1:].min() / 2, density.max() / 1e5))
    else:
        axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter("{x:,.7g}")
    axes.set(xlabel="Frequency (Hz)", ylabel="Density (ms²/Hz)", xlim=(0, 0.5))
    legend(axes)
    return figure


def poincare(analysis: Analysis) -> Figure | None:
    """The plot from above, and the same pairs as a landscape."""
    from scipy.ndimage import gaussian_filter

    found, beats, whole = analysis.poincare, analysis.beats, analysis.hrv.whole
    if found is None or beats is None or found.counts.sum() < 5:
        return None
    counts, pixel_ms = found.counts, found.pixel_ms
    share = np.cumsum(counts.sum(axis=0) + counts.sum(axis=1)) / (2 * counts.sum())
    low, high = share.searchsorted([1e-4, 1 - 1e-4])
    margin = max(4, (high - low) // 12)
    low, high = max(0, low - margin), min(len(counts), high + margin + 1)
    counts, grid_ms = counts[low:high, low:high], np.arange(low, high) * pixel_ms
    limits = grid_ms[0], grid_ms[-1]

    figure = new_figure(WIDTH_IN, 4.5)
    axes = figure.add_subplot(1, 2, 1, aspect="equal", xlim=limits, ylim=limits)
    axes.axline((limits[0],) * 2, slope=1, c=GREY, lw=0.7, zorder=1)
    if counts.sum() > MOST_JOINED_POINTS:
        image = np.ma.masked_equal(counts.T, 0)
        axes.pcolormesh(grid_ms, grid_ms, image, cmap=_DENSITY, norm=PowerNorm(0.45), zorder=2)
    else:
        paired = beats.joined[1:] & ~beats.changed[1:] & ~beats.changed[:-1]
        pairs = beats.rr_ms[:-1][paired], beats.rr_ms[1:][paired]
        axes.plot(*pairs, ".", c=BLUE, ms=6, mew=0, alpha=0.45)
    if np.isfinite(whole["sd1_ms"]) and not analysis.recording.readings:
        sd1_ms, sd2_ms = whole["sd1_ms"], whole["sd2_ms"]
        label = f"SD1 {sd1_ms:.1f} ms, SD2 {sd2_ms:.1f} ms"
        ellipse = Ellipse((whole["mean_nn_ms"],) * 2, 2 * sd2_ms, 2 * sd1_ms, angle=45, fill=False)
        ellipse.set(edgecolor=ORANGE, linewidth=1.8, zorder=3, label=label)
        axes.add_patch(ellipse)
        axes.legend(loc="upper left", frameon=False)
    axes.set(xlabel="Interval (ms)", ylabel="Next interval (ms)")

    solid = figure.add_subplot(1, 2, 2, projection="3d")
    # A few hundred pairs would be a bed of nails.
    heights = gaussian_filter(counts.T.astype(float), 0.5 if counts.sum() > 20_000 else 1.3)
    colours = LinearSegmentedColormap.from_list("height", ["#f4f7fb", "#9ecae1", BLUE, "#08204a"])
    solid.plot_surface(
        *np.meshgrid(grid_ms, grid_ms),
        heights,
        cmap=colours,
        norm=PowerNorm(0.55),
        rcount=90,
        ccount=90,
        lw=0,
        antialiased=False,
    )
    solid.set(xlabel="Interval (ms)", ylabel="Next interval (ms)", zlabel="Pairs")
    solid.locator_params(nbins=4)
    solid.view_init(elev=28, azim=-72)
    solid.set_box_aspect((1, 1, 0.65), zoom=0.92)
    for axis in (solid.xaxis, solid.yaxis, solid.zaxis):
        axis.set_pane_color((1, 1, 1, 0))
    return figure
