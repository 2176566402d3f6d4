"""What all plots share: colours, literal labels, legends, and figures that pyplot does not own."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from fidelity.box import Array, Mask
from sabba.checks import one_of, suggestion
from sabba.result.records import ResultRecord
from sabba.result.views.text import printable

# From Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, SKY, GREEN, ORANGE = "#0072b2", "#56b4e9", "#009e73", "#e69f00"
RED, PURPLE, GREY, INK = "#d55e00", "#cc79a7", "#8b949e", "#1f2933"
COLOR_MAP = "viridis"
# The colour and the legend's words for each fate of a design.
FATES = {
    "dropped": (GREY, "dropped"),
    "infeasible": (PURPLE, "breaks a limit"),
    "failed": (RED, "failed"),
    "kept": (GREEN, "not ruled out"),
    "reported": (BLUE, "reported"),
}
# A user's name is shown as it is, never read as mathematics or TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# With more marks than this, each is made smaller, and a vector file holds them as one picture.
CROWD = 150
_LONGEST_NAME = 36


class Sheet(Figure):
    """A figure that a notebook shows even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def check_plot(kind: Any, known: Collection[str], ax: Any) -> None:
    if isinstance(kind, Axes):
        raise TypeError("the first argument is the kind of plot; write plot(ax=ax)")
    one_of("kind", kind, known)
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib axis; got {ax!r}")


def sheet(width: float, height: float) -> Figure:
    return Sheet(figsize=(width, height), layout="constrained")


def shortened(name: str, width: int = _LONGEST_NAME) -> str:
    name = printable(name)
    return name if len(name) <= width else name[: width - 1] + "…"


def positions(argument: str, names: Sequence[str] | None, known: Sequence[str]) -> list[int]:
    """Where the `names` that the user gave, or one name, are among those `known`; else all."""
    if names is None:
        return list(range(len(known)))
    if not np.iterable(names):
        raise TypeError(f"{argument} must be a name or a list of names; got {names!r}")
    listed = [names] if isinstance(names, str) else list(names)
    if not listed:
        raise ValueError(f"{argument} is empty; name at least one")
    for name in listed:
        if name not in known:
            raise ValueError(f"{argument} names {name!r}; {suggestion(name, known)}")
    return [known.index(name) for name in listed]


def objective_label(
    result: ResultRecord, j: int, width: int = _LONGEST_NAME, between: str = ", "
) -> str:
    outputs = result.schema.outputs
    way = "lower" if outputs.signs[j] > 0 else "higher"
    return f"{shortened(outputs.names[j], width)}{between}{way} is better"


def dress(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color=GREY, alpha=0.2, linewidth=0.6)
    ax.set_axisbelow(True)


def say(ax: Axes, text: str) -> None:
    """Stand in for a plot that has nothing to show."""
    write = getattr(ax, "text2D", ax.text)
    write(0.5, 0.5, textwrap.fill(text, 50), transform=ax.transAxes, ha="center", va="center")
    ax.set_axis_off()


def legend(axes: list[Axes], below: Figure | None, loc: Any = "best", title: str = "") -> None:
    """One entry for each label in `axes`: under the figure `below`, or else in the first axis."""
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if not entries:
        return
    labels, handles = list(entries)[::-1], list(entries.values())[::-1]
    if below is None:
        made = axes[0].legend(handles, labels, loc=loc, fontsize="x-small")
    else:
        columns = max(2, int(below.get_figwidth() / 2.5))
        made = below.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize="small",
        )
    made.set_title(title)
    made.get_title().set(size="x-small" if below is None else "small", weight="bold", **LITERAL)
    for handle in made.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes(np.clip(handle.get_sizes(), 20, 90))
            handle.set_alpha(1)


def described(fate: str, measured: bool, *, rough: bool = False) -> str:
    how = ("roughly " if rough else "") + ("measured" if measured else "predicted")
    return FATES[fate][1] + ("" if fate == "failed" else f", {how}")


def marks(fate: str, measured: bool, count: int, *, rough: bool = False) -> dict[str, Any]:
    """Options of `scatter`: the colour tells the fate, and a hollow mark is a prediction."""
    color, words = FATES[fate][0], described(fate, measured, rough=rough)
    main, crowding = fate == "reported", min(1.0, (CROWD / count) ** 0.4)
    options = {
        "label": f"{words} ({count:,})",
        "s": (22 if main else 14) * crowding,
        "alpha": 1.0 if main else 0.3 + (0.15 if rough else 0.4) * crowding,
        "linewidths": 0.9 * crowding**0.5,
        "zorder": 5 if main else 1.5,
        "rasterized": count > CROWD,
    }
    if fate == "failed":
        return options | {"marker": "x", "color": color}
    return options | {
        "marker": "o" if measured else "D",
        "facecolors": color if measured else "none",
        "edgecolors": "none" if measured else color,
    }


def others(result: ResultRecord) -> Iterator[tuple[str, bool, Mask]]:
    """The groups of `result.designs` that were not reported: fate, whether measured, and rows."""
    if (designs := result.designs) is None:
        return
    for fate in list(FATES)[:-1]:
        for measured in (False, True):
            if (rows := (designs.fate == fate) & (designs.measured == measured)).any():
                yield fate, measured, rows


def finite_rows(points: Array) -> Array:
    return points[np.isfinite(points).all(axis=1)]
