"""How the default optimizer's cost grows with the number of variables."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import sabba
from experiments.problems.cases import Case, outputs
from experiments.runner.jobs import run_jobs
from experiments.runner.script import arguments, table
from fidelity.box import Array
from sabba.benchmarks import Benchmark

# Two bowls with their bottoms here in every variable. All variables matter, and matter equally.
_BOTTOMS = (0.3, 0.7)
_BUDGET = 2e6


def _bowls(x: Array) -> Array:
    return outputs(*(((x - bottom) ** 2).mean(axis=-1) for bottom in _BOTTOMS))


def run(variables: int, seed: int) -> dict[str, Any]:
    line = np.linspace(*_BOTTOMS, 2001)[:, None] * np.ones(variables)
    case = Case(Benchmark("Bowls", _bowls, [(0.0, 1.0)] * variables, lambda: line))
    began = time.process_time()
    result = sabba.optimize(case.problem(), seed=seed, budget=_BUDGET)
    return {
        "status": str(result.status),
        "holds": bool(case.judge(result).holds),
        "cost": result.cost,
        "designs": result.history[-1].designs,
        "seconds": time.process_time() - began,
    }


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, argv, workers=1, seeds=1)
    counts = (1,) if args.quick else (2, 5, 10, 20)
    jobs = [{"variables": d, "seed": seed} for d in counts for seed in range(args.seeds)]
    runs = run_jobs(run, jobs, args.out / "dimensions.jsonl", args.workers)
    table(runs, args.out / "dimensions.csv")
    return runs


if __name__ == "__main__":
    main()
