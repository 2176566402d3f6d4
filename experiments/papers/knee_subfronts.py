"""Table 1 and Figures 1 to 3 of the knee paper: how much of a front each neighbourhood spans."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sabba
from experiments.problems.knees import KNEE_CASES, TABLE_1
from experiments.runner.script import arguments, table
from fidelity.box import Array

SPACES = {"weights": "w", "values": "f", "x": "x"}


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    options, rows = arguments(__doc__, argv), []
    for name in ["ZLT1"] if options.quick else TABLE_1:
        (problem, center), found = KNEE_CASES[name], {}
        for kind, (size, mcm, share) in TABLE_1[name].items():
            own = sabba.subfront(problem, center, neighborhood=kind, size=size, normalize=False)
            found[kind] = own
            rows.append(
                (
                    name,
                    kind,
                    size,
                    f"{own.mcm:.6f}",
                    f"{mcm:.4f}",
                    f"{own.share:.4f}",
                    f"{share:.4f}",
                    len(own.x),
                )
            )
        if len(center) == 3:
            whole = sabba.subfront(
                problem,
                center,
                neighborhood="ball",
                size=2,
                normalize=False,
                divisions=6 if options.quick else 24,
            )
            _figure(name, whole, found).savefig(options.out / f"knee_subfronts_{name}.png", dpi=70)
    columns = [
        "problem",
        "neighborhood",
        "size",
        "MCM",
        "published MCM",
        "share",
        "published share",
        "weights",
    ]
    frame = pd.DataFrame(rows, columns=columns)
    table(frame, options.out / "knee_subfronts.csv")
    return frame


def panel(
    figure: Figure, place: tuple[int, int, int], letter: str, whole: Array, part: Array
) -> Any:
    """`part` against `whole`, in up to three of their coordinates."""
    count = min(whole.shape[1], 3)
    ax: Any = figure.add_subplot(*place, projection="3d" if count == 3 else None)
    ax.plot(*whole.T[:count], ".", color="#b8c0c8", markersize=3)
    ax.plot(*part.T[:count], ".", color="#0072b2", markersize=4)
    ax.set(**{f"{axis}label": f"{letter}{j + 1}" for j, axis in enumerate("xyz"[:count])})
    ax.locator_params(nbins=3)
    if count == 3:
        ax.view_init(25, 40)
        ax.set_box_aspect(None, zoom=0.9)
    return ax


def _figure(name: str, whole: Any, found: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(11, 10), layout="constrained")
    for row, (kind, own) in enumerate(found.items()):
        middle = np.linalg.norm(own.weights - own.centers[0], axis=1).argmin()
        for column, (space, letter) in enumerate(SPACES.items()):
            part = getattr(own, space)
            ax = panel(figure, (3, 3, 3 * row + column + 1), letter, getattr(whole, space), part)
            ax.plot(*part[middle, :, None], "ko")
            if space == "values":
                ax.set_title(f"{name}, {kind}: MCM {own.mcm:.4f}")
    return figure


if __name__ == "__main__":
    main()
