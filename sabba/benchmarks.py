"""Test problems with known fronts, for trying the optimizer and for checking its promise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fidelity.box import Array
from fidelity.dominance import pareto_mask
from fidelity.monte_carlo import MonteCarlo
from sabba.problem import Problem

_POINTS = 2001


@dataclass(frozen=True, eq=False)
class Benchmark:
    """A test problem with a known front. Every objective is minimised.

    Attributes:
        name: What tables call it.
        function: The objectives (..., m) of designs (..., variables).
        bounds: ``(low, high)`` for each variable.
        pareto_set: A function that gives designs among which the Pareto set lies densely.

    Examples:
        >>> from sabba.benchmarks import BNH
        >>> BNH.bounds, BNH.front[0].tolist(), BNH.extent.tolist()
        ([(0, 5), (0, 3)], [0.0, 50.0], [136.0, 46.0])
    """

    name: str
    function: Callable[[Array], Array]
    bounds: list[tuple[float, float]]
    pareto_set: Callable[[], Array]

    @cached_property
    def front(self) -> Array:
        """The true front, densely, in the order of the first objective."""
        values = np.unique(self.function(self.pareto_set()), axis=0)
        return values[pareto_mask(values)]

    @property
    def extent(self) -> Array:
        """The range (m,) of each objective over the true front."""
        return np.ptp(self.front, axis=0)

    def exact(self) -> Problem:
        """The problem without noise.

        Returns:
            A problem whose simulator is `function`.

        Examples:
            >>> import sabba
            >>> from sabba.benchmarks import BNH
            >>> sabba.Study(BNH.exact(), strategy="recursive").evaluate([1, 1]).tolist()
            [8.0, 32.0]
        """
        return Problem(self.function, self.bounds, self.front.shape[1])

    def noisy(self, noise: float = 0.2) -> Problem:
        """The problem with normal noise in each replication.

        Args:
            noise: The deviation of one replication, as a share of the front's extent.

        Returns:
            A problem whose simulator is a `MonteCarlo`.

        Examples:
            >>> import sabba
            >>> from sabba.benchmarks import BNH
            >>> study = sabba.Study(BNH.noisy(0.1), strategy="recursive", atol=1, seed=0)
            >>> (abs(study.evaluate([1, 1]) - [8, 32]) < 1).tolist()
            [True, True]
        """
        function, deviation = self.function, noise * self.extent

        def simulate(x: Array, n: int, rng: np.random.Generator) -> Array:
            return function(x) + deviation * rng.standard_normal((n, len(deviation)))

        return Problem(MonteCarlo(simulate), self.bounds, len(deviation))


def _path(*corners: tuple[float, ...]) -> Array:
    steps = np.linspace(0, len(corners) - 1, _POINTS * (len(corners) - 1))
    return np.column_stack(
        [np.interp(steps, range(len(corners)), c) for c in np.transpose(corners)]
    )


def _bnh(x: Array) -> Array:
    return np.stack([4 * (x**2).sum(axis=-1), ((x - 5) ** 2).sum(axis=-1)], axis=-1)


def _truss(x: Array) -> Array:
    a, b, c, d = np.moveaxis(x, -1, 0)
    root = np.sqrt(2)
    volume = 200 * (2 * a + root * b + np.sqrt(c) + d)
    return np.stack([volume, 0.02 * (1 / a + root / b - root / c + 1 / d)], axis=-1)


def _truss_set() -> Array:
    # Each bar's optimal area is proportional to one multiplier, until it meets a bound.
    t = np.linspace(0.7, 3.1, 3 * _POINTS)[:, None]
    root = np.sqrt(2)
    return np.clip(t * [1, root, 0, root], [1, root, root, 1], 3)


def _fonseca(x: Array) -> Array:
    shift = 1 / np.sqrt(3)
    return 1 - np.exp(-np.stack([((x - s) ** 2).sum(axis=-1) for s in (shift, -shift)], axis=-1))


def _dtlz2(x: Array) -> Array:
    radius, angle = 1 + ((x[..., 1:] - 0.5) ** 2).sum(axis=-1), np.pi / 2 * x[..., 0]
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)


def _sphere(x: Array) -> Array:
    radius = 1 + ((x[..., 2:] - 0.5) ** 2).sum(axis=-1)
    a, b = np.pi / 2 * x[..., 0], np.pi / 2 * x[..., 1]
    direction = np.stack([np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)], axis=-1)
    return radius[..., None] * direction


def _sphere_set() -> Array:
    angles = np.indices((101, 101)).reshape(2, -1).T / 100
    return np.c_[angles, np.full((len(angles), 2), 0.5)]


def _triangle(x: Array) -> Array:
    a, b = np.moveaxis(x, -1, 0)
    return np.stack([(a + b) / 10 + np.abs(a - b), a / 5 + np.abs(b - 2)], axis=-1)


def _kursawe(x: Array) -> Array:
    first = (-10 * np.exp(-0.2 * np.hypot(x[..., :-1], x[..., 1:]))).sum(axis=-1)
    return np.stack([first, (np.abs(x) ** 0.8 + 5 * np.sin(x**3)).sum(axis=-1)], axis=-1)


def _kursawe_set() -> Array:
    # A variable is optimal only at 0 or where its term of the second objective is negative.
    values = np.r_[0.0, np.linspace(-1.15274, -0.45, 143)]
    a, b, c = (axis.ravel() for axis in np.meshgrid(values, values, values))
    line = np.linspace(-1.15274, 0, _POINTS)[:, None] * [1, 0, 0]
    return np.vstack([np.c_[a, b, c][a <= c], line])


def dtlz2(variables: int) -> Benchmark:
    """DTLZ2 with two objectives (Deb, Thiele, Laumanns and Zitzler).

    Args:
        variables: The number of variables. `DTLZ2` has six.

    Returns:
        The test problem, whose front is a quarter of the unit circle.

    Examples:
        >>> from sabba.benchmarks import dtlz2
        >>> len(dtlz2(12).bounds), dtlz2(12).extent.round(6).tolist()
        (12, [1.0, 1.0])
    """
    rest = (0.5,) * (variables - 1)
    return Benchmark("DTLZ2", _dtlz2, [(0, 1)] * variables, lambda: _path((0, *rest), (1, *rest)))


_EDGE = float(1 / np.sqrt(3))

BNH = Benchmark("BNH", _bnh, [(0, 5), (0, 3)], lambda: _path((0, 0), (3, 3), (5, 3)))
TRUSS = Benchmark("Truss", _truss, [(1, 3), (2**0.5, 3), (2**0.5, 3), (1, 3)], _truss_set)
FONSECA = Benchmark("Fonseca", _fonseca, [(-2, 2)] * 3, lambda: _path((-_EDGE,) * 3, (_EDGE,) * 3))
DTLZ2 = dtlz2(6)
TRIANGLE = Benchmark("Triangle", _triangle, [(0, 10)] * 2, lambda: _path((0, 0), (2, 2), (0, 2)))
KURSAWE = Benchmark("Kursawe", _kursawe, [(-5, 5)] * 3, _kursawe_set)
SPHERE = Benchmark("Sphere", _sphere, [(0, 1)] * 4, _sphere_set)

BENCHMARKS = {b.name: b for b in (BNH, TRUSS, FONSECA, DTLZ2, TRIANGLE, KURSAWE, SPHERE)}
