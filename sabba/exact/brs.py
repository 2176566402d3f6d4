"""`brs`: an even sample of the front of three exact objectives."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fidelity.box import Array
from fronts.brs import VARIANTS, Brs
from sabba.checks import suggestion, whole
from sabba.exact.anchors import UNRESOLVED, focused_anchors
from sabba.exact.driver import Findings, run
from sabba.exact.model import Model
from sabba.exact.solver import STARTS, Solver
from sabba.problem import Problem
from sabba.problem.outputs import Outputs
from sabba.result import Front, Result, Status
from sabba.storage.run_file import PathLike

MOST_POINTS = 20_000
# With more than this share of its rays unsolved, a sample has holes and is not even.
_UNSOLVED = 0.02
# How often the run starts again because a sample beat an anchor.
_RESTARTS = 3


def brs(
    problem: Problem,
    *,
    points: int = 1000,
    variant: str = "even",
    ideal: Any = None,
    nadir: Any = None,
    starts: int = STARTS,
    seed: int | None = None,
    path: PathLike | None = None,
    progress: bool | None = None,
) -> Result:
    """About `points` Pareto designs, spread evenly over the front of three exact objectives.

    Every row is a solved ray, and no row dominates another. There is no bound between the rows:
    `front` holds the rows themselves, and `tolerance` is their spacing.

    Args:
        problem: A problem with an exact function and three objectives.
        points: How many designs are wanted.
        variant: "even" spreads them over the front itself. "parallel" and "radial" are the
            paper's, which spread them over a plane.
        ideal: The best value of each objective, in its own units and sign. With `nadir` it sets
            the scale on which the points are even. By default it is found.
        nadir: The worst value of each objective on the front. If given, the front is cut there.
        starts: Starts of a search for the best of several minima, 8 by default. 1 turns it off.
        seed: The same seed gives the same result.
        path: The run file. If it exists, its rays are not solved again.
        progress: Whether to show progress on standard error. By default, if that is a terminal.

    Returns:
        A result whose rows are the solved rays, and whose `cost` counts calls of the function.

    Examples:
        >>> import numpy as np
        >>> from sabba import Problem, brs
        >>> corners = np.eye(3)
        >>> problem = Problem(lambda x: ((x - corners) ** 2).sum(axis=1), [(-1, 2)] * 3, 3)
        >>> result = brs(problem, points=10, variant="parallel", starts=1, seed=0)
        >>> result.values.max(axis=0).round(2)
        array([2., 2., 2.])
    """
    model, outputs = Model(problem, "brs"), problem.outputs
    if outputs.m != 3:
        other = "sabba.robbo" if outputs.m == 2 else "sabba.optimize"
        raise ValueError(f"brs needs three objectives, and problem has {outputs.m}; use {other}")
    points = whole("points", points, 10, MOST_POINTS)
    if not isinstance(variant, str) or variant not in VARIANTS:
        raise ValueError(f"variant {variant!r} is unknown; {suggestion(variant, VARIANTS)}")
    best, worst = _point("ideal", ideal, outputs), _point("nadir", nadir, outputs)
    if best is not None and worst is not None:
        _require_order(best, worst, outputs, "ideal must be better than nadir")
    settings = {"method": "brs", "points": points, "variant": variant, "starts": starts}
    for name, point in (("ideal", best), ("nadir", worst)):
        settings[name] = None if point is None else outputs.flip(point).tolist()
    method = _Method(points, variant, best, worst, outputs)
    return run(method, model, settings | {"seed": seed}, path, progress)


def _point(name: str, given: Any, outputs: Outputs) -> Array | None:
    """`given` as minimised objectives."""
    if given is None:
        return None
    try:
        named = isinstance(given, dict) and len(given) == 3
        point = np.array([given[key] for key in outputs.objectives] if named else given, float)
    except (TypeError, ValueError, KeyError):
        point = np.empty(0)
    if point.shape != (3,) or not np.isfinite(point).all():
        raise ValueError(
            f"{name} must be three finite numbers, for {', '.join(outputs.objectives)}; "
            f"got {given!r}"
        )
    return outputs.flip(point)


def _require_order(best: Array, worst: Array, outputs: Outputs, rule: str) -> None:
    for j in np.flatnonzero(best >= worst):
        raise ValueError(
            f"{rule} in every objective, but for {outputs.objectives[j]!r} they are "
            f"{outputs.flip(best)[j]:g} and {outputs.flip(worst)[j]:g}"
        )


class _Method:
    def __init__(
        self, points: int, variant: str, ideal: Array | None, nadir: Array | None, outputs: Outputs
    ) -> None:
        self._points, self._variant, self._outputs = points, variant, outputs
        self._ideal, self._nadir = ideal, nadir
        self._brs: Brs | None = None
        self._beaten = False

    def steps(self, solver: Solver, say: Callable[[str], None]) -> Iterator[tuple[int, float]]:
        for _ in range(_RESTARTS):
            anchors = focused_anchors(solver, self._nadir)
            if self._ideal is not None and self._nadir is None:
                worst = np.where(anchors.flat, np.inf, anchors.values.max(axis=0))
                rule = "ideal must be better than the front's worst value"
                _require_order(self._ideal, worst, self._outputs, rule)
            self._brs = brs = Brs(
                solver, anchors, self._points, self._variant, self._ideal, self._nadir
            )
            say("anchors found")
            for _ in brs.run():
                yield len(brs.edge) + len(brs.interior), np.inf
            self._beaten = anchors.beaten_by(solver.known)
            if not self._beaten:
                return

    def findings(self) -> Findings | None:
        if (brs := self._brs) is None:
            return None
        samples, shots = brs.samples(), brs.edge + brs.interior
        ordered = sorted(samples, key=lambda sample: tuple(sample.values))
        values, u = np.array([s.values for s in ordered]), np.array([s.design for s in ordered])
        unsolved = [shot.ray.origin for shot in shots if shot.sample is None]
        redundant = sum(shot.sample is not None and not shot.hit for shot in brs.interior)
        status, count = Status.CONVERGED, len(samples)
        message = [
            f"The front is a single point: the objectives do not conflict. {UNRESOLVED}",
            f"The front is a curve, not a surface; {count:,} designs are spread along it.",
            f"{count:,} designs are spread over the front, {brs.spacing:.1%} of its extent apart.",
        ][brs.dimension]
        if self._beaten or len(unsolved) > _UNSOLVED * len(shots):
            status = Status.FAILED
            cause = "better designs kept turning up" if self._beaten else "too many rays failed"
            message = (
                f"The front may not be covered, because {cause}. The {count:,} designs are the "
                "best found; raise starts, or use sabba.optimize if the function is not smooth."
            )
        flip = self._outputs.flip
        facts = {
            "dimension": brs.dimension,
            "frame": [flip(brs.ideal).tolist(), flip(brs.ideal + brs.extent).tolist()],
            "interior_rays": len(brs.interior),
            "redundant_rays": redundant,
        }
        front = Front(values, values, values, np.zeros(count, dtype=bool), u)
        return Findings(status, message, samples, brs.spacing * brs.extent, front, unsolved, facts)
