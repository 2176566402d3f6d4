"""Design variables, and the one conversion between the user's units and the unit cube."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array, Indices
from fidelity.labels import has_labelled_rows, in_order, labelled, order
from sabba.checks import interval
from sabba.problem.choice import Choice

MAX_VARIABLES = 10_000


@dataclass(frozen=True)
class Continuous:
    """A real variable between two bounds. A plain ``(low, high)`` means the same."""

    low: float
    high: float
    kind: ClassVar[str] = "continuous"


@dataclass(frozen=True)
class Integer(Continuous):
    """A variable that takes whole numbers. An array of designs holds it as a float.

    Args:
        low: The least value, which is included.
        high: The greatest value, which is included.

    Examples:
        >>> import sabba
        >>> servers = {"servers": sabba.Integer(1, 3)}
        >>> problem = sabba.Problem(lambda x: (x[0], 1 / x[0]), servers, objectives=2)
        >>> result = sabba.optimize(problem, optimizer="random", strategy="recursive", seed=0)
        >>> sorted(result.x[:, 0].tolist())
        [1.0, 2.0, 3.0]
    """

    kind: ClassVar[str] = "integer"


@dataclass(frozen=True)
class Log(Continuous):
    """A positive variable, searched evenly in its logarithm.

    Args:
        low: The least value, above 0. Like `x`, it is in your units, and not a logarithm.
        high: The greatest value.

    Examples:
        >>> import sabba
        >>> rate = {"rate": sabba.Log(1e-6, 1)}
        >>> problem = sabba.Problem(lambda x: (x[0], -x[0]), rate, objectives=2)
        >>> study = sabba.Study(problem, optimizer="random", strategy="recursive", seed=0)
        >>> bool(min(request.x[0] for request in study.ask()) < 1e-3)
        True
    """

    kind: ClassVar[str] = "log"


KINDS = {kind.kind: kind for kind in (Continuous, Integer, Log)}
Spec = Continuous | Choice


class Variables:
    """The named variables of a problem.

    Inside, a design is a point `u` with one coordinate in [0, 1] for each variable that is not
    held fixed by equal bounds. Each value of an integer owns an equal share of that interval. A
    variable with an infinite bound keeps its own scale, between `lower` and `upper`.

    A `Choice` is an integer inside, which numbers its values: `first` and `last` are the bounds
    of that number, where `low` and `high` are those of what the user's arrays hold.
    """

    def __init__(self, variables: Mapping[str, Any] | Sequence[Any]) -> None:
        named = _named(variables)
        self.names = tuple(named)
        self.specs = tuple(_checked(name, spec) for name, spec in named.items())
        self.low = np.array([spec.low for spec in self.specs], dtype=float)
        self.high = np.array([spec.high for spec in self.specs], dtype=float)
        self.free = self.low < self.high
        self.dimension = int(self.free.sum())
        self.choices = {j: s for j, s in enumerate(self.specs) if isinstance(s, Choice)}
        self.first, self.last = self.low.copy(), self.high.copy()
        for j, choice in self.choices.items():
            self.first[j], self.last[j] = 0, len(choice.values) - 1
        self.integer = np.array([isinstance(s, (Integer, Choice)) for s in self.specs])[self.free]
        self.log = np.array([isinstance(s, Log) for s in self.specs])[self.free]
        low = self._warp(self.first[self.free]) - 0.5 * self.integer
        high = self._warp(self.last[self.free]) + 0.5 * self.integer
        finite = np.isfinite(low) & np.isfinite(high)
        self.bounded = bool(finite.all())
        self.lower, self.upper = np.where(finite, 0.0, low), np.where(finite, 1.0, high)
        self._origin, self._width = np.where(finite, low, 0.0), np.where(finite, high - low, 1.0)
        self.least_step = self.integer / self._width
        # The number of values along each coordinate of an unordered choice.
        self.unordered = {
            int(self.free[:j].sum()): len(choice.values)
            for j, choice in self.choices.items()
            if self.free[j] and not choice.ordered
        }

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
        x = self.numbered(u)
        for j, choice in self.choices.items():
            known = np.isfinite(x[..., j])
            x[..., j] = np.where(known, choice.codes[np.nan_to_num(x[..., j]).astype(int)], np.nan)
        return x

    def numbered(self, u: ArrayLike) -> Array:
        """As `to_user`, but with each choice from `first` to `last`."""
        u = np.asarray(u, dtype=float)
        free = self._origin + u * self._width
        free[..., self.log] = np.exp(free[..., self.log])
        free[..., self.integer] = np.floor(free[..., self.integer] + 0.5)
        low, high = self.first[self.free], self.last[self.free]
        free = np.where(u <= self.lower, low, np.where(u >= self.upper, high, free))
        x = np.broadcast_to(self.first, (*u.shape[:-1], len(self))).copy()
        x[..., self.free] = np.clip(free, low, high)
        return x

    def to_unit(self, x: ArrayLike) -> Array:
        """The inverse of `to_user`."""
        x = np.array(x, dtype=float)
        for j, choice in self.choices.items():
            x[..., j] = choice.shares(x[..., j])
        return (self._warp(x[..., self.free]) - self._origin) / self._width

    def one_hot(self, u: Array) -> Array:
        """Designs (n, dimension), with a column of 0 or 1 for each value of an unordered choice.

        Two values need only one column.
        """
        columns = [u[:, [i]] for i in range(self.dimension)]
        for i, count in self.unordered.items():
            columns[i] = np.eye(count)[self.value_numbers(u, i), int(count == 2) :]
        return np.hstack(columns)

    def value_numbers(self, u: Array, i: int) -> Indices:
        """Which value each design has along the coordinate `i` of an unordered choice."""
        count = self.unordered[i]
        return np.clip(np.floor(u[:, i] * count), 0, count - 1).astype(np.intp)

    def by_name(self, x: Array) -> dict[str, Any]:
        """One design as a dict, with an int for an `Integer` and the value for a `Choice`."""
        return {
            name: spec.value(code)
            if isinstance(spec, Choice)
            else round(code)
            if isinstance(spec, Integer)
            else code
            for name, spec, code in zip(self.names, self.specs, x.tolist(), strict=True)
        }

    def texts(self, x: Array) -> list[str]:
        """One design's values, as a message shows them."""
        return [
            self.choices[j].text(code)
            if j in self.choices and math.isfinite(code)
            else f"{code:.6g}"
            for j, code in enumerate(x.tolist())
        ]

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

    def coded(self, x: Any, argument: str) -> Any:
        """Designs without their labels, and with what an array holds in place of each choice.

        Under a label a choice is its value. Without one, a number is taken as an array holds it.
        """
        if not self.choices:
            return in_order(x, self.names, argument, ValueError)
        if has_labelled_rows(x):
            return [self.coded(row, argument) for row in x]
        if (found := labelled(x)) is not None:
            parts = [found[1][i] for i in order(found[0], self.names, argument, ValueError)]
            x = np.array([np.asarray(part, dtype=object) for part in parts], dtype=object).T
        if np.shape(cells := np.array(x, dtype=object, order="C"))[-1:] != (len(self),):
            return x
        for row in cells.reshape(-1, len(self)):
            for j, choice in self.choices.items():
                cell = row[j].item() if isinstance(row[j], np.ndarray) else row[j]
                if found is not None or isinstance(cell, (str, bool, np.bool_)):
                    row[j] = self._code(j, choice, cell, argument)
        return cells.tolist()

    def check(self, x: ArrayLike, argument: str, *, nearest: bool = False) -> Array:
        """Designs that the user gave, as an array (n, len) within the bounds, integers rounded.

        With `nearest`, a number between the values of a choice is rounded too.
        """
        x = self.coded(x, argument)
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
        for j, choice in self.choices.items():
            for code in () if nearest else np.setdiff1d(rows[:, j], choice.codes):
                if not choice.numeric:
                    raise ValueError(
                        f"{argument} sets {self.names[j]!r} to {code:g}; give one of "
                        f"{choice.listing()}, or its position from 0"
                    )
                self._code(j, choice, float(code), argument)
        rounding = 1e-12 * np.maximum(np.abs(self.low), np.abs(self.high))
        outside = ~((rows >= self.low - rounding) & (rows <= self.high + rounding))
        if outside.any():
            i, j = np.argwhere(outside)[0]
            raise ValueError(
                f"{argument} sets {self.names[j]!r} to {rows[i, j]:g}, outside its bounds "
                f"({self.low[j]:g}, {self.high[j]:g})"
            )
        for j, choice in self.choices.items():
            rows[:, j] = choice.codes[choice.shares(rows[:, j]).astype(int)]
        return np.clip(rows, self.low, self.high)

    def _code(self, j: int, choice: Choice, value: Any, argument: str) -> float:
        try:
            return choice.code(value)
        except ValueError as error:
            raise ValueError(f"{argument} sets {self.names[j]!r} to {value!r}, {error}") from None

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


def _checked(name: str, spec: Any) -> Spec:
    if not isinstance(name, str) or not name:
        raise TypeError(f"variables must be named by non-empty strings; got {name!r}")
    if isinstance(spec, Choice):
        return spec
    kind = type(spec) if isinstance(spec, Continuous) else Continuous
    bounds = interval((spec.low, spec.high) if isinstance(spec, Continuous) else spec)
    if bounds is None:
        raise TypeError(
            f"variable {name!r} must be (low, high), Integer(low, high), Log(low, high) or, for "
            f"one of a list of values, Choice(values); got {spec!r}"
        )
    low, high = bounds
    if not isinstance(spec, Continuous) and any(isinstance(e, (bool, np.bool_, str)) for e in spec):
        warnings.warn(
            f"variable {name!r} is given as {spec!r}, so it takes every real number from {low:g} "
            f"to {high:g}. To choose between two values, use Choice({list(spec)!r})",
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
