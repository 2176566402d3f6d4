"""A smooth robust design problem, mean against deviation, with a closed-form truth.

A part carries a lognormal load, and its two dimensions are made with normal errors. Its
loss is the load times a quadratic in the dimensions as made, plus their price. The
best mean lies where the loss is steep in those errors, so a steadier design has a worse mean.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

import sabba
from fidelity.box import Array
from sabba.benchmarks import Benchmark

_MAKING, _LOAD = 0.1, 0.15
_INPUTS = [stats.norm(0, _MAKING), stats.norm(0, _MAKING), stats.lognorm(_LOAD)]
_VARIABLES = {"width": (0.0, 1.0), "depth": (0.0, 1.0)}
_CENTRE, _WEIGHTS, _PRICES = np.array([0.8, 0.9]), np.array([2.0, 1.0]), np.array([2.0, 0.8])
_BASE = 1.0
_GRID = 601


def loss(x: Array, u: Array) -> Array:
    """The loss of design `x` for inputs `u` (n, 3): the two errors of making, and the load."""
    return u[:, 2] * (_BASE + (x + u[:, :2] - _CENTRE) ** 2 @ _WEIGHTS) + x @ _PRICES


def _moments(x: Array) -> Array:
    away, variance = (x - _CENTRE) ** 2, _MAKING**2
    mean = _BASE + (away + variance) @ _WEIGHTS
    square = mean**2 + (4 * away * variance + 2 * variance**2) @ _WEIGHTS**2
    mean, square = mean * np.exp(_LOAD**2 / 2), square * np.exp(2 * _LOAD**2)
    return np.stack([mean + x @ _PRICES, np.sqrt(square - mean**2)], axis=-1)


def _simulate(x: Array, n: int, rng: np.random.Generator) -> Array:
    return loss(x, np.c_[rng.normal(0, _MAKING, (n, 2)), rng.lognormal(0, _LOAD, n)])


@dataclass(frozen=True, eq=False)
class RobustBenchmark(Benchmark):
    def problem(self, kind: str = "qmc") -> sabba.Problem:
        """The problem on `QuasiMonteCarlo` for "qmc", and on `MonteCarlo` for "mc"."""
        statistics = [sabba.Mean(0), sabba.Std(0)]
        providers = {
            "qmc": sabba.QuasiMonteCarlo(loss, _INPUTS, statistics=statistics),
            "mc": sabba.MonteCarlo(_simulate, statistics=statistics),
        }
        if kind not in providers:
            raise ValueError(f"kind must be 'qmc' or 'mc'; got {kind!r}")
        return sabba.Problem(providers[kind], _VARIABLES, {"mean": "min", "deviation": "min"})


ROBUST = RobustBenchmark(
    "Robust part",
    _moments,
    list(_VARIABLES.values()),
    lambda: np.indices((_GRID, _GRID)).reshape(2, -1).T / (_GRID - 1),
)
