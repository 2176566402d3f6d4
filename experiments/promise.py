"""How often the promise is false, over every suite and family, against the true fronts.

Each of `--suites` gets `--seeds` runs, which take its problems in turn; or each of `--names` does.
Seeds count from `--first-seed`. Those below the default are for development. A run is stopped after
`--cap` seconds of CPU time, and then counts as not converged.

`--groups` (six, harder, simulators, further, unseen, jumps) runs fixed problems at the library's
default tolerance instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from experiments.problems import FAMILIES, REPORT_SEED, SUITES, parsed
from experiments.problems.standard import SIMULATORS
from experiments.runner.jobs import run_jobs
from experiments.runner.runs import FIRST_SEED, line, run_ours
from experiments.runner.script import arguments, chosen, table

MEASURED = ["standard", "engineering", "discrete-event", "fidelities", *FAMILIES]
# group: its problems, and the seeds of each
_GROUPS = {
    "six": (SUITES["standard"], 20),
    "harder": (SUITES["harder"], 20),
    "simulators": (list(SIMULATORS), 10),
    "further": (SUITES["further"], 5),
    "unseen": (SUITES["unseen"], 5),
    "jumps": (SUITES["cliffs"], 10),
}
_QUICK = "BNH,BNH-along-limit,Mesh-fin"


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """Counts and medians by suite; of each part of the promise, the worst run."""
    return pd.DataFrame(
        {
            "suite": suite,
            "runs": len(own),
            **{name: int(own[name].sum()) for name in ("converged", "false", "gross")},
            **{name: int((own.status == name).sum()) for name in ("capped", "error")},
            **own[["values", "coverage", "curve", "extent"]].max(),
            **own[["cost", "seconds"]].median(),
        }
        for suite, own in runs.groupby("suite", sort=False)
    )


def pooled(runs: pd.DataFrame) -> pd.DataFrame:
    jumps = runs.problem.map(lambda name: parsed(name)[0] in ["jumps", *SUITES["cliffs"]])
    counted = {
        "false": runs["false"],
        "grossly false": runs.gross,
        "converged, jumps aside": runs.converged[~jumps],
    }
    return pd.DataFrame(
        {"figure": name, "runs": int(own.sum()), "of": len(own), "share": own.mean()}
        for name, own in counted.items()
    )


def _jobs(args: Any) -> list[tuple[str, dict[str, Any]]]:
    """Each run with its suite, seed by seed, so that a stopped experiment has some of each."""
    if args.groups:
        groups = [_GROUPS[group] for group in chosen("groups", args.groups, _GROUPS)]
        return [
            (name, {"problem": name, "seed": FIRST_SEED + i})
            for names, seeds in groups
            for i in range(seeds)
            for name in names
        ]
    if args.names:
        suites = {name: [name] for name in args.names.split(",") if parsed(name)}
    else:
        suites = {suite: SUITES[suite] for suite in chosen("suites", args.suites, SUITES)}
    options = {"preset": True, "cap": args.cap}
    return [
        (suite, {"problem": names[seed % len(names)], "seed": seed, **options})
        for seed in range(args.first_seed, args.first_seed + args.seeds)
        for suite, names in suites.items()
    ]


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    which = {"suites": ",".join(MEASURED), "names": "", "groups": ""}
    args = arguments(__doc__, argv, **which, first_seed=REPORT_SEED, seeds=20, cap=120.0, workers=1)
    if args.quick:
        args.names, args.groups, args.first_seed, args.seeds = args.names or _QUICK, "", 0, 1
    suites, jobs = zip(*_jobs(args), strict=True)
    runs = run_jobs(run_ours, jobs, args.out / "ours.jsonl", args.workers, line)
    runs["suite"] = suites
    table(found := summary(runs), args.out / "promise.csv")
    table(pooled(runs), args.out / "promise-pooled.csv")
    return found


if __name__ == "__main__":
    main()
