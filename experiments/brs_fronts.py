"""BRS beyond the paper's problems: optimal control, a front in four pieces, and a curve."""

from __future__ import annotations

import time
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import sabba
from experiments.brs_problems import crane, curve, four_patches
from experiments.script import arguments, table
from fidelity.box import Array
from fidelity.dominance import pareto_mask
from fronts.evenness import evenness


def true_front(name: str, problem: sabba.Problem) -> Array | None:
    """The front by brute force, where its designs are known."""
    if name == "four pieces":
        designs = np.c_[np.indices((201, 201)).reshape(2, -1).T / 200, np.zeros(201**2)]
    elif name == "curve":
        designs = np.linspace([0, 0], [1, 0.5], 2001)
    else:
        return None
    values = np.array([problem.provider.function(x) for x in designs])
    return values[pareto_mask(values)]


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    options = arguments(__doc__, argv)
    cases = {
        "crane": (crane(12), 30) if options.quick else (crane(100), 200),
        "four pieces": (four_patches(), 100 if options.quick else 1000),
        "curve": (curve(), 40 if options.quick else 200),
    }
    figure, rows = Figure(figsize=(10, 3.6), layout="constrained"), []
    for i, (name, (problem, count)) in enumerate(cases.items(), 1):
        began = time.process_time()
        result = sabba.brs(problem, points=count, seed=0)
        seconds, settings = time.process_time() - began, result.settings
        ideal, nadir = np.array(settings["frame"])
        hole, truth = np.nan, true_front(name, problem)
        if truth is not None:
            hole = KDTree(result.values / result.tolerance).query(truth / result.tolerance)[0].max()
        rows.append(
            {
                "front": name,
                "variables": len(problem.variables),
                "status": str(result.status),
                "dimension": settings["dimension"],
                "points": len(result.x),
                "rays a point": settings["rays"] / len(result.x),
                "redundant rays": settings["redundant_rays"],
                "evenness": evenness((result.values - ideal) / (nadir - ideal)),
                "widest hole, in spacings": hole,
                "seconds": seconds,
            }
        )
        ax = figure.add_subplot(1, 3, i, projection="3d")
        ax.scatter(*result.values.T, s=4, depthshade=False)
        labels = dict(zip(("xlabel", "ylabel", "zlabel"), problem.outputs.names, strict=True))
        ax.set(title=name, **labels)
        ax.view_init(25, 40)
        ax.locator_params(nbins=3)
        ax.set_box_aspect(None, zoom=0.85)
    figure.savefig(options.out / "brs_fronts.png", dpi=90)
    frame = pd.DataFrame(rows)
    table(frame, options.out / "brs_fronts.csv")
    return frame


if __name__ == "__main__":
    main()
