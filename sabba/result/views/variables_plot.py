"""Where the reported designs lie in the variables, as parallel coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from fidelity.box import Array
from sabba.checks import suggestion
from sabba.problem.choice import Choice
from sabba.problem.variables import Continuous, Integer, Log
from sabba.result.records import ResultRecord
from sabba.result.views import canvas
from sabba.result.views.canvas import (
    COLOR_MAP,
    CROWD,
    GREY,
    LITERAL,
    marks,
    objective_label,
    shortened,
)

# With more variables than this, only some are named, and only the reported designs are drawn.
_NAMED = 16
# Of a choice with more values than this, only some are named.
_MOST_VALUES = 24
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
    names, objectives = result.schema.variables.names, result.schema.outputs.objectives
    listed = (
        names if variables is None else [variables] if isinstance(variables, str) else variables
    )
    if len(listed) == 0:
        raise ValueError("variables is empty; name at least one")
    shown = [_index("variables", name, names) for name in listed]
    j = 0 if color is None else _index("color", color, objectives)
    figure = None if ax else canvas.sheet(8, 4.6)
    ax = ax or figure.add_subplot()  # type: ignore[union-attr]
    every = np.vstack([result.x, *([] if result.designs is None else [result.designs.x])])
    if len(every) == 0:
        canvas.say(ax, f"This run ({result.status}) has no designs.")
        return figure

    low, high = result.schema.variables.low[shown], result.schema.variables.high[shown]
    low = np.where(np.isfinite(low), low, every[:, shown].min(axis=0))
    high = np.where(np.isfinite(high), high, every[:, shown].max(axis=0))
    log = np.array([isinstance(result.schema.variables.specs[i], Log) for i in shown])
    places, few = np.arange(len(shown)), len(shown) <= _NAMED

    def shares(x: Array) -> Array:
        rows = np.vstack([low, high, x[:, shown]])
        for place, i in enumerate(shown):
            if (choice := result.schema.variables.choices.get(i)) and choice.numeric:
                rows[:, place] = choice.shares(rows[:, place])
        rows[:, log] = np.log(rows[:, log])
        middle = np.full((len(x), len(shown)), 0.5)
        return np.divide(rows[2:] - rows[0], rows[1] - rows[0], out=middle, where=high > low)

    rng = np.random.default_rng(0)
    for fate, measured, rows in canvas.others(result) if few else ():
        assert result.designs is not None
        heights, options = shares(result.designs.x[rows]), marks(fate, measured, int(rows.sum()))
        options["s"], options["alpha"] = 0.7 * options["s"], 0.7 * options["alpha"]
        ax.scatter(places + rng.uniform(*_JITTER, heights.shape), heights, **options)
    if len(result.x):
        _draw_lines(ax, result, shares(result.x), j, few)
    if few:
        ax.vlines(places, 0, 1, color=GREY, linewidth=0.8, zorder=1)
        for place, i in enumerate(shown):
            if isinstance(spec := result.schema.variables.specs[i], Choice):
                _draw_values(ax, place, spec)
            else:
                _draw_scale(ax, place, low[place], high[place], spec)
    ticks = places[:: -(-len(shown) // _NAMED)]
    labels = [shortened(names[shown[i]], 26) + " (log)" * int(log[i]) for i in ticks]
    slant: dict[str, Any] = (
        {"rotation": 35, "ha": "right"} if max(map(len, labels)) * len(ticks) > 70 else {}
    )
    ax.set_xticks(ticks, labels, **LITERAL, **slant)
    ax.set_yticks([] if few else [0, 1], [] if few else ["lowest", "highest"])
    ax.set(xlim=(-0.4, len(shown) - 0.6), ylim=(-0.09, 1.09))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    canvas.legend([ax], figure, "upper right")
    return figure


def _index(argument: str, name: str, known: tuple[str, ...]) -> int:
    if name not in known:
        raise ValueError(f"{argument} names {name!r}; {suggestion(name, known)}")
    return known.index(name)


def _draw_scale(ax: Axes, place: int, low: float, high: float, spec: Continuous) -> None:
    """The bounds at the ends of one variable's axis, and a few round values along it."""
    style = f".{_digits(low, high)}g"
    ax.text(place, -0.025, f"{low:{style}}", ha="center", va="top", fontsize="small")
    ax.text(place, 1.02, f"{high:{style}}", ha="center", va="bottom", fontsize="small")
    if low == high:
        return
    if isinstance(spec, Log):
        values = np.array(LogLocator(numticks=6).tick_values(low, high))
        heights = np.log(values / low) / np.log(high / low)
    else:
        ticks = MaxNLocator(4, steps=[1, 2, 5], integer=isinstance(spec, Integer)).tick_values(
            low, high
        )
        values = np.array(ticks)
        heights = (values - low) / (high - low)
    for value, height in zip(values, heights, strict=True):
        if 0.05 < height < 0.95:
            _draw_tick(ax, place, height, f"{value:z{style}}")


def _draw_values(ax: Axes, place: int, choice: Choice) -> None:
    """A choice's values at even steps: numbers by size, and others as they are listed."""
    codes = np.sort(choice.codes)
    for i in np.unique(np.linspace(0, len(codes) - 1, _MOST_VALUES).round().astype(int)):
        height = i / (len(codes) - 1) if len(codes) > 1 else 0.5
        _draw_tick(ax, place, height, shortened(choice.text(float(codes[i])), 16))


def _draw_tick(ax: Axes, place: int, height: float, text: str) -> None:
    plate = {"facecolor": ax.get_facecolor(), "alpha": 0.8, "linewidth": 0, "pad": 0.6}
    where: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "va": "center"}
    ax.plot(place, height, marker="_", color=GREY, zorder=5)
    ax.annotate(
        text, (place, height), (-7, 0), fontsize="x-small", bbox=plate, zorder=6, **where, **LITERAL
    )


def _digits(low: float, high: float) -> int:
    """Enough to tell the values between two bounds apart."""
    offset = max(abs(low), abs(high)) / (high - low) if high > low else 100
    return 4 + int(np.log10(max(offset, 1)))


def _draw_lines(ax: Axes, result: ResultRecord, heights: Array, j: int, dots: bool) -> None:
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
    if dots:
        ax.scatter(places, heights, 20 * crowding, values.repeat(heights.shape[1]), **common)
    bar = ax.figure.colorbar(ScalarMappable(lines.norm, lines.cmap), ax=ax, aspect=30, shrink=0.85)
    bar.set_label(objective_label(result, j), **LITERAL)
    bar.outline.set_visible(False)
    ax.plot([], [], color=canvas.BLUE, label=f"reported ({len(heights):,})")
