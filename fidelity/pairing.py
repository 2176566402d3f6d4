"""Designs that ran on common random numbers: their paired values, and boxes that borrow.

A design with n replications is regressed on controls that have more, of which the first n share its
streams. What the controls' first n missed of their own better estimate is then taken out of the
design's (Lavenberg and Welch's control variates, with estimated means).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from fidelity.box import Array, Mask
from fidelity.intervals import Bound, multiplier, unseen
from fidelity.layout import Layout
from fidelity.sample import Sample

# Fewer replications say too little of what the controls leave unexplained.
FEWEST_PAIRED = 64


@dataclass(frozen=True, eq=False)
class Paired:
    """A design's own `value` (outputs,), from `count` model runs, and what each part added to it.

    Attributes:
        influence: (outputs, parts), in the order of the streams. Two designs' parts line up if they
            have the same `length` in model runs.
        scaled: The outputs whose value errs by the mean of their influence, and not a multiple.
        borrows: The outputs whose boxes may borrow from controls.
        first: The same of the first so many runs, if those are known.
    """

    value: Array
    count: int
    influence: Array
    length: int
    scaled: Mask
    borrows: Mask
    first: Callable[[int], Paired | None] = lambda _: None

    @classmethod
    def of(cls, layout: Layout, rows: Array, value: Array, count: int) -> Paired:
        """From independent replications, of which `rows` are the first."""

        def first(n: int) -> Paired | None:
            return (
                cls.of(layout, rows[:n], _values(layout, rows[:n]), n) if n <= len(rows) else None
            )

        scaled, borrows = _marked(layout, "scaled"), _marked(layout, "borrows")
        return cls(value, count, influences(layout, rows), 1, scaled, borrows, first)


class Borrowed(NamedTuple):
    """Boxes whose error has a part of their `own`, which more replications shrink, and one that
    is `inherited` from the controls. The two are uncorrelated. `own` is infinite with no box."""

    value: Array
    own: Array
    inherited: Array

    @property
    def error(self) -> Array:
        return np.hypot(self.own, self.inherited)


def influences(layout: Layout, rows: Array) -> Array:
    """(outputs, n): to first order, each statistic errs by the mean of these."""
    found = np.empty((len(layout.exact), len(rows)))
    for group, values in zip(layout.groups, layout.observe(rows), strict=True):
        found[group.outputs] = group.statistic.influence(values)
    return found


def correlations(designs: Sequence[Paired]) -> Array:
    """(outputs, k, k): of one replication, as far as both designs have run; 0 without `borrows`."""
    rho = np.zeros((len(designs[0].value), len(designs), len(designs)))
    for (i, a), (k, b) in combinations_with_replacement(enumerate(designs), 2):
        n = min(a.influence.shape[1], b.influence.shape[1])
        x, y = (each.influence[:, :n] - each.influence[:, :n].mean(1)[:, None] for each in (a, b))
        size = np.linalg.norm(x, axis=1) * np.linalg.norm(y, axis=1)
        np.divide((x * y).sum(axis=1), size, out=rho[:, i, k], where=a.borrows & (size > 0))
        rho[:, k, i] = rho[:, i, k]
    return rho.clip(-1, 1)


def _marked(layout: Layout, trait: str) -> Mask:
    found = np.zeros(len(layout.exact), dtype=bool)
    for group in layout.groups:
        found[group.outputs] = getattr(group.statistic, trait)
    return found & ~layout.exact


def borrow(
    layout: Layout, rows: Array, controls: Sequence[tuple[Array, Bound]], shares: Array
) -> Borrowed:
    """From a design's `rows` (n, columns), and each control's first n rows and its whole box.

    `shares` are the outputs' miss probabilities.
    """
    n = len(rows)
    value, own = _values(layout, rows), influences(layout, rows)
    theirs = np.array([influences(layout, first) for first, _ in controls])
    missed = np.array([_values(layout, first) - box.value for first, box in controls])
    errors = np.array([box.error for _, box in controls])
    found = Borrowed(value, np.full(len(value), np.inf), np.zeros(len(value)))
    for j in np.flatnonzero(_marked(layout, "borrows") & np.isfinite(errors).all(axis=0)):
        # Near twins would get large weights of both signs, and so pass on large errors.
        weights = np.linalg.lstsq(theirs[:, j].T, own[j], rcond=0.1)[0]
        left, freedom = Sample.of((own[j] - weights @ theirs[:, j])[None], 4), n - 1 - len(controls)
        std = left.deviation[0] * np.sqrt((n - 1) / freedom / freedom)
        error = std * multiplier(n, left.standardized(3)[0], shares[j], freedom)
        # Designs may agree in all but rare replications, which these n have not shown yet.
        alike = left.standardized(4)[0] > 3 + n / 8 or left.spread[0] <= 1e-6 * np.ptp(own[j])
        size = np.ptp(own[j]) if alike else left.spread[0]
        found.own[j] = max(error, size * unseen(n, shares[j])) or np.inf
        found.value[j] -= weights @ missed[:, j]
        found.inherited[j] = np.abs(weights) @ errors[:, j]
    return found


def _values(layout: Layout, rows: Array) -> Array:
    """The plain estimate of each output whose influence is scaled."""
    found = np.zeros(len(layout.exact))
    for group, values in zip(layout.groups, layout.observe(rows), strict=True):
        if group.statistic.scaled:
            sample = Sample.of(values, group.statistic.order)
            found[group.outputs] = group.statistic.bound(sample, 0.5, sample.spread).value
    return found
