"""A problem from the families, posed as meshes, iterations or a ladder, with biases of its own."""

from __future__ import annotations

from typing import Any

import numpy as np

import sabba
from experiments.problems.cases import Case
from experiments.problems.families import FAMILIES
from experiments.problems.levels.case import (
    Function,
    Levelled,
    on_ladder,
    posed,
    random_field,
    scales,
)
from experiments.problems.levels.deceptive import hiding, stranger
from fidelity.box import Array


def meshes(rng: np.random.Generator) -> Levelled:
    """Two powers of the mesh size. One time in five, the first is lower than the stated order."""
    case, stated = _family(rng), int(rng.choice([1, 2, 2]))
    order = stated * (2 / 3 if rng.random() < 0.2 else 1)
    leading, further = _bias(case, rng), _bias(case, rng, 0.3)

    def solve(x: Array, level: int) -> Array:
        size = 2.0**-level
        return case.truth(x) + leading(x) * size**order + further(x) * size ** (order + 1)

    provider = sabba.Discretized(
        solve, stated, cost=lambda level: 2.0 ** (stated * level), max_level=24 // stated
    )
    return posed(case, f"meshes of order {order:.2g}", provider, reaches_truth=False)


def iterations(rng: np.random.Generator) -> Levelled:
    """A slow mode, whose rate depends on the design, and a faster one that swings.

    Half of the time the number of steps is fixed, and the modes end at the truth there.
    """
    case, steps = _family(rng), int(rng.integers(30, 200)) if rng.random() < 0.5 else None
    slow, fast, field = _bias(case, rng, 3.0), _bias(case, rng), random_field(case, rng)
    life, turn = rng.uniform(3, 12) if steps is None else steps / rng.uniform(2, 8), rng.random()

    def modes(k: int, life: float) -> Array:
        return np.exp(-k / life * np.array([1, 2])) * [1, np.cos(turn * k)]

    def step(x: Array, state: Any) -> sabba.Iterate:
        if state is None:
            own = float(life * np.exp(0.3 * field(x)[0]))
            state = (0, own, case.truth(x), np.array([slow(x), fast(x)]))
        done, own, true, sizes = state
        left = modes(done + 1, own) - (0 if steps is None else modes(steps, own))
        residual = np.exp(-(done + 1) / own)
        return sabba.Iterate(true + left @ sizes, (done + 1, own, true, sizes), residual)

    how = "iterations" if steps is None else f"{steps} steps"
    return posed(case, how, sabba.Iterative(step, steps=steps), reaches_truth=steps is not None)


def ladders(rng: np.random.Generator) -> Levelled:
    """Two to four models. Of the cheap ones, some hide part of the front, or are unrelated."""
    case, count = _family(rng), int(rng.integers(1, 4))
    kinds = rng.choice([_imitation, hiding, stranger], count, p=[0.76, 0.14, 0.1])
    cheap = [
        _imitation(case, rng, 0.4**k) if kind is _imitation else kind(case, rng)
        for k, kind in enumerate(kinds)
    ]
    costs = np.r_[1, np.cumprod(10 ** rng.uniform(0.4, 1.2, count))].round(1)
    how = " + ".join(kind.__name__.strip("_") for kind in kinds)
    return on_ladder(case, f"ladder of {how}", cheap, costs.tolist())


def _family(rng: np.random.Generator) -> Case:
    return FAMILIES[str(rng.choice(list(FAMILIES)))](rng)


def _bias(case: Case, rng: np.random.Generator, share: float = 1.0) -> Function:
    """Up to `share` of the extent: an offset, and a field that may change its sign."""
    scale, field = scales(case), random_field(case, rng)
    size = share * scale * 10 ** rng.uniform(-1.3, 0, len(scale))
    offset, varying = rng.choice([-1, 1], len(scale)), rng.uniform(0.1, 1)
    return lambda x: size * (offset + varying * field(x))


def _imitation(case: Case, rng: np.random.Generator, share: float) -> Function:
    """The truth, stretched about the middle of the front, and biased."""
    middle, bias = case.truth(case.whole.designs).mean(axis=0), _bias(case, rng, share)
    stretch = np.exp(0.3 * share * rng.normal(size=len(middle)))
    return lambda x: middle + stretch * (case.truth(x) - middle) + bias(x)
