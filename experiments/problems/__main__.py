"""Find the true fronts of the engineering and held-out problems, and store their designs."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

import numpy as np

from experiments.problems.cases import Case
from experiments.problems.engineering import CARSIDE4, ENGINEERING, PARETO_SETS
from experiments.problems.held_out import HELD_OUT
from experiments.problems.reference import Reference, Space, trace

_STORED = ENGINEERING | HELD_OUT | {"carside4": CARSIDE4}


def find(case: Case) -> Reference:
    bounds = np.array(case.benchmark.bounds, dtype=float)
    m = case.truth(bounds.mean(axis=1)).size - len(case.limits)
    caps = np.r_[np.full(m, np.inf), list(case.limits.values())]
    space = Space(case.truth, bounds, m, caps, smooth=case.smooth)
    if not case.smooth:
        return trace(space, cover=16, generations=100, points=3000 if m == 2 else 6000)
    if m == 2:
        return trace(space, cover=16, restarts=300, rays=600, generations=40, points=3000)
    found = trace(space, cover=16, restarts=100, rays=300, generations=30, points=6000)
    # Evolution leaves a surface rough, so every design that is kept is solved for.
    return Reference.of(space, found.solved_in(space, 6000 if m == 3 else 1500)).thinned(12_000)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(_STORED)}; all if none")
    names = parser.parse_args(argv).names or list(_STORED)
    if unknown := set(names) - set(_STORED):
        parser.error(f"no front is stored for {', '.join(sorted(unknown))}")
    PARETO_SETS.mkdir(exist_ok=True)
    for name in names:
        found = find(_STORED[name])
        np.save(PARETO_SETS / f"{name}.npy", found.designs)
        ends = f"{found.values.min(axis=0)} to {found.values.max(axis=0)}"
        print(f"{name}: {len(found.values)} designs, {ends}", flush=True)


if __name__ == "__main__":
    main()
