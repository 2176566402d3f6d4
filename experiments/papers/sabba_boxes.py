"""Designs and their boxes: the SABBa paper's Figures 5 to 8, 10 to 13 and 16 to 19."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection

import sabba
from experiments.papers.sabba_shared import arguments, panels, save
from experiments.problems.sabba_paper import Case, strategy
from experiments.runner.script import table
from fidelity.dominance import pareto_mask
from sabba.result.views.canvas import BLUE, GREY, INK, ORANGE, SKY

# For each sheet, its columns: the paper's figure, the case, the strategy, and s1 = s2.
SHEETS = {
    "bnh": [
        ("5", "bnh", "nested", 0.01),
        ("6", "bnh", "recursive", 0.01),
        ("7", "bnh", "nested-surrogate", 0.01),
        ("8", "bnh", "sabba", 0.01),
    ],
    "triangle": [
        ("10a", "bnh", "recursive", 0.005),
        ("10c", "bnh", "recursive", 0.1),
        ("12", "triangle", "nested", 0.01),
        ("13", "shrinking", "nested", 0.01),
    ],
    "kursawe": [
        ("17", "kursawe", "sabba", 0.002),
        ("18", "kursawe", "sabba", 0.01),
        ("19", "kursawe", "sabba", 0.02),
    ],
}
# By (reported, measured), in the order in which they are drawn.
KINDS = {
    (False, True): (GREY, "dropped, measured"),
    (False, False): (SKY, "dropped, predicted"),
    (True, False): (ORANGE, "kept, predicted"),
    (True, True): (BLUE, "kept, measured"),
}
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def draw(case: Case, designs: Any, variables: Any, objectives: Any) -> None:
    """The first two variables above, the boxes below, and the true optima in both."""
    for (reported, measured), (color, label) in KINDS.items():
        rows = ((designs.fate == "reported") == reported) & (designs.measured == measured)
        variables.scatter(*designs.x[rows, :2].T, s=5, color=color, linewidths=0, label=label)
        corners = designs.values[rows, None] + _CORNERS * designs.errors[rows, None]
        style = {"linewidths": 0.4, "alpha": 0.9 if reported else 0.25, "facecolors": "none"}
        objectives.add_collection(PolyCollection(corners, edgecolors=color, **style))
    objectives.plot(*case.benchmark.front.T, ",", color=INK)
    optimal = case.benchmark.pareto_set()
    optimal = optimal[pareto_mask(case.benchmark.function(optimal))]
    variables.plot(*optimal[:, :2].T, ",", color=INK)
    variables.set(xlabel="x1", ylabel="x2")
    objectives.set(xlabel="f1", ylabel="f2")
    if case.end is not None:
        front, reach = case.benchmark.front, case.benchmark.extent
        low, high = front.min(axis=0) - 0.3 * reach, front.max(axis=0) + 0.7 * reach
        objectives.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        view = (case.end[0] - 1, case.end[1] + 1)
        variables.set(xlim=view, ylim=view)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    options, rows = arguments(__doc__, argv), []
    for name, sheet in SHEETS.items():
        if not (sheet := [column for column in sheet if column[1] in options.cases]):
            continue
        figure, axes = panels(2, len(sheet))
        for (number, key, method, share), (above, below) in zip(sheet, axes.T, strict=True):
            case, chosen = options.cases[key], strategy(method, share, share, options.surrogate)
            result = sabba.optimize(
                case.problem,
                optimizer=case.optimizer(0),
                designs=case.designs,
                strategy=chosen,
                seed=0,
            )
            designs = result.designs
            draw(case, designs, above, below)
            above.set_title(f"Fig. {number}: {case.name}, {method}, {share:.1%}", fontsize="small")
            truth = case.benchmark.function(designs.x)
            row = {"figure": number, "strategy": method, "threshold": share, "cost": result.cost}
            row |= {"kept": len(result.x), "predicted": int((~designs.measured).sum())}
            row["boxes that miss"] = (np.abs(designs.values - truth) > designs.errors).any(1).sum()
            row["optimal, dropped"] = (designs.fate[pareto_mask(truth)] != "reported").sum()
            rows.append(row)
        handles = axes[0, 0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside lower center", ncols=4, markerscale=3, frameon=False)
        save(figure, options, f"sabba_boxes_{name}")
    frame = pd.DataFrame(rows)
    table(frame, options.out / f"sabba_boxes_{options.surrogate}.csv")
    return frame


if __name__ == "__main__":
    main()
