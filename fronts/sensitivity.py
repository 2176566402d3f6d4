"""Pareto sensitivity (Giovannelli, Raimundo and Vicente, sections 2 and 5).

Symbols, for m minimised objectives F of d variables:

    w          (m,)    weights: not negative, summing to one
    x(w)       (d,)    the minimiser of the weighted sum w . F
    S = dF/dw  (m, m)  how F(x(w)) moves with the weights; symmetric, and S w = 0
    MCF                the maximal-change function: the largest ratio of two of S's column norms
"""

from __future__ import annotations

import numpy as np

from fidelity.box import Array


def maximal_change(matrix: Array) -> Array:
    """MCF, equation (4.1), of sensitivities (..., m, m): infinite where an objective cannot move.

    The paper guards the division instead, which gives a design pinned by constraints the best
    score of all, zero.
    """
    norms = np.linalg.norm(matrix, axis=-1)
    least = norms.min(axis=-1)
    return np.divide(norms.max(axis=-1), least, out=np.full_like(least, np.inf), where=least > 0)
