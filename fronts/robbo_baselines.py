"""What the ROBBO paper compares itself with (its Sections V and VI)."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fidelity.box import Array
from fronts.anchors import Anchors
from fronts.curve import Curve, positions
from fronts.rays import Effort, Ray, RaySolver, samples_of, shoot
from fronts.robbo import TIE, Robbo, most_uncertain

STRATEGIES = {
    "S1": "central estimate, even grid (ROBBO)",
    "S2": "central estimate, bisection",
    "S3": "straight lines, even grid",
    "S4": "straight lines, bisection",
    "S5": "straight lines, the most uncertain point",
}


def sample_by(strategy: str, solver: RaySolver, anchors: Anchors, tolerance: Array) -> Curve:
    """Section V-D: sample an unbroken front until the estimate of `strategy` is good enough."""
    if strategy not in STRATEGIES:
        raise ValueError(f"strategy must be one of {', '.join(STRATEGIES)}; got {strategy!r}")
    robbo = Robbo(solver, anchors, tolerance)
    grid = np.linspace(robbo.curve.places[0], robbo.curve.places[-1], robbo.worst_case)[1:-1]
    while True:
        curve = robbo.curve
        sides = np.abs(np.diff(curve.knots, axis=0))
        central = strategy in ("S1", "S2")
        errors = sides.min(axis=1) / 2 if central else sides.prod(axis=1) / sides.sum(axis=1)
        if errors.max() <= 1 + TIE:
            return curve
        worst = int(np.argmax(errors >= errors.max() - TIE))
        left, right = positions(curve.knots[worst : worst + 2])
        if strategy in ("S1", "S3"):
            i = most_uncertain(curve, grid) if central else _furthest_from_lines(curve, grid)
            place, grid = grid[i], np.delete(grid, i)
        else:
            # The paper's v' and v'' are equally uncertain; this is the first of them.
            place = left + sides[worst].min() / 2 if strategy == "S5" else (left + right) / 2
        robbo.add(shot := robbo.shoot_at(place))
        if shot.sample is None:
            raise RuntimeError(f"the ray through {shot.ray.origin} could not be solved")


def _furthest_from_lines(curve: Curve, places: Array) -> int:
    low, high = curve.bounds(places)
    lines = np.interp(places, positions(curve.knots), curve.knots.mean(axis=1))
    errors = np.maximum(high - lines, lines - low)
    return int(np.argmax(errors >= errors.max() - TIE))


def worst_case_bisection(extent: Array, tolerance: Array) -> int:
    """Equation (30)."""
    return 2 ** max(math.ceil(math.log2((extent / tolerance).sum() / 4) - 1e-9), 0) + 1


def worst_case_epsilon_constraint(extent: Array, tolerance: Array) -> int:
    """Equation (33)."""
    return math.ceil((extent / tolerance).sum() - 1e-9) + 1


def worst_case_nbi(extent: Array, tolerance: Array) -> int:
    """Equations (35) to (37), in one: the chord over the least of its shares of a tolerance."""
    return math.ceil((extent**2).sum() / (extent * tolerance).min() - 1e-9) + 1


def epsilon_constraint(solver: RaySolver, anchors: Anchors, count: int) -> Array:
    """`count` samples (n, 2), anchors included: the least f2 under evenly spaced caps on f1."""
    caps = _chord(anchors, count)[:, 0]
    return _solve_all(solver, anchors, (_capped(anchors, cap) for cap in caps))


def normal_boundary_intersection(solver: RaySolver, anchors: Anchors, count: int) -> Array:
    """Rays normal to the chord between the anchors, in the objectives' own units."""
    normal, chord = anchors.scale[::-1], _chord(anchors, count)
    return _solve_all(solver, anchors, (Ray.through(p, normal, anchors.scale) for p in chord))


def weighted_sum(solver: RaySolver, anchors: Anchors, count: int) -> Array:
    """The least ``beta f1 + (1 - beta) f2`` for evenly spaced beta."""
    weights = np.linspace([1.0, 0.0], [0.0, 1.0], count)[1:-1]
    return _solve_all(solver, anchors, (Ray.weighted(w, anchors.scale) for w in weights))


@dataclass(frozen=True, eq=False)
class LearntFront:
    """`samples` (n, 2), and at each of `first` a `mean` second objective with its 95% `error`."""

    samples: Array
    first: Array
    mean: Array
    error: Array


def learn_front(solver: RaySolver, anchors: Anchors, count: int) -> LearntFront:
    """Active learning of the front, as the paper's Table I describes it.

    A Gaussian process gives f2 as a function of f1. Each sample is an epsilon-constraint solve at
    the f1 where it is least sure. The paper names no kernel; this is a fitted Matérn 5/2.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern

    samples, low, scale = anchors.values, anchors.values.min(axis=0), anchors.scale
    shares = np.linspace(0, 1, 401)
    kernel = ConstantKernel(1.0, (1e-2, 1e2)) * Matern(0.3, (0.05, 10), nu=2.5)
    for attempt in range(count - 1):
        scaled = (samples - low) / scale
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            # From one start, the fit often ends in a poor optimum, with a far wider bound.
            process = GaussianProcessRegressor(
                kernel, alpha=1e-8, normalize_y=True, n_restarts_optimizer=8, random_state=0
            )
            process.fit(scaled[:, :1], scaled[:, 1])
        mean, deviation = process.predict(shares[:, None], return_std=True)
        if attempt < count - 2:
            ray = _capped(anchors, low[0] + scale[0] * shares[deviation.argmax()])
            if sample := solver.solve(ray, Effort.CHECKED):
                samples = np.vstack([samples, sample.values])
    first = low[0] + scale[0] * shares
    return LearntFront(samples, first, low[1] + scale[1] * mean, 1.96 * scale[1] * deviation)


def _chord(anchors: Anchors, count: int) -> Array:
    """The points strictly between the two anchors, of `count` evenly spaced ones."""
    return np.linspace(anchors.values[0], anchors.values[1], count)[1:-1]


def _capped(anchors: Anchors, cap: float) -> Ray:
    return Ray.weighted(np.array([0.0, 1.0]), anchors.scale, np.array([cap, np.inf]))


def _solve_all(solver: RaySolver, anchors: Anchors, rays: Iterable[Ray]) -> Array:
    shots = [shoot(solver, ray, Effort.CHECKED) for ray in rays]
    values = np.vstack([anchors.values, *(sample.values for sample in samples_of(shots))])
    return values[np.argsort(values[:, 0])]
