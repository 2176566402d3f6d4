"""What several fidelities save, and whether the promise survives them. `--parts` are any of:

savings   The cost to cover the front within 4%, beside BoTorch at one level and its MOMF.
safety    Misleading and unrelated cheap models, beside the top model alone.
families  Problems drawn from the families, posed as meshes, iterations and ladders.
curves    The fins and the PyBaMM cell at rising budgets, beside "nested" and the top level alone.
workers   How busy eight workers are on a ladder of sleeping models.

`--seeds` replaces each part's own number of seeds, and `--names` keeps only those problems. Seeds
count from `--first-seed`. A run of ours is stopped after `--cap` seconds of CPU time. Ours are
saved in `--out` and the peers in `--peers`, so a change to the library does not repeat the peers.
"""

from __future__ import annotations

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.fidelities import tables
from experiments.fidelities.peers import LEVELS, PEERS, run_peer
from experiments.fidelities.workers import busy
from experiments.problems import REPORT_SEED, SUITES
from experiments.problems.levels import battery, deceptive
from experiments.runner.jobs import run_jobs
from experiments.runner.runs import line, run_ours
from experiments.runner.script import arguments, chosen, table

_SAVINGS = ["Mesh-fin", "Iterative-fin", "MOMFBraninCurrin", "MOMFPark"]
_DECEPTIVE = ["misleading", "unrelated"]
_CURVES = ["Mesh-fin", "Iterative-fin", "Battery"]
_METHODS = ["sabba", "nested", "top alone"]
# A front is covered within twice the tolerance.
_RTOL = 0.02
# The budgets of a curve, in calls of the top level.
_CALLS = (10, 20, 40, 80, 160, 320)
_PEER_SEEDS, _PEER_EVALUATIONS = 3, 100
_QUICK = {"rtol": 0.2}
# The cost of one call of the top level alone. On the fins, that level is given exact values.
_PRICES = {
    **{problem: costs[-1] for problem, (_, costs) in LEVELS.items()},
    **dict.fromkeys(_DECEPTIVE, deceptive.COSTS[-1]),
    "Battery": battery.COSTS[-1],
}


def _seeds(args: Any, own: int) -> range:
    return range(args.first_seed, args.first_seed + (1 if args.quick else args.seeds or own))


def _problems(args: Any, names: list[str]) -> list[str]:
    names = [name for name in names if not args.names or name in args.names]
    if "Battery" in names and not args.quick and find_spec("pybamm") is None:
        print("The cell is left out: it needs the extra 'battery'.")
        names.remove("Battery")
    return names[:1] if args.quick else names


def _ours(
    args: Any, problems: list[str], seeds: range, method: str = "sabba", **options: Any
) -> pd.DataFrame:
    """The runs of one method, with costs in each problem's own unit."""
    top = method == "top alone"
    options |= {"cap": args.cap, **(_QUICK if args.quick else {})}
    options |= {"strategy": "nested"} if method == "nested" else {}
    jobs = [
        {"problem": problem + "-top" * top, "seed": seed, **options}
        for seed in seeds
        for problem in problems
    ]
    runs = run_jobs(run_ours, jobs, args.out / "ours.jsonl", args.workers, line)
    runs = runs.assign(method=method, problem=runs.problem.str.removesuffix("-top"))
    return runs.assign(cost=runs.cost * runs.problem.map(_PRICES)) if top else runs


def savings(args: Any, problems: list[str]) -> pd.DataFrame:
    ours = _ours(args, problems, _seeds(args, 10), rtol=_RTOL)
    jobs = [
        {"method": method, "problem": problem, "seed": seed, "rtol": _RTOL}
        | {"most": 12 if args.quick else _PEER_EVALUATIONS}
        for seed in range(1 if args.quick else _PEER_SEEDS)
        for problem in problems
        for method in PEERS
    ]
    (folder := Path(args.peers or args.out)).mkdir(parents=True, exist_ok=True)
    peers = run_jobs(run_peer, jobs, folder / "fidelities-peers.jsonl", args.workers)
    return tables.savings(ours, peers)


def safety(args: Any, problems: list[str]) -> pd.DataFrame:
    methods = ("sabba", "top alone")
    return tables.safety(
        pd.concat(_ours(args, problems, _seeds(args, 20), m, preset=True) for m in methods)
    )


def families(args: Any, problems: list[str]) -> pd.DataFrame:
    return tables.promise(_ours(args, problems, _seeds(args, 40), preset=True))


def curves(args: Any, problems: list[str]) -> pd.DataFrame:
    seeds, runs = _seeds(args, 3), []
    for problem in problems:
        for method in _METHODS:
            for calls in _CALLS[2:3] if args.quick else _CALLS:
                allowed = calls * _PRICES[problem]
                budget = calls if method == "top alone" else allowed
                found = _ours(args, [problem], seeds, method, rtol=_RTOL, budget=budget)
                runs.append(found.assign(allowed=allowed))
    drawn = tables.curves(pd.concat(runs), args.out / "fidelities.png")
    table(drawn, args.out / "fidelities-budgets.csv")
    ended = (_ours(args, problems, seeds, method, rtol=_RTOL) for method in _METHODS)
    return tables.to_converge(pd.concat(ended, ignore_index=True))


def workers(args: Any, problems: list[str]) -> pd.DataFrame:
    size = {"workers": 2, "seconds": 1.0, **_QUICK} if args.quick else {"workers": 8}
    jobs = [{"seconds": args.sleep, **size, "seed": seed} for seed in _seeds(args, 3)]
    return run_jobs(busy, jobs, args.out / "fidelities-workers.jsonl")


_PARTS = {
    "savings": (savings, _SAVINGS),
    "safety": (safety, _DECEPTIVE),
    "families": (families, SUITES["levels"]),
    "curves": (curves, _CURVES),
    "workers": (workers, ["MOMFBraninCurrin"]),
}


def main(argv: Sequence[str] | None = None) -> dict[str, pd.DataFrame]:
    which = {"parts": ",".join(_PARTS), "names": "", "first_seed": REPORT_SEED, "seeds": 0}
    args = arguments(__doc__, argv, **which, cap=300.0, sleep=2400.0, peers="", workers=1)
    known = dict.fromkeys(name for _, names in _PARTS.values() for name in names)
    args.names = args.names and chosen("names", args.names, known)
    args.first_seed, found = 0 if args.quick else args.first_seed, {}
    for part in chosen("parts", args.parts, _PARTS):
        measure, names = _PARTS[part]
        if problems := _problems(args, names):
            found[part] = measure(args, problems)
            table(found[part], args.out / f"fidelities-{part}.csv")
    return found


if __name__ == "__main__":
    main()
