"""The ray solver for exact functions: where to start, when to look further, what to remember."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np

from fidelity.box import Array, Mask
from fidelity.provider import SimulationError
from fronts.rays import Effort, Ray, Sample
from sabba.exact.descent import Attempt, Descent, ray_violation
from sabba.exact.model import FEASIBLE, Model
from sabba.exact.multistart import RIVAL_DISTANCE, RIVAL_MERIT, Multistart
from sabba.exact.scan import scan
from sabba.exact.survey import close_up, scatter, sizes, survey

# Starts of a full search. It misses a minimum that draws a third of all starts one time in 25.
STARTS = 8
# A start is moved this far inside its bounds: on them, a gradient often vanishes.
_NUDGE = 1e-3
# Two minima differ if their merits differ by this share of the scale.
_DISTINCT = 1e-4
# After this many random starts in a row meet no new minimum that competes, only one checked ray in
# `_SPARSE` gets one. A minimum that draws an eighth of all starts escapes so many one time in 25.
_IDLE_CHECKS = 24
_SPARSE = 4
# Once a further start has won inside the front, branches cross there. Every check is then made,
# and this many rivals are tried, since the nearest need not be on the best branch.
_CROSSING_RIVALS = 3
# What a start pays for breaking a constraint, against a merit of size 1.
_PENALTY = 10.0
# Scans along the axes end for good once this many in a row have found nothing.
_IDLE_SCANS = 4
_MOST_SCANS = 4
# Under this share of the spread, a front may be too small for SLSQP's steps on the unit cube.
_SPECK = 1e-5
# A spread is inflated if it is this many times what a close look at a minimum suggests.
_INFLATED = 100
# Each closer look finds a better minimum, at which the spread may be smaller again.
MOST_FOCUSES = 4

# Gives the record stored for a request or for one alike, or has it computed and stores it.
Memory = Callable[..., dict[str, Any]]


class Solver:
    """Answers rays and weighted sums on `model`; see `fronts.rays.RaySolver`.

    Each answer depends only on the seed and on the answers before it, which is what lets a run go
    on from its `memory`. Making a solver surveys the function, and raises `SimulationError` if it
    fails at every design tried.

    Attributes:
        rays, runs: The rays solved, and the runs of SLSQP that they took.
        kinked: The rays that ended where no gradient could show a minimum.
        rugged: Whether some ray had more than one local minimum.

    >>> from sabba import Problem
    >>> problem = Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [(None, None)], 2)
    >>> solver = Solver(Model(problem, "knee"), seed=0)
    >>> solver.solve(Ray.weighted(np.ones(2), np.full(2, 4.0))).values.round(4)
    array([1., 1.])
    """

    def __init__(
        self, model: Model, seed: int, starts: int = STARTS, memory: Memory | None = None
    ) -> None:
        self.model, self._seed, self._starts = model, seed, starts
        self._memory: Memory = memory or (lambda _, compute, alike=(): compute())
        self.rays = self.runs = self.kinked = self._idle_scans = self._idle_checks = 0
        self.rugged = self._crossing = False
        rng = np.random.default_rng([seed, 0])
        probes = self._memory(f"survey {starts}", lambda: survey(model, starts, rng))
        if not probes.get("rows"):
            reason = model.failures[0].reason if model.failures else ""
            raise SimulationError(f"no design that was tried gave values; the first time, {reason}")
        self._designs, self._rows = np.array(probes["designs"]), np.array(probes["rows"])
        self._probes = len(self._rows)
        noise = np.array(probes["noise"])
        model.size = sizes(self._rows)
        model.rounding = float((noise / model.size[: len(noise)]).max())
        self.spread = model.size[: model.m]
        # Rounding grows with the values, and those on the front may be far below those surveyed.
        exact = noise <= 1e-14 * np.abs(self._rows[:3, : len(noise)]).max(axis=0)
        self.noise = np.where(exact, 0.0, noise)[: model.m]

    @property
    def known(self) -> Array:
        return self._rows[self.model.violation(self._rows) <= FEASIBLE, : self.model.m]

    @property
    def met(self) -> tuple[Array, Array]:
        """The designs of the survey and of the rays, and their rows."""
        return self._designs, self._rows

    @property
    def least_violating(self) -> Array:
        """Of the designs met so far, the one that comes nearest to being feasible."""
        return self._designs[self.model.violation(self._rows).argmin()]

    def solve(
        self, ray: Ray, effort: Effort = Effort.WARM, start: Sample | None = None
    ) -> Sample | None:
        """The best design for `ray`, or `None` if every attempt failed."""
        parts = [ray.direction, ray.scale, ray.weights, np.array([ray.strict, effort])]
        key = np.concatenate(parts + ([] if start is None else [start.design])).tobytes().hex()
        names = (f"ray {origin.tobytes().hex()}{key}" for origin in _roundings(ray.origin))
        record = self._memory(next(names), lambda: self._search(ray, effort, start), names)
        self.rays += effort > Effort.POLISH
        self.runs += record["runs"]
        self.kinked += record["kinked"]
        self.rugged, self._idle_scans = record["rugged"], record["idle_scans"]
        self._idle_checks, self._crossing = record.get("checks", (0, False))
        if record["designs"]:
            self._designs = np.vstack([self._designs, record["designs"]])
            self._rows = np.vstack([self._rows, record["rows"]])
        if not record["solved"]:
            return start if effort == Effort.POLISH else None
        rows = np.array(record["rows"][0])
        return Sample(rows[: self.model.m], np.array(record["designs"][0]), rows)

    def walk(self, first: Sample, last: Sample, steps: int) -> Array:
        """(steps, m): objectives between two designs, on a line bent to meet the constraints."""
        model = self.model

        def evaluate() -> dict[str, Any]:
            path: list[list[float] | None] = []
            for u in np.linspace(first.design, last.design, steps + 2)[1:-1]:
                try:
                    rows = model.rows(model.restore(u))
                except SimulationError:
                    path.append(None)
                else:
                    feasible = model.violation(rows) <= max(_DISTINCT, 3 * model.rounding)
                    path.append(rows[: model.m].tolist() if feasible else None)
            return {"path": path}

        key = np.r_[first.design, last.design, steps].tobytes().hex()
        path = self._memory(f"walk {key}", evaluate)["path"]
        return np.array([row or [np.nan] * model.m for row in path]).reshape(steps, model.m)

    def focus(self, design: Array, objectives: Mask) -> bool:
        """Measure those `objectives` at a minimum instead, if the survey inflated their spread."""
        if not objectives.any():
            return False
        rng = np.random.default_rng([self._seed, 2, self.rays])
        key = f"focus {design.tobytes().hex()}"
        seen = self._memory(key, lambda: close_up(self.model, design, rng))
        spread = np.array(seen["spread"])
        inflated = objectives & (spread > 0) & (_INFLATED * spread < self.spread)
        self.spread = np.where(inflated, spread, self.spread)
        self.noise = np.where(inflated, np.minimum(seen["noise"], self.noise), self.noise)
        return bool(inflated.any())

    def is_speck(self, extent: Array) -> Mask:
        """The objectives in which a front of that `extent` is tiny beside all designs."""
        return extent < _SPECK * self.model.size[: self.model.m]

    def remember(self, designs: Array) -> None:
        """Evaluate designs that are known to be good, so that rays can start from them."""
        self._rows = np.vstack([self._rows, *map(self.model.rows, designs)])
        self._designs = np.vstack([self._designs, designs])

    def _search(self, ray: Ray, effort: Effort, start: Sample | None) -> dict[str, Any]:
        """The record of one ray: the minima found, best first, and what was learnt."""
        speck = bool(self.is_speck(ray.scale).any())
        descent, kinked = Descent(self.model, ray, self.noise, speck), False
        if effort == Effort.POLISH:
            assert start is not None
            polished = descent.polish(start.design)
            found, solved = [polished] if polished else [], polished is not None
        else:
            found = self._minima(descent, effort, start)
            # A design that beats every settled one shows that they are not the answer.
            best = [a for a in found if a.settled and a.merit <= found[0].merit + _DISTINCT]
            solved = bool(best)
            kinked = solved and bool(ray.direction.all()) and not any(a.proven for a in best)
            steps = np.diff([a.merit for a in found]) > _DISTINCT
            found = best[:1] + [a for a, new in zip(found[1:], steps, strict=True) if new]
        return {
            "solved": solved,
            "designs": [a.design.tolist() for a in found],
            "rows": [a.rows.tolist() for a in found],
            "kinked": kinked,
            "runs": descent.runs,
            "rugged": self.rugged,
            "idle_scans": self._idle_scans,
            "checks": [self._idle_checks, self._crossing],
        }

    def _minima(self, descent: Descent, effort: Effort, start: Sample | None) -> list[Attempt]:
        model, ray = self.model, descent.ray
        rng = np.random.default_rng([self._seed, 1, self.rays])
        scores = self._score(ray, self._rows)
        found: list[Attempt] = []
        distinct = max(_DISTINCT, descent.gain)

        def attempt(u: Array, nudge: float = _NUDGE) -> bool:
            """Descend from `u`, and say whether that beat the minima found before."""
            before = found[0].merit if found else np.inf
            inside = np.clip(u, model.lower + nudge, model.upper - nudge)
            reached = descent.descend(inside, rng, found[0] if found and solved() else None)
            if found and reached and not reached.settled and reached.merit < before - distinct:
                reached = descent.descend(reached.design, rng) or reached
            if reached is None:
                return False
            if reached.settled and any(
                a.settled and abs(a.merit - reached.merit) > 10 * distinct for a in found
            ):
                self.rugged = True
                self._crossing |= bool(ray.direction.all() and reached.merit < before - distinct)
            found.append(reached)
            found.sort(key=lambda a: a.merit)
            return reached.merit < before - distinct

        def solved() -> bool:
            return any(a.settled and a.merit <= found[0].merit + _DISTINCT for a in found)

        first = int(scores.argmin())
        attempt(self._warm_start(ray, scores) if start is None else start.design)
        if not solved() or found[0].merit > scores[first] + distinct:
            attempt(self._designs[first], nudge=0.0)
        missed = bool(found) and not ray.hits(found[0].rows[: model.m])
        # With a start and no call to look further, the caller has chosen among the branches.
        chosen = start is not None and effort == Effort.WARM and solved()
        if found and self._starts > 1 and (missed or (self.rugged and not chosen)):
            rivals = Multistart(
                self._designs[self._probes :],
                scores[self._probes :],
                lambda u: float(self._score(ray, model.rows(model.restore(u)))),
            )
            most = _CROSSING_RIVALS if self._crossing else 1
            doubted = missed or not solved()
            for u in rivals.apart(found[0]) if doubted else rivals.close(found[0], most):
                attempt(u)
        search = effort == Effort.GLOBAL or not solved()
        if self._starts > 1 and not search and (effort == Effort.CHECKED or missed):
            if missed or self._check_due(ray):
                search = attempt(self._random(rng))
            if search or self._contested(found, distinct):
                self._idle_checks = 0
        if search:
            # Half of the starts are the best probes, and half are anywhere.
            probes = [i for i in np.argsort(scores[: self._probes]) if i != first]
            for i in range(self._starts - 1 if solved() else max(self._starts, STARTS)):
                good = i % 2 == 0 and i // 2 < len(probes)
                attempt(self._designs[probes[i // 2]] if good else self._random(rng))
            axes = np.flatnonzero(np.isfinite(model.upper - model.lower))
            for _ in range(_MOST_SCANS):
                if not (found and self.rugged and self._idle_scans < _IDLE_SCANS):
                    break
                scanned = scan(lambda u: self._scan_score(ray, u), found[0].design, axes, rng)
                stayed = solved() and (
                    np.abs(scanned - found[0].design).max() < _NUDGE
                    and self._score(ray, model.rows(scanned)) > found[0].merit - descent.gain
                )
                if stayed or not attempt(scanned, nudge=0.0):
                    self._idle_scans += bool(ray.direction.any())
                    break
                self._idle_scans = 0
        return found

    def _warm_start(self, ray: Ray, scores: Array) -> Array:
        """The best known design, or a better one that its neighbours point to."""
        best = self._designs[scores.argmin()]
        near = self._probes + np.argsort(scores[self._probes :])[: 3 * self.model.m]
        near = near[np.abs(self._designs[near] - best).max(axis=1) <= 2 * RIVAL_DISTANCE]
        along = ray.direction > 0
        if len(near) < 2 or along.sum() < 2:
            return best
        # The design is fitted as a linear function of how far its objectives lie beside the ray.
        beside = (self._rows[near, : len(along)] - ray.origin)[:, along] / ray.direction[along]
        beside -= beside.mean(axis=1, keepdims=True)
        middle, center = beside.mean(axis=0), self._designs[near].mean(axis=0)
        slopes = np.linalg.lstsq(beside - middle, self._designs[near] - center, rcond=0.02)[0]
        guess = np.clip(center - middle @ slopes, self.model.lower, self.model.upper)
        try:
            return guess if self._score(ray, self.model.rows(guess)) < scores.min() else best
        except SimulationError:
            return best

    def _check_due(self, ray: Ray) -> bool:
        """Count a checked ray, and say whether it gets its random start.

        Only the rays of a surface go without: they are many, and pass a better minimum on to their
        neighbours. ROBBO's bounds rest on every single ray, and so does a weighted sum.
        """
        if self._crossing or self.model.m < 3 or not ray.direction.any():
            return True
        self._idle_checks += 1
        return self._idle_checks <= _IDLE_CHECKS or self._idle_checks % _SPARSE == 0

    def _contested(self, found: list[Attempt], distinct: float) -> bool:
        """Whether a minimum in a new place is good enough to be the best on a ray close by."""
        solved = self._designs[self._probes :]
        return any(
            a.settled
            and distinct < a.merit - found[0].merit <= RIVAL_MERIT
            and (np.abs(solved - a.design).max(axis=1) > RIVAL_DISTANCE).all()
            for a in found
        )

    def _random(self, rng: np.random.Generator) -> Array:
        """A fresh design with values, or else a probe."""
        u = scatter(self.model, rng.random(self.model.dimension))
        try:
            self.model.rows(u)
        except SimulationError:
            return self._designs[rng.integers(self._probes)]
        return u

    def _score(self, ray: Ray, rows: Array) -> Array:
        model = self.model
        return ray.merit(rows[..., : model.m]) + _PENALTY * ray_violation(model, ray, rows)

    def _scan_score(self, ray: Ray, u: Array) -> float:
        try:
            rows = self.model.rows(u)
        except SimulationError:
            return 1e30
        # One variable often moves only one objective, which the height alone would not notice.
        shares = (rows[: self.model.m] / ray.scale)[ray.direction > 0]
        return float(self._score(ray, rows) + RIVAL_MERIT * shares.sum())


def _roundings(origin: Array) -> Iterator[Array]:
    """`origin`, and then what another processor's BLAS may have made of its last digits."""
    yield (origin := np.asarray(origin, dtype=float))
    if np.isfinite(origin).all():
        for steps in product(range(-4, 5), repeat=len(origin)):
            yield origin + np.spacing(origin) * steps
