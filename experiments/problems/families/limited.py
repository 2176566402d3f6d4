"""Families whose feasible region is an ellipsoid, with much of the Pareto set on its surface.

In the coordinates that make it the unit ball, each objective is the squared distance to a site. So
the Pareto set is the segment between the sites, pulled onto the ball.
"""

from __future__ import annotations

from collections.abc import Callable
from math import gamma

import numpy as np
from scipy.special import ndtr, ndtri

import sabba
from experiments.problems.cases import Case
from experiments.problems.families.disguise import disguised, variables
from fidelity.box import Array


def small_feasible(rng: np.random.Generator) -> Case:
    """One design in 50 to 1,000 meets the limit."""
    d = variables(rng)
    ball = np.pi ** (d / 2) / gamma(d / 2 + 1)
    stretch = np.exp(rng.uniform(-0.2, 0.2, d))
    radii = (stretch * (10 ** rng.uniform(-3, -1.7) / ball / stretch.prod()) ** (1 / d)).clip(
        0, 0.48
    )
    function, designs = _ellipsoid(rng, radii, lambda squares: squares)
    name = f"feasible share of {ball * radii.prod():.1e}"
    return Case(disguised(name, function, designs, rng), limits={"g": 1.0}, limit_noise=(0.3,))


def chance(rng: np.random.Generator) -> Case:
    """A failure may have a probability of 1% to 10%. It is a normal load above a strength."""
    risk, slope = 10 ** rng.uniform(-2, -1), rng.uniform(0.5, 1.5)
    radii = rng.uniform(0.3, 0.48, variables(rng))
    function, designs = _ellipsoid(
        rng, radii, lambda squares: ndtr(ndtri(risk) + slope * (squares - 1))
    )
    benchmark = disguised(f"chance of {risk:.3f}", function, designs, rng)
    deviation = Case(benchmark, limits={"failure": risk}).deviation(np.empty(0))

    def simulate(x: Array, n: int, rng: np.random.Generator) -> Array:
        true = benchmark.function(x)
        return np.c_[true[:2] + deviation * rng.normal(size=(n, 2)), rng.random(n) < true[2]]

    def problem() -> sabba.Problem:
        statistics = [sabba.Mean(0), sabba.Mean(1), sabba.Probability(2)]
        provider = sabba.MonteCarlo(simulate, statistics=statistics)
        return sabba.Problem(provider, benchmark.bounds, 2, limits={"failure": (None, risk)})

    return Case(benchmark, limits={"failure": risk}, make=problem)


def _ellipsoid(
    rng: np.random.Generator, radii: Array, limited: Callable[[Array], Array]
) -> tuple[Callable[[Array], Array], Array]:
    centre = rng.uniform(radii, 1 - radii)
    plane = np.linalg.qr(rng.normal(size=(len(radii), 2)))[0].T
    angle = rng.uniform(1, 2.3)
    directions = np.array([[1, 0], [np.cos(angle), np.sin(angle)]]) @ plane
    sites = directions * [[rng.uniform(1.3, 3)], [rng.uniform(0.5, 3)]]

    def function(x: Array) -> Array:
        z = (x - centre) / radii
        squares = (z**2).sum(axis=-1, keepdims=True)
        return np.concatenate([((z[..., None, :] - sites) ** 2).sum(axis=-1), limited(squares)], -1)

    segment = np.linspace(*sites, 4001)
    pulled = segment / np.linalg.norm(segment, axis=1, keepdims=True).clip(1) * (1 - 1e-12)
    return function, centre + radii * pulled
