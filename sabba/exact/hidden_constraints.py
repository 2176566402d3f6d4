"""The edge of a region where the function fails, found by bisection and taken as a plane."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array
from fidelity.provider import SimulationError
from sabba.exact.model import Model

# The edge's slant is measured from this far inside it, over lines this many times as long.
_BACK = 1e-4
_REACH = 300
_HALVINGS = 18
# The plane stands this far inside the edge, so that designs on it have values.
_CLEARANCE = 1e-7


def plane_near(model: Model, good: Array, bad: Array) -> Array | None:
    """``[normal, offset]``, with ``normal . u <= offset`` on the good side of the nearest edge."""
    length = float(np.linalg.norm(bad - good))
    if not 0 < length < np.inf:
        return None
    toward = (bad - good) / length
    halvings = int(np.clip(np.log2(length / _CLEARANCE), 0, 40)) + 2
    edge = good + toward * _distance(model, good, toward, length, halvings)
    inside = np.clip(edge - _BACK * toward, model.lower, model.upper)
    if not _works(model, inside):
        return None
    # A plane that lies t away along an axis has 1 / t as its normal's part along that axis.
    normal = np.zeros(len(good))
    for j, axis in enumerate(np.eye(len(good))):
        for sign, room in ((1, model.upper[j] - inside[j]), (-1, inside[j] - model.lower[j])):
            reach = min(_REACH * _BACK, room)
            if reach > 0 and not _works(model, inside + sign * reach * axis):
                distance = _distance(model, inside, sign * axis, reach, _HALVINGS)
                normal[j] += sign / max(distance, _CLEARANCE)
    normal = normal / np.linalg.norm(normal) if normal.any() else toward
    return np.r_[normal, normal @ edge - _CLEARANCE]


def _distance(model: Model, start: Array, direction: Array, far: float, halvings: int) -> float:
    """How far from `start` the function still works, given that it fails at `far`."""
    near = 0.0
    for _ in range(halvings):
        middle = (near + far) / 2
        near, far = (middle, far) if _works(model, start + middle * direction) else (near, middle)
    return near


def _works(model: Model, u: Array) -> bool:
    try:
        model.rows(u)
    except SimulationError:
        return False
    return True
