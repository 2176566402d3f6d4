"""Speed-up on many workers, with a simulator that sleeps and so needs no cores.

A run without sleep, in one process, gives the cost and sabba's own time. The sleep of one
replication is then set so that the simulator takes `--seconds` in all, and the run is repeated on
workers. One process would take those seconds plus sabba's own. The parallel time is by the wall
clock, and includes starting the workers and fitting the surrogate.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import sabba
from experiments.runner.script import arguments, table
from fidelity.box import Array

_NOISE = 0.1
_QUICK = {"optimizer": "random", "strategy": "recursive", "designs": 16}


def _batch(sleep: float, x: Array, n: int, rng: np.random.Generator) -> Array:
    if sleep:
        time.sleep(n * sleep)
    return np.array([x[0], 1 - np.sqrt(x[0]) + x[1]]) + _NOISE * rng.normal(size=(n, 2))


def _one(sleep: float, x: Array, rng: np.random.Generator) -> Array:
    return _batch(sleep, x, 1, rng)[0]


def _timed(sleep: float, vectorized: bool, **options: Any) -> tuple[sabba.Result, float]:
    simulate = partial(_batch if vectorized else _one, sleep)
    problem = sabba.Problem(sabba.MonteCarlo(simulate, vectorized=vectorized), [(0, 1)] * 2, 2)
    began = time.perf_counter()
    result = sabba.optimize(problem, progress=False, **options)
    return result, time.perf_counter() - began


def measure(vectorized: bool, workers: int, seconds: float, **options: Any) -> dict[str, Any]:
    alone, own = _timed(0.0, vectorized, batch=workers, **options)
    sleep = seconds / alone.cost
    result, parallel = _timed(sleep, vectorized, batch=workers, workers=workers, **options)
    if result.cost != alone.cost or not np.array_equal(result.values, alone.values):
        raise RuntimeError(f"the run on workers was not the same run: {result.message}")
    return {
        "simulator": "n a call" if vectorized else "one a call",
        "seed": options["seed"],
        "status": str(result.status),
        "replications": result.cost,
        "one process (s)": seconds + own,
        "workers (s)": parallel,
        "speed-up": (seconds + own) / parallel,
        "share of ideal": (seconds + own) / parallel / workers,
    }


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    given = arguments(__doc__, argv, workers=16, seconds=3600.0, seeds=3)
    if given.quick:
        rows = [measure(False, 2, 1.0, seed=0, **_QUICK)]
    else:
        rows = [
            measure(vectorized, given.workers, given.seconds, seed=seed)
            for vectorized in (False, True)
            for seed in range(given.seeds)
        ]
    table(frame := pd.DataFrame(rows), given.out / "speed_up.csv")
    return frame


if __name__ == "__main__":
    main()
