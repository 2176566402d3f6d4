"""The tables and the figure, from rows of runs. Each row has its `method`."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure


def true_cost(runs: pd.DataFrame) -> pd.Series:
    """A run of ours that does not end with a true promise counts as infinitely dear."""
    return runs.cost.where(runs.converged & ~runs["false"], np.inf)


def savings(ours: pd.DataFrame, peers: pd.DataFrame) -> pd.DataFrame:
    """Median costs by problem. A peer's is a lower bound if half of its runs were cut short."""
    rows = []
    for problem, own in ours.groupby("problem", sort=False):
        row = {"problem": problem, **_counts(own), "sabba": true_cost(own).median()}
        for method, runs in peers[peers.problem == problem].groupby("method", sort=False):
            row |= {method: runs.cost.median(), f"{method}, cut short": int((~runs.done).sum())}
        rows.append(row)
    return pd.DataFrame(rows)


def safety(runs: pd.DataFrame) -> pd.DataFrame:
    """Each ladder beside its top model alone. `ratio` is the median over their shared seeds."""
    rows = []
    for problem, own in runs.groupby("problem", sort=False):
        costs = own.assign(cost=true_cost(own)).pivot(index="seed", columns="method", values="cost")
        # A seed on which the top model alone fails says nothing of what the ladder adds.
        ratios = (costs["sabba"] / costs["top alone"])[np.isfinite(costs["top alone"])]
        counts = _counts(own[own.method == "sabba"])
        rows.append({"problem": problem, **counts, **costs.median(), "ratio": ratios.median()})
    return pd.DataFrame(rows)


def promise(runs: pd.DataFrame) -> pd.DataFrame:
    groups = [*runs.groupby("problem", sort=False), ("all", runs)]
    return pd.DataFrame(
        {"posed as": name, **_counts(own), "share false": own["false"].mean()}
        for name, own in groups
    )


def to_converge(runs: pd.DataFrame) -> pd.DataFrame:
    """The median cost of each method without a budget, and how many times ours the others' are."""
    rows = []
    for problem, own in runs.groupby("problem", sort=False):
        costs = true_cost(own).groupby(own.method, sort=False).median()
        with np.errstate(invalid="ignore"):
            ratios = (costs.drop("sabba") / costs["sabba"]).add_suffix(" / sabba")
        rows.append({"problem": problem, **_counts(own[own.method == "sabba"]), **costs, **ratios})
    return pd.DataFrame(rows)


def curves(runs: pd.DataFrame, path: Path) -> pd.DataFrame:
    """The median distance of the reported designs at each `allowed` cost, as a figure too."""
    found = runs.groupby(["problem", "method", "allowed"], sort=False)[["cost", "distance"]]
    found = found.median().reset_index()
    problems = found.problem.unique()
    figure = Figure((3.2 * max(len(problems), 2), 3.1), layout="constrained")
    axes = np.atleast_1d(figure.subplots(1, len(problems), sharey=True))
    for ax, problem in zip(axes, problems, strict=True):
        for method, own in found[found.problem == problem].groupby("method", sort=False):
            ax.plot(own.cost, own.distance, "o-", ms=3.5, label=method)
        ax.axhline(0.04, color="black", lw=0.7, ls=":")
        ends = runs.allowed[runs.problem == problem].agg(["min", "max"]) * [0.5, 1.2]
        ax.set(title=problem, xlabel="cost", xlim=tuple(ends), ylim=(0.005, 1))
        ax.set(xscale="log", yscale="log")
    axes[0].set_ylabel("distance behind the true front\n(share of its extent)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=90)
    return found


def _counts(runs: pd.DataFrame) -> dict[str, int]:
    counts = {name: int(runs[name].sum()) for name in ("converged", "false", "gross")}
    stopped = {name: int((runs.status == name).sum()) for name in ("capped", "error")}
    return {"runs": len(runs), **counts, **stopped}
