"""Weights that sum to one: lattices of them, and the search for those of least maximal change."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.linalg import helmert
from scipy.optimize import OptimizeResult, direct, minimize

from fidelity.box import Array

# No MCF is below 1, so a search ends once it is this close to that.
_PERFECT = 1e-6
# Evaluations for each free weight: DIRECT's when it works alone, and one run of Nelder-Mead's.
DIRECT_EVALUATIONS = 500
_NELDER_MEAD_EVALUATIONS = 150
# Nelder-Mead's first step in the weights, and the step at which it ends.
_FIRST_STEP, _LAST_STEP = 0.1, 1e-6
# MCF has kinks, on which the simplex collapses. A fresh one goes on while it gains this much.
_RESTARTS, _GAIN = 6, 1e-6

Change = Callable[[Array], float]


def lattice(m: int, divisions: int) -> Array:
    """(n, m): all weights that are whole multiples of 1 / divisions, neighbours mostly adjacent.

    >>> lattice(2, 2).tolist()
    [[0.0, 1.0], [0.5, 0.5], [1.0, 0.0]]
    """
    bars = np.array(list(combinations(range(divisions + m - 1), m - 1)))
    return (np.diff(bars, prepend=-1, append=divisions + m - 1) - 1) / divisions


def lattice_size(m: int, divisions: int) -> int:
    return math.comb(divisions + m - 1, m - 1)


def finest(m: int, most: int) -> int:
    """The most divisions, at least one, whose lattice has at most `most` weights."""
    return max((d for d in range(1, most) if lattice_size(m, d) <= most), default=1)


def project(point: Array) -> Array:
    """The weights nearest to `point`."""
    shifts = (np.cumsum(np.sort(point)[::-1]) - 1) / np.arange(1, len(point) + 1)
    return np.maximum(point - shifts.max(), 0)


def is_perfect(mcf: float) -> bool:
    return _score(mcf) <= _PERFECT


def by_nelder_mead(change: Change, start: Array) -> Array:
    """The weights of a local minimum of `change`, the maximal-change function."""
    basis = helmert(len(start))

    def score(offset: Array) -> float:
        point = start + offset @ basis
        weights = project(point)
        # Projection alone leaves a plateau outside the simplex, with no way back in.
        return _score(change(weights)) + float(np.linalg.norm(point - weights))

    def stop(intermediate_result: OptimizeResult) -> None:
        if intermediate_result.fun <= _PERFECT:
            raise StopIteration

    best = np.zeros(len(basis))
    least, step = score(best), _FIRST_STEP
    for _ in range(_RESTARTS):
        if least <= _PERFECT:
            break
        options = {
            "initial_simplex": np.vstack([best, best + step * np.eye(len(best))]),
            "xatol": _LAST_STEP,
            "fatol": np.inf,
            "maxfev": _NELDER_MEAD_EVALUATIONS * len(best),
            "adaptive": len(best) > 2,
        }
        found = minimize(score, best, method="Nelder-Mead", options=options, callback=stop)
        gain, best, least, step = least - found.fun, found.x, found.fun, -step / 3
        if gain <= _GAIN:
            break
    return project(start + best @ basis)


def by_direct(change: Change, m: int, evaluations: int = DIRECT_EVALUATIONS) -> Array:
    """The best weights that DIRECT finds, with about `evaluations` for each free weight."""

    def weights(shares: Array) -> Array:
        # Each weight takes a share of what is left, so that the cube's middle is equal weights.
        rest = np.arange(m - 1, 0, -1)
        kept = shares ** np.log2((rest + 1) / rest)
        return -np.diff(np.r_[1, np.cumprod(kept), 0])

    found = direct(
        lambda shares: _score(change(weights(shares))),
        [(0, 1)] * (m - 1),
        maxfun=evaluations * (m - 1),
        f_min=0.0,
        f_min_rtol=_PERFECT,
        vol_tol=0.0,
        len_tol=_LAST_STEP,
    )
    return weights(found.x)


def _score(mcf: float) -> float:
    """In the order of MCF, but finite where that is undefined."""
    return 1 - 1 / mcf
