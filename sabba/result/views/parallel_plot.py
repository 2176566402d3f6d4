"""The reported designs as lines across their outputs and their variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from fidelity.box import Array
from sabba.result.records import DesignRecord, ResultRecord, outputs_of
from sabba.result.views import canvas
from sabba.result.views.canvas import INK, ORANGE, positions, shortened
from sabba.result.views.front_marks import caption, spot_for
from sabba.result.views.parallel_axes import (
    Scale,
    draw_lines,
    draw_scales,
    heights_of,
    variable_scale,
)

# Unless they are asked for, limited outputs and variables are shown up to this many axes in all.
_USUAL_AXES = 12


def plot_parallel(
    result: ResultRecord,
    ax: Axes | None,
    *,
    columns: Sequence[str] | None = None,
    color: str | None = None,
    knee: DesignRecord | bool | None = True,
) -> Figure | None:
    """Draw on `ax`, or on a new figure, which is returned."""
    outputs, spot = result.schema.outputs, spot_for(result, knee)
    names, first = (*outputs.returned, *result.schema.variables.names), len(outputs.returned)
    shown = positions("columns", columns, names)
    if columns is None:
        usual = [c for c in shown if not len(outputs) <= c < first]
        shown = usual[: max(_USUAL_AXES, outputs.m)]
    j = positions("color", color, outputs.objectives)[0]
    figure = None if ax else canvas.sheet(float(np.clip(1.15 * len(shown) + 1.5, 8, 16)), 5.2)
    ax = ax or figure.add_subplot()  # type: ignore[union-attr]
    if len(result.x) == 0:
        canvas.say(ax, f"This run ({result.status}) has no designs to report.")
        return figure
    values, errors = outputs_of(result)
    unknown = np.full(len(result.x), np.nan)
    recorded = [result.recorded.get(name, unknown) for name in outputs.recorded]
    table, marked = np.column_stack([values, *recorded, result.x]), np.full(len(names), np.nan)
    if spot is not None:
        marked[: outputs.m] = spot.values
        if spot.x is not None:
            marked[first:] = spot.x
            for row in table[(table[:, first:] == spot.x).all(axis=1)][:1]:
                marked = np.where(np.isnan(marked), row, marked)
    scales = [
        _output_scale(result, c, np.r_[table[:, c], marked[c]])
        if c < first
        else variable_scale(result, c - first)
        for c in shown
    ]
    draw_lines(ax, result, heights_of(scales, table[:, shown]), j)
    if spot is not None:
        edge = [withStroke(linewidth=4, foreground=INK)]
        style: dict[str, Any] = {"color": ORANGE, "marker": "o", "markersize": 4, "zorder": 5}
        ax.plot(heights_of(scales, marked[None, shown])[0], label=spot.label, **style)[0].set(
            linewidth=2.2, path_effects=edge
        )
    for place, (c, scale) in enumerate(zip(shown, scales, strict=True)):
        if c < len(outputs) and 0 < (usual_error := np.median(errors[:, c])) < np.inf:
            _draw_error(ax, place, usual_error / ((scale.high - scale.low) or np.inf))
    draw_scales(ax, scales)
    caption(result, [ax], figure, "upper right")
    return figure


def _output_scale(result: ResultRecord, c: int, values: Array) -> Scale:
    """Between round numbers, with the way that is better or the kind of output under the name."""
    outputs, known = result.schema.outputs, values[np.isfinite(values)]
    if c < outputs.m:
        role = "↓ better" if outputs.signs[c] > 0 else "↑ better"
    else:
        role = "limited" if c < len(outputs) else "recorded"
    low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
    if low < high:
        low, *_, high = MaxNLocator(20, steps=[1, 2, 5]).tick_values(low, high)
    return Scale(f"{shortened(outputs.returned[c], 26)}\n{role}", float(low), float(high))


def _draw_error(ax: Axes, place: int, height: float) -> None:
    """One bar beside the top of an axis, since a bar on each line would hide the lines."""
    height = min(height, 0.5)
    style: dict[str, Any] = {"color": INK, "linewidth": 1.2, "marker": "_", "zorder": 6}
    ax.plot([place + 0.1] * 2, [1 - 2 * height, 1], label="median error bar", **style)
