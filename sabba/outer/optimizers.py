"""Outside optimizers behind one small interface, in the user's units and signs."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from fidelity.box import Array, Box
from sabba.core.optimizer_protocol import Optimizer
from sabba.problem import Problem
from sabba.problem.region import Region

# The SABBa paper's random optimizer proposes this many designs a step.
_RANDOM_STEP = 10
# Stands for infinity towards pymoo, whose crowding distance subtracts one value from another.
_HUGE = 1e30


def start(optimizer: Any, problem: Problem, rng: np.random.Generator, batch: int) -> Optimizer:
    if isinstance(optimizer, str):
        return Random(problem, rng, max(_RANDOM_STEP, batch))
    if any(kind.__module__.startswith("pymoo.") for kind in type(optimizer).__mro__):
        return Pymoo(optimizer, problem, rng)
    return optimizer


class Random:
    """Uniform designs within the constraints; each design of an integer grid once."""

    def __init__(self, problem: Problem, rng: np.random.Generator, step: int) -> None:
        self._variables, self._region, self._rng, self._step = (
            problem.variables,
            Region(problem),
            rng,
            step,
        )
        self._waiting = np.empty((0, self._region.dimension))
        self._finite = self._variables.count <= 100_000
        if self._finite:
            self._waiting = self._region.spread(int(self._variables.count), rng)

    def ask(self) -> Array:
        if len(self._waiting) < self._step and not self._finite:
            count = 20 * self._step
            drawn = self._region.admit(self._rng.random((count, self._region.dimension)))
            if len(drawn) < self._step:
                drawn = self._region.spread(count, self._rng)
            self._waiting = np.vstack([self._waiting, drawn])
        asked, self._waiting = np.split(self._waiting, [self._step])
        return self._variables.to_user(asked)

    def tell(self, x: Array, values: Array) -> None:
        pass


class Pymoo:
    """A copy of a pymoo algorithm, run on the unit cube. Limits and constraints are its `G`."""

    def __init__(self, algorithm: Any, problem: Problem, rng: np.random.Generator) -> None:
        from pymoo.core.problem import Problem as PymooProblem

        self._problem, self._region = problem, Region(problem)
        self._algorithm = copy.deepcopy(algorithm)
        self._shape = PymooProblem(
            n_var=self._region.dimension,
            n_obj=problem.outputs.m,
            n_ieq_constr=len(problem.outputs.limited) + bool(problem.constraints),
            xl=0.0,
            xu=1.0,
        )
        seed = int(rng.integers(2**31)) if algorithm.seed is None else algorithm.seed
        self._algorithm.setup(self._shape, seed=seed)

    def ask(self) -> Array | None:
        self._asked = self._algorithm.ask() if self._algorithm.has_next() else None
        if self._asked is None:
            return None
        u = np.atleast_2d(np.array(self._asked.get("X"), dtype=float))
        return self._problem.variables.to_user(self._region.settle(u))

    def tell(self, x: Array, values: Array) -> None:
        from pymoo.core.individual import Individual
        from pymoo.core.population import Population
        from pymoo.problems.static import StaticProblem

        outputs = self._problem.outputs
        values = np.clip(values, -_HUGE, _HUGE)
        broken = [outputs.excess(Box(values)).center]
        if self._problem.constraints:
            violation = self._problem.violations(x).max(axis=1, keepdims=True).clip(max=_HUGE)
            broken = [np.where(violation > 0, 0.0, broken[0]), violation]
        known = {"F": outputs.flip(values[:, : outputs.m]), "G": np.hstack(broken)}
        asked = self._asked
        population = Population.create(asked) if isinstance(asked, Individual) else asked
        self._algorithm.evaluator.eval(StaticProblem(self._shape, **known), population)
        self._algorithm.tell(infills=asked)
