"""A round of evaluations: handed out together, answered in any order, applied in one order."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fidelity.provider import Failure, Request
from fidelity.statistics import FEWEST_REPLICATIONS
from sabba.core import common_numbers
from sabba.core.answers import Answer
from sabba.core.archive import Archive
from sabba.core.loop import EVALUATION, Context, Task
from sabba.core.options import Options
from sabba.problem import Problem
from sabba.storage.codec import rebuilt, storable

# A failed evaluation is tried again on the same random stream, in case a worker died, and then on
# a new one, in case the stream was the cause. Until anything has worked, the third is skipped.
_ATTEMPTS, _ATTEMPTS_UNPROVEN = 3, 2
# A round is cut into about this many pieces for each evaluation in flight.
PIECES = 2
# Without a forecast, a level never seen before is expected to cost this many times the last.
_GROWTH = 4.0


class _Lost:
    """In place of a solver state that the run file could not keep."""


LOST = _Lost()


def answer_to_data(answer: Answer | Failure) -> dict[str, Any]:
    """An answer's part of a record in the run file. `kept` says whether its state is there."""
    if isinstance(answer, Failure):
        return {"failure": vars(answer)}
    kept = storable(answer.state)
    return {"answer": vars(answer if kept else replace(answer, state=None)), "kept": kept}


@dataclass
class Round:
    """Tasks, each with its `parts` and `max_cost`, and what has come back, by position."""

    number: int
    tasks: list[Task]
    parts: list[int]
    max_cost: list[float]
    attempts: int
    answers: dict[int, Answer | Failure] = field(default_factory=dict)
    failures: dict[int, list[Failure]] = field(default_factory=dict)
    out: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.position = {task.row: i for i, task in enumerate(self.tasks)}

    def to_data(self) -> dict[str, Any]:
        """The round as it was opened."""
        tasks = [vars(task) for task in self.tasks]
        return {"tasks": tasks, **{n: getattr(self, n) for n in ("parts", "max_cost", "attempts")}}

    @classmethod
    def from_data(cls, number: int, data: dict[str, Any]) -> Round:
        tasks = [rebuilt(Task, task) for task in data["tasks"]]
        return rebuilt(cls, data | {"number": number, "tasks": tasks})

    def unanswered(self) -> list[int]:
        return [i for i in range(len(self.tasks)) if i not in self.answers]

    @property
    def complete(self) -> bool:
        return len(self.answers) == len(self.tasks)

    def attempt(self, i: int) -> int:
        return len(self.failures.get(i, ()))

    def receive(self, i: int, answer: Answer | Failure) -> None:
        self.out.discard(i)
        if isinstance(answer, Failure):
            self.failures.setdefault(i, []).append(answer)
            if self.attempt(i) < self.attempts:
                return
        self.answers[i] = answer

    def hand_out(self, context: Context, most: int | None = None) -> list[Request]:
        todo = [i for i in self.unanswered() if i not in self.out][:most]
        self.out.update(todo)
        rows = [self.tasks[i].row for i in todo]
        designs = context.problem.variables.to_user(context.archive.u[rows])
        return [
            request_for(context, self.tasks[i], x, self.max_cost[i], self.parts[i], self.attempt(i))
            for i, x in zip(todo, designs, strict=True)
        ]


def request_for(
    context: Context, task: Task, x: np.ndarray, max_cost: float, parts: int = 1, attempt: int = 0
) -> Request:
    archive, problem = context.archive, context.problem
    level = int(archive.level[task.row])
    stream: tuple[int, ...] = (EVALUATION, task.row, level, attempt // 2)
    if task.model is not None:
        # A cheaper model starts afresh at each call.
        stream += (task.model, archive.levels.samples(task.model, int(archive.site[task.row])))
    # A cheaper model would repeat its streams, and a stream that failed twice may be the cause.
    apart = stream[2:] if task.model is not None or attempt // 2 else ()
    return Request(
        x=problem.for_simulator(x),
        rng=context.rng(*stream),
        level=level,
        state=archive.states.get(task.row) if task.model is None else None,
        alpha=task.alpha,
        target=None if task.target is None else task.target.copy(),
        effort=task.effort,
        max_cost=max_cost,
        spread=archive.spread.copy(),
        parts=parts,
        variables=problem.variables.names,
        outputs=problem.outputs.names,
        design=task.row,
        attempt=attempt,
        model=task.model,
        record=problem.outputs.recorded,
        common=common_numbers.seed(context, task.row, apart=apart),
        controls=common_numbers.controls(context, task.row),
    )


def open_round(context: Context, number: int, tasks: list[Task]) -> Round:
    """A round of those `tasks` that the budget allows. It is empty if it allows none."""
    archive, options = context.archive, context.options
    proven = bool(archive.level.any() or archive.cost.any())
    left = context.left()
    if not proven:
        # One batch shows a typo or a wrong shape. Under a budget, one design shows an unknown cost.
        blind = np.isfinite(left) and not hasattr(context.problem.provider, "forecast")
        tasks = tasks[: 1 if blind else options.batch]
    attempts = _ATTEMPTS if proven else _ATTEMPTS_UNPROVEN
    splits = hasattr(context.problem.provider, "split")
    if np.isinf(left) and not splits:
        return Round(number, tasks, [1] * len(tasks), [left] * len(tasks), attempts)
    taken, costs = [], []
    designs = context.problem.variables.to_user(archive.u[[task.row for task in tasks]])
    for task, x in zip(tasks, designs, strict=True):
        cost = forecast(context, request_for(context, task, x, left))
        if cost > left or left <= 0:
            break
        taken.append(task)
        costs.append(cost)
        left -= cost
    piece = sum(costs) / (PIECES * options.batch) or 1.0
    parts = [max(1, int(np.ceil(cost / piece - 0.25))) if splits else 1 for cost in costs]
    return Round(number, taken, parts, [cost + left / len(costs) for cost in costs], attempts)


def forecast(context: Context, request: Request) -> float:
    """What the provider says a request will cost, or else what such a level has cost before."""
    provider = context.problem.provider
    if hasattr(provider, "forecast"):
        return float(provider.forecast(replace(request, x=request.x.copy())))
    return _guess(context.archive, request.level)


def _guess(archive: Archive, level: int) -> float:
    dearest = archive.level_costs
    if level < len(dearest):
        return float(dearest[level])
    if len(dearest) < 2 or dearest[-2] == 0:
        return float(_GROWTH * dearest[-1]) if len(dearest) else 0.0
    return float(dearest[-1] * max(dearest[-1] / dearest[-2], 1.0))


def design_cost(problem: Problem, options: Options) -> float:
    """What one first design is expected to cost."""
    if not hasattr(problem.provider, "forecast"):
        return 1.0
    variables = problem.variables
    middle = variables.snap(np.full(variables.dimension, 0.5))
    request = Request(
        x=problem.for_simulator(variables.to_user(middle)),
        rng=np.random.default_rng(0),
        effort=FEWEST_REPLICATIONS if options.searches else None,
        outputs=problem.outputs.names,
    )
    return float(problem.provider.forecast(request))


def first_cost(context: Context) -> float:
    """The `design_cost`. A budget that is known to be too small for it is refused."""
    variables, options = context.problem.variables, context.options
    cost = design_cost(context.problem, options)
    count = min(
        max(options.batch, 2 * variables.dimension + 2), variables.count, options.designs or np.inf
    )
    if options.budget < count * cost and hasattr(context.problem.provider, "forecast"):
        raise ValueError(
            f"budget={options.budget:g} is smaller than the first batch, {count:g} designs at a "
            f"cost of {cost:g} each; give a budget of at least {count * cost:g}, or none"
        )
    return cost
