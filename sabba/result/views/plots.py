"""The one entry to all plots."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sabba.checks import suggestion
from sabba.result.records import ResultRecord
from sabba.result.views.canvas import check_plot
from sabba.result.views.front_plot import plot_front
from sabba.result.views.pairs_plot import plot_pairs
from sabba.result.views.parallel_plot import plot_parallel
from sabba.result.views.prediction_plots import plot_importance, plot_slices
from sabba.result.views.run_plots import plot_calibration, plot_progress
from sabba.result.views.variables_plot import plot_variables

KINDS: dict[str, Callable[..., Figure | None]] = {
    "front": plot_front,
    "pairs": plot_pairs,
    "parallel": plot_parallel,
    "variables": plot_variables,
    "importance": plot_importance,
    "slices": plot_slices,
    "progress": plot_progress,
    "calibration": plot_calibration,
}


def plot(
    result: ResultRecord, kind: str = "front", ax: Axes | None = None, **options: Any
) -> Figure:
    """Draw `kind` on `ax`, or on a new figure that pyplot does not know of; return the figure."""
    check_plot(kind, KINDS, ax)
    if ax is not None and ax.name == "3d" and kind != "front":
        raise ValueError(f"ax is a 3-D axis, and the {kind!r} plot needs a plain one")
    known = list(inspect.signature(KINDS[kind]).parameters)[2:]
    for name in options:
        if name not in known:
            advice = suggestion(name, known) if known else "it has none"
            raise TypeError(f"unknown option {name!r} for the {kind!r} plot; {advice}")
    figure = KINDS[kind](result, ax, **options)
    if figure is None:
        assert ax is not None
        return ax.figure.figure
    return figure
