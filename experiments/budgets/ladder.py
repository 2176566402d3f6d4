"""Our runs alone, each beside itself: cut off, in a region, given earlier data, or shuffled."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest, wilcoxon

from experiments.problems import FOUR, draw
from experiments.runner.jobs import run_jobs
from experiments.runner.runs import line, run_ours

_BOTH = [*FOUR, *(f"{name}-exact" for name in FOUR)]
_FURTHER = ["wells", "gp", "kinks", "small-feasible", "chance", "disc_brake", "tnk-noisy"]
LADDER, REGION = [*_BOTH, *_FURTHER, "Warehouse"], _BOTH
EARLIER, SHUFFLED = _BOTH[len(FOUR) :], ["mixed"]
_SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2)
# The default tolerance, as a share of the whole front's extent.
_USUAL = 0.02


def _run(jobs: list[dict[str, Any]], args: Any) -> pd.DataFrame:
    jobs = [job | {"cap": args.cap} for job in jobs]
    return run_jobs(run_ours, jobs, args.out / "ours.jsonl", args.workers, line)


def _each(names: list[str], args: Any) -> list[dict[str, Any]]:
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    return [{"problem": name, "seed": seed} for seed in seeds for name in names]


def ladder(names: list[str], args: Any) -> dict[str, pd.DataFrame]:
    """Each run goes to its end, and is then given budgets that are shares of that cost."""
    whole = _run([job | {"preset": True} for job in _each(names, args)], args)
    rungs = [(run, share) for run in whole.dropna(subset="cost").itertuples() for share in _SHARES]
    jobs = [
        {
            "problem": run.problem,
            "seed": run.seed,
            "preset": True,
            "budget": -(-share * run.cost // 1),
        }
        for run, share in rungs
    ]
    cut = _run(jobs, args).assign(
        share=[share for _, share in rungs], converges=[run.converged for run, _ in rungs]
    )
    runs = pd.concat([cut, whole.assign(share=1.0, converges=whole.converged)], ignore_index=True)
    runs["asked"] = [draw(run.problem, run.seed).options["rtol"] for run in runs.itertuples()]
    distances = runs.groupby(["problem", "share"], sort=False).distance.median().unstack()
    return {
        "distance": distances.reset_index(),
        "doubling": doubling(runs),
        "trust": trust(runs),
    }


def doubling(runs: pd.DataFrame) -> pd.DataFrame:
    """How often twice the budget gave a worse distance, and the sign test's chance of so many.

    A run that converges stops at its tolerance. So `outside` counts the worse runs that also trail
    by more than the promise allows at the tolerance `asked`.
    """
    rows = []
    for noisy, own in runs.groupby("noisy"):
        paired = own.pivot(index=["problem", "seed", "asked"], columns="share", values="distance")
        allowed = 2 * paired.index.get_level_values("asked")
        for less, more in pairwise(paired.columns):
            worse, better = paired[more] > paired[less], (paired[more] < paired[less]).sum()
            test = binomtest(worse.sum(), max(worse.sum() + better, 1), alternative="greater")
            row = {"noisy": noisy, "from": less, "to": more, "better": better, "worse": worse.sum()}
            row |= {"p": test.pvalue, "outside": (worse & (paired[more] > allowed)).sum()}
            rows.append(row | {"before": paired[less].median(), "after": paired[more].median()})
    return pd.DataFrame(rows)


def trust(runs: pd.DataFrame) -> pd.DataFrame:
    """How often `achieved` is finite and true, the forecast near, and the budget kept."""
    promised, cut = runs[runs.promised], runs[runs.share < 1]
    half, ended = cut[(cut.share == 0.5) & cut.converges], runs[(runs.share == 1) & runs.converged]
    counted = {
        "a finite achieved is false": ~promised.holds,
        "the same, of runs cut off": ~promised.holds[promised.share < 1],
        "finite at half the cost, noisy": half.promised[half.noisy],
        "finite at half the cost, exact": half.promised[~half.noisy],
        "forecast a quarter in, within 2 times": (ended.forecast / ended.cost).between(0.5, 2),
        "budget overrun": cut.cost > cut.budget,
        "capped, or an error": runs.status.isin(["capped", "error"]),
    }
    return pd.DataFrame(
        {"figure": name, "runs": int(own.sum()), "of": len(own), "share": own.mean()}
        for name, own in counted.items()
    )


def region(names: list[str], args: Any) -> dict[str, pd.DataFrame]:
    """The cost of a third of the front over that of the whole, at the same `atol`."""
    jobs = _each(names, args)
    for job in jobs:
        case = draw(job["problem"], job["seed"])
        job["atol"] = (_USUAL * case.whole.extent).tolist()
    whole, third = _run(jobs, args), _run([job | {"region": 1 / 3} for job in jobs], args)
    both = whole.converged & third.converged
    runs = third.assign(both=both, ratio=(third.cost / whole.cost).where(both, np.inf))
    found = runs.groupby("problem", sort=False).agg(
        runs=("seed", "size"),
        converged=("both", "sum"),
        false=("false", "sum"),
        ratio=("ratio", "median"),
    )
    return {"cost": found.reset_index()}


def earlier(names: list[str], args: Any) -> dict[str, pd.DataFrame]:
    """The new calls that the promise takes, with and without 150 results at random designs."""
    jobs = _each(names, args)
    without, runs = _run(jobs, args), _run([job | {"earlier": 150} for job in jobs], args)
    found = runs.assign(without=without.cost).groupby("problem", sort=False)
    found = found.agg(
        converged=("converged", "sum"),
        false=("false", "sum"),
        without=("without", "median"),
        calls=("cost", "median"),
    )
    return {"cost": found.assign(ratio=found.calls / found.without).reset_index()}


def shuffled(names: list[str], args: Any) -> dict[str, pd.DataFrame]:
    """Each run again with its listed values in another order, and Wilcoxon's test of the pairs."""
    jobs = [job | {"preset": True} for job in _each(names, args)]
    listed, other = _run(jobs, args), _run([job | {"shuffled": True} for job in jobs], args)
    both = listed.converged & other.converged
    rows = [
        {"figure": name, "as listed": listed[name].sum(), "shuffled": other[name].sum()}
        for name in ("converged", "false")
    ]
    for name in ("cost", "distance"):
        a, b = listed[name][both], other[name][both]
        p = wilcoxon(np.log(b / a)).pvalue if (a != b).any() else 1.0
        rows.append({"figure": name, "as listed": a.median(), "shuffled": b.median(), "p": p})
    return {"pairs": pd.DataFrame(rows)}
