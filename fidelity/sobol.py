"""Scrambled Sobol' sequences over SciPy distributions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from fidelity.box import Array

# SciPy's points are multiples of 2^-30. Half of that keeps them off 0, whose quantile is infinite.
_HALF_CELL = 2.0**-31


class Inputs:
    """Independent random inputs: one distribution, a list of them, or a dict's values."""

    def __init__(self, given: Any) -> None:
        if isinstance(given, Mapping):
            named = list(given.items())
        else:
            named = list(enumerate(given if isinstance(given, Iterable) else [given]))
        if not named:
            raise ValueError("inputs is empty; give distributions such as [stats.norm(0, 1)]")
        self._quantiles = [_quantile_function(key, distribution) for key, distribution in named]

    def __len__(self) -> int:
        return len(self._quantiles)

    def points(self, seed: list[int], sequences: Iterable[int], start: int, end: int) -> Array:
        """Points `start` to `end` of each of the `sequences` in turn, as (points, inputs)."""
        shares = self.shares(seed, sequences, start, end).reshape(-1, len(self)).T
        columns = [quantile(p) for quantile, p in zip(self._quantiles, shares, strict=True)]
        return np.column_stack(columns).astype(float)

    def shares(self, seed: list[int], sequences: Iterable[int], start: int, end: int) -> Array:
        """The same points in the unit cube, as (sequences, points, inputs)."""
        from scipy.stats import qmc  # It is slow to import, and few runs need it.

        blocks = []
        for sequence in sequences:
            engine = qmc.Sobol(len(self), rng=np.random.default_rng([*seed, sequence]))
            blocks.append((engine.fast_forward(start) if start else engine).random(end - start))
        return np.array(blocks) + _HALF_CELL


def _quantile_function(key: Any, distribution: Any) -> Callable[[Array], Array]:
    function: Any = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
    try:
        median = np.asarray(function(0.5), dtype=float)
    except (TypeError, ValueError):
        raise TypeError(
            f"inputs[{key!r}] must be a SciPy distribution of one variable with its parameters "
            f"given, such as stats.norm(0, 1); got {distribution!r}"
        ) from None
    if median.shape or not np.isfinite(median):
        raise ValueError(
            f"inputs[{key!r}] has the median {median}; give it one valid value for each parameter"
        )
    return function
