"""How the run went: its progress for the cost, and how well the surrogate knew its own errors."""

from __future__ import annotations

from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from scipy.special import erf

from sabba.result.records import Designs, ResultRecord
from sabba.result.views import canvas
from sabba.result.views.canvas import BLUE, FATES, GREEN, GREY, LITERAL, ORANGE, PURPLE, RED, dress
from sabba.result.views.text import counted, number
from surrogates.protocol import DEVIATIONS


def plot_progress(result: ResultRecord, ax: Axes | None) -> Figure | None:
    """Draw on `ax`, or on a new figure, which also shows where the cost went and is returned."""
    figure, designs = None, result.designs
    if ax is None:
        figure = canvas.sheet(8, 3.6)
        if designs is not None and designs.cost.sum() > 0:
            ax, right = figure.subplots(1, 2, width_ratios=(3, 2))
            _draw_spending(right, designs)
        else:
            ax = figure.add_subplot()
    if not result.history:
        canvas.say(ax, "This run has not finished a step.")
        return figure
    cost, count, gap = np.array([(s.cost, s.designs, s.gap) for s in result.history]).T
    known = np.isfinite(gap) & (gap > 0)
    style: dict[str, Any] = {
        "color": BLUE,
        "marker": "o" if len(cost) < 60 else None,
        "markersize": 3,
    }
    # The user's own optimizer has no goal to approach: its gap starts anew with every batch.
    if known.any() and result.settings.get("optimizer", "default") == "default":
        ax.plot(cost[known], gap[known], **style)
        ax.axhline(1, color=GREEN, linewidth=1, linestyle="--", label="goal")
        ax.set_yscale("log")
        ax.set_ylim(min(0.7, gap[known].min() / 1.2), max(2.2, 1.3 * gap[known].max()))
        wide = gap[known].max() > 100 * min(gap[known].min(), 1)
        ax.yaxis.set_major_locator(LogLocator(subs=(1,) if wide else (1, 2, 5)))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        ax.yaxis.set_minor_formatter(NullFormatter())
        dress(ax, "cost", "tolerance achieved, relative to the goal")
        ax.legend(frameon=False, fontsize="small", loc="upper right")
    else:
        ax.plot(cost, count, **style)
        ax.set_ylim(bottom=0)
        dress(ax, "cost", "designs")
    ax.set_xlim(left=0)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    return figure


def _draw_spending(ax: Axes, designs: Designs) -> None:
    fates = [fate for fate in FATES if (designs.fate == fate).any()]
    shares = [100 * designs.cost[designs.fate == f].sum() / designs.cost.sum() for f in fates]
    labels = [f"{FATES[f][1]}\n{counted(int((designs.fate == f).sum()), 'design')}" for f in fates]
    bars = ax.barh(labels, shares, height=0.55, color=[FATES[fate][0] for fate in fates])
    ax.bar_label(bars, [f"{share:.0f}%" for share in shares], padding=3, fontsize="small")
    ax.set_title("share of the cost", loc="left", fontsize="medium")
    ax.set(
        xlim=(0, 1.25 * max(shares)),
        xticks=[],
        ylim=(len(fates) - len(FATES) - 0.5, len(fates) - 0.5),
    )
    ax.tick_params(length=0, labelsize="small")
    ax.spines[:].set_visible(False)


def plot_calibration(result: ResultRecord, ax: Axes | None) -> Figure | None:
    """Draw on `ax`, or on a new figure, which is returned."""
    figure = None if ax else canvas.sheet(8, 3.8)
    ax = ax or figure.add_subplot()  # type: ignore[union-attr]
    misses = np.abs(result.diagnostics.residuals)
    if misses.size == 0:
        canvas.say(ax, "No prediction of a surrogate was tested in this run.")
        return figure
    reach, labels = np.linspace(0, DEVIATIONS + 1.5, 451), []
    colors = BLUE, ORANGE, GREEN, PURPLE, RED, canvas.SKY, canvas.INK
    looks = cycle(product(("-", ":", "-."), colors))
    for name, own, (style, color) in zip(
        result.schema.outputs.names, misses.T, looks, strict=False
    ):
        own = np.sort(own[~np.isnan(own)])
        within = 100 * np.searchsorted(own, reach, side="right") / max(len(own), 1)
        ax.plot(reach, within, style, color=color, linewidth=1.5, drawstyle="steps-post", zorder=3)
        held = int((own <= DEVIATIONS).sum())
        labels.append(f"{canvas.shortened(name, 30)}: {held:,} of {len(own):,} in their box")
    ax.plot(reach, 100 * erf(reach / np.sqrt(2)), color=GREY, linestyle="--")
    labels.append("as claimed; below this is overconfident")
    lines = ax.lines[-len(labels) :]
    # Matplotlib leaves out a label that starts with an underscore, so they are set afterwards.
    made = ax.legend(
        lines,
        ["x"] * len(lines),
        loc="lower right",
        fontsize="small",
        edgecolor="none",
        framealpha=1,
    )
    for text, label in zip(made.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)
    ax.axvline(DEVIATIONS, color=GREY, linewidth=0.8)
    ax.text(DEVIATIONS + 0.04, 75, "edge of the box", color=GREY, fontsize="small")
    dress(ax, "error of a prediction, in its standard deviations", "predictions within it (%)")
    ax.set(xlim=(0, reach[-1]), ylim=(0, 103))
    return figure
