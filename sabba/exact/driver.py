"""What `robbo` and `brs` share: the solver, the run file, progress, signals and the `Result`."""

from __future__ import annotations

import hashlib
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, Protocol

import numpy as np

from fidelity.box import Array, Box
from fidelity.provider import SimulationError
from fronts.anchors import NoAnchorError
from fronts.rays import Sample
from sabba.checks import whole
from sabba.exact.model import MOST_FAILURES, Model
from sabba.exact.realizer import ExactRealizer
from sabba.exact.solver import Solver
from sabba.execution.progress import Progress
from sabba.execution.signals import STEP_GRACE, Abandoned, Interrupts
from sabba.result import Diagnostics, FailedEvaluation, Front, Result, Status, Step
from sabba.result.records import Readings, limited_outputs, recorded_outputs
from sabba.storage.results import save_result
from sabba.storage.run_file import PathLike, RunFile, RunFileError
from sabba.versions import versions

# Seconds between the results that are stored for readers while a run goes on.
_SAVE_EVERY = 5.0
_MOST_STARTS = 10_000
# On a smooth function too, this share of the rays may end where their conditions are degenerate.
_FEW_KINKS = 0.05


@dataclass(frozen=True, eq=False)
class Findings:
    """A method's answer so far: minimised, with `front.x` in the unit cube.

    `unsolved` are the origins of its failed rays, and its bound on the front is `achieved` times
    the tolerance.
    """

    status: Status
    message: str
    samples: Sequence[Sample]
    tolerance: Array
    front: Front
    unsolved: Sequence[Array] = ()
    facts: dict[str, Any] = field(default_factory=dict)
    achieved: float = np.inf


class Method(Protocol):
    def steps(self, solver: Solver, say: Callable[[str], None]) -> Iterator[tuple[int, float]]:
        """Do the work. After each ray, yield the number of samples and the `Step.gap`."""

    def findings(self) -> Findings | None:
        """The answer as it stands, or `None` before the anchors are known."""


class _Memory:
    """The solver's answers in a run file, each stored with what it cost."""

    def __init__(self, file: RunFile, model: Model) -> None:
        self._file, self._model = file, model
        records = file.records("rays")
        self._stored = {record["key"]: record for record in records}
        self._asked: Counter[str] = Counter()
        if records:
            self._require_same_function(records[0]["answer"])

    def __call__(
        self, request: str, compute: Callable[[], dict[str, Any]], alike: Iterable[str] = ()
    ) -> dict[str, Any]:
        """The stored answer to `request`, or to one that is `alike`; or else a new one."""
        model = self._model
        self._asked[request] += 1
        keys = (
            hashlib.sha256(f"{name} {self._asked[request]}".encode()).hexdigest()
            for name in chain([request], alike if self._stored else ())
        )
        key = next(keys)
        if found := next((k for k in chain([key], keys) if k in self._stored), None):
            record = self._stored.pop(found)
            model.evaluations, model.gradients, model.failed = (
                self._counts() + record["counts"]
            ).tolist()
            model.failures += [FailedEvaluation(**failure) for failure in record["failures"]]
            return record["answer"]
        counts, listed = self._counts(), len(model.failures)
        answer = compute()
        # A survey in which everything failed is not kept, so that a mended function starts afresh.
        if answer:
            failures = [vars(failure) for failure in model.failures[listed:]]
            record = {"key": key, "answer": answer, "failures": failures}
            self._file.append("rays", record | {"counts": self._counts() - counts})
        return answer

    def _counts(self) -> Array:
        return np.array([self._model.evaluations, self._model.gradients, self._model.failed])

    def _require_same_function(self, survey: dict[str, Any]) -> None:
        model, stored = self._model, np.array(survey["rows"])
        design, noise = np.array(survey["designs"][0]), np.array(survey["noise"])
        try:
            rows = model.rows(design)
        except SimulationError:
            rows = np.empty(0)
        model.evaluations = 0
        allowed = 1e-9 * (np.abs(stored[0]) + np.median(np.abs(stored), axis=0))
        allowed[: len(noise)] += 10 * noise
        if rows.shape != stored[0].shape or (np.abs(rows - stored[0]) > allowed).any():
            raise RunFileError(
                f"{self._file.path} holds a run of another problem: at x = "
                f"{model.variables.to_user(design)} the function or a constraint no longer gives "
                "the stored values. Give another path"
            )


def run(
    method: Method,
    model: Model,
    settings: dict[str, Any],
    path: PathLike | None,
    progress: bool | None,
) -> Result:
    """Run `method`. `settings` has its options, with "method", "seed" and "starts" as given."""
    starts = whole("starts", settings["starts"], 1, _MOST_STARTS)
    seed = None if settings["seed"] is None else whole("seed", settings["seed"], 0)
    if progress is not None and not isinstance(progress, (bool, np.bool_)):
        raise TypeError(f"progress must be True, False or None; got {progress!r}")
    if path is not None and not isinstance(path, (str, os.PathLike)):
        raise TypeError(f"path must be the name of a file, such as 'run.db'; got {path!r}")
    with ExitStack() as stack:
        file = memory = None
        if path is not None:
            file = RunFile(path, kind=settings["method"], identity=_identity(model))
            stack.callback(file.close)
            seed = _stored_seed(file, seed)
            memory = _Memory(file, model)
        seed = _fresh_seed() if seed is None else seed
        state = _Run(method, model, settings | {"seed": seed, "starts": starts})
        shown = stack.enter_context(Progress(progress, np.inf))
        stop, interrupts = None, stack.enter_context(Interrupts())
        try:
            with interrupts.allowed():
                state.solver = Solver(model, seed, starts, memory)
                state.carry_out(shown, file)
        except KeyboardInterrupt:
            way_on = "Give path= to keep solved rays, so that a run can go on."
            way_on = f"The same command goes on from {file.path}." if file else way_on
            cause = interrupts.cause or "Ctrl-C"
            stop = Status.INTERRUPTED, f"The run was stopped by {cause}. {way_on}"
        except SimulationError as error:
            stop = Status.FAILED, f"The run failed because {error}. See diagnostics.failures."
        except NoAnchorError as error:
            stop = state.without_anchor(error.objective)
        result = state.result(stop)
        if file:
            # A stop signal also ends a wait for a locked file. The solved rays are in it already.
            with suppress(Abandoned), interrupts.within(STEP_GRACE):
                save_result(file, result)
        shown.tally(model.evaluations, model.failed)
        shown.finish(result.status, result.history[-1])
        return result


class _Run:
    """The one place where a method's findings go back to the user's units and signs."""

    def __init__(self, method: Method, model: Model, settings: dict[str, Any]) -> None:
        self.method, self.model, self.settings = method, model, settings
        self.solver: Solver | None = None
        self.history: list[Step] = []

    def carry_out(self, shown: Progress, file: RunFile | None) -> None:
        assert self.solver is not None
        model, saved = self.model, time.monotonic()
        for samples, gap in self.method.steps(self.solver, shown.say):
            self.history.append(Step(float(model.evaluations), samples, gap))
            shown.tally(model.evaluations, model.failed)
            shown.update(self.history)
            if file and time.monotonic() - saved > _SAVE_EVERY:
                save_result(file, self.result((Status.RUNNING, "The run is still going.")))
                saved = time.monotonic()

    def without_anchor(self, objective: int) -> tuple[Status, str]:
        assert self.solver is not None
        known, nadir = self.solver.known, self.settings.get("nadir")
        if nadir is not None and len(known):
            caps = self.model.problem.outputs.flip(np.array(nadir))
            if not (known <= caps).all(axis=1).any():
                return Status.INFEASIBLE, "No design was found within nadir; widen it or omit it."
        if len(known) == 0:
            nearest = self.model.variables.to_user(self.solver.least_violating)
            return Status.INFEASIBLE, (
                "No design was found that meets the limits and constraints. The least violating "
                f"start was x = {nearest}. Check them and the bounds, or raise starts."
            )
        return Status.FAILED, (
            f"The solver found no best value of {self.model.problem.outputs.names[objective]!r}. "
            "Check that it has one within the bounds and is continuous, or use sabba.optimize."
        )

    def result(self, stop: tuple[Status, str] | None) -> Result:
        model, problem, solver = self.model, self.model.problem, self.solver
        outputs, m = problem.outputs, model.m
        found = self.method.findings() or Findings(
            Status.FAILED, "", [], np.full(m, np.nan), Front.empty(m)
        )
        status, message = stop or (found.status, found.message)
        samples = sorted(found.samples, key=lambda sample: tuple(sample.values))
        designs = np.array([s.design for s in samples]).reshape(-1, model.dimension)
        rows = np.array([s.rows[: len(outputs)] for s in samples]).reshape(-1, len(outputs))
        front, remarks = found.front, self._remarks(found)
        unsolved = [
            FailedEvaluation(
                np.full(len(problem.variables), np.nan),
                f"the ray through {outputs.flip(origin)} could not be solved from any start",
            )
            for origin in found.unsolved
        ]
        counts = {"gradients": model.gradients}
        if solver is not None:
            counts |= {"rays": solver.rays, "runs": solver.runs, "rugged": solver.rugged}
        x = np.full((len(front.gaps), len(problem.variables)), np.nan)
        x[~front.gaps] = problem.variables.to_user(
            front.x[~front.gaps].reshape(-1, model.dimension)
        )
        gap = self.history[-1].gap if self.history else np.inf
        recorded = np.reshape(
            [model.recorded(u) for u in designs], (len(rows), len(outputs.recorded))
        )
        last = Step(float(model.evaluations), len(samples), gap)
        met, values = solver.met if solver else (designs, rows)
        return Result(
            status=status,
            message=" ".join([message, *remarks]),
            x=problem.variables.to_user(designs),
            values=outputs.flip(rows[:, :m]),
            errors=np.zeros((len(rows), m)),
            measured=np.ones(len(rows), dtype=bool),
            limited=limited_outputs(outputs, Box(rows)),
            recorded=recorded_outputs(outputs, recorded),
            cost=last.cost,
            tolerance=found.tolerance.copy(),
            achieved=np.nan_to_num(found.achieved * found.tolerance, nan=np.inf, posinf=np.inf),
            front=Front(
                outputs.flip(front.estimate),
                outputs.flip(front.optimistic),
                outputs.flip(front.pessimistic),
                front.gaps,
                x,
            ),
            schema=problem.schema,
            history=(*(step for step in self.history if step.cost < last.cost), last),
            diagnostics=Diagnostics(failures=(*unsolved, *model.failures), notices=tuple(remarks)),
            settings=self.settings | found.facts | counts | {"versions": versions()},
            realizer=ExactRealizer(problem),
            _readings=(Readings.exact(met, values[:, : len(outputs)]),),
        )

    def _remarks(self, found: Findings) -> list[str]:
        """What qualifies the verdict."""
        model = self.model
        remarks: list[str] = []
        if self.solver is None or not found.samples:
            return remarks
        if self.solver.rugged:
            remarks.append(
                "Some rays have several local minima, so a better design may have been missed; "
                "raise starts to look harder."
            )
        if self.solver.kinked > _FEW_KINKS * self.solver.rays:
            remarks.append(
                f"{self.solver.kinked:,} ray(s) ended at a kink or an edge of the function, where "
                "a design may fall a little short of the front."
            )
        if model.rounding > 1e-6:
            remarks.append(
                f"The outputs are rough, by about {model.rounding:.0e} of their spread; if that is "
                "simulation noise, use sabba.optimize."
            )
        if found.unsolved:
            remarks.append(f"{len(found.unsolved)} ray(s) could not be solved.")
        if model.failed:
            listed = f"the first {MOST_FAILURES} in " if model.failed > MOST_FAILURES else ""
            remarks.append(
                f"{model.failed:,} evaluation(s) failed, and those designs were avoided; see "
                f"{listed}diagnostics.failures."
            )
        return remarks


def _identity(model: Model) -> dict[str, Any]:
    sides = [[np.ravel(c.lb), np.ravel(c.ub)] for c in model.problem.constraints]
    bounds = [[side.astype(float).tolist() for side in pair] for pair in sides]
    return {"schema": model.problem.schema.to_data(), "constraint bounds": bounds}


def _fresh_seed() -> int:
    return int(np.random.default_rng().integers(2**31))


def _stored_seed(file: RunFile, seed: int | None) -> int:
    stored = file.get("seed")
    if stored is None:
        stored = _fresh_seed() if seed is None else seed
        file.put(seed=stored)
    elif seed not in (None, stored):
        raise RunFileError(
            f"{file.path} holds a run with seed={stored}; give that seed or none to go on from "
            "it, or give another path"
        )
    return int(stored)
