"""Outside optimizers behind one small interface, in the user's units and signs."""

from __future__ import annotations

import copy
import warnings
from typing import Any

import numpy as np

from fidelity.box import Array, Box
from sabba.core.optimizer_protocol import Optimizer
from sabba.problem import Problem
from sabba.problem.region import Region
from sabba.problem.variables import Variables

# The SABBa paper's random optimizer proposes this many designs a step.
_RANDOM_STEP = 10
# Stands for infinity towards pymoo, whose crowding distance subtracts one value from another.
_HUGE = 1e30
# A pymoo algorithm is first tried for this many steps without the simulator. That takes it past its
# start, and through a selection.
_TRIAL_STEPS = 4


def start(optimizer: Any, problem: Problem, rng: np.random.Generator, batch: int) -> Optimizer:
    if isinstance(optimizer, str):
        return Random(problem, rng, max(_RANDOM_STEP, batch))
    if any(kind.__module__.startswith("pymoo.") for kind in type(optimizer).__mro__):
        started = Pymoo(optimizer, problem, rng)
        started.rehearse()
        return started
    return optimizer


class Random:
    """Uniform designs within the constraints; each design of an integer grid once."""

    def __init__(self, problem: Problem, rng: np.random.Generator, step: int) -> None:
        self._variables, self._region = problem.variables, Region(problem)
        self._rng, self._step = rng, step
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
        initialization = getattr(self._algorithm, "initialization", None)
        if initialization is not None and isinstance(initialization.sampling, np.ndarray):
            initialization.sampling = _first_designs(initialization.sampling, problem.variables)
        seed = int(rng.integers(2**31)) if algorithm.seed is None else algorithm.seed
        self._algorithm.setup(self._shape, seed=seed)

    def rehearse(self) -> None:
        """Refuse an algorithm that fails on this kind of problem, by running a copy on bowls."""
        from pymoo.core.callback import Callback
        from pymoo.util.display.display import Display

        trial, variables = copy.copy(self), self._problem.variables
        # Its callback and its display are for the real run.
        stand_ins = ((self._algorithm.callback, Callback()), (self._algorithm.display, Display()))
        silent = {id(own): stand_in for own, stand_in in stand_ins if own is not None}
        trial._algorithm = copy.deepcopy(self._algorithm, silent)
        centers = np.linspace(0.2, 0.8, len(self._problem.outputs))[:, None]
        # Some algorithms draw from NumPy's global generator, which their setup has seeded.
        state = np.random.get_state()  # noqa: NPY002
        try:
            for _ in range(_TRIAL_STEPS):
                if (x := trial.ask()) is None:
                    break
                trial.tell(x, ((variables.to_unit(x)[:, None] - centers) ** 2).sum(axis=2))
        except Exception as error:
            outputs, name = self._problem.outputs, type(self._algorithm).__name__
            single = ".soo." in type(self._algorithm).__module__ and outputs.m > 1
            raise ValueError(
                f"pymoo's {name} fails on a trial problem of this shape, with {outputs.m} "
                f"objective(s): {type(error).__name__}: {error}"
                + (". It is for one objective; use NSGA2 or SMSEMOA" if single else "")
            ) from error
        finally:
            np.random.set_state(state)  # noqa: NPY002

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
        # Nelder-Mead asks again for a design that it has been told, and `known` has a row for it.
        self._algorithm.evaluator.eval(
            StaticProblem(self._shape, **known), population, skip_already_evaluated=False
        )
        self._algorithm.tell(infills=asked)


def _first_designs(sampling: Array, variables: Variables) -> Array:
    """An algorithm's `sampling` or `x0` on the unit cube, from there or from the user's units."""
    given = np.array(sampling.get("X") if hasattr(sampling, "get") else sampling, float, ndmin=2)
    on_cube = given.shape[1:] == (variables.dimension,) and ((given >= 0) & (given <= 1)).all()
    try:
        converted = variables.to_unit(
            variables.check(given, "the optimizer's sampling", nearest=True)
        )
    except ValueError:
        if on_cube:
            return given
        raise
    if not on_cube or np.allclose(converted, given):
        return converted
    # Designs that were meant for the larger of the two would seldom all fit the smaller.
    own = np.log((variables.high - variables.low)[variables.free]).sum() <= 0
    warnings.warn(
        "The optimizer's sampling fits both the variables' bounds and the unit cube; it is taken "
        + ("in the variables' units." if own else "as shares of each variable's range."),
        RuntimeWarning,
        stacklevel=2,
    )
    return converted if own else given
