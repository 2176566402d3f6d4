"""The two ladders of Irshad, Karsch and Döpp (arXiv:2112.13901), as BoTorch states them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from experiments.problems.cases import Case, outputs
from experiments.problems.levels.case import Levelled, on_ladder
from experiments.problems.reference import Space, trace
from fidelity.box import Array
from sabba.benchmarks import Benchmark

# The fidelity s of each model, and its cost, exp(4.8 s).
FIDELITIES, COSTS = (0.0, 0.5, 1.0), (1.0, 11.0, 121.5)


def branin_currin(x: Array, s: float = 1.0) -> Array:
    a, b, lack = x[..., 0], x[..., 1], 1 - s
    p = 15 * a - 5
    valley = 15 * b - (5.1 / (4 * np.pi**2) - 0.01 * lack) * p**2 + (5 / np.pi - 0.1 * lack) * p - 6
    branin = valley**2 + 10 * (1 - 1 / (8 * np.pi) - 0.05 * lack) * np.cos(p) + 10
    currin = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    currin = currin * (1 - 0.1 * lack * np.exp(-0.5 / np.maximum(b, 1e-9)))
    return outputs((branin - 21) / 22, (currin - 14) / 15)


def park(x: Array, s: float = 1.0) -> Array:
    a, b, c, d = np.moveaxis(x, -1, 0)
    a, c, d = 1 - 2 * (a - 0.6) ** 2, 1 - 3 * (c - 0.5) ** 2, 1 - (d - 0.8) ** 2
    gain, offset = 0.9 + 0.1 * s, 0.1 * (1 - s)
    first = (a + 1e-3 * (1 - s)) / 2 * np.sqrt(1 + (b + c**2) * d / (a**2 + 1e-4))
    first = first + (a + 3 * d) * np.exp(1 + np.sin(c))
    second = 5 - 2 / 3 * np.exp(a + b) + gain * d * np.sin(c) - c
    return outputs(0.8 - gain * (first - offset) / 22, 0.7 - gain * (second + offset) / 4)


def _ladder(name: str, function: Callable[..., Array], d: int) -> Levelled:
    def pareto_set() -> Array:
        space = Space(function, np.array([[0.0, 1.0]] * d), 2, np.full(2, np.inf))
        return trace(space, restarts=12 * d).designs

    case = Case(Benchmark(name, function, [(0.0, 1.0)] * d, pareto_set))
    cheap = [partial(function, s=s) for s in FIDELITIES[:-1]]
    return on_ladder(case, "three models", cheap, COSTS)


MOMF = {
    name: _ladder(name, function, d)
    for name, function, d in (("MOMFBraninCurrin", branin_currin, 2), ("MOMFPark", park, 4))
}
