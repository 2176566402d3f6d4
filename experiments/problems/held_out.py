"""Three problems on which nothing is tuned. To keep it so, do not read on before tuning."""

from __future__ import annotations

from functools import partial

import numpy as np

from experiments.problems.cases import Case, outputs
from experiments.problems.engineering import PARETO_SETS
from fidelity.box import Array
from sabba.benchmarks import Benchmark


def _absorber(x: Array) -> Array:
    """A tuned mass on a structure under white noise: the structure's motion, against the absorber's
    mass and stroke."""
    mass, tuning, damping = np.moveaxis(x, -1, 0)
    common = 4 * damping * tuning * mass
    motion = 1 - (2 + mass) * tuning**2 + ((1 + mass) * tuning**2) ** 2
    motion = (motion + 4 * (1 + mass) * (damping * tuning) ** 2) / common
    stroke = (1 + mass * tuning**2) / (common * mass)
    return outputs(np.sqrt(motion), 100 * mass + 0.05 * np.sqrt(stroke))


def _two_tanks(x: Array) -> Array:
    """A gives B gives C in two stirred tanks, with the feed split: B's yield against expense."""
    heats, stays, split = x[..., :2], x[..., 2:4], x[..., 4]
    make, spoil = 0.8 * np.exp(4 * (heats - 0.5)), 0.12 * np.exp(6 * (heats - 0.5))
    a = b = np.zeros_like(split)
    for tank, (fed, flow) in enumerate([(split, split), (1 - split, 1.0)]):
        time = stays[..., tank] / flow
        a = (a + fed) / (1 + make[..., tank] * time)
        b = (b + make[..., tank] * time * a) / (1 + spoil[..., tank] * time)
    return outputs(-b, (stays**0.7).sum(axis=-1) + 1.5 * (heats**2).sum(axis=-1))


def _vehicle(x: Array) -> Array:
    import torch
    from botorch.test_functions.multi_objective import VehicleSafety

    return VehicleSafety().evaluate_true(torch.tensor(x)).numpy()


HELD_OUT = {
    name: Case(
        Benchmark(name, function, bounds, partial(np.load, PARETO_SETS / f"{name}.npy")), None
    )
    for name, function, bounds in [
        ("held-out-1", _absorber, [(0.01, 0.15), (0.7, 1.15), (0.03, 0.4)]),
        ("held-out-2", _two_tanks, [(0, 1), (0, 1), (0.2, 5), (0.2, 5), (0.3, 1)]),
        ("held-out-3", _vehicle, [(1, 3)] * 5),
    ]
}
