"""The five defined problems of the BRS paper, and fronts that it does not try."""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm
from scipy.optimize import LinearConstraint, NonlinearConstraint

import sabba
from fidelity.box import Array


def convex_sphere() -> sabba.Problem:
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x)
    return sabba.Problem(
        lambda x: x + 1, [(-1.5, 1.5)] * 3, 3, constraints=ball, gradient=lambda x: np.eye(3)
    )


def concave_sphere() -> sabba.Problem:
    def objectives(x: Array) -> tuple[float, ...]:
        cos, sin = np.cos(np.pi / 2 * x), np.sin(np.pi / 2 * x)
        return cos[0] * cos[1], cos[0] * sin[1], sin[0]

    return sabba.Problem(objectives, [(0, 1)] * 2, 3)


def bent_sphere() -> sabba.Problem:
    def outside(x: Array) -> tuple[float, float]:
        return x[0] ** 2 + x[1] ** 2 + x[2], x[0] * x[1] * x[2]

    constraint = NonlinearConstraint(outside, [119, 300], np.inf)
    return sabba.Problem(lambda x: x, [(0, 10)] * 3, 3, constraints=constraint)


def ellipsoid_cutout() -> sabba.Problem:
    first, second = np.eye(3), np.roll(np.eye(3), -1, axis=0)
    ends = [-(first + share * (second - first)) for share in (0.1, 0.9)]
    centers, half = (ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / 2
    long, short = np.linalg.norm(half[0]), 0.4
    along = np.einsum("ki,kj->kij", half, half) / long**2
    shapes = np.eye(3) / short**2 + (1 / long**2 - 1 / short**2) * along

    def rows(x: Array) -> Array:
        return np.append(np.einsum("ki,kij,kj->k", x - centers, shapes, x - centers), x @ x)

    def slopes(x: Array) -> Array:
        return 2 * np.vstack([np.einsum("kij,kj->ki", shapes, x - centers), x])

    constraint = NonlinearConstraint(rows, [1, 1, 1, -np.inf], [np.inf] * 3 + [1], jac=slopes)
    stretch = np.diag([1.0, 10.0, 100.0])
    return sabba.Problem(
        lambda x: stretch @ x,
        [(-1.5, 1.5)] * 3,
        3,
        constraints=constraint,
        gradient=lambda x: stretch,
    )


def comet() -> sabba.Problem:
    def objectives(x: Array) -> tuple[float, ...]:
        shared, size = x[0] ** 3 * x[1] ** 2 - 10 * x[0], 1 + x[2]
        return size * (shared - 4 * x[1]), size * (shared + 4 * x[1]), 3 * size * x[0] ** 2

    return sabba.Problem(objectives, [(1, 3.5), (-2, 2), (0, 1)], 3)


def crane(steps: int = 100) -> sabba.Problem:
    """Optimal control, in place of the paper's sixth problem, which it does not define.

    A trolley carries a hanging load 4 m in 8 s and must end at rest. Each variable is its
    acceleration over one step. The objectives are the load's distance from the goal, its swing and
    the effort, each squared and averaged over time.
    """
    # The state is the trolley's place and speed, then the angle of a 3 m rope and its rate.
    rates = np.zeros((5, 5))
    rates[0, 1] = rates[2, 3] = rates[1, 4] = 1
    rates[3, 2:] = -9.81 / 3, -0.05, -1 / 3
    step = expm(rates * 8 / steps)
    response, responses = np.zeros((4, steps)), []
    for k in range(steps):
        response = step[:4, :4] @ response
        response[:, k] = step[:4, 4]
        responses.append(response)
    states = np.array(responses)
    maps = np.array([states[:, 0] + 3 * states[:, 2], states[:, 2], np.eye(steps)])
    goals = np.array([[4.0], [0.0], [0.0]])
    return sabba.Problem(
        lambda x: ((maps @ x - goals) ** 2).mean(axis=1),
        {f"u{k}": (-1.5, 1.5) for k in range(steps)},
        {"distance": "min", "swing": "min", "effort": "min"},
        constraints=LinearConstraint(states[-1], [4, 0, 0, 0], [4, 0, 0, 0]),
        gradient=lambda x: 2 / steps * np.einsum("jk,jki->ji", maps @ x - goals, maps),
    )


def four_patches() -> sabba.Problem:
    """DTLZ7 (Deb, Thiele, Laumanns and Zitzler), whose front has four pieces."""

    def objectives(x: Array) -> tuple[float, ...]:
        size = 2 + 9 * x[2]
        return x[0], x[1], 3 * size - (x[:2] * (1 + np.sin(3 * np.pi * x[:2]))).sum()

    return sabba.Problem(objectives, [(0, 1)] * 3, 3)


def curve() -> sabba.Problem:
    """Three distances from points on one line, so that the front is a curve."""
    centers = np.array([[0.0, 0.0], [0.4, 0.2], [1.0, 0.5]])
    return sabba.Problem(lambda x: ((x - centers) ** 2).sum(axis=1), [(-1, 2)] * 2, 3)


PAPER = {
    "convex sphere": convex_sphere,
    "concave sphere": concave_sphere,
    "bent sphere": bent_sphere,
    "ellipsoid cutout": ellipsoid_cutout,
    "comet": comet,
}
