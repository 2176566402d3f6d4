"""Checks a result against the truth: each part of the promise, and how good its designs are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.spatial import KDTree

import sabba
from experiments.problems.reference import RESOLUTION, ROUNDING, Reference
from fidelity.box import Array, Mask
from fronts.band import MOST_OBJECTIVES, epsilons
from fronts.indicators import epsilon, hypervolume

# A run may converge at this many times the tolerance that `rtol` asked of the true extent.
_LOOSEST = 1.25
# A miss by more than this share is gross.
_GROSS = 0.25
# Rays that are searched at once, when the reference does not settle them.
_SEARCHED = 48


class Score(NamedTuple):
    """The additive epsilon as a share of the true extent, and the share of the true hypervolume."""

    distance: float
    hypervolume: float


def score(values: Array, front: Array) -> Score:
    """Hypervolume is up to 1.1 in each objective, with the true `front` scaled to the unit cube."""
    if len(values) == 0:
        return Score(np.inf, 0.0)
    ideal, extent, corner = front.min(axis=0), np.ptp(front, axis=0), np.full(front.shape[1], 1.1)
    values, front = (values - ideal) / extent, (front - ideal) / extent
    if front.shape[1] > 4:  # The hypervolume of a dense front would take hours.
        return Score(epsilon(values, front), np.nan)
    return Score(epsilon(values, front), hypervolume(values, corner) / hypervolume(front, corner))


class Truth(Protocol):
    """What the judge needs of a case."""

    noise: Any
    whole: Reference
    reference: Reference

    def allowed(self, x: Array) -> Mask: ...
    def score(self, x: Array) -> Score: ...


@dataclass(frozen=True)
class Judgement:
    """A tolerance here is `result.achieved`. Where nothing is `promised`, the parts are NaN.

    Attributes:
        distance, hypervolume: The `Score` of `result.x`.
        front_distance, front_hypervolume: That of `result.front.x`; NaN if the result has none.
        achieved: The largest tolerance, as a share of the true extent.
        extent: The most by which a converged run overstated the extent, which loosens `rtol`.
        values: The largest true error of a reported design, as a share of its stated error.
        width: The largest stated error, in tolerances.
        coverage: The most by which the best design trails a true Pareto point, over two tolerances.
        curve: The largest distance from a true Pareto point to the estimate, in tolerances.
        outside: How far the true front lies outside the band, in tolerances.
        breach: The most by which a reported design truly breaks a noisy limit, in margins. It is
            infinite for an exact limit or a constraint, and for a design that was never run.
    """

    promised: bool
    distance: float
    hypervolume: float
    front_distance: float
    front_hypervolume: float
    achieved: float = np.inf
    extent: float = np.nan
    values: float = np.nan
    width: float = np.nan
    coverage: float = np.nan
    curve: float = np.nan
    outside: float = np.nan
    breach: float = np.nan

    @property
    def misses(self) -> dict[str, float]:
        """The parts that fail, each with the share by which it does."""
        over = {name: getattr(self, name) - 1 for name in ("values", "width", "coverage", "curve")}
        over |= {"outside": self.outside, "breach": self.breach}
        over["extent"] = self.extent / _LOOSEST - 1
        return {name: share for name, share in over.items() if share > 1e-9}

    @property
    def holds(self) -> bool:
        """Whether a promise was made and is true, at whatever tolerance."""
        return self.promised and set(self.misses) <= {"extent"}

    @property
    def false(self) -> bool:
        return bool(self.misses)

    @property
    def gross(self) -> bool:
        return any(share > _GROSS for share in self.misses.values())


def judge(result: sabba.Result, case: Truth) -> Judgement:
    converged, predicted = result.status == "converged", getattr(result.front, "x", None)
    achieved = getattr(result, "achieved", None)
    if achieved is None:
        achieved = result.tolerance if converged else np.inf
    if predicted is None:
        scores = (*case.score(result.x), np.nan, np.nan)
    else:
        scores = (*case.score(result.x), *case.score(_finite(predicted)))
    if converged and not np.isfinite(achieved).all():
        achieved = result.tolerance
    if not np.isfinite(achieved).all():
        return Judgement(False, *scores)
    extent, rtol = case.reference.extent, result.settings.get("rtol")
    unit = np.maximum(achieved, RESOLUTION * extent)
    asked = converged and rtol is not None
    return Judgement(
        True,
        *scores,
        achieved=float(np.max(achieved / extent)),
        extent=float(np.max(result.tolerance / extent / rtol)) if asked else np.nan,
        **_designs(result, case, unit),
        **(_band(result, case, unit) if len(unit) <= MOST_OBJECTIVES else {}),
    )


def _designs(result: sabba.Result, case: Truth, unit: Array) -> dict[str, float]:
    if len(result.x) == 0:
        return {"coverage": np.inf}
    space, outputs = case.whole.space, result.schema.outputs
    m, true = space.m, space.function(result.x)
    margins = np.array([result.margins.get(name, 0.0) for name in outputs.names])
    margins = margins * (case.noise is not None)
    miss = np.abs(true[:, :m] - outputs.flip(result.values))
    miss -= 1e-9 * unit + ROUNDING * np.abs(true[:, :m])
    broken = true[~space.meets(true)]
    breach = ((broken - space.caps) / margins.clip(ROUNDING)).max(initial=0.0)
    run = result.measured.all() or not result.settings.get("verify", True)
    if not (run and case.allowed(result.x).all()) or (len(broken) and case.noise is None):
        breach = np.inf

    def trailing(points: Array) -> Array:
        return epsilons(points / unit, true[:, :m] / unit)[0]

    wanted = case.reference
    if margins.any():
        wanted = wanted.within(wanted.space.caps - margins)
    # A surface is too sparse to hold the point that is covered worst, so that is searched for.
    wanted = wanted.seeking(trailing) if m > 2 else wanted
    return {
        "values": float((miss.clip(0) / np.maximum(result.errors, 1e-12 * unit)).max()),
        "width": float((result.errors / unit).max()),
        "coverage": float(trailing(wanted.values).max(initial=0.0) / 2),
        "breach": float(breach),
    }


def _band(result: sabba.Result, case: Truth, unit: Array) -> dict[str, float]:
    # A ray without a bound claims nothing; the curve still has to be near the whole front.
    estimate, optimistic, pessimistic = (
        _finite(result.schema.outputs.flip(curve)) / unit
        for curve in (result.front.estimate, result.front.optimistic, result.front.pessimistic)
    )
    if len(estimate) == 0:
        return {"curve": np.inf}
    rows, known = KDTree(estimate), case.reference

    def apart(points: Array) -> Array:
        return rows.query(points / unit, p=np.inf)[0]

    def lead(points: Array) -> Array:
        """By how much each point strictly dominates some point of the optimistic front."""
        return -epsilons(-points / unit, -optimistic)[0]

    # A point far from the estimate counts only if the search finds none that dominates it.
    far = np.argsort(-apart(known.values))[:_SEARCHED]
    curve = known.towards(known.values[far[apart(known.values[far]) > 1]], unit).values
    ahead = known.seeking(lead) if known.space.m > 2 and len(optimistic) else known
    slack = 2 * RESOLUTION * float((case.whole.extent / unit).max())
    whole = case.whole.including(result.x[case.allowed(result.x)])
    outside = max(lead(ahead.values).max(), _unattained(pessimistic, whole, unit, slack))
    return {"curve": float(apart(curve).max()), "outside": float(outside - slack)}


def _unattained(pessimistic: Array, known: Reference, unit: Array, slack: float) -> float:
    """The most by which the best design trails a point of the pessimistic front.

    A point between two of the reference seems unattained. So the worst are searched for, and the
    worst of all once more from many starts, before it counts.
    """
    searches = np.zeros(len(pessimistic), dtype=int)
    while len(pessimistic):
        behind = epsilons(pessimistic, known.values / unit)[0]
        worst = np.argsort(-behind)
        if behind[worst[0]] <= slack or searches[worst[0]] == 2:
            return float(behind[worst[0]])
        if searches[worst[0]]:
            worst = worst[0]
            known = known.insisting(pessimistic[worst] * unit, unit)
        else:
            worst = worst[(behind[worst] > slack) & (searches[worst] == 0)][:_SEARCHED]
            known = known.towards(pessimistic[worst] * unit, unit)
        searches[worst] += 1
    return -np.inf


def _finite(rows: Array) -> Array:
    return rows[np.isfinite(rows).all(axis=1)]
