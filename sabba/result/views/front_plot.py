"""The front, for one, two or three objectives. More are shown in pairs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fidelity.box import Array, Mask
from sabba.result.front_rows import has_curve, tails
from sabba.result.records import DesignRecord, ResultRecord
from sabba.result.views import canvas
from sabba.result.views.canvas import GREY, INK, RED, SKY, dress, marks, objective_label
from sabba.result.views.front_marks import (
    Spot,
    caption,
    draw_boxes,
    draw_others,
    draw_region,
    draw_reported,
    draw_spot,
    spot_for,
    view,
)
from sabba.result.views.pairs_plot import plot_pairs
from sabba.result.views.surface_plot import draw_sections, draw_surface

_BREAK: dict[str, Any] = {"color": RED, "linestyle": (0, (2, 2)), "label": "gap: no design here"}
_TAIL: dict[str, Any] = {"color": GREY, "linestyle": ":", "label": "level tail: little to gain"}


def plot_front(
    result: ResultRecord,
    ax: Axes | None,
    *,
    knee: DesignRecord | bool | None = True,
    zoom: bool = True,
    objectives: Sequence[str] | None = None,
) -> Figure | None:
    """Draw on `ax`, or on a new figure, which is returned."""
    if not has_curve(result) and getattr(ax, "name", "") != "3d":
        return plot_pairs(result, ax, knee=knee, zoom=zoom, objectives=objectives)
    m, spot, pair = result.schema.outputs.m, spot_for(result, knee), _pair(result, objectives)
    solid, limits = getattr(ax, "name", "") == "3d", view(result, spot, zoom)
    if solid and (m != 3 or pair):
        raise ValueError("ax is a 3-D axis, which needs three objectives; pass a plain one")
    overview = m == 3 and ax is None and pair is None and limits is not None
    figure = None if ax else canvas.sheet(*((10, 9) if overview else (8, 5.6)))
    if figure is not None and overview:
        assert limits is not None
        axes = [figure.add_subplot(2, 2, 1, projection="3d")]
        draw_surface(axes[0], result, spot, limits)
        for place, shown in enumerate(([0, 1], [0, 2], [1, 2]), 2):
            axes.append(figure.add_subplot(2, 2, place))
            draw_sections(axes[-1], result, shown, spot, limits)
    else:
        axes = [ax := ax or figure.add_subplot()]  # type: ignore[union-attr]
        if limits is None:
            canvas.say(ax, f"This run ({result.status}) has no designs with values.")
        elif solid:
            draw_surface(ax, result, spot, limits)
        elif m == 1:
            _draw_best(ax, result, limits, zoom)
        else:
            (_draw_curve if m == 2 else draw_sections)(ax, result, pair or [0, 1], spot, limits)
    signs = np.r_[result.schema.outputs.signs[:m], 1][pair or [0, 1]]
    behind = f"{'upper' if signs[1] > 0 else 'lower'} {'right' if signs[0] > 0 else 'left'}"
    caption(result, axes, figure, behind if m > 1 else "best")
    return figure


def _pair(result: ResultRecord, objectives: Sequence[str] | None) -> list[int] | None:
    if objectives is None:
        return None
    names = result.schema.outputs.objectives
    if (
        not isinstance(objectives, (list, tuple))
        or not len(objectives) == len(set(objectives)) == 2
    ):
        raise ValueError(f"objectives must be two different names from {names}; got {objectives!r}")
    return canvas.positions("objectives", objectives, names)


def _draw_curve(
    ax: Axes, result: ResultRecord, shown: list[int], spot: Spot | None, limits: Array
) -> None:
    front = result.front
    # A side of the band that has no bound runs out of the picture.
    far = limits + 10 * np.ptp(limits, axis=0) * [[-1], [1]]
    optimistic, pessimistic = (
        np.clip(c, *far)[:, shown] for c in (front.optimistic, front.pessimistic)
    )
    estimate = front.estimate[:, shown]
    draw_region(ax, result, shown, limits)
    draw_others(ax, result, shown)
    level = tails(result)
    for marked, style in ((front.gaps & ~level, _BREAK), (level, _TAIL)):
        for rows in _runs(marked):
            ax.plot(*estimate[max(rows.start - 1, 0) : rows.stop + 1].T, linewidth=1.1, **style)
    for rows in _runs(~front.gaps):
        outline = np.vstack([optimistic[rows], pessimistic[rows][::-1]])
        ax.fill(*outline.T, color=SKY, alpha=0.35, linewidth=0.5, zorder=2, label="band")
        ax.plot(*estimate[rows].T, color=INK, linewidth=1.2, zorder=3, label="estimated front")
    draw_boxes(ax, result, shown, limits)
    draw_reported(ax, result, shown)
    draw_spot(ax, spot, shown)
    dress(ax, *(objective_label(result, j) for j in shown))
    ax.set(xlim=limits[:, shown[0]], ylim=limits[:, shown[1]])


def _runs(mask: Mask) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.r_[False, mask, False]))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


def _draw_best(ax: Axes, result: ResultRecord, limits: Array, zoom: bool) -> None:
    """One objective: the designs in the order tried, and then the reported ones."""
    designs, front, first = result.designs, result.front, 1.0
    if designs is not None and len(tried := canvas.finite_rows(designs.values[:, :1])):
        for fate, measured, rows in canvas.others(result):
            if fate != "failed":
                options = marks(fate, measured, int(rows.sum()))
                ax.scatter(np.flatnonzero(rows) + 1, designs.values[rows, 0], **options)
        if (rows := designs.given).any():
            given: dict[str, Any] = {"marker": "D", "facecolors": "none", "edgecolors": INK}
            ax.scatter(
                np.flatnonzero(rows) + 1,
                designs.values[rows, 0],
                60,
                label="given to run first",
                **given,
            )
        first = 1.05 * len(designs.x) + 1
        # The better half of the designs shows how the best stands out.
        middle = np.median(tried) if zoom else limits[0, 0]
        limits = np.array([[min(limits.min(), middle)], [max(limits.max(), middle)]])
    for row in np.c_[front.optimistic, front.pessimistic, front.estimate][:1]:
        ax.axhspan(*np.clip(row[:2], *limits), color=SKY, alpha=0.35, linewidth=0, label="band")
        ax.axhline(row[2], color=INK, linewidth=1.2, label="estimated best")
    places = first * (1 + np.linspace(0, 0.15, len(result.x)))
    errors = np.minimum(result.errors[:, 0], np.ptp(limits))
    ax.errorbar(places, result.values[:, 0], errors, fmt="none", color=canvas.BLUE, capsize=3)
    for measured in (False, True):
        if (rows := result.measured == measured).any():
            options = marks("reported", measured, int(rows.sum()))
            ax.scatter(places[rows], result.values[rows, 0], **options)
    dress(ax, "designs in the order tried, then those reported", objective_label(result, 0))
    ax.set_ylim(*limits[:, 0])
