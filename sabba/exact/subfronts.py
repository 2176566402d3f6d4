"""The most-changing sub-front of an exact problem, around one solution or several."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array
from fronts.rays import Effort
from fronts.simplex import finest, lattice, lattice_size
from fronts.subfront import NEIGHBORHOODS, adaptive_size, inside, most_changing_metric
from sabba.checks import one_of, positive, whole
from sabba.exact.knees import checked_weights
from sabba.exact.model import require_exact
from sabba.exact.weighted_front import WeightedFront
from sabba.problem import Problem

COMBINATIONS = ("union", "centroid", "average")
MAX_WEIGHTS = 200_000
# The default lattice is the paper's: 49 divisions for three objectives, 14 for five.
_DIVISIONS, _WEIGHTS = 49, 3100


@dataclass(frozen=True, eq=False)
class SubFront:
    """Pareto designs along the directions in which the front changes most.

    There are n sets of weights in c neighbourhoods.

    Attributes:
        x: (n, variables): the design for each set of weights.
        values: (n, m): its objectives, in the user's units and signs.
        weights: (n, m): the weights.
        mcm: The product, over the objectives, of the share of the front's extent spanned here.
        share: The share of all the weights that lie in the neighbourhood.
        centers: (c, m): the weights at each neighbourhood's centre.
        sizes: (c,): each neighbourhood's r, alpha or beta.
        sensitivities: (c, m, m): the derivative of each objective (a row, in the user's units and
            signs) by each weight (a column) at each centre.
        unsolved: (u, m): the weights in the neighbourhood for which no minimum was found.
        cost: The calls of the function.

    Examples:
        >>> from sabba import Problem, subfront
        >>> problem = Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [(None, None)], 2)
        >>> subfront(problem, [0.5, 0.5], divisions=10).weights[:, 0]
        array([0.4, 0.5, 0.6])
    """

    x: Array
    values: Array
    weights: Array
    mcm: float
    share: float
    centers: Array
    sizes: Array
    sensitivities: Array
    unsolved: Array
    cost: float


def subfront(
    problem: Problem,
    weights: ArrayLike,
    *,
    neighborhood: str = "ellipsoid",
    size: float | None = None,
    combine: str = "union",
    normalize: bool = True,
    divisions: int | None = None,
    seed: int = 0,
) -> SubFront:
    """The part of the front around a solution in which the objectives change most.

    Args:
        problem: An exact problem, as for `knee`.
        weights: The weights (m,) of the solution, such as a knee's, or (c, m) for several.
        neighborhood: "ellipsoid", "cassini", or the plain "ball" that they improve on.
        size: The paper's alpha, beta or r; a larger beta is a smaller neighbourhood. By default it
            adapts to the sensitivity.
        combine: For several solutions: the "union" of their neighbourhoods, or one around their
            mean weights, shaped by the sensitivity at that "centroid" or by their "average" one.
        normalize: Whether the weights apply to objectives divided by the front's extent.
        divisions: The weights tried are the multiples of 1 / divisions.
        seed: Decides where the weighted sums are started from.

    Returns:
        One design for each set of weights in the neighbourhood.

    Raises:
        SimulationError: The function gave no usable design.

    Examples:
        >>> from sabba import Problem, subfront
        >>> problem = Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [(None, None)], 2)
        >>> subfront(problem, [0.5, 0.5], divisions=10).x.round(3).ravel()
        array([1.2, 1. , 0.8])
    """
    require_exact(problem, "subfront")
    centers, m = checked_weights("weights", weights, problem.outputs.objectives), problem.outputs.m
    one_of("neighborhood", neighborhood, NEIGHBORHOODS)
    one_of("combine", combine, COMBINATIONS)
    if size is not None and positive("size", size) == np.inf:
        raise ValueError("size must be finite; got inf")
    if divisions is None:
        divisions = min(_DIVISIONS, finest(m, _WEIGHTS))
    divisions = whole("divisions", divisions, 2)
    if lattice_size(m, divisions) > MAX_WEIGHTS:
        raise ValueError(
            f"divisions={divisions} gives {lattice_size(m, divisions):,} sets of weights; the "
            f"limit is {MAX_WEIGHTS:,}"
        )
    front = WeightedFront(problem, "subfront", normalize=normalize, seed=whole("seed", seed, 0))
    front.explore()
    if not front.varies.any():
        raise ValueError("the objectives do not conflict, so the front is a single point")

    mean, grid = centers.mean(axis=0, keepdims=True), lattice(m, divisions)
    shaped = neighborhood != "ball" or size is None
    differentiated = mean if combine == "centroid" else centers
    matrices = np.array([_sensitivity(front, center, shaped) for center in differentiated])
    if combine != "union":
        centers, matrices = mean, matrices.mean(axis=0, keepdims=True)
    chosen, sizes = np.zeros(len(grid), dtype=bool), []
    for center, matrix in zip(centers, matrices, strict=True):
        sizes.append(size or adaptive_size(neighborhood, grid, center, matrix))
        chosen |= inside(neighborhood, grid, center, matrix, sizes[-1])
    if not chosen.any():
        raise ValueError(
            "no weights lie in the neighborhood; raise divisions, or give a "
            f"{'smaller' if neighborhood == 'cassini' else 'larger'} size than {sizes[0]:.3g}"
        )

    samples = [front.solve(w) for w in grid[chosen]]
    solved = np.array([sample is not None for sample in samples])
    if not solved.any():
        raise front.failure("any weighted sum in the neighborhood")
    values = np.array([sample.values for sample in samples if sample is not None])
    return SubFront(
        x=problem.variables.to_user([sample.design for sample in samples if sample is not None]),
        values=problem.outputs.flip(values),
        weights=grid[chosen][solved],
        mcm=most_changing_metric(values[:, front.varies], front.extent[front.varies]),
        share=float(chosen.mean()),
        centers=centers,
        sizes=np.array(sizes, dtype=float),
        sensitivities=problem.outputs.flip(front.units)[:, None] * matrices,
        unsolved=grid[chosen][~solved],
        cost=float(front.model.evaluations),
    )


def _sensitivity(front: WeightedFront, center: Array, needed: bool) -> Array:
    sample, matrix = front.sensitivity(center, Effort.GLOBAL)
    if sample is None:
        raise front.failure(f"the sum with weights {center}")
    if needed and (matrix is None or not matrix.any()):
        raise ValueError(
            f"the design does not move smoothly with the weights at {center}: it is at a corner, "
            "or the front is straight or concave there. Choose other weights, or "
            "neighborhood='ball' with a size"
        )
    return np.full((front.m, front.m), np.nan) if matrix is None else matrix
