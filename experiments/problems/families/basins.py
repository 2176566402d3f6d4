"""Families with several basins. Their fronts are searched for, in about a second."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from experiments.problems.cases import Case
from experiments.problems.families.disguise import disguised, variables
from experiments.problems.reference import Reference, Space, trace
from fidelity.box import Array

_FEATURES = 192


def wells(rng: np.random.Generator) -> Case:
    """Each objective has three wells of like depth in two variables, near those of the other.

    Any further variables add a shallow bowl, so 128 spread designs still fall into every well.
    """
    bottom = rng.uniform(0.2, 0.8, variables(rng) - 2)
    plane, found = _with_extent(lambda: _wells(rng), 2, least=0.2, restarts=0)

    def function(x: Array) -> Array:
        bowl = ((x[..., 2:] - bottom) ** 2).sum(axis=-1, keepdims=True) / max(len(bottom), 1)
        return plane(x[..., :2]) + 0.5 * bowl

    designs = np.c_[found.designs, np.tile(bottom, (len(found.designs), 1))]
    return Case(disguised("wells", function, designs, rng))


def gaussian_process(rng: np.random.Generator) -> Case:
    """Two draws from a Matérn 3/2, Matérn 5/2 or Gaussian kernel, in all the variables."""
    d, roughness = variables(rng), float(rng.choice([1.5, 2.5, np.inf]))
    function, found = _with_extent(lambda: _draws(rng, d, roughness), d, least=0.5, restarts=12 * d)
    return Case(disguised(f"Matérn {roughness:g}", function, found.designs, rng))


def _wells(rng: np.random.Generator) -> Callable[[Array], Array]:
    centres = (rng.uniform(0.05, 0.95, (3, 2)) + rng.normal(0, 0.06, (2, 3, 2))).clip(0.03, 0.97)
    widths, depths = rng.uniform(0.06, 0.14, (2, 3)), rng.uniform(0.8, 1, (2, 3))

    def function(x: Array) -> Array:
        squares = ((x[..., None, None, :] - centres) ** 2).sum(axis=-1)
        return -(depths * np.exp(-squares / (2 * widths**2))).sum(axis=-1)

    return function


def _draws(rng: np.random.Generator, d: int, roughness: float) -> Callable[[Array], Array]:
    """Random Fourier features: a Matérn kernel's spectrum is Student's t (Rahimi and Recht)."""
    lengths = 0.25 * np.sqrt(d) * rng.uniform(0.7, 2, (d, 1))
    waves = rng.normal(size=(d, _FEATURES)) / lengths
    if np.isfinite(roughness):
        waves /= np.sqrt(rng.chisquare(2 * roughness, _FEATURES) / (2 * roughness))
    phases = rng.uniform(0, 2 * np.pi, _FEATURES)
    weights = rng.normal(size=(_FEATURES, 2)) * np.sqrt(2 / _FEATURES)
    return lambda x: np.cos(x @ waves + phases) @ weights


def _with_extent(
    make: Callable[[], Callable[[Array], Array]], d: int, least: float, restarts: int
) -> tuple[Callable[[Array], Array], Reference]:
    """The first function made whose objectives conflict, with an extent of `least` in both."""
    while True:
        function = make()
        space = Space(function, np.array([[0.0, 1.0]] * d), 2, np.full(2, np.inf))
        found = trace(space, restarts=restarts, rays=40, generations=10)
        if np.ptp(found.values, axis=0).min() >= least:
            return function, found
