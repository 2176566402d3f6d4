"""Design variables, and the one conversion between the user's units and the unit cube."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array
from fidelity.labels import in_order
from sabba.checks import interval

MAX_VARIABLES = 10_000


@dataclass(frozen=True)
class Continuous:
    """A real variable between two bounds. A plain ``(low, high)`` means the same."""

    low: float
    high: float
    kind: ClassVar[str] = "continuous"


@dataclass(frozen=True)
class Integer(Continuous):
    """A whole number from `low` to `high`, both included."""

    kind: ClassVar[str] = "integer"


@dataclass(frozen=True)
class Log(Continuous):
    """A positive variable, searched evenly in its logarithm."""

    kind: ClassVar[str] = "log"


KINDS = {kind.kind: kind for kind in (Continuous, Integer, Log)}


class Variables:
    """The named variables of a problem.

    Inside, a design is a point `u` with one coordinate in [0, 1] for each variable that is not
    held fixed by equal bounds. Each value of an integer owns an equal share of that interval. A
    variable with an infinite bound keeps its own scale, between `lower` and `upper`.
    """

    def __init__(self, variables: Mapping[str, Any] | Sequence[Any]) -> None:
        named = _named(variables)
        self.names = tuple(named)
        self.specs = tuple(_checked(name, spec) for name, spec in named.items())
        self.low = np.array([spec.low for spec in self.specs], dtype=float)
        self.high = np.array([spec.high for spec in self.specs], dtype=float)
        self.free = self.low < self.high
        self.dimension = int(self.free.sum())
        self.integer = np.array([isinstance(s, Integer) for s in self.specs])[self.free]
        self.log = np.array([isinstance(s, Log) for s in self.specs])[self.free]
        low = self._warp(self.low[self.free]) - 0.5 * self.integer
        high = self._warp(self.high[self.free]) + 0.5 * self.integer
        finite = np.isfinite(low) & np.isfinite(high)
        self.bounded = bool(finite.all())
        self.lower, self.upper = np.where(finite, 0.0, low), np.where(finite, 1.0, high)
        self._origin, self._width = np.where(finite, low, 0.0), np.where(finite, high - low, 1.0)
        self.least_step = self.integer / self._width

    def __len__(self) -> int:
        return len(self.names)

    @property
    def count(self) -> float:
        """The number of distinct designs: finite only when every free variable is an integer."""
        return float(math.prod(map(int, self._width))) if self.integer.all() else np.inf

    def grid(self) -> Array:
        """Every design of a problem whose `count` is finite."""
        cells = np.indices(self._width.astype(int).tolist()).reshape(self.dimension, -1).T
        return (cells + 0.5) / self._width

    def to_user(self, u: ArrayLike) -> Array:
        """Designs (..., dimension) in the user's units (..., len), never outside their bounds."""
        u = np.asarray(u, dtype=float)
        free = self._origin + u * self._width
        free[..., self.log] = np.exp(free[..., self.log])
        free[..., self.integer] = np.floor(free[..., self.integer] + 0.5)
        low, high = self.low[self.free], self.high[self.free]
        free = np.where(u <= self.lower, low, np.where(u >= self.upper, high, free))
        x = np.broadcast_to(self.low, (*u.shape[:-1], len(self))).copy()
        x[..., self.free] = np.clip(free, low, high)
        return x

    def to_unit(self, x: ArrayLike) -> Array:
        """The inverse of `to_user`."""
        return (self._warp(np.asarray(x, dtype=float)[..., self.free]) - self._origin) / self._width

    def slope(self, u: Array) -> Array:
        """The derivative of each free variable by its unit coordinate, at `u`."""
        return self._width * np.where(self.log, self.to_user(u)[..., self.free], 1.0)

    def snap(self, u: Array) -> Array:
        """Move points into the cube, and integers to the middle of their share."""
        u = np.clip(u, self.lower, self.upper)
        if self.integer.any():
            levels = self._width[self.integer]
            cell = np.minimum(np.floor(u[..., self.integer] * levels), levels - 1)
            u[..., self.integer] = (cell + 0.5) / levels
        return u

    def check(self, x: ArrayLike, argument: str) -> Array:
        """Designs that the user gave, as an array (n, len) within the bounds, integers rounded."""
        x = in_order(x, self.names, argument, ValueError)
        try:
            rows = np.atleast_2d(np.array(x, dtype=float))
        except (TypeError, ValueError):
            raise ValueError(f"{argument} must be numbers, one per variable; got {x!r}") from None
        if rows.ndim != 2 or rows.shape[1] != len(self):
            raise ValueError(
                f"{argument} has shape {np.shape(x)}; give {len(self)} values a design, "
                f"in the order {', '.join(self.names)}"
            )
        whole = [isinstance(spec, Integer) for spec in self.specs]
        rows[:, whole] = np.floor(rows[:, whole] + 0.5)
        rounding = 1e-12 * np.maximum(np.abs(self.low), np.abs(self.high))
        outside = ~((rows >= self.low - rounding) & (rows <= self.high + rounding))
        if outside.any():
            i, j = np.argwhere(outside)[0]
            raise ValueError(
                f"{argument} sets {self.names[j]!r} to {rows[i, j]:g}, outside its bounds "
                f"({self.low[j]:g}, {self.high[j]:g})"
            )
        return np.clip(rows, self.low, self.high)

    def _warp(self, free: Array) -> Array:
        free = free.copy()
        free[..., self.log] = np.log(free[..., self.log])
        return free


def _named(variables: Any) -> dict[str, Any]:
    if isinstance(variables, Mapping):
        named = dict(variables)
    elif isinstance(variables, (list, tuple, np.ndarray)):
        named = {f"x{i}": spec for i, spec in enumerate(variables)}
    else:
        raise TypeError(
            "variables must be a dict such as {'speed': (0.5, 2.0)} or a list of (low, high); "
            f"got {variables!r}"
        )
    if not named:
        raise ValueError("variables is empty; give at least one, such as {'speed': (0.5, 2.0)}")
    if len(named) > MAX_VARIABLES:
        raise ValueError(f"variables has {len(named):,} entries; the limit is {MAX_VARIABLES:,}")
    return named


def _checked(name: str, spec: Any) -> Continuous:
    if not isinstance(name, str) or not name:
        raise TypeError(f"variables must be named by non-empty strings; got {name!r}")
    kind = type(spec) if isinstance(spec, Continuous) else Continuous
    bounds = interval((spec.low, spec.high) if isinstance(spec, Continuous) else spec)
    if bounds is None:
        raise TypeError(
            f"variable {name!r} must be (low, high), Integer(low, high) or Log(low, high); "
            f"got {spec!r}"
        )
    low, high = bounds
    if not isinstance(spec, Continuous) and any(isinstance(e, (bool, np.bool_, str)) for e in spec):
        warnings.warn(
            f"variable {name!r} is given as {spec!r}, so it takes every real number from {low:g} "
            f"to {high:g}. To choose between two values, use Integer(0, 1)",
            RuntimeWarning,
            stacklevel=2,
        )
    if np.isnan(low) or np.isnan(high) or low == np.inf or high == -np.inf:
        raise ValueError(f"variable {name!r} has bounds ({low}, {high}); give two numbers")
    if low > high:
        raise ValueError(f"variable {name!r} has reversed bounds; write ({high:g}, {low:g})")
    if kind is Integer and not (low.is_integer() and high.is_integer()):
        raise ValueError(f"variable {name!r} is an Integer, so its bounds must be whole numbers")
    if kind is Log and not 0 < low <= high < np.inf:
        raise ValueError(f"variable {name!r} is a Log, so its bounds must be positive and finite")
    return kind(low, high)
