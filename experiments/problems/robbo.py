"""The ROBBO paper's problems. It gives no parameters for its case studies, so those are ours."""

from __future__ import annotations

import numpy as np
from scipy.optimize import NonlinearConstraint

import sabba
from fidelity.box import Array
from fronts.anchors import Anchors, find_anchors
from sabba.exact.model import Model
from sabba.exact.solver import STARTS, Solver


def p_norm(p: float) -> sabba.Problem:
    """Problem (31). Its front is convex for p < 1, straight for p = 1 and concave for p > 1."""
    outside = NonlinearConstraint(lambda x: (x**p).sum() ** (1 / p), 10, np.inf)
    return sabba.Problem(lambda x: x, [(0, 12)] * 2, 2, constraints=outside)


def between(first: tuple[float, float], last: tuple[float, float]) -> sabba.Problem:
    """A convex front with the given anchors, for the paper's figures that depend on them alone."""
    (a, b), (c, d) = first, last
    return sabba.Problem(
        lambda x: (a + (c - a) * x[0] ** 2, d + (b - d) * (1 - x[0]) ** 2), [(0, 1)], 2
    )


def path_following(steps: int = 12) -> sabba.Problem:
    """Two axes, each limited to 1 m/s^2, go from rest to rest along a quarter circle of 2 cm.

    The variables are the time taken and each axis's acceleration in each step. The objectives are
    the mean squared distance from the circle, in cm^2, and the time, in s. In these units their
    ranges are alike; otherwise NBI's rays would be those of the epsilon-constraint method.
    """
    radius = 2.0
    lag = np.subtract.outer(np.arange(1, 2 * steps + 1) / 2, np.arange(steps))
    # What a unit acceleration in each step has added to the place, after every half step.
    travel = (np.maximum(lag, 0) ** 2 - np.maximum(lag - 1, 0) ** 2) / 2

    def motion(x: Array) -> tuple[Array, Array]:
        pushes = x[1:].reshape(steps, 2)
        return [radius, 0] + 100 * (x[0] / steps) ** 2 * travel @ pushes, pushes.mean(axis=0)

    def objectives(x: Array) -> tuple[float, float]:
        return np.mean((np.hypot(*motion(x)[0].T) - radius) ** 2), x[0]

    def arrival(x: Array) -> Array:
        places, speed = motion(x)
        return np.append(places[-1] - [0, radius], speed)

    pushes = {f"a{axis}{k}": (-1, 1) for k in range(steps) for axis in "xy"}
    return sabba.Problem(
        objectives,
        {"duration": (0.2, 0.38), **pushes},
        {"error": "min", "time": "min"},
        constraints=NonlinearConstraint(arrival, 0, 0),
    )


def reactor() -> sabba.Problem:
    """The steady states of the textbook cooled tank reactor, in which A turns into B.

    It holds 100 l and is fed 1 mol/l at 350 K. The production of B, in mol/min, is traded against
    a cost: 0.2 for each litre of feed, and more the further the coolant is chilled below 320 K.
    """

    def balances(x: Array) -> tuple[float, float]:
        flow, coolant, temperature, left = x
        rate = 7.2e10 * np.exp(-8750 / temperature) * left
        heat = 5e4 * rate + 5e4 / 100 * (coolant - temperature)
        return flow / 100 * (1 - left) - rate, flow / 100 * (350 - temperature) + heat / 239

    def objectives(x: Array) -> tuple[float, float]:
        flow, coolant, _, left = x
        return flow * (1 - left), 0.2 * flow + 0.01 * (320 - coolant) ** 2

    return sabba.Problem(
        objectives,
        {"flow": (50, 150), "coolant": (270, 320), "temperature": (300, 385), "left": (0, 1)},
        {"production": "max", "cost": "min"},
        constraints=NonlinearConstraint(balances, 0, 0),
    )


def prepared(problem: sabba.Problem, starts: int = STARTS, seed: int = 0) -> tuple[Solver, Anchors]:
    """A solver and the anchors, which the baselines start from."""
    solver = Solver(Model(problem, "a baseline"), seed, starts)
    return solver, find_anchors(solver)
