"""The problems on which the default optimizer was developed, by group."""

from __future__ import annotations

from functools import partial

import numpy as np

from experiments.problems.cases import (
    Case,
    dip,
    normal,
    on_grid,
    outputs,
    shared,
    skewed,
)
from experiments.problems.fins import ITERATIVE_FIN, MESH_FIN
from experiments.problems.robust import ROBUST
from experiments.problems.warehouse import WAREHOUSE
from fidelity.box import Array
from sabba.benchmarks import BENCHMARKS, BNH, FONSECA, SPHERE, TRIANGLE, Benchmark

SQUARE = [(0.0, 1.0)] * 2
_SITES = np.array([[0.3, -0.4, 0.2], [1.2, 0.5, -0.3]])


def _constrained_bnh(x: Array) -> Array:
    a, b = x[..., 0], x[..., 1]
    limited = outputs((a - 5) ** 2 + b**2, -((a - 8) ** 2) - (b + 3) ** 2)
    return np.concatenate([BNH.function(x), limited], axis=-1)


def _bnh_along_limit(x: Array) -> Array:
    return np.concatenate([BNH.function(x), x[..., 1:] - 0.4 * x[..., :1]], axis=-1)


def _narrow_well(x: Array) -> Array:
    a, b = x[..., 0], x[..., 1]
    return outputs(a, (1 - a) ** 2 + (b - 0.25) ** 2 - 0.7 * dip(x, (0.37, 0.78), 0.05))


def _far_piece(x: Array) -> Array:
    a, b = x[..., 0], x[..., 1]
    return outputs(a, 1 - a + 2 * (b - 0.2) ** 2 - 1.5 * dip(x, (0.75, 1.0), 0.15))


def _well_in_both(x: Array) -> Array:
    a, b = x[..., 0], x[..., 1]
    gain = 0.45 * dip(x, (0.62, 0.14), 0.05)
    return outputs(a**2 + (b - 0.6) ** 2 - gain, (1 - a) ** 2 + (b - 0.7) ** 2 - gain)


def _zdt1(x: Array) -> Array:
    a, g = x[..., 0], 1 + 9 * x[..., 1:].mean(axis=-1)
    return outputs(a, g - np.sqrt(a * g))


def _zdt3(x: Array) -> Array:
    return _zdt1(x) - outputs(0.0, x[..., 0] * np.sin(10 * np.pi * x[..., 0]))


def _steep_wall(x: Array) -> Array:
    """A beam's area and deflection; the worst designs are 100 extents from the front."""
    width, height = x[..., 0], x[..., 1]
    return outputs(width * height + 4 * (width - 0.6) ** 2, 1 / (width * height**3) + height**2)


def _cones(x: Array) -> Array:
    """Each objective has a pointed minimum, and the front is far smaller than the bounds."""
    return np.log1p(np.linalg.norm(x[..., None, :] - _SITES, axis=-1))


def _between_sites() -> Array:
    return np.linspace(*_SITES, 2001)


def _two_sites(x: Array) -> Array:
    """Cones so blunt that, under noise, they pass for smooth."""
    return np.linalg.norm(x[..., None, :] - [[0.2, 0.3], [0.8, 0.6]], axis=-1)


def _step_in_front(x: Array) -> Array:
    a, b = x[..., 0], x[..., 1]
    return outputs(a, 1 - np.sqrt(a) + b**2 + 0.15 * (a < 0.4))


def _along_cliff(x: Array) -> Array:
    a, b = x[..., 0], x[..., 1]
    return outputs(a, 1 - a + (b - 0.7) ** 2 + 0.5 * (b + 0.2 * a > 0.6))


def _far_cliff(x: Array) -> Array:
    a, b = x[..., 0], x[..., 1]
    return outputs(a, (1 - a) ** 2 + (b - 0.2) ** 2 + 1.0 * (b > 0.7))


SIX = {name: Case(benchmark) for name, benchmark in BENCHMARKS.items() if benchmark is not SPHERE}
HARDER = {
    "BNH-skewed": Case(BNH, skewed),
    "Fonseca-skewed": Case(FONSECA, skewed),
    "BNH-limits": Case(
        on_grid(_constrained_bnh, BNH.bounds), normal, {"c1": 25.0, "c2": -7.7}, (5.0, 12.0)
    ),
    "BNH-along-limit": Case(on_grid(_bnh_along_limit, BNH.bounds), normal, {"c": 0.5}, (0.5,)),
    "Sphere": Case(SPHERE),
    "Narrow-well": Case(on_grid(_narrow_well, SQUARE)),
    "Far-piece": Case(on_grid(_far_piece, SQUARE)),
}
FURTHER = {
    "ZDT1": Case(on_grid(_zdt1, [(0.0, 1.0)] * 3, 20_001, 1, 1), shared),
    "ZDT3": Case(on_grid(_zdt3, SQUARE, 20_001, 1)),
    "Steep-wall": Case(on_grid(_steep_wall, [(0.1, 1.5), (0.3, 2.0)])),
    "Well-in-both": Case(on_grid(_well_in_both, SQUARE)),
    "Cones": Case(Benchmark("Cones", _cones, [(-5.0, 5.0)] * 3, _between_sites)),
    "Two-sites": Case(on_grid(_two_sites, SQUARE, 1001, 1001)),
    "Triangle-exact": Case(TRIANGLE, None),
    "Narrow-well-exact": Case(on_grid(_narrow_well, SQUARE), None),
}
# These break the promise's assumption that outputs are continuous.
JUMPS = {
    "Step-in-front": Case(on_grid(_step_in_front, SQUARE), smooth=False),
    "Along-cliff": Case(on_grid(_along_cliff, SQUARE), smooth=False),
    "Far-cliff": Case(on_grid(_far_cliff, SQUARE), smooth=False),
}
SIMULATORS = {
    "Iterative-fin": Case(ITERATIVE_FIN, make=ITERATIVE_FIN.problem),
    "Mesh-fin": Case(MESH_FIN, make=MESH_FIN.problem),
    "Warehouse": Case(WAREHOUSE, make=WAREHOUSE.problem),
    "Robust-QMC": Case(ROBUST, make=partial(ROBUST.problem, "qmc")),
    "Robust-MC": Case(ROBUST, make=partial(ROBUST.problem, "mc")),
}
