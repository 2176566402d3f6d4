"""BRS's three variants against SPO and MSPO on the paper's problems (its Table 2 and Figure 5)."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.problems.brs import PAPER
from experiments.problems.robbo import prepared
from experiments.runner.jobs import run_jobs
from experiments.runner.script import arguments, table
from fidelity.box import Array
from fronts.anchors import Anchors
from fronts.brs import VARIANTS, Brs
from fronts.brs_baselines import mspo, spo
from fronts.evenness import evenness, uneven_share
from fronts.rays import Shot, samples_of
from fronts.surface import PLANE

METHODS = ("radial", "parallel", "even", "SPO", "MSPO")
# The paper's Table 2, in the order of its problems.
PUBLISHED = {
    "redundant %": {
        "radial": (0, 0, 0, 0.626, 1.507),
        "parallel": (0, 0, 0, 0.633, 1.008),
        "SPO": (0, 0, 0, 0, 23.362),
        "MSPO": (0, 26.389, 0, 6.701, 41.673),
    },
    "evenness": {
        "radial": (0.192, 0.460, 0.311, 0.255, 0.298),
        "parallel": (0.232, 0.230, 0.245, 0.247, 0.245),
        "SPO": (0.285, 1.132, 0.159, 0.445, 1.765),
        "MSPO": (0.343, 2.632, 0.632, 0.594, 1.613),
    },
    "interior evenness": {
        "radial": (0.169, 0.341, 0.301, 0.211, 0.239),
        "parallel": (0.182, 0.181, 0.187, 0.182, 0.208),
        "SPO": (0.289, 1.141, 0.162, 0.423, 1.792),
        "MSPO": (0.307, 2.628, 0.580, 0.529, 1.306),
    },
    "uneven neighbourhoods %": {
        "radial": (50.211, 60.505, 41.966, 22.651, 42.626),
        "parallel": (12.642, 8.742, 14.491, 16.878, 5.847),
        "SPO": (23.729, 89.817, 20.507, 17.442, 78.857),
        "MSPO": (14.647, 67.460, 5.680, 23.330, 17.021),
    },
}


def measure(problem: str, method: str, count: int, seed: int) -> dict[str, Any]:
    """The paper's five metrics, and where all, interior and redundant points lie on the plane."""
    began = time.process_time()
    solver, anchors = prepared(PAPER[problem](), seed=seed)
    if method in VARIANTS:
        brs = Brs(solver, anchors, count, method)
        for _ in brs.run():
            pass
        ideal, extent, interior = brs.ideal, brs.extent, brs.interior
        points = brs.points(brs.samples())
    else:
        ideal, extent = anchors.values.min(axis=0), anchors.scale
        minima = _minima(problem, anchors)
        if method == "SPO":
            edge, interior = spo(solver, minima, ideal, extent, round(math.sqrt(2 * count)))
        else:
            edge, interior = mspo(solver, minima, ideal, extent, round(math.sqrt(count)))
        points = np.vstack([minima, (_values(edge + interior) - ideal) / extent])
    seconds = time.process_time() - began
    inner = (_values(interior) - ideal) / extent
    missed = (_values([shot for shot in interior if not shot.hit]) - ideal) / extent
    return {
        "points": len(points),
        "rays a point": solver.rays / len(points),
        "SLSQP runs a point": solver.runs / len(points),
        "ms a point": 1000 * seconds / len(points),
        "redundant %": 100 * len(missed) / len(inner),
        "evenness": evenness(points),
        "interior evenness": evenness(inner),
        "uneven neighbourhoods %": 100 * uneven_share(inner),
        "places": [(group @ PLANE.T).round(4).tolist() for group in (points, inner, missed)],
    }


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    options = arguments(__doc__, argv, seed=0, methods=",".join(METHODS))
    names, count = (list(PAPER)[:1], 60) if options.quick else (list(PAPER), 1000)
    jobs = [
        {"problem": name, "method": method, "count": count, "seed": options.seed}
        for name in names
        for method in options.methods.split(",")
    ]
    frame = run_jobs(measure, jobs, options.out / "brs_comparison.jsonl")
    _draw(frame, options.out / "brs_comparison.png")
    frame = frame.drop(columns=["count", "seed", "places"])
    for metric, published in PUBLISHED.items():
        column = [
            published[method][names.index(name)] if method in published else np.nan
            for name, method in zip(frame.problem, frame.method, strict=True)
        ]
        frame.insert(frame.columns.get_loc(metric) + 1, f"published {metric}", column)
    table(frame, options.out / "brs_comparison.csv")
    return frame


def _draw(frame: pd.DataFrame, path: Path) -> None:
    rows, columns = frame.problem.nunique(), frame.method.nunique()
    figure = Figure(figsize=(2.1 * columns, 2 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for i, (ax, run) in enumerate(zip(axes.flat, frame.itertuples(), strict=True)):
        for places, color in zip(run.places, ("C3", "C2", "C0"), strict=True):
            across, up = np.reshape(places, (-1, 2)).T
            ax.plot(across, up, "s", color=color, ms=1.4, mew=0, antialiased=False)
        ax.set(xticks=[], yticks=[], title=run.method if i < columns else "")
        ax.set_ylabel("" if i % columns else run.problem)
    figure.savefig(path, dpi=100)


def _minima(name: str, anchors: Anchors) -> Array:
    """The individual minima. Where they are not unique, the paper fixes them for the sphere."""
    if name == "concave sphere":
        return (1 - np.eye(3)) / math.sqrt(2)
    values = np.array([anchors.samples[i, (i + 1) % 3, (i + 2) % 3].values for i in range(3)])
    return (values - anchors.values.min(axis=0)) / anchors.scale


def _values(shots: Sequence[Shot]) -> Array:
    return np.array([sample.values for sample in samples_of(shots)]).reshape(-1, 3)


if __name__ == "__main__":
    main()
