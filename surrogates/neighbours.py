"""Nearest neighbours, among points that may be fewer than are asked for."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from fidelity.box import Array, Indices


def nearest(tree: KDTree, x: Array, count: int) -> tuple[Array, Indices]:
    """The distances and rows (len(x), k) of up to `count` points of `tree`, the nearest first."""
    return tree.query(x, k=np.arange(1, min(count, tree.n) + 1))
