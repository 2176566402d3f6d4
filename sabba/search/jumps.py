"""Tests whether an objective jumps at the front, where a surrogate would round it off.

The suspect is the edge between two designs over which the surrogate rises most, beyond what it
does on both sides. It is bisected: a continuous rise dwindles with the edge, and a jump does not.
A cheaper level that shows the same rise is bisected in place of the truth.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from fidelity.box import Array, Indices
from fidelity.dominance import dominated_by
from fronts.band import HEIGHT, epsilons
from sabba.core.loop import Context
from sabba.core.targets import PrecisionTarget
from sabba.core.training_data import informative
from sabba.search.front_bounds import FrontBounds
from sabba.search.ladder import Ladder, Rung

# A rise that lasts while its edge is cut to this length in the unit cube is a jump.
_SHORTEST = 2e-4
# A cheaper level whose rise is gone only under this length may have rounded off a jump.
_ROUNDED = 1 / 32
# A design's edges lead to its neighbours of these ranks, so that some span a rounded jump.
_RANKS = np.array([2, 3, 4, 6, 9, 14, 22, 34])
# A test is repeated once the designs have grown this many times: as a rule, and before giving up.
_GROWTH = 2.0, 1.25


@dataclass(frozen=True)
class Edge:
    """Objective `j` is suspected to jump by `size` from the archive's row `low` to row `high`.

    It is followed on a cheaper `level`, or else on the truth.
    """

    j: int
    size: float
    low: int
    high: int
    middle: int | None = None
    level: int | None = None


@dataclass
class JumpTest:
    """The `edges` being bisected, and whether the first was `found` to jump.

    Attributes:
        behind: The front, moved back by the band's height. A jump behind it does not matter.
        designs: Their count at the last test.
    """

    edges: list[Edge] = field(default_factory=list)
    behind: Array = field(default_factory=lambda: np.empty((0, 0)))
    designs: int = 0
    found: bool = False

    def start(
        self, context: Context, bounds: FrontBounds, ladder: Ladder, alpha: float, *, last: bool
    ) -> list[PrecisionTarget]:
        """Measure the ends of each objective's suspect. `last` says that search is giving up."""
        if context.archive.designs < _GROWTH[last] * self.designs or not bounds.sure.any():
            return []
        # An exact output is cheap to test, and a warp can make its jump pass for smooth.
        tested = (bounds.predictor.belief.pointed | bounds.predictor.exact)[: bounds.m]
        self.edges = [
            edge
            for j in np.flatnonzero(tested).tolist()
            for edge in _suspects(context, bounds, ladder, j)
        ]
        if self.edges:
            self.designs = context.archive.designs
            front = bounds.spread_out(bounds.center, bounds.expected, 200)
            self.behind = (bounds.center[front] + HEIGHT) * bounds.scale.tolerance
        ends = [(e, row) for e in self.edges for row in (e.low, e.high) if e.level is None]
        return _targets(context, ends, alpha) or self.bisect(context, ladder, alpha)

    def bisect(self, context: Context, ladder: Ladder, alpha: float) -> list[PrecisionTarget]:
        """Keep the steeper half of each edge, and measure its middle unless the rise is gone."""
        if self.found:
            return []
        archive, edges, pending = context.archive, list[Edge](), self.edges[::-1]
        while pending:
            whole = edge = pending.pop()
            y = _values(context, edge.level, edge.j)
            if edge.middle is not None:
                nearer_low = y[edge.middle] < (y[edge.low] + y[edge.high]) / 2
                edge = replace(edge, **{"low" if nearer_low else "high": edge.middle})
            ends, rises = (
                archive.u[[edge.low, edge.high]],
                y[edge.high] - y[edge.low] > edge.size / 2,
            )
            length = np.abs(ends[1] - ends[0]).max()
            if edge.level is not None and length < (_SHORTEST if rises else _ROUNDED):
                # The jump may be the cheaper level's own, or one that it has only rounded off.
                edge = replace(edge if rises else whole, middle=None, level=None)
                unknown = _targets(context, [(edge, edge.low), (edge, edge.high)], alpha)
                (edges if unknown else pending).append(edge)
                continue
            if not rises:
                continue
            best = archive.boxes([edge.low]).lower[:, : self.behind.shape[1]]
            if edge.level is None and dominated_by(best, self.behind)[0]:
                continue
            if length < _SHORTEST:
                self.edges, self.found = [edge], True
                return []
            middle = context.region.move(ends[:1], ends.mean(axis=0)[None])[0]
            # A step between two integers is no jump, and a constraint may bar the way.
            if archive.find(middle) is None and (row := context.row_at(middle)) is not None:
                edges.append(replace(edge, middle=row))
        self.edges = edges
        rows = [
            (e, r) for e in edges for r in ((e.low, e.high) if e.middle is None else [e.middle])
        ]
        anything = np.full(archive.error.shape[1], np.inf)
        cheap = [
            ladder.through(PrecisionTarget(row, 0, anything, alpha), Rung(edge.level))
            for edge, row in rows
            if edge.level is not None
        ]
        return cheap + _targets(context, [(e, row) for e, row in rows if e.level is None], alpha)


def _values(context: Context, level: int | None, j: int) -> Array:
    """Objective `j` of each of the archive's rows at a cheaper `level`, or NaN."""
    archive = context.archive
    if level is None:
        return np.where(archive.bounded(), archive.center[:, j], np.nan)
    seen, values = informative(context, level), np.full(len(archive), np.nan)
    seen = seen[seen.samples == 0]
    values[seen.sites] = seen.center[:, j]
    return values


def _targets(context: Context, rows: list[tuple[Edge, int]], alpha: float) -> list[PrecisionTarget]:
    archive = context.archive
    widths: dict[int, Array] = {}
    for edge, row in rows:
        widths.setdefault(row, np.full(archive.error.shape[1], np.inf))[edge.j] = edge.size / 3
    # The boxes themselves must be narrow: a sample that missed a rare event has no deviation.
    # A confirmed row keeps the miss probability that it was charged.
    targets = [
        PrecisionTarget(
            row, int(archive.level[row]), width, float(archive.alpha[row]) or alpha, strict=True
        )
        for row, width in widths.items()
    ]
    return [target for target in targets if target.unmet(archive).any() and target.task(archive)]


def _suspects(context: Context, bounds: FrontBounds, ladder: Ladder, j: int) -> list[Edge]:
    """One among the designs that have a box, and one among the many of the cheapest level."""
    archive, sites, edges = context.archive, bounds.predictor.training.sites, []
    if edge := _suspect(context, bounds, bounds, sites, j):
        for level in ladder.useful[::-1]:
            left = _values(context, None, j) - _values(context, level, j)
            if abs(left[edge.high] - left[edge.low]) < edge.size / 2:
                edge = replace(edge, level=level)
        edges.append(edge)
    for level in ladder.useful[:1]:
        sites = np.flatnonzero(np.isfinite(_values(context, level, j)))
        own = bounds.of(bounds.predictor(archive.u[sites])) if len(sites) else None
        if own and (edge := _suspect(context, bounds, own, sites, j)):
            edges.append(replace(edge, level=level))
    return edges


def _suspect(
    context: Context, bounds: FrontBounds, own: FrontBounds, sites: Indices, j: int
) -> Edge | None:
    """The edge from a design near the front whose third difference is greatest, if that matters.

    The designs at `sites` are the first candidates of `own`. If those are a cheap level's, they
    crowd around a jump, and the steepest edge is taken: a long one may only lie beside it.
    """
    u, center = own.candidates.u[: len(sites)], own.center[: len(sites)]
    ahead = epsilons(center, bounds.center[bounds.expected])[0]
    near = np.flatnonzero((ahead > -HEIGHT) & own.may_meet[: len(sites)])
    ranks = _RANKS[len(sites) >= _RANKS]
    if len(near) == 0 or len(ranks) == 0:
        return None
    a, b = near.repeat(len(ranks)), KDTree(u).query(u[near], k=ranks)[1].ravel()
    step, rise = u[b] - u[a], center[b, j] - center[a, j]
    beyond = np.array([u[a] - step, u[b] + step])
    usable = ((beyond >= 0) & (beyond <= 1)).all(axis=2)
    before, after = (bounds.predictor.belief.raw(x.clip(0, 1))[0][:, j] for x in beyond)
    outer = np.array(
        [center[a, j] - before / bounds.units[j], after / bounds.units[j] - center[b, j]]
    )
    # At a bound, the one side that there is must do.
    usual = (outer * usable).sum(axis=0) / usable.sum(axis=0).clip(1)
    excess = np.minimum(np.sign(rise) * (rise - usual), np.abs(rise))
    excess[~usable.any(axis=0) | step[:, context.region.least_step > 0].any(axis=1)] = 0
    length = 1.0 if own is bounds else np.linalg.norm(step, axis=1)
    if excess[i := int(np.argmax((excess >= HEIGHT) * excess / length))] < HEIGHT:
        return None
    low, high = sites[[a[i], b[i]] if rise[i] > 0 else [b[i], a[i]]].tolist()
    return Edge(j, float(excess[i] * bounds.units[j]), low, high)
