"""What common random numbers save: the same runs with and without them, against the true fronts.

Seeds count from `--first-seed`, and a run is stopped after `--cap` seconds of CPU time.
"""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from scipy.stats import gmean

from experiments.problems import REPORT_SEED, SUITES, parsed
from experiments.runner.jobs import run_jobs
from experiments.runner.runs import line, run_ours
from experiments.runner.script import arguments, table

_NAMES = ",".join([*SUITES["discrete-event"], "Robust-MC"])


def savings(runs: pd.DataFrame) -> pd.DataFrame:
    """By problem: the counts under common numbers, and the median costs."""
    costs = runs.assign(cost=runs.cost.where(runs.converged, float("inf")))
    costs = costs.pivot_table("cost", "problem", "common", "median", sort=False)
    found = runs[runs.common].groupby("problem", sort=False)[["converged", "false"]].sum()
    found = found.assign(independent=costs[False], common=costs[True])
    return found.assign(saving=found.independent / found.common).reset_index()


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(
        __doc__, argv, names=_NAMES, first_seed=REPORT_SEED, seeds=5, cap=900.0, workers=1
    )
    names, options = [name for name in args.names.split(",") if parsed(name)], {"rtol": 0.04}
    if args.quick:
        names, options, args.first_seed, args.seeds = ["Robust-QMC"], {"rtol": 0.2}, 0, 1
    jobs = [
        {"problem": name, "seed": seed, "common": common, "cap": args.cap, **options}
        for seed in range(args.first_seed, args.first_seed + args.seeds)
        for name in names
        for common in (False, True)
    ]
    runs = run_jobs(run_ours, jobs, args.out / "ours.jsonl", args.workers, line)
    table(found := savings(runs), args.out / "common-numbers.csv")
    print(f"Geometric mean of the savings: {gmean(found.saving):.2f}")
    return found


if __name__ == "__main__":
    main()
