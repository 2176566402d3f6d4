"""How busy workers are on a ladder of models that sleep, and so need no cores."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

import numpy as np

import sabba
from experiments.problems.levels.momf import COSTS, FIDELITIES, branin_currin
from fidelity.box import Array


def _sleeping(seconds: float, s: float, x: Array) -> Array:
    time.sleep(seconds)
    return branin_currin(x, s)


def _run(unit: float, **options: Any) -> sabba.Result:
    models = [partial(_sleeping, unit * cost, s) for cost, s in zip(COSTS, FIDELITIES, strict=True)]
    problem = sabba.Problem(sabba.Models(models, cost=COSTS), [(0, 1)] * 2, 2)
    return sabba.optimize(problem, progress=False, **options)


def busy(workers: int, seconds: float, **options: Any) -> dict[str, Any]:
    """A run without sleep gives the cost. It is repeated with `seconds` of sleep in all.

    The wall time includes starting the workers and fitting the surrogate.
    """
    alone = _run(0.0, batch=workers, **options)
    began = time.perf_counter()
    result = _run(seconds / alone.cost, batch=workers, workers=workers, **options)
    wall = time.perf_counter() - began
    if result.cost != alone.cost or not np.array_equal(result.values, alone.values):
        raise RuntimeError(f"the run on workers was not the same run: {result.message}")
    share = seconds / (workers * wall)
    return {"status": str(result.status), "cost": result.cost, "wall": wall, "busy": share}
