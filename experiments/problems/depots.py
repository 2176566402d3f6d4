"""Three depots with correlated demand: capacity against shortfall, under a limit on stock-outs."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

import sabba
from experiments.problems.cases import Case, outputs
from fidelity.box import Array
from sabba.benchmarks import Benchmark

# Each demand is the mean plus two normal terms of this deviation: one shared, and one its own.
_MEAN, _TERM = 100.0, 31.5
_BOUNDS, _RISK = [(100.0, 250.0)] * 3, 0.05
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)


def _simulate(x: Array, n: int, rng: np.random.Generator) -> Array:
    demand = _MEAN + _TERM * (rng.normal(size=(n, 1)) + rng.normal(size=(n, 3)))
    short = np.maximum(demand - x, 0).sum(axis=1)
    return np.column_stack([np.full(n, x.sum()), short, short > 0])


def _truth(x: Array) -> Array:
    deviation = np.sqrt(2) * _TERM
    z = (x - _MEAN) / deviation
    short = deviation * (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z))
    # Given the shared term, the depots are independent.
    served = ndtr((x[..., None] - _MEAN) / _TERM - _NODES).prod(axis=-2)
    return outputs(x.sum(axis=-1), short.sum(axis=-1), 1 - served @ _WEIGHTS / _WEIGHTS.sum())


def _pareto_set() -> Array:
    """The problem is convex and symmetric, so equal depots are best."""
    least = brentq(lambda size: _truth(np.full(3, size))[2] - _RISK, *_BOUNDS[0])
    return np.linspace(least + 1e-9, _BOUNDS[0][1], 4001)[:, None] * np.ones(3)


def _problem() -> sabba.Problem:
    statistics = [sabba.Mean(0), sabba.Mean(1), sabba.Probability(2)]
    return sabba.Problem(
        sabba.MonteCarlo(_simulate, exact="capacity", statistics=statistics),
        _BOUNDS,
        {"capacity": "min", "short": "min"},
        limits={"stockout": (None, _RISK)},
    )


DEPOTS = Case(
    Benchmark("Depots", _truth, _BOUNDS, _pareto_set), limits={"stockout": _RISK}, make=_problem
)
