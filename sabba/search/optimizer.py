"""The default optimizer's loop: an initial design, then a fit and a plan for each iteration."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fidelity.box import Array, Box, Indices
from sabba.core import refiner
from sabba.core.loop import Context, Findings, Task, Termination
from sabba.core.modeller import Modeller
from sabba.core.targets import PrecisionTarget
from sabba.result import Status
from sabba.search import controls, stopping
from sabba.search.confirmation import Confirmations
from sabba.search.findings import Report
from sabba.search.initial_design import InitialDesign
from sabba.search.inverse_query import inverse_query
from sabba.search.iteration import Iteration
from sabba.search.ladder import Ladder
from sabba.search.memory import Memory
from sabba.search.notices import notices
from sabba.search.policy import Plan, Policy
from sabba.search.repeats import too_noisy
from sabba.search.stall import contradicted_provider


class SearchLoop:
    """`first_cost` is what one first design is expected to cost."""

    def __init__(self, context: Context, first_cost: float) -> None:
        self._context, self._archive, self._options = context, context.archive, context.options
        self._modeller, self._confirmations = Modeller(context), Confirmations(context)
        self._initial = InitialDesign(context, first_cost, self._confirmations.usual_alpha)
        self._memory = Memory(np.empty((0, context.region.dimension)))
        self._now: Iteration | None = None
        self._ended: Termination | None = None
        self.gap, self.forecast = np.inf, np.nan

    @property
    def fitted(self) -> bool:
        return self._now is not None

    def next_round(self) -> list[Task] | Termination:
        memory = self._memory
        if tasks := self._tasks(memory.targets):
            return tasks
        memory.targets = controls.after_pilots(self._context, memory.targets)
        if tasks := self._tasks(memory.targets):
            return tasks
        if memory.scaling.asked is not None:
            memory.stall.note(self._archive, memory.targets, memory.scaling.asked)
        memory.targets = []
        plan = self._plan()
        if not isinstance(plan, Termination):
            memory.targets = plan
            return self._tasks(plan)
        self._ended = plan
        if plan.status == Status.CONVERGED:
            self.gap, self.forecast = 1.0, float(self._archive.cost.sum())
        return plan

    def stop(self) -> None:
        if self._archive.level.any():
            self._fit(Ladder(self._context))

    def findings(self) -> Findings:
        now, ended = self._now, self._ended
        assert now is not None
        converged, trusted = bool(ended and ended.status == Status.CONVERGED), self._trusted(now)
        bounds = now.to_report(thorough=trusted or ended is not None)
        report = Report(self._context, bounds, self._confirmations)
        achieved = 1.0 if converged else report.achieved() if trusted else np.inf
        remarks = notices(self._context, bounds, now.ladder)
        return report.findings(achieved, remarks, converged=converged)

    def inverse_query(self) -> Callable[[Array | None], tuple[Array, Box]]:
        assert self._now is not None
        return partial(inverse_query, self._now.to_report(thorough=False), self._context.region)

    def memory(self) -> dict[str, Any]:
        return {
            "search": self._memory.to_data(),
            "audited": self._initial.audited,
            "spent": self._confirmations.spent,
            "surrogate": self._modeller.memory(),
            "budget": self._options.budget,
        }

    def restore(self, memory: dict[str, Any], *, same_aims: bool) -> None:
        self._initial.audited, self._confirmations.spent = memory["audited"], memory["spent"]
        self._modeller.restore(memory["surrogate"])
        self._memory = Memory.from_data(memory["search"])
        # A tolerance that an earlier budget loosened is an aim too.
        same_budget = memory["budget"] == self._options.budget and not self._options.time_limit
        if not (same_aims and (same_budget or self._memory.scaling.multiple == 1)):
            self._memory = self._memory.for_new_aims()

    def _tasks(self, targets: list[PrecisionTarget]) -> list[Task]:
        """The next level of each target. One that is under way ends when its box is dominated."""
        archive = self._archive
        tasks = [(target, task) for target in targets if (task := target.task(archive))]
        droppable = self._options.strategy.drops and not self._memory.jumps.edges
        if droppable and any(task.effort is None for _, task in tasks):
            kept = refiner.survivors(archive, self._context.problem.outputs)
            kept |= ~archive.bounded() | (archive.alpha > 0)
            tasks = [
                (target, task)
                for target, task in tasks
                if archive.level[task.row] == target.level or kept[task.row]
            ]
        if any(archive.control[task.row] for _, task in tasks):  # Others will borrow from these.
            tasks = [
                (target, task)
                for target, task in tasks
                if archive.control[task.row] or not target.strict
            ]
        # A round holds one model, so that cheap evaluations do not wait for dear ones.
        model = min((task.model for _, task in tasks if task.model is not None), default=None)
        # Two candidates can be one design, and a row runs one level at a time.
        by_row: dict[int, Task] = {}
        for _, task in tasks:
            if task.model == model:
                by_row.setdefault(task.row, task)
        return list(by_row.values())

    def _plan(self) -> Plan:
        """Targets that have work, or the end of the run."""
        context, archive = self._context, self._archive
        initial, memory = self._initial, self._memory
        ladder = Ladder(context)
        if self._tasks(targets := initial.first(ladder)):
            return targets
        if targets := memory.jumps.bisect(context, ladder, self._confirmations.usual_alpha):
            return targets
        if initial.unbounded:
            return stopping.nothing_to_fit(context)
        if (now := self._fit(ladder)) is None:
            lacking = initial.lacking(ladder)[: max(archive.designs, self._options.batch)]
            targets = initial.targets(lacking, ladder)
            return targets if self._tasks(targets) else stopping.nothing_to_fit(context)
        if memory.jumps.found:
            return stopping.jump(context, memory.jumps.edges[0])
        untested, before = np.flatnonzero(~archive.bounded()), len(archive)
        policy = Policy(context, memory, now, initial, self._confirmations)
        if isinstance(plan := contradicted_provider(context) or policy.plan(), Termination):
            return plan
        if not self._tasks(plan):
            return policy.final(converged=False)
        self._put_to_test(now, plan, np.r_[untested, before : len(archive)])
        memory.elites = now.bounds.candidates.u[now.search.elites(now.bounds)]
        self.gap, self.forecast = np.inf, policy.forecast()
        if self._trusted(now):
            report = Report(context, now.to_report(thorough=False), self._confirmations)
            self.gap = max(report.roughly_achieved(), 1.01)
        return plan

    def _fit(self, ladder: Ladder) -> Iteration | None:
        """Fit the surrogate to the archive as it stands, and search it, if there is enough."""
        archive, memory = self._archive, self._memory
        if len(np.unique(archive.site[archive.bounded()])) < min(2, len(self._initial.u)):
            return None
        memory.iteration += 1
        self._now = Iteration(self._context, memory, self._modeller, self._initial, ladder)
        return self._now

    def _put_to_test(self, now: Iteration, targets: list[PrecisionTarget], rows: Indices) -> None:
        """The default surrogate is tested where search goes; its held-out misses cover the rest."""
        rows = np.intersect1d(rows, [target.row for target in targets if target.until is None])
        if self._options.strategy.default_surrogate and not now.ladder.useful:
            rows = np.setdiff1d(rows, self._initial.rows())
        if len(rows):
            self._modeller.put_to_test(now.predictor.belief, rows)

    def _trusted(self, now: Iteration) -> bool:
        """Whether enough of the space was seen, of outputs that can be believed."""
        doubts = contradicted_provider(self._context) or too_noisy(self._context, now)
        doubts = doubts or stopping.beaten_by_the_unknown(self._context, now.bounds)
        return self._initial.even and not (now.lacking or doubts or self._memory.jumps.found)
