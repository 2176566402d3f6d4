"""The cell of `examples/battery_cell.py`. PyBaMM is imported only when a model is run.

`python -m experiments.problems.levels` finds its true front again, and stores it.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path

import numpy as np
from scipy.interpolate import CloughTocher2DInterpolator

import sabba
from experiments.problems.levels.case import Levelled
from experiments.problems.reference import Reference, Space
from fidelity.box import Array
from fronts.indicators import epsilon
from sabba.benchmarks import Benchmark

# Each row is a design on the true front, and then its objectives.
STORED = Path(__file__).parents[1] / "pareto_sets" / "battery_cell.npy"
BOUNDS, COSTS = [(0.4, 1.6), (0.5, 4.0)], (1.0, 5.0, 29.0)
_GRID, _POINTS = 21, 500


def discharge(model: str, x: Array) -> Array:
    """Energy and power of designs (..., 2), negated; NaN where the solver fails."""
    example, x = import_module("examples.battery_cell"), np.asarray(x, dtype=float)
    found = np.full(x.shape, np.nan)
    for i in np.ndindex(x.shape[:-1]):
        with suppress(example.pybamm.SolverError):
            found[i] = example.discharge(model, x[i])
    return -found


_SPACE = Space(partial(discharge, "DFN"), np.array(BOUNDS), 2, np.full(2, np.inf), smooth=False)


@dataclass(frozen=True, eq=False)
class _Cell(Levelled):
    @cached_property
    def whole(self) -> Reference:
        """DFN is too slow for the judge to search, so the stored front is all that it knows."""
        return Reference(replace(_SPACE, listed=True), *np.hsplit(np.load(STORED), 2))


BATTERY = _Cell(
    Benchmark("Battery cell", _SPACE.function, BOUNDS, lambda: np.load(STORED)[:, :2]),
    noise=None,
    smooth=False,
    provider=sabba.Models([partial(discharge, m) for m in ("SPM", "SPMe", "DFN")], cost=COSTS),
)


def find() -> tuple[Reference, float]:
    """The front, and how far it moved in the last stage, as a share of its extent.

    DFN is run on a grid, then on the Pareto set of the grid's interpolant, and then near that.
    """
    coarse, fine = (np.indices((n, n)).reshape(2, -1).T / (n - 1) for n in (_GRID, 601))
    low, width = np.transpose(BOUNDS)[0], np.ptp(BOUNDS, axis=1)
    values = _SPACE.function(low + coarse * width)
    solved = np.isfinite(values).all(axis=1)
    interpolant = CloughTocher2DInterpolator(coarse[solved], values[solved])
    guess = Reference.of(replace(_SPACE, function=interpolant), fine)
    before = Reference.of(_SPACE, low + guess.thinned(_POINTS).designs * width)
    found = before.evolved(2, _POINTS, np.random.default_rng(0))
    return found, epsilon(before.values / found.extent, found.values / found.extent)
