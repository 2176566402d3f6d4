"""Families whose Pareto set is a known curve through the cube, with trouble on it or beside it.

The first variable is the place along the curve. Both objectives are a trade-off in that place, plus
a loss that is least on the curve.
"""

from __future__ import annotations

import numpy as np

from experiments.problems.cases import Case, outputs
from experiments.problems.families.disguise import disguised, variables
from fidelity.box import Array

_POINTS = 4001
# How far the Pareto set stays from the edge of a jump, so that rounding cannot cross it.
_CLEAR = 1e-12


class _Ridge:
    """A curve that swings by up to `swing` in each variable, and a trade-off of extent 1 on it."""

    def __init__(self, rng: np.random.Generator, swing: float) -> None:
        rest = variables(rng) - 1
        self._middle, self._swing = rng.uniform(0.35, 0.65, rest), swing * rng.uniform(0.4, 1, rest)
        self._pace, self._phase = rng.uniform(2, 5, rest), rng.uniform(0, 2 * np.pi, rest)
        self._weights = rng.uniform(0.5, 1.5, (rest, 2)) / rest
        # The front ends at the bottoms of two bowls, or at the bounds, bent either way.
        self._bowls, self._bend = rng.random() < 0.5, rng.uniform(-0.6, 0.8)
        self.ends = (rng.uniform(0.05, 0.3), rng.uniform(0.7, 0.95)) if self._bowls else (0.0, 1.0)

    def place(self, x: Array) -> Array:
        return (x[..., 0] - self.ends[0]) / (self.ends[1] - self.ends[0])

    def trade_off(self, x: Array) -> Array:
        s = self.place(x)
        if self._bowls:
            return outputs(s**2, (1 - s) ** 2)
        return outputs(s, (1 - s) * (1 - self._bend * s))

    def away(self, x: Array) -> Array:
        return x[..., 1:] - self._curve(x[..., :1])

    def loss(self, terms: Array) -> Array:
        return terms @ self._weights

    def designs(self, *further: float) -> Array:
        """The curve, densely, and at `further` places."""
        places = np.r_[np.linspace(0, 1, _POINTS), further][:, None]
        first = self.ends[0] + places * (self.ends[1] - self.ends[0])
        return np.c_[first, self._curve(first)]

    def _curve(self, first: Array) -> Array:
        return self._middle + self._swing * np.sin(self._pace * first + self._phase)


def valley(rng: np.random.Generator) -> Case:
    """A curved valley whose sides rise with a curvature of 10 to 10,000 extents."""
    ridge, steepness = _Ridge(rng, 0.25), 10 ** rng.uniform(1, 4)

    def function(x: Array) -> Array:
        return ridge.trade_off(x) + steepness * ridge.loss(ridge.away(x) ** 2)

    return Case(disguised(f"valley of {steepness:.0f}", function, ridge.designs(), rng))


def kink(rng: np.random.Generator) -> Case:
    """A crease along the whole Pareto set, a corner in the front, and pointed ends."""
    ridge, slope = _Ridge(rng, 0.15), rng.uniform(0.5, 3)
    corner, height = rng.uniform(0.2, 0.8, 2)
    rest = ridge.designs().shape[1] - 1
    creased = np.r_[True, rng.random(rest - 1) < 0.5]

    def function(x: Array) -> Array:
        s, away = ridge.place(x), ridge.away(x)
        second = np.interp(s, [-1, 0, corner, 1, 2], [2, 1, height, 0, 1])
        return outputs(np.abs(s), second) + slope * ridge.loss(
            np.where(creased, abs(away), away**2)
        )

    return Case(disguised("kink", function, ridge.designs(corner), rng), smooth=False)


def jump(rng: np.random.Generator) -> Case:
    """One objective jumps: across the front, beside the Pareto set, or right along it."""
    ridge, kind = _Ridge(rng, 0.15), str(rng.choice(["across", "beside", "along"]))
    height, place, gap = rng.uniform(0.15, 0.6), rng.uniform(0.25, 0.75), rng.uniform(0.03, 0.15)
    # A jump that cuts off the floor of the valley moves the Pareto set to its edge.
    edge = -gap if kind == "along" else gap
    designs = ridge.designs(place + _CLEAR, place - _CLEAR)
    designs[:, 1] += min(edge - _CLEAR, 0)

    def function(x: Array) -> Array:
        away = ridge.away(x)
        over = ridge.place(x) < place if kind == "across" else away[..., 0] > edge
        # Along the edge both jump, or the far side would hold a second front.
        rise = height * outputs(kind == "along", 1.0)
        return ridge.trade_off(x) + 2 * ridge.loss(away**2) + over[..., None] * rise

    return Case(disguised(f"jump {kind}", function, designs, rng), smooth=False)


def penalty(rng: np.random.Generator) -> Case:
    """Beside the Pareto set, the simulator gives up and returns 100 to 1e10 extents."""
    ridge, value, gap = _Ridge(rng, 0.15), 10 ** rng.uniform(2, 10), rng.uniform(0.05, 0.2)

    def function(x: Array) -> Array:
        away = ridge.away(x)
        return np.where(away[..., :1] > gap, value, ridge.trade_off(x) + 2 * ridge.loss(away**2))

    return Case(disguised(f"penalty of {value:.0e}", function, ridge.designs(), rng), smooth=False)
