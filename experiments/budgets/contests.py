"""Our designs and the peers' at the same budgets, scored against the true front."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from experiments.peers.spending import spend
from experiments.problems import ENGINEERING, FAMILIES, FOUR, HELD_OUT, REPORT_SEED, draw, parsed
from experiments.runner.jobs import run_jobs, saved_jobs
from experiments.runner.runs import line, run_ours


@dataclass(frozen=True)
class Contest:
    """Every method on `problems`, at each of `budgets`, for at most `seeds` seeds.

    Attributes:
        figures: The columns of which to give a table.
        peers: Each method, with the replications that it gives a design. With none it is exact.
        batch: Designs a round. With none, a peer takes one, and ours is left to choose.
    """

    problems: list[str]
    budgets: tuple[int, ...]
    figures: tuple[str, ...] = ("distance", "hypervolume", "seconds")
    peers: tuple[tuple[str, int | None], ...] = (("BoTorch", None), ("Optuna", None))
    seeds: int = 1000
    batch: int | None = None

    def small(self) -> Contest:
        noisy = any(each for _, each in self.peers)
        budgets = (5000,) if noisy else (12,) if self.batch is None else (10,)
        peers = (("BoTorch", 500), ("Optuna", 500)) if noisy else self.peers
        return replace(self, problems=self.problems[:1], budgets=budgets, peers=peers, seeds=1)


_EXACT = [f"{name}-exact" for name in FOUR]
CONTESTS = {
    "exact": Contest(_EXACT, (20, 40)),
    "engineering-60": Contest(
        ["tnk", "truss2d", "disc_brake", "welded_beam", "osy"], (60,), seeds=3
    ),
    "noisy": Contest(
        FOUR,
        (10_000,),
        ("distance", "front_distance", "achieved", "measured", "hypervolume", "seconds"),
        (("BoTorch", 250), ("BoTorch", 500), ("BoTorch", 125), ("Optuna", 250)),
    ),
    "held-out": Contest(list(HELD_OUT), (20, 40), seeds=3),
    "rounds": Contest(_EXACT, (24, 40), batch=8),
    "mixed": Contest(["mixed-exact"], (60,), peers=(("Optuna", None), ("Optuna TPE", None))),
    "engineering-400": Contest(list(ENGINEERING), (400,), peers=(), seeds=3),
}


def ours(contest: Contest, args: Any) -> pd.DataFrame:
    """A run for each budget, since a run plans for its budget."""
    options = {"cap": args.cap} | ({"batch": contest.batch} if contest.batch else {})
    jobs = [
        {"problem": name, "seed": args.first_seed + i, "budget": budget, **options}
        for i in range(min(contest.seeds, args.seeds))
        for name in contest.problems
        for budget in contest.budgets
    ]
    path = args.out / "ours.jsonl"
    if "ours" in args.run:
        return run_jobs(run_ours, jobs, path, args.workers, line).assign(method="sabba")
    return saved_jobs(jobs, path).assign(method="sabba")


def peers(contest: Contest, args: Any) -> pd.DataFrame:
    """One run serves every budget. On a fixed problem, the seeds need not be ours."""
    drawn = any(parsed(name)[0] in FAMILIES for name in contest.problems)
    jobs = [
        {
            "method": method,
            "problem": name,
            "seed": (args.first_seed if drawn else REPORT_SEED) + i,
            "calls": max(contest.budgets) // (replications or 1),
            "replications": replications,
            "batch": contest.batch or 1,
        }
        for i in range(min(contest.seeds, args.seeds))
        for method, replications in contest.peers
        for name in contest.problems
    ]
    path = args.peers / "peer-budgets.jsonl"
    if "peers" in args.run:
        run_jobs(spend, jobs, path, args.workers, _peer_line)
    runs = saved_jobs(jobs, path).to_dict("records")
    return pd.DataFrame(row for run in runs for row in _scored(run, contest.budgets))


def _peer_line(run: dict[str, Any]) -> str:
    name = f"{_name(run)} on {run['problem']} {run['seed']}"
    return f"{name}: {run['calls']} designs in rounds of {run['batch']}, {run['times'][-1]:.0f} s"


def _name(run: dict[str, Any]) -> str:
    return f"{run['method']} at {run['replications']}" if run["replications"] else run["method"]


def _scored(run: dict[str, Any], budgets: tuple[int, ...]) -> Iterator[dict[str, Any]]:
    case = draw(run["problem"], run["seed"])
    for budget in budgets:
        calls = budget // (run["replications"] or 1)
        score = case.score(np.array(run["picks"] if run["replications"] else run["x"][:calls]))
        row = {"method": _name(run), "problem": run["problem"], "seed": run["seed"]}
        row |= {"budget": budget, "seconds": run["times"][calls - 1], **score._asdict()}
        if isinstance(predicted := run.get("predicted"), list):
            row["front_distance"] = case.score(np.array(predicted)).distance
        yield row


def medians(runs: pd.DataFrame, figure: str, problems: list[str]) -> pd.DataFrame:
    """Budgets and methods by problems, with the geometric mean, and the fewest seeds behind it.

    BoTorch "at best" has, on each problem, the replications that gave the best median.
    """
    grouped = runs.dropna(subset=figure).astype({figure: float})
    grouped = grouped.groupby(["budget", "method", "problem"])[figure]
    found = grouped.agg("mean" if figure == "measured" else "median").unstack()
    found = found.reindex(columns=problems)
    seeds = grouped.size().unstack().reindex(columns=problems).fillna(0).min(axis=1)
    tried = found.index.get_level_values("method").str.startswith("BoTorch at")
    if tried.any() and figure in ("distance", "front_distance", "hypervolume"):
        best = (found.index[tried][0][0], "BoTorch at best")
        own = found[tried]
        found.loc[best, :] = own.max() if figure == "hypervolume" else own.min()
        seeds.loc[best] = seeds[tried].min()
    with np.errstate(divide="ignore"):
        found["mean"] = np.exp(np.log(found).mean(axis=1, skipna=False))
    return found.assign(seeds=seeds.astype(int)).reset_index()
