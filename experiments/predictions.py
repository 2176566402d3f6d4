"""Whether `result.predict` holds over the whole bounds, and `result.importance` is right.

Each of `--names` is optimized at `--rtol`, or within `--budget` if that is given, for `--seeds`
seeds from `--first-seed`, and at most `--time-limit` seconds each. The result is read back from its
run file, and its boxes are compared with the truth at Sobol' points. `held` is the share of true
values in their boxes. `miss` is the mean distance from a box's centre to the truth, and `error` a
box's mean half-width, both as shares of the output's range. Each figure is that of the worst output
and seed.

Importance is compared with the closed form on the Ishigami function.
"""

from __future__ import annotations

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

import sabba
from experiments.problems import REPORT_SEED, SUITES, draw, parsed
from experiments.runner.jobs import run_jobs
from experiments.runner.script import arguments, table
from fidelity.box import Array

_NAMES = [name + kind for kind in ("", "-exact") for name in SUITES["standard"]]
_POINTS = 2048
_A, _B = 7.0, 0.1


def ishigami(x: Array) -> float:
    return float(np.sin(x[0]) * (1 + _B * x[2] ** 4) + _A * np.sin(x[1]) ** 2)


def ishigami_indices() -> Array:
    """The total indices over (-pi, pi) in each variable."""
    first, second = (1 + _B * np.pi**4 / 5) ** 2 / 2, _A**2 / 8
    joint = 8 * _B**2 * np.pi**8 / 225
    return np.array([first + joint, second, joint]) / (first + second + joint)


def predicted(problem: str, seed: int, **options: Any) -> dict[str, Any]:
    """One run, and how its boxes fare."""
    case = draw(problem, seed)
    with tempfile.TemporaryDirectory() as folder:
        live = sabba.optimize(case.problem(), seed=seed, path=Path(folder) / "run.db", **options)
        loaded = sabba.load(Path(folder) / "run.db")
    variables = loaded.schema.variables
    x = variables.to_user(qmc.Sobol(variables.dimension, seed=seed).random(_POINTS))
    began = time.process_time()
    boxes = loaded.predict(x)
    seconds, truth, before = time.process_time() - began, case.truth(x), live.predict(x)
    extent = np.ptp(truth, axis=0)
    return {
        "status": str(loaded.status),
        "designs": len(np.unique(loaded.designs.x, axis=0)) if loaded.designs else 0,
        "held": float(boxes.contains(truth).mean(axis=0).min()),
        "miss": float((np.abs(boxes.center - truth).mean(axis=0) / extent).max()),
        "error": float((boxes.error.mean(axis=0) / extent).max()),
        "same after load": np.array_equal(
            [before.center, before.error], [boxes.center, boxes.error]
        ),
        "seconds": seconds,
    }


def importance(seed: int, **options: Any) -> dict[str, Any]:
    """The indices after a run that minimises the Ishigami function."""
    problem = sabba.Problem(ishigami, [(-np.pi, np.pi)] * 3, 1)
    result = sabba.optimize(problem, seed=seed, **options)
    found = result.importance()["f1"]
    off = float(np.abs(found - ishigami_indices()).max())
    return {"calls": result.cost, **found.to_dict(), "largest difference": off}


def main(argv: Sequence[str] | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    which = {"names": ",".join(_NAMES), "first_seed": REPORT_SEED, "seeds": 1}
    args = arguments(__doc__, argv, **which, rtol=0.04, budget=0.0, time_limit=120.0, workers=1)
    if args.quick:
        args.names, args.first_seed, args.seeds, args.rtol = "BNH", 0, 1, 0.1
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    options = {"rtol": args.rtol, "time_limit": args.time_limit}
    options |= {"budget": args.budget} if args.budget else {}
    names = [name for name in args.names.split(",") if parsed(name)]
    jobs = [{"problem": name, "seed": seed, **options} for seed in seeds for name in names]
    runs = run_jobs(predicted, jobs, args.out / "predictions.jsonl", args.workers, str)
    worst = {"designs": "median", "held": "min", "miss": "max", "error": "max"}
    worst |= {"same after load": "all", "seconds": "median"}
    boxes = runs.groupby("problem", sort=False).agg(worst).reset_index()
    table(boxes, args.out / "predictions.csv")
    if args.quick:
        options = {"optimizer": "random", "strategy": "recursive", "designs": 128}
    jobs = [{"seed": seed, **options} for seed in seeds]
    indices = run_jobs(importance, jobs, args.out / "importance.jsonl", args.workers)
    print("The closed form:", ishigami_indices().round(3))
    table(indices, args.out / "importance.csv")
    return boxes, indices


if __name__ == "__main__":
    main()
