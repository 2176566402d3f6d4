"""How often "converged" is false at the default settings, over seeds, against the true fronts."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from experiments.runner.jobs import run_jobs
from experiments.runner.runs import FIRST_SEED, GROUPS, run_ours
from experiments.runner.script import arguments, table

_SEEDS = {"six": 20, "harder": 20, "simulators": 10, "further": 5, "unseen": 5, "jumps": 10}
_QUICK = ("BNH", "BNH-along-limit", "Mesh-fin")


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """Medians of cost and time; of each part of the promise, the worst converged run."""
    rows = []
    for problem, own in runs.groupby("problem", sort=False):
        converged = own[own.converged]
        rows.append(
            {
                "problem": problem,
                "runs": len(own),
                "converged": len(converged),
                "false": int((~converged.holds).sum()),
                **converged[["values", "coverage", "curve", "extent"]].max(),
                "cost": own.cost.median(),
                "seconds": own.seconds.median(),
            }
        )
    return pd.DataFrame(rows)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, argv, groups=",".join(GROUPS), workers=1)
    summaries = []
    for group in ["quick"] if args.quick else args.groups.split(","):
        seeds, problems = (1, _QUICK) if args.quick else (_SEEDS[group], GROUPS[group])
        jobs = [
            {"problem": name, "seed": FIRST_SEED + i} for i in range(seeds) for name in problems
        ]
        summaries.append(summary(run_jobs(run_ours, jobs, args.out / "ours.jsonl", args.workers)))
        table(summaries[-1], args.out / f"promise-{group}.csv")
    return pd.concat(summaries)


if __name__ == "__main__":
    main()
