"""The history of an iteration, in bounded memory, and the error bound that is read from it.

After k steps, the bound compares windows of steps: the last half [k/2, k], the quarter before it,
and the two halves of the last half. An output's *swing* in a window is its largest value there less
its smallest, so an oscillation cannot hide between two looks.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fidelity.box import Array, Mask

# Differences up to this share of a value's size are rounding.
ROUNDING = 1e-13
# Residuals are shares of the first. A further step may break a solver that is done: one whose
# residual is under the first of these and whose outputs are known to `_FLOOR`, or under the second.
# The residual alone is not enough, as a wild start makes the first one huge.
_SOLVED, _SURELY_SOLVED = 1e-12, 1e-24
# Under this share, a residual or a swing that no longer falls has met the solver's own precision.
_FLOOR = 1e-6
# An output that this small a residual has not moved does not depend on the iteration.
_UNMOVED = 1e-9
# With no residual to tell a pause from the end, an output must rest until this step.
PATIENCE = 1024
# The windows need this many steps to differ.
_FEWEST = 4
# What shrinks by less than this from one window to the next is not seen to converge.
_SHRINKING = 0.9
# Extrapolated remainders are multiplied by this, as convergence tends to slow down.
_SAFETY = 3.0
# A power law is recognised from this many steps on, by factors that agree within this share.
_REGULAR_STEPS, _REGULAR = 256, 0.1
# Past this many blocks of steps, neighbours are merged.
_BLOCKS = 128


@dataclass
class Trace:
    """The extremes of the outputs, and of the residual in a last column, over blocks of steps.

    Every block but the last holds `width` steps. A residual that was not given is NaN.
    """

    steps: int = 0
    width: int = 1
    first_residual: float = np.nan
    last: Array = field(default_factory=lambda: np.empty(0))
    previous: Array = field(default_factory=lambda: np.empty(0))
    low: list[Array] = field(default_factory=list)
    high: list[Array] = field(default_factory=list)

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Trace:
        trace = cls(**data)
        trace.low, trace.high = list(trace.low), list(trace.high)
        return trace

    def to_data(self) -> dict[str, Any]:
        return vars(self) | {"low": np.array(self.low), "high": np.array(self.high)}

    @property
    def values(self) -> Array:
        return self.last[:-1]

    @property
    def residual(self) -> float:
        """The last residual, as a share of the first."""
        return float(self.last[-1])

    def add(self, values: Array, residual: float) -> None:
        if not 0 < self.first_residual < np.inf:
            self.first_residual = residual
        now = np.append(values, residual and residual / self.first_residual)
        self.previous, self.last = self.last if self.steps else now, now
        if self.steps == _BLOCKS * self.width:
            self.low = list(np.fmin(self.low[::2], self.low[1::2]))
            self.high = list(np.fmax(self.high[::2], self.high[1::2]))
            self.width *= 2
        if self.steps % self.width == 0:
            self.low.append(self.last)
            self.high.append(self.last)
        else:
            self.low[-1] = np.fmin(self.low[-1], self.last)
            self.high[-1] = np.fmax(self.high[-1], self.last)
        self.steps += 1

    def extremes(self, start: float, end: float) -> tuple[Array, Array]:
        """The least and the most of each column, between two shares of the steps so far."""
        first, last = (max(int(share * self.steps) - 1, 0) // self.width for share in (start, end))
        window = slice(first, last + 1)
        return np.fmin.reduce(self.low[window]), np.fmax.reduce(self.high[window])

    def swing(self, start: float, end: float) -> Array:
        low, high = self.extremes(start, end)
        return (high - low)[:-1]

    def unmoved(self) -> Mask:
        return self.swing(0, 1) <= ROUNDING * np.abs(self.values)

    def solved(self) -> bool:
        if not self.residual <= _SOLVED:
            return False
        known = self.leftover() <= _FLOOR * np.abs(self.values)
        return self.residual <= _SURELY_SOLVED or bool(known.all())

    def leftover(self) -> Array:
        """The error that a tiny residual leaves. The roots allow for poor conditioning."""
        before = self.previous[-1]
        fall = self.residual / before if before > self.residual else float(self.residual > 0)
        move = np.abs(self.last - self.previous)[:-1]
        return np.sqrt(self.residual) * self.swing(0, 1) + _SAFETY * np.sqrt(fall) * move

    def circling(self) -> Mask:
        """The outputs that cover the same ground in the last half as in the quarter before."""
        (low, high), (old_low, old_high) = self.extremes(0.5, 1), self.extremes(0.25, 0.5)
        shared = np.minimum(high, old_high) - np.maximum(low, old_low)
        return (2 * shared >= np.maximum(high - low, old_high - old_low))[:-1]

    def regular(self) -> Mask:
        """The outputs whose swing has shrunk by one factor from each doubling to the next."""
        if self.steps < _REGULAR_STEPS:
            return np.zeros(len(self.values), dtype=bool)
        swings = np.array([self.swing(end / 2, end) for end in (1 / 4, 1 / 2, 1)])
        with np.errstate(divide="ignore", invalid="ignore"):
            first, second = swings[1:] / swings[:-1]
            return (np.maximum(first, second) < _SHRINKING) & (abs(second / first - 1) < _REGULAR)

    def stuck(self) -> Mask:
        """The outputs that go round without closing in, while the residual does not fall."""
        steady = self.swing(0.5, 1) >= 0.999 * self.swing(0.25, 0.5)
        falling = self.extremes(0.5, 1)[0][-1] < 0.999 * self.extremes(0, 0.5)[0][-1]
        return self.circling() & steady & (not falling)


def error_bound(trace: Trace, settled: float) -> Array:
    """How far each output may still move; infinite where the history does not tell.

    Nothing is believed until the residual has fallen to `settled` times the first. Without a
    residual, the output's swing in the last half must have fallen to that share of its whole swing.
    An output that has long converged as a steady power of k is believed sooner.
    """
    residual, rounding = trace.residual, ROUNDING * np.abs(trace.values)
    whole, recent = trace.swing(0, 1), trace.swing(0.5, 1)
    if trace.solved():
        return trace.leftover() + rounding
    regular = trace.regular()
    if trace.steps < _FEWEST or (residual > settled and not regular.any()):
        return np.full(len(whole), np.inf)
    late = trace.swing(0.75, 1)
    resting = late <= rounding
    # If each window shrinks as the last did, all that follow add up to these. The first is exact
    # for an error that falls as a power of k; the second sees a slow mode behind a fast one.
    tail = np.maximum(
        _remainder(recent, trace.swing(0.25, 0.5)), _remainder(late, trace.swing(0.5, 0.75))
    )
    tail = np.where(resting | trace.circling(), recent, tail)
    error = np.maximum(recent, _SAFETY * tail) + rounding
    if np.isnan(residual):
        return np.where(regular | _believed(trace, settled, resting), error, np.inf)
    error = np.maximum(error, _residual_bound(trace, whole, recent))
    believed = np.where(trace.unmoved(), residual <= _UNMOVED, regular | (residual <= settled))
    return np.where(believed, error, np.inf)


def _believed(trace: Trace, settled: float, resting: Mask) -> Mask:
    """Without a residual: the outputs that have slowed down, rather than stopped short."""
    whole = trace.swing(0, 1)
    slowed = trace.swing(0.5, 1) <= settled * whole
    if not resting.any():
        return slowed
    # An output that converged made ever smaller moves before it came to rest.
    away = np.maximum(np.abs(trace.low - trace.last), np.abs(trace.high - trace.last))[:, :-1]
    least = np.where(away > ROUNDING * np.abs(trace.values), away, np.inf).min(axis=0)
    waited = trace.steps >= PATIENCE and slowed.all()
    return slowed & (~resting | (least <= _FLOOR * whole) | waited)


def _residual_bound(trace: Trace, whole: Array, recent: Array) -> Array:
    """What is left of the residual may move an output as much as the part that was removed."""
    before, now = trace.extremes(0.5, 0.5)[1][-1], trace.extremes(0.9, 1)[1][-1]
    if now < _SHRINKING * before:
        return _SAFETY * np.maximum(recent * now / (before - now), whole * trace.residual)
    return np.sqrt(now) * whole if now <= _FLOOR else np.full(len(whole), np.inf)


def _remainder(last: Array, before: Array) -> Array:
    """The sum of the geometric series that goes on from `before`, `last`."""
    shrinks = last < _SHRINKING * before
    return np.where(shrinks, last * (last / np.where(shrinks, before - last, 1.0)), np.inf)
