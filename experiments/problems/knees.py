"""The test problems of Giovannelli, Raimundo and Vicente (their Tables 2 and 3)."""

from __future__ import annotations

import numpy as np
from scipy.optimize import NonlinearConstraint

from fidelity.box import Array
from sabba import Problem

FREE = (None, None)
GRV1_HESSIANS = np.array(
    [
        [[50.82, -0.23], [-0.23, 10.57]],
        [[38.25, 12.19], [12.19, 6.53]],
        [[45.10, -9.55], [-9.55, 9.91]],
    ]
)
GRV1_SLOPES = np.array([[-1.87, -4.75], [3.66, 2.99], [-0.78, 0.78]])


def zlt1(m: int = 3) -> Problem:
    """Squared distances from the m unit vectors; ZLT1q for m = 5."""
    corners = np.eye(m)
    return Problem(
        lambda x: ((x - corners) ** 2).sum(axis=1),
        [FREE] * m,
        m,
        gradient=lambda x: 2 * (x - corners),
    )


def grv1() -> Problem:
    return Problem(lambda x: (GRV1_HESSIANS @ x / 2 + GRV1_SLOPES) @ x, [FREE] * 2, 3)


def grv2() -> Problem:
    def objectives(x: Array) -> list[float]:
        return [np.mean(y**2) + np.sum(y**4) / 2 for y in (x, x - 2)]

    return Problem(objectives, [FREE] * 2, 2)


def vfm1(disc: float | None = None) -> Problem:
    """VFM1, or VFM1constr with `disc` as the right-hand side of its first constraint."""

    def objectives(x: Array) -> Array:
        return ((x - [[0, 1], [0, -1], [1, 0]]) ** 2).sum(axis=1) + np.arange(3)

    discs = NonlinearConstraint(lambda x: [x @ x, (x[0] - 1) ** 2 + x[1] ** 2], -np.inf, [disc, 1])
    return Problem(objectives, [FREE] * 2, 3, constraints=None if disc is None else discs)


def das1() -> Problem:
    def objectives(x: Array) -> list[float]:
        return [x @ x, 3 * x[0] + 2 * x[1] - x[2] / 3 + 0.01 * (x[3] - x[4]) ** 3]

    def constraints(x: Array) -> list[float]:
        return [x @ x, x @ [1, 2, -1, -0.5, 1], x[:4] @ [4, -2, 0.8, 0.6] + 0.5 * x[4] ** 2]

    held = NonlinearConstraint(constraints, [-np.inf, 2, 0], [10, 2, 0])
    return Problem(objectives, [FREE] * 5, 2, constraints=held)


def do2dk(upper: float) -> Problem:
    def objectives(x: Array) -> Array:
        radius = 5 + 10 * (x[0] - 0.5) ** 2 + np.sqrt(2) * np.cos(2 * np.pi * x[0])
        angle = np.pi * x[0] / 2
        return (1 + 9 * x[1:].mean()) * radius * (1 - np.array([np.sin(angle), np.cos(angle)]))

    return Problem(objectives, [(0, upper)] * 30, 2)


# Each problem, and the weights from which the paper starts Nelder-Mead.
KNEE_CASES = {
    "ZLT1": (zlt1(), (0.8, 0.1, 0.1)),
    "GRV1": (grv1(), (0.8, 0.1, 0.1)),
    "VFM1": (vfm1(), (0.4, 0.2, 0.4)),
    "ZLT1q": (zlt1(5), (0.6, 0.1, 0.1, 0.1, 0.1)),
    "GRV2": (grv2(), (0.9, 0.1)),
    "DAS1": (das1(), (0.4, 0.6)),
    "DO2DK, r = 1": (do2dk(1.0), (0.2, 0.8)),
    "DO2DK, r = 0.5": (do2dk(0.5), (0.2, 0.8)),
    "VFM1constr": (vfm1(0.8), (0.4, 0.2, 0.4)),
    "VFM1constr, 0.4": (vfm1(0.4), (0.4, 0.2, 0.4)),
}

# Table 1, around the same weights: each neighbourhood's size, published MCM and published share.
TABLE_1 = {
    "ZLT1": {
        "ball": (0.40, 0.0895, 0.2392),
        "ellipsoid": (0.1, 0.1529, 0.2329),
        "cassini": (7, 0.0837, 0.2251),
    },
    "GRV1": {
        "ball": (0.30, 0.0136, 0.1702),
        "ellipsoid": (0.1, 0.1078, 0.1639),
        "cassini": (10, 0.0252, 0.1749),
    },
    "VFM1": {
        "ball": (0.23, 0.0260, 0.1788),
        "ellipsoid": (0.1, 0.0824, 0.1804),
        "cassini": (13, 0.0546, 0.1859),
    },
    "ZLT1q": {
        "ball": (0.28, 0.0111, 0.1026),
        "ellipsoid": (0.1, 0.0974, 0.0948),
        "cassini": (8.5, 0.0176, 0.1007),
    },
}
