"""What each heuristic of the default search earns: each is turned off in turn.

A heuristic is run on the problems that it is meant for, beside the same runs with everything on.
`--names` keeps only some heuristics. Seeds count from `--first-seed`, and a run is stopped after
`--cap` seconds of CPU time.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.stats import qmc

from experiments.problems import draw
from experiments.runner.jobs import run_jobs
from experiments.runner.runs import line, run_ours
from experiments.runner.script import arguments, chosen, table
from surrogates.protocol import Observations

_SEARCH = "sabba.search."
_CANDIDATES = _SEARCH + "candidate_search.CandidateSearch."
_HELD_OUT = "held-out misses"
_NOISY = ("BNH", "Truss", "Fonseca")


class Heuristic(NamedTuple):
    """The `problems` that it is for, and the names to patch so that it is `off`."""

    problems: tuple[str, ...]
    off: dict[str, Any]
    options: tuple[tuple[str, Any], ...] = ()


def _without(word: str) -> dict[str, Any]:
    from surrogates.families import FAMILIES

    return {name: family for name, family in FAMILIES.items() if word not in name}


def heuristics() -> dict[str, Heuristic]:
    default, small = (("rtol", 0.02),), (("rtol", 0.02), ("budget", 40))
    surface = (("rtol", 0.05), ("cap", 150.0))
    return {
        "improvement": Heuristic(
            ("BNH-exact", "Fonseca-exact"),
            {_SEARCH + "policy.Policy._improve": lambda *_: []},
            small,
        ),
        "best spread": Heuristic(
            ("BNH-exact", "Fonseca-exact", "tnk", "wells-exact"),
            {_SEARCH + "improvement._FAVOUR": 1.0},
            (("rtol", 0.02), ("budget", 24)),
        ),
        "local solves": Heuristic(
            ("valleys-exact", "osy"),
            {_CANDIDATES + "_descend": lambda *_: []},
        ),
        "solving holes": Heuristic(
            ("carside",), {_CANDIDATES + "_solve_holes": lambda _, bounds, __: bounds}, surface
        ),
        "warps": Heuristic(
            ("welded_beam", "truss2d"), {"surrogates.selection.FAMILIES": _without("warped")}
        ),
        "trend": Heuristic(
            ("DTLZ2",), {"surrogates.selection.FAMILIES": _without("quadratic")}, default
        ),
        "plateaus": Heuristic(("penalties",), {"sabba.problem.plateaus._STEP": np.inf}),
        "poles": Heuristic(("truss2d",), {"sabba.problem.plateaus._POLE": np.inf}),
        _HELD_OUT: Heuristic(
            ("Narrow-well", "wells", "wells-exact"), {"surrogates.posterior._SURPRISED": (1e8, 1e9)}
        ),
        "cusps and basins": Heuristic(("Cones", "Two-sites"), {_SEARCH + "optima.DEPTH": 1.0}),
        "creases": Heuristic(("kinks-noisy",), {_SEARCH + "optima.crease_depth": lambda *_: 1.0}),
        "proven ends": Heuristic(
            ("DTLZ2",), {_SEARCH + "candidates.Predictor.proven": -np.inf}, default
        ),
        "padding": Heuristic(("kinks", "wells"), {_SEARCH + "front_band._PAD": 0.0}),
        "jump test": Heuristic(
            ("Along-cliff-exact",), {_SEARCH + "jumps.JumpTest.start": lambda *_, **__: []}
        ),
        "testing cheap models": Heuristic(
            ("misleading",),
            {_SEARCH + "ladder._TEST_COST": 0.0, _SEARCH + "ladder._LEAST_TESTED": 0.0}
            | {_SEARCH + "ladder.Ladder._overlooks": lambda *_: False},
        ),
        "reserve": Heuristic(_NOISY, {_SEARCH + "slack.RESERVE": 0.2}, default),
        "top-ups": Heuristic(
            _NOISY, {_SEARCH + "confirmation._TOP_UP": 1.0}, (*default, ("budget", 10_000))
        ),
        "polish": Heuristic(
            ("BNH-exact", "osy"),
            {_SEARCH + "policy._POLISH": 1.0},
            (("rtol", 0.02), ("budget", 60)),
        ),
        "narrower margins": Heuristic(
            ("small-feasible-noisy",), {_SEARCH + "margins._NARROWEST": np.inf}
        ),
        "probes in steps": Heuristic(
            ("Depots",), {_SEARCH + "allocation.Allocation._with_pilot": lambda _, target: target}
        ),
        "picks with more room": Heuristic(("chance",), {_SEARCH + "epsilon_cover._MORE_ROOM": ()}),
        "room under a limit": Heuristic(
            ("chance",), {_SEARCH + "acquisition._easiest_to_decide": lambda _, i, j, __: (i, j)}
        ),
    }


@contextmanager
def _turned_off(name: str | None) -> Iterator[None]:
    with ExitStack() as patches:
        for target, value in heuristics()[name].off.items() if name else ():
            patches.enter_context(patch(target, value))
        yield


def run(off: str | None, **job: Any) -> dict[str, Any]:
    """One judged run, with the heuristic called `off` turned off."""
    with _turned_off(off):
        return run_ours(**job)


def outside(off: str | None, problem: str, seed: int) -> dict[str, float]:
    """The share of the Pareto set that the surrogate's boxes miss, given exact values.

    It has the wide cover and nine optimal designs. A run's verdict shows such misses too seldom.
    """
    from surrogates.gaussian_process import GaussianProcess

    case, surrogate = draw(problem, seed), GaussianProcess()
    (low, high), best = np.transpose(case.benchmark.bounds), case.whole.thinned(300).designs
    cover = qmc.Sobol(len(low), rng=seed).random(128)
    x = np.r_[low + cover * (high - low), best[np.linspace(0, len(best) - 1, 9).astype(int)]]
    values = case.truth(x)
    with _turned_off(off):
        surrogate.fit(Observations((x - low) / (high - low), values, 0 * values, 0 * values))
        boxes = surrogate.predict((best - low) / (high - low))
    beyond = np.abs(boxes.center - case.truth(best)) - boxes.error
    return {"outside": float((beyond > 1e-4 * case.whole.extent).any(axis=1).mean())}


def compared(on: pd.DataFrame, off: pd.DataFrame) -> dict[str, float]:
    """Counts on both sides, and the geometric mean of off over on where both runs ended."""
    row: dict[str, float] = {"runs": len(on)}
    for side, runs in (("on", on), ("off", off)):
        row |= {f"{name}, {side}": int(runs[name].sum()) for name in ("converged", "false")}
    for name in ("cost", "distance", "coverage", "achieved", "seconds"):
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.log(off[name] / on[name])
        row[name] = float(np.exp(ratios[np.isfinite(ratios)].mean()))
    return row


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    known = heuristics()
    args = arguments(__doc__, argv, names=",".join(known), first_seed=1000, seeds=3, cap=40.0)
    names = ["improvement"] if args.quick else chosen("names", args.names, known)
    seeds, rows = range(args.first_seed, args.first_seed + (1 if args.quick else args.seeds)), []
    for name in names:
        problems, _, options = known[name]
        options_ = {"preset": True, "cap": args.cap, **dict(options)}
        options_ |= {"budget": 24} if args.quick else {}
        jobs = [{"problem": p, "seed": seed, **options_} for seed in seeds for p in problems]
        on, off = (
            run_jobs(run, [job | {"off": o} for job in jobs], args.out / "ablation.jsonl", 1, line)
            for o in (None, name)
        )
        rows.append({"heuristic": name, **compared(on, off)})
    table(found := pd.DataFrame(rows), args.out / "ablation.csv")
    if _HELD_OUT in names:
        jobs = [
            {"off": off, "problem": problem, "seed": seed}
            for off in (None, _HELD_OUT)
            for problem in ("Narrow-well", "Far-piece", "wells-exact", "kinks-exact")
            for seed in seeds
        ]
        fits = run_jobs(outside, jobs, args.out / "ablation-boxes.jsonl").fillna({"off": "nothing"})
        table(fits.groupby("off").outside.mean().reset_index(), args.out / "ablation-boxes.csv")
    return found


if __name__ == "__main__":
    main()
