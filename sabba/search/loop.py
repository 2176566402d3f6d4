"""The default optimizer's loop: first designs, waves of search, confirmation, and the stop."""

from __future__ import annotations

from dataclasses import asdict, astuple, dataclass, field
from typing import Any

import numpy as np

from fidelity.box import Array, Indices
from sabba import refiner
from sabba.loop import SEARCH, Context, Findings, Task, Verdict
from sabba.modeller import Modeller
from sabba.result import Status
from sabba.search import findings
from sabba.search.candidates import Candidates, Predictor
from sabba.search.confirmation import Confirmations, width
from sabba.search.goals import Goal
from sabba.search.outlook import Outlook
from sabba.search.coverage import Coverage
from sabba.search.picks import plan_picks
from sabba.search.survey import Survey
from sabba.search.wave import FEWEST_REPLICATIONS, Probe, Wave
from sabba.tolerance import Scale, measure_scale

# In two variables, 128 first designs leave no room for a well whose deviation is 5% of the range.
_FIRST_DESIGNS, _FIRST_PER_VARIABLE, _FIRST_ON_A_LINE = 128, 12, 32
_MOST_DESIGNS = 20_000
# A wave may add this share of the designs so far, so that the steps of a long run stay few.
_WAVE_SHARE = 0.1
_WAVE_COST = 0.3
_LENIENCY = -0.1
_PARTS = 1
_MENDING, _SEARCH_WORTH, _AIM, _W2 = 0.3, 0.4, 0.05, 1.4
# Designs to report are placed once the gap is within this many times what is allowed. They are
# measured once that should leave the promise broken by no more than the second, in tolerances.
_NEAR, _READY = 4.0, 0.1
# The half-width, in tolerances, that the surrogate gives a confirmed design on its data alone.
_CONFIRMED = 1.3
# Once designs are being confirmed, the tolerance stays while its estimate is within these factors.
_STEADY = (0.95, 1.15)
# The search has stalled when it has not narrowed its gap by a twentieth in this many waves, while
# its cost grew this many times; or when this many designs in a row could not be refined enough.
_IDLE_WAVES, _IDLE_GROWTH, _STALLED_DESIGNS = 40, 10.0, 6
# Rows that the "nested" and "recursive" strategies left within this of s2 are not taken up again.
_CLOSE_ENOUGH = 1.1


@dataclass
class _Memory:
    """All that the loop carries from one wave to the next, besides the archive."""

    elites: Array
    wave: int = 0
    first: int = 0
    goals: list[Goal] = field(default_factory=list)
    scale: Scale | None = None
    steady: bool = False
    mending: float = 0.0
    reopen: bool = False
    stalled: list[int] = field(default_factory=list)
    best: tuple[float, int, float] = (np.inf, 0, 0.0)  # gap, wave, cost


class SearchLoop:
    """`first_cost` is what one first design is expected to cost."""

    def __init__(self, context: Context, first_cost: float) -> None:
        self._context, self._archive = context, context.archive
        self._options, self._outputs = context.options, context.problem.outputs
        self._modeller, self._confirmations = Modeller(context), Confirmations(context)
        d = context.region.dimension
        usual = _FIRST_ON_A_LINE if d == 1 else max(_FIRST_DESIGNS, _FIRST_PER_VARIABLE * d)
        count = self._options.strategy.first_designs or usual
        self._first = context.region.spread(count, context.rng(SEARCH))
        # A small budget puts off some first designs, so that a run cut short still finds a front.
        room = min(self._options.budget / max(first_cost, 1e-300), self._options.designs or np.inf)
        self._first_now = int(min(len(self._first), max(room / 3, 2 * d + 2)))
        self._memory = _Memory(np.empty((0, d)))
        self.outlook: Outlook | None = None
        self.predictor: Predictor | None = None
        self.gap = np.inf

    @property
    def started(self) -> bool:
        return self._memory.first > 0

    def next_round(self) -> list[Task] | Verdict:
        memory = self._memory
        while not (tasks := self._tasks()):
            self._close_goals()
            goals = self._plan()
            if isinstance(goals, Verdict):
                return goals
            memory.goals = goals
        return tasks

    def survey(self) -> Survey | None:
        """Fit the surrogate to the archive as it stands, and search it."""
        if self._archive.bounded().sum() < min(2, len(self._first)):
            return None
        memory, context = self._memory, self._context
        belief = self._modeller.fit()
        self.predictor = Predictor(self._archive, belief, self._modeller.evidence, self._outputs.m)
        memory.wave += 1
        self._rng = context.rng(SEARCH, memory.wave)
        self._seen = self._archive.boxes(self._archive.bounded())[: len(self._first)]
        survey = Survey(context.region, self.predictor, self._read, self._rng)
        self.outlook = survey.look(memory.elites)
        return survey

    def findings(self) -> Findings:
        assert self.outlook is not None
        assert self.predictor is not None
        reportable = self._confirmations.reportable(self.outlook.scale)
        return findings.gather(
            self._context, self.outlook, self.predictor, reportable, self.gap <= 1
        )

    def memory(self) -> dict[str, Any]:
        memory = self._memory
        return {
            **vars(memory),
            "goals": [astuple(goal) for goal in memory.goals],
            "scale": memory.scale and asdict(memory.scale),
            "spent": self._confirmations.spent,
            "surrogate": self._modeller.memory(),
        }

    def restore(self, memory: dict[str, Any], *, same_aims: bool) -> None:
        memory = dict(memory)
        self._confirmations.spent = memory.pop("spent")
        self._modeller.restore(memory.pop("surrogate"))
        memory["goals"] = [Goal(*goal) for goal in memory["goals"]]
        memory["scale"] = memory["scale"] and Scale(**memory["scale"])
        self._memory = _Memory(**memory)
        if not same_aims:
            self._memory = _Memory(memory["elites"], memory["wave"], memory["first"], reopen=True)
            self._memory.goals = [goal for goal in memory["goals"] if not goal.strict]

    def _tasks(self) -> list[Task]:
        archive, goals = self._archive, self._memory.goals
        tasks = [(goal, task) for goal in goals if (task := goal.task(archive))]
        if self._options.strategy.drops and any(t.effort is None for _, t in tasks):
            dropped = archive.bounded() & ~refiner.survivors(archive, self._outputs)
            dropped &= archive.alpha == 0
            tasks = [
                (g, t) for g, t in tasks if archive.level[g.row] == g.level or not dropped[g.row]
            ]
        return [task for _, task in tasks]

    def _close_goals(self) -> None:
        """Note the designs whose error stopped short of what the promise needs."""
        archive, memory = self._archive, self._memory
        for goal in memory.goals:
            if archive.failed[goal.row] or memory.scale is None:
                continue
            needed = np.r_[0.5 * memory.scale.tolerance, np.zeros(len(memory.scale.margins))]
            short = goal.unmet(archive) & (archive.error[goal.row] > needed)
            if (short & archive.stalled([goal.row])[0]).any():
                memory.stalled.append(goal.row)
            elif (archive.error[goal.row] <= 2 * needed)[: self._outputs.m].all():
                memory.stalled.clear()
        memory.goals = []

    def _plan(self) -> list[Goal] | Verdict:
        memory = self._memory
        if memory.first < self._first_now:
            return self._first_goals(self._first_now)
        if (survey := self.survey()) is None:
            if memory.first < len(self._first):
                return self._first_goals(len(self._first))
            return findings.nothing_to_fit(self._context)
        assert self.outlook is not None
        if memory.reopen:
            self._confirmations.reopen(self.outlook.scale)
            memory.reopen = False
        before = len(self._archive)
        goals = self._strategy_goals(self.outlook.scale) or self._goals(survey, thorough=False)
        if len(new := np.arange(before, len(self._archive))):
            self._modeller.put_to_test(self.predictor.belief, new)
        memory.elites = self.outlook.candidates.u[survey.elites(self.outlook)]
        if goals:
            return self._trouble(goals) or goals
        if memory.first < len(self._first):
            self.gap = max(self.gap, _JUST_SHORT)
            return self._first_goals(len(self._first))
        return findings.final_verdict(self._context, self.outlook, self.gap <= 1)

    def _first_goals(self, count: int) -> list[Goal]:
        archive, anything = self._archive, np.full(len(self._outputs), np.inf)
        new = [u for u in self._first[self._memory.first : count] if archive.find(u) is None]
        self._memory.first = count
        alpha = self._confirmations.usual_alpha()
        return [Goal(archive.append(u), 0, anything, alpha, FEWEST_REPLICATIONS) for u in new]

    def _read(self, candidates: Candidates) -> Outlook:
        memory, outputs = self._memory, self._outputs
        likely = candidates.works & (outputs.excess(candidates.boxes).center <= 0).all(axis=1)
        front = candidates.boxes[likely] if likely.any() else candidates.boxes
        scale = measure_scale(self._options, outputs, front, self._seen)
        if memory.steady and memory.scale is not None:
            ratio = scale.tolerance / memory.scale.tolerance
            if ((ratio >= _STEADY[0]) & (ratio <= _STEADY[1])).all():
                return Outlook(candidates, outputs, memory.scale)
        return Outlook(candidates, outputs, scale)

    def _strategy_goals(self, scale: Scale) -> list[Goal]:
        """The refinement that the simpler strategies give each design, needed or not."""
        archive, strategy, outputs = self._archive, self._options.strategy, self._outputs
        if strategy.drops and strategy.assisted:
            return []
        assert self.predictor is not None
        taken = refiner.survivors(archive, outputs) if strategy.drops else ~archive.failed
        rows = np.flatnonzero(taken & archive.measured & (archive.alpha == 0))
        wanted = refiner.targets(archive, outputs, rows, width(scale), scale.margins)
        rows, wanted, ratio = refiner.unrefined(archive, rows, wanted)
        todo = ratio > _CLOSE_ENOUGH
        if strategy.assisted and len(rows):
            error = self.predictor(archive.u[rows]).boxes.error[:, : outputs.m]
            todo &= (error > scale.answer).any(axis=1)
            todo &= np.cumsum(todo) <= max(self._options.batch, _WAVE_SHARE * len(archive))
        self._memory.scale = scale
        alpha = self._confirmations.usual_alpha()
        return [
            Goal(int(row), int(archive.level[row]), target, alpha, strict=True)
            for row, target in zip(rows[todo], wanted[todo], strict=True)
        ]

    def _goals(self, survey: Survey, *, thorough: bool) -> list[Goal]:
        """Search, or confirm, or nothing if the promise stands. Only search skips a hard look."""
        assert self.outlook is not None
        assert self.predictor is not None
        if thorough:
            self.outlook = survey.look_harder(self.outlook)
        outlook, predictor, verify = self.outlook, self.predictor, self._options.verify
        archive, memory = self._archive, self._memory
        scale = memory.scale = outlook.scale
        self.gap, coverage = outlook.gap, None
        planned = top_ups = np.empty(0, dtype=np.intp)
        spent = float(archive.cost.sum())
        allowance, leniency, ready = _WAVE_COST * spent, 0.0, 0.0
        if verify and outlook.gap <= _NEAR and len(outlook.pessimistic):
            top_ups = self._confirmations.top_ups(scale)
            rows = np.r_[np.flatnonzero(self._confirmations.reportable(scale)), top_ups]
            coverage = Coverage(outlook, predictor.belief, self._candidates_of(rows))
            price = self._confirmations.price(outlook, predictor.evidence.noise)
            thrift = max(0.0, 1 - memory.mending / (_MENDING * price * max(len(rows), 1)))
            planned = plan_picks(outlook, coverage, self._barred(outlook), thrift)
            self.gap = max(self.gap, min(coverage.gap, _NEAR))
            if outlook.gap <= 1:
                allowance = min(allowance, max(2, 0.1 * len(rows)) * price)
            if len(planned):
                leniency, ready = np.inf, _READY
                worth = _SEARCH_WORTH * len(planned) * price - spent
                if len(rows) == 0 and worth > price / 2:
                    leniency, allowance = _LENIENCY, min(allowance, worth)
                coverage = Coverage(outlook, predictor.belief, np.r_[coverage.picks, planned])
        wave = Wave(outlook, predictor, coverage, self._rng, narrow=not verify)
        wave.expect(planned, _CONFIRMED if leniency < 0 else .85)
        wave.leniency, wave.good_enough = leniency, ready - _AIM
        if wave.breach() > ready:
            self.gap = max(self.gap, _JUST_SHORT)
            batch = self._options.batch
            most = max(batch, int(_WAVE_SHARE * self._archive.designs))
            probes = wave.choose(batch, most, allowance)
            if goals := self._probe_goals(probes):
                if coverage is not None and len(planned) == 0 and outlook.gap <= 1:
                    memory.mending += sum(probe.effort or price for probe in probes)
                return goals
        if not thorough:
            return self._goals(survey, thorough=True)
        goals = [self._confirmations.top_up(int(row), scale) for row in top_ups]
        if len(planned):
            rows = [self._row(u, fresh=True) for u in outlook.candidates.u[planned]]
            room = -outlook.excess.center[planned] * scale.margins
            goals += self._confirmations.confirm(rows, room, scale, predictor.evidence.noise)
        if goals:
            self.gap, self._memory.steady = max(self.gap, _JUST_SHORT), True
        return goals

    def _probe_goals(self, probes: list[Probe]) -> list[Goal]:
        assert self.outlook is not None
        archive, alpha, goals = self._archive, self._confirmations.usual_alpha(), []
        for probe in probes:
            row = self._row(self.outlook.candidates.u[probe.candidate], fresh=False)
            # A second look at a design should weigh about as much as the first.
            effort = probe.effort and max(probe.effort, min(archive.samples[row], 8 * probe.effort))
            goal = Goal(row, int(archive.level[row]), probe.target, alpha, effort)
            if not archive.stalled([row])[0, np.isfinite(probe.target)].any():
                goals.append(goal)
        return goals

    def _row(self, u: Array, *, fresh: bool) -> int:
        """The row in which to measure a design: its old one, unless that would bias a box."""
        assert self.predictor is not None
        archive, site = self._archive, self._archive.find(u)
        if site is None:
            return archive.append(u)
        if np.isnan(archive.std[site]).all():
            return site
        searching = np.flatnonzero(
            (archive.site == site) & (archive.alpha == 0) & ~archive.borrowed
        )
        return archive.append(u) if fresh or len(searching) == 0 else int(searching[0])

    def _candidates_of(self, rows: Indices) -> Indices:
        """The measured designs come first among the candidates, in the order of their sites."""
        return np.unique(np.searchsorted(self._modeller.evidence.sites, self._archive.site[rows]))

    def _barred(self, outlook: Outlook) -> np.ndarray:
        """Candidates that were confirmed or refined to their end, and still cannot be reported."""
        archive, barred = self._archive, np.zeros(len(outlook.candidates), dtype=bool)
        rows = np.flatnonzero(archive.bounded())
        tries = np.bincount(archive.site, weights=archive.alpha > 0)[archive.site[rows]]
        spent = archive.stalled(rows).any(axis=1) | (tries >= _CONFIRMATION_TRIES)
        barred[self._candidates_of(rows[spent])] = True
        return barred

    def _trouble(self, goals: list[Goal]) -> Verdict | None:
        """Why the search cannot go on, if it cannot."""
        assert self.outlook is not None
        memory, archive, cost = self._memory, self._archive, float(self._archive.cost.sum())
        if len(memory.stalled) >= _STALLED_DESIGNS:
            return findings.stalled(self._context, self.outlook.scale, np.array(memory.stalled))
        if self.gap < 0.95 * memory.best[0]:
            memory.best = (self.gap, memory.wave, cost)
        idle = memory.wave - memory.best[1]
        if idle >= _IDLE_WAVES and (
            cost >= _IDLE_GROWTH * memory.best[2] or idle >= 10 * _IDLE_WAVES
        ):
            return findings.no_progress(self.outlook)
        if archive.designs > (most := self._options.designs or _MOST_DESIGNS):
            return Verdict(
                Status.BUDGET,
                f"The limit of {most:,} designs was reached before the tolerance. Raise designs, "
                "or loosen the tolerance.",
            )
        return None


# The gap reported while something other than the band keeps the promise from standing.
_JUST_SHORT = 1.01
_CONFIRMATION_TRIES = 3
