"""Cost curves as the thresholds vary: the SABBa paper's Figures 9b to 9d, 15 and 20b to 20d."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

import sabba
from experiments.papers.sabba_shared import arguments, panels, run_options, save
from experiments.runner.script import table

SHARES = [0.005, 0.01, 0.02]
SWEEPS: dict[str, dict[str, Any]] = {
    "s2": {"strategies": "recursive", "s2": SHARES},
    "s1": {"strategies": "sabba", "s1": SHARES},
    "s1 = s2": {"strategies": "sabba", "s1": SHARES, "s2": SHARES, "paired": True},
}


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    options = arguments(__doc__, argv, seeds=1)
    (figure, axes), summaries = panels(len(SWEEPS), len(options.cases)), {}
    for (key, case), column in zip(options.cases.items(), axes.T, strict=True):
        column[0].set_title(case.name)
        for (varied, grid), ax in zip(SWEEPS.items(), column, strict=True):
            found = sabba.sweep(case.problem, **grid, **run_options(options, key))
            found.plot("designs", ax=ax)
            summaries[case.name, varied] = found.summary()
    save(figure, options, "sabba_thresholds")
    frame = pd.concat(summaries, names=["case", "varied"]).reset_index([0, 1])
    frame = frame[["case", "varied", "strategy", "s1", "s2", "cost", "hausdorff"]]
    table(frame, options.out / f"sabba_thresholds_{options.surrogate}.csv")
    return frame


if __name__ == "__main__":
    main()
