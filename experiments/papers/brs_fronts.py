"""BRS beyond the paper's problems: optimal control, a front in four pieces, and a curve."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import nnls
from scipy.spatial import KDTree

import sabba
from experiments.problems.brs import crane, curve, four_patches
from experiments.runner.jobs import run_jobs
from experiments.runner.script import arguments, table
from fidelity.box import Array
from fidelity.dominance import pareto_mask

# The points wanted on each front: in full, and in the quick version.
COUNTS = {"crane": (200, 20), "four pieces": (1000, 120), "curve": (200, 30)}


def measure(front: str, count: int, steps: int) -> dict[str, Any]:
    """One run, on a crane of `steps` variables or another front, and a check of its designs."""
    problem = {"crane": crane(steps), "four pieces": four_patches(), "curve": curve()}[front]
    began = time.process_time()
    result = sabba.brs(problem, points=count, seed=0)
    seconds, settings = time.process_time() - began, result.settings
    points = result.values / result.tolerance
    nearest = KDTree(points).query(points, 2)[0][:, 1]
    row = {
        "variables": len(problem.variables),
        "status": str(result.status),
        "dimension": settings["dimension"],
        "points": len(points),
        "rays a point": settings["rays"] / len(points),
        "redundant rays": settings["redundant_rays"],
        # The paper's evenness would count the distances across a gap.
        "variation of the nearest distance": nearest.std() / nearest.mean(),
        "seconds": seconds,
        "names": problem.outputs.names,
        "objectives": result.values.tolist(),
    }
    if front == "crane":
        return row | {"imbalance": max(_imbalance(problem, result, x) for x in result.x)}
    truth = _true_front(front, problem) / result.tolerance
    return row | {
        "widest hole": KDTree(points).query(truth)[0].max(),
        "furthest from the front": KDTree(truth).query(points)[0].max(),
    }


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    options = arguments(__doc__, argv)
    jobs = [
        {"front": front, "count": counts[options.quick], "steps": 8 if options.quick else 100}
        for front, counts in COUNTS.items()
    ]
    frame = run_jobs(measure, jobs, options.out / "brs_fronts.jsonl")
    figure = Figure(figsize=(10, 3.3))
    figure.subplots_adjust(left=0.08, right=0.97, bottom=0.06, top=0.93, wspace=0.3)
    for i, run in enumerate(frame.itertuples(), 1):
        ax = figure.add_subplot(1, 3, i, projection="3d")
        ax.scatter(*np.transpose(run.objectives), s=4, depthshade=False)
        ax.set(title=run.front, xlabel=run.names[0], ylabel=run.names[1], zlabel=run.names[2])
        ax.view_init(25, 40)
        ax.locator_params(nbins=3)
    figure.savefig(options.out / "brs_fronts.png", dpi=90)
    frame = frame.drop(columns=["count", "steps", "names", "objectives"])
    table(frame, options.out / "brs_fronts.csv")
    return frame


def _true_front(name: str, problem: sabba.Problem) -> Array:
    """The front by brute force, over designs that hold its Pareto set."""
    if name == "curve":
        designs = np.linspace([0, 0], [1, 0.5], 2001)
    else:
        designs = np.c_[np.indices((201, 201)).reshape(2, -1).T / 200, np.zeros(201**2)]
    values = np.array([problem.provider.function(x) for x in designs])
    return values[pareto_mask(values)]


def _imbalance(problem: sabba.Problem, result: sabba.Result, x: Array) -> float:
    """The least slope that a weighted sum of the normalised objectives has at a crane's `x`.

    The problem is convex, so this is zero at a Pareto design.
    """
    slopes = problem.gradient(x) / np.ptp(result.values, axis=0)[:, None]
    bounds = (np.sign(x) * np.eye(len(x)))[np.abs(x) > problem.variables.high - 1e-6]
    arrival = problem.constraints[0].A
    normals = np.vstack([slopes, bounds, arrival, -arrival])
    system = np.vstack([normals.T, np.arange(len(normals)) < len(slopes)])
    return nnls(system, np.eye(len(system))[-1], maxiter=100 * len(normals))[1]


if __name__ == "__main__":
    main()
