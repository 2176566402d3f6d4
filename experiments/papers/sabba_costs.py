"""The four strategies' cost curves at s1 = s2 = 1%: the SABBa paper's Figures 9a, 14 and 20a."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

import sabba
from experiments.papers.sabba_shared import arguments, panels, run_options, save
from experiments.runner.script import table

COLUMNS = [
    "strategy",
    "designs",
    "answered",
    "cost",
    "cost_low",
    "cost_high",
    "saving",
    "hausdorff",
]


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    options = arguments(__doc__, argv)
    (figure, axes), summaries = panels(2, len(options.cases)), {}
    for (key, case), (costs, accuracy) in zip(options.cases.items(), axes.T, strict=True):
        found = sabba.compare(case.problem, **run_options(options, key))
        found.plot("designs", ax=costs)
        found.plot("hausdorff", ax=accuracy)
        costs.set_title(case.name)
        accuracy.set_ylabel("Hausdorff distance")
        summaries[case.name] = found.summary()[COLUMNS]
    save(figure, options, "sabba_costs")
    frame = pd.concat(summaries, names=["case"]).reset_index(0)
    table(frame, options.out / f"sabba_costs_{options.surrogate}.csv")
    return frame


if __name__ == "__main__":
    main()
