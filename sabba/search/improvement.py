"""The acquisition that finds the answer: the expected maximin improvement of the measured front.

A design's maximin improvement is the additive epsilon by which the measured designs trail it
(Svenson and Santner). It is weighed by the chance that the design meets its limits.

The greatest gain halves the widest hole, which is the wrong place if two designs will go into that
hole. So where the number of designs to come is known, those of their best spread are favoured.
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr, ndtri

from fidelity.box import Array, Indices, Mask
from fronts.band import epsilon_matrix, epsilons, thin
from fronts.cover import choose_cover
from sabba.search.front_bounds import FrontBounds
from sabba.search.imagination import Imagination

_DRAWS = 32
# The candidates among which a batch is chosen.
_SHORTLIST = 200
# A design of the best spread goes first unless another gains this many times as much. However many
# share a hole, the most central of them gains two thirds of what its middle would.
_FAVOUR = 2.0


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

    def batch(self, bounds: FrontBounds, count: int, least: float, to_come: int = 0) -> Indices:
        """Up to `count` candidates that each gain over `least`, once those before are believed.

        `to_come` is the number of designs still to be chosen in all, if that is known.
        """
        value, favour = self(bounds), np.zeros(len(bounds.center))
        favour[self._best_spread(bounds, to_come)] = np.log(_FAVOUR)
        rows = np.flatnonzero(value > np.log(least))
        best = rows[np.argsort(-(value + favour)[rows], kind="stable")[: _SHORTLIST // 2]]
        if count == 1 or len(rows) == 0:
            return best[:1]
        foot = bounds.center - (bounds.center.mean(axis=1) + value.clip(-1e3))[:, None]
        best = np.r_[best, rows[favour[rows] > 0]]
        rows = np.union1d(best, bounds.spread_out(foot, rows, _SHORTLIST))
        imagined, front = Imagination(bounds, rows), self._front
        chosen: list[int] = []
        for _ in range(count):
            value = self._value(now := imagined.bounds(), front)
            value[chosen] = -np.inf
            if not (gains := value > np.log(least)).any():
                break
            chosen.append(i := int(np.where(gains, value + favour[rows], -np.inf).argmax()))
            imagined.observe(i, np.zeros(len(bounds.units)))
            if now.likely[i] or len(front) == 0:
                front = np.vstack([front, now.candidates.center[i, : bounds.m]])
        return rows[chosen]

    def _best_spread(self, bounds: FrontBounds, count: int) -> Indices:
        """Up to `count` candidates that, with the measured front, trail the expected one least."""
        rows = bounds.core
        if count < 2 or len(rows) <= count or len(self._front) == 0:
            return rows[:0]
        front = bounds.center[rows]
        across = (2 * _SHORTLIST) ** (1 / max(bounds.m - 1, 1))
        rows = rows[thin(front, max(np.ptp(front, axis=0).sum() / across, 1e-9))]
        points, best = bounds.center[rows], list[int]()
        trailed = epsilons(points, self._front / bounds.scale.tolerance)[0]
        behind, ties = epsilon_matrix(points, points), np.zeros(len(rows))
        low, high = 0.0, float(trailed.max())
        while high - low > high / 20 > 1e-9:
            holes = trailed > (middle := (low + high) / 2)
            if len(cover := choose_cover(behind[holes] <= middle, points[holes], ties)) <= count:
                best, high = cover, middle
            else:
                low = middle
        return rows[best]

    def _value(self, bounds: FrontBounds, front: Array) -> Array:
        deviations, tolerance = bounds.predictor.belief.deviations, bounds.scale.tolerance
        excess, side = bounds.excess, bounds.excess_error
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
