"""The default optimizer's loop: first designs, waves of search, confirmation, and the stop."""

from __future__ import annotations

from dataclasses import asdict, astuple, dataclass, field, replace
from typing import Any

import numpy as np

from fidelity.box import Array
from sabba.core import refiner
from sabba.core.loop import SEARCH, Context, Findings, Task, Termination
from sabba.core.modeller import Modeller
from sabba.core.targets import PrecisionTarget
from sabba.core.tolerance import Scale, measure_scale
from sabba.search import findings, stopping
from sabba.search.candidate_search import CandidateSearch
from sabba.search.candidates import Candidates, Predictor
from sabba.search.confirmation import Confirmations
from sabba.search.initial_design import InitialDesign
from sabba.search.outlook import Outlook
from sabba.search.planner import JUST_SHORT, Planner
from sabba.search.stall import StallDetector, distrust

# Once designs are being confirmed, the tolerance stays while its estimate is within these factors.
_STEADY = (0.95, 1.15)


@dataclass
class _Memory:
    """What the loop carries from one wave to the next, besides the archive and its parts."""

    elites: Array
    wave: int = 0
    goals: list[PrecisionTarget] = field(default_factory=list)
    scale: Scale | None = None
    steady: bool = False
    mending: float = 0.0
    reopen: bool = False
    watch: StallDetector = field(default_factory=StallDetector)


class SearchLoop:
    """`first_cost` is what one first design is expected to cost."""

    def __init__(self, context: Context, first_cost: float) -> None:
        self._context, self._archive = context, context.archive
        self._options, self._outputs = context.options, context.problem.outputs
        self._modeller, self._confirmations = Modeller(context), Confirmations(context)
        self._first = InitialDesign(context, first_cost)
        self._memory = _Memory(np.empty((0, context.region.dimension)))
        self.outlook: Outlook | None = None
        self.predictor: Predictor | None = None
        self.gap, self.forecast = np.inf, np.nan

    @property
    def started(self) -> bool:
        return self._first.given > 0

    def next_round(self) -> list[Task] | Termination:
        memory = self._memory
        while not (tasks := self._tasks()):
            if memory.scale is not None:
                memory.watch.note(self._archive, memory.goals, memory.scale)
            memory.goals = []
            if isinstance(goals := self._plan(), Termination):
                return goals
            memory.goals = goals
        return tasks

    def survey(self) -> CandidateSearch | None:
        """Fit the surrogate to the archive as it stands, and search it."""
        if self._archive.bounded().sum() < min(2, len(self._first)):
            return None
        memory, context = self._memory, self._context
        belief = self._modeller.fit()
        self.predictor = Predictor(self._archive, belief, self._modeller.evidence, self._outputs.m)
        memory.wave += 1
        self._rng = context.rng(SEARCH, memory.wave)
        self._seen = self._archive.boxes(self._archive.bounded())[: len(self._first)]
        survey = CandidateSearch(context.region, self.predictor, self._read, self._rng)
        self.outlook = survey.look(memory.elites)
        return survey

    def findings(self) -> Findings:
        assert self.outlook is not None
        assert self.predictor is not None
        reportable = self._confirmations.reportable(self.outlook.scale)
        found = findings.gather(
            self._context, self.outlook, self.predictor, reportable, self.gap <= 1
        )
        return replace(found, achieved=1.0 if self.gap <= 1 else np.inf)

    def memory(self) -> dict[str, Any]:
        memory = self._memory
        return {
            **vars(memory),
            "goals": [astuple(goal) for goal in memory.goals],
            "scale": memory.scale and asdict(memory.scale),
            "watch": asdict(memory.watch),
            "first": [self._first.given, self._first.audited],
            "spent": self._confirmations.spent,
            "surrogate": self._modeller.memory(),
        }

    def restore(self, memory: dict[str, Any], *, same_aims: bool) -> None:
        memory = dict(memory)
        self._first.given, self._first.audited = memory.pop("first")
        self._confirmations.spent = memory.pop("spent")
        self._modeller.restore(memory.pop("surrogate"))
        memory["goals"] = [PrecisionTarget(*goal) for goal in memory["goals"]]
        memory["scale"] = memory["scale"] and Scale(**memory["scale"])
        memory["watch"] = StallDetector(**memory["watch"])
        self._memory = _Memory(**memory)
        if not same_aims:
            goals = [goal for goal in memory["goals"] if not goal.strict]
            self._memory = _Memory(memory["elites"], memory["wave"], goals, reopen=True)

    def _tasks(self) -> list[Task]:
        """The next level of each goal. One that is under way ends when its box is dominated."""
        archive, goals = self._archive, self._memory.goals
        tasks = [(goal, task) for goal in goals if (task := goal.task(archive))]
        if self._options.strategy.drops and any(t.effort is None for _, t in tasks):
            dropped = archive.bounded() & ~refiner.survivors(archive, self._outputs)
            dropped &= archive.alpha == 0
            tasks = [
                (g, t) for g, t in tasks if archive.level[g.row] == g.level or not dropped[g.row]
            ]
        return [task for _, task in tasks]

    def _plan(self) -> list[PrecisionTarget] | Termination:
        first, context, alpha = self._first, self._context, self._confirmations.usual_alpha()
        if first.unbounded:
            return stopping.nothing_to_fit(context)
        if goals := first.due(alpha):
            return goals
        if (termination := distrust(context)) is None and (goals := first.audits(alpha)):
            return goals
        if (survey := self.survey()) is None:
            return first.rest(alpha) or stopping.nothing_to_fit(context)
        if termination is not None:
            self.gap = np.inf
            return termination
        outlook, goals = self._wave(survey)
        if goals:
            return (
                self._memory.watch.trouble(context, outlook, self.gap, self._memory.wave) or goals
            )
        assert self.predictor is not None
        if goals := first.rest(alpha):
            self._modeller.put_to_test(self.predictor.belief, np.array([g.row for g in goals]))
            self.gap = max(self.gap, JUST_SHORT)
            return goals
        return stopping.final(context, outlook, self.predictor, self.gap <= 1)

    def _wave(self, survey: CandidateSearch) -> tuple[Outlook, list[PrecisionTarget]]:
        """Search, or confirm, or nothing if the promise stands. Only search skips a hard look."""
        assert self.outlook is not None
        assert self.predictor is not None
        memory, before, first = self._memory, len(self._archive), len(self._first)
        if memory.reopen:
            self._confirmations.reopen(self.outlook.scale)
            memory.reopen = False
        planner = self._planner(self.outlook, self.predictor)
        goals = planner.refinements() or planner.search(self._rng, first, memory.wave)
        if not goals:
            self.outlook = survey.look_harder(self.outlook)
            planner = self._planner(self.outlook, self.predictor)
            if not (goals := planner.search(self._rng, first, memory.wave)):
                goals = planner.confirm()
                memory.steady |= bool(goals)
        if len(new := np.arange(before, len(self._archive))):
            self._modeller.put_to_test(self.predictor.belief, new)
        self.gap, memory.mending, memory.scale = planner.gap, planner.mending, self.outlook.scale
        memory.elites = self.outlook.candidates.u[survey.elites(self.outlook)]
        return self.outlook, goals

    def _planner(self, outlook: Outlook, predictor: Predictor) -> Planner:
        return Planner(self._context, self._confirmations, outlook, predictor, self._memory.mending)

    def _read(self, candidates: Candidates) -> Outlook:
        memory, outputs = self._memory, self._outputs
        likely = candidates.works & (outputs.excess(candidates.boxes).center <= 0).all(axis=1)
        front = candidates.boxes[likely] if likely.any() else candidates.boxes
        scale = measure_scale(self._options, outputs, front, self._seen)
        if memory.steady and memory.scale is not None:
            ratio = scale.tolerance / memory.scale.tolerance
            if ((ratio >= _STEADY[0]) & (ratio <= _STEADY[1])).all():
                scale = memory.scale
        assert self.predictor is not None
        return Outlook(candidates, outputs, scale, rough=self.predictor.rough)
