"""The knee of a front that is known only as points. Objectives are minimised and normalised.

Near a point, the front is a height h(p) over the plane of zero sum: F(p) = B'p + h(p), where the
rows of B span that plane. Taking p as the design turns the paper's equation (2.5) into

    w = 1/m - B' grad h,    T = B' + grad h,    S = -T (hess h)^-1 T'

so the knee needs only a local quadratic fit of h. With two objectives MCF is max(w1/w2, w2/w1),
and the knee is the minimiser of f1 + f2.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert
from scipy.spatial import KDTree

from fidelity.box import Array, Indices
from fronts.band import thin
from fronts.sensitivity import maximal_change
from fronts.simplex import finest, lattice

# The least bulge that counts as a knee: how far the sum of the normalised objectives must dip
# below its value at the front's ends. It equals the default tolerance of a run.
BULGE = 0.02
# The curvature of the height at which a front of unit extent has about that bulge.
_CURVED = 0.05
# A fit takes this share of the points: curvature needs a wider window than a value does.
_WINDOW = 0.2
# Twice the six terms of a quadratic in two coordinates.
_LEAST_NEIGHBOURS = 12
# Bundles of rays in which one point stands for the rest, so that clusters do not steer a fit.
_SPACING = 0.025
# Neighbours whose narrow spread is under this share of their wide one lie along a curve.
_CURVE = 0.2
# A fitted slope at the front's edge may be this far past a weight of zero.
_EDGE = 0.02
# Weights tried for a bulge: every tenth, with three objectives.
_DIRECTIONS = 70
# A gain smaller than this may be the error of the estimate.
_SKIRT = 0.03
# A front with less extent than this between its skirts is one sharp corner.
_CORNER = 0.15
_MAD_TO_STD = 1.4826

NO_BULGE = "The front is straight or concave, so it has no distinct knee; this is its middle."
NO_TRADE_OFF = "The front is a single point, so there is no trade-off and no distinct knee."
NO_SENSITIVITY = (
    "The front does not curve smoothly in every direction, so its sensitivity is undefined; "
    "this design has the least sum of the objectives."
)


@dataclass(frozen=True, eq=False)
class SampledKnee:
    """Row `index` of the sample, its `weights`, and its `mcf`, which is NaN where undefined."""

    index: int
    weights: Array
    mcf: float
    distinct: bool = True
    message: str = ""


def sampled_knee(points: Array) -> SampledKnee:
    """The knee of a sample (n, m) of a front, or its middle if it has none.

    >>> t = np.linspace(0, 1, 101)
    >>> sampled_knee(np.c_[t**2, (1 - t) ** 2]).index
    50
    >>> sampled_knee(np.c_[t, 1 - t**2]).distinct
    False
    """
    m = points.shape[1]
    equal, sums = np.full(m, 1 / m), points.sum(axis=1)
    if m == 1 or np.ptp(points, axis=0).max() <= BULGE:
        return SampledKnee(int(sums.argmin()), equal, np.nan, False, NO_TRADE_OFF)
    scatter = _scatter(points)
    core = _without_skirts(points)
    size = np.ptp(core, axis=0)
    if size.min() < _CORNER:
        core, size = points, np.ones(m)
    low = core.min(axis=0)
    convex = bends((core - low) / size, scatter / size.min(), reach=2 * _SKIRT)
    if m > 2 and convex and (fitted := _fitted_knee(points, scatter)):
        return fitted
    if not convex or bulge(points, equal) <= BULGE + scatter:
        middle = np.lexsort((sums, ((points - low) / size).max(axis=1)))[0]
        return SampledKnee(int(middle), equal, np.nan, False, NO_BULGE)
    tied = np.flatnonzero(np.isclose(sums, sums.min(), rtol=0, atol=1e-9))
    lowest = int(tied[points[tied].max(axis=1).argmin()])
    if m == 2:
        return SampledKnee(lowest, equal, 1.0)
    return SampledKnee(lowest, equal, np.nan, True, NO_SENSITIVITY)


def bulge(points: Array, weights: Array, reach: float = 0.0) -> Array:
    """How far the sums by `weights` (..., m) dip below their least at the ends of the front.

    The ends are each objective's best point, and the points within `reach` of its worst.
    """
    sums = points.shape[1] * weights @ points.T
    ends = (points >= points.max(axis=0) - reach).any(axis=1)
    ends[points.argmin(axis=0)] = True
    return sums[..., ends].min(axis=-1) - sums.min(axis=-1)


def bends(points: Array, scatter: float = 0.0, reach: float = 0.0) -> bool:
    """Whether the front bulges in any direction. Equal weights alone may point to a corner."""
    m = points.shape[1]
    weights = np.vstack([np.full(m, 1 / m), lattice(m, finest(m, _DIRECTIONS))])
    return bool(bulge(points, weights, reach).max() > BULGE + scatter)


def _without_skirts(points: Array) -> Array:
    """`points` up to the cap in each objective beyond which the others gain next to nothing.

    An estimated front runs on past its ends, level in the other objectives. On a concave front,
    the corner where such a skirt begins would pass for a knee.
    """
    sample = points[thin(points, _SPACING)]
    matches = sample[None] <= sample[:, None] + _SKIRT
    caps = [
        np.where(np.delete(matches, j, axis=2).all(axis=2), own, np.inf).min(axis=1).max()
        for j, own in enumerate(sample.T)
    ]
    core = points[(points <= np.array(caps) + _SKIRT).all(axis=1)]
    return core if len(core) else points


def _scatter(points: Array) -> float:
    """How far noise alone may put the lowest sum below an end's; zero for too few points."""
    n, m = points.shape
    if n < 2 * _LEAST_NEIGHBOURS:
        return 0.0
    plane = points @ helmert(m).T
    near = KDTree(plane).query(plane, k=4 * m)[1]
    # Residuals from local planes, so that a steep front does not pass for a noisy one.
    terms = np.concatenate([np.ones((n, 4 * m, 1)), plane[near] - plane[:, None]], axis=2)
    sums = points.sum(axis=1)
    fitted = np.einsum("nk,nk->n", np.linalg.pinv(terms)[:, 0], sums[near])
    deviation = _MAD_TO_STD * np.median(np.abs(sums - fitted))
    # The expected least of n normal draws, and two deviations for the end itself.
    return float(deviation * (np.sqrt(2 * np.log(n)) + 2))


def _fitted_knee(points: Array, scatter: float) -> SampledKnee | None:
    """The point of least MCF among those where the front is convex and a weighted sum reaches."""
    kept = thin(points, _SPACING)
    if len(kept) < _LEAST_NEIGHBOURS:
        return None
    sample, m = points[kept], points.shape[1]
    basis = helmert(m)
    usable, slope, curvature = _local_quadratics(sample @ basis.T, sample.mean(axis=1))
    weights = 1 / m - slope @ basis
    behind = np.einsum("nm,nm->n", weights, sample[usable]) - (weights @ sample.T).min(axis=1)
    valid = (
        (np.linalg.eigvalsh(curvature)[:, 0] > _CURVED)
        & (weights.min(axis=1) > -_EDGE)
        & (behind <= (BULGE + scatter) / m)
    )
    if not valid.any():
        return None
    tangents = basis.T + slope[valid, None, :]
    mcf = maximal_change(tangents @ np.linalg.solve(curvature[valid], tangents.mT))
    best = int(mcf.argmin())
    chosen = np.maximum(weights[valid][best], 0)
    return SampledKnee(int(kept[usable[valid][best]]), chosen / chosen.sum(), float(mcf[best]))


def _local_quadratics(plane: Array, height: Array) -> tuple[Indices, Array, Array]:
    """The points whose neighbours span the plane, with the height's gradient and Hessian there."""
    n, d = plane.shape
    count = min(n, max(_LEAST_NEIGHBOURS + 3, int(_WINDOW * n)))
    distance, near = KDTree(plane).query(plane, k=count)
    spread = np.linalg.svdvals(plane[near] - plane[near].mean(axis=1, keepdims=True))
    usable = np.flatnonzero(spread[:, -1] > _CURVE * spread[:, 0])
    distance, near = distance[usable], near[usable]
    offsets = plane[near] - plane[usable, None]
    i, j = np.triu_indices(d)
    squares = offsets[..., i] * offsets[..., j] * np.where(i == j, 0.5, 1.0)
    terms = np.concatenate([np.ones((*near.shape, 1)), offsets, squares], axis=2)
    root = np.exp(-((distance / distance[:, -1:]) ** 2))
    fit = np.einsum("ntk,nk->nt", np.linalg.pinv(terms * root[..., None]), height[near] * root)
    curvature = np.empty((len(usable), d, d))
    curvature[:, i, j] = curvature[:, j, i] = fit[:, 1 + d :]
    return usable, fit[:, 1 : 1 + d], curvature
