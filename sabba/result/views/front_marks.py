"""What every picture of a front shows: its designs, their boxes, the knee, and how much of it."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from fidelity.box import Array, Mask
from sabba.result.front_rows import curve_of, has_curve, knee_among
from sabba.result.records import DesignRecord, ResultRecord
from sabba.result.views.canvas import BLUE, CROWD, INK, ORANGE, finite_rows, legend, marks, others
from sabba.result.views.promise import achievement
from sabba.result.views.text import counted, number, printable

# Room around the front, as a share of its extent: a little before it, more behind it.
_BEFORE, _BEHIND = 0.06, 0.14
# The view of a front without extent is this many tolerances wide.
_LEAST_VIEW = 8
# A band wider than this share of the front's extent is cut off, so that the front stays legible.
_WIDEST_BAND = 0.25
# Most errors of a "rough" group exceed this many tolerances, so a mark may lie ahead of the band.
_ROUGH = 2
_BALANCED = "most balanced design"
_SHADE = "#eceef1"
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


@dataclass(frozen=True, eq=False)
class Spot:
    """The objectives of a point to mark, its name in the legend, and its design if it has one."""

    values: Array
    label: str
    distinct: bool = True
    x: Array | None = None


def estimated_knee(result: ResultRecord) -> Spot | None:
    """The knee of `front.estimate`, which takes no simulation; `None` without a trade-off.

    With too many objectives for an estimate, it is the most balanced of the reported designs.
    """
    front, curved = curve_of(result), has_curve(result)
    points = finite_rows(front.estimate[~front.gaps]) if curved else result.values
    if len(points) < 2 or points.shape[1] < 2:
        return None
    minimised = result.schema.outputs.flip(points)
    extent = np.fmax(np.ptp(points, axis=0), result.tolerance)
    found = knee_among((minimised - minimised.min(axis=0)) / np.where(extent > 0, extent, 1))
    if not curved:
        return Spot(points[found.index], _BALANCED, False, result.x[found.index])
    label = "knee, estimated" if found.distinct else "middle (no distinct knee)"
    return Spot(points[found.index], label, found.distinct)


def balanced_row(result: ResultRecord) -> int:
    """The reported design that falls least short of the estimated knee, or else the first."""
    if (knee := estimated_knee(result)) is None:
        return 0
    scale = np.where(result.tolerance > 0, result.tolerance, 1)
    behind = result.schema.outputs.flip(result.values - knee.values) / scale
    return int(behind.max(axis=1).argmin())


def spot_for(result: ResultRecord, knee: DesignRecord | bool | None) -> Spot | None:
    if knee is None or isinstance(knee, bool):
        return estimated_knee(result) if knee else None
    if not isinstance(knee, DesignRecord) or np.shape(knee.values) != result.tolerance.shape:
        raise TypeError(f"knee must be True, False, or this result's knee(); got {knee!r}")
    distinct = getattr(knee, "distinct", None)
    middle = "middle (no distinct knee)" if has_curve(result) else _BALANCED
    labels = {None: "chosen design", True: "knee", False: middle}
    return Spot(knee.values, labels[distinct], x=knee.x)


def caption(result: ResultRecord, axes: list[Axes], figure: Figure | None, loc: str) -> None:
    """The legend, and on a `figure` of our own a title."""
    # In the legend, since that is ours also on the user's axis.
    stated = textwrap.fill(printable(achievement(result)), 80 if figure else 44, max_lines=3)
    legend(axes, figure, loc, stated)
    if figure is not None:
        title = f"{result.status}: {counted(len(result.x), 'design')}, cost {number(result.cost)}"
        figure.suptitle(title, x=0.01, ha="left", fontsize="medium")


def view(result: ResultRecord, spot: Spot | None, zoom: bool) -> Array | None:
    """(2, m): the least and the most to show of each objective; `None` if there is nothing."""
    front, m = curve_of(result), result.schema.outputs.m
    # Level tails run far out, and a break lies between rows that are shown anyway.
    estimate, *band = (
        c[~front.gaps] for c in (front.estimate, front.optimistic, front.pessimistic)
    )
    points = finite_rows(np.vstack([result.values, estimate, *([spot.values] if spot else [])]))
    if result.designs is not None and not (zoom and len(points)):
        points = np.vstack([points, finite_rows(result.designs.values[:, :m])])
    points = np.vstack([points, _given(result)])
    if len(points) == 0:
        return None
    low, high = points.min(axis=0), points.max(axis=0)
    size = np.fmax(high - low, _LEAST_VIEW * result.tolerance)
    size = np.where(size > 0, size, np.where(high != 0, np.abs(high) / 10, 1))
    boxes = [result.values - result.errors, result.values + result.errors]
    edges = finite_rows(np.vstack([points, *band, *boxes]))
    spare, cut = (size - (high - low)) / 2, _WIDEST_BAND * size
    low = np.minimum(np.maximum(edges.min(axis=0), low - cut), low - spare)
    high = np.maximum(np.minimum(edges.max(axis=0), high + cut), high + spare)
    rising = result.schema.outputs.signs[:m] > 0
    below, above = np.where(rising, _BEFORE, _BEHIND), np.where(rising, _BEHIND, _BEFORE)
    return np.array([low - below * size, high + above * size])


def draw_region(ax: Axes, result: ResultRecord, shown: list[int], limits: Array) -> None:
    """Shade what is in view and outside the region of interest."""
    style: dict[str, Any] = {
        "color": _SHADE,
        "zorder": 0,
        "label": "outside the region of interest",
    }
    for j in shown:
        (low, high), (least, most) = result.schema.outputs.interest_sides[:, j], limits[:, j]
        for start, stop in ((least, min(low, most)), (max(high, least), most)):
            if start < stop:
                (ax.axvspan if j == shown[0] else ax.axhspan)(start, stop, **style)


def draw_others(
    ax: Axes, result: ResultRecord, shown: list[int], within: Array | None = None
) -> None:
    """The designs that were not reported. A 3-D axis does not clip, so it gives `within`."""
    for fate, measured, rows in others(result):
        assert result.designs is not None
        points = finite_rows(result.designs.values[rows][:, shown])
        if within is not None:
            points = points[((points >= within[0]) & (points <= within[1])).all(axis=1)]
        if len(points):
            rough = is_rough(result, rows)
            ax.scatter(*points.T, **marks(fate, measured, int(rows.sum()), rough=rough))
    if len(points := _given(result)[:, shown]):
        options: dict[str, Any] = {"marker": "D", "s": 60, "facecolors": "none", "edgecolors": INK}
        ax.scatter(*points.T, label="given to run first", zorder=6, **options)


def is_rough(result: ResultRecord, rows: Mask) -> bool:
    """Whether most of those `rows` of the designs are known far less well than the tolerance."""
    assert result.designs is not None
    errors = result.designs.errors[rows, : len(result.tolerance)]
    return bool((errors > _ROUGH * result.tolerance).any(axis=1).mean() > 0.5)


def _given(result: ResultRecord) -> Array:
    """The objectives of the designs that were given to run first, which are always in view."""
    designs, m = result.designs, result.schema.outputs.m
    return np.empty((0, m)) if designs is None else finite_rows(designs.values[designs.given, :m])


def draw_reported(ax: Axes, result: ResultRecord, shown: list[int]) -> None:
    for measured in (False, True):
        if len(points := result.values[result.measured == measured][:, shown]):
            ax.scatter(*points.T, **marks("reported", measured, len(points)))
    if len(points := result.values[~np.isfinite(result.errors).all(axis=1)][:, shown]):
        options: dict[str, Any] = {"s": 70, "facecolors": "none", "edgecolors": ORANGE, "zorder": 5}
        ax.scatter(*points.T, label="no error bound yet", **options)


def draw_boxes(
    ax: Axes, result: ResultRecord, shown: list[int], limits: Array, strength: float = 1
) -> None:
    """The reported boxes, fainter the more they overlap."""
    values, errors = result.values[:, shown], result.errors[:, shown]
    rows = np.isfinite(errors).all(axis=1) & errors.any(axis=1)
    if not rows.any():
        return
    covered = float((2 * errors[rows] / np.ptp(limits[:, shown], axis=0)).prod(axis=1).sum())
    strength *= min(1.0, (CROWD / rows.sum()) ** 0.5, (0.15 / max(covered, 1e-9)) ** 0.5)
    boxes = PolyCollection(
        list(values[rows, None] + _CORNERS * errors[rows, None]),
        facecolors=to_rgba(BLUE, 0.08 * strength),
        edgecolors=to_rgba(BLUE, max(0.85 * strength, 0.1)),
        linewidths=0.7,
        zorder=4,
        label="error box",
        rasterized=rows.sum() > CROWD,
    )
    ax.add_collection(boxes, autolim=False)


def draw_spot(ax: Axes, spot: Spot | None, shown: list[int]) -> None:
    if spot is not None:
        options: dict[str, Any] = {
            "marker": "*",
            "s": 230,
            "facecolors": ORANGE,
            "edgecolors": INK,
            "zorder": 7,
        }
        ax.scatter(*spot.values[shown, None], linewidths=0.8, label=spot.label, **options)
