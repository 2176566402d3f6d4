"""Where the reported designs lie in the variables, as parallel coordinates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sabba.result.records import ResultRecord
from sabba.result.views import canvas
from sabba.result.views.canvas import marks, positions
from sabba.result.views.parallel_axes import (
    NAMED,
    draw_lines,
    draw_scales,
    heights_of,
    variable_scale,
)

# Designs that were not reported are spread to the right of each axis, clear of its numbers.
_JITTER = (0.03, 0.2)


def plot_variables(
    result: ResultRecord,
    ax: Axes | None,
    *,
    variables: Sequence[str] | None = None,
    color: str | None = None,
) -> Figure | None:
    """Draw on `ax`, or on a new figure, which is returned."""
    shown = positions("variables", variables, result.schema.variables.names)
    j = positions("color", color, result.schema.outputs.objectives)[0]
    figure = None if ax else canvas.sheet(8, 4.6)
    ax = ax or figure.add_subplot()  # type: ignore[union-attr]
    if len(result.x) == 0 and (result.designs is None or len(result.designs.x) == 0):
        canvas.say(ax, f"This run ({result.status}) has no designs.")
        return figure
    scales, rng = [variable_scale(result, i) for i in shown], np.random.default_rng(0)
    for fate, measured, rows in canvas.others(result) if len(shown) <= NAMED else ():
        assert result.designs is not None
        heights = heights_of(scales, result.designs.x[rows][:, shown])
        options = marks(fate, measured, int(rows.sum()))
        options["s"], options["alpha"] = 0.7 * options["s"], 0.7 * options["alpha"]
        ax.scatter(np.arange(len(shown)) + rng.uniform(*_JITTER, heights.shape), heights, **options)
    if len(result.x):
        draw_lines(ax, result, heights_of(scales, result.x[:, shown]), j)
    draw_scales(ax, scales)
    canvas.legend([ax], figure, "upper right")
    return figure
