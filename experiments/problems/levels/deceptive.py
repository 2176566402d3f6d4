"""Ladders whose cheap model is not to be trusted. Each seed gives a new one."""

from __future__ import annotations

import numpy as np

from experiments.problems.cases import Case, dip, on_grid, outputs
from experiments.problems.levels.case import (
    Function,
    Levelled,
    on_ladder,
    random_field,
    scales,
    unit,
)
from experiments.problems.reference import Space, trace
from fidelity.box import Array
from sabba.benchmarks import BNH, DTLZ2, FONSECA, TRUSS

COSTS = (1.0, 20.0)
# A model misleads if it correlates this well with the truth in each objective, over the bounds ...
CORRELATION = 0.85
# ... and yet its own Pareto set truly trails the front by this share of the extent. That is more
# than the promise allows at any tolerance used here.
TRAILING = 0.12
_SMOOTH = (BNH, TRUSS, FONSECA, DTLZ2)


def misleading(rng: np.random.Generator) -> Levelled:
    """The cheap model calls a stretch of the Pareto set bad, or lacks a basin that holds one."""
    lacks, base = rng.random() < 0.5, Case(_SMOOTH[rng.integers(4)])
    while True:
        case, cheap = _without_a_basin(rng) if lacks else (base, hiding(base, rng))
        if _misleads(case, cheap, rng):
            return on_ladder(case, "misleading", [cheap], COSTS)


def unrelated(rng: np.random.Generator) -> Levelled:
    case = Case(_SMOOTH[rng.integers(4)])
    return on_ladder(case, "unrelated", [stranger(case, rng)], COSTS)


def hiding(case: Case, rng: np.random.Generator) -> Function:
    """The truth, a little biased, with a hill in every output on a point of the Pareto set."""
    centre, field = unit(case, rng.choice(case.whole.designs)), random_field(case, rng)
    width, height, scale = rng.uniform(0.08, 0.3), rng.uniform(0.3, 1.2), scales(case)

    def cheap(x: Array) -> Array:
        hill = height * dip(unit(case, x), centre, width)[..., None]
        return case.truth(x) + scale * (hill + 0.02 * field(x))

    return cheap


def stranger(case: Case, rng: np.random.Generator) -> Function:
    """A smooth function that shares only its typical size with the truth."""
    low, middle, high = np.quantile(
        case.truth(case.whole.space.spread(8, rng)), [0.16, 0.5, 0.84], axis=0
    )
    field, size = random_field(case, rng), np.maximum((high - low) / 2, 0.1 * scales(case))
    return lambda x: middle + size * field(x)


def _without_a_basin(rng: np.random.Generator) -> tuple[Case, Function]:
    floor, centre = rng.uniform(0.1, 0.3), rng.uniform([0.25, 0.7], [0.75, 0.9])
    width, depth = rng.uniform(0.09, 0.14), 2 * (centre[1] - floor) ** 2 + rng.uniform(0.15, 0.3)

    def cheap(x: Array) -> Array:
        return outputs(x[..., 0], 1 - x[..., 0] + 2 * (x[..., 1] - floor) ** 2)

    def basin(x: Array) -> Array:
        return cheap(x) - outputs(0.0, depth * dip(x, centre, width))

    return Case(on_grid(basin, [(0.0, 1.0)] * 2, 1001, 401)), cheap


def _misleads(case: Case, cheap: Function, rng: np.random.Generator) -> bool:
    space = case.whole.space
    x = space.spread(10, rng)
    pairs = zip(cheap(x).T, case.truth(x).T, strict=True)
    if min(np.corrcoef(pair)[0, 1] for pair in pairs) < CORRELATION:
        return False
    believed = trace(Space(cheap, space.bounds, 2, space.caps, smooth=False), cover=11, points=400)
    return case.score(believed.designs).distance >= TRAILING
