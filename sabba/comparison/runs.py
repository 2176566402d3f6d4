"""One run of a comparison: what it is to do, and the plain data that it leaves."""

from __future__ import annotations

import copy
import json
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fidelity.box import Array, Box
from fidelity.dominance import pareto_mask
from fidelity.provider import Failure
from sabba.core.options import Options, settings_of
from sabba.core.strategy import Strategy
from sabba.execution.calls import ExecutorLost
from sabba.execution.signals import STEP_GRACE, Abandoned, Interrupts
from sabba.problem import Problem
from sabba.result import Result, Status, Step
from sabba.storage.codec import rebuilt
from sabba.study.ask_tell import Study
from sabba.study.evaluators import evaluator_for

# The front is noted each time the cost or the count of designs has grown by the first factor. That
# waits for new designs, since the old ones have converged by then, but only up to the second.
_STAGE, _LATE_STAGE = 1.25, 2.0

Threshold = float | tuple[float, ...] | None
Stage = tuple[float, int, Array, Array]


@dataclass(frozen=True)
class Case:
    """A strategy at its thresholds. `None` is the run's tolerance, or an s1 that is not used."""

    strategy: str
    s1: Threshold
    s2: Threshold

    @classmethod
    def of(cls, strategy: Strategy, objectives: tuple[str, ...], *, searches: bool) -> Case:
        """Under "sabba", the default optimizer (`searches`) decides for itself what to simulate."""

        def plain(share: Any) -> Threshold:
            if isinstance(share, dict):
                share = [share[name] for name in objectives]
            if share is None:
                return None
            shares = np.ravel(share).astype(float).tolist()
            return shares[0] if len(set(shares)) == 1 else tuple(shares)

        used = strategy.assisted and not (searches and strategy.drops)
        s1 = plain(strategy.surrogate_threshold) if used else None
        return cls(strategy.name, s1, plain(strategy.refine_threshold))


@dataclass(frozen=True, eq=False)
class Job:
    """A case and the options of its `Study`, the seed among them."""

    case: Case
    options: dict[str, Any]

    def key(self, problem: Problem) -> str:
        """Equal for two jobs that give the same run. Bad options raise here."""
        options = Options.build(problem, **self.options)
        settings = settings_of(problem, options) | {
            "surrogate_threshold": self.case.s1,
            "refine_threshold": self.case.s2,
            "optimizer": [options.settings()["optimizer"], _parameters(options.optimizer)],
            "surrogate": [options.settings()["surrogate"], _parameters(options.strategy.surrogate)],
        }
        if not (options.searches or options.strategy.assisted):
            settings |= {"surrogate": None, "audit": None}
        return json.dumps(settings, sort_keys=True)


def current_key(stored: str, defaults: dict[str, Any]) -> str:
    """A key from a run file, as `Job.key` would write it now.

    A setting that the key lacks was added since, so its run was made as with the default. One
    that this version lacks makes no difference while it is unset.
    """
    settings = defaults | json.loads(stored)
    known = {name: v for name, v in settings.items() if name in defaults or v is not None}
    return json.dumps(known, sort_keys=True)


@dataclass(frozen=True, eq=False)
class Run:
    """What is kept of one run.

    Attributes:
        case, seed: Which run it is.
        status, message, cost, x, values, errors: As in its `Result`.
        designs, answered: How many designs it took in, and how many the surrogate answered.
        spent: (k, 2) counts of designs, each with the cost of all designs up to that one.
        stages: The front at intervals, the last being the final one. Each holds the cost, the
            count of designs, and the minimised non-dominated centres and worst corners.
    """

    case: Case
    seed: int
    status: Status
    message: str
    cost: float
    designs: int
    answered: int
    x: Array
    values: Array
    errors: Array
    spent: Array
    stages: list[Stage]

    @property
    def finished(self) -> bool:
        """Whether it did all its work, so that its cost can be set beside another's."""
        return self.status in (Status.CONVERGED, Status.EXHAUSTED)

    def to_data(self) -> dict[str, Any]:
        return vars(self) | {"case": vars(self.case), "status": self.status.value}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Run:
        """Fields that this version lacks are passed over."""
        parts = {"case": rebuilt(Case, data["case"]), "status": Status(data["status"])}
        return rebuilt(cls, data | parts)


@dataclass(frozen=True)
class Runner:
    """Carries out jobs, here or in a worker."""

    problem: Problem

    def run(self, job: Job, interrupts: Interrupts | None = None) -> Run | None:
        """The loop of `optimize`, with a look at the front now and then. `None` if interrupted."""
        interrupts, options = interrupts or Interrupts(), dict(job.options)
        # An optimizer or a surrogate must not carry what it learnt into the next run.
        for name in options.keys() & {"optimizer", "strategy"}:
            options[name] = copy.deepcopy(options[name])
        stages: list[Stage] = []
        with suppress(Abandoned), Study(self.problem, **options) as study:
            try:
                _evaluate_all(study, interrupts, stages)
            except ExecutorLost as error:
                study.stop(Status.FAILED, f"The run stopped because {error}")
            if study.done:
                with interrupts.within(STEP_GRACE):
                    return _kept(job, study.result(), stages)
        return None

    def lost(self, job: Job, failure: Failure) -> Run:
        """The record of a run whose worker raised or died."""
        m, message = self.problem.outputs.m, f"{failure.reason}\n{failure.detail}".rstrip()
        x, none = np.empty((0, len(self.problem.variables))), np.empty((0, m))
        seed, spent = job.options["seed"], np.empty((0, 2))
        return Run(job.case, seed, Status.FAILED, message, np.nan, 0, 0, x, none, none, spent, [])


def _evaluate_all(study: Study, interrupts: Interrupts, stages: list[Stage]) -> None:
    """Go on until the study is done or the user stops it, and add to `stages` on the way."""
    with closing(evaluator_for(study, interrupts)) as evaluator, interrupts.within(STEP_GRACE):
        while not (study.done or interrupts.cause):
            steps = len(study.history)
            if evaluator.hungry:
                evaluator.add(study.ask())
            fresh = len(study.history) > steps and not study.done
            if fresh and _is_stage(study.history, stages):
                stages.append(_stage(study.result()))
            for request, answer in evaluator.answers():
                if not (interrupts.cause and isinstance(answer, Failure)):
                    study.tell(request, answer)


def _is_stage(history: list[Step], stages: list[Stage]) -> bool:
    step, (cost, designs) = history[-1], stages[-1][:2] if stages else (0.0, 0)
    if len(history) > 1 and step.designs > history[-2].designs:
        return step.cost > _STAGE * cost or step.designs > _STAGE * designs
    return step.cost > _LATE_STAGE * cost


def _kept(job: Job, result: Result, stages: list[Stage]) -> Run:
    assert result.designs is not None
    # A step holds the cost before its round, and the designs that the round has taken in.
    steps = np.array([(step.designs, step.cost) for step in result.history]).reshape(-1, 2)
    counts, first = np.unique(steps[:, 0], return_index=True)
    spent = np.c_[counts, np.r_[steps[first[1:], 1], result.cost][: len(counts)]]
    last = _stage(result)
    return Run(
        case=job.case,
        seed=job.options["seed"],
        status=result.status,
        message=result.message,
        cost=result.cost,
        designs=last[1],
        answered=int((~result.designs.measured).sum()),
        x=result.x,
        values=result.values,
        errors=result.errors,
        spent=spent,
        stages=[*stages, last],
    )


def _stage(result: Result) -> Stage:
    """Only boxes that are bounded and surely within their limits count."""
    outputs = result.schema.outputs
    sure = np.isfinite(result.errors).all(axis=1)
    for name, low, high in zip(outputs.limited, outputs.low, outputs.high, strict=True):
        limited = Box(result.limited[name].values, result.limited[name].errors)
        sure &= (limited.lower >= low) & (limited.upper <= high)
    boxes = Box(outputs.flip(result.values[sure]), result.errors[sure])
    centers, corners = (points[pareto_mask(points)] for points in (boxes.center, boxes.upper))
    return result.cost, result.history[-1].designs if result.history else 0, centers, corners


def _parameters(thing: Any) -> dict[str, Any]:
    """The public numbers and words that an object is set up with, such as a population's size."""
    return {
        name: value
        for name, value in getattr(thing, "__dict__", {}).items()
        if isinstance(value, (bool, int, float, str)) and not name.startswith("_")
    }
