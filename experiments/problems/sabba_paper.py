"""The test cases of Rivier and Congedo's section 5, with the paper's simulated tools."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint
from scipy.stats import qmc

import sabba
from fidelity.box import Array
from sabba.benchmarks import BNH, KURSAWE, TRIANGLE, Benchmark

# The paper's optimizer draws ten designs a step. Its Triangle domain closes in as exp(-step / 45).
STEP, PACE = 10, 45.0


class Shrinking:
    """Uniform designs in a box that closes in from `start` to `end`, each (variables, 2)."""

    def __init__(self, start: Array, end: Array, pace: float, seed: int) -> None:
        self.pace, self._start, self._end = pace, start, end
        self._rng, self._step = np.random.default_rng(seed), 0

    def ask(self) -> Array:
        low, high = (self._end + (self._start - self._end) * np.exp(-self._step / self.pace)).T
        self._step += 1
        return self._rng.uniform(low, high, (STEP, len(low)))

    def tell(self, x: Array, values: Array) -> None:
        pass


@dataclass(frozen=True)
class Case:
    """A benchmark, its usual count of designs, and the bounds that they close in on."""

    name: str
    benchmark: Benchmark
    usual: int
    end: tuple[float, float] | None = None
    constraints: Any = None
    count: int | None = None

    @property
    def designs(self) -> int:
        return self.count or self.usual

    @cached_property
    def problem(self) -> sabba.Problem:
        """The noise scales with each objective's range, which is read off a Sobol' sample."""
        bounds, function = self.benchmark.bounds, self.benchmark.function
        corners = np.indices((2,) * len(bounds)).reshape(len(bounds), -1).T
        u = np.vstack([qmc.Sobol(len(bounds), scramble=False).random(2**14), corners])
        ranges = np.ptp(function(qmc.scale(u, *np.transpose(bounds))), axis=0)
        provider = sabba.SimulatedNoise(function, ranges)
        return sabba.Problem(provider, bounds, 2, constraints=self.constraints)

    def optimizer(self, seed: int) -> Any:
        """With fewer designs than usual, the domain closes in that much sooner."""
        if self.end is None:
            return "random"
        start, pace = np.array(self.benchmark.bounds, dtype=float), PACE * self.designs / self.usual
        return Shrinking(start, np.tile(self.end, (len(start), 1)), pace, seed)


def strategy(
    name: str = "sabba", s1: float = 0.01, s2: float = 0.01, surrogate: str = "simulated"
) -> sabba.Strategy:
    """The paper's thresholds are shares of the range of all designs seen."""
    return sabba.Strategy(
        name, surrogate_threshold=s1, refine_threshold=s2, scale="range", surrogate=surrogate
    )


def _bnh_constraints(x: Array) -> list[float]:
    return [25 - (x[0] - 5) ** 2 - x[1] ** 2, (x[0] - 8) ** 2 + (x[1] + 3) ** 2 - 7.7]


CASES = {
    "bnh": Case("BNH", BNH, 1000, constraints=NonlinearConstraint(_bnh_constraints, 0, np.inf)),
    "triangle": Case("Triangle", TRIANGLE, 2000),
    "shrinking": Case("Triangle, shrinking", TRIANGLE, 2000, end=(0.0, 2.0)),
    "kursawe": Case("Kursawe", KURSAWE, 5000, end=(-1.5, 0.5)),
}
