"""The acquisition that finds the answer: the expected maximin improvement of the measured front.

A design's maximin improvement is the additive epsilon by which the measured designs trail it
(Svenson and Santner). It is weighed by the chance that the design meets its limits.
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr, ndtri

from fidelity.box import Array, Indices, Mask
from fronts.band import epsilons
from sabba.search.front_bounds import FrontBounds
from sabba.search.imagination import Imagination

_DRAWS = 32
# The candidates among which a batch is chosen.
_SHORTLIST = 200


class Improvement:
    """`run` marks the measured designs that the simulator has run, unlike those a user added."""

    def __init__(self, bounds: FrontBounds, run: Mask, rng: np.random.Generator) -> None:
        self._run = np.flatnonzero(run)
        self._front = bounds.candidates.center[self._run[bounds.likely[self._run]], : bounds.m]
        # A Latin hypercube of normal draws, in half-widths.
        scores = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS) / bounds.predictor.belief.deviations
        self._draws = rng.permuted(np.tile(scores, (bounds.m, 1)), axis=1).T[:, None]

    def __call__(self, bounds: FrontBounds) -> Array:
        """The logarithm of each candidate's expected gain, in tolerances."""
        value = self._value(bounds, self._front)
        value[self._run] = -np.inf
        return value

    def batch(self, bounds: FrontBounds, count: int, least: float) -> Indices:
        """Up to `count` candidates that each gain over `least`, once those before are believed."""
        value = self(bounds)
        rows = np.flatnonzero(value > np.log(least))
        best = rows[np.argsort(-value[rows], kind="stable")[: _SHORTLIST // 2]]
        if count == 1 or len(rows) == 0:
            return best[:1]
        foot = bounds.center - (bounds.center.mean(axis=1) + value.clip(-1e3))[:, None]
        rows = np.union1d(best, bounds.spread_out(foot, rows, _SHORTLIST))
        imagined, front = Imagination(bounds, rows), self._front
        chosen: list[int] = []
        for _ in range(count):
            value = self._value(now := imagined.bounds(), front)
            value[chosen] = -np.inf
            if value[i := int(value.argmax())] <= np.log(least):
                break
            chosen.append(i)
            imagined.observe(i, np.zeros(len(bounds.units)))
            if now.likely[i] or len(front) == 0:
                front = np.vstack([front, now.candidates.center[i, : bounds.m]])
        return rows[chosen]

    def _value(self, bounds: FrontBounds, front: Array) -> Array:
        deviations, tolerance = bounds.predictor.belief.deviations, bounds.scale.tolerance
        excess = bounds.excess
        side = np.where(excess > 0, excess - bounds.least_excess, bounds.most_excess - excess)
        room = np.divide(-excess, side, out=np.where(excess > 0, -1e9, 1e9), where=side > 0)
        chance = log_ndtr(deviations * room).sum(axis=1) + np.log(0.5) * ~bounds.candidates.works
        chance[~(bounds.candidates.may_work & bounds.touches)] = -np.inf
        if len(front) == 0:
            # Any feasible design gains a whole front, which is some tens of tolerances.
            return chance + np.log(1e3)
        front = front / tolerance
        rows = np.flatnonzero(bounds.possible & (epsilons(bounds.lower, front)[0] > 0))
        center, gain = bounds.center[rows], np.zeros(len(chance))
        below, above = center - bounds.lower[rows], bounds.upper[rows] - center
        draws = center + self._draws * np.where(self._draws < 0, below, above)
        gains = epsilons(draws.reshape(-1, bounds.m), front)[0].reshape(_DRAWS, -1).clip(0)
        inside = bounds.outputs.of_interest(draws * tolerance, draws * tolerance)
        gain[rows] = (gains * inside).mean(axis=0)
        return chance + np.log(np.maximum(gain, 1e-300))
