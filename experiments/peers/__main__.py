"""The cost of the promise beside pymoo, BoTorch and Optuna, and beside the nested strategy.

`--seeds` is the most seeds of any method. With `--run ours`, the peers are left out, and so are the
rough problems and `verify=False`.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.peers.covering import run_peer
from experiments.runner.jobs import run_jobs
from experiments.runner.runs import FIRST_SEED, run_ours
from experiments.runner.script import arguments, chosen, table

SMOOTH, ROUGH = ["BNH", "Truss", "Fonseca", "DTLZ2"], ["Triangle", "Kursawe"]
_SIMULATORS = ["Iterative-fin", "Mesh-fin", "Warehouse"]
_UNVERIFIED = "sabba, verify=False"
# method: its seeds on the smooth problems, and on the rough ones
_SEEDS = {
    "sabba": (20, 20),
    _UNVERIFIED: (20, 0),
    "BoTorch": (5, 1),
    "BoTorch at 256": (3, 0),
    "BoTorch at 64": (3, 0),
    "Optuna": (3, 0),
    "NSGA-II": (10, 10),
}
_NESTED_SEEDS = 5


def runs_of(method: str, problems: dict[str, int], args: Any, **options: Any) -> pd.DataFrame:
    """A run of ours that does not end with a true promise counts as infinitely dear."""
    ours = method.startswith(("sabba", "nested"))
    jobs = [
        {"problem": name, "seed": FIRST_SEED * ours + seed, **options}
        for name, seeds in problems.items()
        for seed in range(min(seeds, args.seeds))
    ]
    if ours:
        runs = run_jobs(run_ours, jobs, args.out / "ours.jsonl", args.workers)
        cost = runs.cost.where(runs.converged & runs.holds, np.inf)
        return runs.assign(method=method, cost=cost, done=True)
    jobs = [{"method": method, "rtol": 0.02, **job} for job in jobs]
    return run_jobs(run_peer, jobs, args.out / "peers.jsonl", args.workers)


def medians(runs: pd.DataFrame, column: str, smooth: list[str]) -> pd.DataFrame:
    """Methods by problems, with the geometric mean over the `smooth` ones and its ratio to ours."""
    found = runs.pivot_table(column, "method", "problem", "median", sort=False)
    found["smooth"] = np.exp(np.log(found[smooth]).mean(axis=1))
    found["ratio"] = found["smooth"] / found["smooth"]["sabba"]
    return found.reset_index()


def draw(runs: pd.DataFrame, problems: list[str], path: Path) -> None:
    """The peers' median coverage as they spend, and where our runs stop by themselves."""
    figure = Figure((2.7 * len(problems), 3.1), layout="constrained")
    axes = np.atleast_1d(figure.subplots(1, len(problems), sharey=True, sharex=True))
    costs = np.geomspace(5e3, 2e6, 200)
    for ax, problem in zip(axes, problems, strict=True):
        own = runs[runs.problem == problem]
        for method, colour in (("BoTorch", "C1"), ("Optuna", "C2"), ("NSGA-II", "C7")):
            if len(curves := [np.array(c) for c in own[own.method == method].get("curve", [])]):
                behind = np.median([np.interp(costs, *c.T, left=np.inf) for c in curves], axis=0)
                shown = costs <= 1.03 * np.median([c[-1, 0] for c in curves])
                ax.plot(costs[shown], behind[shown], color=colour, label=method)
        for method, marker in (("sabba", "o"), (_UNVERIFIED, "x")):
            ours = own[own.method == method]
            ax.plot(ours.cost, 2 * ours.coverage, marker, color="C0", ms=3.5, label=method)
        ax.axhline(2, color="black", lw=0.7, ls=":")
        ax.set(title=problem, xscale="log", yscale="log", xlabel="replications", ylim=(0.5, 40))
    axes[0].set_ylabel("distance behind the true front\n(tolerances)")
    axes[0].set_yticks([1, 2, 5, 10, 20], labels=["1", "2", "5", "10", "20"])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(path, dpi=90)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    args = arguments(__doc__, argv, seeds=20, run="ours,peers", workers=1)
    smooth, simulators = (SMOOTH[:1], _SIMULATORS[1:2]) if args.quick else (SMOOTH, _SIMULATORS)
    seeds = (
        dict.fromkeys(("sabba", "BoTorch", "Optuna", "NSGA-II"), (1, 0)) if args.quick else _SEEDS
    )
    if "peers" not in chosen("run", args.run, ["ours", "peers"]):
        seeds = {"sabba": (seeds["sabba"][0], 0)}
    runs = pd.concat(
        runs_of(
            method,
            dict.fromkeys(smooth, on_smooth) | dict.fromkeys(ROUGH, on_rough),
            args,
            **({"verify": False} if method == _UNVERIFIED else {}),
        )
        for method, (on_smooth, on_rough) in seeds.items()
    )
    costs = medians(runs, "cost", smooth)
    table(costs, args.out / "peers-cost.csv")
    table(medians(runs, "seconds", smooth), args.out / "peers-seconds.csv")
    cut_short = runs[~runs.done.astype(bool)].groupby(["method", "problem"]).size()
    table(cut_short.reset_index(name="runs cut short"), args.out / "peers-cut-short.csv")
    draw(runs, smooth, args.out / "peers.png")
    paired = dict.fromkeys(simulators, 1 if args.quick else _NESTED_SEEDS)
    both = pd.concat(
        [runs_of("sabba", paired, args), runs_of("nested", paired, args, strategy="nested")]
    )
    table(medians(both, "cost", simulators)[["method", *simulators]], args.out / "peers-nested.csv")
    return costs


if __name__ == "__main__":
    main()
