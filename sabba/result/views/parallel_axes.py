"""Upright axes side by side, each with its own scale, and designs as lines across them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import LogLocator, MaxNLocator

from fidelity.box import Array
from sabba.problem.choice import Choice
from sabba.problem.variables import Integer, Log, Spec
from sabba.result.records import ResultRecord
from sabba.result.views.canvas import (
    BLUE,
    COLOR_MAP,
    CROWD,
    GREY,
    LITERAL,
    objective_label,
    shortened,
)

# With more axes than this, only some are named, and none has a scale.
NAMED = 16
# Of a choice with more values than this, only some are named.
_MOST_VALUES = 24


@dataclass(frozen=True)
class Scale:
    """One axis, from `low` to `high`. `spec` is that of its variable, and `None` for an output."""

    label: str
    low: float
    high: float
    spec: Spec | None = None

    def heights(self, values: Array) -> Array:
        """From 0 to 1. A choice's values lie at even steps: numbers by size, others as listed."""
        if not self.high > self.low:
            return np.where(np.isnan(values), np.nan, 0.5)
        rows = np.r_[self.low, self.high, values]
        if isinstance(self.spec, Choice) and self.spec.numeric:
            rows = self.spec.shares(rows)
        elif isinstance(self.spec, Log):
            rows = np.log(rows)
        return (rows[2:] - rows[0]) / (rows[1] - rows[0])

    def ticks(self) -> list[tuple[float, str]]:
        """A choice's values, or a few round numbers clear of the ends, each with its text."""
        if isinstance(self.spec, Choice):
            codes = np.sort(self.spec.codes)
            named = np.unique(np.linspace(0, len(codes) - 1, _MOST_VALUES).round().astype(int))
            return [(code, shortened(self.spec.text(code), 16)) for code in codes[named].tolist()]
        if self.low == self.high:
            return []
        locator = (
            LogLocator(numticks=6)
            if isinstance(self.spec, Log)
            else MaxNLocator(4, steps=[1, 2, 5], integer=isinstance(self.spec, Integer))
        )
        values = np.array(locator.tick_values(self.low, self.high))
        inside = np.abs(self.heights(values) - 0.5) < 0.45
        return [(value, self.text(value)) for value in values[inside].tolist()]

    def text(self, value: float) -> str:
        """With enough digits to tell the values on this axis apart."""
        size, extent = max(abs(self.low), abs(self.high)), self.high - self.low
        digits = 4 + int(np.log10(max(size / extent, 1) if extent else 100))
        return f"{float(f'{value:.{digits}g}'):z.{max(digits, 7)}g}"


def variable_scale(result: ResultRecord, i: int) -> Scale:
    """Between the bounds of variable `i`. An open side ends at the furthest design."""
    spec, name = result.schema.variables.specs[i], result.schema.variables.names[i]
    seen = np.r_[result.x[:, i], [] if result.designs is None else result.designs.x[:, i]]
    low = spec.low if np.isfinite(spec.low) else seen.min()
    high = spec.high if np.isfinite(spec.high) else seen.max()
    label = shortened(name, 26) + " (log)" * isinstance(spec, Log)
    return Scale(label, float(low), float(high), spec)


def heights_of(scales: Sequence[Scale], columns: Array) -> Array:
    return np.column_stack([s.heights(c) for s, c in zip(scales, columns.T, strict=True)])


def draw_scales(ax: Axes, scales: Sequence[Scale]) -> None:
    places, few = np.arange(len(scales)), len(scales) <= NAMED
    if few:
        ax.vlines(places, 0, 1, color=GREY, linewidth=0.8, zorder=1)
        for place, scale in enumerate(scales):
            _draw_scale(ax, place, scale)
    ticks = places[:: -(-len(scales) // NAMED)]
    labels = [scales[i].label for i in ticks]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    crowded = longest * len(ticks) > 9 * ax.figure.figure.get_figwidth()
    slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if crowded else {}
    ax.set_xticks(ticks, labels, **LITERAL, **slant)
    ax.set_yticks([] if few else [0, 1], [] if few else ["lowest", "highest"])
    ax.set(xlim=(-0.4, len(scales) - 0.6), ylim=(-0.09, 1.09))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def draw_lines(ax: Axes, result: ResultRecord, heights: Array, j: int) -> None:
    """One line for each reported design, coloured by objective `j`."""
    # In the order of the front, one end's colour would cover the other's.
    order = np.random.default_rng(0).permutation(len(heights))
    heights, values = heights[order], result.values[order, j]
    places, crowding = np.indices(heights.shape)[1], min(1.0, (CROWD / 4 / len(heights)) ** 0.4)
    common: dict[str, Any] = {
        "cmap": COLOR_MAP,
        "norm": Normalize(values.min(), values.max()),
        "zorder": 4,
        "rasterized": heights.size > 10 * CROWD,
    }
    lines = LineCollection(list(np.stack([places, heights], axis=2)), array=values, **common)
    lines.set(linewidth=1.5 * crowding, alpha=0.4 + 0.5 * crowding)
    ax.add_collection(lines)
    if heights.shape[1] <= NAMED:
        ax.scatter(places, heights, 20 * crowding, values.repeat(heights.shape[1]), **common)
    bar = ax.figure.colorbar(ScalarMappable(lines.norm, lines.cmap), ax=ax, aspect=30, shrink=0.85)
    bar.set_label(objective_label(result, j), **LITERAL)
    bar.outline.set_visible(False)
    ax.plot([], [], color=BLUE, label=f"reported ({len(heights):,})")


def _draw_scale(ax: Axes, place: int, scale: Scale) -> None:
    if not isinstance(scale.spec, Choice):
        ax.text(place, -0.025, scale.text(scale.low), ha="center", va="top", fontsize="small")
        ax.text(place, 1.02, scale.text(scale.high), ha="center", va="bottom", fontsize="small")
    plate = {"facecolor": ax.get_facecolor(), "alpha": 0.8, "linewidth": 0, "pad": 0.6}
    style: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "va": "center"}
    style |= {"fontsize": "x-small", "bbox": plate, "zorder": 6, **LITERAL}
    for value, text in scale.ticks():
        (height,) = scale.heights(np.array([value]))
        ax.plot(place, height, marker="_", color=GREY, zorder=5)
        ax.annotate(text, (place, height), (-7, 0), **style)
