"""What a budget buys: distance, hypervolume and CPU time, beside BoTorch and Optuna.

The `--parts` are:
  exact            20 and 40 exact calls on the four smooth problems
  engineering-60   60 calls on the engineering problems of two objectives
  noisy            10,000 replications on the four
  held-out         20 and 40 calls on three problems that nothing is tuned on
  rounds           24 and 40 calls on the four, in rounds of eight
  mixed            60 calls on problems with listed choices, beside Optuna's two samplers
  engineering-400  400 calls on every engineering problem; ours alone
  ladder           budgets that double: `achieved` and the forecast; ours alone
  region           the cost of a third of the front; ours alone
  earlier          the calls that 150 earlier results save; ours alone
  shuffled         whether the order of listed values matters; ours alone

`--run` says whose missing runs are made: ours, peers, both with a comma, or none. The tables also
show the runs that are saved. The peers' are in the folder `--peers`, which is `--out` unless given.
`--names` replaces the problems of the last four.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.budgets import contests, ladder
from experiments.budgets.contests import CONTESTS
from experiments.problems import REPORT_SEED, parsed
from experiments.runner.script import arguments, chosen, table

_ALONE = {
    "ladder": (ladder.ladder, ladder.LADDER),
    "region": (ladder.region, ladder.REGION),
    "earlier": (ladder.earlier, ladder.EARLIER),
    "shuffled": (ladder.shuffled, ladder.SHUFFLED),
}
_PARTS = [*CONTESTS, *_ALONE]


def _contest(part: str, args: Any) -> dict[str, pd.DataFrame]:
    contest = CONTESTS[part].small() if args.quick else CONTESTS[part]
    runs = pd.concat([contests.ours(contest, args), contests.peers(contest, args)])
    figures = [name for name in contest.figures if name in runs and runs[name].notna().any()]
    return {figure: contests.medians(runs, figure, contest.problems) for figure in figures}


def _alone(part: str, args: Any) -> dict[str, pd.DataFrame]:
    measure, names = _ALONE[part]
    if args.names:
        names = [name for name in args.names.split(",") if parsed(name)]
    return measure(names[:1] if args.quick else names, args) if "ours" in args.run else {}


def main(argv: Sequence[str] | None = None) -> dict[str, pd.DataFrame]:
    which = {"parts": ",".join(_PARTS), "run": "ours,peers", "peers": "", "names": ""}
    args = arguments(__doc__, argv, **which, first_seed=REPORT_SEED, seeds=5, cap=300.0, workers=1)
    args.run = chosen("run", args.run, ["ours", "peers", "none"])
    args.peers = Path(args.peers or args.out)
    args.peers.mkdir(parents=True, exist_ok=True)
    if args.quick:
        args.first_seed, args.seeds = 0, 1
    tables = {}
    for part in chosen("parts", args.parts, _PARTS):
        for name, frame in (_contest if part in CONTESTS else _alone)(part, args).items():
            print(f"{part}: {name}\n")
            table(frame, args.out / f"budgets-{part}-{name}.csv")
            tables[f"{part}-{name}"] = frame
    return tables


if __name__ == "__main__":
    main()
