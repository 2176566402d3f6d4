"""The plots of a comparison. Each line is a median over seeds, and each band their quartiles."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from sabba.comparison import tables
from sabba.comparison.accuracy import INDICATORS, Reference
from sabba.comparison.runs import Case, Run
from sabba.comparison.tables import Row, percent
from sabba.result.views.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    check_plot,
    dress,
    say,
    sheet,
)
from sabba.result.views.text import number

KINDS = ("designs", "thresholds", "trade-off", *INDICATORS)
_OF_STRATEGY = {"nested": INK, "recursive": ORANGE, "nested-surrogate": GREEN, "sabba": BLUE}
_COLORS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, GREY)
_DASHES = ("-", "--", ":", "-.")
_LABELS = {
    "hausdorff": "Hausdorff distance, share of the extent",
    "epsilon": "epsilon indicator, share of the extent",
    "hypervolume": "hypervolume, share of the reference's",
}
_PANEL = (4.8, 3.6)
_WIDE = 8


def plot(runs: list[Run], reference: Reference | None, kinds: list[Any], ax: Any) -> Figure:
    """Draw `kinds` side by side on a new figure, or the first of them on `ax`."""
    for kind in kinds:
        check_plot(kind, KINDS, ax)
        if reference is None and kind not in ("designs", "thresholds"):
            raise ValueError(f"the {kind!r} plot needs a known front; give reference=")
    axes: Any = [ax]
    if ax is None:
        axes = sheet(_PANEL[0] * len(kinds), _PANEL[1]).subplots(1, len(kinds), squeeze=False)[0]
    for kind, one in zip(kinds, axes, strict=False):
        if kind == "designs":
            _curves(one, tables.curve_rows(runs, None, "designs"), "designs", "cost")
        elif kind in INDICATORS:
            _curves(one, tables.curve_rows(runs, reference, "cost"), "cost", kind)
        else:
            _grid(one, tables.summary_rows(runs, reference), trade_off=kind == "trade-off")
        if one.lines:
            one.legend(fontsize="x-small", ncols=1 + len(one.lines) // 9)
        else:
            say(one, "No run has a result to show.")
    return axes[0].figure.figure


def _curves(ax: Axes, rows: list[Row], x: str, y: str) -> None:
    groups: dict[Case, list[Row]] = {}
    for row in rows:
        groups.setdefault(Case(row["strategy"], row["s1"], row["s2"]), []).append(row)
    plain = len({case.strategy for case in groups}) == len(groups)
    lines = {case.strategy if plain else tables.case_label(case): g for case, g in groups.items()}
    step = None if x == "designs" else "post"
    for label, group, style in _styled(lines):
        at, middle, low, high = _columns(group, x, y, f"{y}_low", f"{y}_high")
        ax.plot(at, middle, label=label, drawstyle="steps-post" if step else "default", **style)
        ax.fill_between(at, low, high, step=step, color=style["color"], alpha=0.15, linewidth=0)  # type: ignore[arg-type]
    dress(ax, x, _LABELS.get(y, y))
    if x == "cost":
        _scale(ax, "x", rows, x)
    if y in ("hausdorff", "epsilon"):
        _scale(ax, "y", rows, y)


def _grid(ax: Axes, rows: list[Row], *, trade_off: bool) -> None:
    """Cost, or accuracy against cost, along whichever threshold varies: s2 if both do."""
    rows = [row for row in rows if not np.isnan(row["cost"])]
    along, other = ("s2", "s1") if len({row["s2"] for row in rows}) > 1 else ("s1", "s2")
    assisted = [row for row in rows if row["s1"] is not None]
    # Where s1 and s2 move together, each strategy is one line.
    single = len({(row["strategy"], row[along]) for row in assisted}) == len(assisted)
    ticks = {row[along] for row in (rows if along == "s2" else assisted or rows)}
    ticks = sorted(ticks, key=lambda share: np.inf if share is None else np.mean(share))  # type: ignore[assignment]
    place = {share: i for i, share in enumerate(ticks)}
    lines: dict[str, list[Row]] = {}
    for row in rows:
        label = row["strategy"]
        if row in assisted and not single:
            label += f", {other} {percent(row[other])}"
        level = along == "s1" and row["s1"] is None
        places = place.values() if level else [place[row[along]]]
        lines.setdefault(label, []).extend(row | {"place": i} for i in places)
    x, y = ("cost", "epsilon") if trade_off else ("place", "cost")
    for label, group, style in _styled(lines):
        group.sort(key=lambda row: row["place"])
        at, middle, low, high = _columns(group, x, y, f"{y}_low", f"{y}_high")
        ax.plot(at, middle, marker="o", markersize=4, label=label, **style)
        ax.vlines(at, low, high, color=style["color"], linewidth=1)
    dress(ax, "cost" if trade_off else along, _LABELS.get(y, y))
    if trade_off:
        _scale(ax, "x", rows, x)
    else:
        ax.set_xticks(range(len(place)), [percent(share) for share in place])
    _scale(ax, "y", rows, y)


def _styled(lines: dict[str, list[Row]]) -> list[tuple[str, list[Row], dict[str, Any]]]:
    """A strategy that has one line keeps its own colour."""
    own = {_OF_STRATEGY[label] for label in lines if label in _OF_STRATEGY}
    free, styled, used = [color for color in _COLORS if color not in own], [], 0
    for label, group in lines.items():
        style = {"color": _OF_STRATEGY.get(label), "linestyle": "-"}
        if style["color"] is None:
            turn, i = divmod(used, len(free))
            style, used = {"color": free[i], "linestyle": _DASHES[turn % len(_DASHES)]}, used + 1
        styled.append((label, group, style))
    return styled


def _columns(rows: list[Row], *names: str) -> list[np.ndarray]:
    columns = (np.array([row[name] for row in rows], dtype=float) for name in names)
    return [np.where(np.isfinite(column), column, np.nan) for column in columns]


def _scale(ax: Axes, which: str, rows: list[Row], name: str) -> None:
    """Make the axis logarithmic if its values span a wide range."""
    values = [row[name] for row in rows if np.isfinite(row[name])]
    if values and 0 < _WIDE * min(values) < max(values):
        ax.set(**{f"{which}scale": "log"})
        axis = ax.xaxis if which == "x" else ax.yaxis
        few = max(values) < _WIDE**2 * min(values)
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if few else (1,)))
        axis.set_major_formatter(lambda value, position: number(value))
        axis.set_minor_formatter(NullFormatter())
