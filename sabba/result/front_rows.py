"""The rows of a result's front: which are its level tails, its knee, and a chosen point's row."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Mask
from fronts.band import HEIGHT, beyond
from fronts.knee import SampledKnee, sampled_knee
from sabba.result.records import Front, ResultRecord

# Rounding, in tolerances.
_SLACK = 1e-4
_MOST_CURVED = 3
_NO_CURVATURE = (
    "With four or more objectives the front's curvature cannot be told from its designs, so no "
    "knee is sought; this is the design whose worst objective is best, as a share of its range."
)


def has_curve(result: ResultRecord) -> bool:
    """Whether the objectives are few enough for the front to be estimated between the designs."""
    return result.schema.outputs.m <= _MOST_CURVED


def curve_of(result: ResultRecord) -> Front:
    """The front, with no rows where the result has none."""
    return result.front or Front.empty(result.schema.outputs.m)


def knee_among(points: Array) -> SampledKnee:
    """The balanced one of `points` (n, m), which are minimised and scaled by the front's extent."""
    m = points.shape[1]
    if m <= _MOST_CURVED:
        return sampled_knee(points)
    best = int(np.lexsort((points.sum(axis=1), points.max(axis=1)))[0])
    return SampledKnee(best, np.full(m, 1 / m), np.nan, False, _NO_CURVATURE)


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
