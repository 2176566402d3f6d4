"""Problems with four to six objectives."""

from __future__ import annotations

from functools import partial

import numpy as np

from experiments.problems.cases import Case
from experiments.problems.engineering import CARSIDE4
from fidelity.box import Array
from sabba.benchmarks import Benchmark

# Variables beyond those that place a design along the front, and points of the true front.
_DEPTH, _POINTS = 3, 20_000


def _dtlz2(m: int, x: Array) -> Array:
    radius = 1 + ((x[..., m - 1 :] - 0.5) ** 2).sum(axis=-1, keepdims=True)
    angles, one = np.pi / 2 * x[..., : m - 1], np.ones_like(radius)
    cosines = np.cumprod(np.concatenate([one, np.cos(angles)], axis=-1), axis=-1)
    return (radius * cosines * np.concatenate([np.sin(angles), one], axis=-1))[..., ::-1]


def _sphere_set(m: int) -> Array:
    """Even on the sphere, and on each of its faces and edges."""
    rng = np.random.default_rng(0)
    kept = rng.random((_POINTS, m)) < rng.uniform(0.4, 1.3, (_POINTS, 1))
    y = np.vstack([np.eye(m), (np.abs(rng.normal(size=kept.shape)) * kept)[kept.any(axis=1)]])
    rest = np.sqrt(np.cumsum(y**2, axis=1))[:, -2::-1]
    return np.c_[np.arctan2(y[:, :0:-1], rest) * 2 / np.pi, np.full((len(y), _DEPTH), 0.5)]


def dtlz2(m: int) -> Case:
    bounds = [(0.0, 1.0)] * (m - 1 + _DEPTH)
    benchmark = Benchmark(f"DTLZ2-{m}", partial(_dtlz2, m), bounds, partial(_sphere_set, m))
    return Case(benchmark, None)


MANY = {"DTLZ2-4": dtlz2(4), "DTLZ2-6": dtlz2(6), "carside4": CARSIDE4}
