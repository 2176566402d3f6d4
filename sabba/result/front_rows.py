"""The rows of a result's front: which are its level tails, and which one a chosen point is on."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Mask
from fronts.band import HEIGHT, beyond
from sabba.result.records import ResultRecord

# Rounding, in tolerances.
_SLACK = 1e-4


def tails(result: ResultRecord) -> Mask:
    """The rows in `front.gaps` that lie beyond the front's ends. The others are its breaks."""
    gaps = result.front.gaps
    if not gaps.any():
        return gaps.copy()
    rows = result.schema.outputs.flip(result.front.estimate) / result.tolerance
    # A ray on which the band has no bound has no estimate either.
    with np.errstate(invalid="ignore"):
        return gaps & beyond(rows, rows[~gaps & np.isfinite(rows).all(axis=1)])


def row_at(result: ResultRecord, point: Array, stride: float = 0.0) -> int:
    """The row of `front.estimate` nearest to `point`, which must be on the front or a tail.

    `stride` is how far apart the rows may be, in tolerances.
    """
    front, tolerance = result.front, result.tolerance
    distance = (np.abs(front.estimate - point) / tolerance).max(axis=1)
    row = int(distance.argmin())
    band = np.abs(front.pessimistic - front.optimistic)[row, 0] / tolerance[0]
    if distance[row] > max(band, HEIGHT, stride) + _SLACK:
        raise ValueError(
            f"point {point} is {distance[row]:.3g} tolerances from the front; choose one on "
            f"front.estimate, such as {front.estimate[row]}"
        )
    if front.gaps[row] and not tails(result)[row]:
        raise ValueError(
            f"point {point} lies in a gap of the front, where there is no design; choose a row "
            "of front.estimate[~front.gaps]"
        )
    return row
