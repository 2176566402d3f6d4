"""Figures 4 to 13 of the knee paper: each problem's knee, by Nelder-Mead and by DIRECT."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sabba
from experiments.papers.knee_subfronts import SPACES, panel
from experiments.problems.knees import KNEE_CASES
from experiments.runner.script import arguments, table
from fidelity.box import Array, Mask
from fronts.simplex import Change, by_direct, by_nelder_mead, finest, lattice
from fronts.subfront import adaptive_size, inside, most_changing_metric
from sabba.exact.weighted_front import WeightedFront

# The paper's alpha is 0.1 for these, and adaptive for the rest.
_FIXED_ALPHA = ("ZLT1", "GRV1", "VFM1", "ZLT1q")


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    options, rows = arguments(__doc__, argv), []
    for name in ["GRV2"] if options.quick else KNEE_CASES:
        problem, start = KNEE_CASES[name]
        knee = sabba.knee(problem, normalize=False)
        figure, reached = _searches(name, problem, np.array(start), 20 if options.quick else 500)
        figure.savefig(options.out / f"knee_search_{re.sub(r'[ ,=]+', '_', name)}.png", dpi=70)
        shown = [" ".join(f"{v:z.5f}" for v in each) for each in (knee.weights, knee.values)]
        rows.append((name, *shown, *(f"{mcf:.5f}" for mcf in (knee.mcf, *reached)), knee.cost))
    columns = ["problem", "weights", "objectives", "MCF", "Nelder-Mead", "DIRECT", "calls"]
    frame = pd.DataFrame(rows, columns=columns)
    table(frame, options.out / "knee_search.csv")
    return frame


def _searches(
    name: str, problem: sabba.Problem, start: Array, most: int
) -> tuple[Figure, list[float]]:
    """Run both searches, and draw their paths. `most` weights stand for the whole front."""
    front, m = WeightedFront(problem, "knee", normalize=False, seed=0), len(start)
    front.explore()
    grid = lattice(m, min(finest(m, most), 99))
    whole = _solutions(front, grid)

    def neighborhood(weights: Array) -> Mask:
        matrix = front.sensitivity(weights)[1]
        assert matrix is not None
        size = 0.1 if name in _FIXED_ALPHA else adaptive_size("ellipsoid", grid, weights, matrix)
        return inside("ellipsoid", grid, weights, matrix, size)

    paths = {
        "Nelder-Mead": _improvements(front, lambda change: by_nelder_mead(change, start)),
        "DIRECT": _improvements(front, lambda change: by_direct(change, m)),
    }
    figure = Figure(figsize=(12, 7), layout="constrained")
    figure.suptitle(name)
    walked = _solutions(front, np.array([w for _, w in paths["Nelder-Mead"]] or [start]))
    best = paths["DIRECT"][-1][1]
    knee, around = _solutions(front, best[None]), neighborhood(best)
    for column, (space, letter) in enumerate(SPACES.items()):
        ax = panel(figure, (2, 3, column + 1), letter, whole[space], whole[space][around])
        ax.plot(*walked[space].T[:3], "D-", color="#9c179e", markersize=3, linewidth=0.7)
        ax.plot(*knee[space].T[:3], "*", color="#e69f00", markeredgecolor="k", markersize=15)
    for column, (method, path) in enumerate(paths.items()):
        ax, steps = figure.add_subplot(2, 3, 4 + column), [step for step, _ in path]
        spans = [whole["values"][neighborhood(weights)] for _, weights in path]
        ax.plot(steps, [front.change(weights) for _, weights in path], "o-", color="#0072b2")
        ax.set(title=method, xlabel="evaluations of MCF")
        ax.set_ylabel("MCF", color="#0072b2")
        twin = ax.twinx()
        mcm = [most_changing_metric(span, front.extent) if len(span) else 0 for span in spans]
        twin.plot(steps, mcm, "s--", color="#d55e00", markersize=4)
        twin.set_ylabel("MCM", color="#d55e00")
    key = figure.add_subplot(2, 3, 6)
    key.legend(
        figure.axes[0].lines,
        ["front", "sub-front", "Nelder-Mead's path", "DIRECT's knee"],
        loc="center",
    )
    key.set_axis_off()
    return figure, [front.change(path[-1][1]) if path else np.inf for path in paths.values()]


def _improvements(
    front: WeightedFront, search: Callable[[Change], Array]
) -> list[tuple[int, Array]]:
    """The weights with which `search` beat all before them, each with its evaluation's number."""
    tried: list[tuple[float, Array]] = []

    def change(weights: Array) -> float:
        tried.append((front.change(weights), weights))
        return tried[-1][0]

    search(change)
    least = np.minimum.accumulate([np.inf, *(mcf for mcf, _ in tried)])
    return [(i + 1, weights) for i, (mcf, weights) in enumerate(tried) if mcf < least[i]]


def _solutions(front: WeightedFront, grid: Array) -> dict[str, Array]:
    samples = [sample for weights in grid if (sample := front.solve(weights)) is not None]
    if len(samples) < len(grid):
        raise front.failure("a weighted sum")
    x = front.model.variables.to_user([sample.design for sample in samples])
    return {"weights": grid, "values": np.array([sample.values for sample in samples]), "x": x}


if __name__ == "__main__":
    main()
