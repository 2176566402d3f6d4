"""Checks a result against the truth: each part of the promise, in tolerances."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

import sabba
from fidelity.box import Array
from fronts.band import epsilons

# A reference front's spacing, in tolerances, is excused up to this. More means a front of points.
_MOST_EXCUSED = 0.1


@dataclass(frozen=True)
class Judgement:
    """The promise holds when `values`, `width`, `coverage` and `curve` are at most 1, `outside` is
    at most 0, and the designs are `feasible`.

    Attributes:
        values: The largest true error of a reported design, as a share of its stated error.
        width: The largest stated error, as a share of the tolerance.
        coverage: The most by which the best design trails a true Pareto point, over two tolerances.
        outside: How far the true front lies outside the band, in tolerances.
        curve: The largest distance from a true Pareto point to the estimate, in tolerances.
        extent: The most by which the run overstated the front's extent, which loosens `rtol`.
    """

    values: float
    width: float
    coverage: float
    outside: float
    curve: float
    feasible: bool
    extent: float = 1.0

    @property
    def holds(self) -> bool:
        shares = max(self.values, self.width, self.coverage, self.curve)
        return shares <= 1 + 1e-9 and self.outside <= 1e-9 and self.feasible


def judge(
    result: sabba.Result,
    truth: Callable[[Array], Array],
    front: Array,
    covered: Array | None = None,
) -> Judgement:
    """`truth` gives all outputs of designs, and `front` is the true front, densely; both minimised.

    With limits, `covered` is the front of the designs that meet them by the result's margins.
    """
    outputs, tolerance = result.schema.outputs, result.tolerance
    m, rtol = outputs.m, result.settings.get("rtol")
    if len(result.x) == 0 or len(result.front.estimate) == 0:
        return Judgement(np.inf, np.inf, np.inf, np.inf, np.inf, False)
    true = truth(result.x)
    miss = np.abs(true[:, :m] - outputs.flip(result.values)) - 1e-9 * tolerance
    front = front / tolerance
    estimate, optimistic, pessimistic = (
        outputs.flip(curve) / tolerance
        for curve in (result.front.estimate, result.front.optimistic, result.front.pessimistic)
    )
    # A true point beats the optimistic front if it strictly dominates one of its points. The
    # pessimistic front must be attained, up to the spacing of the reference points.
    beaten = -epsilons(optimistic, front)[0].min()
    spacing = (
        np.median(KDTree(front).query(front, k=2, p=np.inf)[0][:, -1]) if len(front) > 1 else 0
    )
    unattained = epsilons(pessimistic, front)[0].max() - min(spacing, _MOST_EXCUSED)
    wanted = front if covered is None else covered / tolerance
    return Judgement(
        values=float((miss / np.maximum(result.errors, 1e-300)).clip(0, 1e9).max()),
        width=float((result.errors / tolerance).max()),
        coverage=float(epsilons(wanted, true[:, :m] / tolerance)[0].max(initial=0.0) / 2),
        outside=float(max(beaten, unattained)),
        curve=float(KDTree(estimate).query(front, p=np.inf)[0].max()),
        feasible=bool((outputs.excess(sabba.Box(true)).center <= 0).all()),
        extent=1.0
        if rtol is None
        else float(np.max(1 / (rtol * np.ptp(front, axis=0).clip(1e-9)))),
    )
