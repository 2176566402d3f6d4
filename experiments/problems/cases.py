"""Noisy problems with a known truth: how they are simulated, and how a result is judged."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

import sabba
from experiments.problems.judge import Judgement, judge
from fidelity.box import Array
from fidelity.dominance import pareto_mask
from sabba.benchmarks import Benchmark

Noise = Callable[[Array, tuple[int, int], np.random.Generator], Array]
NOISE_SHARE = 0.2


def normal(u: Array, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    return rng.standard_normal(shape)


def skewed(u: Array, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Lognormal with a skewness of 3, whose size triples along the first variable."""
    sigma = 0.72
    draws = rng.lognormal(-(sigma**2) / 2, sigma, shape) - 1
    return (0.5 + u[0]) * draws / np.sqrt(np.expm1(sigma**2))


def shared(u: Array, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Exponential, and the same in every output."""
    return np.broadcast_to(rng.exponential(size=(shape[0], 1)) - 1, shape)


@dataclass(frozen=True, eq=False)
class Case:
    """A benchmark whose `function` may give further outputs, which must not exceed `limits`.

    The noise has a deviation of a fifth of the front's extent, and of `limit_noise` in the limits.
    With no `noise` the function is exact. The variables at `integers` are whole numbers.
    """

    benchmark: Benchmark
    noise: Noise | None = normal
    limits: dict[str, float] = field(default_factory=dict)
    limit_noise: tuple[float, ...] = ()
    integers: tuple[int, ...] = ()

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
            assert noise is not None
            draws = noise((x - low) / (high - low), (n, len(deviation)), rng)
            return function(x) + deviation * draws

        return sabba.Problem(
            function if noise is None else sabba.MonteCarlo(simulate),
            [sabba.Integer(*b) if i in self.integers else b for i, b in enumerate(bounds)],
            self.front.shape[1],
            limits={name: (None, most) for name, most in self.limits.items()},
        )

    def judge(self, result: sabba.Result) -> Judgement:
        covered = self._front_within(np.array(list(result.margins.values())))
        return judge(result, self.benchmark.function, self.front, covered)

    def _front_within(self, margins: Array) -> Array:
        m = self._values.shape[1] - len(self.limits)
        feasible = (self._values[:, m:] <= list(self.limits.values()) - margins).all(axis=1)
        values = self._values[feasible, :m]
        return np.unique(values[pareto_mask(values)], axis=0)


@dataclass(frozen=True, eq=False)
class Simulated:
    """A benchmark that brings its own simulator, in `make`."""

    benchmark: Benchmark
    make: Callable[[], sabba.Problem]

    def problem(self) -> sabba.Problem:
        return self.make()

    def judge(self, result: sabba.Result) -> Judgement:
        return judge(result, self.benchmark.function, self.benchmark.front)


def on_grid(function: Any, bounds: list[tuple[float, float]], *steps: int) -> Benchmark:
    """A benchmark whose front is found on a grid, of 1,001 `steps` a variable unless given."""

    def grid() -> Array:
        counts = steps or [1001] * len(bounds)
        axes = np.meshgrid(*(np.linspace(*b, n) for b, n in zip(bounds, counts, strict=True)))
        return np.column_stack([axis.ravel() for axis in axes])

    return Benchmark(function.__name__, function, bounds, grid)


def outputs(*columns: Any) -> Array:
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def dip(x: Array, centre: Any, deviation: float) -> Array:
    return np.exp(-((x - centre) ** 2).sum(axis=-1) / (2 * deviation**2))
