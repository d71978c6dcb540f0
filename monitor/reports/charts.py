"""The colours and the style of every report's charts."""

from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, ORANGE, PURPLE = "#2166ac", "#e08214", "#8e5bb5"
GREEN, RED, GREY = "#1b9e77", "#c62828", "#8a929c"

_BESIDE_LEGEND_IN = 1.0  # the axis and its label
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.edgecolor": "#b8c0c9",
    "axes.labelcolor": "#3d4753",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#eaeef2",
    "xtick.color": "#55616f",
    "ytick.color": "#55616f",
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.2,
    "legend.borderaxespad": 0.1,
}


def styled() -> Any:
    """The context, or decorator, under which a report is drawn."""
    return matplotlib.rc_context(_STYLE)


def new_figure(width_in: float = 9.0, height_in: float = 3.2) -> Figure:
    """A figure that needs no screen and no global state."""
    return Figure((width_in, height_in), layout="constrained")


def legend(axes: Axes) -> None:
    """Above the axes, in as many rows as it takes to fit across the figure."""
    figure = axes.figure
    room = figure.bbox.width - _BESIDE_LEGEND_IN * figure.dpi
    for columns in range(len(axes.get_legend_handles_labels()[0]), 0, -1):
        drawn = axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False)
        for handle in drawn.get_lines():
            handle.set(markersize=6, alpha=1)
        if drawn.get_window_extent().width <= room:
            return


def shade(
    axes: Axes, spans: list[tuple[float, float]], colour: str, alpha: float, label: str = ""
) -> None:
    if spans:
        across = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), transform=across, fc=colour, alpha=alpha, label=label)
