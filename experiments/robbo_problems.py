"""The problems of the ROBBO paper. It gives no parameters for its case studies, so those are ours."""

from __future__ import annotations

import numpy as np
from scipy.optimize import NonlinearConstraint

import sabba


def p_norm(p: float) -> sabba.Problem:
    """Problem (31). Its front is convex for p < 1, straight for p = 1 and concave for p > 1."""
    outside = NonlinearConstraint(lambda x: (x**p).sum() ** (1 / p), 10, np.inf)
    return sabba.Problem(lambda x: x, [(0, 12)] * 2, 2, constraints=outside)
