"""The SABBa paper's Theorem 2: the Hausdorff distance as designs grow and thresholds shrink."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

import sabba
from experiments.papers.sabba_shared import arguments, run_options
from experiments.runner.script import table

SHARES = [0.08, 0.02, 0.005]
# Each count of designs is the case's own, divided by one of these.
FEWER = (16, 4, 1)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    options, summaries = arguments(__doc__, argv), {}
    for key, case in options.cases.items():
        for designs in (max(case.designs // fewer, 1) for fewer in FEWER):
            shared = run_options(options, key) | {"designs": designs, "strategies": "sabba"}
            found = sabba.sweep(case.problem, s1=SHARES, s2=SHARES, paired=True, **shared)
            distances = found.summary().set_index("s2")["hausdorff"]
            summaries[case.name, designs] = distances.rename("s1 = s2 = {:.1%}".format)
    frame = pd.DataFrame(summaries).T.rename_axis(["case", "designs"]).reset_index()
    table(frame, options.out / f"sabba_convergence_{options.surrogate}.csv")
    return frame


if __name__ == "__main__":
    main()
