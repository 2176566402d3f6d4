"""How well a set of points (n, m) stands for a reference front. Everything is minimised."""

from __future__ import annotations

import moocore
import numpy as np

from fidelity.box import Array
from fronts.band import epsilons


def epsilon(points: Array, reference: Array) -> float:
    """The additive epsilon indicator: the most by which the best point trails a reference point."""
    return float(epsilons(reference, points)[0].max())


def staircase_hausdorff(points: Array, reference: Array) -> float:
    """The Hausdorff distance, in the largest objective, between two fronts joined up by steps.

    These are the continuous fronts of Rivier and Congedo's Definition 8 and Theorem 2. Each is the
    edge of the region that its points dominate, so the distance is the larger of two epsilons.
    """
    if len(points) == 0:
        return np.inf
    return max(epsilon(points, reference), epsilon(reference, points))


def hypervolume(points: Array, corner: Array) -> float:
    """The volume that `points` dominate, up to `corner`."""
    return float(moocore.hypervolume(points, ref=corner)) if len(points) else 0.0
