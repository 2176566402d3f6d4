"""What the variables do: how much each matters, and each output along each of them."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fidelity.box import Array, Box
from sabba.problem.choice import Choice
from sabba.problem.variables import Integer, Log
from sabba.result.predictor import predictor_of
from sabba.result.records import DesignRecord, ResultRecord
from sabba.result.views import canvas
from sabba.result.views.canvas import BLUE, INK, LITERAL, ORANGE, RED, SKY, positions, shortened
from sabba.result.views.front_marks import balanced_row
from sabba.result.views.parallel_axes import Scale, variable_scale

# Of more variables than these, those that matter most are shown unless others are asked for.
_MOST_ROWS, _MOST_SLICES = 25, 6
# Points along a slice. A variable with at most the second number of values gets a mark for each.
_POINTS, _MOST_MARKS = 101, 30


def plot_importance(
    result: ResultRecord,
    ax: Axes | None,
    *,
    variables: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
) -> Figure | None:
    """Draw on `ax`, or on a new figure, which is returned."""
    names, of_outputs = result.schema.variables.names, result.schema.outputs.names
    rows = positions("variables", variables, names)
    columns = positions("outputs", outputs, of_outputs)
    indices = predictor_of(result).importance[:, columns]
    if variables is None:
        rows = np.argsort(-indices.max(axis=1), kind="stable")[:_MOST_ROWS].tolist()
    width, height = max(5.5, 2.5 + 1.1 * len(columns)), 1.7 + 0.4 * len(rows)
    figure = None if ax else canvas.sheet(width, height)
    ax = ax or figure.add_subplot()  # type: ignore[union-attr]
    ax.imshow(indices[rows], cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (i, j), share in np.ndenumerate(indices[rows]):
        color = "white" if share > 0.55 else INK
        ax.text(j, i, f"{share:.2f}", ha="center", va="center", color=color)
    labels = [shortened(of_outputs[j], 24) for j in columns]
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if max(map(len, labels)) > 12 else {}
    ax.set_xticks(range(len(columns)), labels, **LITERAL, **slant)
    ax.set_yticks(range(len(rows)), [shortened(names[i], 26) for i in rows], **LITERAL)
    cut = f"; {len(rows)} of {len(names):,} variables" * (len(rows) < len(names))
    ax.set_title(
        f"Share of each output's variance that involves the variable\n(total Sobol' index{cut})",
        fontsize="medium",
    )
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return figure


def plot_slices(
    result: ResultRecord,
    ax: Axes | None,
    *,
    design: Any = None,
    variables: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
) -> Figure | None:
    """Draw on a new figure, which is returned; or one output along one variable on `ax`."""
    known = result.schema.variables
    across = positions("variables", variables, known.names)
    down = positions("outputs", outputs, result.schema.outputs.names)
    if variables is None:
        across = np.flatnonzero(known.free).tolist()
    if ax is not None and len(across) * len(down) > 1:
        raise ValueError("ax holds one slice; name one of the variables and one of the outputs")
    x, predictor = _chosen(result, design), predictor_of(result)
    if variables is None and len(across) > _MOST_SLICES:
        with suppress(ValueError):  # Where importance cannot be told, the first ones serve.
            across = np.argsort(-predictor.importance[:, down].max(axis=1), kind="stable").tolist()
        across = sorted(across[:_MOST_SLICES])
    figure, panels = None, np.array([[ax]])
    if ax is None:
        figure = canvas.sheet(max(6, 1 + 2.3 * len(across)), max(4, 1.2 + 1.9 * len(down)))
        panels = figure.subplots(len(down), len(across), sharex="col", sharey="row", squeeze=False)
    here = predictor.predict(x).center[0]
    for column, i in zip(panels.T, across, strict=True):
        scale = variable_scale(result, i)
        along = np.tile(x, (len(values := _values(scale)), 1))
        along[:, i] = values
        boxes = predictor.predict(along)
        for panel, j in zip(column, down, strict=True):
            _draw_slice(panel, scale, values, boxes[:, j], x[i], here[j])
            canvas.dress(panel, scale.label, shortened(result.schema.outputs.names[j], 24))
    for row, j in zip(panels, down, strict=True):
        _draw_limit(row, result, j)
    if figure is not None:
        for panel in panels.flat:
            panel.label_outer()
        count = f" ({len(across)} of {known.dimension:,})" * (len(across) < known.dimension)
        title = f"Predicted outputs along each variable{count}, with the others held"
        figure.suptitle(title, x=0.01, ha="left", fontsize="medium")
    canvas.legend(list(panels.flat), figure)
    return figure


def _chosen(result: ResultRecord, design: Any) -> Array:
    if design is None:
        if len(result.x) == 0:
            raise ValueError(f"this run ({result.status}) reports no design; give one as design")
        return result.x[balanced_row(result)]
    if isinstance(design, Integral) and not isinstance(design, bool):
        if not -len(result.x) <= int(design) < len(result.x):
            raise ValueError(f"design is row {design}, and x has {len(result.x)} rows")
        return result.x[int(design)]
    given = design.x if isinstance(design, DesignRecord) else design
    if len(rows := result.schema.variables.check(given, "design")) != 1:
        raise ValueError(f"design must be one design; got {len(rows)}")
    return rows[0]


def _values(scale: Scale) -> Array:
    if isinstance(scale.spec, Choice):
        return np.sort(scale.spec.codes)
    spaced = np.geomspace if isinstance(scale.spec, Log) else np.linspace
    values = spaced(scale.low, scale.high, _POINTS)
    return np.unique(values.round() if isinstance(scale.spec, Integer) else values)


def _draw_slice(
    ax: Axes, scale: Scale, values: Array, boxes: Box, chosen: float, there: float
) -> None:
    spec, places, bounded = scale.spec, np.r_[values, chosen], np.isfinite(boxes.error)
    if isinstance(spec, Choice):
        places, (ticks, texts) = scale.heights(places), zip(*scale.ticks(), strict=True)
        slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if len("".join(texts)) > 20 else {}
        ax.set_xticks(scale.heights(np.array(ticks)), texts, **LITERAL, **slant)
        ax.set_xlim(-0.15, 1.15)
    elif isinstance(spec, Log):
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=isinstance(spec, Integer)))
    if not bounded.all():
        label = "predicted, with no error bound"
        ax.plot(places[:-1][~bounded], boxes.center[~bounded], ".", color=canvas.GREY, label=label)
    center, error = (np.where(bounded, each, np.nan) for each in (boxes.center, boxes.error))
    unordered = isinstance(spec, Choice) and not spec.ordered
    if unordered or len(values) <= _MOST_MARKS:
        ax.vlines(places[:-1], center - error, center + error, SKY, linewidth=4, label="error")
        ax.plot(places[:-1], center, "o", color=BLUE, markersize=4, label="predicted")
    else:
        style: dict[str, Any] = {"color": SKY, "alpha": 0.4, "linewidth": 0, "label": "error"}
        ax.fill_between(places[:-1], center - error, center + error, **style)
        ax.plot(places[:-1], center, color=BLUE, label="predicted")
    ax.scatter(places[-1], there, 45, ORANGE, edgecolors=INK, zorder=5, label="the design")
    ax.tick_params(labelsize="small")


def _draw_limit(axes: Sequence[Axes], result: ResultRecord, j: int) -> None:
    outputs = result.schema.outputs
    if j >= outputs.m:
        for side in filter(np.isfinite, (outputs.low[j - outputs.m], outputs.high[j - outputs.m])):
            for ax in axes:
                ax.axhline(side, color=RED, linewidth=1, linestyle="--", label="limit")
