"""Each objective against each other one, which is how a front of four or more is seen."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fidelity.box import Array
from sabba.result.records import DesignRecord, ResultRecord
from sabba.result.views import canvas
from sabba.result.views.canvas import BLUE, CROWD, dress, objective_label, positions
from sabba.result.views.front_marks import (
    Spot,
    caption,
    draw_others,
    draw_region,
    draw_reported,
    draw_spot,
    spot_for,
    view,
)


def plot_pairs(
    result: ResultRecord,
    ax: Axes | None,
    *,
    knee: DesignRecord | bool | None = True,
    zoom: bool = True,
    objectives: Sequence[str] | None = None,
) -> Figure | None:
    """Draw every pair on a new figure, which is returned; or the first pair on `ax`."""
    shown = positions("objectives", objectives, result.schema.outputs.objectives)
    if len(shown) < 2 or len(set(shown)) < len(shown):
        names = [result.schema.outputs.objectives[j] for j in shown]
        raise ValueError(f"pairs need two or more different objectives; got {names}")
    if ax is not None and objectives is not None and len(shown) > 2:
        raise ValueError("ax holds one pair; name two objectives, or leave ax out")
    spot, side = spot_for(result, knee), len(shown) - 1
    limits, figure = view(result, spot, zoom), None
    if ax is None:
        size = (8, 5.6) if side == 1 or limits is None else (2 * side + 3, 1.9 * side + 3)
        figure = canvas.sheet(*size)
    if limits is None or ax is not None or side == 1:
        axes = [ax or figure.add_subplot()]  # type: ignore[union-attr]
        if limits is None:
            canvas.say(axes[0], f"This run ({result.status}) has no designs with values.")
        else:
            _draw_pair(axes[0], result, shown[:2], spot, limits)
    else:
        assert figure is not None
        axes, grid = [], figure.add_gridspec(side, side)
        for across, up in combinations(range(len(shown)), 2):
            axes.append(panel := figure.add_subplot(grid[up - 1, across]))
            _draw_pair(panel, result, [shown[across], shown[up]], spot, limits)
            for axis, j in ((panel.xaxis, shown[across]), (panel.yaxis, shown[up])):
                axis.set_major_locator(MaxNLocator(4))
                axis.label.set_text(objective_label(result, j, 24, "\n"))
            panel.tick_params(labelsize="small")
            panel.label_outer()
    caption(result, axes, figure, "best")
    return figure


def _draw_pair(
    ax: Axes, result: ResultRecord, shown: list[int], spot: Spot | None, limits: Array
) -> None:
    draw_region(ax, result, shown, limits)
    draw_others(ax, result, shown)
    values, errors = result.values[:, shown], result.errors[:, shown]
    if count := int((rows := np.isfinite(errors).all(axis=1) & errors.any(axis=1)).sum()):
        arms = errors[rows, None] * np.eye(2)
        bars = (values[rows, None, None] + np.stack([-arms, arms], axis=2)).reshape(-1, 2, 2)
        drawn = LineCollection(list(bars), colors=BLUE, linewidths=0.7, label="error bar")
        drawn.set(alpha=min(0.7, max(5 / count**0.5, 0.05)), zorder=4, rasterized=count > CROWD)
        ax.add_collection(drawn, autolim=False)
    draw_reported(ax, result, shown)
    draw_spot(ax, spot, shown)
    dress(ax, *(objective_label(result, j) for j in shown))
    ax.set(xlim=limits[:, shown[0]], ylim=limits[:, shown[1]])
