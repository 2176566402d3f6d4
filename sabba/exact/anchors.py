"""The ends of an exact problem's front, also where it is a speck within wide bounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fidelity.box import Array
from fronts.anchors import Anchors, find_anchors
from sabba.exact.solver import MOST_FOCUSES, Solver

UNRESOLVED = "If a front may lie within a millionth of the variables' ranges, narrow their bounds."


def focused_anchors(solver: Solver, caps: Array | None = None) -> Anchors:
    """`find_anchors`, with a closer look before an objective is taken to have no extent."""
    spread, anchors = solver.spread, find_anchors(solver, caps)
    for _ in range(MOST_FOCUSES):
        if not solver.focus(anchors.best().design, anchors.flat):
            break
        anchors = find_anchors(solver, caps)
    return replace(anchors, scale=np.where(anchors.flat, spread, anchors.scale))
