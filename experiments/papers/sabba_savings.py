"""Savings on Kursawe, to set beside the 42%, 83% and 93% of the SABBa paper's Figures 17 to 19.

The paper does not give its three thresholds, and takes all three savings from one nested run.
"""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

import sabba
from experiments.papers.sabba_shared import arguments, run_options
from experiments.runner.script import table

SHARES = [0.002, 0.005, 0.01, 0.02]
# The threshold of the paper's Figure 20a, the only one that it names for a nested run.
NESTED = 0.01


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    options = arguments(__doc__, argv)
    problem, shared = options.cases["kursawe"].problem, run_options(options, "kursawe")
    runs = sabba.sweep(problem, s1=SHARES, s2=SHARES, paired=True, **shared).to_frame()
    nested, ours = (runs[runs["strategy"] == name] for name in ("nested", "sabba"))
    fixed = nested[nested["s2"] == NESTED].set_index("seed")["cost"]
    ours = ours.assign(saving_on_one_run=1 - ours["cost"] / ours["seed"].map(fixed))
    frame = ours.groupby("s2")[["cost", "saving_on_one_run", "saving", "hausdorff"]].median()
    medians = nested.groupby("s2")[["cost", "hausdorff"]].median()
    frame = frame.join(medians.add_prefix("nested_")).reset_index()
    table(frame, options.out / f"sabba_savings_{options.surrogate}.csv")
    return frame


if __name__ == "__main__":
    main()
