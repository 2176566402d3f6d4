"""BRS's three variants against SPO and MSPO on the paper's problems (its Table 2 and Figure 5)."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.brs_problems import PAPER
from experiments.script import arguments, table
from fidelity.box import Array
from fronts.anchors import Anchors, find_anchors
from fronts.brs import VARIANTS, Brs
from fronts.brs_baselines import mspo, spo
from fronts.evenness import evenness, uneven_share
from fronts.rays import Shot
from fronts.surface import PLANE
from sabba import Problem
from sabba.exact.model import Model
from sabba.exact.solver import Solver

METHODS = ("radial", "parallel", "even", "SPO", "MSPO")
# The evenness of all points in the paper's Table 2, in the order of its problems.
PUBLISHED = {
    "radial": (0.192, 0.460, 0.311, 0.255, 0.298),
    "parallel": (0.232, 0.230, 0.245, 0.247, 0.245),
    "SPO": (0.285, 1.132, 0.159, 0.445, 1.765),
    "MSPO": (0.343, 2.632, 0.632, 0.594, 1.613),
}


def measure(
    name: str, problem: Problem, method: str, count: int, seed: int
) -> tuple[dict[str, Any], Array, Array, Array]:
    """The paper's five metrics, then the normalised points: all, interior, and redundant ones."""
    began = time.process_time()
    solver = Solver(Model(problem, "brs"), seed)
    anchors = find_anchors(solver)
    if method in VARIANTS:
        brs = Brs(solver, anchors, count, method)
        for _ in brs.run():
            pass
        ideal, extent, interior = brs.ideal, brs.extent, brs.interior
        points = brs.points(brs.samples())
    else:
        ideal, extent = anchors.values.min(axis=0), anchors.scale
        minima = _minima(name, anchors)
        if method == "SPO":
            edge, interior = spo(solver, minima, ideal, extent, round(math.sqrt(2 * count)))
        else:
            edge, interior = mspo(solver, minima, ideal, extent, round(math.sqrt(count)))
        points = np.vstack([minima, (_values(edge + interior) - ideal) / extent])
    seconds = time.process_time() - began
    inner = (_values(interior) - ideal) / extent
    missed = (_values([shot for shot in interior if not shot.hit]) - ideal) / extent
    metrics = {
        "points": len(points),
        "rays a point": solver.rays / len(points),
        "SLSQP runs a point": solver.runs / len(points),
        "ms a point": 1000 * seconds / len(points),
        "redundant %": 100 * len(missed) / len(inner),
        "evenness": evenness(points),
        "interior evenness": evenness(inner),
        "uneven neighbourhoods %": 100 * uneven_share(inner),
    }
    return metrics, points, inner, missed


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    options = arguments(__doc__, argv, seed=0, methods=",".join(METHODS))
    methods, count = options.methods.split(","), 60 if options.quick else 1000
    names = list(PAPER)[: 1 if options.quick else None]
    figure = Figure(figsize=(2.1 * len(methods), 2 * len(names)), layout="constrained")
    axes, rows = figure.subplots(len(names), len(methods), squeeze=False), []
    for i, name in enumerate(names):
        for ax, method in zip(axes[i], methods, strict=True):
            metrics, *groups = measure(name, PAPER[name](), method, count, options.seed)
            published = PUBLISHED[method][i] if method in PUBLISHED else np.nan
            rows.append({"problem": name, "method": method, **metrics, "published": published})
            for group, color in zip(groups, ("C3", "C2", "C0"), strict=True):
                ax.plot(*(group @ PLANE.T).T, "s", color=color, ms=1.4, mew=0, antialiased=False)
            ax.set(xticks=[], yticks=[], title=method if i == 0 else "")
        axes[i, 0].set_ylabel(name)
    figure.savefig(options.out / "brs_comparison.png", dpi=100)
    frame = pd.DataFrame(rows)
    table(frame, options.out / "brs_comparison.csv")
    return frame


def _minima(name: str, anchors: Anchors) -> Array:
    """The individual minima. Where they are not unique, the paper fixes them for the sphere."""
    if name == "concave sphere":
        return (1 - np.eye(3)) / math.sqrt(2)
    values = np.array([anchors.samples[i, (i + 1) % 3, (i + 2) % 3].values for i in range(3)])
    return (values - anchors.values.min(axis=0)) / anchors.scale


def _values(shots: Sequence[Shot]) -> Array:
    return np.array([shot.sample.values for shot in shots if shot.sample]).reshape(-1, 3)


if __name__ == "__main__":
    main()
