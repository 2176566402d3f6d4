"""What the scripts of the SABBa paper share: their options, their run files and their sheets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

from experiments.problems.sabba_paper import CASES, strategy
from experiments.runner import script


def arguments(description: str | None, argv: Sequence[str] | None, seeds: int = 3) -> Any:
    """What the paper's scripts share. `--designs` replaces each case's own count."""
    more = {"surrogate": "simulated", "cases": ",".join(CASES), "designs": 0, "workers": 0}
    options = script.arguments(description, argv, seeds=seeds, **more)
    if options.quick:
        options.seeds, options.designs = 1, 20
    options.cases = {
        key: replace(CASES[key], count=options.designs) for key in options.cases.split(",")
    }
    return options


def run_options(options: Any, key: str) -> dict[str, Any]:
    """For `compare` and `sweep`. The scripts share a case's file, so no run is made twice."""
    case = options.cases[key]
    return {
        "designs": case.designs,
        "optimizer": case.optimizer,
        "reference": case.benchmark.front,
        "strategy": strategy(surrogate=options.surrogate),
        "seeds": options.seeds,
        "workers": options.workers or None,
        "path": options.out / f"sabba_{key}.db",
    }


def panels(rows: int, columns: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.4 * columns, 2.8 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def save(figure: Figure, options: Any, name: str) -> None:
    if options.quick:
        figure.set_layout_engine("none")
    figure.savefig(options.out / f"{name}_{options.surrogate}.png", dpi=30 if options.quick else 80)
