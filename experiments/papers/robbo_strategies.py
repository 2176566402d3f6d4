"""The samples that ROBBO and four other strategies need on the p-norm fronts (its Figure 5)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.problems.robbo import p_norm, prepared
from experiments.runner.script import arguments, table
from fronts import robbo_baselines as baselines
from fronts.robbo import worst_case_samples

SHAPES = (0.3, 0.5, 1, 2, 4, 7)
TOLERANCES = {"1.5%, 1.5%": (0.015, 0.015), "1%, 3%": (0.01, 0.03)}
WORST_CASES = {
    "ROBBO": worst_case_samples,
    "bisection": baselines.worst_case_bisection,
    "epsilon-constraint": baselines.worst_case_epsilon_constraint,
    "NBI": baselines.worst_case_nbi,
}


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    options = arguments(__doc__, argv)
    rows = []
    for p in (2,) if options.quick else SHAPES:
        solver, anchors = prepared(p_norm(p), starts=2)
        for name, shares in TOLERANCES.items():
            curves = {
                strategy: baselines.sample_by(strategy, solver, anchors, anchors.scale * shares)
                for strategy in baselines.STRATEGIES
            }
            rows.append({"rtol": name, "p": p} | {s: len(c.samples) for s, c in curves.items()})
    counts = pd.DataFrame(rows).sort_values(["rtol", "p"], ascending=[False, True])
    table(counts, options.out / "robbo_strategies.csv")
    worst = [
        {"rtol": name} | {key: count(np.ones(2), np.array(s)) for key, count in WORST_CASES.items()}
        for name, s in TOLERANCES.items()
    ]
    table(pd.DataFrame(worst), options.out / "robbo_worst_cases.csv")
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for ax, limits in zip(figure.subplots(1, 2, sharey=True), worst, strict=True):
        own = counts[counts.rtol == limits["rtol"]]
        for strategy, label in baselines.STRATEGIES.items():
            ax.plot(own.p, own[strategy], "o-", label=f"{strategy}: {label}")
        ax.axhline(limits["ROBBO"], color="black", linestyle=":", label="ROBBO's worst case")
        ax.set(xlabel="p", ylabel="samples", title=f"Tolerances {limits['rtol']}")
    ax.legend(fontsize=8)
    figure.savefig(options.out / "robbo_strategies.png", dpi=100)
    return counts


if __name__ == "__main__":
    main()
