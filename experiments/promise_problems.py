"""Problems on which the promise is checked, each with its truth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

import sabba
from experiments.judge import Judgement, judge
from fidelity.box import Array
from fidelity.dominance import pareto_mask
from sabba.benchmarks import BENCHMARKS, BNH, FONSECA, Benchmark

Noise = Callable[[Array, tuple[int, int], np.random.Generator], Array]
NOISE_SHARE = 0.2


def normal(u: Array, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    return rng.standard_normal(shape)


def skewed(u: Array, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Lognormal with a skewness of 3, whose size triples along the first variable."""
    sigma = 0.72
    draws = rng.lognormal(-(sigma**2) / 2, sigma, shape) - 1
    return (0.5 + u[0]) * draws / np.sqrt(np.expm1(sigma**2))


@dataclass(frozen=True, eq=False)
class Case:
    """A benchmark whose `function` may give further outputs, which must not exceed `limits`.

    The noise has a deviation of a fifth of the front's extent, and of `limit_noise` in the limits.
    """

    benchmark: Benchmark
    noise: Noise = normal
    limits: dict[str, float] = field(default_factory=dict)
    limit_noise: tuple[float, ...] = ()

    @cached_property
    def _values(self) -> Array:
        return self.benchmark.function(self.benchmark.pareto_set())

    @cached_property
    def front(self) -> Array:
        return self._front_within(np.zeros(len(self.limits)))

    def problem(self) -> sabba.Problem:
        function, noise, bounds = self.benchmark.function, self.noise, self.benchmark.bounds
        deviation = np.r_[NOISE_SHARE * np.ptp(self.front, axis=0), self.limit_noise]
        low, high = np.transpose(bounds)

        def simulate(x: Array, n: int, rng: np.random.Generator) -> Array:
            return function(x) + deviation * noise((x - low) / (high - low), (n, len(deviation)), rng)

        limits = {name: (None, most) for name, most in self.limits.items()}
        return sabba.Problem(sabba.MonteCarlo(simulate), bounds, self.front.shape[1], limits=limits)

    def judge(self, result: sabba.Result) -> Judgement:
        covered = self._front_within(np.array(list(result.margins.values())))
        return judge(result, self.benchmark.function, self.front, covered)

    def _front_within(self, margins: Array) -> Array:
        m = self._values.shape[1] - len(self.limits)
        feasible = (self._values[:, m:] <= list(self.limits.values()) - margins).all(axis=1)
        values = self._values[feasible, :m]
        return np.unique(values[pareto_mask(values)], axis=0)


def on_grid(name: str, function: Any, bounds: list[tuple[float, float]], steps: int = 1001) -> Benchmark:
    """A benchmark in few variables, whose front is found on a dense grid."""

    def grid() -> Array:
        axes = np.meshgrid(*(np.linspace(low, high, steps) for low, high in bounds))
        return np.column_stack([axis.ravel() for axis in axes])

    return Benchmark(name, function, bounds, grid)


def _outputs(*columns: Array) -> Array:
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _constrained_bnh(x: Array) -> Array:
    a, b = x[..., 0], x[..., 1]
    limited = _outputs((a - 5) ** 2 + b**2, -((a - 8) ** 2) - (b + 3) ** 2)
    return np.concatenate([BNH.function(x), limited], axis=-1)


def _bnh_along_limit(x: Array) -> Array:
    return np.concatenate([BNH.function(x), x[..., 1:] - 0.4 * x[..., :1]], axis=-1)


def _dip(x: Array, centre: tuple[float, float], deviation: float) -> Array:
    return np.exp(-((x - centre) ** 2).sum(axis=-1) / (2 * deviation**2))


def _narrow_well(x: Array) -> Array:
    a, b = x[..., 0], x[..., 1]
    return _outputs(a, (1 - a) ** 2 + (b - 0.25) ** 2 - 0.7 * _dip(x, (0.37, 0.78), 0.05))


def _far_piece(x: Array) -> Array:
    a, b = x[..., 0], x[..., 1]
    return _outputs(a, 1 - a + 2 * (b - 0.2) ** 2 - 1.5 * _dip(x, (0.75, 1.0), 0.15))


SQUARE = [(0.0, 1.0)] * 2

CASES = {name: Case(benchmark) for name, benchmark in BENCHMARKS.items()} | {
    "BNH-skewed": Case(BNH, skewed),
    "Fonseca-skewed": Case(FONSECA, skewed),
    "BNH-limits": Case(
        on_grid("BNH", _constrained_bnh, BNH.bounds), normal, {"c1": 25.0, "c2": -7.7}, (5.0, 12.0)
    ),
    "BNH-along-limit": Case(on_grid("BNH", _bnh_along_limit, BNH.bounds), normal, {"c": 0.5}, (0.5,)),
    "Narrow-well": Case(on_grid("Narrow well", _narrow_well, SQUARE)),
    "Far-piece": Case(on_grid("Far piece", _far_piece, SQUARE)),
}
