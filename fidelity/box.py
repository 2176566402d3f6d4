"""Boxes: a centre and a half-width that together contain a true value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


@dataclass(frozen=True, init=False, eq=False)
class Box:
    """One box of shape (m,), or many of shape (n, m): the set ``center ± error``.

    An error of zero is an exact value, and an infinite one means "no bound yet".

    Args:
        center: The middle of each interval.
        error: The half-widths, which are broadcast to the shape of `center`.

    Examples:
        >>> from sabba import Box
        >>> Box([1.0, 2.0], 0.5).upper
        array([1.5, 2.5])
    """

    center: Array
    error: Array

    def __init__(self, center: ArrayLike, error: ArrayLike = 0.0) -> None:
        center, error = np.asarray(center, dtype=float), np.asarray(error, dtype=float)
        try:
            error = np.broadcast_to(error, center.shape)
        except ValueError:
            raise ValueError(
                f"error has shape {error.shape}, which does not fit center's {center.shape}"
            ) from None
        if not (error >= 0).all():
            raise ValueError("error is a half-width, so it cannot be negative or NaN")
        object.__setattr__(self, "center", center)
        object.__setattr__(self, "error", error)

    @property
    def lower(self) -> Array:
        """The best corner, when everything is minimised."""
        return self.center - self.error

    @property
    def upper(self) -> Array:
        """The worst corner, when everything is minimised."""
        return self.center + self.error

    def contains(self, values: ArrayLike) -> Mask:
        """Whether each value lies in its interval, output by output.

        Args:
            values: An array that broadcasts against `center`.

        Returns:
            True where the value lies in the interval, ends included.

        Examples:
            >>> from sabba import Box
            >>> Box([1.0, 2.0], 0.5).contains([1.5, 3.0]).tolist()
            [True, False]
        """
        return np.abs(np.asarray(values, dtype=float) - self.center) <= self.error

    def __len__(self) -> int:
        return len(self.center)

    def __getitem__(self, index: Any) -> Box:
        return Box(self.center[index], self.error[index])
